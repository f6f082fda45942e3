"""What PettingZoo, Gymnasium and the training libraries rely on."""

import copy
import pickle
import subprocess
import sys
from functools import partial

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import FORMS
from pettingzoo.test import (
    api_test,
    parallel_api_test,
    parallel_seed_test,
    render_test,
    seed_test,
    state_test,
)

import haps_env
from haps_env.registration import scenario_id
from haps_env.scenarios import SCENARIOS, SUITE

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEYS = ["sinr", "rate_mbps", "power_w", "outage", "energy_efficiency_mbit_j"]
TRAFFIC_KEYS = ["sent_mbit", "late_mbit", "delivered_mbit", "backlog_mbit"]
TASKS = {"plain": {}, "vae": {"vae": True}, "compact": {"vae": True, "neighbors": 2}}
TASKS["traffic"] = {"traffic_mbps": 45, "slot_ms": 4, "report_period_slots": 2, "vae": True}


@pytest.fixture(params=TASKS)
def options(request):
    return {"num_users": 12, "max_cycles": 6, **TASKS[request.param]}


@pytest.fixture
def make(options):
    return partial(haps_env.parallel_env, "small", **options)


def fixed(env, value=0.3):
    return {
        it: np.full(env.action_space(it).shape, value, np.float32) for it in env.possible_agents
    }


def same(left, right):
    return data_equivalence(left, right, exact=True)


def test_stock_pettingzoo_tests_pass(make, options):
    turn_based = partial(haps_env.env, "small", **options)
    parallel_api_test(make(), 20)
    parallel_seed_test(make)
    api_test(turn_based(), 20)
    seed_test(turn_based, 10)
    state_test(turn_based(), make())
    render_test(partial(turn_based, num_users=2))


def test_stock_gymnasium_check_passes(options):
    env = gymnasium.make("haps_env:haps/Small-v0", **options)
    check_env(env, skip_render_check=True)
    check_env(gymnasium.make("haps/Small-v0").unwrapped)


@pytest.mark.parametrize("actions", [None, "beams", "power", "levels"])
def test_stock_tests_pass_on_xr(actions):
    task = {"max_cycles": 25, "vae": True} | (
        {"neighbors": 3, "actions": actions} if actions else {}
    )
    parallel, turn_based = (
        partial(it, "xr", **task) for it in (haps_env.parallel_env, haps_env.env)
    )
    parallel_api_test(parallel(), 30)
    parallel_seed_test(parallel)
    api_test(turn_based(), 30)
    seed_test(turn_based, 12)
    state_test(turn_based(), parallel())
    check_env(gymnasium.make("haps/Xr-v0", **task), skip_render_check=True)


@pytest.mark.filterwarnings("ignore:precoder has no effect")
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_every_scenario_has_its_ids(scenario):
    name, config = scenario_id(scenario), haps_env.make_config(scenario)
    full = {"neighbors": None} if scenario in SUITE else {}
    made = [gymnasium.make(name, vae=True, **full), gymnasium.make_vec(name, 2, **full)]
    if hasattr(pettingzoo, "make"):  # PettingZoo 1.27 and later
        made += [pettingzoo.make(kind, name) for kind in ("parallel", "aec")]
    assert all(env.unwrapped.config == config for env in made)
    size = 2 * config.num_antennas + 4 + 4 * config.has_traffic + 2 * config.has_link_adaptation
    assert made[0].observation_space.shape == (config.num_users, size)
    assert made[1].action_space.shape == (2, config.num_users, 2 * config.num_antennas + 1)


