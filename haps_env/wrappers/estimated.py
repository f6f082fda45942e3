"""Replaces each observed direction and its uncertainty with an estimator's."""

from typing import Any

from ..envs.layer import View
from ..errors import HapsError
from ..estimators import Estimation, Estimator
from ..physics.uncertainty import Covariance
from ..vae.estimator import Vae
from .sighted import SightedWrapper


class EstimatedObservation(SightedWrapper):
    """Shows an estimator's direction, tr C and gain. The observation keeps its layout.

    Args:
        env: any form of the environment, with the full observation.
        estimator: a callable from `Knowledge` to `Estimate`, with a `reset` method if it has a
            memory; or a `Vae`. Its directions are scaled to unit norm.

    Examples:
        >>> import haps_env
        >>> def trusting(known):
        ...     return haps_env.Estimate(known.report, 0 * known.gain, known.gain)
        >>> env = EstimatedObservation(haps_env.parallel_env("small"), trusting)
        >>> float(env.reset(seed=0)[0]["user_0"][-4])
        0.0
    """

    def __init__(self, env: Any, estimator: Estimator | Vae | Estimation) -> None:
        super().__init__(env)
        if not isinstance(estimator, Estimation):
            estimator = Estimation.of_user(self.config, estimator)
        self._estimation = estimator

    def covariance(self) -> Covariance:
        raise HapsError(
            f"{type(self).__name__} knows only the trace of its covariance, which it observes; "
            "env.unwrapped.covariance() gives the raw report's"
        )

    def _sighted(self, view: View) -> View:
        sight = view.sight
        return View(sight.with_estimate(self._estimation.estimate(sight.known, sight.slot)))
