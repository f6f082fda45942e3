"""Each way in which a program can reach a module by the path of an earlier release."""

import subprocess
import sys
from importlib import import_module

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import haps_env
from haps_agents.baselines.methods import Baseline
from haps_env.benchmark import protocol
from haps_env.compat.tables import MOVED_MODULES
from haps_env.simulation.downlink import Downlink
from haps_env.simulation.simulator import Simulator


def python(*words):
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(("old", "new"), MOVED_MODULES.items())
def test_an_old_path_gives_the_same_module_and_leaves_its_name(old, new):
    module = import_module(old)
    assert module is import_module(new)
    assert module.__name__ == module.__spec__.name == new


def test_old_paths_work_in_a_new_process_as_attributes_and_in_from_imports():
    python(
        "-c",
        "from haps_agents.baselines import blind\n"
        "import haps_env, haps_env.vae.store\n"
        "from haps_env.vae import estimator\n"
        "from haps_env.estimation import tracker, vae\n"
        "assert haps_env.tracker.Tracker is tracker.Tracker\n"
        "assert haps_env.vae.store is vae.store and estimator is vae.estimator\n"
        "assert haps_env.envs.factory.parallel_env is haps_env.parallel_env\n"
        "assert haps_env.config.make_config is haps_env.make_config",
    )


def test_the_old_command_of_the_vae_runs():
    assert "--train" in python("-m", "haps_env.vae", "--help")


def test_a_path_that_never_existed_is_still_an_error():
    assert not hasattr(haps_env, "trackers")
    with pytest.raises(ModuleNotFoundError):
        import_module("haps_env.vae.nothing")


def test_a_stored_spec_with_the_old_entry_point_makes_the_environment():
    spec = EnvSpec("old-v0", "haps_env.envs.factory:joint_env", kwargs={"scenario": "small"})
    assert gymnasium.make(spec).reset(seed=0)[0].shape == (4, 36)


def test_retired_members_give_what_their_successors_do():
    from haps_env.actions import stack_actions

    env = gymnasium.make_vec("haps/Small-v0", 2, autoreset_mode="SameStep", max_cycles=1)
    seen, _ = env.reset(seed=0)
    (observed,) = env.views()
    np.testing.assert_array_equal(observed.sight.observations(env.config), seen)
    assert env.final_knowledge is None
    final = env.step(np.zeros(env.action_space.shape))[4]["final_obs"]
    np.testing.assert_array_equal(env.final_knowledge.report.real, np.stack(final)[..., :16])
    assert stack_actions({"b": [2.0], "a": [1.0]}, "ab", 1).tolist() == [[1], [2]]


def test_an_old_keyword_and_a_retired_argument_are_taken():
    config, shown = haps_env.make_config("small", max_cycles=3), []
    method = Baseline("vae-mrt", config, None)
    state = Downlink(Simulator.of_episodes(config, [0])).begin_slot()
    assert method.refine(sight=state) is state
    scores = protocol.play(
        config, {"mrt": method}, 0, range(2), watch=lambda *slot: shown.append(slot)
    )
    rewards = [outcome.reward.mean(-1) for _, _, outcome in shown]
    np.testing.assert_allclose(np.mean(rewards, 0), scores["mrt"]["reward"])
    assert shown[0][1].shape == (2, 4, 33)


def test_a_star_import_gives_a_modules_old_names_with_its_present_ones():
    found = {}
    exec("from haps_env.config import *", found)
    assert (found["make_config"], found["Config"]) == (haps_env.make_config, haps_env.Config)


def test_a_design_that_names_no_actor_gets_the_one_of_its_task():
    from haps_agents.maddpg.designs import Design
    from haps_agents.maddpg.neighbor_actor import NeighborActor
    from haps_agents.maddpg.settings import Training

    class Mine(Design):
        def features(self, view, controls):
            return controls

    assert type(Mine(haps_env.make_config("small"), Training(neighbors=1)).actor) is NeighborActor
