"""One slot's beams, in the terms that they were chosen in.

The step needs only each beam's overlap with each channel, so beams that are made of the observed
directions are written out to M entries only when somebody asks.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..compute.arrays import (
    Bools,
    Complexes,
    Floats,
    energy,
    over_peak,
    pack,
    squared,
    to_complex,
    unit,
)
from ..compute.products import inner_products, products_of
from ..compute.threads import ONE_THREAD, Threads
from ..config import Config
from ..physics import link
from ..physics.fleet import Fleet
from ..step.beams import Alignments, mixed_overlap, mixed_sizes

# A direction whose squared norm lies here can be used in float32 as it is.
SAFE_ENERGY = (1e-15, 1e15)
# Below this share of its weights' energy, a mixed beam's size is lost in float32's rounding.
_MIN_UNCANCELLED = 1e-3


class Beams(ABC):
    """Directions dⱼ of any scale, and the `share` [environment, K] of the budget each asks for.

    A method may say which users are `promised` an outage of at most `outage_target`.
    """

    share: Floats
    promised: Bools | None = None

    @abstractmethod
    def alignments(self, channel: Complexes, threads: Threads = ONE_THREAD) -> Alignments:
        """Against channels or estimates by link, in float64."""

    @abstractmethod
    def actions(self, config: Config) -> Floats:
        """The same beams as the full task's actions [environment, K, 2M + 1]."""


class FullBeams(Beams):
    """The full task's actions [environment, K, 2M + 1]: each beam is written out."""

    def __init__(self, actions: Floats, is_moderate: bool) -> None:
        """`actions` are finite. `is_moderate` says that they cannot overflow float32."""
        self._actions, self._is_moderate = actions, is_moderate
        self.share = link.asked_shares(actions[..., -1].astype(float))

    def alignments(self, channel: Complexes, threads: Threads = ONE_THREAD) -> Alignments:
        if self._is_moderate and self._actions.dtype == np.float32:
            aligned = _from_each_platform(channel, self._actions, threads)
            if aligned.size.item(aligned.size.argmin()) > SAFE_ENERGY[0]:  # `min` starts slowly
                return aligned
        packed = self._actions[..., :-1].astype(np.float64)
        peak = np.abs(packed).max(-1, keepdims=True)
        scaled = (packed / (peak + (peak == 0))).astype(np.float32)
        return _from_each_platform(channel, scaled, threads)

    def actions(self, config: Config) -> Floats:
        return self._actions


class OwnBeams(Beams):
    """Each beam lies along a unit `direction` [environment, K, M] of its own."""

    def __init__(self, direction: Complexes, share: Floats, promised: Bools | None = None) -> None:
        self._direction, self.share, self.promised = direction, share, promised

    def alignments(self, channel: Complexes, threads: Threads = ONE_THREAD) -> Alignments:
        overlap = _from_each_platform(channel, self._direction, threads).overlap
        return Alignments(overlap, np.ones(overlap.shape[:-1]))

    def actions(self, config: Config) -> Floats:
        gate = link.gate_for(config, self.share * config.max_power_w)[..., None]
        return pack(self._direction * (self.share > 0)[..., None], gate.astype(np.float32))


class FixedBeams(Beams):
    """Each beam lies along its user's estimated `direction`, which is by link."""

    def __init__(
        self, fleet: Fleet, direction: Complexes, gram: Complexes | None, share: Floats
    ) -> None:
        """`gram` holds the directions' inner products, if they are at hand."""
        self._fleet, self._direction, self._gram, self.share = fleet, direction, gram, share

    def alignments(self, channel: Complexes, threads: Threads = ONE_THREAD) -> Alignments:
        if channel is self._direction and self._gram is not None:
            overlap = squared(self._gram).astype(float)
        else:
            overlap = products_of(channel, self._direction, threads).overlap
        overlap = self._fleet.by_platform(overlap)
        return Alignments(overlap, np.ones(overlap.shape[:-1]))

    def actions(self, config: Config) -> Floats:
        return OwnBeams(self._fleet.own(self._direction), self.share).actions(config)


class MixedBeams(Beams):
    """dⱼ = Σᵢ weights[i, j] ĝᵢ, for estimated directions with the inner products `gram`.

    All but the `share` is by link.
    """

    def __init__(
        self, fleet: Fleet, direction: Complexes, gram: Complexes, weights: Complexes, share: Floats
    ) -> None:
        self._fleet, self._direction, self._gram = fleet, direction, gram
        self._weights, self._size, self.share = weights, mixed_sizes(weights, gram), share

    def alignments(self, channel: Complexes, threads: Threads = ONE_THREAD) -> Alignments:
        direction, weights = self._direction, self._weights
        products = (
            self._gram if channel is direction else inner_products(channel, direction, threads)
        )
        overlap, size = mixed_overlap(weights, products).astype(float), self._size.astype(float)
        cancelled = (size < _MIN_UNCANCELLED * energy(weights.mT)).any(-1)
        if cancelled.any():
            written_out = weights[cancelled].mT @ direction[cancelled]
            _, overlap[cancelled], size[cancelled] = products_of(
                channel[cancelled], written_out, threads
            )
        return Alignments(self._fleet.by_platform(overlap), self._fleet.by_platform(size))

    def actions(self, config: Config) -> Floats:
        scaled, _ = over_peak(self._fleet.own(self._weights.mT @ self._direction))
        return OwnBeams(unit(scaled).astype(np.complex64), self.share).actions(config)


def beam_vectors(actions: Floats, power_w: Floats) -> Complexes:
    """√pₖ dₖ / ‖dₖ‖ [..., K, M], for full `actions` [..., K, 2M + 1] of any scale."""
    scaled, _ = over_peak(to_complex(actions[..., :-1].astype(float)))
    return unit(scaled) * np.sqrt(power_w)[..., None]


def _from_each_platform(
    channel: Complexes, beams: Complexes | Floats, threads: Threads
) -> Alignments:
    """Of `beams` by user, as if every platform sent them all."""
    by_platform = channel.reshape(-1, len(beams), *channel.shape[1:])
    _, overlap, size = zip(*[products_of(own, beams, threads) for own in by_platform], strict=True)
    return Alignments(np.array(overlap), np.array(size))
