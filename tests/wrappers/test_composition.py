"""Our wrappers over other libraries': each pair composes, or is refused with the working order."""

import gymnasium
import numpy as np
import pytest
import supersuit
from gymnasium import wrappers as single
from gymnasium.wrappers import vector
from pettingzoo.utils import BaseParallelWrapper
from pettingzoo.utils import wrappers as turn_based

import haps_env
from haps_env import HapsError
from haps_env.wrappers import (
    FrameLossReward,
    NeighborBeamspace,
    PaperReward,
    TeamReward,
    TrackedObservation,
    VaeObservation,
    Wrapper,
    agent_spaces,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SETTINGS = {"max_cycles": 4, "min_rate_bps_hz": 4}  # a floor at which rewards differ by agent
FORMS = {
    "single": lambda: gymnasium.make("haps/Small-v0", **SETTINGS),
    "vector": lambda: gymnasium.make_vec("haps/Small-v0", 2, autoreset_mode="SameStep", **SETTINGS),
    "next-step": lambda: gymnasium.make_vec("haps/Small-v0", 2, **SETTINGS),
    "parallel": lambda: haps_env.parallel_env("small", **SETTINGS),
}
OURS = {
    "vae": VaeObservation,
    "tracked": TrackedObservation,
    "neighbors": lambda env: NeighborBeamspace(env, 2),
    "levels": lambda env: NeighborBeamspace(env, 2, "levels"),
    "paper": PaperReward,
}
# Each with its form, and what it changes.
THEIRS = [
    ("single", "", single.RecordEpisodeStatistics),
    ("single", "", lambda env: single.TimeLimit(env, 3)),
    ("single", "", single.ClipAction),
    ("single", "reward", lambda env: single.TransformReward(env, lambda it: 100 * it)),
    ("single", "observation", single.NormalizeObservation),
    ("single", "observation", single.FlattenObservation),
    ("single", "observation", lambda env: single.FrameStackObservation(env, 4)),
    ("single", "observation", lambda env: single.DelayObservation(env, 1)),
    ("single", "observation", lambda env: single.TransformObservation(env, np.negative, None)),
    ("single", "action", lambda env: single.RescaleAction(env, 0, 1)),
    ("single", "action", lambda env: single.TransformAction(env, lambda it: it[::-1], None)),
    ("next-step", "", vector.RecordEpisodeStatistics),
    ("vector", "reward", vector.DictInfoToList),  # where each agent's own is kept
    ("vector", "reward", lambda env: vector.TransformReward(env, lambda it: 100 * it)),
    ("next-step", "observation", vector.NormalizeObservation),
    ("vector", "action", lambda env: vector.TransformAction(env, lambda it: it[:, ::-1])),
    ("parallel", "", BaseParallelWrapper),
    ("parallel", "", supersuit.clip_actions_v0),
    ("parallel", "reward", lambda env: supersuit.reward_lambda_v0(env, lambda it: 100 * it)),
    ("parallel", "observation", supersuit.normalize_obs_v0),
    ("parallel", "observation", supersuit.agent_indicator_v0),
    ("parallel", "observation", lambda env: supersuit.frame_stack_v1(env, 2)),
    ("parallel", "action", lambda env: supersuit.scale_actions_v0(env, 2)),
]


def played(env):
    """The observations and the rewards of one episode and a step, as arrays."""
    is_parallel = hasattr(env, "possible_agents")
    is_vector = isinstance(env, gymnasium.vector.VectorEnv)

    def array(values):
        return np.array(list(values.values()) if is_parallel else values)

    def action(space):
        wave = 0.4 + 0.3 * np.sin(np.arange(np.prod(space.shape, dtype=int))).reshape(space.shape)
        return wave.astype(np.float32) if space.dtype.kind == "f" else np.full(space.shape, 2)

    seen, rewards = [array(env.reset(seed=1)[0])], []
    for _ in range(6 if is_vector else 3):
        if is_parallel:
            results = env.step({it: action(env.action_space(it)) for it in env.agents})
        else:
            results = env.step(action(env.action_space))
        seen.append(array(results[0]))
        rewards.append(array(results[1]))
    return np.array(seen), np.array(rewards)


@pytest.mark.parametrize("ours", OURS)
@pytest.mark.parametrize(("form", "changes", "theirs"), THEIRS)
def test_ours_over_theirs_composes_or_names_the_order(form, changes, theirs, ours):
    clashes = {"observation": OURS, "action": ("neighbors", "levels", "paper"), "reward": ["paper"]}
    if ours in clashes.get(changes, ()):
        with pytest.raises(HapsError, match=r"apply it before \w"):
            played(OURS[ours](theirs(FORMS[form]())))
        return
    # What theirs changes, ours does not touch: the other order is the same task.
    found = played(OURS[ours](theirs(FORMS[form]())))
    other_order = OURS[ours](FORMS[form]())
    expected = played(theirs(other_order) if changes else other_order)
    for pair in zip(found, expected, strict=True):
        np.testing.assert_allclose(*pair, rtol=2e-4, atol=1e-5)


@pytest.mark.parametrize(("form", "changes", "theirs"), THEIRS)
def test_team_reward_composes_with_everything(form, changes, theirs):
    env, inner = TeamReward(theirs(FORMS[form]())), theirs(FORMS[form]())
    (seen, rewards), (expected_seen, own) = played(env), played(inner)
    np.testing.assert_array_equal(seen, expected_seen)
    if form == "parallel":
        assert own.std(-1).max() > 0.01
        assert env.observation_space("user_1") == inner.observation_space("user_1")
        assert env.action_space("user_1") == inner.action_space("user_1")
        np.testing.assert_array_equal(env.state(), inner.state())
        own = own.mean(-1, keepdims=True) + 0 * own
    else:
        assert env.observation_space == inner.observation_space
        assert env.action_space == inner.action_space
    np.testing.assert_allclose(rewards, own)


def test_the_state_follows_our_wrapper_over_theirs():
    env = NeighborBeamspace(BaseParallelWrapper(FORMS["parallel"]()), 2)
    seen = env.reset(seed=0)[0]
    np.testing.assert_array_equal(env.state(), np.concatenate(list(seen.values())))
    assert env.state_space.contains(env.state())


@pytest.mark.parametrize("theirs", [lambda env: env, turn_based.OrderEnforcingWrapper])
def test_a_wrapper_fits_the_turn_based_form(theirs):
    env = NeighborBeamspace(theirs(haps_env.env("small", **SETTINGS)), 2)
    parallel = NeighborBeamspace(FORMS["parallel"](), 2)
    env.reset(seed=0), parallel.reset(seed=0)
    for _ in range(4):
        env.step(np.zeros(5, np.float32))
    seen, rewards = parallel.step(dict.fromkeys(parallel.agents, np.zeros(5)))[:2]
    np.testing.assert_allclose(env.last()[0], seen["user_0"], atol=1e-5)
    assert env.last()[1] == pytest.approx(rewards["user_0"], rel=1e-4)


def test_joined_environments_are_refused():
    with pytest.raises(HapsError, match="before anything that joins environments"):
        TeamReward(gymnasium.make_vec("haps/Small-v0", 2, "sync"))


class Mine(Wrapper):
    """Uses every hook: it shows the slot's number, takes the gate alone, and rewards the rate."""

    def __init__(self, env):
        box = gymnasium.spaces.Box
        self.size = agent_spaces(env)[1].shape[0]
        super().__init__(env, (box(0, 9, (1,)), box(-1, 1, (1,))))

    def start_episode(self):
        self.slot = -1

    def observation(self, observations, known):
        self.slot += 1
        return np.full((*known.gain.shape, 1), self.slot)

    def action(self, actions):
        return np.pad(actions, [(0, 0), (0, 0), (self.size - 1, 0)])

    def reward(self, rewards, info):
        return info["power_w"]


@pytest.mark.parametrize("form", FORMS)
def test_a_users_wrapper_written_once_fits_every_form(form):
    seen, rewards = played(Mine(NeighborBeamspace(FORMS[form](), 1)))
    slots = {"vector": [0, 1, 2, 3, 0, 1, 2], "next-step": [0, 1, 2, 3, 4, 0, 1]}
    assert seen.reshape(len(seen), -1)[:, 0].tolist() == slots.get(form, [0, 1, 2, 3])
    assert np.mean(rewards[0]) == pytest.approx(10)  # the gates ask for more than the whole 40 W


@pytest.mark.parametrize(
    "inner", [TeamReward, lambda env: supersuit.reward_lambda_v0(env, lambda it: it + 1)]
)
def test_a_reward_that_replaces_the_environments_throws_no_other_away(inner):
    with pytest.raises(HapsError, match="replace the environment's reward: apply it before"):
        played(FrameLossReward(inner(haps_env.parallel_env("small", traffic_mbps=10))))


def test_a_reward_hook_refuses_to_miss_a_skipped_slot():
    class Power(Wrapper):
        def reward(self, rewards, info):
            return info["power_w"]

    with pytest.raises(HapsError, match="reward each slot: apply it before frame_skip"):
        played(Power(supersuit.frame_skip_v0(FORMS["parallel"](), 2)))


def test_a_hook_that_returns_the_wrong_shape_is_named():
    class Short(Wrapper):
        def reward(self, rewards, info):
            return rewards.mean()

    with pytest.raises(HapsError, match=r"Short.reward must return the shape \(1, 4\)"):
        played(Short(FORMS["parallel"]()))
