"""The suite's names, and what centralised training needs: the state, masks and plain strings."""

import gymnasium
import numpy as np
import pytest

import haps_env
from haps_env import HapsError
from haps_env.benchmark import evaluate, protocol
from haps_env.registration import scenario_id
from haps_env.wrappers import FrameLossReward, TeamReward, Wrapper

TASK = {"vae": True, "neighbors": 3, "actions": "levels"}
MINI = {"num_users": 5, "coverage_radius_km": 3, "max_power_w": 10}
SPELLED_OUT = {
    "suite-mini": ("xr-busy", MINI),
    "suite-busy": ("xr-busy", {}),
    "suite-peak": ("xr-busy", {"traffic_mbps": 120, "precoder": "rzf"}),
    "suite-fading": ("xr-fading", {}),
}


def played(env, slots=12):
    """The observations, rewards and infos of a parallel environment, with every agent at −5 dB."""
    env.reset(seed=3)
    steps = [env.step(dict.fromkeys(env.agents, 2)) for _ in range(slots)]
    return [np.array([list(step[part].values()) for step in steps]) for part in (0, 1, 4)]


def middle(observations):
    return np.full(observations.shape[:2], 2)


@pytest.mark.parametrize("name", SPELLED_OUT)
def test_a_name_is_its_settings_with_the_vae_three_neighbors_and_levels(name):
    scenario, settings = SPELLED_OUT[name]
    seen, rewards, _ = played(haps_env.parallel_env(name))
    expected = played(haps_env.parallel_env(scenario, **TASK, **settings))
    assert np.array_equal(seen, expected[0]) and np.array_equal(rewards, expected[1])
    shapes = gymnasium.make(scenario_id(name)).observation_space.shape
    assert shapes == gymnasium.make_vec(scenario_id(name), 2).single_observation_space.shape
    assert shapes == seen.shape[1:] and len(haps_env.observation_names(name)) == shapes[1]


@pytest.mark.filterwarnings("error")
def test_scoring_takes_the_same_task_and_marks_a_changed_one():
    def score(scenario="suite-mini", **keywords):
        return evaluate(middle, scenario, episodes=2, batched=True, **keywords)

    own, spelled_out = score(), score("xr-busy", **TASK, **MINI)
    assert own["reward"] == spelled_out["reward"]
    assert (
        own.suite_note == spelled_out.suite_note == score(graph=True, num_users=5).suite_note == ""
    )
    for name, value in {"neighbors": 1, "vae": False, "track": True, "max_cycles": 20}.items():
        assert f"not the suite's task ({name}={value})" in str(score(**{name: value}))


def test_keywords_change_the_task_and_none_gives_the_full_one():
    def size(**keywords):
        return haps_env.parallel_env("suite-mini", **keywords).action_space("user_0").shape

    assert (size(actions="power"), size(actions="beams"), size(neighbors=None)) == (
        (1,),
        (7,),
        (513,),
    )


def test_validation_episodes_are_fixed_and_apart_from_the_held_out_ones():
    def score(**keywords):
        return evaluate(middle, "suite-mini", episodes=3, batched=True, max_cycles=12, **keywords)

    first, again, held_out = score(split="validation"), score(split="validation"), score()
    assert first["reward"] == again["reward"] != held_out["reward"]
    assert (first.seed, first.split, held_out.split) == (0, "validation", "test")
    lowest = protocol.episode_seeds(protocol.checked_protocol(1, 0, (), "validation")[1], [0])
    assert lowest > protocol.episode_seeds(2**31 - 1, [protocol.MAX_EPISODES])
    with pytest.raises(HapsError, match="split"):
        first.difference(held_out)
    with pytest.raises(HapsError, match="did you mean 'validation'"):
        score(split="validate")


def test_the_full_state_adds_each_pairs_closeness_and_each_true_gain():
    env = haps_env.parallel_env("suite-fading", graph=True, state="full", num_users=4)
    rows = played(env, 3)[0][-1]
    config, state = env.config, env.state()
    snr = np.linalg.norm(env.true_channel, axis=1) ** 2 * config.max_power_w / 4 / config.noise_w
    pairs = [rows[first, second - 4] for first in range(4) for second in range(first + 1, 4)]
    assert state == pytest.approx([*rows.ravel(), *pairs, *np.log10(snr)], abs=1e-5)
    assert state in env.state_space


def expected_masks(backlog_mbit):
    return np.where(np.asarray(backlog_mbit)[..., None] > 0, 1, [1, 0, 0, 0, 0])


def test_an_idle_user_has_one_action_and_masks_change_nothing_else():
    seen, rewards, infos = played(haps_env.parallel_env("suite-mini", masks=True))
    masks, backlog = ([info[key] for info in infos.flat] for key in ("action_mask", "backlog_mbit"))
    assert np.array_equal(masks, expected_masks(backlog)) and {1, 5} == set(np.sum(masks, 1))
    assert masks[0].dtype == np.int8  # as Discrete.sample takes one
    plain = played(haps_env.parallel_env("suite-mini"))
    assert np.array_equal(seen, plain[0]) and np.array_equal(rewards, plain[1])


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_masks_go_with_the_observations_across_an_episodes_end(mode):
    env = gymnasium.make_vec("haps/SuiteMini-v0", 3, masks=True, max_cycles=10, autoreset_mode=mode)
    steps = [env.reset(seed=0)] + [env.step(np.zeros((3, 5), int))[::4] for _ in range(12)]
    for seen, info in steps:
        assert np.array_equal(info["action_mask"], expected_masks(seen[..., 1]))
        if "final_info" in info:
            final = np.stack(info["final_obs"])[..., 1]
            assert np.array_equal(info["final_info"]["action_mask"], expected_masks(final))


def test_masks_are_refused_where_they_would_be_wrong():
    class Reversed(Wrapper):
        def action(self, actions):
            return 4 - actions

    with pytest.raises(HapsError, match="actions='levels'"):
        haps_env.parallel_env("suite-mini", actions="power", masks=True)
    with pytest.raises(HapsError, match="Reversed changes actions"):
        Reversed(TeamReward(haps_env.parallel_env("suite-mini", masks=True)))


@pytest.mark.parametrize(
    ("name", "wrapper"), [("frame-loss", FrameLossReward), ("team", TeamReward)]
)
def test_a_rewards_name_is_its_wrapper(name, wrapper):
    by_name = played(haps_env.parallel_env("suite-mini", reward=name))[1]
    assert np.array_equal(by_name, played(wrapper(haps_env.parallel_env("suite-mini")))[1])
    assert not np.array_equal(by_name, played(haps_env.parallel_env("suite-mini"))[1])


def test_the_city_has_a_name_that_survives_json():
    env = gymnasium.make("haps/SuiteMini-v0", channel="city")
    again = gymnasium.make(gymnasium.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert env.config.channel is again.config.channel is haps_env.channels.city


@pytest.mark.parametrize("keyword", ["channel", "reward", "state", "precoder"])
@pytest.mark.parametrize("text", ["town", "os:system"])
def test_a_string_that_names_nothing_is_refused_at_once(keyword, text):
    with pytest.raises(HapsError, match=f"{keyword}.*{text}"):
        gymnasium.make("haps/SuiteMini-v0", **{keyword: text})
