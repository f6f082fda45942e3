"""Intervals and claims, against closed forms and in simulation."""

import numpy as np
import pytest
from scipy import stats

import haps_env
from haps_agents.leaderboard import claims
from haps_agents.leaderboard.entries import METRICS, Entry, Facts
from haps_agents.leaderboard.ranking import ranked_rows
from haps_agents.scoring.tables import pooled
from haps_env.benchmark.result import Result, Timing

CONFIG = haps_env.make_config("xr")
NOISE = np.tile([-1.0, 1], 50)


def results(rewards_by_seed, noise=0 * NOISE):
    values = [dict.fromkeys(METRICS, reward + noise) for reward in rewards_by_seed]
    return [Result(each, Timing(0, 0), CONFIG, 0) for each in values]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (results([0.2], NOISE), results([0]), stats.ttest_1samp(0.2 + NOISE, 0)),
        (results([0]), results([1, 2, 4]), stats.ttest_1samp([1, 2, 4], 0)),
        # With as many seeds on both sides, it is the test of one sample with both their spreads.
        (results([6, 9, 12]), results([-4, 0, 4]), stats.ttest_1samp([4, 9, 14], 0)),
    ],
)
def test_a_lead_has_the_p_value_of_students_test(first, second, expected):
    assert claims.tested_lead(first, second)[1] == pytest.approx(expected.pvalue)


def test_a_lead_that_just_leaves_its_interval_has_a_p_value_of_five_percent():
    # Student's t is 4.303 for three seeds, and 1.984 for a hundred episodes.
    lead = np.hypot(4.303 * 0.1 / 3**0.5, 1.984 / 99**0.5)
    seeds = results([lead - 0.1, lead, lead + 0.1], NOISE)
    assert claims.tested_lead(seeds, results([0])) == pytest.approx((lead, 0.05), rel=1e-3)
    assert claims.tested_lead(seeds, seeds) == (0, 1)


def test_holm_stops_at_the_first_p_value_that_fails():
    # The bounds are 0.0125, 0.0167, 0.025 and 0.05.
    assert claims.holm(np.array([0.04, 0.016, 0.03, 0.012])).tolist() == [False, True, False, True]
    assert claims.holm(np.array([0.04, 0.016, 0.024, 0.012])).all()


def test_an_interval_adds_the_seeds_spread_to_that_of_the_episodes():
    # Three seeds with a deviation of 0.1 reach 4.303 × 0.1 / √3 to each side.
    seeds, rule = pooled(results([0.1, 0.2, 0.3], NOISE)), results([0])[0]
    episodes = np.diff(results([0.2], NOISE)[0].interval()[1:])[0] / 2
    floor, ceiling = results([0, 2])
    for found, scale in [
        (seeds.interval(), 1),
        (seeds.difference(rule), 1),
        (rule.difference(seeds), 1),
        (seeds.normalised_score(floor, ceiling), 0.5),
    ]:
        reach = scale * np.hypot(episodes, 0.2484)
        assert (found.high - found.low) / 2 == pytest.approx(reach, rel=2e-3)
    assert seeds.difference(seeds) == (0, 0, 0)


@pytest.mark.parametrize("seeds", [2, 3, 5])
def test_at_most_one_board_in_ten_of_equal_methods_holds_a_false_claim(seeds):
    rng = np.random.default_rng(0)

    def board():
        shared = rng.normal(0, 0.1, 30)

        def played(count, spread):
            noises = rng.normal(0, 0.01, (count, 30)) + rng.normal(0, 0.02, 30) + shared
            return [results([rng.normal(0, spread)], noise)[0] for noise in noises]

        return {**{str(it): played(seeds, 0.02) for it in range(10)}, "rule": played(1, 0)}

    assert sum(bool(claims.clear_leads(board())) for _ in range(200)) <= 20


def board_of(**seeds):
    def entry(name):
        facts = Facts("", "suite-mini", 9) if name.startswith("learner") else Facts("", None, None)
        return Entry(facts, results(seeds[name]), {}, [])

    return {it["method"]: it for it in ranked_rows("suite-mini", {it: entry(it) for it in seeds})}


def test_a_row_clearly_beats_from_the_rank_after_the_last_that_it_does_not():
    rows = board_of(a=[4], b=[3], wide=[-1, 2, 5], edf=[1], last=[0])
    assert [row["beats_from_rank"] for row in rows.values()] == [4, 4, None, 5, None]
    assert rows["a"]["clearly_beats"] == ["b", "edf", "last"]


def test_a_learner_with_one_seed_neither_beats_nor_is_beaten():
    rows = board_of(a=[4], learner=[3], edf=[1], learner_too=[0])
    assert [row["clearly_beats"] for row in rows.values()] == [["edf"], [], [], []]
    assert rows["a"]["beats_from_rank"] == 3 and "one seed" in rows["learner"]["note"]
