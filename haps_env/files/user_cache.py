"""Where the package keeps what it can make again."""

from pathlib import Path

import platformdirs

from ..errors import HapsError


def user_cache() -> Path:
    """The package's folder in the user's cache, which need not exist yet."""
    try:
        return platformdirs.user_cache_path("haps-env", appauthor=False, opinion=False)
    except RuntimeError:
        raise HapsError("there is no home folder") from None
