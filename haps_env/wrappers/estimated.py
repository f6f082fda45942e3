"""Replaces each observed direction and its uncertainty with an estimator's."""

from typing import Any

from ..envs.environment import Environment
from ..estimation.estimators import Estimation, Estimator
from ..estimation.vae.estimator import Vae
from ..forms.unwrapped import Uncertain
from .base import Wrapper


class EstimatedObservation(Wrapper, Uncertain):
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

    def __init__(self, env: Any, estimator: Estimator | Vae) -> None:
        self._estimator = estimator
        super().__init__(env)

    def _inside_hooks(self, core: Environment) -> Environment:
        self._need_full_observation(core)
        return core.with_estimation(self._estimation(core))

    def _estimation(self, core: Environment) -> Estimation | None:
        return Estimation.of_user(core.config, self._estimator)
