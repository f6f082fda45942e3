"""The environment's settings. Each is a keyword, a flag and a key of a configuration file."""

import math
import os
from collections.abc import Callable, Hashable
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import (
    Field,
    SerializationInfo,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)

from .errors import one_platform_only
from .parts.names import NamedPart, StoredPart, part_name
from .settings.base import Settings, setting
from .settings.trace_axes import parse_axes

MAX_USERS = 1024
MAX_ANTENNAS = 4096
MAX_PLATFORMS = 16
MAX_DELAY_SLOTS = 2000
MAX_QUEUED_FRAMES = 256
MAX_POINTING_DEG = 10.0
MAX_MARGIN_DB = 20.0  # the outer loop of link adaptation stays within this, either way
JITTER_BOUND = 2  # an arrival's jitter is truncated at this many times its spread
FRAME_SIZE_BOUND = 0.5  # a frame is at most this share larger or smaller than the mean
THERMAL_NOISE_DBM_HZ = -174.0
LIGHT_SPEED_MPS = 299_792_458.0
FUNCTIONS = ("channel", "traffic")  # the settings that take a function of (config, rng, slots)

# `simulation/corrections.py` describes them.
Correction = Literal["gas", "aperture", "peak", "overhead", "quantiser", "trace"]


class Config(Settings):
    """An environment's settings, checked and frozen. The defaults are the `paper` scenario."""

    altitude_km: float = setting(20.0, 0.1, 2000, "height of the platform")
    coverage_radius_km: float = setting(30.0, 0.001, 1000, "radius of the disc that holds users")
    num_users: int = setting(20, 1, MAX_USERS, "users, one agent each")
    min_speed_mps: float = setting(1.0, 0, 500, "lowest user speed")
    max_speed_mps: float = setting(20.0, 0, 500, "highest user speed")
    carrier_ghz: float = setting(28.0, 0.1, 300, "carrier frequency")
    bandwidth_mhz: float = setting(100.0, 0.001, 10_000, "bandwidth")
    noise_figure_db: float = setting(0.0, 0, 50, "receiver noise above -174 dBm/Hz")
    array_rows: int = setting(16, 1, MAX_ANTENNAS, "antennas along x")
    array_cols: int = setting(16, 1, MAX_ANTENNAS, "antennas along y")
    antenna_gain_db: float = setting(0.0, -50, 80, "antenna gain beyond that of element_pattern")
    pointing_error_deg: float = setting(
        0.0, 0, MAX_POINTING_DEG, "spread of each user's own steering error"
    )
    max_power_w: float = setting(40.0, 0.001, 10_000, "each platform's transmit power budget")
    pa_efficiency: float = setting(0.38, 0.01, 1, "power amplifier efficiency")
    fixed_power_w: float = setting(120.0, 0.001, 100_000, "a platform's power with every beam off")
    feedback_delay_ms: float = setting(5.0, 0, 100_000, "age of a report when it arrives")
    feedback_bits: int = setting(6, 0, 1024, "bits in a report")
    packet_loss: float = setting(0.05, 0, 1, "probability that a report is lost")
    estimation_noise: float = setting(0.001, 0, 1, "noise variance on each entry of a report")
    los_dimension: int = setting(3, 2, MAX_ANTENNAS, "dimension that the feedback bits cover")
    attenuation_db_per_km: float | None = setting(
        None, 0, 100, "gaseous attenuation; none follows the carrier"
    )
    atmosphere_km: float = setting(2.0, 0, 20, "equivalent height of the atmosphere")
    rician_db: tuple[float, float, float] = Field(
        default=(5.5, 0.1, 0.0), description="Rician factor in dB as a + b e + c e^2, e in degrees"
    )
    slot_ms: float = setting(0.25, 0.001, 1000, "length of a slot; with a trace, its spacing")
    min_rate_bps_hz: float = setting(0.5, 0, 20, "rate below which a user is in outage")
    outage_target: float = setting(0.05, 0.001, 0.5, "outage that robust designs aim for")
    ee_reference_mbit_j: float = setting(1.0, 1e-6, 1e6, "scale of the reward's first term")
    qos_weight: float = setting(10.0, 0, 10_000, "penalty for a user with no signal")
    power_weight: float = setting(0.05, 0, 10_000, "reward for leaving the whole budget unused")
    max_cycles: int = setting(100, 1, 10**9, "slots in an episode")
    environment: Literal["dense_urban", "urban", "suburban", "rural"] | None = Field(
        default=None, description="3GPP TR 38.811 channels: dense_urban, urban, suburban or rural"
    )
    trace: str | None = Field(default=None, description="file of channels to replay")
    trace_gain_db: float | None = setting(None, -300, 300, "power gain applied to the trace")
    trace_axes: str | None = Field(
        default=None, description="the trace's axes, such as user,rx,antenna,subcarrier,time"
    )
    trace_key: str | None = Field(default=None, description="which of the trace's arrays to play")
    report_period_slots: int = setting(1, 1, 10_000, "slots from one round of reports to the next")
    codebook_oversampling: int | None = Field(
        default=None, description="report a DFT codeword: 4 as in 3GPP Type I, or a coarser 1 or 2"
    )
    traffic_mbps: float | None = setting(
        None, 0.001, 100_000, "each user's mean offered rate; none is a full buffer"
    )
    frame_rate_hz: float = setting(60.0, 0.1, 10_000, "with traffic, video frames a second")
    jitter_ms: float = setting(2.0, 0, 1000, "with traffic, the spread of a frame's arrival")
    deadline_ms: float = setting(10.0, 0.001, 100_000, "with traffic, how long a frame may take")
    channel: Callable[..., Any] | None = Field(
        default=None, description="city, varied, or your own channel function (as module:function)"
    )
    link: Literal["shannon", "nr"] = Field(
        default="shannon", description="shannon, or nr for 5G link adaptation with lost blocks"
    )
    margin_db: float = setting(
        2.0, -MAX_MARGIN_DB, MAX_MARGIN_DB, "with link nr, each user's first SINR margin"
    )
    olla_step_db: float = setting(0.25, 0, 10, "with link nr, the margin's rise after a lost block")
    precoder: Literal["mrt", "rzf"] = Field(
        default="mrt", description="the beams of scheduling actions: mrt is fixed, and rzf nulls"
    )
    element_pattern: Literal["isotropic", "3gpp"] = Field(
        default="isotropic", description="isotropic, or 3gpp for 5 dBi that fall off the boresight"
    )
    attitude_error_deg: float = setting(0.0, 0, 10, "amplitude of the array's unsensed sway")
    attitude_period_s: float = setting(2.0, 0.001, 10_000, "period of that sway")
    num_platforms: int = setting(1, 1, MAX_PLATFORMS, "platforms, each with its own array")
    platform_spread_km: float = setting(5.0, 0, 1000, "radius of the circle that they hover on")
    backhaul_delay_ms: float = setting(
        4.0, 0, 100_000, "how late a platform hears of the others' queues and powers"
    )
    link_overhead: float = setting(
        0.27, 0, 0.99, "with link nr, the share of the band for guards, pilots and control"
    )
    trace_split: bool = Field(
        default=True, description="keep parts of the trace for validation and test, or play all"
    )
    traffic: Callable[..., Any] | None = Field(
        default=None, description="mixed, or your own traffic function (as module:function)"
    )
    uncorrected: tuple[Correction, ...] = Field(
        default=(), description="corrections of the model that a stored run predates, or none"
    )

    @field_validator(*FUNCTIONS, mode="before")
    @classmethod
    def _function_or_stored_name(cls, given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, NamedPart):
            return given.part
        if isinstance(given, str):
            return StoredPart(str(info.field_name), given)
        if given is not None and (isinstance(given, type) or not callable(given)):
            hint = "; an array goes in a trace" if info.field_name == "channel" else ""
            raise ValueError(f"must be a function of (config, rng, slots){hint}")
        return given

    @field_serializer(*FUNCTIONS, mode="plain")
    def _function_by_name(self, function: Any, info: SerializationInfo) -> Any:
        return part_name(function) if function is not None and info.mode_is_json() else function

    @field_validator("codebook_oversampling")
    @classmethod
    def _supported_oversampling(cls, value: int | None) -> int | None:
        if value not in (None, 1, 2, 4):
            raise ValueError("must be 1, 2, 4 or none")
        return value

    @field_validator("trace", mode="before")
    @classmethod
    def _absolute(cls, path: Any) -> Any:
        # A run must find its trace from any working directory.
        is_path = isinstance(path, str | os.PathLike)
        return str(Path(path).expanduser().absolute()) if is_path else path

    @field_validator("trace_axes", mode="before")
    @classmethod
    def _known_axes(cls, axes: Any) -> Any:
        return ",".join(parse_axes(axes)) if isinstance(axes, str | list | tuple) else axes

    @field_validator("uncorrected", mode="before")
    @classmethod
    def _names_or_none(cls, names: Any) -> Any:
        return () if names in (None, ["none"]) else (names,) if isinstance(names, str) else names

    @field_validator("rician_db", mode="before")
    @classmethod
    def _three_numbers(cls, value: Any) -> Any:
        if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 3:
            raise ValueError("must be a list of three numbers")
        if not all(isinstance(term, str) or hasattr(term, "__float__") for term in value):
            raise ValueError("must be a list of three numbers")
        return tuple(value)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_speed_mps > self.max_speed_mps:
            raise ValueError(
                f"min_speed_mps = {self.min_speed_mps:g} is above "
                f"max_speed_mps = {self.max_speed_mps:g}"
            )
        if self.num_antennas > MAX_ANTENNAS:
            raise ValueError(
                f"array_rows × array_cols = {self.num_antennas} antennas: "
                f"the limit is {MAX_ANTENNAS}; lower one of them"
            )
        delays = {"feedback_delay_ms": self.delay_slots, "backhaul_delay_ms": self.backhaul_slots}
        for name, slots in delays.items():
            if slots > MAX_DELAY_SLOTS:
                raise ValueError(
                    f"{name} = {getattr(self, name):g} is {slots} slots: "
                    f"the limit is {MAX_DELAY_SLOTS}; lower it or raise slot_ms"
                )
        if self.trace and self.has_fleet:
            raise one_platform_only("a trace", "set num_platforms to 1, or give a channel function")
        if self.trace and self.channel is not None:
            raise ValueError("trace and channel both give the channel: give only one")
        if max(map(abs, self.rician_db)) > 100:
            raise ValueError(f"rician_db = {self.rician_db}: each term must be from -100 to 100")
        return self

    @model_validator(mode="after")
    def _consistent_traffic(self) -> Self:
        if self.traffic is not None and not self.has_traffic:
            raise ValueError(
                "traffic needs traffic_mbps, its users' mean rate, as the scale of rewards and "
                "observations"
            )
        if self.has_traffic and self.deadline_slots < 1:
            raise ValueError(
                f"deadline_ms = {self.deadline_ms:g} is under one slot, slot_ms = "
                f"{self.slot_ms:g}; raise the first or lower the second"
            )
        if self.has_traffic and self.queued_frames > MAX_QUEUED_FRAMES:
            causes = "frame_rate_hz, deadline_ms or jitter_ms"
            causes = causes if self.traffic is None else "deadline_ms, or raise slot_ms"
            raise ValueError(
                f"a queue could hold {self.queued_frames} frames: the limit is "
                f"{MAX_QUEUED_FRAMES}; lower {causes}"
            )
        return self

    def __hash__(self) -> int:
        # Settings key caches, and a channel may be an object without a hash, such as a dataclass.
        values = (getattr(self, name) for name in Config.model_fields)
        return hash(tuple(value if isinstance(value, Hashable) else id(value) for value in values))

    @property
    def functions(self) -> dict[str, Callable[..., Any]]:
        """Those of the `FUNCTIONS` that are given."""
        given = {name: getattr(self, name) for name in FUNCTIONS}
        return {name: function for name, function in given.items() if function is not None}

    def check_functions(self) -> None:
        """Refuses one that is only a stored name."""
        for function in self.functions.values():
            if isinstance(function, StoredPart):
                raise function.error()

    @property
    def has_traffic(self) -> bool:
        return self.traffic_mbps is not None

    @property
    def has_link_adaptation(self) -> bool:
        return self.link == "nr"

    @property
    def has_nulling(self) -> bool:
        return self.precoder == "rzf"

    @property
    def has_fleet(self) -> bool:
        """Whether there are several platforms."""
        return self.num_platforms > 1

    @property
    def has_sway(self) -> bool:
        """Whether the array turns. A trace is played as it was recorded."""
        return self.attitude_error_deg > 0 and not self.trace

    @property
    def has_external_channel(self) -> bool:
        """Whether the channel is a trace or a function, of which the platform has no model."""
        return bool(self.trace) or self.channel is not None

    @property
    def splits_trace(self) -> bool:
        """Whether scored episodes must lie in parts of the trace that training never plays."""
        return self.trace_split and "trace" not in self.uncorrected

    @cached_property
    def deadline_slots(self) -> int:
        """The whole slots that fit in the deadline."""
        return math.floor(round(self.deadline_ms / self.slot_ms, 9))

    @property
    def queued_frames(self) -> int:
        """The most frames of one user that can arrive within one deadline."""
        if self.traffic is not None:
            return self.deadline_slots
        window_ms = self.deadline_slots * self.slot_ms + 2 * JITTER_BOUND * self.jitter_ms
        return math.floor(round(window_ms * 1e-3 * self.frame_rate_hz, 9)) + 1

    @property
    def frame_period_slots(self) -> float:
        return 1 / (self.frame_rate_hz * self.slot_s)

    @property
    def frame_mbit(self) -> float:
        """A frame's mean size."""
        return (self.traffic_mbps or 0.0) / self.frame_rate_hz

    @property
    def offered_mbit(self) -> float:
        """What a user is offered in a slot, on average."""
        return (self.traffic_mbps or 0.0) * self.slot_s

    @property
    def data_bandwidth_mhz(self) -> float:
        """The part of the band that carries data. Shannon's rate has no overhead."""
        has_overhead = self.has_link_adaptation and "overhead" not in self.uncorrected
        return self.bandwidth_mhz * (1 - has_overhead * self.link_overhead)

    @property
    def mbit_per_bps_hz(self) -> float:
        """What a slot carries at a rate of 1 bit/s/Hz."""
        return self.data_bandwidth_mhz * self.slot_s

    @property
    def array_shape(self) -> tuple[int, int]:
        return self.array_rows, self.array_cols

    @property
    def num_antennas(self) -> int:
        return self.array_rows * self.array_cols

    @cached_property
    def delay_slots(self) -> int:
        return self._whole_slots(self.feedback_delay_ms)

    @property
    def backhaul_slots(self) -> int:
        return self._whole_slots(self.backhaul_delay_ms) if self.has_fleet else 0

    def _whole_slots(self, delay_ms: float) -> int:
        # Rounded first: 0.07 / 0.01 is 7.000000000000001 in floating point.
        return math.ceil(round(delay_ms / self.slot_ms, 9))

    @property
    def farthest_km(self) -> float:
        """The longest distance along the ground from a platform to a user."""
        return self.coverage_radius_km + self.has_fleet * self.platform_spread_km

    @property
    def slot_s(self) -> float:
        return self.slot_ms * 1e-3

    @property
    def wavelength_m(self) -> float:
        return LIGHT_SPEED_MPS / (self.carrier_ghz * 1e9)

    @property
    def pointing_error_rad(self) -> float:
        return math.radians(self.pointing_error_deg)

    @property
    def steering_error_deg(self) -> float:
        """The spread of the error of the platform's cosines: a user's own, and the sway's rms."""
        return math.hypot(self.pointing_error_deg, self.has_sway * self.attitude_error_deg / 2**0.5)

    @cached_property
    def noise_w(self) -> float:
        density_w_hz = 10 ** ((THERMAL_NOISE_DBM_HZ + self.noise_figure_db - 30) / 10)
        return density_w_hz * self.bandwidth_mhz * 1e6

    @property
    def equal_share_w(self) -> float:
        return self.max_power_w / self.num_users

    @cached_property
    def min_sinr(self) -> float:
        return math.expm1(self.min_rate_bps_hz * math.log(2))
