"""The words and units that plots and tables give to metrics and settings."""

from haps_env.config import FUNCTIONS

from ..scoring.tables import printable

METRICS = {
    "energy_efficiency_mbit_j": "Energy efficiency (Mbit/J)",
    "outage": "Outage probability",
    "promised_share": "Share of users promised",
    "promised_outage": "Outage of promised users",
    "late_share": "Share of bits late",
    "reward": "Reward",
    "sinr_db": "Mean SINR (dB)",
    "sinr_median_db": "Median SINR (dB)",
    "sinr_p5_db": "5th-percentile SINR (dB)",
    "power_w": "Transmit power (W)",
    "online_ms": "Estimate and decision (ms)",
    "sum_rate_mbps": "Sum rate (Mbit/s)",
    "rate_mbps": "Mean user rate (Mbit/s)",
    "rate_p5_mbps": "5th-percentile rate (Mbit/s)",
    "fairness": "Fairness (Jain's index)",
    "block_error_rate": "Block error rate",
    "satisfied_share": "Share of users satisfied",
    "alignment": "Alignment",
    "wrapped_reward": "Wrappers' reward",
}
SETTINGS = {
    "altitude_km": "Altitude (km)",
    "coverage_radius_km": "Coverage radius (km)",
    "num_users": "Users",
    "min_speed_mps": "Lowest user speed (m/s)",
    "max_speed_mps": "Highest user speed (m/s)",
    "carrier_ghz": "Carrier frequency (GHz)",
    "bandwidth_mhz": "Bandwidth (MHz)",
    "noise_figure_db": "Noise figure (dB)",
    "array_rows": "Antennas along x",
    "array_cols": "Antennas along y",
    "antenna_gain_db": "Antenna gain (dB)",
    "pointing_error_deg": "Pointing error (degrees)",
    "max_power_w": "Power budget (W)",
    "pa_efficiency": "Power amplifier efficiency",
    "num_platforms": "Platforms",
    "platform_spread_km": "Radius of the platforms' circle (km)",
    "backhaul_delay_ms": "Backhaul delay (ms)",
    "fixed_power_w": "Fixed power (W)",
    "feedback_delay_ms": "Feedback delay (ms)",
    "feedback_bits": "Bits in a report",
    "packet_loss": "Report loss probability",
    "estimation_noise": "Estimation noise variance",
    "los_dimension": "LoS dimension",
    "attenuation_db_per_km": "Gaseous attenuation (dB/km)",
    "atmosphere_km": "Height of the atmosphere (km)",
    "rician_db": "Terms of the Rician factor (dB)",
    "slot_ms": "Slot length (ms)",
    "min_rate_bps_hz": "Rate floor (bit/s/Hz)",
    "outage_target": "Outage target",
    "ee_reference_mbit_j": "Reference efficiency (Mbit/J)",
    "qos_weight": "Weight of the QoS penalty",
    "power_weight": "Weight of the unused power",
    "max_cycles": "Episode length (slots)",
    "environment": "3GPP environment",
    "trace": "Trace",
    "trace_gain_db": "Gain on the trace (dB)",
    "trace_axes": "Axes of the trace",
    "trace_key": "Array of the trace",
    "report_period_slots": "Report period (slots)",
    "codebook_oversampling": "Codebook oversampling",
    "traffic_mbps": "Traffic for each user (Mbit/s)",
    "frame_rate_hz": "Frame rate (Hz)",
    "jitter_ms": "Jitter (ms)",
    "deadline_ms": "Deadline (ms)",
    "channel": "Channel",
    "traffic": "Traffic",
    "link": "Link",
    "margin_db": "First SINR margin (dB)",
    "olla_step_db": "Outer-loop step (dB)",
    "link_overhead": "Overhead of the link",
    "trace_split": "Trace is split",
    "uncorrected": "Corrections left out",
    "precoder": "Precoder",
    "element_pattern": "Element pattern",
    "attitude_error_deg": "Amplitude of the sway (degrees)",
    "attitude_period_s": "Period of the sway (s)",
}


def setting_label(name: str) -> str:
    """The axis label of a field of `Config`."""
    return SETTINGS.get(name, name)


def for_a_plot(text: str) -> str:
    """A user's text on one line, without the invisible signs at which matplotlib can fail."""
    return " ".join(printable(text).split())


def value_label(name: str, value: object) -> str:
    """A swept value, short enough for a tick or a title."""
    if isinstance(value, float):
        return f"{value:g}"
    if name in FUNCTIONS and value == "none":
        return "built-in"
    text = for_a_plot(str(value))
    return text if len(text) <= 28 else f"…{text[-27:]}"
