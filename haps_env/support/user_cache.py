"""Where the package keeps what it can make again."""

import os
import sys
from pathlib import Path

from ..errors import HapsError


def user_cache() -> Path:
    """The package's folder in the user's cache, which need not exist yet."""
    usual = {"darwin": "Library/Caches", "win32": "AppData/Local"}.get(sys.platform, ".cache")
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / usual) / "haps-env"
    except RuntimeError:
        raise HapsError("there is no home folder") from None
