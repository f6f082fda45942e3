"""Replaces each observed direction and its uncertainty with the VAE's."""

from os import PathLike
from pathlib import Path
from typing import Any

from ..arrays import Array
from ..knowledge import Knowledge
from ..observations import NUM_SCALARS, TRACE, observe
from ..physics.uncertainty import Covariance
from ..vae import calibration, store
from ..vae.estimator import Vae
from .base import Wrapper


class VaeObservation(Wrapper):
    """Cleans the direction and says how sure it is. The observation keeps its layout.

    Args:
        env: a parallel, Gymnasium or vector environment.
        weights: a run's `vae.safetensors`. By default, the shipped weights that cover the
            environment's settings, or else weights that are trained once and cached.
    """

    def __init__(self, env: Any, weights: str | PathLike | Vae | None = None) -> None:
        super().__init__(env)
        if weights is None:
            weights = store.vae_for(self.config)
        self._vae = weights if isinstance(weights, Vae) else Vae.load(Path(weights))
        self._vae.check_array(self.config)
        self._calibration: Array | None = None

    def _observe(self, observations: Array, known: Knowledge) -> Array:
        estimate = self._vae.estimate(self.config, known)
        cleaned = observe(estimate.direction, observations[..., -NUM_SCALARS:])
        cleaned[..., TRACE] = estimate.error
        return cleaned

    def covariance(self) -> Covariance:
        """The covariance of the observed direction's error."""
        base = self.env.unwrapped
        return self._vae.covariance(self.config, Knowledge(*map(base._as_seen, base.knowledge)))

    def radius_squared(self, level: float | None = None) -> float:
        """The bound on `covariance().distance_squared` that holds with probability `level`.

        The default level is 1 − `outage_target`. The first call calibrates on held-out draws at
        this environment's settings, which takes a few seconds.
        """
        if self._calibration is None:
            self._calibration = calibration.held_out(self._vae, self.config).distance_squared
        chosen = 1 - self.config.outage_target if level is None else level
        return calibration.radius_squared(self._calibration, chosen)
