"""A run's folder: its settings, versions, VAE, checkpoint and logs. It loads no torch."""

import json
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

import haps_env
from haps_env import storage
from haps_env.arrays import Array
from haps_env.config import Config
from haps_env.errors import HapsError
from haps_env.vae.estimator import Vae

from .settings import Training

SETTINGS, VERSIONS = "settings.json", "versions.json"
VAE, CHECKPOINT, TENSORBOARD = "vae.safetensors", "checkpoint.safetensors", "tensorboard"
_LOCK = ".lock"
# Changing these on resuming leaves the weights at any step as they would have been.
ADJUSTABLE = ("steps", "checkpoint_every", "device")


class RunSpec(NamedTuple):
    scenario: str
    config: Config
    training: Training

    def flat(self) -> dict[str, Any]:
        """Every setting in one dict, as in `settings.json`."""
        parts = (self.config.model_dump(mode="json"), self.training.model_dump(mode="json"))
        return {"scenario": self.scenario, **parts[0], **parts[1]}

    @classmethod
    def from_flat(cls, values: dict[str, Any]) -> "RunSpec":
        training = {name: values[name] for name in Training.model_fields if name in values}
        rest = {k: v for k, v in values.items() if k not in training and k != "scenario"}
        return cls(values.get("scenario", "paper"), Config(**rest), Training(**training))

    def differences(self, other: "RunSpec") -> list[str]:
        """The settings in which `other` differs, apart from the adjustable ones."""
        mine, theirs = self.flat(), other.flat()
        return [
            f"{name} = {mine[name]!r}, not {theirs[name]!r}"
            for name in mine
            if name not in ADJUSTABLE and mine[name] != theirs[name]
        ]


class Checkpoint(NamedTuple):
    spec: RunSpec
    tensors: dict[str, Array]
    rounds: int
    steps: int
    seconds: float
    history: list[dict[str, float]]  # every logged metric, with its "step"

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        tensors, header = storage.decode("checkpoint", storage.read_bytes(path), path)
        spec = RunSpec.from_flat(header["settings"])
        return cls(spec, tensors, *[header[name] for name in cls._fields[2:]])

    def save(self, path: Path) -> None:
        header = {
            "settings": self.spec.flat(),
            **dict(zip(self._fields[2:], self[2:], strict=True)),
        }
        storage.write_atomically(path, storage.encode("checkpoint", self.tensors, header))

    def actor_only(self) -> "Checkpoint":
        """Enough to act, and far smaller."""
        kept = {name: value for name, value in self.tensors.items() if name.startswith("actor.")}
        return self._replace(tensors=kept, history=[])


def versions() -> dict[str, str]:
    names = ("numpy", "scipy", "torch", "gymnasium", "pettingzoo")
    libraries = {name: metadata.version(name) for name in names}
    return {"haps-env": haps_env.__version__, "python": platform.python_version(), **libraries}


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise HapsError(f"cannot make the folder {path}: {error.strerror}") from None


def write_json(path: Path, values: dict[str, Any]) -> None:
    text = json.dumps({"format_version": storage.FORMAT_VERSION, **values}, indent=2)
    storage.write_atomically(path, f"{text}\n".encode())


def read_json(path: Path) -> dict[str, Any]:
    content = storage.read_bytes(path)
    try:
        values = json.loads(content)
        version = values.pop("format_version")
    except (ValueError, KeyError, AttributeError, TypeError):
        raise HapsError(f"{path} is truncated, altered or not written by haps-env") from None
    storage.check_version(version, path)
    return values


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Holds a folder against other processes. The system frees the lock when its holder dies."""
    make_folder(path)
    lock = FileLock(path / _LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise HapsError(f"{path} is in use by a live run; choose another --out") from None
    except OSError as error:
        raise HapsError(f"cannot write in {path}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def started(self) -> bool:
        return (self.path / SETTINGS).is_file()

    def spec(self) -> RunSpec:
        values = read_json(self.path / SETTINGS)
        try:
            return RunSpec.from_flat(values)
        except HapsError as error:
            raise HapsError(f"{self.path / SETTINGS}: {error}") from None

    def check(self, spec: RunSpec, resume: bool) -> None:
        """Refuses to overwrite anything, or to resume with other settings."""
        if resume and self.started:
            if changed := self.spec().differences(spec):
                raise HapsError(f"cannot resume {self.path}: it has {changed[0]}")
        elif self.path.is_dir() and any(
            it.name not in (_LOCK, f".{SETTINGS}.partial") for it in self.path.iterdir()
        ):
            hint = "add --resume to continue it, or " if self.started else ""
            raise HapsError(f"{self.path} is not empty; {hint}choose another --out")

    def begin(self, spec: RunSpec) -> None:
        write_json(self.path / SETTINGS, spec.flat())
        if not (self.path / VERSIONS).exists():
            write_json(self.path / VERSIONS, versions())

    def checkpoint(self) -> Checkpoint | None:
        if not (self.path / CHECKPOINT).exists():
            return None
        checkpoint = Checkpoint.load(self.path / CHECKPOINT)
        if changed := checkpoint.spec.differences(self.spec()):
            raise HapsError(f"{self.path / SETTINGS} was altered: the checkpoint has {changed[0]}")
        return checkpoint

    def vae(self) -> Vae:
        return Vae.load(self.path / VAE)
