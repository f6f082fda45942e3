"""What a user's wrapper can rely on, and what it cannot break."""

import copy
import pickle
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete
from pettingzoo.utils import BaseParallelWrapper

import haps_env
from haps_env import HapsError
from haps_env.wrappers import (
    EstimatedObservation,
    FrameLossReward,
    NeighborBeamspace,
    PaperReward,
    TeamReward,
    VaeObservation,
    Wrapper,
    agent_spaces,
    apply_wrappers,
)
from haps_env.wrappers.changes import what_changes

pytestmark = pytest.mark.filterwarnings("ignore:.*(deadline|unwrapped)")
FORMS = {
    "parallel": partial(haps_env.parallel_env, "small"),
    "single": partial(gymnasium.make, "haps/Small-v0"),
    "vector": partial(gymnasium.make_vec, "haps/Small-v0", 1),
    "tuples": partial(gymnasium.make, "haps/Small-v0", tuples=True),
}


def step(env, actions):
    """Plays actions [user, ...], and returns the observations and the powers that they got."""
    form = env.unwrapped.form
    observations = env.step(form.unstack(np.array(actions)[None]))[0]
    return form.stack(observations)[0], env.unwrapped.played.info()["power_w"][0]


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


def rayleigh(config, rng, slots):
    shape = slots, config.num_users, config.num_antennas
    return 1e-6 * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))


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
        scribble(core.knowledge, core.true_channel, core.covariance(), env.kept)
        scribble(env.get_wrapper_attr("gram") if form == "single" and options else None)
        scribble(getattr(env, "gram", None), env.state() if form == "parallel" else None)
        if form == "parallel" and "vae" in options:
            scribble(env.covariance())
        found, expected = step(env, actions), step(twin, actions)
        np.testing.assert_array_equal(found[0], expected[0])
        assert core.played.info()["sinr"].tolist() == twin.unwrapped.played.info()["sinr"].tolist()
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
def test_levels_get_their_powers_however_the_task_is_put_together(form):
    base = partial(FORMS[form], num_users=2)
    between = {"parallel": BaseParallelWrapper, "vector": gymnasium.vector.VectorWrapper}
    foreign = between.get(form, gymnasium.Wrapper)
    for env in (
        base(neighbors=1, actions="levels"),
        NeighborBeamspace(foreign(base()), 1, "levels"),
        NeighborBeamspace(foreign(PaperReward(foreign(base(vae=True)))), 1, "levels"),
    ):
        env.reset(seed=0)
        # +5 dB and 0 dB from an equal share ask for more than the 40 W, and are scaled together.
        assert step(env, [4, 3])[1] == pytest.approx(40 * np.array([10**0.5, 1]) / (10**0.5 + 1))


class Chooser(Wrapper):
    def __init__(self, env, space):
        super().__init__(env, (None, space))

    def action(self, actions):
        self.chosen = actions
        return np.zeros(self.batch_shape, int)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("space", "good", "bad"),
    [
        (Discrete(3), 2, 3),
        (MultiDiscrete([2, 5]), [1, 4], [2, 4]),
        (MultiBinary(2), [1, 0], [0.5, 0]),
        (Box(0, 2, (2, 2)), [[0, 1], [2, 2]], [[0, 1], [np.nan, 2]]),
    ],
)
def test_an_action_space_means_the_same_in_every_form(form, space, good, bad):
    inner = Chooser(FORMS[form](neighbors=0, actions="levels"), space)
    env = TeamReward(inner)
    assert agent_spaces(env)[1] == space
    env.reset(seed=0)
    with pytest.raises(HapsError, match="user_3"):
        step(env, [good] * 3 + [bad])
    step(env, [good] * 4)
    assert inner.chosen.tolist() == [[good] * 4]
    if isinstance(space, Box):
        step(env, np.full((4, 2, 2), 4.66))
        assert (inner.chosen == 2).all()


@pytest.mark.parametrize(
    ("spaces", "cause"),
    [
        ((None, Discrete(3, start=-1)), "must start at 0"),
        ((None, Dict(a=Discrete(2))), "must be one of"),
        ((Discrete(2), None), "must be a Box"),
        ((Box(0, 1, (2,)), None), "needs the hook observation"),
        ((None, Discrete(2)), "needs the hook action"),
        (Box(0, 1, (2,)), "must be a pair"),
    ],
)
def test_spaces_that_cannot_hold_are_refused_at_once(spaces, cause):
    with pytest.raises(HapsError, match=cause):
        Wrapper(FORMS["parallel"](), spaces)


class Weighted(Wrapper):
    def __init__(self, env, weight=1.0):
        super().__init__(env)
        self.weight = weight

    def start_episode(self):
        self.slots = 0

    def reward(self, rewards, info):
        self.slots += 1
        return np.full_like(rewards, self.weight)


@pytest.mark.parametrize("make", [*FORMS.values(), partial(haps_env.env, "small")])
def test_an_attribute_takes_effect_or_is_refused(make):
    inner = Weighted(make(neighbors=1))
    env = TeamReward(inner)
    env.weight, env.render_mode = 3.0, "rgb_array"
    assert inner.weight == 3 and env.unwrapped.render_mode == "rgb_array"
    env.set_wrapper_attr("weight", 4.0)
    assert inner.weight == 4
    for holder in (env, env.unwrapped):
        for name in ("max_power_w", "neighbors", "vae", "render_mode"):
            with pytest.raises(HapsError, match=name):
                setattr(holder, name, 2)
    with pytest.raises(HapsError, match="would never be called"):
        env.observation = lambda observations, known: observations


