"""Measures the environment's speed and memory. Exits with 1 if a figure is past its limit."""

import argparse
import gc
import json
import os
import subprocess
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import gymnasium
import psutil
from timing import ratio, seconds, yardstick, yardsticks

import haps_env
from haps_env.compute.threads import one_thread

Measure = tuple[str, float, float]  # what, the figure, and the most that it may be


def stepper(num_envs: int | None = None, **options: Any) -> Callable[[], float]:
    """A function that plays one whole episode, and returns the seconds of a step."""
    env: Any
    if num_envs is None:
        env = haps_env.parallel_env(**options)
        actions: Any = {agent: space.sample() for agent, space in env.action_spaces.items()}
    else:
        env = gymnasium.make_vec("haps/Paper-v0", num_envs, **options)
        actions = env.action_space.sample()

    def episode() -> float:
        env.reset()
        return seconds(lambda: env.step(actions), env.max_cycles)

    return episode


def with_resets(name: str, **options: Any) -> float:
    """Yardsticks a step, for each of 64 environments, over whole episodes and their resets."""
    env: Any = gymnasium.make_vec(name, 64, autoreset_mode="SameStep", **options)
    actions = env.action_space.sample()
    env.reset()
    return yardsticks(lambda: seconds(lambda: env.step(actions), env.max_cycles), 7) / 64


def peak_bytes(**options: Any) -> int:
    tracemalloc.start()
    stepper(max_cycles=12, **options)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def import_seconds(modules: str) -> float:
    code = f"import time; t = time.perf_counter(); import {modules}; print(time.perf_counter() - t)"
    return float(subprocess.check_output([sys.executable, "-c", code]))


def memory_growth_mib(steps: int = 100_000) -> float:
    episode, process = stepper(), psutil.Process()
    resident = []
    for count in (50, steps // 100):
        for _ in range(count):
            episode()
        gc.collect()
        resident.append(process.memory_info().rss)
    return (resident[1] - resident[0]) / 2**20


def sionna_costs(python: str) -> list[dict[str, float]]:
    # Like the environment, the peer keeps its freed memory, which spares it page faults.
    keeping = dict.fromkeys(("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"), str(2**30))
    script = Path(__file__).with_name("sionna_peer.py")
    printed = subprocess.check_output([python, script], env=os.environ | keeping)
    return json.loads(printed.splitlines()[-1])


def steps() -> Iterator[Measure]:
    yield "PettingZoo step, yardsticks", yardsticks(stepper(), 40), 0.8
    yield "vector step, each of 64, yardsticks", yardsticks(stepper(64), 5) / 64, 0.7
    yield "PettingZoo step with the VAE, yardsticks", yardsticks(stepper(vae=True)), 4.0
    with_vae = stepper(64, vae=True, max_cycles=56)
    yield "vector step with the VAE, each, yardsticks", yardsticks(with_vae, 3) / 64, 2.5
    env = haps_env.parallel_env()
    yield "reset, yardsticks", yardsticks(lambda: seconds(env.reset, 10), 30), 10.0
    compact = with_resets("haps/Hotspot-v0", vae=True, neighbors=3, max_cycles=20)
    yield "compact hotspot with resets, each, yardsticks", compact, 1.1
    levels = with_resets("haps/Xr-v0", vae=True, neighbors=3, actions="levels")
    yield "xr on levels with resets, each, yardsticks", levels, 0.7
    xr = {"scenario": "xr", "vae": True, "neighbors": 3, "actions": "levels"}
    for name, task in (("vector step", {}), ("xr on levels", xr)):
        slower = ratio(stepper(64, link="nr", **task), stepper(64, **task), 25)
        yield f"{name} with link nr, over without", slower, 1.3
    antenna = {"element_pattern": "3gpp", "attitude_error_deg": 2}
    for name, task in (("paper", {}), ("xr on levels", xr), ("suburban", {"scenario": "suburban"})):
        slower = ratio(stepper(64, **antenna, **task), stepper(64, **task), 15)
        yield f"{name}: pattern and sway, over without", slower, 1.25


def scaling() -> Iterator[Measure]:
    antennas = {"array_rows": 40, "array_cols": 64}
    yield "10× the antennas, time", ratio(stepper(**antennas), stepper(), 5), 13
    yield "10× the antennas, memory", peak_bytes(**antennas) / peak_bytes(), 13
    yield "10× the environments, time", ratio(stepper(80), stepper(8), 3), 13
    yield "10× the environments, memory", peak_bytes(num_envs=80) / peak_bytes(num_envs=8), 13
    yield "10× the users, time", ratio(stepper(num_users=200), stepper(), 5), 40
    libraries = "gymnasium, pettingzoo, scipy.special"
    importing = ratio(lambda: import_seconds("haps_env"), lambda: import_seconds(libraries), 5)
    yield "import, over its libraries'", importing, 1.5
    yield "growth over 100,000 steps, MiB", memory_growth_mib(), 2


def fleets() -> Iterator[Measure]:
    for platforms in (3, 16):
        for name, task in (("paper", {}), ("suite-fleet", {"scenario": "suite-fleet"})):
            one, several = (
                {"num_envs": 16, "num_platforms": count, **task} for count in (1, platforms)
            )
            slower = ratio(stepper(**several), stepper(**one), 3)
            yield f"{name}: {platforms} platforms, time", slower, 1.3 * platforms
            larger = peak_bytes(**several) / peak_bytes(**one)
            yield f"{name}: {platforms} platforms, memory", larger, 1.3 * platforms


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sionna-python", help="the Python of an environment with sionna-no-rt")
    parser.add_argument("--steps-only", action="store_true", help="leave out scaling and memory")
    args = parser.parse_args()
    measured = []

    def show(what: str, figure: float, limit: float) -> None:
        measured.append((figure, limit))
        verdict = "met" if figure <= limit else "MISSED"
        rate = f"   {1 / (figure * yardstick_s):,.0f} a second" if "yardsticks" in what else ""
        print(f"{what:<46}{figure:8.2f}   at most {limit:<6.3g}{verdict}{rate}", flush=True)

    yardstick_s = seconds(yardstick, 500)
    print(f"one yardstick: {1e3 * yardstick_s:.2f} ms")
    for part in (steps,) if args.steps_only else (steps, scaling, fleets):
        for measure in part():
            show(*measure)
    if args.sionna_python:
        vector_step, (own, lean) = measured[1][0], sionna_costs(args.sionna_python)
        for name, cost in own.items():
            show(f"vector step against Sionna, {name}", vector_step, cost)
        for name, cost in lean.items():
            show(f"against Sionna's lean SINR, {name}", vector_step, cost)
    return int(any(figure > limit for figure, limit in measured))


if __name__ == "__main__":
    with one_thread():
        sys.exit(main())
