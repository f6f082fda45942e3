"""`--algorithm ppo`, from the command to a scored policy."""

import json
from pathlib import Path

import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from helpers import TINY, TINY_PPO, by_method, weights
from recording import Appended
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import haps_agents
import haps_env
from haps_agents.cli import train
from haps_agents.ppo.trainer import PpoTrainer
from haps_agents.training.learners import training_for
from haps_env.benchmark import evaluate, protocol
from haps_env.wrappers import Wrapper, agent_spaces

SMALL = haps_env.make_config("small")
SETTINGS = {"traffic_mbps": 20, "slot_ms": 4}  # those of TINY_PPO
SHORT = ["--episodes", 3, "--max-cycles", 8]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("runs") / "ppo"
    with pytest.raises(SystemExit, match="0"):
        train.main([*TINY_PPO, "--out", str(path)])
    return path


class AskedLevel(Wrapper):
    """Appends the level that the reward asks for, and pays for it in large units."""

    asked = np.array([0, 3, 1, 3])

    def __init__(self, env):
        own = agent_spaces(env)[0]
        low, high = np.append(own.low, np.float32(0)), np.append(own.high, np.float32(4))
        super().__init__(env, (Box(low, high), None))

    def observation(self, observations, known):
        asked = np.resize(self.asked, (*observations.shape[:2], 1))
        return np.concatenate([observations, asked], axis=-1)

    def action(self, actions):
        self.chosen = actions
        return actions

    def reward(self, rewards, info):
        return 5000 + 1000.0 * (self.chosen == np.resize(self.asked, rewards.shape))


class SnrAlone(Wrapper):
    """Sees the SNR alone, as a matrix."""

    def __init__(self, env, actions=None):
        super().__init__(env, (Box(-8, 8, (1, 1)), actions))
        self.column = haps_env.observation_names(self.config, neighbors=0).index("snr")

    def observation(self, observations, known):
        return observations[..., self.column, None, None]


class OnOff(SnrAlone):
    """Chooses between silence and an equal share."""

    def __init__(self, env):
        super().__init__(env, Discrete(2))

    def action(self, actions):
        return 3 * actions


class Continuous(Wrapper):
    def __init__(self, env):
        super().__init__(env, (None, Box(0, 4, ())))

    def action(self, actions):
        return actions.round().astype(int)


def flag(wrapper):
    return ["--wrapper", f"{wrapper.__module__}:{wrapper.__name__}"]


def validated(config, **settings):
    """The validation metrics at the end of a training."""
    trainer = PpoTrainer(config, training_for(config, "ppo", **settings), None)
    while trainer.steps < trainer.settings.steps:
        trainer.train_round()
    return trainer.validate()


@pytest.mark.parametrize("traffic", [{}, SETTINGS])
def test_it_learns_what_a_wrapper_asks_for_and_shows(traffic):
    config = SMALL.replace(**traffic)
    quick = {"steps": 1600, "num_envs": 8, "episode_slots": 10, "discount": 0, "width": 16}
    quick |= {"learning_rate": 0.02, "vae": False, "wrappers": [AskedLevel]}
    assert validated(config, **quick)["validation/wrapped_reward"] > 5950


@pytest.mark.slow
@pytest.mark.parametrize("actions", ["levels", "power"])
def test_it_learns_to_schedule(actions):
    config = haps_env.make_config("xr-busy")
    # The best constant action gets -0.5, so this takes acting on the queues.
    assert validated(config, steps=16_000, actions=actions)["validation/reward"] > 0.3


@pytest.mark.slow
def test_with_a_full_buffer_the_agents_do_not_bid_the_power_up():
    config = haps_env.make_config("terminal")
    # Selfish agents spend the whole budget here. These end at 0.35 to 0.51 of it, by the seed.
    assert validated(config, steps=24_000)["validation/power_w"] < 0.75 * config.max_power_w


def test_every_route_scores_the_same_policy(cli, run):
    assert cli("evaluate", run, *SHORT, "--methods", "ppo", "edf").status == 0
    by_command = float(by_method("report/results.csv")["ppo"]["reward"])
    policy, settings = haps_agents.load_policy(run), {**SETTINGS, "max_cycles": 8}
    assert policy.task == (True, False, 1, "power", True)
    result = evaluate(policy, "small", episodes=3, **settings)
    (row,) = haps_agents.compare({"mine": policy}, "small", episodes=3, **settings)
    env, by_hand = haps_env.parallel_env("small", **policy.task._asdict(), **settings), []
    for seed in protocol.episode_seeds(0, range(3)):
        observations = env.reset(seed=seed)[0]
        while env.agents:
            observations, rewards, *_ = env.step(policy(dict(reversed(observations.items()))))
            by_hand += rewards.values()
    found = [by_command, result["reward"], row["reward"]]
    assert found == pytest.approx([np.mean(by_hand)] * 3, abs=1e-4)


@pytest.mark.parametrize("users", [1, 9])
def test_it_runs_with_any_number_of_users(cli, run, users):
    policy, settings = haps_agents.load_policy(run), {**SETTINGS, "num_users": users}
    env = haps_env.parallel_env("small", **policy.task._asdict(), **settings)
    assert list(policy(env.reset(seed=0)[0])) == env.agents
    assert cli("evaluate", run, *SHORT, "--num-users", users, "--methods", "ppo").status == 0
    result = evaluate(policy, "small", episodes=3, max_cycles=8, **settings)
    by_command = float(by_method("report/results.csv")["ppo"]["reward"])
    assert result["reward"] == pytest.approx(by_command, abs=1e-4)


