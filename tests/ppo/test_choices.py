"""How PPO's outputs become powers, against closed forms and SciPy's densities."""

import numpy as np
import pytest
import torch
from scipy import special, stats

import haps_env
from haps_agents.ppo.choices import Rates
from haps_env.step.beams import gate_shares
from haps_env.tasks.task import SUITE_TASK

TASK = SUITE_TASK._replace(actions="power", graph=True)
PAIR = haps_env.make_config("xr", num_users=2)
SNR = 100
OUTPUTS = np.array([0.8, 0.1, -0.2, 0, 0], np.float32)


def shares(backlog, drawn, closeness=0.0, config=PAIR):
    """Of two like users, in equal shares. `backlog` is in bit/s/Hz."""
    frames = backlog * config.mbit_per_bps_hz / config.frame_mbit
    columns = {"snr": np.log10(SNR), "backlog": frames}
    columns |= {"closeness_user_0": [1, closeness], "closeness_user_1": [closeness, 1]}
    names = haps_env.observation_names(config, **TASK._asdict())
    seen = np.stack([np.broadcast_to(columns.get(name, 0), (1, 2)) for name in names], -1)
    gates = Rates(config, TASK).actions(seen, np.broadcast_to(drawn, (1, 2, 3)))
    return 2 * gate_shares(config, gates[..., 0])[0]


@pytest.mark.parametrize(("draw", "rate"), [(0, 6), (-1, 3)])
def test_a_long_queue_gets_the_power_of_its_rate_against_noise_alone(draw, rate):
    assert np.log2(1 + SNR * shares(40, [1, draw, 0], 0.3)) == pytest.approx([rate] * 2)


@pytest.mark.parametrize(("closeness", "margin"), [(0, 0), (0, 0.5), (0.3, 0)])
def test_a_short_queue_gets_the_sinr_that_empties_it(closeness, margin):
    share = shares(2, [1, -0.7, margin], closeness)
    sinr = share / (1 / SNR + closeness**2 * share[::-1])
    assert sinr == pytest.approx([(2**2.3 - 1) * np.exp(margin)] * 2, rel=0.03)


def test_with_nulling_it_makes_up_for_the_gain_that_a_null_costs():
    share = shares(2, [1, 0, 0], 0.6, PAIR.replace(precoder="rzf"))
    assert share * SNR * (1 - 0.6**2) == pytest.approx([2**2.3 - 1] * 2)


def test_a_silent_user_asks_for_nothing_and_is_not_allowed_for():
    share = shares(2, [[1, 0, 0], [0, 0, 0]], 0.9)
    assert share * SNR == pytest.approx([2**2.3 - 1, 0])


def test_the_draws_have_the_distribution_that_judges_them():
    choice = Rates(PAIR, TASK)
    drawn = choice.draw(np.tile(OUTPUTS, (20_000, 1)), np.random.default_rng(0))
    assert drawn.mean(0) == pytest.approx([special.expit(0.8), 0.1, -0.2], abs=0.01)
    assert drawn[:, 1:].std(0) == pytest.approx([0.4, 0.4], abs=0.01)
    sends, amounts = drawn[:50, 0], drawn[:50, 1:]
    expected = stats.bernoulli(special.expit(0.8)).logpmf(sends)
    expected += sends * stats.norm([0.1, -0.2], 0.4).logpdf(amounts).sum(-1)
    found, _ = choice.judge(torch.tensor(OUTPUTS).expand(50, -1), torch.tensor(drawn[:50]))
    assert found.numpy() == pytest.approx(expected, abs=1e-5)
    assert choice.draw(OUTPUTS, None) == pytest.approx([1, 0.1, -0.2])
