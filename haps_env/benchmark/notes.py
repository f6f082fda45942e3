"""The facts that a reader of a result needs beside its numbers. None holds a semicolon."""

from collections.abc import Mapping

import numpy as np

from ..channels.clustered import band_note
from ..compute.arrays import Floats
from ..config import Config
from ..simulation.corrections import CORRECTIONS

# Keys of `Result.per_episode`.
OUTSIDE_WRAPPERS, POOR_FITS, BLOCKED = "outside_wrappers", "poor_fit_share", "blocked_share"
CENTRAL = "central"
AS_A_REFERENCE = "a reference, since it or its wrappers see all platforms' users at once"


def on_settings(config: Config) -> list[str]:
    """Those that the settings alone give."""
    notes = [band_note(config)]
    if config.uncorrected:
        before = " and ".join(CORRECTIONS[name].before for name in config.uncorrected)
        notes.append(
            f"played with {before}, as in an earlier release (--uncorrected none mends it)"
        )
    if config.trace and not config.splits_trace:
        notes.append("the trace is played whole, so nothing of it is held out")
    if config.has_link_adaptation and config.max_cycles == 1:
        notes.append("in episodes of one slot, link adaptation keeps every margin at margin_db")
    return list(filter(None, notes))


def on_episodes(config: Config, per_episode: Mapping[str, Floats]) -> list[str]:
    """Those that the played episodes give."""
    notes = []
    slots = np.min(per_episode.get("episode_slots", config.max_cycles))
    if slots < config.max_cycles:
        notes.append(f"the trace ends an episode after {slots} of {config.max_cycles} slots")
    blocked = np.mean(per_episode.get(BLOCKED, 0))
    if blocked:
        notes.append(
            f"in {100 * blocked:.3g}% of the users' slots the channel is zero, so they are blocked"
        )
    if np.mean(per_episode.get(POOR_FITS, 0)) > 0.5:
        notes.append(
            f"most users fit no steering vector of a flat array of {config.array_rows} x "
            f"{config.array_cols}, so the platform takes their channels for scatter"
        )
    if CENTRAL in per_episode:
        notes.append(AS_A_REFERENCE)
    if OUTSIDE_WRAPPERS in per_episode:
        notes.append("it did not observe or act through your wrappers, and met only their reward")
    return notes
