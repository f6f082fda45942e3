"""The package's own estimators as wrappers: the VAE, and the tracker that builds on it."""

from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from ..config import Config
from ..errors import NotResetError
from ..estimation.estimators import Estimation, VaeEstimator
from ..estimation.grouped import GroupedEstimator
from ..estimation.tracker import Tracker
from ..estimation.vae import calibration, store
from ..estimation.vae.estimator import Vae
from ..physics.uncertainty import Covariance
from ..support.arrays import Floats
from .estimated import EstimatedObservation

Weights = str | PathLike | Vae | None


def _vae(config: Config, weights: Weights) -> Vae:
    if weights is None:
        return store.vae_for(config)
    vae = weights if isinstance(weights, Vae) else Vae.load(Path(weights))
    vae.check_array(config)
    return vae


class VaeObservation(EstimatedObservation):
    """Cleans the direction and says how sure it is. The observation keeps its layout.

    Args:
        env: any form of the environment, with the full observation.
        weights: a run's `vae.safetensors`. By default, the shipped weights that cover the
            environment's settings, or else weights that are trained once and cached.
    """

    def __init__(self, env: Any, weights: Weights = None) -> None:
        config = env.unwrapped.config
        self._vae = _vae(config, weights)
        self._estimator = VaeEstimator(config, self._vae, env.unwrapped.simulator.threads)
        self._calibration: Floats | None = None
        super().__init__(env, Estimation(self._estimator))

    def covariance(self) -> Covariance:
        """The covariance of the observed direction's error."""
        if self._estimator.known is None:
            raise NotResetError
        core, simulator = self._core, self._core.simulator
        then, now = (
            core.as_shown(simulator.fleet.own_fields(known))
            for known in (self._estimator.known, simulator.knowledge)
        )
        return self._vae.covariance(self.config, then, now.age_slots)

    def radius_squared(self, level: float | None = None) -> float:
        """The bound on `covariance().distance_squared` that holds with probability `level`.

        The first call calibrates on held-out draws at this environment's settings, which takes a
        few seconds.

        Args:
            level: a probability. The default is 1 − `outage_target`.
        """
        if self._calibration is None:
            self._calibration = calibration.held_out(self._vae, self.config).distance_squared
        chosen = 1 - self.config.outage_target if level is None else level
        return calibration.radius_squared(self._calibration, chosen)


class TrackedObservation(EstimatedObservation):
    """Follows each direction over the episode's reports. The observation keeps its layout.

    Args:
        env: any form of the environment, with the full observation.
        weights: those of the VAE that the tracker starts from, as for `VaeObservation`.
    """

    def __init__(self, env: Any, weights: Weights = None) -> None:
        config = env.unwrapped.config
        make_tracker = partial(Tracker, config, _vae(config, weights))
        trackers = GroupedEstimator(make_tracker, env.unwrapped.simulator.threads)
        super().__init__(env, Estimation(trackers))
