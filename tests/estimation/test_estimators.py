"""A user's own estimator, in the environment and in the benchmark."""

import gymnasium
import numpy as np
import pytest
from helpers import alignment, along_observed, direction

import haps_env
from haps_agents.baselines import score
from haps_env import Estimate, HapsError
from haps_env.benchmark import evaluate
from haps_env.physics.geometry import steering_vector
from haps_env.wrappers import EstimatedObservation, NeighborBeamspace

SHORT = {"scenario": "small", "episodes": 3, "max_cycles": 5}


def geometry(known):
    return Estimate(7 * steering_vector(known.cosines, (4, 4)), 0.25, known.gain)


class Counting:
    """Its tr C tells how many slots it has seen."""

    def reset(self):
        self.slots = 0

    def __call__(self, known):
        self.slots += 1
        return Estimate(known.report, self.slots / 100, known.gain)


def test_the_estimate_is_observed_with_unit_norm_and_feeds_the_compact_task():
    env = EstimatedObservation(haps_env.parallel_env("small"), geometry)
    seen = np.array(list(env.reset(seed=0)[0].values()))
    expected = steering_vector(env.unwrapped.knowledge.cosines[0], (4, 4))
    np.testing.assert_allclose(direction(seen), expected, atol=1e-6)
    assert (seen[:, -4] == 0.25).all()
    compact = NeighborBeamspace(env, 1).reset(seed=0)[0]
    closest = alignment(expected[0], expected[1:]).max() ** 0.5
    assert compact["user_0"][0] == pytest.approx(closest, abs=2e-7)  # float32, on unit vectors


def test_the_benchmark_scores_an_estimator_as_the_baseline_that_has_it():
    mine, theirs = (
        evaluate(along_observed, estimator=geometry, **SHORT),
        score("geometry-mrt", **SHORT),
    )
    for metric in ("alignment", "reward"):
        np.testing.assert_allclose(mine.per_episode[metric], theirs.per_episode[metric], rtol=1e-5)


@pytest.mark.parametrize(
    ("mode", "expected"), [("NextStep", [2, 3, 1, 2, 3]), ("SameStep", [2, 1, 2, 1, 2])]
)
def test_a_memory_sees_each_slot_once_and_is_reset_with_the_episode(mode, expected):
    base = gymnasium.make_vec("haps/Small-v0", 2, autoreset_mode=mode, max_cycles=2)
    env = EstimatedObservation(base, Counting())
    env.reset(seed=0)
    steps = [env.step(env.action_space.sample()) for _ in expected]
    assert [round(100 * step[0][0, 0, -4]) for step in steps] == expected
    if mode == "SameStep":
        assert steps[1][-1]["final_obs"][0][0, -4] == pytest.approx(0.03)


def test_a_memory_in_the_benchmark_starts_anew_in_each_episode():
    traces = []

    def policy(observations):
        traces.append(round(100 * observations["user_0"][-4]))
        return along_observed(observations)

    evaluate(policy, estimator=Counting(), **SHORT)
    assert traces == [1, 2, 3, 4, 5] * 3


def test_a_memory_refuses_to_miss_a_slot():
    base = haps_env.parallel_env("small")
    env = EstimatedObservation(base, Counting())
    actions = along_observed(env.reset(seed=0)[0])
    base.step(actions), base.step(actions)
    with pytest.raises(HapsError, match="must see every slot"):
        env.step(actions)


@pytest.mark.parametrize(
    ("estimator", "cause"),
    [
        (lambda known: known.report, "not an Estimate"),
        (lambda known: Estimate(known.report[0], 0, known.gain), r"direction .* \(1, 4, 16\)"),
        (lambda known: Estimate(known.report * np.nan, 0, known.gain), "NaN"),
        (lambda known: Estimate(known.report * 0, 0, known.gain), "zero direction"),
        (lambda known: Estimate(known.report, -1, known.gain), "negative error"),
        (lambda known: known.report.fill(0), "read-only"),
        (Counting, "an instance"),
    ],
)
def test_a_faulty_estimator_is_named(estimator, cause):
    with pytest.raises(ValueError, match=cause):
        EstimatedObservation(haps_env.parallel_env("small"), estimator).reset(seed=0)
