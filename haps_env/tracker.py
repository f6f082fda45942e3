"""An estimator with a memory: it follows each user's line of sight and scatter over the reports."""

import numpy as np

from .arrays import Bools, energy, phasor, scaling_rows, unit
from .codeword_mean import CodewordMean
from .config import Config
from .estimators import VaeEstimator
from .hindsight import Hindsight
from .knowledge import Estimate, Knowledge
from .news import News, NewsReader, users_of
from .physics.channel import renewed_share
from .physics.uncertainty import tangent_dimension
from .pointing_filter import PointingFilter, Signal
from .report_law import report_law
from .scatter_filter import ScatterFilter
from .scatter_law import Scatter, scatter_law
from .vae.estimator import Vae, flattened
from .vae.store import vae_for

_MIN_LASTING_SHARE = 0.01  # scatter is followed if this much of it outlives the delay


class Tracker:
    """Estimates each user's direction from all the reports of an episode so far.

    Call it once for every slot, in order, and call `reset` before each batch of episodes. It
    ignores each report's common phase, and no user's estimate depends on another's reports.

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
        self._memory: tuple[NewsReader, _Filters | CodewordMean] | None = None

    def __call__(self, known: Knowledge) -> Estimate:
        """Takes in one slot.

        Args:
            known: what the platform knows in this slot, with the leading axes [environment, user].

        Returns:
            Unit directions, complex64 [environment, user, M]; tr C, the expected 1 − |ĝᴴg|², as
            float32 [environment, user]; and `known.gain`.
        """
        config, flat, shape = self.config, flattened(known), known.gain.shape
        if config.codebook_oversampling and config.trace:  # codewords are too coarse for hindsight
            return self.vae.estimate(config, known)
        if self._memory is None:
            kind = CodewordMean if config.codebook_oversampling else _Filters
            self._memory = NewsReader(flat), kind(config, self.vae, len(flat.gain))
        read, memory = self._memory
        with scaling_rows():
            direction, error, _ = memory.step(flat, read(flat))
        return Estimate(direction.reshape(*shape, -1), error.reshape(shape), known.gain)


def _as_share(estimate: Estimate) -> Estimate:
    """The VAE's tr C is its error over the mean's energy. The tracker's is over the whole."""
    return estimate._replace(error=estimate.error / (1 + estimate.error))


class _Filters:
    """The memory with the paper's quantiser. The users of all environments lie along one axis."""

    def __init__(self, config: Config, vae: Vae, users: int) -> None:
        self.config, self.vae = config, vae
        self.pointing = PointingFilter(config, users)
        self.scatter = ScatterFilter(users, config.num_antennas)
        self.hindsight = Hindsight(config, users) if config.trace else None
        self.plain = VaeEstimator(config, vae)

    def step(self, known: Knowledge, news: News) -> Estimate:
        law = scatter_law(self.config, known)
        slow = 1 - renewed_share(law.correlation, self.config.delay_slots) > _MIN_LASTING_SHARE
        if news.fresh.any():
            self._learn(known, news, law, slow)
        estimate = self._predict(known, news.slot, law, slow)
        if self.hindsight:
            return self.hindsight(known, news.fresh, _as_share(self.plain(known)), estimate)
        return estimate

    def _learn(self, known: Knowledge, news: News, law: Scatter, slow: Bools) -> None:
        config, fresh = self.config, news.fresh
        if len(rows := np.flatnonzero(fresh & self.pointing.lost)):
            found = self.vae.estimate(config, users_of(known, rows))
            self.pointing.restart(rows, known.cosines[rows], found.direction)
            self.scatter.restart(rows, news.sent[rows])

        kept, noise = report_law(config, known)
        each = (noise + kept * law.power) / tangent_dimension(config.num_antennas)
        signal = Signal(np.sqrt(kept * (1 - law.power)), each)

        # In slot 0, where a user was when it reported is known only to within its drift.
        blur = (news.slot == 0) * (known.drift_rad * known.age_slots) ** 2 / 2
        steering, along = self.pointing.update(fresh, known.report, news.cosines, blur, signal)

        rows = np.flatnonzero(fresh & slow)
        along = along[rows, None].astype(np.complex64)
        across = (known.report[rows] - along * steering[rows]) * phasor(-np.angle(along))
        scale = np.sqrt(kept * signal.coherence)[rows]
        theirs = Scatter._make(part[rows] for part in law)
        self.scatter.update(rows, news.sent[rows], theirs, across, scale, noise[rows])

    def _predict(self, known: Knowledge, slot: int, law: Scatter, slow: Bools) -> Estimate:
        direction, sure = self.pointing.steering(known.cosines), self.pointing.sure
        sight = 1 - law.power
        missed = sight * self.pointing.loss
        error = law.power + missed

        rows = np.flatnonzero(sure & slow)
        theirs = Scatter._make(part[rows] for part in law)
        mean, unknown = self.scatter.predict(rows, slot, theirs)
        mean += direction[rows] * np.sqrt(sight[rows, None]).astype(np.complex64)
        direction[rows] = unit(mean)
        error[rows] = (unknown + missed[rows]) / (unknown + energy(mean))

        if len(rows := np.flatnonzero(~sure)):
            doubtful = users_of(known, rows)
            direction[rows], own_error, _ = _as_share(self.vae.estimate(self.config, doubtful))
            # The filter's variance holds while it knows all that the VAE does.
            vae_knows_more = self.pointing.lost[rows] | (doubtful.rician == 0)
            error[rows] = np.where(vae_knows_more, own_error, error[rows])
        return Estimate(direction, error.clip(0, 1).astype(np.float32), known.gain)
