"""QMIX or MAPPO from BenchMARL with its own default settings, on a task of the suite.

Nothing is tuned. Only the logging is off, and training ends at the suite's budget.
"""

import argparse
import tempfile

import torch
from benchmarl.algorithms import MappoConfig, QmixConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.experiment.callback import Callback
from benchmarl.models import MlpConfig
from tensordict import TensorDict
from torchrl.envs import ExplorationType, set_exploration_type

import haps_env
from haps_env.interop.benchmarl import HapsTask

TASK = {}
STEPS = 250_000
ALGORITHMS = {"qmix": QmixConfig, "mappo": MappoConfig}


class Greedy:
    """The experiment's present policy, on observations [environment, user, size]."""

    def __init__(self, experiment):
        self.module = experiment.policy

    @torch.no_grad()
    def __call__(self, observations):
        rows = torch.from_numpy(observations)
        data = TensorDict({"user": TensorDict({"observation": rows}, rows.shape[:2])}, len(rows))
        with set_exploration_type(ExplorationType.DETERMINISTIC):
            return self.module(data)["user", "action"].numpy()


class Recording(Callback):
    """After each batch's updates, tells `record` the steps and the policy."""

    def __init__(self, experiment, record):
        super().__init__()
        self.experiment, self.record = experiment, record

    def on_train_end(self, training_td, group):
        self.record(self.experiment.total_frames, Greedy(self.experiment))


def train(scenario, steps=STEPS, seed=0, record=lambda steps, policy: None, algorithm="qmix"):
    config = ExperimentConfig.get_from_yaml()
    config.loggers, config.render, config.evaluation = [], False, False  # no wandb, no video
    config.create_json, config.max_n_frames = False, steps
    with tempfile.TemporaryDirectory() as config.save_folder:
        experiment = Experiment(
            task=HapsTask(scenario),
            algorithm_config=ALGORITHMS[algorithm].get_from_yaml(),
            model_config=MlpConfig.get_from_yaml(),
            seed=seed * config.on_policy_n_envs_per_worker,  # copy i plays seed + i
            config=config,
        )
        experiment.callbacks.append(Recording(experiment, record))  # too late to be pickled
        record(0, Greedy(experiment))
        experiment.run()
    return Greedy(experiment)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="suite-mini")
    parser.add_argument("--steps", type=int, default=STEPS, help="slots to train on")
    parser.add_argument("--episodes", type=int, default=100, help="episodes to score on")
    parser.add_argument("--algorithm", default="qmix", choices=ALGORITHMS)
    args = parser.parse_args()
    trained = train(args.scenario, args.steps, algorithm=args.algorithm)
    print(haps_env.benchmark.evaluate(trained, args.scenario, episodes=args.episodes, batched=True))
