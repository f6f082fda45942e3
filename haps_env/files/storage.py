"""Atomic files, and tensor files that carry a format version and a checksum."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from ..errors import HapsError

# Version 1 lacks some settings, whose defaults are what it did. Version 3 adds the names of a
# user's parts and the inputs' ranges. Version 4 adds `algorithm` and `precoder`, and a run without
# them is MADDPG on fixed beams. Version 5 adds `link_overhead`, `trace_split`, `uncorrected`,
# `traffic` and `stored_episodes`.
FORMAT_VERSION = 5
_HEADER = "__header__"
_CHECKSUM = "__sha256__"


def write_atomically(path: Path, content: bytes) -> None:
    """Whenever the process dies, `path` holds its old content or the new, whole."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        kept = "; the earlier file is intact" if path.exists() else ""
        raise HapsError(f"cannot write {path}: {error.strerror}{kept}") from None


def read_bytes(path: Path) -> bytes:
    """The file's content, or a `HapsError` that says why it cannot be read."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise HapsError(f"cannot read {path}: {error.strerror}") from None


def check_version(version: object, source: object) -> None:
    """Refuses a format that is newer than this release reads. `source` names the file."""
    if not str(version).isdecimal():
        raise HapsError(f"{source}: format_version = {version!r} is not a whole number")
    if int(str(version)) > FORMAT_VERSION:
        raise HapsError(
            f"{source} has format version {version} and this haps-env reads up to "
            f"{FORMAT_VERSION}; upgrade haps-env"
        )


def checksum(tensors: Mapping[str, np.ndarray]) -> bytes:
    """The SHA-256 digest of the tensors' names, types, shapes and values."""
    digest = hashlib.sha256()
    for name, tensor in sorted(tensors.items()):
        digest.update(f"{name}{tensor.dtype}{tensor.shape}".encode())
        digest.update(tensor.tobytes())
    return digest.digest()


def encode(kind: str, tensors: Mapping[str, np.ndarray], header: Mapping[str, Any]) -> bytes:
    """A safetensors file. The header is a tensor too, so that the checksum covers it."""
    text = json.dumps({"format_version": FORMAT_VERSION, "kind": kind, **header})
    content = {name: np.asarray(tensor, order="C") for name, tensor in tensors.items()}
    content[_HEADER] = np.frombuffer(text.encode(), np.uint8)
    content[_CHECKSUM] = np.frombuffer(checksum(content), np.uint8)
    return safetensors.numpy.save(content)


def decode(
    kind: str, content: bytes, source: object
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The tensors and the header that `encode` was given."""
    damaged = HapsError(f"{source} is truncated, altered or not a haps-env {kind} file")
    try:
        tensors = safetensors.numpy.load(content)
        header = json.loads(tensors[_HEADER].tobytes())
        version, recorded = header["format_version"], tensors.pop(_CHECKSUM).tobytes()
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError):
        raise damaged from None
    check_version(version, source)
    if recorded != checksum(tensors) or header["kind"] != kind:
        raise damaged
    del tensors[_HEADER]
    return tensors, header
