import csv
from pathlib import Path

import numpy as np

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
