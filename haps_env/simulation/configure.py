"""Makes the settings of an environment from a scenario and the user's changes."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

from ..channels.ray_traced import check_platforms, city
from ..channels.traces.settings import with_trace_settings
from ..channels.unused import unused_by_channel
from ..channels.varied import varied_channel
from ..config import Config
from ..errors import unknown_name
from ..parts.names import part_name
from ..scenarios import SCENARIOS
from ..traffic import mixed_traffic
from .corrections import still_uncorrected

NAMED_FUNCTIONS: dict[str, dict[str, Callable[..., Any]]] = {
    "channel": {"city": city, "varied": varied_channel},
    "traffic": {"mixed": mixed_traffic},
}
_FRAME_SETTINGS = ("frame_rate_hz", "jitter_ms", "deadline_ms")
_LINK_SETTINGS = ("margin_db", "olla_step_db", "link_overhead")
_FLEET_SETTINGS = ("platform_spread_km", "backhaul_delay_ms")
_PAPER_QUANTISER_SETTINGS = ("feedback_bits", "los_dimension")


def make_config(scenario: str = "paper", **settings: Any) -> Config:
    """The settings of a scenario, with changes on top.

    Args:
        scenario: "paper", "small", "terminal", "hotspot", "dense", "suburban", "xr", "xr-busy",
            "xr-fading", "suite-mini", "suite-busy", "suite-peak", "suite-fading", "suite-fleet" or
            "suite-mixed".
        **settings: any field of `Config`.

    Examples:
        >>> config = make_config("xr", num_users=8)
        >>> config.num_antennas, config.deadline_slots, config.equal_share_w
        (256, 10, 5.0)
    """
    if not isinstance(scenario, str) or scenario not in SCENARIOS:
        raise unknown_name("scenario", scenario, SCENARIOS)
    return override(Config(**with_built_ins(SCENARIOS[scenario])), settings)


def with_built_ins(settings: Mapping[str, Any]) -> dict[str, Any]:
    """With the built-in functions in the place of their names, typed or stored."""
    found = dict(settings)
    for setting, functions in NAMED_FUNCTIONS.items():
        given = settings.get(setting)
        for name, function in functions.items():
            if isinstance(given, str) and given in (name, part_name(function)):
                found[setting] = function
    return found


def short_name(setting: str, function: Callable[..., Any]) -> str | None:
    """The word that stands for `function`, if it is a built-in one."""
    return next((name for name, it in NAMED_FUNCTIONS[setting].items() if it is function), None)


def override(base: Config, settings: dict[str, Any]) -> Config:
    """`base` with `settings` on top. A new trace brings its own users and antennas."""
    implied: dict[str, Any] = {"uncorrected": still_uncorrected(base.uncorrected, settings)}
    if settings.get("trace"):
        implied["channel"] = None
    if settings.get("traffic_mbps", 0) is None:
        implied["traffic"] = None
    settings = with_built_ins(settings)
    config = base.replace(**implied | with_trace_settings(base, settings))
    if config.channel is city:
        check_platforms(config)
    changed = [name for name in settings if getattr(config, name) != getattr(base, name)]
    for name in changed:
        unused = unused_by_channel(config, name)
        if unused:
            warnings.warn(unused, stacklevel=2)
        if name in _FRAME_SETTINGS and not config.has_traffic:
            warnings.warn(f"{name} has no effect without traffic_mbps", stacklevel=2)
        if name in _LINK_SETTINGS and not config.has_link_adaptation:
            warnings.warn(f"{name} has no effect without link = 'nr'", stacklevel=2)
        if name in _FLEET_SETTINGS and not config.has_fleet:
            warnings.warn(f"{name} has no effect with one platform", stacklevel=2)
        if name in _PAPER_QUANTISER_SETTINGS and config.codebook_oversampling:
            message = f"{name} has no effect with codebook_oversampling, which sets a report's size"
            warnings.warn(message, stacklevel=2)
    return config
