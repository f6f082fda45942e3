"""What a user's wrapper can rely on, and which of its mistakes are named."""

import copy
import pickle
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete
from helpers import FORMS, rayleigh, step

from haps_env import HapsError
from haps_env.wrappers import (
    NeighborBeamspace,
    PaperReward,
    TeamReward,
    VaeObservation,
    Wrapper,
    agent_spaces,
    apply_wrappers,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*(deadline|unwrapped)")


@pytest.mark.parametrize("form", ["parallel", "single", "vector"])
def test_levels_get_their_powers_however_the_task_is_put_together(form):
    base = partial(FORMS[form], num_users=2)
    for env in (
        base(neighbors=1, actions="levels"),
        NeighborBeamspace(PaperReward(base(vae=True)), 1, "levels"),
    ):
        env.reset(seed=0)
        # +5 dB and 0 dB from an equal share ask for more than the 40 W, and are scaled together.
        expected_w = 40 * np.array([10**0.5, 1]) / (10**0.5 + 1)
        assert step(env, [4, 3])[1]["power_w"] == pytest.approx(expected_w)


class Mine(Wrapper):
    """Uses every hook: it shows the slot's number, takes the gate alone, and rewards the power."""

    def __init__(self, env):
        self.size = agent_spaces(env)[1].shape[0]
        super().__init__(env, (Box(0, 9, (1,)), Box(-1, 1, (1,))))

    def start_episode(self):
        self.slot = -1

    def observation(self, observations, known):
        self.slot += 1
        return np.full((*known.gain.shape, 1), self.slot)

    def action(self, actions):
        return np.pad(actions, [(0, 0), (0, 0), (self.size - 1, 0)])

    def reward(self, rewards, info):
        return info["power_w"]


@pytest.mark.parametrize(
    ("mode", "slots"), [("SameStep", [1, 2, 0, 1, 2]), ("NextStep", [1, 2, 3, 0, 1])]
)
def test_each_hook_is_called_once_in_a_slot_across_an_episodes_end(mode, slots):
    env = Mine(FORMS["vector"](neighbors=1, max_cycles=3, autoreset_mode=mode))
    env.reset(seed=1)
    steps = [env.step(np.ones((1, 4, 1))) for _ in range(5)]
    assert [seen[0, 0, 0] for seen, *_ in steps] == slots
    assert steps[0][1] == pytest.approx(10)  # the gates ask for more than the whole 40 W
    assert env.state().tolist() == [slots[-1:] * 4]


def test_a_hook_that_returns_the_wrong_shape_is_named():
    class Short(Wrapper):
        def reward(self, rewards, info):
            return rewards.mean()

    env = Short(FORMS["parallel"]())
    env.reset(seed=0)
    with pytest.raises(HapsError, match=r"Short.reward must return the shape \(1, 4\)"):
        step(env, np.ones((4, 33)))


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


@pytest.mark.parametrize("form", FORMS)
def test_attributes_are_not_forwarded_and_are_reached_as_in_gymnasium(form):
    inner = Weighted(FORMS[form](neighbors=1), 2.0)
    env = TeamReward(inner)
    assert not hasattr(env, "weight") and env.get_wrapper_attr("weight") == 2
    assert env.has_wrapper_attr("weight") and not env.has_wrapper_attr("height")
    assert env.set_wrapper_attr("weight", 4.0) and inner.weight == 4
    assert not env.set_wrapper_attr("height", 1, force=False) and not hasattr(env, "height")
    env.weight, env.render_mode = 5.0, "rgb_array"
    assert inner.weight == 4 and env.unwrapped.render_mode == "rgb_array"
    for name in ("max_power_w", "neighbors", "vae", "render_mode"):
        with pytest.raises(HapsError, match=name):
            env.set_wrapper_attr(name, 2)
    with pytest.raises(HapsError, match="would never be called"):
        env.observation = lambda observations, known: observations


def test_a_wrapper_that_was_not_reset_or_not_initialised_says_so():
    inner = FORMS["single"]()
    inner.reset(seed=0)
    with pytest.raises(HapsError, match=r"reset\(\)"):
        Weighted(inner).step(np.ones((4, 33)))
    with pytest.raises(HapsError, match=r"Lazy must call super\(\).__init__"):
        type("Lazy", (Wrapper,), {"__init__": lambda self, env: None})(inner).reset()


def test_closing_reaches_every_wrapper():
    closed = []

    class Logging(Wrapper):
        def close(self):
            closed.append(self)
            super().close()

    for make in FORMS.values():
        TeamReward(Logging(Logging(make()))).close()
    assert len(closed) == 2 * len(FORMS)


def test_the_autoreset_mode_can_be_set_through_wrappers():
    env = TeamReward(FORMS["vector"](neighbors=0, max_cycles=1))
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


@pytest.mark.parametrize(
    ("name", "cause"),
    [("rewards", "name it reward")]
    + [(it, f"overrides {it}: use the hooks") for it in ("reset", "step", "state", "action_space")],
)
def test_a_method_that_would_be_passed_by_is_refused(name, cause):
    with pytest.raises(HapsError, match=cause):
        type("Mine", (Wrapper,), {name: lambda self, given: given})(FORMS["parallel"]())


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
