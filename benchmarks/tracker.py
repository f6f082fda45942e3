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

from haps_agents import baselines
from haps_agents.baselines.dinkelbach import efficient_actions
from haps_agents.baselines.linear import matched_actions
from haps_agents.baselines.methods import SOLVER_SLOTS
from haps_env.benchmark import protocol
from haps_env.channels import builtin_channel, city
from haps_env.compute.arrays import Complexes, Floats, energy, inner, phasor, squared, unit
from haps_env.compute.threads import one_thread
from haps_env.config import Config
from haps_env.estimation.estimators import VaeEstimator
from haps_env.estimation.tracker import Tracker
from haps_env.estimation.vae.store import vae_for
from haps_env.physics import channel, feedback, geometry
from haps_env.physics.knowledge import Estimate
from haps_env.simulation.configure import make_config
from haps_env.simulation.simulator import Simulator, batches
from haps_env.tasks import actions

Estimator = Callable[[Simulator], Estimate]

SETTLING_SLOTS = 300
MIN_ALIGNMENT = {"paper": 0.924, "terminal": 0.924, "hotspot": 0.966}
MIN_HOTSPOT_GAIN = 1.04
MIN_KEPT_GAIN = 0.5
MBIT_J = "energy_efficiency_mbit_j"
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
    """Means over the scored slots."""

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


