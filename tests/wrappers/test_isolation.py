"""Nothing that a user's code is handed, and no wrapper, changes what lies inside."""

from functools import partial

import numpy as np
import pytest
from helpers import FORMS, step

import haps_env
from haps_env.wrappers import (
    EstimatedObservation,
    NeighborBeamspace,
    TeamReward,
    VaeObservation,
    Wrapper,
    agent_spaces,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*deadline")


def scribble(*parts):
    """Writes into every array that can be reached, as a library that ignores NumPy's flag can."""
    for part in parts:
        if isinstance(part, np.ndarray):
            part.flags.writeable = True
            part[...] = 3
        elif isinstance(part, tuple | list):
            scribble(*part)
        elif isinstance(part, dict):
            scribble(*part.values())
        elif hasattr(part, "__dict__"):
            scribble(vars(part))


class Scribbler(Wrapper):
    """Writes into all that it is given or has returned, at once and again later."""

    def start_episode(self):
        self.kept = []

    def _passed(self, values, *others):
        result = values.copy()
        scribble(values, others, self.kept)
        self.kept.append(result)
        return result

    observation = action = reward = _passed


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"vae": True, "neighbors": 2, "report_period_slots": 3},
        {"track": True, "neighbors": 1, "actions": "power", "link": "nr", "traffic_mbps": 90},
    ],
    ids=["full", "held reports", "tracked"],
)
def test_nothing_that_a_user_is_handed_writes_into_the_simulator(form, options):
    env, twin = Scribbler(FORMS[form](**options)), FORMS[form](**options)
    scribble(env.reset(seed=0)), twin.reset(seed=0)
    actions = np.full((4, *agent_spaces(env)[1].shape), 0.2, np.float32)
    for _ in range(5):
        core = env.unwrapped
        scribble(core.knowledge, core.true_channel, core.gram, env.kept, env.state())
        scribble(core.covariance())
        found = step(env, actions)
        np.testing.assert_equal(found, step(twin, actions))
        scribble(found)


def test_an_estimator_cannot_write_into_the_simulator():
    def estimator(known, vandal):
        estimate = haps_env.Estimate(known.report.copy(), 0 * known.gain, known.gain.copy())
        scribble(known if vandal else None)
        return estimate

    sinrs = []
    for vandal in (True, False):
        env = EstimatedObservation(FORMS["single"](), partial(estimator, vandal=vandal))
        env.reset(seed=0)
        sinrs.append([env.step(np.ones((4, 33)))[-1]["sinr"] for _ in range(3)])
    np.testing.assert_array_equal(*sinrs)


@pytest.mark.parametrize("form", FORMS)
def test_an_environment_plays_as_before_once_it_has_been_wrapped(form):
    env, twin = FORMS[form](link="nr"), FORMS[form](link="nr")
    wrapped = TeamReward(NeighborBeamspace(VaeObservation(env), 1, "levels"))
    wrapped.reset(seed=0), twin.reset(seed=0)
    np.testing.assert_array_equal(env.state(), twin.state())
    step(wrapped, [2] * 4)
    env.reset(seed=1), twin.reset(seed=1)
    np.testing.assert_equal(step(env, np.ones((4, 33))), step(twin, np.ones((4, 33))))
