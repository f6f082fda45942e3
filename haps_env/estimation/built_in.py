"""The estimator that the keywords `vae` and `track` choose."""

from functools import partial

from ..compute.threads import ONE_THREAD, Threads
from ..config import Config
from .estimators import Estimation, VaeEstimator
from .grouped import GroupedEstimator
from .tracker import Tracker
from .vae.estimator import Vae


def built_in_estimation(
    config: Config, vae: Vae | None, track: bool, threads: Threads = ONE_THREAD
) -> Estimation | None:
    """The tracker, which starts from any `vae`; or the VAE; or None for the raw report."""
    if track:
        return Estimation(GroupedEstimator(partial(Tracker, config, vae), threads))
    return Estimation(VaeEstimator(config, vae, threads)) if vae else None