def test_two_wrappers_of_one_class_keep_their_own_attributes():
    env = Weighted(Weighted(FORMS["single"](neighbors=0), 2.0), 5.0)
    env.reset(seed=0)
    step(env, np.zeros((4, 1)))
    assert (env.weight, env.env.weight, env.slots, env.env.slots) == (5, 2, 1, 1)


def assign(wrapper, **values):
    for name, value in values.items():
        setattr(wrapper, name, value)


class AssignsInConstructor:
    def __init__(this, env):
        super().__init__(env)
        assign(this, weight=5.0)


class ByMixin(AssignsInConstructor, Wrapper):
    pass


class ByHook(Wrapper):
    def start_episode(self):
        assign(self, weight=5.0)


class ByOwnReset(Wrapper):
    def reset(self, **arguments):
        result = super().reset(**arguments)
        assign(self, weight=5.0)
        return result


class ByMethod(Wrapper):
    def set_weight(self):
        assign(self, weight=5.0)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", [ByMixin, ByHook, ByOwnReset, ByMethod])
def test_what_a_wrappers_methods_assign_is_its_own_whichever_function_does_it(form, kind):
    inner = Weighted(FORMS[form](), 2.0)
    env = kind(inner)
    env.reset(seed=0)
    if kind is ByMethod:
        env.set_weight()
    assert (env.weight, inner.weight) == (5, 2)


def test_a_method_that_raises_leaves_assignments_going_inward():
    class Failing(Wrapper):
        def fail(self):
            raise KeyError

    env = Failing(Weighted(FORMS["parallel"]()))
    with pytest.raises(KeyError):
        env.fail()
    env.weight = 3.0
    assert env.env.weight == 3


def test_the_autoreset_mode_can_be_set_through_wrappers():
    env = FORMS["vector"](neighbors=0, max_cycles=1)
    env.autoreset_mode = "SameStep"
    env.reset(seed=0)
    assert "final_obs" in env.step(np.zeros((1, 4, 1)))[-1]
    assert env.metadata["autoreset_mode"] == gymnasium.vector.AutoresetMode.SAME_STEP


@pytest.mark.parametrize("kind", [NeighborBeamspace, PaperReward, TeamReward, VaeObservation])
def test_the_hooks_of_a_subclass_of_our_wrappers_are_called(kind):
    class Silent(kind):
        def action(self, actions):
            return actions * 0 - 1

        def reward(self, rewards, info):
            return info["power_w"] + 7

    env = Silent(FORMS["parallel"]())
    env.reset(seed=0)
    rewards = env.step({agent: np.ones(env.action_space(agent).shape) for agent in env.agents})[1]
    assert rewards["user_0"] == pytest.approx(7 + 40 / (1 + 4 * np.exp(6)))  # the lowest gate


def test_a_hook_under_gymnasiums_vector_name_is_refused():
    with pytest.raises(HapsError, match="name it reward"):
        type("Mine", (Wrapper,), {"rewards": lambda self, rewards: rewards})


@pytest.mark.parametrize("form", FORMS)
def test_all_parts_together_survive_copy_pickle_and_the_spec(form):
    task = {"vae": True, "neighbors": 1, "actions": "levels", "graph": True, "link": "nr"}
    env = Weighted(FORMS[form](channel=rayleigh, **task), 2.0)
    reference = FORMS["parallel"](channel=rayleigh, **task)
    others = [reference]
    if form != "parallel":
        others.append((gymnasium.make_vec if form == "vector" else gymnasium.make)(env.spec))
        assert others[-1].weight == 2
    for each in (env, *others):
        each.reset(seed=3)
        step(each, [1, 2, 3, 4])
    others += [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    for _ in range(3):
        expected = step(env, [4, 0, 3, 2])[0]
        for other in others:
            np.testing.assert_allclose(step(other, [4, 0, 3, 2])[0], expected, atol=1e-4)


def test_what_a_wrapper_changes():
    base = partial(FORMS["parallel"], traffic_mbps=10)
    expected = {
        VaeObservation: (True, False, False),
        NeighborBeamspace: (True, True, False),
        FrameLossReward: (False, False, True),
        Weighted: (False, False, True),
        Scribbler: (True, True, True),
        BaseParallelWrapper: (True, True, True),
        Wrapper: (False, False, False),
    }
    assert {kind: what_changes(kind(base())) for kind in expected} == expected
    assert what_changes(PaperReward(FORMS["single"](vae=True))) == (False, False, True)
    inner = base()
    env = apply_wrappers(inner, [VaeObservation, partial(Weighted, weight=2)])
    assert isinstance(env.env, VaeObservation) and env.weight == 2
    assert what_changes(env) == (False, False, True) and what_changes(env, env) == (False,) * 3
    assert what_changes(env, inner) == (True, False, True)


@pytest.mark.parametrize(
    ("wrappers", "cause"),
    [
        (Weighted, "must be a list"),
        (["my_module:Mine"], "is neither"),
        ([Weighted(FORMS["parallel"]())], "already built"),
        ([lambda env: None], "returned NoneType"),
        ([lambda env: FORMS["vector"]()], "returned another"),
        ([Chooser], "Chooser raised TypeError"),
    ],
)
def test_a_bad_list_of_wrappers_names_its_fault(wrappers, cause):
    with pytest.raises(HapsError, match=cause):
        apply_wrappers(FORMS["vector"](), wrappers)