def test_another_task_is_refused(refused, run):
    policy = haps_agents.load_policy(run)
    seen = haps_env.parallel_env("small", **policy.task._asdict(), **SETTINGS).reset(seed=0)[0]
    with pytest.raises(haps_env.HapsError, match="another task"):
        policy({agent: seen[agent] for agent in ("user_0", "user_1")})
    assert "link = 'shannon'" in refused("evaluate", run, "--link", "nr")
    assert "--algorithm ppo" in refused("evaluate", "--scenario", "small", "--methods", "ppo")


def test_the_curves_are_logged(run):
    events = EventAccumulator(str(run / "tensorboard")).Reload()
    assert [it.step for it in events.Scalars("loss/critic")] == list(range(12, 241, 12))
    assert [it.step for it in events.Scalars("validation/reward")] == list(range(0, 241, 60))
    # A fair coin, and for those that send, a normal draw with a spread of 0.4.
    normal = 0.5 * np.log(2 * np.pi * np.e * 0.4**2)
    assert np.log(2) < events.Scalars("train/entropy")[0].value < np.log(2) + normal


@pytest.mark.slow
def test_seeds_are_pooled_and_learners_are_named_apart(cli):
    short = ["--steps", 24]
    cli("train", *TINY_PPO, *short, "--seeds", 0, 1, "--out", "seeds")
    cli("train", *TINY_PPO, *short, "--message-rounds", 0, "--out", "alone")
    cli("train", *TINY, "--traffic-mbps", 20, "--slot-ms", 4, *short, "--out", "other")
    assert weights("seeds/seed_0") != weights("seeds/seed_1")
    assert haps_agents.load_policy("alone").task.graph is False
    assert cli("evaluate", "seeds", "alone", "other", *SHORT).status == 0
    rows = by_method("report/results.csv")
    assert {"ppo", "ppo-no-messages", "maddpg"} <= set(rows) and rows["ppo"]["seeds"] == "2"


@pytest.mark.slow
def test_seeds_on_workers_reach_the_same_weights(cli, run):
    assert cli("train", *TINY_PPO, "--seeds", 0, 1, "--workers", 2, "--out", "both").status == 0
    assert weights("both/seed_0") == weights(run)


def test_a_runs_settings_file_trains_it_again(cli, run):
    assert cli("train", "--config", run / "settings.json", "--out", "again").status == 0
    assert weights("again") == weights(run)


def test_an_extended_run_keeps_its_decay(cli):
    cli("train", *TINY_PPO, "--steps", 24, "--out", "run")
    assert cli("train", "--resume", "--steps", 48, "--out", "run").status == 0
    stored = json.loads(Path("run/settings.json").read_text())
    assert (stored["steps"], stored["decay_steps"]) == (48, 24)


@pytest.mark.parametrize(
    ("wrapper", "more"),
    [(AskedLevel, []), (OnOff, ["--message-rounds", 0]), (Appended, ["--actions", "power"])],
)
def test_a_run_in_wrappers_resumes_and_is_scored_in_them(cli, refused, wrapper, more):
    flags = [*TINY_PPO, *flag(wrapper), *more, "--decay-steps", 48]
    cli("train", *flags, "--steps", 48, "--out", "whole")
    cli("train", *flags, "--steps", 24, "--out", "parts")
    assert cli("train", "--resume", "--steps", 48, *flag(wrapper), "--out", "parts").status == 0
    assert weights("parts") == weights("whole")
    scoring = ["whole", *SHORT, "--methods", "ppo", "--num-users", 8]
    assert cli("evaluate", *scoring, *flag(wrapper)).status == 0
    assert "--wrapper" in refused("evaluate", *scoring)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--actions", "beams"], "'power' or 'levels'"),
        (["--actions", "power", "--traffic-mbps", "none"], "needs traffic"),
        (["--actions", "power", "--message-rounds", 0, *flag(SnrAlone)], "--actions levels"),
        (["--neighbors", "none"], "give neighbors"),
        (["--polyak", 0.1], "polyak is a setting of --algorithm maddpg"),
        (["--algorithm", "maddpg"], "is a setting of --algorithm ppo"),
        (["--algorithm", "pop"], "ppo"),
        (["--steps", 0], "steps = '0'"),
        (["--num-envs", 10**6], "lower num_envs"),
        (flag(OnOff), "--message-rounds 0"),
        (flag(Continuous), "Discrete"),
    ],
)
def test_a_bad_run_is_refused_before_a_folder_is_made(refused, flags, cause):
    assert cause in refused("train", *TINY_PPO, *flags, "--out", "run")
    assert not Path("run").exists()


def test_a_run_is_not_resumed_by_another_learner(refused, run):
    line = refused("train", "--resume", "--algorithm", "maddpg", "--out", run)
    assert "algorithm = 'ppo', not 'maddpg'" in line


def test_divergence_names_the_learning_rate(cli):
    done = cli("train", *TINY_PPO, "--learning-rate", "1e30", "--out", "wild")
    assert done.status == 2 and done.err.endswith("nothing was saved; lower learning_rate\n")
