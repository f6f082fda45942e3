"""The estimators' interface: from what the platform knows to a direction and its error tr C."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..compute.arrays import Floats, over_peak, unit
from ..compute.threads import ONE_THREAD, Threads
from ..config import Config
from ..errors import HapsError
from ..parts.resets import can_be_reset, reset_part
from ..physics.knowledge import Estimate, Knowledge
from ..physics.uncertainty import sway_loss
from .vae import calibration
from .vae.estimator import Vae


class Estimator(Protocol):
    """Any callable from `Knowledge` to `Estimate`, on arrays [environment, user, ...].

    One that has a memory also has a method `reset()`, itself or on the object behind a bound
    method or a partial. That is called before each batch of episodes. The estimator is then shown
    every slot, once and in order. One without may be shown only some.
    """

    def __call__(self, known: Knowledge, /) -> Estimate: ...


class VaeEstimator:
    """The VAE as an estimator. It runs when reports arrive, and its estimate is held between."""

    def __init__(self, config: Config, vae: Vae, threads: Threads = ONE_THREAD) -> None:
        vae.check_array(config)
        self._config, self.vae, self._threads = config, vae, threads
        self._held: tuple[Knowledge, Estimate] | None = None
        self._calibration: Floats | None = None
        if config.report_period_slots > 1:
            self.reset = self._forget

    def __call__(self, known: Knowledge, /) -> Estimate:
        """Directions [..., M] and tr C [...], from the last slot in which reports were due."""
        config = self._config
        since_reports = (known.age_slots.flat[0] - config.delay_slots) % config.report_period_slots
        if since_reports == 0 or self._held is None:
            self._held = known, self.vae.estimate(config, known, self._threads)
        then, estimate = self._held
        if config.has_sway and then is not known:  # the array has turned on since
            swayed = sway_loss(config, known) - sway_loss(config, then)
            error = (estimate.error + swayed).clip(0, 1).astype(np.float32)
            return Estimate.tilted(estimate.direction, error, known.gain, estimate.tilt + swayed)
        return estimate._replace(gain=known.gain)

    def radius_squared(self, level: float) -> float:
        """That of the ellipsoid which holds the true direction with this probability."""
        if self._calibration is None:
            self._calibration = calibration.held_out(self.vae, self._config).distance_squared
        return calibration.radius_squared(self._calibration, level)

    def _forget(self) -> None:
        self._held = None


class Estimation:
    """Runs an estimator slot by slot, and resets its memory when an episode starts."""

    def __init__(self, estimator: Estimator) -> None:
        self.estimator, self.has_memory = estimator, can_be_reset(estimator, "estimator")
        self._next_slot = 0

    @classmethod
    def of_user(cls, config: Config, estimator: Estimator | Vae) -> "Estimation":
        """For an estimator from outside the package, whose every estimate is checked."""
        if isinstance(estimator, Vae):
            return cls(VaeEstimator(config, estimator))
        if isinstance(estimator, type) or not callable(estimator):
            raise HapsError(
                "the estimator must be a function, or an instance with __call__, that takes "
                f"Knowledge and returns an Estimate; {estimator!r} is not"
            )
        return _CheckedEstimation(estimator)

    def estimate(self, known: Knowledge, slot: int) -> Estimate:
        """The estimate [environment, user, ...] in `slot`. Slot 0 starts new episodes."""
        if self.has_memory and slot == 0:
            reset_part(self.estimator)
        elif self.has_memory and slot != self._next_slot:
            raise HapsError(
                f"an estimator with a memory must see every slot, and missed {self._next_slot}: "
                "reset and step only the outermost wrapper"
            )
        self._next_slot = slot + 1
        return self.estimator(known)


class _CheckedEstimation(Estimation):
    """Gives a user's estimator read-only inputs, and checks and normalises what it returns."""

    def estimate(self, known: Knowledge, slot: int) -> Estimate:
        found = super().estimate(Knowledge(*map(_read_only, known)), slot)
        if not isinstance(found, tuple) or len(found) not in (3, 4):
            raise HapsError(f"the estimator returned a {type(found).__name__}, not an Estimate")
        found = Estimate(*found)
        direction = _finite("direction", found.direction, known.report.shape, "fiuc")
        error, gain, tilt_share = (
            _finite(name, getattr(found, name), known.gain.shape, "fiu")
            for name in Estimate._fields[1:]
        )
        if (tilt_share < 0).any() or (tilt_share > 1).any():
            raise HapsError("the estimator's tilt_share is a share of its error, from 0 to 1")
        scaled, peak = over_peak(direction)
        if not (peak > 0).all() or (error < 0).any() or not (gain > 0).all():
            raise HapsError("the estimator gave a zero direction, a negative error or no gain")
        return Estimate(
            unit(scaled.astype(np.complex64, order="C")),
            np.minimum(error, 1).astype(np.float32),
            gain.astype(float),
            tilt_share.astype(float),
        )


def _read_only(values: NDArray[Any]) -> NDArray[Any]:
    """A copy, since the simulator plays on with the original and torch ignores NumPy's flag."""
    copy = values.copy()
    copy.flags.writeable = False
    return copy


def _finite(name: str, values: Any, shape: tuple[int, ...], kinds: str) -> NDArray[Any]:
    """`values` as finite numbers of `shape`, with a dtype of `kinds`. One number may serve all."""
    array = np.asarray(values)
    if array.dtype.kind not in kinds or (array.shape != shape and (array.ndim or len(shape) > 2)):
        raise HapsError(
            f"the estimator's {name} must be numbers of shape {shape}, environments first, "
            f"not {array.dtype} of shape {array.shape}"
        )
    if not np.isfinite(array).all():
        raise HapsError(f"the estimator's {name} has a NaN or an infinity")
    return np.broadcast_to(array, shape)
