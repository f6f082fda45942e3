"""Removes what an earlier evaluation left in a folder, and nothing else."""

import hashlib
import re
import warnings
from collections.abc import Iterable
from pathlib import Path

from haps_env.errors import HapsError
from haps_env.files.storage import read_bytes, write_atomically

from .labels import METRICS

_CHECKSUMS = ".results.sha256"  # of the files that the last evaluation wrote
_ENDINGS = "|".join(["rates", "sinr", "promises", "further", *METRICS])
_PLOTS = rf"(results|sweep)(_({_ENDINGS}))?|user_rates|sinr|capacity|learning"
_RESULT_NAMES = re.compile(
    rf"({_PLOTS})(_\d+)?\.(png|pdf)|(results|user_rates)\.csv|marl_eval\.json|beams\.png"
    r"|report\.html"
)


def replace_earlier(out: Path, written: Iterable[Path], warn: bool = True) -> None:
    """Call it once the new files are `written`.

    A file is removed only if its checksum shows that an evaluation wrote it as it is.
    """
    record, new = out / _CHECKSUMS, {path.name for path in written}
    ours = read_bytes(record).splitlines() if record.is_file() else []
    paths = [
        it for it in sorted(out.iterdir()) if _RESULT_NAMES.fullmatch(it.name) and it.is_file()
    ]
    left = [path.name for path in paths if path.name not in new and not _removed(path, ours)]
    write_atomically(record, b"".join(_line(path) + b"\n" for path in paths if path.name in new))
    if left and warn:
        warnings.warn(
            f"{out} also holds {', '.join(left)}, which this evaluation did not write; they are "
            "kept, since they may be your own, so remove them if they are earlier results",
            stacklevel=2,
        )


def _line(path: Path) -> bytes:
    return f"{hashlib.sha256(read_bytes(path)).hexdigest()}  {path.name}".encode()


def _removed(path: Path, ours: list[bytes]) -> bool:
    try:
        if path.is_symlink() or _line(path) not in ours:
            return False
        path.unlink()
    except (OSError, HapsError):
        return False
    return True
