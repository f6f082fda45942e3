"""A policy is handed only what it may use, in every kind of scoring."""

import numpy as np
import pytest

import haps_agents
import haps_env
from haps_env import HapsError, Precoder
from haps_env.benchmark import PolicyError, evaluate, protocol
from haps_env.simulation.simulator import Simulator
from haps_env.wrappers import PlatformAgents, Wrapper

FLEET = {"num_platforms": 3, "num_users": 7, "max_cycles": 3}
TASK = {"neighbors": 1, "actions": "power", "episodes": 3}
CONFIG = haps_env.make_config("small", **FLEET)
SERVING = Simulator.of_episodes(CONFIG, protocol.episode_seeds(0, range(3))).fleet.serving
PEERS = (SERVING[:, :, None] == SERVING[:, None, :]).sum(-1)  # each user's platform has so many


def gates(watts):
    share = np.asarray(watts, float) / 40
    return (np.log(7 * share / (1 - share)) / 6)[..., None]


def counting(observations):
    """Asks for 0.1 W for each row that it is shown, and for nonsense in the others' places."""
    shown = observations.any(-1)
    return gates(np.where(shown, 0.1 * shown.sum(-1, keepdims=True), np.nan))


def counting_dicts(observations):
    shown = [agent for agent, row in observations.items() if row.any()]
    return dict.fromkeys(shown, gates(0.1 * max(len(shown), 1)))


def by_evaluate(policy, **keywords):
    return evaluate(policy, "small", **FLEET | TASK | keywords)["power_w"]


def by_compare(policy, **keywords):
    return haps_agents.compare({"it": policy}, "small", **FLEET | TASK | keywords)[0]["power_w"]


def by_recorder(policy, **keywords):
    record = haps_agents.Recorder("small", **FLEET | TASK | keywords)
    record(0, policy)
    return haps_agents.compare({"it": record}, episodes=3)[0]["power_w"]


@pytest.mark.parametrize("route", [by_evaluate, by_compare, by_recorder])
@pytest.mark.parametrize("batched", [True, False])
@pytest.mark.parametrize(
    ("scope", "rows"),
    [({}, PEERS.sum(1).mean()), ({"decentralised": True}, 7), ({"central": True}, 49)],
)
def test_each_decider_sees_its_own_rows_and_acts_for_them(route, batched, scope, rows):
    found = route(counting if batched else counting_dicts, batched=batched, **scope)
    assert found == pytest.approx(0.1 * rows, rel=1e-4) and 7 < PEERS.sum(1).mean() < 49


def test_a_platforms_agent_sees_no_other_platform():
    def policy(observations):  # [environment, platform, user, size]
        shown = observations[..., -1].sum((1, 2), keepdims=True)
        return gates(0.1 * np.maximum(shown, 1) + 0 * observations[..., -1])

    found = by_evaluate(policy, batched=True, wrappers=[PlatformAgents])
    assert found == pytest.approx(0.1 * PEERS.sum(1).mean(), rel=1e-4)


class Hoarding:
    """Counts every row that it has ever been shown in the episode."""

    def reset(self):
        self.seen = False

    def __call__(self, observations):
        self.seen = self.seen | observations.any(-1)
        return counting(self.seen[..., None])


def hoarding_unannounced():
    seen = {}

    def policy(observations):
        rows = seen[len(observations)] = seen.get(len(observations), False) | observations.any(-1)
        return counting(rows[..., None])

    return policy


@pytest.mark.parametrize("make", [Hoarding, hoarding_unannounced])
@pytest.mark.parametrize("route", [by_evaluate, by_compare])
def test_a_memory_carries_nothing_from_one_platform_to_the_next(make, route):
    assert route(make(), batched=True) == pytest.approx(0.1 * PEERS.sum(1).mean(), rel=1e-4)


