"""Whatever the settings, the task and the wrappers, every form and adapter plays one episode.

Each `through_…` yields a slot's observations, rewards, SINRs and state, as arrays by agent.
"""

from functools import partial

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.spaces import Box
from hypothesis import example, given, settings
from hypothesis import strategies as st
from skrl.utils import set_seed

import haps_env
from haps_env.interop.sb3 import make_vec_env
from haps_env.interop.skrl import wrap_env
from haps_env.interop.torchrl import BatchedEnv
from haps_env.wrappers import PlatformAgents, TeamReward, Wrapper, agent_spaces, apply_wrappers

pytestmark = pytest.mark.filterwarnings("ignore")
SLOTS, SEED = 5, 7  # a batch is seeded with SEED - 1, and its second environment is compared


class Remembering(Wrapper):
    """Appends each user's last reward to its observation, and pays a running mean."""

    def __init__(self, env):
        size = agent_spaces(env)[0].shape[0]
        super().__init__(env, (Box(-np.inf, np.inf, (size + 1,)), None))

    def start_episode(self):
        self.mean = np.zeros(self.batch_shape)

    def observation(self, observations, known):
        return np.concatenate([observations, self.mean[..., None]], axis=-1)

    def reward(self, rewards, info):
        self.mean += 0.5 * (rewards + info["power_w"] - self.mean)
        return self.mean


class Rotated(Wrapper):
    def action(self, actions):
        return np.roll(actions, 1, axis=1)


def rows(by_agent, key=None):
    return np.array([own if key is None else own[key] for own in by_agent.values()])


def through_parallel(make, actions):
    env = make(partial(haps_env.parallel_env, "small"))
    env.reset(seed=SEED)
    for chosen in actions:
        seen, rewards, _, _, infos = env.step(dict(zip(env.agents, chosen, strict=True)))
        yield rows(seen), rows(rewards), rows(infos, "sinr"), env.state()
    assert not env.agents


def through_turns(make, actions):
    env = make(partial(haps_env.env, "small"))
    env.reset(seed=SEED)
    for chosen in actions:
        for action in chosen:
            env.step(action)
        seen = [env.observe(agent) for agent in env.possible_agents]
        yield seen, rows(env.rewards), rows(env.infos, "sinr"), env.state()


def through_joint(make, actions, tuples=False):
    env = make(partial(gymnasium.make, "haps/Small-v0", tuples=tuples))
    env.reset(seed=SEED)
    for chosen in actions:
        seen, reward, _, _, info = env.step(chosen)
        assert seen in env.observation_space and env.state() in env.state_space
        paid, sinr = (reward, None) if tuples else (info["agent_reward"], info["sinr"])
        yield seen, paid, sinr, env.state()


def through_vector(make, actions, mode="NextStep"):
    env = make(partial(gymnasium.make_vec, "haps/Small-v0", 2, autoreset_mode=mode))
    env.reset(seed=SEED - 1)
    for chosen in actions:
        seen, _, _, _, info = env.step(np.stack([chosen] * 2))
        assert seen in env.observation_space and env.state() in env.state_space
        seen, state = info.get("final_obs", seen), info.get("final_state", env.state())
        info = info.get("final_info", info)
        yield seen[1], info["agent_reward"][1], info["sinr"][1], state[1]


def through_sb3(make, actions):
    env, agents = make_vec_env(make(partial(haps_env.parallel_env, "small")), 2), len(actions[0])
    env.seed(SEED - 1)
    env.reset()
    for chosen in actions:
        seen, rewards, _, infos = env.step(np.concatenate([chosen] * 2))
        seen = [
            info.get("terminal_observation", own) for info, own in zip(infos, seen, strict=True)
        ]
        state = infos[-1].get("terminal_state", env.vector_env.state()[1])
        yield seen[agents:], rewards[agents:], [info["sinr"] for info in infos[agents:]], state


