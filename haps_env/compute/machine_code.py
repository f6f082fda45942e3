"""Compiles a loop with Numba, and keeps the machine code in the user's cache.

Numba's own files have no checksum, and a damaged one can kill the process. So Numba sees only a
scratch folder, and between processes that folder is kept as a zip file, which has checksums.
"""

import hashlib
import io
import logging
import sys
import tempfile
import threading
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from ..files.storage import write_atomically
from ..files.user_cache import user_cache

Loop = Callable[..., None]

# Sums may be taken in any order, so that they can use vector instructions. NaNs keep their meaning.
_FAST_MATH = ("reassoc", "contract", "nsz")
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_ONE_AT_A_TIME = threading.Lock()  # Numba's settings and its logger belong to the whole process


def source_digest(loop: Loop) -> str | None:
    """Of the place and the content of the file that defines `loop`; None if it cannot be read."""
    path = Path(loop.__code__.co_filename)
    try:
        return hashlib.sha256(bytes(path) + path.read_bytes()).hexdigest()
    except OSError:
        return None


def machine_code(
    loop: Loop, types: tuple[str, ...], digest: str | None, helpers: Sequence[Any] = ()
) -> Loop:
    """`loop` for arguments of these `types`. `digest` is its `source_digest` when it was loaded."""
    with _ONE_AT_A_TIME, _numba_quiet():
        import numba  # only now, since it is slow to import

        signature = tuple(_numba_type(text) for text in types)
        options: dict[str, Any] = _OPTIONS | {"fastmath": set(_FAST_MATH)}
        for helper in helpers:
            _make_callable_from_loops(helper)
        if digest:
            with suppress(Exception):  # a fault in the loop itself comes up again below
                return _through_cache(loop, signature, options, _cache_file(loop, digest))
        return numba.njit(signature, **options)(loop)


@cache
def _make_callable_from_loops(helper: Any) -> None:
    from numba.extending import register_jitable

    register_jitable(error_model=_OPTIONS["error_model"], fastmath=set(_FAST_MATH))(helper)


@contextmanager
def _numba_quiet() -> Iterator[None]:
    """Numba would follow the root logger down to DEBUG. A level set on its own logger holds."""
    logger = logging.getLogger("numba")
    level = logger.level
    logger.setLevel(level or logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)


def _numba_type(text: str) -> Any:
    import numba

    name, _, axes = text.removeprefix("const ").partition("[")
    entry = getattr(numba.types, name)
    if not axes:
        return entry
    layout: Any = "C" if "::1" in axes else "A"
    return numba.types.Array(entry, axes.count(",") + 1, layout, text.startswith("const "))


def _cache_file(loop: Loop, digest: str) -> Path:
    """Named after all that the machine code depends on."""
    import numba
    from llvmlite import binding as llvm

    processor = [llvm.get_process_triple(), llvm.get_host_cpu_name()]
    with suppress(RuntimeError):  # some systems do not tell
        processor.append(llvm.get_host_cpu_features().flatten())
    causes = sys.version, numba.__version__, processor, _OPTIONS, _FAST_MATH, digest
    name = f"{loop.__qualname__}-{hashlib.sha256(repr(causes).encode()).hexdigest()[:16]}.zip"
    chosen = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    return (Path(chosen, "haps-env") if chosen else user_cache() / "compiled") / name


def _through_cache(loop: Loop, signature: Any, options: dict[str, Any], file: Path) -> Loop:
    with tempfile.TemporaryDirectory() as scratch:
        _unzip_if_sound(file, Path(scratch))
        code = _caching_in(scratch, loop, options)
        code.compile(signature)
        code.disable_compile()
        if code.stats.cache_misses:
            with suppress(Exception):  # the code is there, even if it cannot be kept
                _zip(Path(scratch), file)
    return code


def _caching_in(folder: str, loop: Loop, options: dict[str, Any]) -> Any:
    """Numba's form of `loop`, not yet compiled. It chooses its folder when it is made."""
    import numba

    settings: Any = numba.config
    chosen, settings.CACHE_DIR = settings.CACHE_DIR, folder
    try:
        code = numba.njit(cache=True, **options)(loop)
    finally:
        settings.CACHE_DIR = chosen
    if not Path(code.stats.cache_path).is_relative_to(folder):
        raise OSError("Numba has been set to use another folder")
    return code


def _unzip_if_sound(file: Path, folder: Path) -> None:
    try:
        archive = zipfile.ZipFile(io.BytesIO(file.read_bytes()))
        is_sound = archive.testzip() is None
    except Exception:  # missing or damaged, which raises many kinds of error
        return
    if is_sound:
        archive.extractall(folder)


def _zip(folder: Path, file: Path) -> None:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for path in folder.rglob("*.nb?"):
            archive.write(path, path.relative_to(folder))
    file.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(file, content.getvalue())
