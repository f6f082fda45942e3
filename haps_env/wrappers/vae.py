"""The package's own estimators as wrappers: the VAE, and the tracker that builds on it."""

from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

from ..envs.environment import Environment
from ..estimation.built_in import built_in_estimation
from ..estimation.estimators import Estimation
from ..estimation.vae.estimator import Vae
from ..estimation.vae.store import vae_for
from .estimated import EstimatedObservation


class _BuiltIn(EstimatedObservation):
    _tracks: ClassVar[bool]
    _estimator: Vae

    def __init__(self, env: Any, weights: str | PathLike | Vae | None = None) -> None:
        config = self._call.given.config
        if weights is None:
            weights = vae_for(config)
        vae = weights if isinstance(weights, Vae) else Vae.load(Path(weights))
        vae.check_array(config)
        super().__init__(env, vae)

    def _estimation(self, core: Environment) -> Estimation | None:
        threads = core.simulator.threads
        return built_in_estimation(core.config, self._estimator, self._tracks, threads)


class VaeObservation(_BuiltIn):
    """Cleans the direction and says how sure it is. The observation keeps its layout.

    Args:
        env: any form of the environment, as for `EstimatedObservation`.
        weights: a run's `vae.safetensors`. By default, the shipped weights that cover the
            environment's settings, or else weights that are trained once and cached.
    """

    _tracks = False


class TrackedObservation(_BuiltIn):
    """Follows each direction over the episode's reports. The observation keeps its layout.

    Args:
        env: any form of the environment, as for `EstimatedObservation`.
        weights: those of the VAE that the tracker starts from, as for `VaeObservation`.
    """

    _tracks = True
