import csv
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
from pettingzoo import ParallelEnv

import haps_env
from haps_agents.training.run_folder import CHECKPOINT, Checkpoint

ROOT = Path(__file__).parent.parent
FIVE_SCENARIOS = ("paper", "small", "terminal", "hotspot", "dense")
TINY = (
    "--scenario small --steps 240 --num-envs 4 --episode-slots 3 --warmup-updates 5 "
    "--batch-size 16 --actor-batch-size 8 --replay-slots 60 --checkpoint-every 24"
).split()
TINY_PPO = (
    "--algorithm ppo --scenario small --traffic-mbps 20 --slot-ms 4 --neighbors 1 --steps 240 "
    "--num-envs 2 --episode-slots 6 --width 8 --minibatches 2 --checkpoint-every 24"
).split()


def along_observed(observations):
    return {agent: np.append(seen[:-4], np.float32(0)) for agent, seen in observations.items()}


def direction(observations):
    real, imag = np.split(np.asarray(observations, float)[..., :-4], 2, axis=-1)
    return real + 1j * imag


def alignment(left, right):
    norms = np.linalg.norm(left, axis=-1) * np.linalg.norm(right, axis=-1)
    return (np.abs(np.sum(left.conj() * right, axis=-1)) / norms) ** 2


def normals(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def read_rows(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def by_method(path):
    return {row["method"]: row for row in read_rows(path)}


def untimed(path):
    rows = read_rows(path)
    return [
        {k: v for k, v in row.items() if k not in ("decision_ms", "estimate_ms")} for row in rows
    ]


def weights(run):
    tensors = Checkpoint.load(Path(run) / CHECKPOINT).tensors
    return {name: tensor.tobytes() for name, tensor in tensors.items()}


def rayleigh(config, rng, slots):
    return 1e-6 * normals(rng, slots, config.num_users, config.num_antennas)


# Each form of `small`, with one environment.
FORMS = {
    "parallel": partial(haps_env.parallel_env, "small"),
    "single": partial(gymnasium.make, "haps/Small-v0"),
    "vector": partial(gymnasium.make_vec, "haps/Small-v0", 1),
    "tuples": partial(gymnasium.make, "haps/Small-v0", tuples=True),
}


def step(env, actions):
    """Plays actions [user, ...] in one of the `FORMS`. Returns the observations and the info."""
    if isinstance(env, ParallelEnv):
        seen, *_, infos = env.step(dict(zip(env.agents, actions, strict=True)))
        info = {key: np.array([own[key] for own in infos.values()]) for key in infos["user_0"]}
        return np.array(list(seen.values())), info
    if isinstance(env, gymnasium.vector.VectorEnv):
        seen, *_, info = env.step(np.array([actions]))
        return seen[0], {key: rows[0] for key, rows in info.items()}
    seen, *_, info = env.step(actions)
    return np.array(seen), info
