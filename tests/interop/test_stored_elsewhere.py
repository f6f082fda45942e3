"""For libraries with a virtual environment of their own, in which `make interop` runs these."""

from functools import partial

import numpy as np
import pytest

from haps_env import functional_env

TASK = {"max_cycles": 12, "stored_episodes": 3}


def test_jaxmarl_gives_the_functional_forms_episodes_under_its_own_wrappers():
    baselines = pytest.importorskip("jaxmarl.wrappers.baselines")
    import jax

    from haps_env.interop.jaxmarl import make

    env = make("suite-mini", state="full", **TASK)
    pure, logged = functional_env("suite-mini", library="jax", **TASK), baselines.LogWrapper(env)
    keys = jax.random.split(jax.random.key(0), 6).reshape(2, 3)  # seeds, and then environments
    actions = {agent: np.full((2, 3, 1), level) for level, agent in enumerate(env.agents)}
    _, state = jax.vmap(jax.vmap(logged.reset))(keys)
    own, returns = pure.reset(keys[1, 2], 1)[0], 0
    step, pure_step = jax.jit(jax.vmap(jax.vmap(logged.step))), jax.jit(pure.step)
    for slot in range(12):
        masks = jax.vmap(jax.vmap(env.get_avail_actions))(state.env_state)
        np.testing.assert_array_equal(masks["user_3"][1, 2], pure.action_masks(own)[0, 3])
        seen, state, rewards, dones, infos = step(keys, state, actions)
        own, expected, paid, *_ = pure_step(own, np.arange(5)[None])
        returns += paid[0]
        np.testing.assert_allclose(rewards["user_3"][1, 2], paid[0, 3], atol=1e-4)
        assert dones["__all__"].all() == (slot == 11)
        assert {rows.shape for rows in infos.values()} == {(2, 3, 5)}
        if slot < 11:
            np.testing.assert_allclose(seen["user_3"][1, 2], expected[0, 3], atol=1e-4)
    np.testing.assert_allclose(infos["returned_episode_returns"][1, 2], returns, 1e-4)
    assert seen["world_state"].shape == (2, 3, env.state_size) and not state.env_state.slot.any()

    manager = baselines.CTRolloutManager(env, 3)  # as its Q-learners have it
    sampled = {agent: manager.batch_sample(keys[0, 0], agent) for agent in env.agents}
    seen = manager.batch_step(keys[0, 0], manager.batch_reset(keys[0, 1])[1], sampled)[0]
    assert seen["__all__"].shape == (3, 5 * 23)


@pytest.mark.parametrize("is_given", [False, True])
def test_jaxmarl_steps_and_resets_as_its_own_base_class_would(is_given):
    base = pytest.importorskip("jaxmarl.environments.multi_agent_env").MultiAgentEnv
    import jax

    from haps_env.interop.jaxmarl import make

    env = make("suite-mini", **TASK)
    actions = {agent: level for level, agent in enumerate(env.agents)}
    state = env.reset(jax.random.key(0))[1]
    first = state if is_given else None
    for key in jax.random.split(jax.random.key(1), 14):
        found, expected = (it.step(env, key, state, actions, first) for it in (type(env), base))
        jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-5, atol=1e-5), found, expected)
        state = found[1]
    assert state.slot == 2


def test_benchmarl_collects_on_stored_episodes_in_torch_and_evaluates_live(tmp_path):
    pytest.importorskip("benchmarl")
    from benchmarl.algorithms import MappoConfig
    from benchmarl.experiment import Experiment, ExperimentConfig
    from benchmarl.models import MlpConfig

    from haps_env.interop._tensors import OnDevice
    from haps_env.interop.benchmarl import HapsTask
    from haps_env.stored.environment import StoredEnvironment

    config = ExperimentConfig.get_from_yaml()
    config.loggers, config.save_folder, config.render = [], str(tmp_path), False
    config.on_policy_collected_frames_per_batch = config.evaluation_interval = 48
    config.on_policy_n_envs_per_worker, config.on_policy_minibatch_size = 4, 24
    config.max_n_frames, config.on_policy_n_minibatch_iters, config.evaluation_episodes = 96, 1, 2
    task = HapsTask("suite-mini", frame_loss=True, masks=True, **TASK)
    experiment = Experiment(task, MappoConfig.get_from_yaml(), MlpConfig.get_from_yaml(), 0, config)
    assert isinstance(experiment.collector.env.base_env._slots, OnDevice)
    assert not isinstance(experiment.test_env.base_env._copies.core, StoredEnvironment)
    experiment.run()
    assert experiment.total_frames == 96
