import io

import gymnasium
import numpy as np
import pytest
import torch
from helpers import TINY_PPO, by_method, normals

from haps_agents import compare
from haps_agents.baselines import score
from haps_agents.maddpg.designs import make_design
from haps_agents.maddpg.designs.base import as_tensors
from haps_agents.maddpg.designs.pooled_critic import beam_scales
from haps_agents.maddpg.settings import Training
from haps_env import Precoder
from haps_env.benchmark import PolicyError, evaluate, protocol
from haps_env.compute.arrays import to_complex
from haps_env.rendering import frames
from haps_env.simulation.downlink import Downlink
from haps_env.simulation.simulator import Simulator
from haps_env.wrappers import Wrapper

FLEET = {"num_platforms": 3, "num_users": 7, "coverage_radius_km": 8.0, "max_cycles": 2}
FLAGS = ["--num-platforms", "2", "--max-cycles", "6"]


def test_a_precoder_gets_its_own_users_and_the_estimates_of_the_others():
    slots, log = [], io.StringIO()  # each platform's copy of the precoder shares an open file
    log.add = slots.append

    def matched(slot):
        log.add(slot)
        return 1e3 * slot.channel.conj().T / np.linalg.norm(slot.channel, axis=1)

    result = evaluate(Precoder(matched, "perfect"), "small", episodes=1, **FLEET)
    env = gymnasium.make("haps/Small-v0", **FLEET)
    env.reset(seed=protocol.episode_seeds(0, [0])[0])
    serving, channel = env.unwrapped.serving_platform, env.unwrapped.true_channel.conj()
    platforms = np.unique(serving).tolist()
    assert [slot.platform for slot in slots] == platforms * 2 and len(platforms) > 1
    for slot in slots[: len(platforms)]:
        own, links = serving == slot.platform, channel[slot.platform]
        assert np.allclose(slot.channel, links[own], rtol=1e-4, atol=0)
        assert np.allclose(slot.others.channel, links[~own], rtol=1e-4, atol=0)
        assert (slot.others.users == np.flatnonzero(~own)).all()
    assert result["power_w"] == pytest.approx(40 * len(platforms))


def test_a_precoder_that_returns_beams_for_all_users_is_refused():
    with pytest.raises(PolicyError, match=r"shape \(16, \d\) as \[antenna, user\], not \(16, 7\)"):
        evaluate(Precoder(lambda slot: np.ones((16, 7))), "small", episodes=1, **FLEET)


def test_the_precoding_baselines_run_on_each_platform_and_nulls_pay():
    names = ["feedback-mrt", "geometry-mrt", "fitted-mrt", "vae-mrt", "tracked-mrt", "constant"]
    names += ["feedback-rzf", "vae-rzf", "tracked-rzf"]
    rows = compare(names, "small", 8, workers=1, **FLEET | {"coverage_radius_km": 30.0})
    reward = {row["method"]: row["reward"] for row in rows}
    assert reward["vae-rzf"] > reward["constant"] >= reward["vae-mrt"] > reward["feedback-mrt"]


class DoublesReward(Wrapper):
    def reward(self, rewards, info):
        return 2 * rewards


def test_a_score_is_the_same_inside_wrappers():
    settings = FLEET | {"link": "nr", "workers": 1}
    (wrapped,) = compare(["vae-rzf"], "small", 2, wrappers=[DoublesReward], **settings)
    plain = score("vae-rzf", "small", 2, link="nr", **FLEET)
    assert wrapped["wrapped_reward"] == pytest.approx(2 * plain["reward"], rel=1e-4)
    assert wrapped["alignment"] == pytest.approx(plain["alignment"], rel=1e-4)


def first_state(config):
    simulator = Simulator.of_episodes(config, [1])
    return Downlink(simulator).begin_slot()


def directions_of(config, beams):
    return to_complex(beams.actions(config)[0, :, :-1])


def received_by_hand(config, state, beams):
    """[k, j]: what a watt on each unit beam gives each user over the noise, if estimates hold."""
    (direction, error, gain, _), serving = state.estimate_by_link, state.fleet.serving[0]
    snr = (gain / config.noise_w)[serving].T
    overlap = abs(np.einsum("jkm,jm->kj", direction[serving].conj(), beams)) ** 2
    return snr * (1 - error[serving].T) * overlap, snr * error[serving].T / 255


