"""An estimator with a memory: it follows each user's line of sight and scatter over the reports."""

import numpy as np

from ...compute.arrays import Bools, energy, phasor, scaling_rows, unit
from ...config import Config
from ...physics.channel import renewed_share
from ...physics.knowledge import Estimate, Knowledge
from ...physics.platform import sway_variance
from ...physics.uncertainty import sway_loss, tangent_dimension, tilt_of
from ..estimators import VaeEstimator
from ..vae.estimator import Vae, flattened
from ..vae.store import vae_for
from .codeword_mean import CodewordMean
from .combiner import EstimateCombiner
from .pointing_filter import PointingFilter, Signal
from .report_model import report_model
from .report_timing import ReportTimer, ReportTiming, users_of
from .scatter_filter import AdaptiveScatterFilter, ScatterFilter
from .scatter_model import Scatter, scatter_model

_MIN_LASTING_SHARE = 0.01  # scatter is followed if this much of it outlives the delay


class Tracker:
    """Estimates each user's direction from all the reports of an episode so far.

    Call it once for every slot, in order, and call `reset` before each batch of episodes. It
    ignores each report's common phase, and no user's estimate depends on another's reports. On a
    trace or a channel function, it estimates from the reports how each user's scatter ages.

    Args:
        config: the environment's settings.
        vae: finds each line of sight at first, and answers for any user whose line of sight is
            in doubt. By default, the weights that `vae=True` would use.

    Examples:
        >>> import haps_env
        >>> from haps_env.wrappers import EstimatedObservation
        >>> env = haps_env.parallel_env("small")  # `track=True` does the next line for you
        >>> env = EstimatedObservation(env, Tracker(env.config))
        >>> env.reset(seed=0)[0]["user_0"].shape
        (36,)
    """

    def __init__(self, config: Config, vae: Vae | None = None) -> None:
        self.config = config
        self.vae = vae_for(config) if vae is None else vae
        self.vae.check_array(config)
        self.reset()

    def reset(self) -> None:
        """Forgets everything. The next call is slot 0, of any number of environments."""
        self._memory: tuple[ReportTimer, _Filters | CodewordMean] | None = None

    def __call__(self, known: Knowledge) -> Estimate:
        """Takes in one slot.

        Args:
            known: what the platform knows in this slot, with the leading axes [environment, user].

        Returns:
            Unit directions, complex64 [environment, user, M]; tr C, the expected 1 − |ĝᴴg|², as
            float32 [environment, user]; `known.gain`; and the tilt's share of tr C.
        """
        config, flat, shape = self.config, flattened(known), known.gain.shape
        if config.codebook_oversampling and config.has_external_channel:
            # Codewords are too coarse to show the ageing, or which estimator predicts better.
            return self.vae.estimate(config, known)
        if self._memory is None:
            kind = CodewordMean if config.codebook_oversampling else _Filters
            self._memory = ReportTimer(flat), kind(config, self.vae, len(flat.gain))
        timer, memory = self._memory
        with scaling_rows():
            direction, error, _, tilt_share = memory.step(flat, timer(flat))
        direction = direction.reshape(*shape, -1)
        return Estimate(direction, error.reshape(shape), known.gain, tilt_share.reshape(shape))


def _as_share(estimate: Estimate) -> Estimate:
    """The VAE's tr C is its error over the mean's energy. The tracker's is over the whole."""
    error = estimate.error / (1 + estimate.error)
    return Estimate.tilted(estimate.direction, error, estimate.gain, estimate.tilt)


