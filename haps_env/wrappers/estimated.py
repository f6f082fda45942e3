"""Replaces each observed direction and its uncertainty with an estimator's."""

from typing import Any

from ..envs.interface import Observed
from ..errors import HapsError
from ..estimation.estimators import Estimation, Estimator
from ..estimation.vae.estimator import Vae
from ..physics.uncertainty import Covariance
from .changes import Changes
from .csi import CsiWrapper


class EstimatedObservation(CsiWrapper):
    """Shows an estimator's direction, tr C and gain. The observation keeps its layout.

    Args:
        env: any form of the environment, with the full observation.
        estimator: a callable from `Knowledge` to `Estimate`, with a `reset` method if it has a
            memory; or a `Vae`. Its directions are scaled to unit norm. With several platforms, it
            gets each one's links to all users as further environments.

    Examples:
        >>> import haps_env
        >>> def trusting(known):
        ...     return haps_env.Estimate(known.report, 0 * known.gain, known.gain)
        >>> env = EstimatedObservation(haps_env.parallel_env("small"), trusting)
        >>> float(env.reset(seed=0)[0]["user_0"][-4])
        0.0
    """

    _changes_without_hooks = Changes(observations=True)

    def __init__(self, env: Any, estimator: Estimator | Vae | Estimation) -> None:
        super().__init__(env)
        if not isinstance(estimator, Estimation):
            estimator = Estimation.of_user(self.config, estimator)
        self._estimation, self._next_slot = estimator, 0

    def covariance(self) -> Covariance:
        """Refused, since an estimator gives only the covariance's trace."""
        raise HapsError(
            f"{type(self).__name__} knows only the trace of its covariance, which it observes; "
            "env.unwrapped.covariance() gives the raw report's"
        )

    def _with_csi(self, observed: Observed) -> Observed:
        info_state = observed.info_state
        if self.config.has_link_adaptation and info_state.slot not in (0, self._next_slot):
            raise self._wrong_order("to give link adaptation its estimate in every slot", None)
        self._next_slot = info_state.slot + 1
        estimate = self._estimation.estimate(info_state.known_by_link, info_state.slot)
        self._core.link_estimate = estimate
        return Observed(info_state.with_estimate(estimate))
