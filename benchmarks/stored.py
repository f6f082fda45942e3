"""Measures stored episodes' speed and memory, on one core. Exits with 1 if one is past its limit.

With --jaxmarl, in an environment that has it, it compares with JaxMARL's own MPE spread.
"""

import argparse
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import psutil
from timing import ratio, seconds

from haps_env import functional_env
from haps_env.compute.threads import one_thread
from haps_env.wrappers.factory import vector_env

ENVS, EPISODES, SLOTS = 256, 1024, 100
Measure = tuple[str, float, str, float]  # what, the figure, "at least" or "at most", and the limit


def stepper(scenario: str, episodes: int | None, num_envs: int = ENVS) -> Callable[[], float]:
    """A function that returns the seconds of a vector step, over an episode and its reset."""
    env = vector_env(num_envs, scenario, autoreset_mode="SameStep", stored_episodes=episodes)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = env.action_space.sample()
    return lambda: seconds(lambda: env.step(actions), SLOTS)


def traced_bytes(work: Callable[[], object]) -> tuple[int, int]:
    """What the result of `work` holds, and the peak on the way."""
    tracemalloc.start()
    kept = work()
    found = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del kept
    return found


def vector_form() -> Iterator[Measure]:
    for scenario, least in (("suite-busy", 10), ("suite-peak", 4), ("suite-fleet", 10)):
        stored = stepper(scenario, EPISODES)
        gain = ratio(stepper(scenario, None), stored, 3)
        yield (
            f"{scenario}: times the live speed, at {ENVS / stored():,.0f} steps a second",
            gain,
            "at least",
            least,
        )


def scaling() -> Iterator[Measure]:
    def storing(episodes: int) -> Callable[[], object]:
        return lambda: stepper("suite-busy", episodes, 1)

    yield (
        "1,024 episodes of suite-busy, MB",
        traced_bytes(storing(EPISODES))[0] / 1e6,
        "at most",
        250,
    )
    few, many = storing(100), storing(1000)
    yield "10× the episodes, time to store", seconds(many) / seconds(few, 3), "at most", 12
    yield "10× the episodes, memory", traced_bytes(many)[0] / traced_bytes(few)[0], "at most", 11
    slower = ratio(stepper("suite-busy", 1000), stepper("suite-busy", 100), 5)
    yield "10× the episodes, time of a step", slower, "at most", 1.3
    wide, narrow = stepper("suite-busy", 100, 10 * ENVS), stepper("suite-busy", 100)
    yield "10× the environments, time", ratio(wide, narrow, 5), "at most", 12
    larger = traced_bytes(wide)[1] / traced_bytes(narrow)[1]
    yield "10× the environments, memory", larger, "at most", 11


def functional_steps_a_second(library: str) -> float:
    """On suite-busy, with JAX's step compiled."""
    env = functional_env("suite-busy", EPISODES, library)
    state, step = env.reset(0, ENVS)[0], env.step
    actions: Any = np.random.default_rng(0).integers(5, size=(ENVS, len(env.agents)))
    if library == "jax":
        step = sys.modules["jax"].jit(step)

    def episode() -> None:
        current = state
        for _ in range(SLOTS):
            current, observations, *_ = step(current, actions)
        np.asarray(observations)  # waits for JAX

    episode()
    return ENVS * SLOTS / seconds(episode, 5)


def jaxmarl_stepper(env: Any) -> Callable[[], float]:
    """As its trainers play: `step` with its reset, mapped over environments, in a `scan`."""
    import jax

    def slot(state: Any, key: Any) -> Any:
        actions = dict(zip(env.agents, jax.random.randint(key, (20, ENVS), 0, 5), strict=True))
        seen, state, rewards, *_ = jax.vmap(env.step)(jax.random.split(key, ENVS), state, actions)
        return state, ([seen[agent] for agent in env.agents], rewards)

    @jax.jit
    def episode(key: Any) -> Any:
        state = jax.vmap(env.reset)(jax.random.split(key, ENVS))[1]
        return jax.lax.scan(slot, state, jax.random.split(key, SLOTS))

    return lambda: seconds(lambda: jax.block_until_ready(episode(jax.random.key(0)))) / SLOTS


def against_jaxmarl() -> Iterator[Measure]:
    import jaxmarl

    from haps_env.interop.jaxmarl import make

    own = jaxmarl_stepper(make("suite-busy", EPISODES))
    spread = jaxmarl_stepper(jaxmarl.make("MPE_simple_spread_v3", num_agents=20, num_landmarks=20))
    own()  # compiles
    gain = ratio(spread, own, 7)
    yield (
        f"suite-busy: times MPE spread, at {ENVS / own():,.0f} steps a second",
        gain,
        "at least",
        3,
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jaxmarl", action="store_true", help="only that comparison")
    parts, missed = (vector_form, scaling), 0
    with_jaxmarl = parser.parse_args().jaxmarl
    for part in (against_jaxmarl,) if with_jaxmarl else parts:
        for what, figure, bound, limit in part():
            met = figure >= limit if bound == "at least" else figure <= limit
            print(
                f"{what:<66}{figure:7.1f}   {bound} {limit:<5}{'met' if met else 'MISSED'}",
                flush=True,
            )
            missed += not met
    for library in () if with_jaxmarl else ("numpy", "torch", "jax"):
        print(f"functional, {library}: {functional_steps_a_second(library):,.0f} steps a second")
    return int(missed > 0)


if __name__ == "__main__":
    # JAX and torch size their pools by the cores that the process may use.
    psutil.Process().cpu_affinity(psutil.Process().cpu_affinity()[:1])
    with one_thread():
        sys.exit(main())
