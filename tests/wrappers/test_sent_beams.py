"""A wrapper's reward can read the slot's beams."""

import re

import gymnasium
import numpy as np
import pytest
from helpers import ROOT

import haps_agents
import haps_env
from haps_env.wrappers import Wrapper

TASKS = {
    "full": {},
    "beams": {"vae": True, "neighbors": 2},
    "power": {"neighbors": 1, "actions": "power"},
    "levels": {"neighbors": 1, "actions": "levels", "traffic_mbps": 20, "slot_ms": 4},
    "nulling": {"neighbors": 1, "actions": "levels", "precoder": "rzf", "link": "nr"},
}


class SinrByHand(Wrapper):
    """Rewards 1 where the SINR and the power that follow from H and W are those of the info."""

    def start_episode(self):
        self.channel = self.unwrapped.true_channel.conj()

    def reward(self, rewards, info):
        beams = self.sent_beams()
        received = np.abs(self.channel @ beams) ** 2
        signal = received.diagonal(0, 1, 2)
        sinr = signal / (received.sum(2) - signal + self.config.noise_w)
        self.start_episode()
        same_power = np.isclose((np.abs(beams) ** 2).sum(1), info["power_w"])
        return 1.0 * (np.isclose(sinr, info["sinr"], 2e-3, 1e-6) & same_power)


@pytest.mark.parametrize("task", TASKS)
def test_the_beams_give_the_sinr_in_every_task(task):
    env = SinrByHand(gymnasium.make_vec("haps/Small-v0", 3, max_cycles=12, **TASKS[task]))
    env.reset(seed=0)
    env.action_space.seed(0)
    steps = [env.step(env.action_space.sample()) for _ in range(12)]
    assert all((step[1] == 1).all() for step in steps)
    assert max(step[4]["sinr"].max() for step in steps) > 0.1


def test_and_for_every_kind_of_method():
    huge = haps_env.Precoder(lambda slot: 1e30 * np.linalg.pinv(slot.channel) * [1, 0, 1, 1])
    methods = {"own": huge} | {it: it for it in ("maddpg", "vae-rzf", "perfect-wmmse")}
    rows = haps_agents.compare(methods, "small", 2, wrappers=[SinrByHand], max_cycles=3)
    assert [row["wrapped_reward"] for row in rows] == [1] * 4


def test_outside_the_reward_they_are_refused():
    env = SinrByHand(haps_env.parallel_env("small"))
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, np.ones(33, np.float32)))
    with pytest.raises(haps_env.HapsError, match=r"is for a wrapper's reward\(\)"):
        env.sent_beams()


def test_the_manuals_flux_is_that_of_friis_formula():
    page = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    code = next(it for it in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "Flux" in it)
    clear = {"num_users": 1, "rician_db": (60, 0, 0), "atmosphere_km": 0, "antenna_gain_db": 0}
    env = haps_env.parallel_env("hotspot", array_rows=8, **clear)
    env.reset(seed=0)
    # Move the protected point to the user, and beam at it.
    (u, v), (channel,) = env._core.simulator.truth().cosines[0, 0], env.true_channel
    x_km, y_km = 20 * np.array([u, v]) / np.sqrt(1 - u * u - v * v)
    names = {}
    exec(code.replace("[3, 0,", f"[{x_km}, {y_km},").split("\nfor row")[0], names)
    limited = names["FluxLimit"](haps_env.parallel_env("hotspot", array_rows=8, **clear))
    limited.reset(seed=0)
    action = {"user_0": np.float32([*channel.real, *channel.imag, 0])}
    (_, plain, _, _, info), charged = env.step(action), limited.step(action)[1]
    # An isotropic antenna collects the flux over λ² / 4π.
    received_w = info["user_0"]["sinr"] * env.config.noise_w
    flux_db = 10 * np.log10(received_w * 4 * np.pi / env.config.wavelength_m**2)
    assert plain["user_0"] - charged["user_0"] == pytest.approx(0.1 * (flux_db + 80), abs=1e-3)
