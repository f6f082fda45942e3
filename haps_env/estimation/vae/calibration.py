"""Measures the VAE on draws that it was not trained on, and calibrates its ellipsoid."""

from typing import NamedTuple

import numpy as np

from ...compute.arrays import Floats, energy, inner, squared, unit
from ...config import Config
from ...errors import HapsError
from ...physics.covariance import Covariance, chi2_radius_squared, tilt_directions
from ...physics.geometry import steering_vector
from ...physics.knowledge import Estimate
from ...physics.uncertainty import tangent_dimension
from ...randomness import episode_seed
from ...simulation.simulator import Simulator
from .estimator import Vae

DRAWS = 20_000
LEVELS = (0.9, 0.95, 0.99)
_BATCH_ENTRIES = 2**16


class Measured(NamedTuple):
    """One value for each drawn user, apart from those that a trace blocks."""

    distance_squared: Floats  # of the true direction, in the VAE's covariance
    white_distance_squared: Floats  # in a white one with that trace, which the paper's nearly is
    alignment: Floats  # |g̃ᴴg|²
    feedback_alignment: Floats
    exact_alignment: Floats  # of the exact steering vector; with a trace, of the fitted one
    stated_tilt: Floats  # the covariance's part along the derivatives of the estimate
    true_tilt: Floats  # the true direction's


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
        true, estimate = unit(simulator.truth().fading), vae.estimate(config, known)
        shaped = Covariance.of(estimate, config.array_shape)
        white = Covariance.of(Estimate(*estimate[:3]), config.array_shape)
        exact = steering_vector(simulator.truth().cosines, config.array_shape)
        tilts = tilt_directions(estimate.direction, config.array_shape)
        found = [
            *(covariance.distance_squared(true) for covariance in (shaped, white)),
            *(squared(inner(it, true)) for it in (estimate.direction, known.report, exact)),
            shaped.tilt(),
            energy(inner(tilts, true[..., None, :])),
        ]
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
    white_radius_squared: float  # this and the rest are for the white covariance
    chi2_radius_squared: float  # half the χ²(2M − 2) quantile
    chi2_coverage: float
    paper_coverage: float  # with the whole quantile, as the paper writes it


class Assessment(NamedTuple):
    """The mean alignments and tilts of `Measured`, and the coverage at each confidence level."""

    alignment: float
    feedback_alignment: float
    exact_alignment: float
    stated_tilt: float
    true_tilt: float
    levels: list[Coverage]

    def __str__(self) -> str:
        lines = [
            f"  alignment: VAE {self.alignment:.4f}, feedback {self.feedback_alignment:.4f}, "
            f"exact steering vector {self.exact_alignment:.4f}",
            f"  tilt: stated {self.stated_tilt:.4f}, measured {self.true_tilt:.4f}",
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
    calibration = held_out(vae, config, draws=draws)
    fresh = held_out(vae, config, "vae-coverage", draws)
    levels = []
    for level in LEVELS:
        radius = radius_squared(calibration.distance_squared, level)
        inside = float(np.mean(fresh.distance_squared <= radius))
        white = radius_squared(calibration.white_distance_squared, level)
        half = chi2_radius_squared(tangent_dimension(config.num_antennas), level)
        by_chi2 = [float(np.mean(fresh.white_distance_squared <= it)) for it in (half, 2 * half)]
        levels.append(Coverage(level, radius, inside, white, half, *by_chi2))
    return Assessment._make([*(float(values.mean()) for values in fresh[2:]), levels])