class _Filters:
    """The memory with the paper's quantiser. The users of all environments lie along one axis."""

    def __init__(self, config: Config, vae: Vae, users: int) -> None:
        self.config, self.vae = config, vae
        self.pointing = PointingFilter(config, users)
        self.scatter: ScatterFilter | AdaptiveScatterFilter
        self.combiner: EstimateCombiner | None
        if config.has_external_channel:
            self.scatter = AdaptiveScatterFilter(config, users)
            self.combiner = EstimateCombiner(config, users)
        else:
            self.scatter, self.combiner = ScatterFilter(users, config.num_antennas), None
        self.baseline = VaeEstimator(config, vae)

    def step(self, known: Knowledge, timing: ReportTiming) -> Estimate:
        """Takes in one slot of `known` [user, ...], and returns its estimate [user, ...]."""
        model = scatter_model(self.config, known)
        renewed = renewed_share(model.correlation, self.config.delay_slots)
        lasting = 1 - renewed > _MIN_LASTING_SHARE
        if timing.fresh.any():
            self._update(known, timing, model, lasting)
        estimate = self._predict(known, timing.slot, model, lasting)
        if self.combiner:
            return self.combiner(known, timing.fresh, _as_share(self.baseline(known)), estimate)
        return estimate

    def _update(
        self, known: Knowledge, timing: ReportTiming, model: Scatter, lasting: Bools
    ) -> None:
        """The measurement update: acquires lost tracks, then feeds both filters."""
        config, fresh = self.config, timing.fresh
        if config.has_sway:
            self.pointing.allow_for_drift(sway_variance(config, timing.gap_slots))
        rows = np.flatnonzero(fresh & self.pointing.lost)
        if len(rows):
            found = self.vae.estimate(config, users_of(known, rows))
            self.pointing.restart(rows, known.cosines[rows], found.direction)
            self.scatter.restart(rows, timing.sent[rows])

        kept, noise = report_model(config, known)
        clutter = (noise + kept * model.power) / tangent_dimension(config.num_antennas)
        signal = Signal(np.sqrt(kept * (1 - model.power)), clutter)

        # In slot 0, where a user was when it reported is known only to within its drift.
        drift = (timing.slot == 0) * (known.drift_rad * known.age_slots) ** 2 / 2
        steering, along = self.pointing.update(fresh, known.report, timing.cosines, drift, signal)

        rows = np.flatnonzero(fresh & lasting)
        along = along[rows, None].astype(np.complex64)
        across = (known.report[rows] - along * steering[rows]) * phasor(-np.angle(along))
        scale = np.sqrt(kept * signal.coherence)[rows]
        of_rows = Scatter._make(part[rows] for part in model)
        self.scatter.update(rows, timing.sent[rows], of_rows, across, scale, noise[rows])

    def _predict(self, known: Knowledge, slot: int, model: Scatter, lasting: Bools) -> Estimate:
        """The line of sight plus the predicted scatter, or the VAE's estimate with no lock."""
        direction, locked = self.pointing.steering(known.cosines), self.pointing.locked
        los = 1 - model.power
        missed = los * self.pointing.loss
        missed += sway_loss(self.config, known) * (1 - self.pointing.loss)
        error = model.power + missed
        tilt = np.maximum(missed, tilt_of(self.config, known, error))

        rows = np.flatnonzero(locked & lasting)
        of_rows = Scatter._make(part[rows] for part in model)
        mean, variance = self.scatter.predict(rows, slot, of_rows)
        mean += direction[rows] * np.sqrt(los[rows, None]).astype(np.complex64)
        direction[rows] = unit(mean)
        error[rows] = (variance + missed[rows]) / (variance + energy(mean))

        rows = np.flatnonzero(~locked)
        if len(rows):
            unlocked = users_of(known, rows)
            found = _as_share(self.vae.estimate(self.config, unlocked))
            # The filter's variance holds while it knows all that the VAE does.
            vae_knows_more = self.pointing.lost[rows] | (unlocked.rician == 0)
            direction[rows] = found.direction
            error[rows] = np.where(vae_knows_more, found.error, error[rows])
            tilt[rows] = np.where(vae_knows_more, found.tilt, tilt[rows])
        return Estimate.tilted(direction, error.clip(0, 1).astype(np.float32), known.gain, tilt)