class GenieAided:
    """The Kalman filter of the scatter, given the exact line of sight and its phase in every slot.

    It also relies on the simulator's reports keeping the channel's phase, as no real report does.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self.past_los: dict[int, Complexes] = {}
        self.mean: Any = np.complex64(0)  # of the scatter, a feedback delay ago
        self.variance: Any = 1.0  # the share of its energy that the mean misses

    def __call__(self, simulator: Simulator) -> Estimate:
        config, known, delay = self.config, simulator.knowledge, self.config.delay_slots
        share, cosines = channel.scatter_share(known.rician), simulator.truth().cosines
        slant_m = config.altitude_km * 1e3 / np.sqrt(1 - energy(cosines))
        weight = np.sqrt(1 - share) * phasor(channel.los_phase_rad(config, slant_m))
        los = rows(weight) * geometry.steering_vector(cosines, config.array_shape)
        self.past_los[simulator.slot] = los

        self.mean = rows(known.correlation) * self.mean
        self.variance = 1 - (1 - self.variance) * known.correlation**2
        los_when_sent = self.past_los.pop(simulator.slot - delay, None)
        if los_when_sent is not None:
            kept = 1 - feedback.quantisation_variance(config, known.rician)
            kept /= 1 + config.estimation_noise * config.num_antennas
            error = share * self.variance
            gain = (known.age_slots == delay) * error / (error + 1 / kept - 1)
            measured = rows(kept**-0.5) * known.report - los_when_sent
            self.mean = self.mean + rows(gain) * (measured - self.mean)
            self.variance *= 1 - gain
        lasting = known.correlation**delay
        error = share * (1 - (1 - self.variance) * lasting**2)
        return Estimate(unit(los + rows(lasting) * self.mean), error, known.gain)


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
    for batch in batches(config, episodes):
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
        np.concatenate(values).mean(dtype=float) if values else np.nan
        for values in (alignment, trace, mbit_j, reward)
    )
    return Measured(aligned, claimed / max(1 - aligned, 1e-9), efficiency, earned)


def wobbling(config: Config, rng: np.random.Generator, slots: int) -> Complexes:
    """The built-in channel, from a platform that rocks by 2° at 10 Hz about each axis."""
    angle_rad = 2 * np.pi * (10 * config.slot_s * np.arange(slots)[:, None] + rng.random(2))
    tilt = geometry.steering_vector(np.radians(2) * np.sin(angle_rad), config.array_shape)
    return builtin_channel(config, rng, slots) * tilt[:, None] * config.num_antennas**0.5


def channel_functions() -> Iterator[tuple[str, dict[str, Any]]]:
    """Changes to `hotspot`, on channels of which the tracker is given no model."""
    cases: dict[str, dict[str, Any]] = {
        "the built-in model": {},
        "users who stand still": HARD_CASES["Users who stand still"],
        "users at 100 to 300 m/s": HARD_CASES["Users at 100 to 300 m/s"],
        "a report every 4 slots": {"report_period_slots": 4},
        "`xr`": {"scenario": "xr"},
        "`suburban` scatter": {"environment": "suburban"},
        "the codebook, O = 4": {"codebook_oversampling": 4},
        "wobble": {"channel": wobbling},
        "the city": {"channel": city},
    }
    for name, settings in cases.items():
        yield f"A function: {name}", {"scenario": "hotspot", "channel": builtin_channel, **settings}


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
        path = folder / f"{index}.npy"
        np.save(path, 1e-6 * fading)
        yield (
            f"A trace: {name}",
            {"trace": path, "trace_axes": "time,user,antenna", "trace_split": False},
        )


def scenarios(episodes: int) -> Iterator[str]:
    """Prints the main table, and yields each target that it misses."""
    print("| Scenario | Estimator | Alignment | tr C over the error | Mbit/J | Score |")
    for scenario, least in MIN_ALIGNMENT.items():
        run = partial(measure, make_config(scenario), episodes=episodes, act=efficient_actions)
        results = {"VAE": run(vae), "Tracker": run(tracked)}
        results |= {"Genie-aided": run(GenieAided, settling_slots=SETTLING_SLOTS)}
        results |= {"Perfect": run(perfect)}
        zero = run(vae, act=matched_actions).reward
        for name, row in results.items():
            score = (row.reward - zero) / (results["Perfect"].reward - zero)
            figures = (
                f"{row.alignment:.4f} | {row.trace_ratio:.2f} | {row.mbit_j:.2f} | {score:.2f}"
            )
            print(f"| {scenario} | {name} | {figures} |", flush=True)
        own = results["Tracker"]
        if own.alignment < least:
            yield f"{scenario}: an alignment of {least}"
        if abs(own.trace_ratio - 1) > MAX_TRACE_MISS:
            yield f"{scenario}: tr C within {MAX_TRACE_MISS:.0%} of the error"
        if scenario == "hotspot" and own.mbit_j < MIN_HOTSPOT_GAIN * results["VAE"].mbit_j:
            yield f"{scenario}: {MIN_HOTSPOT_GAIN} times the VAE's Mbit/J"


def gain_with_no_model(episodes: int) -> Iterator[str]:
    """Prints the paired gain of `tracked-wmmse` on `hotspot`, built in and through `channel=`."""
    print("| Channel | `vae-wmmse`, Mbit/J | `tracked-wmmse` | Paired gain | Gain in reward |")
    gains = []
    for title, function in (("Built in", None), ("`channel=builtin_channel`", builtin_channel)):
        alone, own = (
            baselines.score(name, "hotspot", episodes, channel=function)
            for name in ("vae-wmmse", "tracked-wmmse")
        )
        gain, reward = own.difference(alone, MBIT_J), own.difference(alone, "reward")
        figures = f"{alone[MBIT_J]:.2f} | {own[MBIT_J]:.2f} | {gain} | {reward}"
        print(f"| {title} | {figures} |", flush=True)
        gains.append(gain.mean)
    if gains[1] < MIN_KEPT_GAIN * gains[0]:
        yield f"hotspot through channel=: {MIN_KEPT_GAIN:.0%} of the built-in gain"


def hard_cases(episodes: int, external_only: bool) -> Iterator[str]:
    """Prints the table of changes to `terminal`, and yields each target that it misses."""
    print("| Case | VAE | Tracker | tr C over the error |")
    with tempfile.TemporaryDirectory() as folder:
        cases = [*channel_functions(), *made_up_traces(Path(folder))]
        for name, settings in cases if external_only else [*HARD_CASES.items(), *cases]:
            config = make_config(**{"scenario": "terminal", **settings})
            alone, own = (measure(config, make, episodes) for make in (vae, tracked))
            figures = f"{alone.alignment:.4f} | {own.alignment:.4f} | {own.trace_ratio:.2f}"
            print(f"| {name} | {figures} |", flush=True)
            if own.alignment < alone.alignment - MAX_SHORTFALL:
                yield f"{name}: at most {MAX_SHORTFALL} below the VAE"
            # With no model, an error shows only a delay later, which the docs give as a limit.
            if not config.has_external_channel and abs(own.trace_ratio - 1) > MAX_TRACE_MISS:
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
    only = parser.add_mutually_exclusive_group()
    only.add_argument("--speed-only", action="store_true", help="leave out the tables")
    only.add_argument("--external-only", action="store_true", help="only functions and traces")
    args = parser.parse_args()
    missed = [] if args.external_only else [*speed()]
    if not args.speed_only:
        missed += [] if args.external_only else scenarios(args.episodes)
        missed += gain_with_no_model(args.episodes)
        missed += hard_cases(max(args.episodes // 4, 1), args.external_only)
    print("\n".join(f"MISSED {target}" for target in missed) or "every target is met")
    return int(bool(missed))


if __name__ == "__main__":
    with one_thread():
        sys.exit(main())
