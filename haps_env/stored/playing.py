"""Plays stored episodes with the pure step, in the library and on the device of the tables."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..compute.arrays import Floats, Ints, Rows, cast, mapped, namespace
from ..step import beams, observations
from ..step import slot as step
from ..step.beams import Alignments
from ..step.record import Hidden, Known
from ..step.scalars import user_scalars
from ..step.slot import Played
from ..step.state import State, first_state
from . import luck
from .luck import Luck
from .tables import Tables


class Position(NamedTuple):
    """Where a batch of stored episodes stands: in a slot that has begun. It holds no table."""

    slot: Any  # an int, or under JAX an array with no axis
    luck: Luck
    state: State


class Playback:
    """Pure functions on `tables`, which it takes into another library with `convert`."""

    def __init__(self, tables: Tables, convert: Callable[[Rows], Any] = lambda it: it) -> None:
        self.config, self.tables = tables.config, tables.converted(convert)
        self._quantiles = mapped(convert, luck.quantiles_of(self.config))

    def start(self, key: Ints, episode: Ints | None = None) -> Position:
        """From an int32 `key` for each environment, which draws its `episode` unless given."""
        drawn = luck.drawn(self.config, key, self.tables.episodes)
        drawn = drawn if episode is None else drawn._replace(episode=episode)
        like = cast(drawn.phase, self.tables.by_slot.true_gain.dtype)
        return self._begun(Position(0, drawn, first_state(self.config, like)))

    def advance(self, position: Position, share: Floats) -> tuple[Position, Played]:
        """Plays the slot, in which each beam asks for `share` [environment, K] of the budget."""
        config, tables, (slot, drawn, state) = self.config, self.tables.by_slot, position
        assumed = self.tables.by_estimate.assumed
        serves, assumed = _swapped(self.held((self.tables.by_estimate.serves, assumed), position))
        wanted = tables.true, tables.true_gain, tables.error, tables.gain
        true, true_gain, error, gain = _swapped(self.now(wanted, position))
        known, chance = Known(serves, error, gain), self.now(tables.chance, position)
        if config.has_link_adaptation and chance is None:
            chance = luck.block_chance(drawn, slot)
        if config.has_nulling:
            weights = beams.nulling_weights(config, state, known, assumed, share)
            true = beams.mixed_overlap(weights, true)
            assumed = beams.mixed_overlap(weights, assumed) if state.link else None
        size = namespace(true_gain).ones_like(true_gain)  # fixed or nulling, a beam has unit norm
        aligned = Alignments(true, size), None if assumed is None else Alignments(assumed, size)
        hidden = Hidden(true_gain, chance)
        state, played = step.transmit(config, state, known, hidden, share, *aligned)
        return self._begun(Position(slot + 1, drawn, state)), played

    def observations(self, position: Position) -> Floats:
        """[environment, K, size]."""
        config, tables, state = self.config, self.tables, position.state
        own = self.now((tables.by_slot.trace, tables.by_slot.gain_scalars), position)
        closest = self.held(tables.by_estimate.closest, position)
        return observations.scheduling(config, state, closest, user_scalars(config, state, *own))

    def now(self, tables: Any, position: Position) -> Any:
        """The rows [environment, ...] of any of the tables by slot."""
        return mapped(lambda table: table[position.slot, position.luck.episode], tables)

    def held(self, tables: Any, position: Position) -> Any:
        """The rows [environment, ...] of any of the tables by estimate."""
        return self.now(tables, position._replace(slot=position.slot // self.tables.held_slots))

    def _begun(self, position: Position) -> Position:
        config, (slot, drawn, state) = self.config, position
        arrivals_mbit = _swapped(self.now(self.tables.by_slot.arrivals_mbit, position))
        if config.has_traffic and arrivals_mbit is None:
            arrivals_mbit = luck.arrivals_mbit(config, self._quantiles, drawn, slot)
        return Position(slot, drawn, step.begin(config, state, arrivals_mbit))


def _swapped(rows: Any) -> Any:
    """The step takes the platforms or the frames before the environments."""
    return mapped(lambda it: it.swapaxes(0, 1), rows)
