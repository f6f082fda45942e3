"""All of an episode that does not depend on actions: channels, reports and arriving frames.

None of it waits for an action, so it is worked out ahead, which spreads NumPy's cost per call.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..channels.function import episode_bytes
from ..channels.source import Conditions
from ..compute.arrays import Floats, Ints
from ..compute.memory import keep_freed_memory, require_memory
from ..compute.threads import Threads
from ..config import Config
from ..physics import uncertainty
from ..physics.fleet import Fleet
from ..physics.knowledge import Estimate, Knowledge, Truth
from ..physics.platform import Platform
from ..randomness import Generators, draw, episode_generators, split_of
from ..step.scalars import gain_scalars
from ..traffic import Arrivals, arrivals_for
from .channel_history import ChannelHistory
from .feedback_link import FeedbackLink

# Scalars come in blocks, which end at slots 10, 50, 100, 150, …: the first suits short episodes.
# The blocks set the order of random draws: changing one changes every episode.
_FIRST_BLOCK = range(11)
_BLOCK_SLOTS = 50
# Vectors come a few slots at a time, by a count that divides the blocks. It changes no result.
_AHEAD_CHOICES = (10, 5, 2)
_MAX_AHEAD_ENTRIES = 60_000
_BATCH_BYTES = 2**26
_MAX_BATCH = 25

Envs = int | slice  # one environment without its axis, or several
_ALL = slice(None)


def _ahead_slots(config: Config) -> int:
    entries = config.num_users * config.num_antennas
    fitting = [slots for slots in _AHEAD_CHOICES if slots * entries <= _MAX_AHEAD_ENTRIES]
    return max(fitting, default=1)


def bytes_per_env(config: Config) -> int:
    """An upper estimate: the delay line, a step's vectors and spaces, a block, and the queues."""
    vectors = 8 * config.num_antennas * (config.delay_slots + 4 * _ahead_slots(config) + 16)
    block = (_BLOCK_SLOTS + _FIRST_BLOCK[-1]) * (
        20 * sum(config.array_shape) + (800 if config.environment else 300)
    )
    frames = 256 * (config.queued_frames + 4) if config.has_traffic else 0
    frames += 0 if config.traffic is None else 32 * config.max_cycles
    stored = 0 if config.channel is None else episode_bytes(config)
    each_link = vectors + block + (160 if config.has_fleet else 32) * config.num_users
    each_user = config.num_platforms * each_link + frames + 32 * config.backhaul_slots
    return stored + config.num_users * each_user


