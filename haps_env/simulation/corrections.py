"""The corrections of the model in format 5, and how a run that was stored before keeps its own.

Such a run lists those that would change it in the setting `uncorrected`. So it scores as it did,
and resumes on the episodes that it began with.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

from ..config import Config, Correction
from ..physics.feedback import can_quantise_whole
from ..physics.gas import PAPER_DB_PER_KM, attenuation_db_per_km


class _Change(NamedTuple):
    """One correction."""

    before: str  # what held without it, in words
    matters: Callable[[Config], bool]
    settings: tuple[str, ...]  # whoever gives one of these asks for today's model


def _is_scanned_widely(config: Config) -> bool:
    """Whether a user can be where π cos θ < 1. Three angles of sway add up to at most √3 A."""
    scan_rad = math.atan2(config.farthest_km, config.altitude_km)
    return math.pi * math.cos(scan_rad + 3**0.5 * math.radians(config.attitude_error_deg)) < 1


CORRECTIONS: dict[Correction, _Change] = {
    "gas": _Change(
        "the gaseous loss of 28 GHz",
        lambda it: (
            it.attenuation_db_per_km is None and attenuation_db_per_km(it) != PAPER_DB_PER_KM
        ),
        ("carrier_ghz", "attenuation_db_per_km"),
    ),
    "aperture": _Change(
        "no limit on the aperture's gain",
        lambda it: it.element_pattern == "isotropic" and _is_scanned_widely(it),
        ("altitude_km", "coverage_radius_km", "platform_spread_km", "element_pattern"),
    ),
    "peak": _Change(
        "elements that lack their peak of 5 dBi",
        lambda it: it.element_pattern == "3gpp",
        ("element_pattern",),
    ),
    "overhead": _Change(
        "a link with no overhead", lambda it: it.has_link_adaptation, ("link", "link_overhead")
    ),
    "quantiser": _Change(
        "reports that lose all scatter",
        can_quantise_whole,
        ("feedback_bits", "array_rows", "array_cols"),
    ),
    "trace": _Change(
        "a trace whose reading is not checked",
        lambda it: bool(it.trace),
        ("trace", "trace_axes", "trace_key", "trace_gain_db", "trace_split"),
    ),
}
# These stood for "not set" while the two settings could not be none.
_FORMER_DEFAULTS = {"attenuation_db_per_km": PAPER_DB_PER_KM, "trace_gain_db": 0.0}


def migrated(stored: Mapping[str, Any]) -> dict[str, Any]:
    """All settings of a run of any format, as today's format has them. Other keys are kept."""
    if "uncorrected" in stored:
        return dict(stored)
    config = Config(**{name: stored[name] for name in Config.model_fields if name in stored})
    unset = {name: None for name, was in _FORMER_DEFAULTS.items() if getattr(config, name) == was}
    config = config.replace(**unset)
    uncorrected = [name for name, change in CORRECTIONS.items() if change.matters(config)]
    return {**stored, **unset, "uncorrected": uncorrected}


def still_uncorrected(uncorrected: Iterable[Correction], given: Collection[str]) -> list[str]:
    """Those that remain once the user has `given` these settings."""
    return [name for name in uncorrected if not set(CORRECTIONS[name].settings) & set(given)]


def values_in_effect(config: Config) -> dict[str, float]:
    """Of the settings that may be none, so that two ways to say the same compare as equal."""
    return {
        "attenuation_db_per_km": attenuation_db_per_km(config),
        "trace_gain_db": config.trace_gain_db or 0.0,
    }


def same_task_today(config: Config) -> Config:
    """A load on a link with no overhead gives the rewards of a lower load on today's link."""
    if config.traffic_mbps is None or config.uncorrected != ("overhead",):
        return config
    load_mbps = round(config.traffic_mbps * (1 - config.link_overhead), 9)
    return config.replace(traffic_mbps=max(load_mbps, 0.001), uncorrected=())
