"""`local-rule`, `graph-rule`, and the search that tunes them."""

import numpy as np
import pytest

import haps_env
from haps_agents import baselines
from haps_agents.baselines import rate_rules
from haps_agents.baselines.evolution import evolved
from haps_agents.baselines.rate_formula import Parameters
from haps_agents.baselines.rate_rules import GraphRule, LocalRule, Search
from haps_env.benchmark import evaluate
from haps_env.step.beams import gate_shares

FRAME = 70 / 60 / 0.05  # bit/s/Hz for one slot
# It wants 4 bit/s/Hz, less lg(1 + 3 Σ c²) over those ahead, and expects the true interference.
PLAIN = Parameters(**dict.fromkeys(Parameters._fields, 0))._replace(
    max_need=8, harm=1, harm_exponent=2, price=3, price_exponent=2, rate=4, boost=1
)


def shares(kind, queues, closeness=0.0, far=False, **changes):
    """Of two users at 20 dB, whose queues are (backlog in bit/s/Hz, slots left)."""
    config = haps_env.make_config("suite-busy", num_users=2, num_platforms=1 + far)
    rule = kind(config, None, *PLAIN._replace(**changes))
    names = haps_env.observation_names(config, **rule.task._asdict())
    rows = np.zeros((1, 2, len(names)), np.float32)
    for user, other in ((0, 1), (1, 0)):
        own, their = (
            {"backlog": queues[it][0] / FRAME, "slots_left": queues[it][1] / 10}
            for it in (user, other)
        )
        seen = own | {
            "snr": 2,
            "neighbor_1_other_platform": far,
            f"other_platform_user_{other}": far,
        }
        seen |= {f"neighbor_1_{name}": closeness * it for name, it in their.items()}
        seen |= {f"heard_{name}_user_{other}": it for name, it in their.items()}
        near = [f"{it}_user_{other}" for it in ("closeness", "reach_from", "reach_to")]
        seen |= dict.fromkeys(["neighbor_1_closeness", *near], closeness)
        rows[0, user] = [seen.get(name, 0) for name in names]
    return 2 * gate_shares(config, rule.choose(rows)[0, :, 0])


@pytest.mark.parametrize("kind", [LocalRule, GraphRule])
def test_a_lone_user_asks_for_the_power_of_its_rate_or_its_backlog_or_gives_up(kind):
    assert shares(kind, [(20, 5), (2, 5)]) == pytest.approx([0.15, 0.03], rel=1e-4)
    assert shares(kind, [(20, 2), (0, 0)]).tolist() == [0, 0]
    assert shares(kind, [(2, 2), (0, 0)], spare=2)[0] == pytest.approx(0.07, rel=1e-4)


def test_the_later_of_two_neighbors_pays_for_disturbing_the_earlier():
    unwanted, later_sinr = 0.01 + 0.2**2, 16 / 1.12 - 1
    found = shares(LocalRule, [(20, 5), (20, 6)], 0.2)
    assert found == pytest.approx([15 * unwanted, later_sinr * unwanted], rel=1e-4)


def test_on_the_graph_the_powers_approach_those_that_give_both_their_rates():
    # p = 15 (0.01 + c² p) at p = 0.15 / 0.85. Each half step leaves 1.15 / 2 of the gap to that.
    expected = 0.15 / 0.85 * (1 - 0.15 * 0.575**5)
    assert shares(GraphRule, [(20, 5)] * 2, 0.1) == pytest.approx([expected] * 2, rel=1e-4)


@pytest.mark.parametrize("kind", [LocalRule, GraphRule])
@pytest.mark.parametrize(
    ("heard", "is_active"), [((20, 9), True), ((8, 9), False), ((9, 4), False)]
)
def test_a_late_queue_is_moved_on_to_the_present(kind, heard, is_active):
    found = shares(kind, [(20, 5), heard], 0.1, far=True, drain=8.5, far_active=1)
    assert found[0] == pytest.approx(0.15 + 0.15 * is_active, rel=1e-4)


def test_the_evolution_finds_the_top_of_a_narrow_tilted_ridge():
    rng = np.random.default_rng(0)
    top, axes = np.arange(6.0), np.linalg.qr(rng.normal(size=(6, 6)))[0] * np.geomspace(1, 100, 6)
    found = evolved(lambda it: -(((it - top) @ axes) ** 2).sum(1), 6, 16, 200, 1.0, rng)
    assert found == pytest.approx(top, abs=1e-3)


def test_a_search_on_training_episodes_mends_a_poor_start():
    config, start = haps_env.make_config("suite-mini", max_cycles=20), Parameters(boost=30)
    found = rate_rules.searched(config, None, LocalRule, start, Search(8, 12, 1.0, 20, 20))
    before, after = (
        evaluate(LocalRule(config, None, *it), "suite-mini", episodes=8, batched=True)["reward"]
        for it in (start, found)
    )
    assert after > before + 0.1


def test_the_local_rule_is_the_same_as_a_baseline_and_as_a_policy():
    policy = baselines.local_rule("suite-mini", actions="power")
    expected = baselines.score("local-rule", "suite-mini", 2)["reward"]
    for keywords in ({}, {"batched": True, "decentralised": True}):
        found = evaluate(policy, "suite-mini", episodes=2, **keywords)
        assert found["reward"] == pytest.approx(expected)
    with pytest.raises(haps_env.HapsError, match="size 23"):
        policy(haps_env.parallel_env("suite-mini", graph=True).reset(seed=0)[0])


def test_on_the_suites_own_actions_it_takes_the_nearest_level():
    env = haps_env.parallel_env("suite-busy")
    by_level, by_gate = baselines.local_rule(), baselines.local_rule(actions="power")
    observations, levels, asked = env.reset(seed=0)[0], [], []
    while env.agents:
        actions = by_level(observations)
        levels += actions.values()
        asked += [*20 * gate_shares(env.config, by_gate([*observations.values()])[:, 0])]
        assert by_level(observations["user_3"]) == actions["user_3"]
        observations = env.step(actions)[0]
    asked = np.array(asked)
    nearest = np.round(2 * np.log10(asked + 1e-9) + 3).clip(1, 4) * (asked > 0)
    assert levels == nearest.tolist() and len(set(levels)) >= 4
