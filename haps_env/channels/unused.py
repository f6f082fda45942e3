"""Finds the settings that the chosen channel does not read, so that none is ignored in silence."""

from ..config import Config
from .varied import varied_channel

_TRACE_SETTINGS = ("trace_gain_db", "trace_axes", "trace_key", "trace_split")
_MODEL_SETTINGS = (
    "altitude_km",
    "coverage_radius_km",
    "min_speed_mps",
    "max_speed_mps",
    "carrier_ghz",
    "antenna_gain_db",
    "attenuation_db_per_km",
    "atmosphere_km",
    "rician_db",
    "environment",
    "element_pattern",
    "attitude_error_deg",
    "attitude_period_s",
)


def unused_by_channel(config: Config, name: str) -> str:
    """A warning if the setting `name`, which a user has changed, has no effect; otherwise ""."""
    is_default = getattr(config, name) == Config.model_fields[name].default
    if name in _TRACE_SETTINGS and not config.trace and not is_default:
        return f"{name} has no effect without trace"
    if name in _MODEL_SETTINGS and config.trace and getattr(config, name) is not None:
        remedy = "; trace_gain_db scales it" if name == "antenna_gain_db" else ""
        return f"{name} has no effect on the channel of a trace{remedy}"
    if name == "attitude_period_s" and not config.has_sway:
        return "attitude_period_s has no effect without attitude_error_deg"
    if name in ("environment", "rician_db") and config.channel is varied_channel:
        return f"{name} has no effect on the varied channel, which draws its own"
    # A channel function gets every setting, and may read any of them.
    if name == "rician_db" and config.environment and config.channel is None:
        return "rician_db has no effect with environment, whose tables give the Rician factor"
    return ""