def through_torchrl(make, actions):
    env = BatchedEnv(make(partial(haps_env.parallel_env, "small")), 2, SEED - 1)
    now, (group,) = env.reset(), env.group_map
    for chosen in actions:
        now[group, "action"] = torch.from_numpy(np.stack([chosen] * 2))
        played, now = env.step_and_maybe_reset(now)
        own = played["next", group][1]
        yield own["observation"], own["reward"], own["info", "sinr"], played["next", "state"][1]


def through_skrl(make, actions):
    set_seed(SEED - 1)
    env = wrap_env(make(partial(haps_env.parallel_env, "small")), 2)
    env.reset()
    for chosen in actions:
        pairs = torch.from_numpy(np.stack([chosen] * 2, axis=1)).reshape(len(chosen), 2, -1)
        seen, rewards, _, _, infos = env.step(dict(zip(env.agents, pairs, strict=True)))
        final = infos.pop("final", {"next_observations": seen, "next_states": env.state()})
        found = rows(final["next_observations"]), rows(rewards), rows(infos, "sinr")
        yield *(values[:, 1] for values in found), rows(final["next_states"])[0, 1]


OTHERS = {
    "turns": through_turns,
    "joint": through_joint,
    "tuples": partial(through_joint, tuples=True),
    "vector": through_vector,
    "same step": partial(through_vector, mode="SameStep"),
    "sb3": through_sb3,
    "torchrl": through_torchrl,
    "skrl": through_skrl,
}
TRAFFIC = {"traffic_mbps": 100, "frame_rate_hz": 500, "slot_ms": 1, "deadline_ms": 3}


def one_of(*choices):
    return st.sampled_from([{}, *choices])


@st.composite
def cases(draw):
    keywords = {
        "num_users": draw(st.integers(1, 5)),
        "num_platforms": draw(st.sampled_from([1, 3])),
    }
    keywords |= draw(one_of(TRAFFIC)) | draw(one_of({"link": "nr"}))
    keywords |= draw(one_of({"report_period_slots": 2})) | draw(one_of({"state": "full"}))
    keywords |= draw(one_of({"vae": True}, {"track": True}))
    kinds = ["levels", "power", None, *["beams"] * (keywords["num_platforms"] == 1)]
    kind = draw(st.sampled_from(kinds))
    if kind:
        keywords |= {"neighbors": draw(st.integers(0, 3)), "actions": kind}
    if kind in ("levels", "power"):
        keywords |= draw(one_of({"precoder": "rzf"})) | draw(one_of({"graph": True}))
    rewards = ["team", *["frame-loss"] * ("traffic_mbps" in keywords)]
    keywords["reward"] = draw(st.sampled_from([None, *rewards]))
    wrappers = draw(st.lists(st.sampled_from([Remembering, Rotated, TeamReward]), max_size=2))
    keywords["masks"] = kind == "levels" and Rotated not in wrappers and draw(st.booleans())
    return keywords, wrappers + [PlatformAgents] * draw(st.booleans())


@settings(max_examples=25)
@given(cases())
@example(
    (
        {"num_platforms": 3, "neighbors": 2, "actions": "levels", "masks": True, **TRAFFIC},
        [Remembering, PlatformAgents],
    )
)
def test_every_form_and_adapter_plays_the_same_episode(case):
    keywords, wrappers = case

    def make(form):
        return apply_wrappers(form(max_cycles=SLOTS, **keywords), wrappers)

    env = make(partial(haps_env.parallel_env, "small"))
    space = agent_spaces(env)[1]
    space.seed(0)
    actions = np.array([[space.sample() for _ in env.possible_agents] for _ in range(SLOTS)])
    expected = list(through_parallel(make, actions))
    for name, through in OTHERS.items():
        for found, slot in zip(through(make, actions), expected, strict=True):
            for mine, theirs in zip(found, slot, strict=True):
                if mine is not None:  # the tuples' info has only the mean SINR
                    mine = np.asarray(mine).reshape(theirs.shape)
                    np.testing.assert_allclose(mine, theirs, 2e-3, 2e-4, err_msg=name)
