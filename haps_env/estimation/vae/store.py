"""Finds the weights for some settings: shipped, cached, or trained once and then cached."""

import os
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path

from ...config import Config
from ...errors import HapsError
from ...files.user_cache import user_cache
from .domain import Domain
from .estimator import Vae

SHIPPED = Path(__file__).parent / "weights"
_ON_DEMAND_UPDATES = 4000
_CACHE_VERSION = 1  # of the network and its inputs, whatever the version of the file format


def cache_folder() -> Path:
    """Where weights trained on demand are kept: `HAPS_ENV_CACHE`, or else the user's cache."""
    chosen = os.environ.get("HAPS_ENV_CACHE")
    return Path(chosen) if chosen else user_cache()


def vae_for(config: Config) -> Vae:
    """The VAE that `vae=True` uses: shipped weights, or else ones trained once and cached.

    Args:
        config: the settings that it must cover: the array, the kind of channel and of report, and
            the sizes of the errors.

    Returns:
        The VAE. Calls whose settings lie in one range share it.

    Examples:
        >>> from haps_env import make_config
        >>> vae_for(make_config("terminal", codebook_oversampling=4)).domain.name
        '16x16-rician-p3-n1-k0to40-o4'
    """
    try:
        folder = cache_folder()
    except HapsError:
        folder = None
    return _vae_of(Domain.around(config), folder)


@cache
def _vae_of(domain: Domain, folder: Path | None) -> Vae:
    shipped = SHIPPED / f"{domain.name}.safetensors"
    if shipped.exists():
        return Vae.load(shipped)
    from filelock import FileLock

    vae = None
    try:
        folder = folder or cache_folder()  # which says why there is none
        path = folder / f"vae-v{_CACHE_VERSION}-{domain.name}.safetensors"
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):  # one process trains, and the others wait
            with suppress(HapsError):  # missing or damaged
                return Vae.load(path)
            vae = _train(domain)
            vae.save(path)
    except (OSError, HapsError) as error:
        vae = vae or _train(domain)
        warnings.warn(f"the VAE is not cached ({error}); set HAPS_ENV_CACHE", stacklevel=2)
    return vae


def _train(domain: Domain) -> Vae:
    from ...compute.threads import one_thread
    from .training import train

    with one_thread():
        return train(domain, _ON_DEMAND_UPDATES)
