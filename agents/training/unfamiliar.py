"""Finds the inputs of a trained policy that lie well outside what its training settings give.

Only inputs that no action changes are checked, so the settings alone fix their ranges.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from haps_env.benchmark import protocol
from haps_env.benchmark.method import Method
from haps_env.compute.arrays import Floats
from haps_env.config import Config
from haps_env.estimation.vae.estimator import Vae
from haps_env.randomness import episode_seed
from haps_env.simulation.beams import OwnBeams
from haps_env.simulation.information import InformationState
from haps_env.simulation.simulator import batches
from haps_env.step import scalars as layout

NOTABLE_SHARE = 0.02
_SAMPLED_USERS, _MAX_SAMPLED_EPISODES, _SAMPLED_SLOTS = 600, 64, 4
_PREFIX = "unfamiliar_"

Ranges = dict[str, list[float]]  # by an input's name: its lowest and highest value, as observed


class _Input(NamedTuple):
    """One of the inputs that are checked."""

    words: str
    place: int  # among the link's scalars
    tolerance: float  # how far beyond the range is well outside it, as observed


INPUTS = {
    "rician": _Input("Rician factor", layout.RICIAN, 0.5),  # 5 dB
    "snr": _Input("SNR", layout.GAIN, 0.5),  # 5 dB
    "error": _Input("channel uncertainty tr C", layout.TRACE, 0.15),
}


class UnfamiliarInputWarning(UserWarning):
    """A trained policy acts on inputs that are far from any that it was trained on."""


class _Sampler(Method):
    """Collects the link's scalars, and sends nothing."""

    def __init__(self, config: Config, vae: Vae | None, track: bool) -> None:
        self.config, self.vae, self.track = config, vae, track
        self.seen: list[Floats] = []

    def act(self, info_state: InformationState) -> OwnBeams:
        scalars, direction = info_state.scalars(self.config), info_state.estimate.direction
        self.seen.append(scalars[..., -layout.NUM_SCALARS :].reshape(-1, layout.NUM_SCALARS))
        off = np.zeros(direction.shape[:-1])
        return OwnBeams(direction, off)


def sampled_ranges(sources: Sequence[tuple[Config, Vae | None]], track: bool) -> Ranges:
    """Each input's range in the first slots of training episodes, over all settings and VAEs."""
    seen = []
    for config, vae in sources:
        slots = min(config.max_cycles, _SAMPLED_SLOTS)
        start = config.replace(traffic_mbps=None, traffic=None, max_cycles=slots)
        sampler = _Sampler(start, vae, track)
        episodes = min(math.ceil(_SAMPLED_USERS / config.num_users), _MAX_SAMPLED_EPISODES)
        for batch in batches(start, episodes):
            seeds = [episode_seed("training", 0, episode) for episode in batch]
            protocol.play_seeds(start, {"sampler": sampler}, seeds)
        seen += sampler.seen
    values = np.concatenate(seen)
    return {
        name: [float(values[:, place].min()), float(values[:, place].max())]
        for name, (_, place, _) in INPUTS.items()
    }


class InputCounter:
    """Counts, for each environment, how often each input is well outside its range."""

    def __init__(self, ranges: Ranges) -> None:
        self._keys = [f"{_PREFIX}{name}_{side}" for side in ("low", "high") for name in ranges]
        self._places = [INPUTS[name].place for name in ranges]
        tolerance = np.array([INPUTS[name].tolerance for name in ranges])
        low, high = np.array(list(ranges.values())).T
        self._low, self._high = low - tolerance, high + tolerance
        self.clear()

    def clear(self) -> None:
        """Forgets what was counted."""
        self.total = 0  # of each input, in one environment
        self._outside = np.zeros((1, len(self._keys)))

    def add(self, scalars: Floats) -> None:
        """Takes one slot's `scalars` [environment, K, size], which end with the link's four."""
        values = scalars[..., self._places]
        outside = np.concatenate([values < self._low, values > self._high], axis=-1)
        self._outside = self._outside + outside.sum(1)
        self.total += values.shape[1]

    def shares(self) -> dict[str, Floats]:
        """Arrays [environment], by keys such as "unfamiliar_rician_high"."""
        return dict(zip(self._keys, self._outside.T / max(self.total, 1), strict=True))


def notes(per_episode: Mapping[str, Floats]) -> list[str]:
    """In words, each input that was often outside its range. It reads `InputCounter.shares`."""
    found = []
    for name, checked in INPUTS.items():
        for side, where in (("low", "below"), ("high", "above")):
            share = np.mean(per_episode.get(f"{_PREFIX}{name}_{side}", 0.0))
            if share >= NOTABLE_SHARE:
                found.append(
                    f"the {checked.words} was well {where} its training range in {share:.0%} "
                    "of the inputs"
                )
    return found


def out_of_depth(per_episode: Mapping[str, Floats]) -> str | None:
    """The `notes` as one message, or None if there are none."""
    found = notes(per_episode)
    return f"the policy is out of its depth: {', and '.join(found)}" if found else None
