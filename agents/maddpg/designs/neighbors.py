"""For the compact task with beams: an agent chooses how deeply to null each neighbor."""

import math
from typing import Any

import numpy as np
import torch
from scipy.linalg.lapack import cposv
from torch import Tensor, nn

from haps_env.compute.arrays import (
    ArrayT,
    Complexes,
    Floats,
    clip,
    energy,
    inner,
    namespace,
    squared,
    total,
)
from haps_env.compute.dense import Weights, layer, relu
from haps_env.config import Config
from haps_env.envs.results import Inside
from haps_env.step.observations import member_scalars
from haps_env.step.scalars import GAIN, NUM_SCALARS
from haps_env.tasks import beamspace

from ..settings import Training
from .base import Actor, Design, View, visible_scalars
from .pooled_critic import link_features

_EDGE_WIDTH = 32
# A regulariser acts through its logarithm, which needs wider noise than a gate.
_REGULARISER_NOISE = 6.0
_MIN_REGULARISER = 1e-4


class NeighborActor(Actor):
    """Shared by all agents: a regulariser for each neighbor, and a gate.

    The beam is (I + Σⱼ gⱼgⱼᴴ / rⱼ)⁻¹ g, the form that optimal beams are known to have.
    Untrained, rⱼ is the inverse of neighbor j's SNR: a local regularised zero-forcer.
    """

    def __init__(self, config: Config, training: Training) -> None:
        super().__init__(config, training)
        self.neighbors = training.neighbors or 0
        self.noise_size = self.neighbors + 1
        sizes = {
            "edge_in": (2 * NUM_SCALARS + 4, _EDGE_WIDTH),
            "edge_mid": (_EDGE_WIDTH, _EDGE_WIDTH),
            "context": (_EDGE_WIDTH, _EDGE_WIDTH),
            "regulariser_out": (_EDGE_WIDTH, 1),
            "gate_in": (NUM_SCALARS + _EDGE_WIDTH + 3, 64),
            "gate_mid": (64, 64),
            "gate_out": (64, 1),
        }
        self.weights = nn.ParameterDict()
        for name, size in sizes.items():
            scale = 0.0 if name.endswith("_out") else size[0] ** -0.5
            self.weights[f"{name}_weight"] = scale * torch.randn(size)
            self.weights[f"{name}_bias"] = torch.zeros(size[1])

    def view(self, observations: Floats) -> View:
        gram, scalars = beamspace.unpack(observations, self.neighbors)
        return self.view_of(gram, beamspace.reach(gram), visible_scalars(scalars, self.settings))

    def view_of(self, gram: Complexes, reach: Floats, scalars: Floats) -> View:
        """From a neighborhood's inner products, its reach and its members' scalars."""
        edges = np.empty((*reach.shape, 2 * NUM_SCALARS + 4), np.float32)
        own = np.abs(gram[..., 1:, 0])
        crowding = np.maximum(energy(gram[..., 1:, :]) - 1, 0)
        edges[..., 0], edges[..., 1] = own, np.log(own + 0.02) / 2
        edges[..., 2], edges[..., 3] = crowding, np.log(crowding + 0.01) / 3
        edges[..., 4:-NUM_SCALARS], edges[..., -NUM_SCALARS:] = (
            scalars[..., :1, :],
            scalars[..., 1:, :],
        )
        return {"local_gram": gram, "edges": edges, "scalars": scalars[..., 0, :], "reach": reach}

    def forward(self, view: View, noise: Tensor | None = None) -> Tensor:
        return neighbor_actions(dict(self.weights), view, noise)


