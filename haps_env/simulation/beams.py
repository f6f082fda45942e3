"""One slot's beams, in the terms that they were chosen in.

The link needs only each beam's overlap with each channel, so beams that are made of the observed
directions are never written out to M entries.
"""

from typing import NamedTuple

import numpy as np

from ..config import Config
from ..physics import link
from ..support.arrays import (
    Complexes,
    Floats,
    energy,
    inner,
    over_peak,
    pack,
    squared,
    to_complex,
    unit,
)
from ..support.products import inner_products, products_of
from ..support.threads import ONE_THREAD, Threads

# A direction whose squared norm lies here can be used in float32 as it is.
SAFE_ENERGY = (1e-15, 1e15)
# Below this share of its weights' energy, a mixed beam's size is lost in float32's rounding.
_MIN_UNCANCELLED = 1e-3


class Alignments(NamedTuple):
    """How well each beam's direction dⱼ matches each user's channel hₖ."""

    overlap: Floats  # [environment, k, j]: |hₖᴴdⱼ|²
    size: Floats  # [environment, j]: ‖dⱼ‖²
    all_lit: bool  # no dⱼ is zero


class Beams:
    """Directions dⱼ of any scale, and the `share` [environment, K] of the budget each asks for."""

    share: Floats

    def alignments(
        self, channel: Complexes, threads: Threads = ONE_THREAD, estimate: Complexes | None = None
    ) -> Alignments:
        """With channels [environment, K, M], in float64.

        With an `estimate` of the same shape, `overlap` has its K rows after the channel's.
        """
        raise NotImplementedError

    def actions(self, config: Config) -> Floats:
        """The same beams as the full task's actions [environment, K, 2M + 1]."""
        raise NotImplementedError


class FullBeams(Beams):
    """The full task's actions [environment, K, 2M + 1]: each beam is written out."""

    def __init__(self, actions: Floats, is_moderate: bool) -> None:
        """`actions` are finite. `is_moderate` says that they cannot overflow float32."""
        self._actions, self._is_moderate = actions, is_moderate
        self.share = link.asked_shares(actions[..., -1].astype(float))

    def alignments(
        self, channel: Complexes, threads: Threads = ONE_THREAD, estimate: Complexes | None = None
    ) -> Alignments:
        if self._is_moderate and self._actions.dtype == np.float32:
            _, overlap, size = products_of(channel, self._actions, threads, estimate)
            if size.item(size.argmin()) > SAFE_ENERGY[0]:  # `min` is slower to start
                return Alignments(overlap, size, True)
        packed = self._actions[..., :-1].astype(np.float64)
        peak = np.abs(packed).max(-1, keepdims=True)
        scaled = (packed / (peak + (peak == 0))).astype(np.float32)
        _, overlap, size = products_of(channel, scaled, threads, estimate)
        return Alignments(overlap, size, False)

    def actions(self, config: Config) -> Floats:
        return self._actions


class OwnBeams(Beams):
    """Each beam lies along its user's unit `direction` [environment, K, M]."""

    def __init__(self, direction: Complexes, share: Floats, gram: Complexes | None = None) -> None:
        """`gram`: the directions' inner products [environment, K, K], if they are at hand."""
        self._direction, self.share, self._gram = direction, share, gram

    def alignments(
        self, channel: Complexes, threads: Threads = ONE_THREAD, estimate: Complexes | None = None
    ) -> Alignments:
        direction, gram = self._direction, self._gram
        if gram is not None and (channel is direction or estimate is direction):
            overlap = squared(_products(channel, estimate, direction, gram, threads)).astype(float)
        else:
            overlap = products_of(channel, direction, threads, estimate).overlap
        return Alignments(overlap, np.ones(self.share.shape), True)

    def actions(self, config: Config) -> Floats:
        gate = link.gate_for(config, self.share * config.max_power_w)[..., None]
        return pack(self._direction * (self.share > 0)[..., None], gate.astype(np.float32))


class MixedBeams(Beams):
    """dⱼ = Σᵢ mix[j, i] gᵢ, for directions g [environment, K, M] with inner products `gram`."""

    def __init__(self, direction: Complexes, gram: Complexes, mix: Complexes, gate: Floats) -> None:
        self._direction, self._gram, self._mix = direction, gram, mix
        self._gate = gate.astype(float).clip(-1, 1)
        self.share = link.asked_shares(self._gate)

    def alignments(
        self, channel: Complexes, threads: Threads = ONE_THREAD, estimate: Complexes | None = None
    ) -> Alignments:
        mix = self._mix
        products = _products(channel, estimate, self._direction, self._gram, threads)
        overlap = squared(products @ mix.mT)
        size = inner(mix, mix @ self._gram.mT).real
        cancelled = (size < _MIN_UNCANCELLED * energy(mix)).any(-1)
        any_cancelled = bool(cancelled.any())
        if any_cancelled:
            written_out = mix[cancelled] @ self._direction[cancelled]
            assumed = None if estimate is None else estimate[cancelled]
            exact = products_of(channel[cancelled], written_out, threads, assumed)
            overlap[cancelled], size[cancelled] = exact.overlap, exact.size
        return Alignments(overlap.astype(float), size.astype(float), not any_cancelled)

    def actions(self, config: Config) -> Floats:
        packed = pack(self._mix @ self._direction)
        packed /= np.maximum(np.abs(packed).max(-1, keepdims=True), 1)  # into the action's space
        return np.concatenate([packed, self._gate[..., None].astype(np.float32)], axis=-1)


def beam_vectors(actions: Floats, power_w: Floats) -> Complexes:
    """√pₖ dₖ / ‖dₖ‖ [..., K, M], for full `actions` [..., K, 2M + 1] of any scale."""
    scaled, _ = over_peak(to_complex(actions[..., :-1].astype(float)))
    return unit(scaled) * np.sqrt(power_w)[..., None]


def _products(
    channel: Complexes,
    estimate: Complexes | None,
    direction: Complexes,
    gram: Complexes | None,
    threads: Threads,
) -> Complexes:
    """The inner products of the channels, and then of any estimates, with the `direction`s."""
    products = [
        # An estimate is most often the very directions, whose products are at hand.
        gram if rows is direction and gram is not None else inner_products(rows, direction, threads)
        for rows in (channel, estimate)
        if rows is not None
    ]
    return products[0] if estimate is None else np.concatenate(products, axis=-2)
