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
_XR_BUSY = {**_XR, "traffic_mbps": 70.0}
_XR_FADING = {**_XR, "environment": "suburban", "link": "nr", "traffic_mbps": 21.9}

# The benchmark's tasks. Each name also chooses what the agents see and do: see `tasks/task.py`.
SUITE: dict[str, dict[str, Any]] = {
    "suite-mini": {**_XR_BUSY, "num_users": 5, "coverage_radius_km": 3.0, "max_power_w": 10.0},
    "suite-busy": _XR_BUSY,
    "suite-peak": {**_XR_BUSY, "traffic_mbps": 120.0, "precoder": "rzf"},
    "suite-fading": _XR_FADING,
    "suite-fleet": {
        **_XR,
        "num_platforms": 3,
        "num_users": 24,
        "environment": "suburban",
        "traffic_mbps": 65.0,
        "max_power_w": 48.0,
    },
    "suite-mixed": {**_XR_BUSY, "channel": "varied", "traffic": "mixed", "traffic_mbps": 25.0},
}
# The steps that the suite allows a learner.
BUDGETS = {"short": 250_000, "long": 2_000_000, "longest": 10_000_000}
SHORT_BUDGET, LONG_BUDGET = BUDGETS["short"], BUDGETS["long"]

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
    "xr-busy": _XR_BUSY,
    "xr-fading": _XR_FADING,
    **SUITE,
}
