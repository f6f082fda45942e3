"""Measures the VAE on draws that it was not trained on, and calibrates its ellipsoid."""

from typing import NamedTuple

import numpy as np

from ...compute.arrays import Floats, inner, squared, unit
from ...config import Config
from ...errors import HapsError
from ...physics.geometry import steering_vector
from ...physics.uncertainty import chi2_radius_squared
from ...randomness import episode_seed
from ...simulation.simulator import Simulator
from .estimator import Vae

DRAWS = 20_000
LEVELS = (0.9, 0.95, 0.99)
_BATCH_ENTRIES = 2**16


class Measured(NamedTuple):
    """One value for each drawn user, apart from those that a trace blocks."""

    distance_squared: Floats  # of the true direction, in the VAE's covariance
    dimension: Floats  # ν, for the χ² radius
    alignment: Floats  # |g̃ᴴg|²
    feedback_alignment: Floats
    exact_alignment: Floats  # of the exact steering vector; with a trace, of the fitted one


def held_out(
    vae: Vae, config: Config, purpose: str = "vae-calibration", draws: int = DRAWS
) -> Measured:
    """Measures the VAE in slot 0 of enough episodes to hold `draws` users.

    `purpose` names the stream of seeds, so two purposes never share an episode.
    """
    episodes = -(-draws // config.num_users)
    batch = max(1, _BATCH_ENTRIES // (config.num_users * config.num_antennas))
    parts = []
    for start in range(0, episodes, batch):
        indices = range(start, min(start + batch, episodes))
        simulator = Simulator.of_episodes(config, [episode_seed(purpose, 0, i) for i in indices])
        known = simulator.knowledge
        true, covariance = unit(simulator.truth().fading), vae.covariance(config, known)
        exact = steering_vector(simulator.truth().cosines, config.array_shape)
        alignments = [
            squared(inner(direction, true))
            for direction in (covariance.direction, known.report, exact)
        ]
        found = covariance.distance_squared(true), covariance.effective_dimension(), *alignments
        parts.append([values[simulator.truth().has_path()] for values in found])
    measured = Measured._make(np.concatenate(part) for part in zip(*parts, strict=True))
    if not len(measured.alignment):
        source = config.trace or "the channel function"
        raise HapsError(f"cannot calibrate the VAE: {source} blocks every user that was drawn")
    return measured


def radius_squared(distances_squared: Floats, level: float) -> float:
    """The squared radius of the ellipsoid that holds the share `level` of the draws [draw]."""
    if not 0 < level < 1:
        raise HapsError(f"level = {level!r}: must lie between 0 and 1")
    return float(np.quantile(distances_squared, level))


class Coverage(NamedTuple):
    """An ellipsoid at one confidence level, and the share of fresh channels inside it."""

    level: float
    radius_squared: float
    coverage: float
    chi2_radius_squared: float  # half the χ²(2ν) quantile, as a mean over users
    chi2_coverage: float
    paper_coverage: float  # with the whole χ²(2ν) quantile, as the paper writes it


class Assessment(NamedTuple):
    """Mean alignments |ĝᴴg|², as in `Measured`, and the coverage at each confidence level."""

    alignment: float
    feedback_alignment: float
    exact_alignment: float
    levels: list[Coverage]

    def __str__(self) -> str:
        lines = [
            f"  alignment: VAE {self.alignment:.4f}, feedback {self.feedback_alignment:.4f}, "
            f"exact steering vector {self.exact_alignment:.4f}"
        ]
        lines += [
            f"  {row.level:.0%}: calibrated r² {row.radius_squared:.1f} covers {row.coverage:.1%};"
            f" half χ² {row.chi2_radius_squared:.1f} covers {row.chi2_coverage:.1%};"
            f" the paper's χ² {2 * row.chi2_radius_squared:.1f} covers {row.paper_coverage:.1%}"
            for row in self.levels
        ]
        return "\n".join(lines)


def assess(vae: Vae, config: Config, draws: int = DRAWS) -> Assessment:
    """Calibrates on one set of draws, and measures on another."""
    calibration = held_out(vae, config, draws=draws).distance_squared
    fresh = held_out(vae, config, "vae-coverage", draws)
    levels = []
    for level in LEVELS:
        radius = radius_squared(calibration, level)
        half = chi2_radius_squared(fresh.dimension, level)
        inside = [
            float(np.mean(fresh.distance_squared <= bound)) for bound in (radius, half, 2 * half)
        ]
        levels.append(Coverage(level, radius, inside[0], float(half.mean()), *inside[1:]))
    alignment, feedback, exact = (float(values.mean()) for values in fresh[2:])
    return Assessment(alignment, feedback, exact, levels)
