"""Loading a policy, its task, and the inputs that it has never met."""

import warnings

import numpy as np
import pytest
from helpers import TINY, by_method

import haps_env
from haps_agents import load_policy
from haps_agents.maddpg.policy import MaddpgPolicy
from haps_agents.training import unfamiliar
from haps_agents.training.trained import Trained
from haps_env.benchmark import evaluate, protocol


def test_a_shipped_policy_is_loaded_by_name_with_its_task(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    policy = load_policy("xr")
    assert policy.task == (True, False, 3, "power", False)
    with pytest.raises(haps_env.HapsError, match="link = 'shannon'"):
        policy.check_config(haps_env.make_config("xr", link="nr"))
    with pytest.raises(haps_env.HapsError, match=r"an array of \(8, 32\)"):
        load_policy("hotspot").check_config(haps_env.make_config(array_rows=8, array_cols=32))
    with pytest.raises(haps_env.HapsError, match="--channel varied"):
        load_policy("small-robust")


def test_a_loaded_policy_is_scored_on_the_task_that_it_was_trained_on(cli):
    cli("train", *TINY, "--no-vae", "--neighbors", 2, "--steps", 24, "--out", "run")
    cli("evaluate", "run", "--episodes", 3, "--max-cycles", 2, "--methods", "maddpg")
    policy, settings = load_policy("run"), {"scenario": "small", "episodes": 3, "max_cycles": 2}
    by_command = float(by_method("report/results.csv")["maddpg"]["reward"])
    assert evaluate(policy, **settings)["reward"] == pytest.approx(by_command, abs=1e-4)
    with pytest.raises(haps_env.HapsError, match="vae=False"):
        evaluate(policy, vae=True, **settings)


def test_graph_reaches_the_actor(cli):
    flags = ["--neighbors", 1, "--actions", "power", "--graph", "--link", "nr"]
    assert cli("train", *TINY, *flags, "--out", "run").status == 0
    policy = load_policy("run")
    seen = haps_env.parallel_env("small", link="nr", **policy.task._asdict()).reset(seed=0)[0]
    before = policy(seen)["user_0"]
    seen["user_0"][-1] += 0.5
    assert policy(seen)["user_0"] != before
    with pytest.raises(haps_env.HapsError, match="num_users = 4"):
        policy.check_config(policy.config.replace(num_users=5))


def test_the_share_of_inputs_outside_the_range_is_counted_for_each_episode():
    counter = unfamiliar.InputCounter({"rician": [1.0, 1.5], "snr": [0.0, 1.0]})
    scalars = np.tile(np.float32([0, 0.5, 0, 1.9]), (2, 4, 1))
    counter.add(scalars)
    scalars[0, :3, -1], scalars[1, 0, 1] = 2.1, -0.6
    counter.add(scalars)
    assert counter.shares()["unfamiliar_rician_high"].tolist() == [3 / 8, 0]
    assert unfamiliar.notes(counter.shares()) == [
        "the Rician factor was well above its training range in 19% of the inputs",
        "the SNR was well below its training range in 6% of the inputs",
    ]


@pytest.mark.parametrize("name", ["hotspot", "suburban", "xr"])
def test_a_policy_is_out_of_its_depth_only_off_its_own_settings(name):
    checkpoint, vae = Trained.shipped(name)

    def message(**changes):
        config = checkpoint.spec.config.replace(max_cycles=12, **changes)
        methods = {"policy": MaddpgPolicy(checkpoint, config, vae)}
        return unfamiliar.out_of_depth(protocol.play(config, methods, 0, range(4))["policy"])

    assert message() is None
    assert "SNR was well above its training range" in message(antenna_gain_db=50)


def test_a_policy_in_your_own_loop_warns_once():
    def play(**settings):
        env, policy = haps_env.parallel_env("hotspot", True, **settings), load_policy("hotspot")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            observations = env.reset(seed=0)[0]
            for _ in range(8):
                observations = env.step(policy(observations))[0]
        return [str(warning.message) for warning in caught]

    assert play() == []
    (message,) = play(rician_db=(35, 0, 0))
    assert "Rician factor was well above its training range in 100%" in message
