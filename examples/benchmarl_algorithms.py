"""MAPPO, MASAC, MADDPG, QMIX or VDN from BenchMARL."""

import argparse
import tempfile

import torch
from benchmarl.algorithms import MaddpgConfig, MappoConfig, MasacConfig, QmixConfig, VdnConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from tensordict import TensorDict
from torchrl.envs import ExplorationType, set_exploration_type

import haps_env
from haps_env.interop.benchmarl import HapsTask
from recipe import setup_for

TASK = {"vae": True, "neighbors": 3}
STEPS = 7_000
ALGORITHMS = {"mappo": MappoConfig, "masac": MasacConfig, "maddpg": MaddpgConfig}
ALGORITHMS |= {"qmix": QmixConfig, "vdn": VdnConfig}


def setup_of(scenario, algorithm):
    if algorithm in ("qmix", "vdn"):
        return setup_for(scenario, {**TASK, "actions": "levels"})
    setup = setup_for(scenario, TASK)
    if algorithm == "maddpg" and setup.discrete:  # it needs a continuous action
        return setup_for(scenario, {**TASK, "actions": "power"})
    return setup


def train(scenario, steps=STEPS, seed=0, algorithm="mappo"):
    setup, config = setup_of(scenario, algorithm), ExperimentConfig.get_from_yaml()
    config.loggers, config.render, config.evaluation = [], False, False  # no wandb, no video
    config.create_json, config.lr, config.max_n_frames = False, 1e-3, steps
    config.gamma = setup.discount
    config.on_policy_collected_frames_per_batch = config.off_policy_collected_frames_per_batch = 140
    config.on_policy_n_envs_per_worker = config.off_policy_n_envs_per_worker = 20
    config.on_policy_minibatch_size = config.off_policy_train_batch_size = 70
    config.on_policy_n_minibatch_iters, config.off_policy_n_optimizer_steps = 5, 20
    config.off_policy_memory_size, config.exploration_eps_init = 10_000, 0.2
    model = MlpConfig.get_from_yaml()
    model.num_cells = [64, 64]
    with tempfile.TemporaryDirectory() as config.save_folder:
        experiment = Experiment(
            task=HapsTask(
                scenario, frame_loss=setup.frame_loss, max_cycles=setup.episode_slots, **setup.task
            ),
            algorithm_config=ALGORITHMS[algorithm].get_from_yaml(),
            model_config=model,
            seed=20 * seed,  # copy i plays seed + i
            config=config,
        )
        experiment.run()

    @torch.no_grad()
    def policy(observations):
        rows = torch.from_numpy(observations)  # [environment, user, size]
        data = TensorDict({"user": TensorDict({"observation": rows}, rows.shape[:2])}, len(rows))
        with set_exploration_type(ExplorationType.DETERMINISTIC):
            return experiment.policy(data)["user", "action"].numpy()

    return policy


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="hotspot")
    parser.add_argument("--steps", type=int, default=STEPS, help="slots to train on")
    parser.add_argument("--episodes", type=int, default=100, help="episodes to score on")
    parser.add_argument("--algorithm", default="mappo", choices=ALGORITHMS)
    args = parser.parse_args()
    trained = train(args.scenario, args.steps, algorithm=args.algorithm)
    task = setup_of(args.scenario, args.algorithm).task
    protocol = {"episodes": args.episodes, "batched": True}
    print(haps_env.benchmark.evaluate(trained, args.scenario, **protocol, **task))