def _solve_regularised(gram: ArrayT, regulariser: ArrayT, right: ArrayT) -> ArrayT:
    """(gram + diag(regulariser))⁻¹ right."""
    if isinstance(gram, Tensor):
        return torch.linalg.solve_ex(gram + torch.diag_embed(regulariser), right)[0]
    size = right.shape[-1]
    if size == 0:
        return right
    # A loop over LAPACK's Cholesky solver, in place, beats the batched solvers of NumPy and torch.
    # It reads a matrix by columns, and so solves the conjugate system.
    systems, solved = gram.astype(np.complex64, "C"), np.conjugate(right, dtype="F", order="C")
    systems.reshape(-1, size * size)[:, :: size + 1] += regulariser.reshape(-1, size)
    by_columns = systems.reshape(-1, size, size).mT
    for system, row in zip(by_columns, solved.reshape(-1, size), strict=True):
        if cposv(system, row, True, True, True)[-1]:  # lower, overwrite_a, overwrite_b
            # Rounding can cost a huge, crowded neighborhood its definiteness.
            return _solve_regularised(*map(torch.tensor, (gram, regulariser, right))).numpy()
    return solved.conj()


def neighbor_actions(weights: Weights[ArrayT], view: View, noise: ArrayT | None = None) -> ArrayT:
    """`NeighborActor`, in NumPy or torch. For a single slot NumPy is over twice as fast."""
    gram, edges = view["local_gram"], view["edges"]
    xp = namespace(edges)
    hidden = layer(weights, "edge_mid", relu(layer(weights, "edge_in", edges)))
    context = (edges[..., None, :, 0] @ hidden)[..., 0, :]
    mixed = relu(hidden + layer(weights, "context", context)[..., None, :])
    log_snr = math.log(10) * edges[..., GAIN]
    exponent = 3 * layer(weights, "regulariser_out", mixed)[..., 0] - log_snr
    if noise is not None:
        exponent = exponent + _REGULARISER_NOISE * noise[..., :-1]
    regulariser = xp.exp(clip(exponent, -15.0, 15.0)) + _MIN_REGULARISER
    towards = gram[..., 1:, 0]
    removed = _solve_regularised(gram[..., 1:, 1:], regulariser, towards)

    # The gate's inputs include what the nulls have cost this beam, and what it still leaks.
    signal, leaks = 1 - inner(towards, removed).real, regulariser * squared(removed)
    size = clip(signal - total(leaks), 1e-6)
    kept, leaked = signal * signal / size, total(leaks * regulariser * xp.exp(log_snr)) / size
    summary: list[Any] = [term[..., None] for term in (kept, xp.log(kept + 1e-3), xp.log1p(leaked))]
    summary = summary if xp is np else [term.detach() for term in summary]
    gate = xp.concatenate([view["scalars"], context, *summary], axis=-1)
    gate = relu(layer(weights, "gate_mid", relu(layer(weights, "gate_in", gate))))
    gate = xp.tanh(layer(weights, "gate_out", gate)) + (0.0 if noise is None else noise[..., -1:])
    return beamspace.actions_for(-removed, view["reach"], gate)


class NeighborDesign(Design):
    """For the compact task with beams. The replay keeps all users' inner products once."""

    actor_class = NeighborActor

    def keep(self, inside: Inside, observations: Floats) -> View:
        own = beamspace.own_scalars(observations, self.actor.neighbors)
        return {"gram": inside.gram, "scalars": visible_scalars(own, self.training)}

    def view(self, kept: View) -> View:
        neighborhoods = beamspace.neighborhoods(kept["gram"], self.actor.neighbors)
        scalars = member_scalars(neighborhoods, kept["scalars"])
        view = self.actor.view_of(neighborhoods.gram, neighborhoods.reach, scalars)
        return {
            **view,
            "gram": kept["gram"],
            "members": neighborhoods.members,
            "turns": neighborhoods.turns,
        }

    def features(self, view: View, controls: Tensor) -> Tensor:
        turned = beamspace.weights(controls, view["reach"]) * view["turns"]
        mix = torch.zeros_like(view["gram"]).scatter_add(-1, view["members"], turned).mT
        products = view["gram"] @ mix  # [k, j] = gₖᴴ dⱼ
        size = (mix.conj() * products).real.sum(-2).clamp(min=1e-9)
        gate = controls[..., -1]
        return link_features(self.config, view["scalars"], squared(products), size, gate)
