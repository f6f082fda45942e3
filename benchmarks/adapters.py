"""Measures each batched adapter's step against the vector form's. Exits with 1 if one is slow."""

import sys
import time
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import torch
from scoring import FairReward
from timing import ratio

from haps_env.compute.threads import one_thread
from haps_env.interop.sb3 import make_vec_env
from haps_env.interop.skrl import wrap_env
from haps_env.interop.torchrl import BatchedEnv
from haps_env.wrappers import apply_wrappers
from haps_env.wrappers.factory import parallel_env, vector_env

COPIES, SLOTS, LIMIT = 64, 20, 1.25
TASKS: dict[str, dict[str, Any]] = {"hotspot": {}, "xr": {"actions": "levels"}}

Step = Callable[[], object]


def vector_step(env: Any, actions: np.ndarray) -> Step:
    env.reset(seed=0)
    return lambda: env.step(actions)


def sb3_step(parallel: Any, actions: np.ndarray) -> Step:
    env = make_vec_env(parallel, COPIES)
    env.reset()
    return lambda: env.step(np.concatenate(actions))


def torchrl_step(parallel: Any, actions: np.ndarray) -> Step:
    env = BatchedEnv(parallel, COPIES)
    now = env.reset()

    def step() -> None:
        nonlocal now
        _, now = env.step_and_maybe_reset(now.set(("user", "action"), torch.from_numpy(actions)))

    return step


def skrl_step(parallel: Any, actions: np.ndarray) -> Step:
    env = wrap_env(parallel, COPIES)
    env.reset()
    rows = torch.from_numpy(actions.reshape(*actions.shape[:2], -1)).unbind(1)
    return lambda: (env.step(dict(zip(env.agents, rows, strict=True))), env.state())


def episode_seconds(step: Step) -> Callable[[], float]:
    """The CPU time of one episode, with its reset."""

    def timed() -> float:
        start = time.process_time()
        for _ in range(SLOTS):
            step()
        return time.process_time() - start

    return timed


def main() -> int:
    missed = False
    for (scenario, task), wrappers in product(TASKS.items(), ([], [FairReward])):
        options = {"scenario": scenario, "vae": True, "neighbors": 3, "max_cycles": SLOTS, **task}
        vector = apply_wrappers(vector_env(COPIES, autoreset_mode="SameStep", **options), wrappers)
        parallel = apply_wrappers(parallel_env(**options), wrappers)
        actions = vector.action_space.sample()
        reference = episode_seconds(vector_step(vector, actions))
        reference()
        for name, make in {"SB3": sb3_step, "TorchRL": torchrl_step, "skrl": skrl_step}.items():
            cost = ratio(episode_seconds(make(parallel, actions)), reference, 5)
            missed |= cost > LIMIT
            own = " in a user's wrapper" if wrappers else ""
            what = f"{name} step on {scenario}{own}, vector steps"
            verdict = "MISSED" if cost > LIMIT else "met"
            print(f"{what:<60}{cost:8.2f}   at most {LIMIT:<6.3g}{verdict}", flush=True)
    return int(missed)


if __name__ == "__main__":
    with one_thread():
        sys.exit(main())
