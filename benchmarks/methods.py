"""Measures training throughput, and each method's decision time and peak memory, on `terminal`."""

import resource
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

from timing import ratio, seconds, yardstick

import haps_env
from haps_agents.baselines.methods import BASELINES, make_baseline
from haps_agents.training.learners import training_for
from haps_agents.training.loop import train
from haps_agents.training.policy import TrainedPolicy, load_policy
from haps_agents.training.run_folder import CHECKPOINT, Checkpoint, RunFolder, RunSpec
from haps_env.benchmark import protocol
from haps_env.benchmark.method import Method
from haps_env.compute.threads import one_thread
from haps_env.estimation.vae.store import vae_for
from haps_env.simulation.information import InformationState
from haps_env.simulation.simulator import Simulator
from haps_env.step.state import first_state

CONFIG = haps_env.make_config("terminal")
NAMED = ("vae-chance", "perfect-sumrate")
CALLS_A_ROUND = {"maddpg-n19": 50, "vae-wmmse": 5, "vae-chance": 3, "sdr": 1}


def trained(name: str, neighbors: int | None) -> TrainedPolicy:
    """A short run: enough to time both the training and the decision."""
    training = training_for(CONFIG, steps=2240, warmup_updates=0, neighbors=neighbors)
    spec = RunSpec("terminal", CONFIG, training)
    with tempfile.TemporaryDirectory() as scratch:
        RunFolder(Path(scratch)).begin(spec)
        train(spec, Path(scratch), show_progress=False)
        done = Checkpoint.load(Path(scratch) / CHECKPOINT)
        cost = done.seconds / done.steps / seconds(yardstick, 500)
        print(f"training {name:<12}{done.steps / done.seconds:6.0f} steps/s{cost:7.1f} yardsticks")
        return load_policy(scratch)


def main() -> int:
    vae = vae_for(CONFIG)
    neighbors = {"maddpg": None, "maddpg-n6": 6, "maddpg-n19": 19}
    methods: dict[str, Method] = {name: trained(name, n) for name, n in neighbors.items()}
    methods |= {name: make_baseline(name, CONFIG, vae) for name in (*BASELINES, *NAMED)}
    print(f"{'method':<16}{'estimate ms':>12}{'decision ms':>12}{'peak MiB':>10}")
    for name, method in methods.items():
        timing = protocol.time_slot(CONFIG, method, 0)
        tracemalloc.start()
        protocol.play(CONFIG.replace(max_cycles=1), {name: method}, 0, range(1))
        peak_mib = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        print(f"{name:<16}{timing.estimate_ms:12.2f}{timing.decision_ms:12.2f}{peak_mib:10.1f}")

    known = Simulator.of_episodes(CONFIG, [0]).knowledge
    info_state = InformationState(
        vae.estimate(CONFIG, known), known, first_state(CONFIG, known.gain)
    )

    def timer(name: str) -> Callable[[], float]:
        return partial(seconds, partial(methods[name].act, info_state), CALLS_A_ROUND[name])

    def is_faster(quick: str, slow: str, least: int, rounds: int) -> bool:
        speed_up = ratio(timer(slow), timer(quick), rounds)
        verdict = "met" if speed_up >= least else "MISSED"
        print(f"{slow}'s decision over {quick}'s: {speed_up:.1f}, at least {least}: {verdict}")
        return speed_up >= least

    met = [
        is_faster("maddpg-n19", "vae-wmmse", least=10, rounds=30),
        is_faster("vae-chance", "sdr", least=5, rounds=3),
    ]
    per_mib = 2**20 if sys.platform == "darwin" else 2**10
    peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / per_mib
    print(f"peak memory of this process: {peak_mib:.0f} MiB")
    return int(not all(met))


if __name__ == "__main__":
    with one_thread():
        sys.exit(main())