def test_import_loads_neither_torch_nor_matplotlib_nor_the_agents():
    code = (
        "import sys, haps_env; haps_env.parallel_env(vae=True).reset(); haps_env.benchmark;"
        "sys.exit(any(it in sys.modules for it in ('torch', 'matplotlib', 'haps_agents')))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_an_episode_has_plain_types_fixed_keys_and_numeric_order(make):
    env, agents = make(), [f"user_{index}" for index in range(12)]
    seen, infos = env.reset(seed=0, options={"unknown": 1})
    keys = KEYS + TRAFFIC_KEYS * env.unwrapped.config.has_traffic
    for info in infos.values():
        assert info == dict.fromkeys(keys, 0.0) | {it: info[it] for it in keys[8:]}
    assert list(env.observation_spaces) == list(env.action_spaces) == agents
    assert env.render_mode is None and "render_modes" in env.metadata
    for slot in range(1, 7):
        assert env.agents == agents
        seen, rewards, terminations, truncations, infos = results = env.step(fixed(env))
        assert all(list(part) == agents for part in results)
        for agent in agents:
            assert env.observation_space(agent).contains(seen[agent])
            assert list(infos[agent]) == keys
            numbers = [rewards[agent], *infos[agent].values()]
            assert all(type(it) is float and np.isfinite(it) for it in numbers)
            assert terminations[agent] is False and truncations[agent] is (slot == 6)
        np.testing.assert_array_equal(env.state(), np.concatenate(list(seen.values())))
        assert env.state_space.contains(env.state())
    assert env.agents == []
    with pytest.raises(ValueError, match="reset"):
        env.step(fixed(env))


def test_results_are_fresh_and_may_be_scribbled_on(make):
    env, twin = make(), make()
    results, kept = env.reset(seed=0), twin.reset(seed=0)
    for _ in range(6):
        assert len({id(info) for info in results[-1].values()}) == 12
        for seen in (*results[0].values(), env.state()):
            seen[:] = 9
        for part in results:
            part["__all__"] = None
        assert same(env.state(), twin.state())
        earlier, snapshot = kept, copy.deepcopy(kept)
        results, kept = env.step(fixed(env)), twin.step(fixed(env))
        assert same(results, kept) and same(earlier, snapshot)


def test_actions_out_of_range_are_clipped(make):
    env, twin = make(), make()
    env.reset(seed=0), twin.reset(seed=0)
    assert env.step(fixed(env, 4.66))[1] == pytest.approx(twin.step(fixed(env, 1))[1], rel=1e-5)


@pytest.mark.parametrize("fault", ["nan", "inf", "shape", "missing", "text", "complex"])
def test_a_bad_action_names_its_agent_and_changes_nothing(make, fault):
    env, twin = make(), make()
    env.reset(seed=0), twin.reset(seed=0)
    bad = fixed(env)
    good = bad.pop("user_11")
    wrong = {"nan": good * np.nan, "inf": good * np.inf, "shape": good[:-1], "text": "up"}
    if fault != "missing":
        bad["user_11"] = wrong.get(fault, good * 1j)
    with pytest.raises(ValueError, match="user_11"):
        env.step(bad)
    assert same(env.step(fixed(env)), twin.step(fixed(env)))


def test_a_bad_seed_leaves_the_episode_as_it_was(make):
    env, twin = make(), make()
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(haps_env.HapsError, match="give a whole number"):
        env.reset(seed=0.5)
    assert same(env.step(fixed(env)), twin.step(fixed(env)))


def test_zero_is_a_seed_and_reset_continues_the_stream(make):
    env, twin = make(), make()
    first = env.reset(seed=0)
    assert same(first, twin.reset(seed=0))
    env.step(fixed(env))
    second = env.reset()
    assert same(second, twin.reset()) and not same(first, second)
    unseeded = make()
    assert not same(copy.deepcopy(unseeded).reset(), unseeded.reset())


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_every_form_copies_in_mid_episode(make, options, clone):
    single, vector = (
        gymnasium.make("haps/Small-v0", **options),
        gymnasium.make_vec("haps/Small-v0", 2, **options),
    )
    parallel = make()
    for env in (parallel, single, vector):
        action = fixed(env) if env is parallel else env.action_space.sample()
        env.reset(seed=0)
        env.step(action)
        twin = clone(env)
        assert all(same(env.step(action), twin.step(action)) for _ in range(5))
        assert same(env.reset(), twin.reset())


@pytest.mark.parametrize("name", ["num_users", "max_cycles", "neighbors", "masks", "scenario"])
def test_a_setting_among_a_resets_options_is_refused(name):
    for make in (*FORMS.values(), partial(haps_env.env, "small")):
        with pytest.raises(haps_env.HapsError, match=f"{name} is fixed"):
            make().reset(options={name: 3})


def test_max_cycles_can_be_assigned_through_wrappers(make):
    env = haps_env.wrappers.TeamReward(make())
    env.max_cycles = 2
    env.reset(seed=0)
    assert [env.step(fixed(env))[3]["user_0"] for _ in range(2)] == [False, True]
    assert env.unwrapped.config.max_cycles == 2


def test_turn_based_form_matches_the_parallel_one_in_numeric_order(make, options):
    env, parallel = haps_env.env("small", **options), make()
    env.max_cycles = 1
    env.reset(seed=0), parallel.reset(seed=0)
    with pytest.raises(ValueError, match="user_0"):
        env.step(np.zeros(1))
    expected, order = parallel.step(fixed(parallel))[1], []
    for agent in env.agent_iter():
        _, reward, _, truncated, _ = env.last()
        assert reward == (expected[agent] if truncated else 0)
        order.append(agent)
        env.step(None if truncated else fixed(parallel)[agent])
    assert order == 2 * parallel.possible_agents


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_vector_form_equals_single_environments_across_autoreset(options, mode):
    batched = gymnasium.make_vec("haps/Small-v0", 3, autoreset_mode=mode, **options)
    looped = gymnasium.make_vec("haps/Small-v0", 3, "sync", {"autoreset_mode": mode}, **options)
    assert batched.autoreset_mode is batched.metadata["autoreset_mode"] is looped.autoreset_mode
    close = partial(np.testing.assert_allclose, rtol=1e-3, atol=1e-4)
    close(batched.reset(seed=5)[0], looped.reset(seed=5)[0])
    batched.action_space.seed(0)
    for _ in range(15):
        actions = batched.action_space.sample()
        (*found, info), (*expected, their_info) = batched.step(actions), looped.step(actions)
        for pair in zip(found, expected, strict=True):
            close(*pair)
        assert info.keys() - {"final_state", "_final_state"} == their_info.keys()
        close(info["sinr"], their_info["sinr"])
        if "final_obs" in info:
            close(np.stack(info["final_obs"]), np.stack(their_info["final_obs"]))
            close(info["final_info"]["sinr"], their_info["final_info"]["sinr"])


def test_joint_form_has_the_parallel_forms_mean_reward(make, options):
    joint, parallel = gymnasium.make("haps/Small-v0", **options), make()
    joint.reset(seed=1), parallel.reset(seed=1)
    actions = fixed(parallel)
    rewards = list(parallel.step(actions)[1].values())
    _, reward, _, _, info = joint.step(np.array(list(actions.values())))
    assert reward == pytest.approx(np.mean(rewards)) and info["agent_reward"].tolist() == rewards


def test_a_bad_vector_action_names_its_agent_and_environment(options):
    env = gymnasium.make_vec("haps/Small-v0", 3, **options)
    env.reset(seed=0)
    actions = env.action_space.sample()
    actions[2, 7, 0] = np.nan
    with pytest.raises(ValueError, match="user_7 in environment 2"):
        env.step(actions)


def test_frames_show_the_beams_and_a_window_does_not_stop_pickling():
    env = haps_env.parallel_env("small", render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(fixed(env))
    assert np.mean(env.render("rgb_array") != before) > 0.02
    vector = gymnasium.make_vec("haps/Small-v0", 2, render_mode="rgb_array")
    vector.reset(seed=0)
    vector.step(np.full(vector.action_space.shape, 0.3, np.float32))
    np.testing.assert_array_equal(vector.render()[0], env.render())
    human = haps_env.parallel_env("small", render_mode="human")
    human.reset(seed=0)
    assert pickle.loads(pickle.dumps(human)).render() is None
    human.close()
