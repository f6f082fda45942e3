"""`local-rule`, `weighted-rate` and `planner`."""

import itertools

import numpy as np
import pytest
from helpers import normals

import haps_env
from haps_agents import baselines
from haps_agents.baselines import planner, searches, tuning
from haps_agents.baselines.local_rule import LocalRule
from haps_agents.baselines.methods import default_baselines, make_baseline
from haps_agents.baselines.outlook import Outlook
from haps_agents.baselines.schedulers import Edf, planned_rate_bps_hz
from haps_env.benchmark import evaluate, protocol
from haps_env.estimation.vae.store import vae_for
from haps_env.physics import link
from haps_env.physics.nulling import Links, rzf_weights
from haps_env.step.beams import LEVEL_SHARES

BUSY = haps_env.make_config("suite-busy")  # a frame is 23.3 bit/s/Hz for one slot


@pytest.fixture
def untuned(monkeypatch):
    """Each parameter stays in the middle of its grid, where tuning starts."""
    monkeypatch.setattr(tuning, "best_parameters", lambda *given: [it[6] for it in given[3]])


def random_links(users, seed=0):
    channels = 6 * normals(np.random.default_rng(seed), 1, users, 4)
    return Links(channels.conj() @ channels.mT, np.full((1, users), 0.02))


@pytest.mark.parametrize("precoder", ["mrt", "rzf"])
@pytest.mark.parametrize("margin_db", [None, np.array([[2.0, -1, 0, 5, 3]])])
@pytest.mark.parametrize("shares", [[1, 0, 0.3, 0.1, 1], [3, 3, 0, 3, 0], [0, 0, 0, 1, 0]])
def test_the_searches_expect_the_rates_of_the_platforms_own_formulas(precoder, margin_db, shares):
    config, links = haps_env.make_config("suite-mini", precoder=precoder), random_links(5)
    power_w = link.granted_powers(config, np.array([shares]) / 5)
    weights = rzf_weights(links, power_w.sum(-1), (power_w > 0) & config.has_nulling)
    cross = np.abs(links.gram @ weights) ** 2
    sinr = link.sinr(cross * power_w, 1 + links.leak * power_w.sum())
    expected = planned_rate_bps_hz(sinr, margin_db) * (power_w > 0)
    if margin_db is not None:
        expected *= sinr > 10**-0.75  # below its threshold, even the lowest scheme fails
    found = Outlook.of(config, links, margin_db).rates_bps_hz(np.array([[shares]]))
    assert found[0] == pytest.approx(expected)


@pytest.mark.parametrize("precoder", ["mrt", "rzf"])
def test_after_the_sweeps_no_user_gains_by_another_level(precoder):
    outlook = Outlook.of(BUSY.replace(precoder=precoder), random_links(4, seed=1))
    weight, useful, shares = np.array([[1.0, 2, 0.5, 0]]), np.full((1, 4), 5.0), np.zeros((1, 4))
    order = np.arange(4)[None]
    searches.sweep(*outlook, order, weight, useful / 2, useful, 0.5, 0.6, LEVEL_SHARES, shares)
    others = [np.where(order[0] == user, it, shares[0]) for user in range(4) for it in LEVEL_SHARES]
    tried = np.array([[shares[0], *others]])
    rates = outlook.rates_bps_hz(tried)[0]
    values = (np.minimum(rates, 2.5) + np.minimum(rates, 5)) / 2 @ weight[0] - 0.6 * tried[0].sum(1)
    assert values[0] == pytest.approx(values.max()) and shares.any()