def test_a_precoder_has_a_memory_for_each_platform():
    platforms = set()

    def precoder(slot):
        platforms.add(slot.platform)
        return np.full(slot.channel.T.shape, len(platforms) / 4)  # a watt each, with 16 antennas

    assert evaluate(Precoder(precoder, "feedback"), "small", **FLEET, episodes=3)["power_w"] == 7


def test_a_policy_that_cannot_be_copied_is_refused_only_if_it_has_a_memory():
    policy = Hoarding()
    policy.uncopyable = uncopyable = (it for it in ())
    with pytest.raises(PolicyError, match="its own memory, and it cannot be copied"):
        by_evaluate(policy, batched=True)
    found = by_evaluate(lambda it: uncopyable and counting(it), batched=True, decentralised=True)
    assert found == pytest.approx(0.7, rel=1e-4)


@pytest.mark.parametrize(
    ("policy", "keywords", "message"),
    [
        (lambda it: np.zeros(3), {"batched": True}, "must have the shape"),
        (lambda it: [[0], 1], {"batched": True}, "must be an array"),
        (lambda it: [0], {}, "must be a dict"),
        (lambda it: {}, {}, "user_0 is missing"),
        (lambda it: counting_dicts(it) | {"x": 0}, {}, "'x', which is not an agent"),
        (counting, {"central": True, "decentralised": True}, "not both"),
    ],
)
def test_a_bad_answer_from_one_of_several_deciders_is_named(policy, keywords, message):
    with pytest.raises(HapsError, match=message):
        by_evaluate(policy, **keywords)


class Passing(Wrapper):
    def observation(self, observations, known):
        return observations


def middle(observations):
    return np.full(observations.shape[:2], 2)


@pytest.mark.parametrize(
    ("scenario", "keywords", "sees", "has_rank"),
    [
        ("suite-mini", {}, "all users", True),
        ("suite-mini", {"decentralised": True}, "3 neighbors", True),
        ("suite-mini", {"decentralised": True, "graph": True}, "its row of the graph", True),
        ("suite-mini", {"decentralised": True, "wrappers": [Passing]}, "all users, through", True),
        ("suite-fleet", {}, "its platform", True),
        ("suite-fleet", {"central": True}, "all platforms", False),
        ("suite-fleet", {"wrappers": [Passing]}, "all platforms, through", False),
    ],
)
def test_a_row_says_what_it_was_handed(scenario, keywords, sees, has_rank):
    rows = haps_agents.rank({"it": middle}, scenario, episodes=2, batched=True, steps=0, **keywords)
    (row,) = (row for row in rows if row["method"] == "it")
    assert row["sees"].startswith(sees) and bool(row["rank"]) == has_rank
    assert ("a reference" in row["note"]) != has_rank


def test_a_learner_that_is_ranked_as_decentralised_is_held_to_it(monkeypatch):
    shown, policy = set(), haps_agents.load_policy("suite-mini")
    decide = type(policy).decide

    def watched(self, observations):
        if len(observations) > 1:  # a single one is played only for its time
            shown.update(observations.any(-1).sum(-1).tolist())
        return decide(self, observations)

    monkeypatch.setattr(type(policy), "decide", watched)
    rows = haps_agents.rank({"it": policy}, "suite-mini", episodes=2)
    assert shown == {1} and {it["method"]: it["sees"] for it in rows}["it"] == "3 neighbors"


def test_the_fleets_ppo_reads_no_row_of_another_platform():
    policy = haps_agents.load_policy("suite-fleet-ppo")
    env = haps_env.parallel_env("suite-fleet", **policy.task._asdict())
    observations, _ = env.reset(seed=0)
    serving = env.unwrapped.serving_platform
    for _ in range(20):
        rows = np.array(list(observations.values()))[None]
        actions = policy(rows)[0]
        for own in serving == np.arange(3)[:, None]:
            for others in (0, 1):
                alone = policy.decide(np.where(own[:, None], rows, np.float32(others)))[0]
                np.testing.assert_allclose(alone[own], actions[own], atol=1e-4)
        observations = env.step(dict(zip(env.agents, actions, strict=True)))[0]