def batches(config: Config, episodes: int) -> list[range]:
    """The episodes in batches. They depend on the settings alone, and so does the rounding."""
    size = min(max(_BATCH_BYTES // bytes_per_env(config), 1), _MAX_BATCH)
    return [range(start, min(start + size, episodes)) for start in range(0, episodes, size)]


class _Block(NamedTuple):
    """The scalars of some slots: [slot, environment, user, ...]."""

    slots: range
    true_cosines: Floats
    known: Knowledge  # without the reports
    trace: Floats
    tilt_share: Floats
    gain_scalars: Floats
    chance: Floats | None  # with link adaptation, the uniform draws that decide each block's fate
    true_gain: Floats


class Simulator:
    """Environments in lockstep, with arrays [environment, user, ...] for the current `slot`.

    All that concerns a channel is by link: see `physics.fleet`.

    Attributes:
        fleet: who serves whom in this episode.
    """

    # An episode's state, made by `reset`.
    fleet: Fleet
    _link: FeedbackLink
    _arrivals: Arrivals | None
    _for_blocks: Generators
    _pointing_error: Floats
    _block: _Block
    _source_slots: float

    def __init__(self, config: Config, num_envs: int = 1, threads: int = 1) -> None:
        queues = ", frame_rate_hz, deadline_ms" if config.has_traffic else ""
        slots = ", max_cycles" if config.functions else ""
        platforms = ", num_platforms" if config.has_fleet else ""
        require_memory(
            num_envs * bytes_per_env(config),
            f"{num_envs} environment(s)",
            f"the number of environments, num_users{platforms}, the array size{queues}{slots} or "
            "feedback_delay_ms",
        )
        keep_freed_memory()
        self.config, self.num_envs, self.slot = config, num_envs, 0
        self._ahead = _ahead_slots(config)
        self.threads = Threads(threads)
        self._history = ChannelHistory(
            config, config.num_platforms * num_envs, self._ahead, self.threads
        )
        self._known: dict[int, Knowledge] = {}  # by slot, as far as it is worked out

    @classmethod
    def of_episodes(cls, config: Config, seeds: Iterable[int]) -> "Simulator":
        """The episodes that an environment starts on `reset(seed=…)`, one for each seed."""
        parents = [np.random.default_rng(seed) for seed in seeds]
        simulator = cls(config, len(parents))
        simulator.reset(parents)
        return simulator

    @property
    def episode_slots(self) -> int:
        """`max_cycles`, or fewer if a trace ends first."""
        return int(min(self.config.max_cycles, self._source_slots))

    @property
    def recordings(self) -> Ints | None:
        """On a trace, the recording that each environment plays."""
        return self._history.source.recordings()

    def poor_fits(self) -> Floats | None:
        """As `ChannelSource.poor_fits`."""
        return self._history.source.poor_fits()

    def marks(self) -> Floats | None:
        """As `ChannelSource.marks`, with those of a traffic function's frames."""
        both = self._history.source.marks(), self._arrivals.marks() if self._arrivals else None
        given = [marks for marks in both if marks is not None]
        return np.sum(given, 0) if given else None

    @property
    def knowledge(self) -> Knowledge:
        """What the platform knows."""
        return self._known[self.slot]

    @property
    def feedback(self) -> Estimate:
        """The estimate that the raw report gives."""
        known, block, row = self._known[self.slot], self._block, self._row
        return Estimate(known.report, block.trace[row], known.gain, block.tilt_share[row])

    @property
    def gain_scalars(self) -> Floats:
        """Those of `knowledge`."""
        return self._block.gain_scalars[self._row]

    def arrivals_mbit(self) -> Floats | None:
        """With traffic, the frames that are first seen in this slot: see `VideoArrivals.at`."""
        return self._arrivals.at(self.slot) if self._arrivals else None

    def block_chance(self) -> Floats | None:
        """With link adaptation, this slot's uniform draws [environment, user]."""
        return None if self._block.chance is None else self._block.chance[self._row]

    def truth(self, envs: Envs = _ALL) -> Truth:
        """The channel that this slot's beams meet. It is valid until the next `advance`."""
        block, now = self._block, (self._row, envs)
        return Truth(
            self._history.at(self.slot)[envs], block.true_gain[now], block.true_cosines[now]
        )

    def true_platform(self) -> Platform:
        """As it is turned in this slot. Its attitude, if it has one, is [environment, 1, 3]."""
        return self._history.source.platform_at(np.array(self.slot))

    def reset(self, parents: Generators) -> None:
        """Starts an episode in each environment, from its own generator in `parents`."""
        config, source = self.config, self._history.source
        parents = [*parents] * config.num_platforms
        if config.trace:
            source.splits = [split_of(rng) for rng in parents]
        source.reset(episode_generators(parents), config.max_cycles)
        self._source_slots = source.slots_left()
        generators = episode_generators(parents)
        normals = draw(generators, lambda rng: rng.standard_normal((config.num_users, 2)))
        self._pointing_error = config.pointing_error_rad * normals
        self._link = FeedbackLink(config, generators, source.max_lost_slots(), self.threads)
        self._arrivals, generators = None, generators[: self.num_envs]
        if config.has_traffic or config.has_link_adaptation:
            # Spawning draws nothing, so neither stream changes a channel or a report. The frames'
            # is spawned even without traffic, so that the blocks' is always the second.
            for_frames = [rng.spawn(1)[0] for rng in generators]
            self._arrivals = arrivals_for(config, for_frames) if config.has_traffic else None
        if config.has_link_adaptation:
            self._for_blocks = [rng.spawn(1)[0] for rng in generators]
        self.slot = 0
        self._plan(_FIRST_BLOCK, self._history.start(_FIRST_BLOCK, self._link.extra_age_slots))
        self._look_ahead()
        self.fleet = Fleet.by_gain(config.num_platforms, self.knowledge.gain)

    def advance(self) -> None:
        """Moves on to the next slot."""
        slot = self.slot = self.slot + 1
        if slot not in self._block.slots:
            slots = range(slot, slot + _BLOCK_SLOTS - (slot - 1) % _BLOCK_SLOTS)
            self._plan(slots, self._history.plan(slots))
        if slot not in self._known:
            self._look_ahead()

    def close(self) -> None:
        """Ends the threads and lets go of any file. The next `reset` takes them up again."""
        self.threads.close()
        self._history.source.close()

    @property
    def _row(self) -> int:
        return self.slot - self._block.slots.start

    def _plan(self, slots: range, true: Conditions) -> None:
        believed = self._history.believed(slots, true)
        age_slots = self._link.plan(slots, self._history.delayed_rician(slots))
        no_reports, cosines = np.empty(0, np.complex64), believed.cosines + self._pointing_error
        known = Knowledge(no_reports, cosines, *believed[1:], age_slots=age_slots)

        def error_and_scalars(rows: slice) -> tuple[Floats, Floats, Floats]:
            part = Knowledge._make(values[rows] for values in known)
            of_gain = gain_scalars(self.config, part.gain, part.rician)
            return *uncertainty.report_error(self.config, part), of_gain

        trace, tilt, of_gain = self.threads.map_rows(
            error_and_scalars, len(slots), true.gain[0].size
        )
        chance = None
        if self.config.has_link_adaptation:
            shape = len(slots), self.config.num_users
            chance = draw(self._for_blocks, lambda rng: rng.random(shape)).swapaxes(0, 1)
        self._block = _Block(slots, true.cosines, known, trace, tilt, of_gain, chance, true.gain)

    def _look_ahead(self) -> None:
        """Makes the channels and the reports from this slot on. They stop at the episode's end."""
        stop = self.slot + self._ahead - (self.slot - 1) % self._ahead
        if self.slot <= self.episode_slots:
            stop = min(stop, self.episode_slots + 1)
        slots = range(self.slot, stop)
        self._history.simulate(slots)
        reports = self._link.reports(slots, self._history)
        scalars_from_now = [values[self._row :] for values in self._block.known[1:]]
        self._known = dict(zip(slots, map(Knowledge, reports, *scalars_from_now), strict=True))