@pytest.mark.parametrize("precoder", ["mrt", "rzf"])
def test_annealing_finds_the_cheapest_plan_that_brute_force_finds(precoder):
    outlook = Outlook.of(BUSY.replace(precoder=precoder), random_links(2, seed=2))
    due, left, prices = np.array([[9.0, 7]]), np.array([[3, 2]]), np.array([0.5, 0.7, 0.9])
    choices = np.array(list(itertools.product(LEVEL_SHARES, repeat=5)))
    plans = np.append(choices, np.zeros((len(choices), 1)), 1).reshape(-1, 3, 2)
    rates = outlook.rates_bps_hz(plans.reshape(1, -1, 2)).reshape(plans.shape)
    costs = (plans.sum(2) @ prices)[(rates.sum(1) >= due).all(1)]
    rng, found = np.random.default_rng(0), np.zeros((1, 3, 2))
    moves = np.linspace(3, 0, 20_000) * rng.exponential(size=20_000), rng.random((20_000, 4))
    searches.anneal(*outlook, due, 1e-9 * due, left, 20, 30, prices, LEVEL_SHARES, *moves, found)
    assert found[0].sum(1) @ prices == pytest.approx(costs.min())
    assert (outlook.rates_bps_hz(found)[0].sum(0) >= due).all() and found[0, 2, 1] == 0


def level_of(own, neighbor=(0, 0), closeness=0.0):
    """Queues are (backlog in frames, slots left)."""

    def queue(backlog, slots):
        return np.array(
            [backlog > 0, backlog, slots / 10, np.log1p(backlog * 50 / 3 / max(slots, 1))]
        )

    seen = [*queue(*own), 0, 2, 0, 1, closeness, *closeness * queue(*neighbor), *[0] * 10]
    return LocalRule(BUSY, None, 8.3, 0.3, 1.25, 0.024, 1.75, 2.9, 0.45, 0)(np.float32(seen))


def test_the_local_rule_gives_up_takes_turns_and_buys_rate_at_its_price():
    # At 20 dB the levels give 1.98, 3.36, 4.93 and 6.55 bit/s/Hz. A need of 2.3 prices a share at
    # 3.91, one of 5.8 at 0.81, and one of 7.8 at 0.34.
    assert [level_of((1, slots)) for slots in (10, 4, 3, 2)] == [2, 3, 4, 0]
    assert level_of((0, 0)) == 0 and level_of((0.01, 1)) == 1
    assert level_of((1, 9), (1, 8), 0.5) == 0 < level_of((1, 8), (1, 9), 0.5)
    assert level_of((1, 9), (1, 8), 0.2) > 0 and level_of((1, 9), (1, 2), 0.5) > 0


def test_the_local_rule_is_the_same_as_a_baseline_and_as_a_policy(untuned):
    policy = baselines.local_rule("suite-mini", max_cycles=30)
    protocol = {"episodes": 3, "max_cycles": 30}
    expected = baselines.score("local-rule", "suite-mini", **protocol)["reward"]
    for batched in (False, True):
        found = evaluate(policy, "suite-mini", batched=batched, **protocol)
        assert found["reward"] == pytest.approx(expected)
    with pytest.raises(haps_env.HapsError, match="size 23"):
        policy(haps_env.parallel_env("suite-mini", graph=True).reset(seed=0)[0])


@pytest.mark.parametrize("name", ["local-rule", "weighted-rate", "planner"])
def test_a_rival_beats_edf_and_its_episodes_do_not_depend_on_the_batch(name, untuned, monkeypatch):
    monkeypatch.setattr(planner.Planner, "moves_a_user", 150)
    config = BUSY.replace(max_cycles=50)
    vae = vae_for(config)
    methods = {"rival": make_baseline(name, config, vae), "edf": Edf(config, vae, 0.8, 0.25, 6.3)}
    rival, edf = (it["reward"] for it in protocol.play(config, methods, 0, range(25)).values())
    assert rival.mean() > edf.mean() + 0.03
    alone = protocol.play(config, methods, 0, range(4, 5))["rival"]["reward"]
    assert alone == pytest.approx(rival[4], abs=1e-3)


def test_the_planner_runs_only_when_named():
    assert {"local-rule", "weighted-rate", "planner"} - set(default_baselines(BUSY)) == {"planner"}
