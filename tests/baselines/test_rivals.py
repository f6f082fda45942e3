"""The planner's search, and what holds for every strong rival."""

import itertools

import numpy as np
import pytest
from helpers import normals

import haps_env
from haps_agents.baselines import planner, searches
from haps_agents.baselines.methods import default_baselines, make_baseline
from haps_agents.baselines.outlook import Outlook
from haps_agents.baselines.schedulers import Edf, planned_rate_bps_hz
from haps_env.benchmark import protocol
from haps_env.estimation.vae.store import vae_for
from haps_env.physics import link
from haps_env.physics.nulling import Links, rzf_weights
from haps_env.step.beams import LEVEL_SHARES

BUSY = haps_env.make_config("suite-busy")  # a frame is 23.3 bit/s/Hz for one slot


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
def test_annealing_finds_the_cheapest_plan_that_brute_force_finds(precoder):
    outlook = Outlook.of(BUSY.replace(precoder=precoder), random_links(2, seed=2))
    due, left, prices = np.array([[9.0, 7]]), np.array([[3, 2]]), np.array([0.5, 0.7, 0.9])
    choices = np.array(list(itertools.product(LEVEL_SHARES, repeat=5)))
    plans = np.append(choices, np.zeros((len(choices), 1)), 1).reshape(-1, 3, 2)
    rates = outlook.rates_bps_hz(plans.reshape(1, -1, 2)).reshape(plans.shape)
    costs = (plans.sum(2) @ prices)[(rates.sum(1) >= due).all(1)]
    rng, found = np.random.default_rng(0), np.zeros((1, 3, 2))
    moves = np.linspace(3, 0, 20_000) * rng.exponential(size=20_000), rng.random((20_000, 4))
    frames = due, 1e-9 * due, np.ones((1, 2)), left, 20, 30
    searches.anneal(*outlook, *frames, prices, LEVEL_SHARES, *moves, found)
    assert found[0].sum(1) @ prices == pytest.approx(costs.min())
    assert (outlook.rates_bps_hz(found)[0].sum(0) >= due).all() and found[0, 2, 1] == 0


@pytest.mark.parametrize("larger", [0, 1])
def test_of_two_frames_that_cannot_both_arrive_annealing_saves_the_larger(larger):
    outlook = Outlook.of(BUSY, random_links(2, seed=2))
    outlook = outlook._replace(gram=np.full_like(outlook.gram, outlook.gram[0, 0, 0]))
    due, sizes = np.array([[1.5, 1.5]]), 1 + 2.0 * (np.arange(2) == larger)[None]
    rng, found = np.random.default_rng(0), np.zeros((1, 1, 2))
    moves = np.linspace(30, 0, 5000) * rng.exponential(size=5000), rng.random((5000, 4))
    frames = due, 1e-9 * due, sizes, np.ones((1, 2), int), 20, 30
    searches.anneal(*outlook, *frames, np.array([0.5]), LEVEL_SHARES, *moves, found)
    assert np.flatnonzero(outlook.rates_bps_hz(found)[0] >= due).tolist() == [larger]


@pytest.mark.parametrize("name", ["local-rule", "graph-rule", "planner"])
def test_a_rival_beats_edf_and_its_episodes_do_not_depend_on_the_batch(name, monkeypatch):
    monkeypatch.setattr(planner.Planner, "moves_a_user", 150)
    config, vae = BUSY.replace(max_cycles=50), vae_for(BUSY)
    methods = {"rival": make_baseline(name, BUSY, vae), "edf": Edf(config, vae, 0.8, 0.25, 6.3)}
    rival, edf = (it["reward"] for it in protocol.play(config, methods, 0, range(25)).values())
    assert rival.mean() > edf.mean() + 0.03
    alone = protocol.play(config, methods, 0, range(4, 5))["rival"]["reward"]
    assert alone == pytest.approx(rival[4], abs=1e-3)


def test_the_planner_runs_only_when_named():
    assert {"local-rule", "graph-rule", "planner"} - set(default_baselines(BUSY)) == {"planner"}
