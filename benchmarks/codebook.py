"""Measures the DFT codebook: its reports, the VAE on them, and the designs that use either.

Only an oversampling of O = 4 is a 3GPP Type I report; 1 and 2 are coarser grids of the same beams.
Exits with 1 if a target is missed.
"""

import argparse
import sys
from collections.abc import Iterator

import numpy as np
from scipy.special import log_ndtr, softmax

from haps_agents.baselines import score
from haps_env.compute.arrays import Complexes, inner, squared, unit
from haps_env.compute.threads import one_thread
from haps_env.config import Config
from haps_env.estimation.vae.store import vae_for
from haps_env.physics import geometry
from haps_env.physics.knowledge import Knowledge
from haps_env.physics.uncertainty import report_error, white_share
from haps_env.randomness import episode_seed
from haps_env.simulation.configure import make_config
from haps_env.simulation.simulator import Simulator

# At O = 4, from an independent float64 model: the report's alignment, and Mbit/J along it.
REFERENCE = {
    "paper": (0.879, 7.95),
    "terminal": (0.879, 31.5),
    "hotspot": (0.919, 18.6),
    "suburban": (0.963, 30.1),
}
MAX_REFERENCE_MISS = 0.02
MAX_SHORTFALL = 0.015
METHODS = ("feedback-mrt", "vae-mrt", "feedback-rzf", "vae-rzf")


def posterior_mean(config: Config, known: Knowledge) -> Complexes:
    """The mean steering vector, given the pointing error's prior and the codeword's cell.

    Both factor by axis. Noise and scatter soften the cell's edge, by the Cramér–Rao bound.
    """
    assert config.codebook_oversampling
    shape, normals = config.array_shape, np.linspace(-5, 5, 401)
    errors = config.pointing_error_rad * normals
    apart = known.cosines - geometry.mean_tilt(known.report, shape)
    white = white_share(config, known)[..., None]
    clutter = (white / config.num_antennas + config.estimation_noise) / (1 - white)
    axes = []
    for axis, (count, slope) in enumerate(zip(shape, geometry.slope_energies(shape), strict=True)):
        offset = np.abs((apart[..., axis, None] + errors + 1) % 2 - 1)
        inside = (1 / (config.codebook_oversampling * count) - offset) / np.sqrt(
            clutter / 2 / slope
        )
        chances = softmax(log_ndtr(inside) - normals**2 / 2, axis=-1)
        phases = 1j * np.pi * geometry.centred_indices(count)
        mean = chances @ np.exp(errors[:, None] * phases)
        axes.append((mean * np.exp(known.cosines[..., axis, None] * phases)).astype(np.complex64))
    return unit(geometry.kronecker(*axes))


def directions(episodes: int) -> Iterator[str]:
    """Prints how well each estimate aligns, and yields each target that is missed."""
    print("| Scenario | O | Report | Geometry | Posterior mean | VAE | tr C: report | VAE |")
    seeds = [episode_seed("evaluation", 0, index) for index in range(episodes)]
    for scenario in REFERENCE:
        for oversampling in (1, 2, 4):
            config = make_config(scenario, codebook_oversampling=oversampling, max_cycles=1)
            simulator = Simulator.of_episodes(config, seeds)
            known, true = simulator.knowledge, unit(simulator.truth().fading)
            cleaned = vae_for(config).estimate(config, known)
            steering = geometry.steering_vector(known.cosines, config.array_shape)
            estimates = known.report, steering, posterior_mean(config, known), cleaned.direction
            aligned = [squared(inner(estimate, true)).mean() for estimate in estimates]
            report, _, best, vae = aligned
            ratios = (
                report_error(config, known)[0].mean() / (1 - report),
                cleaned.error.mean() / (1 - vae),
            )
            cells = [f"{value:.3f}" for value in aligned] + [f"{ratio:.2f}" for ratio in ratios]
            print(f"| `{scenario}` | {oversampling} | {' | '.join(cells)} |", flush=True)
            if vae < best - MAX_SHORTFALL:
                yield f"{scenario}, O = {oversampling}: {MAX_SHORTFALL} from the posterior mean"


def designs(episodes: int) -> Iterator[str]:
    """Prints the Mbit/J of each method, and yields each reference value that is missed."""
    print(f"| Scenario | Report | {' | '.join(METHODS)} |")
    for scenario, reference in REFERENCE.items():
        for title, oversampling in (("The paper's", None), ("Codebook, O = 4", 4)):
            results = [
                score(name, scenario, episodes, codebook_oversampling=oversampling, max_cycles=1)
                for name in METHODS
            ]
            mbit_j = [result["energy_efficiency_mbit_j"] for result in results]
            cells = " | ".join(f"{value:.2f}" for value in mbit_j)
            print(f"| `{scenario}` | {title} | {cells} |", flush=True)
        if not np.allclose((results[0]["alignment"], mbit_j[0]), reference, MAX_REFERENCE_MISS):
            yield f"{scenario}: within {MAX_REFERENCE_MISS:.0%} of {reference}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=500, help="of one slot each")
    episodes = parser.parse_args().episodes
    missed = [*directions(episodes), *designs(episodes)]
    print("\n".join(f"MISSED {target}" for target in missed) or "every target is met")
    return int(bool(missed))


if __name__ == "__main__":
    with one_thread():
        sys.exit(main())
