"""Robust beamforming by the S-procedure and semidefinite relaxation, in the estimates' span.

Beams lie in that span, so only the error within it matters. It is bounded by the ball that holds it
with the probability 1 − `outage_target`. The beams get the least powers that meet the target, which
are then scaled up together for the expected reward. An exact search certifies the reported target.
"""

import warnings
from typing import Any

import numpy as np

from haps_env.compute.arrays import Complexes, all_inner, energy, squared, unit
from haps_env.config import Config
from haps_env.errors import missing_extra
from haps_env.physics.knowledge import Estimate
from haps_env.physics.nulling import Links
from haps_env.simulation.information import InformationState

from .robust import (
    Balls,
    Design,
    RobustRzf,
    best_design,
    certified,
    executed_powers,
    rzf_directions,
)
from .span import best_scale, with_expected_error

MAX_USERS = 20
_MAX_BISECTIONS = 4
_BRACKET = 1.1  # bisection stops once the target is known to this factor
_RANDOM_CANDIDATES = 8
_RANK_ONE_SHARE = 0.99


def require_solver() -> Any:
    """The module cvxpy, or an error that says how to install it."""
    try:
        import cvxpy
    except ImportError:
        raise missing_extra("the method sdr", "cvxpy", "sdr") from None
    return cvxpy


class _Relaxation:
    """With Wₖ for vₖvₖᴴ and Q = Wₖ/γ − Σⱼ≠ₖ Wⱼ, user k's SINR is at least γ on its ball if

        [[Q + λI, Qc], [cᴴQ, cᴴQc − t σ² − λ r²]] ⪰ 0  for some λ ≥ 0.

    It maximises t at full power. That always has a solution, so the solver never has to prove
    infeasibility, and γ is feasible when t ≥ 1.
    """

    def __init__(self, config: Config, balls: Balls) -> None:
        self.cp = cp = require_solver()
        users, rank = balls.centre.shape
        self.beams = [cp.Variable((rank, rank), hermitian=rank > 1) for _ in range(users)]
        self.margin, self.boost = cp.Variable(), cp.Parameter(nonneg=True)
        everyone = cp.Variable((rank, rank), hermitian=rank > 1)  # keeps the constraints sparse
        multipliers = cp.Variable(users, nonneg=True)
        real = cp.real if rank > 1 else cp.sum
        rules = [everyone == sum(self.beams), real(cp.trace(everyone)) == users]
        size = energy(balls.centre)
        noise = 1 / (size * config.equal_share_w)
        self.unit_margin = 1 / noise.max()
        for user, beam in enumerate(self.beams):
            stack = np.hstack([np.eye(rank), unit(balls.centre[user])[:, None]])
            spread = np.diag([*np.ones(rank), -(balls.radius[user] ** 2) / size[user]])
            corner = np.diag([*np.zeros(rank), noise[user] * self.unit_margin])
            form = stack.conj().T @ (self.boost * beam - everyone) @ stack
            rules += [beam >> 0, form + multipliers[user] * spread - self.margin * corner >> 0]
        self.problem = cp.Problem(cp.Maximize(self.margin), rules)

    def solve(self, target: float) -> tuple[bool, Complexes | None]:
        """Whether `target` is feasible, and the matrices [K, R, R]."""
        self.boost.value = 1 + 1 / target
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # inexact is fine: the beams are certified after
                self.problem.solve("SCS", eps=1e-3, max_iters=1000, warm_start=True)
        except self.cp.SolverError:
            return False, None
        if self.margin.value is None:
            return False, None
        matrices = np.stack([beam.value for beam in self.beams])
        return self.margin.value * self.unit_margin >= 1, matrices


def _candidates(matrices: Complexes) -> list[Complexes]:
    """The leading eigenvectors, and Gaussian draws too unless every matrix has rank one."""
    values, vectors = np.linalg.eigh(matrices.astype(complex))
    values = np.maximum(values, 0) + 1e-30
    found = [vectors[..., -1]]
    if (values[:, -1] < _RANK_ONE_SHARE * values.sum(-1)).any():
        normals = np.random.default_rng(0).standard_normal((_RANDOM_CANDIDATES, *values.shape, 2))
        found += list(
            unit((vectors @ (np.sqrt(values)[..., None] * normals.view(complex)))[..., 0])
        )
    return found


def design(config: Config, estimate: Estimate, balls: Balls) -> Design:
    """Beams for one slot. If the rate floor is infeasible, bisection lowers the target."""
    best = best_design(config, balls, [], [rzf_directions(config, estimate, balls)])
    high = probe = config.min_sinr
    relaxation, low = _Relaxation(config, balls), 0.0
    for attempt in range(1 + _MAX_BISECTIONS if high > 0 else 0):
        feasible, matrices = relaxation.solve(probe)
        if matrices is not None:
            best = best_design(config, balls, [best], _candidates(matrices))
        low, high = (probe, high) if feasible else (low, probe)
        low = max(low, best.target, 1e-3 * config.min_sinr)
        if high <= _BRACKET * low * (1 + 1e-9):
            break
        # The recovered beams are usually close to the best, so look just above them first.
        probe = _BRACKET * low if attempt == 0 else (low * high) ** 0.5
    # More power on all beams together only raises the worst case, so the reward may choose.
    cross = squared(all_inner(balls.centre, best.directions)) * best.power_w
    power_w = best_scale(config, Links.of(config, estimate).leak, cross, best.power_w, lowest=1)
    return certified(config, balls, best.directions, executed_powers(config, power_w))


class Sdr(RobustRzf):
    """The paper's model-based baseline: the raw report, with the analytic size of its error."""

    def __init__(self, config: Config) -> None:
        super().__init__(None, 1 - config.outage_target, 1.0, config)
        require_solver()

    def refine(self, info_state: InformationState) -> InformationState:
        return with_expected_error(self.config, info_state)

    def design(self, estimate: Estimate, balls: Balls) -> Design:
        return design(self.config, estimate, balls)
