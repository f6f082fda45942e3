"""The worst case of the SINR over a ball of channel errors, and powers that withstand it."""

from typing import NamedTuple

import numpy as np

from haps_env.benchmark.method import Method
from haps_env.compute.arrays import Complexes, Floats, all_inner, energy, inner, phasor, squared
from haps_env.config import Config
from haps_env.estimation.vae.estimator import Vae
from haps_env.physics import codebook, geometry, link
from haps_env.physics.covariance import chi2_radius_squared
from haps_env.physics.knowledge import Estimate
from haps_env.physics.nulling import Links, rzf_weights
from haps_env.physics.uncertainty import tangent_dimension, white_share
from haps_env.simulation.information import InformationState

from .span import as_actions, weakest_beam_w

_POWER_PASSES = 20
_DRAWS = 2000  # of each user's error, where its quantile has no closed form
_HEADROOM = 1.01  # power control approaches its target from either side


class Balls(NamedTuple):
    """Each user's channel lies within `radius` of its `centre`. The noise has unit power.

    Beams lie in the span of the estimates, so only the error's part in that span has an effect.
    The ellipsoid spreads tr C almost evenly over M − 1 dimensions. Its part in a span of R
    dimensions is then CN(0, tr C / (M − 1) · I_R), and the ball is the one that holds that part
    with the ellipsoid's own probability.
    """

    basis: Complexes  # complex [R, M], orthonormal rows
    centre: Complexes  # complex [K, R]
    radius: Floats  # [K]

    @classmethod
    def of(cls, config: Config, estimate: Estimate, level: float, inflation: float = 1) -> "Balls":
        """For one slot. `inflation` is a calibrated radius² over the χ² one."""
        basis, coordinates = np.linalg.qr(estimate.direction.astype(np.complex128).T)
        error, snr = np.clip(estimate.error, 0, 0.999), estimate.gain / config.noise_w
        each = inflation * snr * error / tangent_dimension(config.num_antennas)
        radius = np.sqrt(each * chi2_radius_squared(len(coordinates), level))
        return cls(basis.T, coordinates.T * np.sqrt(snr * (1 - error))[:, None], radius)

    def for_codewords(
        self, config: Config, estimate: Estimate, white: Floats, level: float, cleaned: bool = False
    ) -> "Balls":
        """With radii for an error of which only `white` [K] is isotropic, and the rest a tilt.

        A tilt lies largely in the span wherever users are close, and shortens the part along the
        estimate too. Its size there has no closed form, so each radius is a quantile of draws.
        """
        rng, shape = np.random.default_rng(0), config.array_shape
        error = np.clip(estimate.error, 0, 0.999)
        white = np.minimum(white, error)
        # A raw report's tilt is uniform in its cell. One that the VAE `cleaned` has longer tails.
        tilts = rng.normal(0, 3**-0.5, (_DRAWS, 2)) if cleaned else rng.uniform(-1, 1, (_DRAWS, 2))
        scatter = rng.standard_normal((_DRAWS, len(self.basis), 2)).view(complex)[..., 0]
        scatter *= (2 * tangent_dimension(config.num_antennas)) ** -0.5
        radius = []
        for direction, own_error, own_white in zip(estimate.direction, error, white, strict=True):
            half_widths = codebook.cell_of_gain((1 - own_error) / (1 - own_white), shape)
            los = direction * geometry.kronecker(
                *geometry.axis_responses(half_widths * tilts, shape)
            )
            los *= phasor(-np.angle(inner(direction, los)))[:, None]
            moved = np.sqrt(1 - own_white) * los - np.sqrt(1 - own_error) * direction
            in_span = moved @ self.basis.conj().T + np.sqrt(own_white) * scatter
            radius.append(np.quantile(energy(in_span), level))
        return self._replace(radius=np.sqrt(np.array(radius) * estimate.gain / config.noise_w))

    def sinr(self, errors: Complexes | int, beams: Complexes) -> Floats:
        """Each user's linear SINR [K], for channel `errors` and `beams` [K, R]."""
        return link.sinr(squared(all_inner(self.centre + errors, beams)), 1.0)

    def worst_errors(self, beams: Complexes, sinr: Floats) -> Complexes:
        """For each user, the error that minimises signal − `sinr` · interference.

        This is a trust-region problem, solved exactly in the eigenvectors of the quadratic form.
        """
        own = beams[:, :, None] * beams.conj()[:, None, :]
        values, vectors = np.linalg.eigh(own - sinr[:, None, None] * (own.sum(0) - own))
        centre = (self.centre[:, None, :] @ vectors.conj())[:, 0]
        shifted = values - np.minimum(values[:, :1], 0)
        pull, limit = squared(values * centre), self.radius[:, None] ** 2 + 1e-100
        high = np.sqrt(pull.sum(-1, keepdims=True) / limit) + 1e-100
        low = high * 1e-14
        for _ in range(32):
            middle = np.sqrt(low * high)
            outside = (pull / (shifted + middle) ** 2).sum(-1, keepdims=True) > limit
            low, high = np.where(outside, middle, low), np.where(outside, high, middle)
        errors = -values * centre / (shifted + high)
        # If the centre is orthogonal to the most harmful direction, the spare radius goes there.
        spare = np.maximum(limit[:, 0] - energy(errors[:, 1:]), 0)
        filled = np.sqrt(spare) * np.exp(1j * np.angle(errors[:, 0]))
        errors[:, 0] = np.where(values[:, 0] < 0, filled, errors[:, 0])
        return (vectors @ errors[..., None])[..., 0]

    def worst_sinr(self, beams: Complexes) -> Floats:
        """Each user's least SINR over its ball, by Dinkelbach's iteration from above."""
        sinr = self.sinr(0, beams)
        for _ in range(50):
            sinr, before = np.minimum(sinr, self.sinr(self.worst_errors(beams, sinr), beams)), sinr
            if (before - sinr <= 1e-6 * sinr + 1e-15).all():
                break
        return sinr


