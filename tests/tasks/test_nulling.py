"""`precoder="rzf"`, against beams that are written out from the textbook formula."""

import gymnasium
import numpy as np
import pytest
import torch

import haps_env
from haps_agents.baselines.schedulers import SCHEDULERS, ConstantLevel, Edf
from haps_agents.maddpg.designs import make_design
from haps_agents.maddpg.designs.base import as_tensors
from haps_agents.training.learners import training_for
from haps_env.benchmark import protocol
from haps_env.estimation.vae.store import vae_for

SHARES = np.array([0, 0.1, 10**-0.5, 1, 10**0.5])


def textbook_beams(config, estimate, power_w):
    """Unit beams [antenna, user] along (αI + Σ hhᴴ)⁻¹ hⱼ, summed over the users that are on."""
    (direction,), (error,), (gain,), _ = estimate
    snr, on, antennas = gain / config.noise_w, power_w > 0, config.num_antennas
    h = (direction * np.sqrt(snr * (1 - error))[:, None]).T.astype(complex)
    alpha = (snr * error / (antennas - 1) + 1 / power_w.sum())[on].sum()
    beams = np.linalg.solve(alpha * np.eye(antennas) + h[:, on] @ h[:, on].conj().T, h)
    return beams / np.linalg.norm(beams, axis=0)


@pytest.mark.parametrize("link", ["shannon", "nr"])
@pytest.mark.parametrize("levels", [[1, 2, 3, 0, 2], [4] * 5])
def test_the_platform_nulls_among_the_busy_users_that_are_on(link, levels):
    env = gymnasium.make("haps/SuiteMini-v0", precoder="rzf", link=link, traffic_mbps=300)
    config, (_, info), most_on = env.config, env.reset(seed=1), 0
    for _ in range(16):
        power_w = SHARES[levels] * 2 * (info["backlog_mbit"] > 0)
        power_w /= max(power_w.sum() / 10, 1)
        estimate, channel = env._core.info_state().estimate, env.true_channel
        info = env.step(np.array(levels))[-1]
        if power_w.any():
            beams = textbook_beams(config, estimate, power_w)
            received = np.abs(channel.conj() @ beams) ** 2 * power_w
            unwanted = received.sum(1) - np.diag(received) + config.noise_w
            assert info["sinr"] == pytest.approx(np.diag(received) / unwanted, rel=2e-3)
        assert info["power_w"] == pytest.approx(power_w)
        most_on = max(most_on, np.count_nonzero(power_w))
    assert most_on >= 3


def test_the_lowest_gate_switches_a_beam_off_and_with_nulling_the_faint_ones_too():
    def powers(precoder):
        env = gymnasium.make("haps/Small-v0", neighbors=1, actions="power", precoder=precoder)
        env.reset(seed=0)
        return env.step(np.array([[-1], [-0.76], [-0.74], [0]]))[-1]["power_w"]

    assert (powers("rzf") > 0).tolist() == [False, False, True, True]
    assert (powers("mrt") > 0).tolist() == [False, True, True, True]


def test_a_precoder_that_would_do_nothing_gets_a_warning():
    with pytest.warns(UserWarning, match="precoder has no effect"):
        haps_env.parallel_env("suite-peak", actions="beams")


def test_maddpgs_critic_expects_the_beams_that_the_platform_forms():
    env = gymnasium.make_vec("haps/Small-v0", 1, neighbors=1, actions="power", precoder="rzf")
    config = env.config
    design = make_design(config, training_for(config, neighbors=1, actions="power", vae=False))
    view = as_tensors(design.keep(env, env.reset(seed=0)[0]))
    estimate, gate = env._core.info_state().estimate, np.float32([[0, -1, -0.3, 0.1]])
    power_w = env.step(gate[..., None])[-1]["power_w"][0]
    expected = np.abs(estimate.direction[0].conj() @ textbook_beams(config, estimate, power_w)) ** 2
    found = design.beam_overlap(view, torch.from_numpy(gate))[0]
    assert found.numpy() == pytest.approx(expected, abs=3e-3)


@pytest.mark.parametrize("name", ["constant", "max-rate", "max-weight", "edf"])
def test_a_scheduler_loses_fewer_frames_with_nulling(name):
    kind, late = SCHEDULERS.get(name, ConstantLevel), {}
    for precoder in ("mrt", "rzf"):
        config = haps_env.make_config("suite-peak", precoder=precoder, max_cycles=25)
        method = kind(config, vae_for(config), *((0, 0.9, 9) if kind is Edf else (0,)))
        late[precoder] = protocol.play(config, {"": method}, 0, range(2))[""]["late_share"].mean()
    assert late["rzf"] < 0.6 * late["mrt"]


def test_a_policy_for_fixed_beams_is_refused_on_nulling_ones(refused):
    line = refused("evaluate", "--scenario=xr", "--precoder=rzf", "--methods", "maddpg")
    assert "precoder = 'mrt'" in line
