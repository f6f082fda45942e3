"""Measures the tracker against the VAE, and against all that the reports' history could give.

Exits with 1 if a target is missed.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from environment import stepper
from timing import ratio

from haps_agents.baselines.dinkelbach import efficient_actions
from haps_agents.baselines.linear import matched_actions
from haps_agents.baselines.methods import SOLVER_SLOTS
from haps_env import actions
from haps_env.arrays import Complexes, Floats, energy, inner, phasor, squared, unit
from haps_env.benchmark import protocol
from haps_env.config import Config, make_config
from haps_env.estimators import VaeEstimator
from haps_env.knowledge import Estimate
from haps_env.physics import channel, feedback, geometry
from haps_env.simulator import Simulator
from haps_env.threads import one_thread
from haps_env.tracker import Tracker
from haps_env.vae.store import vae_for

Estimator = Callable[[Simulator], Estimate]

SETTLING_SLOTS = 300
MIN_ALIGNMENT = {"paper": 0.924, "terminal": 0.924, "hotspot": 0.966}
MIN_HOTSPOT_GAIN = 1.04
MAX_SHORTFALL = 0.005
MAX_TRACE_MISS = 0.2
MAX_STEP_COST = 1.5
HARD_CASES: dict[str, dict[str, Any]] = {
    "Users at 100 to 300 m/s": {"min_speed_mps": 100, "max_speed_mps": 300},
    "Users who stand still": {"min_speed_mps": 0, "max_speed_mps": 0},
    "80% of reports lost": {"packet_loss": 0.8},
    "Every report lost": {"packet_loss": 1.0},
    "A report every 8 slots": {"report_period_slots": 8},
    "No delay": {"feedback_delay_ms": 0},
    "The codebook, O = 1": {"codebook_oversampling": 1},
    "The codebook, O = 4": {"codebook_oversampling": 4},
    "A pointing error of 3°": {"pointing_error_deg": 3},
    "`xr`": {"scenario": "xr"},
    "`small`": {"scenario": "small"},
    "`suburban`": {"scenario": "suburban"},
}


class Measured(NamedTuple):
    alignment: float
    trace_ratio: float  # tr C over the measured error
    mbit_j: float
    reward: float


def vae(config: Config) -> Estimator:
    estimator = VaeEstimator(config, vae_for(config))
    return lambda simulator: estimator(simulator.knowledge)


def tracked(config: Config) -> Estimator:
    tracker = Tracker(config)
    return lambda simulator: tracker(simulator.knowledge)


def perfect(config: Config) -> Estimator:
    def estimate(simulator: Simulator) -> Estimate:
        fading, gain, _ = simulator.truth()
        return Estimate(unit(fading), np.zeros_like(gain), gain * energy(fading))

    return estimate


class Told:
    """The Kalman filter of the scatter, told the exact line of sight and its phase in every slot.

    It also relies on the simulator's reports keeping the channel's phase, as no real report does.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self.sights: dict[int, Complexes] = {}
        self.mean: Any = np.complex64(0)  # of the scatter, a feedback delay ago
        self.unknown: Any = 1.0  # the share of its energy that the mean misses

    def __call__(self, simulator: Simulator) -> Estimate:
        config, known, delay = self.config, simulator.knowledge, self.config.delay_slots
        share, cosines = channel.scatter_share(known.rician), simulator.truth().cosines
        slant_m = config.altitude_km * 1e3 / np.sqrt(1 - energy(cosines))
        weight = np.sqrt(1 - share) * phasor(channel.los_phase_rad(config, slant_m))
        sight = rows(weight) * geometry.steering_vector(cosines, config.array_shape)
        self.sights[simulator.slot] = sight

        self.mean = rows(known.correlation) * self.mean
        self.unknown = 1 - (1 - self.unknown) * known.correlation**2
        if (then := self.sights.pop(simulator.slot - delay, None)) is not None:
            kept = 1 - feedback.quantisation_variance(config, known.rician)
            kept /= 1 + config.estimation_noise * config.num_antennas
            error = share * self.unknown
            gain = (known.age_slots == delay) * error / (error + 1 / kept - 1)
            seen = rows(kept**-0.5) * known.report - then
            self.mean = self.mean + rows(gain) * (seen - self.mean)
            self.unknown *= 1 - gain
        lasting = known.correlation**delay
        error = share * (1 - (1 - self.unknown) * lasting**2)
        return Estimate(unit(sight + rows(lasting) * self.mean), error, known.gain)


def rows(factor: Floats | Complexes) -> Complexes:
    return factor.astype(np.complex64)[..., None]


def measure(
    config: Config,
    make: Callable[[Config], Estimator],
    episodes: int,
    *,
    act: Callable[[Config, Estimate], Floats] | None = None,
    settling_slots: int = 0,
) -> Measured:
    """Plays held-out episodes. `act` designs beams on a few slots of each."""
    slots, config = config.max_cycles, config.replace(max_cycles=config.max_cycles + settling_slots)
    solved = protocol.scored_slots(slots, SOLVER_SLOTS) if act else set()
    alignment, trace, mbit_j, reward = [], [], [], []
    for batch in protocol.batches(config, episodes):
        simulator = Simulator.of_episodes(config, protocol.episode_seeds(0, batch))
        estimator = make(config)
        for slot in range(-settling_slots, simulator.episode_slots - settling_slots):
            estimate, truth = estimator(simulator), simulator.truth()
            if slot >= 0:
                alignment.append(squared(inner(estimate.direction, unit(truth.fading))))
                trace.append(estimate.error)
            if act and slot in solved:
                outcome = actions.transmit(config, truth, act(config, estimate))
                mbit_j.append(outcome.energy_efficiency_mbit_j)
                reward.append(outcome.reward)
            simulator.advance()
    aligned, claimed, efficiency, earned = (
        np.concatenate(it).mean(dtype=float) if it else np.nan
        for it in (alignment, trace, mbit_j, reward)
    )
    return Measured(aligned, claimed / max(1 - aligned, 1e-9), efficiency, earned)