def executed_powers(config: Config, power_w: Floats) -> Floats:
    """The powers that the environment sends when asked for these."""
    return link.beam_powers(config, link.gate_for(config, power_w))


def robust_powers(config: Config, balls: Balls, directions: Complexes, target: float) -> Floats:
    """The least powers whose worst SINR meets `target`; failing that, the fairest in the budget."""
    power_w = np.full(config.num_users, config.equal_share_w)
    sinr = balls.sinr(0, directions * np.sqrt(power_w)[:, None])
    for _ in range(_POWER_PASSES):
        beams = directions * np.sqrt(power_w)[:, None]
        sinr = balls.sinr(balls.worst_errors(beams, sinr), beams)
        ratio = _HEADROOM * target / (sinr + 1e-9) + 1e-9
        typical = np.median(ratio)
        power_w = power_w * (typical * (ratio / typical).clip(0.1, 10)) ** 0.8
        power_w *= min(1, config.max_power_w / power_w.sum())
        power_w = np.maximum(power_w, weakest_beam_w(config))
    return executed_powers(config, power_w)


def rzf_directions(config: Config, estimate: Estimate, balls: Balls) -> Complexes:
    """Regularised zero-forcing beams in the coordinates of `balls`: [K, R]."""
    links = Links.of(config, estimate)
    beams = links.directions(estimate, rzf_weights(links, config.max_power_w))
    return beams @ balls.basis.conj().T


class Design(NamedTuple):
    """One slot's beams, in the coordinates of `Balls`, with their guaranteed SINR."""

    directions: Complexes  # complex [K, R], unit
    power_w: Floats
    target: float  # every user has at least this SINR for every error in its ball


def certified(config: Config, balls: Balls, directions: Complexes, power_w: Floats) -> Design:
    """Unit `directions` [K, R] and `power_w` [K], with the SINR that all users are sure of."""
    worst = balls.worst_sinr(directions * np.sqrt(power_w)[:, None]).min()
    return Design(directions, power_w, min(config.min_sinr, worst * (1 - 1e-4)))


def best_design(
    config: Config, balls: Balls, designs: list[Design], candidates: list[Complexes]
) -> Design:
    """The highest target, and among equals the least power."""
    designs = designs + [
        certified(config, balls, beams, robust_powers(config, balls, beams, config.min_sinr))
        for beams in candidates
    ]
    return max(designs, key=lambda design: (design.target, -design.power_w.sum()))


class RobustRzf(Method):
    """The VAE's RZF directions, with the least powers that meet the floor on the whole ball."""

    max_slots = 1

    def __init__(self, vae: Vae | None, level: float, inflation: float, config: Config) -> None:
        self.vae, self.level, self.inflation, self.config = vae, level, inflation, config

    def design(self, estimate: Estimate, balls: Balls) -> Design:
        """The beams for one slot of one episode."""
        return best_design(self.config, balls, [], [rzf_directions(self.config, estimate, balls)])

    def act(self, info_state: InformationState) -> Floats:
        actions, self.targets = [], []
        estimates = map(Estimate._make, zip(*info_state.estimate, strict=True))
        for estimate, white in zip(
            estimates, white_share(self.config, info_state.known), strict=True
        ):
            balls = Balls.of(self.config, estimate, self.level, self.inflation)
            if self.config.codebook_oversampling:
                balls = balls.for_codewords(
                    self.config, estimate, white, self.level, self.vae is not None
                )
            found = self.design(estimate, balls)
            directions = (found.directions @ balls.basis).astype(np.complex64)
            actions.append(as_actions(self.config, directions, found.power_w))
            self.targets.append(found.target)
        return np.stack(actions)

    def extras(self) -> dict[str, Floats]:
        return {"sinr_target": np.array(self.targets)}
