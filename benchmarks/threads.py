"""Measures what a second thread gives the vector environment. Exits with 1 past a limit."""

import sys
import time
from collections.abc import Callable, Iterable
from typing import Any

import gymnasium
import numpy as np
from timing import ratio, seconds

import haps_env  # noqa: F401  (it registers the ids)
from haps_env.compute.threads import Threads, one_thread

TASKS: dict[str, dict[str, Any]] = {
    "compact hotspot": {"id": "haps/Hotspot-v0", "max_cycles": 20},
    "xr on levels": {"id": "haps/Xr-v0", "actions": "levels"},
}
LEAST_GAIN = {256: 1.25, 64: 1.0}  # by the number of environments
MORE_CORES = (8, 32)


def make(task: str, num_envs: int, threads: int) -> Any:
    options = {"vae": True, "neighbors": 3, "autoreset_mode": "SameStep", **TASKS[task]}
    env = gymnasium.make_vec(num_envs=num_envs, threads=threads, **options)
    env.reset(seed=0)
    return env


def episode_of(env: Any) -> Callable[[], float]:
    """A function that plays one episode with its reset, and returns the seconds of a step."""
    actions = env.action_space.sample()
    return lambda: seconds(lambda: env.step(actions), env.max_cycles)


def gain_and_causes(task: str, num_envs: int) -> tuple[float, float, float]:
    """The gain of two threads over one, the cores that they keep busy, and their slowdown.

    The slowdown is the CPU time of two threads over that of one. It comes mostly from cores that
    share their hardware. The gain is about the busy cores divided by it.
    """
    spent_s: dict[int, list[tuple[float, float]]] = {1: [], 2: []}

    def recorded(threads: int) -> Callable[[], float]:
        episode = episode_of(make(task, num_envs, threads))

        def play() -> float:
            wall_s, cpu_s = time.perf_counter(), time.process_time()
            step_s = episode()
            spent_s[threads].append((time.perf_counter() - wall_s, time.process_time() - cpu_s))
            return step_s

        return play

    gain = ratio(recorded(1), recorded(2), 15)
    (_, one_cpu_s), (two_wall_s, two_cpu_s) = (np.median(each, 0) for each in spent_s.values())
    return gain, two_cpu_s / two_wall_s, two_cpu_s / one_cpu_s


def machine_gain() -> float:
    """What two threads gain on two large matrix products: a sign of how free the second core is."""
    matrix, threads = np.ones((1200, 1200), np.float32), Threads(2)

    def products(threads: Threads) -> Callable[[], float]:
        return lambda: seconds(lambda: threads.map(lambda _: matrix @ matrix, range(2)))

    return ratio(products(Threads(1)), products(threads), 15)


def serial_share_and_limits(task: str, num_envs: int) -> tuple[float, list[float]]:
    """The share of a step outside `Threads.map`, and Amdahl's limit for each of `MORE_CORES`.

    The limit counts that a call cannot use more cores than it has parts.
    """
    env, calls = make(task, num_envs, 1), []
    threads = env._core.simulator.threads

    def timed_map(work: Callable[[Any], Any], parts: Iterable[Any]) -> list[Any]:
        start_s, done = time.perf_counter(), [work(part) for part in parts]
        calls.append((time.perf_counter() - start_s, len(done)))
        return done

    episode = episode_of(env)
    episode()
    threads.map = timed_map
    whole_s = episode() * env.max_cycles
    shared_s, parts = np.array(calls).T
    serial_s = whole_s - shared_s.sum()
    at_best_s = [serial_s + shared_s @ (np.ceil(parts / cores) / parts) for cores in MORE_CORES]
    return serial_s / whole_s, [whole_s / best_s for best_s in at_best_s]


def main() -> int:
    print(f"two threads on plain matrix products: {machine_gain():.2f} times one")
    missed = False
    for task in TASKS:
        for num_envs, least in LEAST_GAIN.items():
            gain, busy, slowdown = gain_and_causes(task, num_envs)
            verdict = "met" if gain >= least else "MISSED"
            what = f"two threads over one, {task}, {num_envs}"
            print(f"{what:<46}{gain:8.2f}   at least {least:<5.3g}{verdict}")
            print(f"  {busy:.2f} cores are busy, for {slowdown:.2f} times the CPU time", flush=True)
            missed |= gain < least
        serial, limits = serial_share_and_limits(task, 256)
        gains = ", ".join(
            f"{limit:.1f} on {cores}" for limit, cores in zip(limits, MORE_CORES, strict=True)
        )
        print(f"  {serial:.0%} of its step is serial, so more cores gain at most {gains}")
    return int(missed)


if __name__ == "__main__":
    with one_thread():
        sys.exit(main())
