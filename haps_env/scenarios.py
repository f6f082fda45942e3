"""The named scenarios, as changes from the default settings."""

from typing import Any

_TERMINAL = {"antenna_gain_db": 15.0, "pointing_error_deg": 2.0, "min_rate_bps_hz": 1.0}
_HOTSPOT = {**_TERMINAL, "coverage_radius_km": 8.0, "pointing_error_deg": 1.0}
_XR = {
    **_HOTSPOT,
    "bandwidth_mhz": 50.0,
    "slot_ms": 1.0,
    "traffic_mbps": 45.0,
    "report_period_slots": 10,
    "min_rate_bps_hz": 0.0,
    "qos_weight": 4.0,
    "power_weight": 0.5,
}

SCENARIOS: dict[str, dict[str, Any]] = {
    "paper": {},
    "small": {
        **_TERMINAL,
        "num_users": 4,
        "array_rows": 4,
        "array_cols": 4,
        "antenna_gain_db": 20.0,
    },
    "terminal": _TERMINAL,
    "hotspot": _HOTSPOT,
    "dense": {"num_users": 100, "antenna_gain_db": 15.0, "pointing_error_deg": 1.0},
    "suburban": {**_TERMINAL, "environment": "suburban"},
    "xr": _XR,
    "xr-busy": {**_XR, "traffic_mbps": 70.0},
    "xr-fading": {**_XR, "environment": "suburban", "link": "nr", "traffic_mbps": 30.0},
}