@pytest.mark.parametrize("precoder", ["mrt", "rzf"])
def test_maddpgs_critic_knows_the_beams_and_the_budgets(precoder):
    settings = {"num_platforms": 3, "num_users": 9, "precoder": precoder}
    task = {"neighbors": 3, "actions": "power", "vae": False}
    env = gymnasium.make_vec("haps/Hotspot-v0", 1, **settings, **task)
    config, gate = env.config, np.float32([[1, 1, 0, 1, 0.5, 0, 1, 0, 0.2]])
    design = make_design(config, Training.for_config(config))
    first = env._core.reset(1)
    view, state = as_tensors(design.keep(first.inside, first.observations)), first.inside.info_state
    power_w = env.step(gate[..., None])[-1]["power_w"]
    found = beam_scales(config, torch.tensor(gate), torch.ones(1, 9), view["owns"])[1]
    assert found.numpy() == pytest.approx(power_w, rel=1e-5) and power_w.sum() > 60

    useful, _ = received_by_hand(config, state, directions_of(config, env._core.downlink.beams))
    perfect, _ = received_by_hand(config, state, state.estimate.direction[0])
    overlap = design.beam_overlap(view, torch.tensor(gate))[0].numpy()
    # With fixed beams, the critic leaves out how the two links' errors differ.
    tolerance = 1e-3 if precoder == "rzf" else 0.05
    assert overlap == pytest.approx(useful / np.diag(perfect)[:, None], abs=tolerance)


MADDPG = "--scenario small --steps 96 --num-envs 2 --episode-slots 6 --warmup-updates 2".split()


@pytest.mark.parametrize(
    "flags",
    [
        TINY_PPO,
        [*TINY_PPO, "--precoder", "rzf", "--varied-channels", "--no-vae"],
        [*TINY_PPO, "--message-rounds", "0"],
        MADDPG,
        [*MADDPG, "--traffic-mbps", "20", "--slot-ms", "4", "--precoder", "rzf", "--link", "nr"],
    ],
)
def test_both_learners_train_and_their_policies_run_on_other_fleets(cli, refused, tmp_path, flags):
    assert cli("train", *flags, *FLAGS, "--out", "run").status == 0
    words = "run --episodes 2 --workers 1 --out report --num-platforms 4 --methods vae-mrt".split()
    done = cli("evaluate", *words, "ppo" if "ppo" in flags else "maddpg")
    assert done.status == 0, done.err
    assert len(by_method(tmp_path / "report/results.csv")) == 2
    assert "observes num_platforms = 2" in refused("evaluate", "run", "--num-platforms", "1")


def test_the_output_marks_the_reference(cli, tmp_path):
    settings = "--num-users 4 --max-cycles 12 --episodes 2 --workers 1 --out report".split()
    methods = "--methods", "graph-rule", "central-graph-rule"
    done = cli("evaluate", "--scenario", "suite-fleet", *methods, *settings)
    assert "central-graph-rule: " in done.out and "a reference, since" in done.out
    rows = by_method(tmp_path / "report/results.csv")
    assert ["reference" in row["note"] for row in rows.values()] == [False, True]


@pytest.mark.parametrize(
    ("words", "what"),
    [
        *(
            (f"evaluate --scenario suite-fleet --methods {name}", name)
            for name in ("sdr", "planner", "vae-wmmse", "constant-n3")
        ),
        ("evaluate --scenario small --methods sdr --sweep num_platforms 1 2", "sdr"),
        ("evaluate --scenario suite-fleet --channel city --methods edf", "the city"),
        ("train --scenario suite-fleet --channel city --out run", "the city"),
        ("train --scenario suite-fleet --actions beams --out run", "MADDPG on beams"),
        ("evaluate --paper --quick --num-platforms 2 --out paper", "--paper"),
        ("evaluate --scenario suite-fleet --trace h.npy --methods edf", "a trace"),
    ],
)
def test_what_is_for_one_platform_says_so_before_it_starts(refused, tmp_path, words, what):
    np.save(tmp_path / "h.npy", 1e-6 * normals(np.random.default_rng(0), 1, 24, 256))
    line = refused(*words.split())
    assert what in line and "does not support several platforms" in line
    assert [path.name for path in tmp_path.iterdir()] == ["h.npy"]


def test_the_picture_joins_each_platform_to_its_users(monkeypatch):
    figures = []
    monkeypatch.setattr(frames, "_pixels", figures.append)
    env = gymnasium.make_vec("haps/Small-v0", 2, render_mode="rgb_array", **FLEET)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    env.render()
    places_km = 5 * np.exp(2j * np.pi * np.arange(3) / 3)
    for figure, serving in zip(figures, env.serving_platform, strict=True):
        axes = figure.axes[0]
        users_km = np.asarray(axes.collections[0].get_offsets()) @ [1, 1j]
        ends_km = np.array([line.get_xydata() @ [1, 1j] for line in axes.lines])
        order = np.argsort(serving, kind="stable")
        assert ends_km == pytest.approx(np.column_stack([places_km[serving], users_km])[order])
        assert (abs(users_km - places_km[:, None]).argmin(0) == serving).all()
        assert [text.get_text() for text in axes.texts] == ["0", "1", "2"]


def test_each_platform_shares_out_its_own_budget_among_its_matched_beams():
    result = score("feedback-mrt", "small", 6, **FLEET)
    serving = Simulator.of_episodes(
        result.config, protocol.episode_seeds(0, range(6))
    ).fleet.serving
    users = (serving[..., None] == np.arange(3)).sum(1)
    np.testing.assert_allclose(
        result.per_episode["power_w"], (40 * users / (users + 1)).sum(1), 1e-5
    )