def made_up_traces(folder: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """Channels that break the tracker's model: the line of sight moves, or fades."""
    rng, users, slots = np.random.default_rng(0), 20, np.arange(200)[:, None, None]
    start = rng.uniform(-0.5, 0.5, (users, 2))
    steering = partial(geometry.steering_vector, shape=(16, 16))

    def six_paths(turn_rad: float) -> Complexes:
        weights = rng.standard_normal((6, users, 2)).view(complex) / 24**0.5
        turns = phasor(turn_rad * rng.standard_normal((6, 1, users, 1)) * slots)
        paths = steering(start + 0.03 * rng.standard_normal((6, users, 2)))
        return ((weights * paths)[:, None] * turns).sum(0)

    traces = {
        "slow multipath": steering(start) + six_paths(0.002),
        "fast multipath": steering(start) + six_paths(0.3),
        "a moving line of sight": steering(start + 5e-4 * rng.standard_normal((users, 2)) * slots),
    }
    for index, (name, fading) in enumerate(traces.items()):
        np.save(path := folder / f"{index}.npy", 1e-6 * fading)
        yield f"A trace: {name}", {"trace": path}


def scenarios(episodes: int) -> Iterator[str]:
    """Prints the main table, and yields each target that it misses."""
    print("| Scenario | Estimator | Alignment | tr C over the error | Mbit/J | Score |")
    for scenario, least in MIN_ALIGNMENT.items():
        run = partial(measure, make_config(scenario), episodes=episodes, act=efficient_actions)
        results = {"VAE": run(vae), "Tracker": run(tracked)}
        results |= {"Told": run(Told, settling_slots=SETTLING_SLOTS), "Perfect": run(perfect)}
        zero = run(vae, act=matched_actions).reward
        for name, it in results.items():
            score = (it.reward - zero) / (results["Perfect"].reward - zero)
            figures = f"{it.alignment:.4f} | {it.trace_ratio:.2f} | {it.mbit_j:.2f} | {score:.2f}"
            print(f"| {scenario} | {name} | {figures} |", flush=True)
        own = results["Tracker"]
        if own.alignment < least:
            yield f"{scenario}: an alignment of {least}"
        if abs(own.trace_ratio - 1) > MAX_TRACE_MISS:
            yield f"{scenario}: tr C within {MAX_TRACE_MISS:.0%} of the error"
        if scenario == "hotspot" and own.mbit_j < MIN_HOTSPOT_GAIN * results["VAE"].mbit_j:
            yield f"{scenario}: {MIN_HOTSPOT_GAIN} times the VAE's Mbit/J"


def hard_cases(episodes: int) -> Iterator[str]:
    """Prints the table of changes to `terminal`, and yields each target that it misses."""
    print("| Case | VAE | Tracker | tr C over the error |")
    with tempfile.TemporaryDirectory() as folder:
        for name, settings in (*HARD_CASES.items(), *made_up_traces(Path(folder))):
            config = make_config(**{"scenario": "terminal", **settings})
            alone, own = (measure(config, it, episodes) for it in (vae, tracked))
            figures = f"{alone.alignment:.4f} | {own.alignment:.4f} | {own.trace_ratio:.2f}"
            print(f"| {name} | {figures} |", flush=True)
            if own.alignment < alone.alignment - MAX_SHORTFALL:
                yield f"{name}: at most {MAX_SHORTFALL} below the VAE"
            # A trace's error shows only a delay later: docs/tracker.md gives that as a limit.
            if not config.trace and abs(own.trace_ratio - 1) > MAX_TRACE_MISS:
                yield f"{name}: tr C within {MAX_TRACE_MISS:.0%} of the error"


def speed() -> Iterator[str]:
    """Prints the cost of a tracked vector step, and yields each target that it misses."""
    for scenario, envs in {"paper": 64, "xr": 16}.items():
        step = partial(stepper, envs, scenario=scenario, max_cycles=50)
        cost = ratio(step(track=True), step(vae=True), 5)
        what = f"tracked vector step over the VAE's, {scenario}"
        print(f"{what:<46}{cost:8.2f}   at most {MAX_STEP_COST}", flush=True)
        if cost > MAX_STEP_COST:
            yield what


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=200, help="a quarter for each hard case")
    parser.add_argument("--speed-only", action="store_true", help="leave out the two tables")
    args = parser.parse_args()
    missed = [*speed()]
    if not args.speed_only:
        missed += [*scenarios(args.episodes), *hard_cases(max(args.episodes // 4, 1))]
    print("\n".join(f"MISSED {target}" for target in missed) or "every target is met")
    return int(bool(missed))


if __name__ == "__main__":
    with one_thread():
        sys.exit(main())
