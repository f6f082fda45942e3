"""A run's folder: its settings, versions, VAE, checkpoint and logs. It loads no torch."""

import json
import platform
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout
from numpy.typing import NDArray

import haps_env
from haps_env.config import FUNCTIONS, Config
from haps_env.errors import HapsError
from haps_env.estimation.vae.estimator import Vae
from haps_env.files import storage
from haps_env.parts.names import StoredPart, part_name
from haps_env.scenarios import SHORT_BUDGET
from haps_env.simulation.configure import make_config, with_built_ins
from haps_env.simulation.corrections import migrated, same_task_today, values_in_effect
from haps_env.tasks.task import is_suite

from .learners import DEFAULT_ALGORITHM, settings_class, training_for
from .settings import BaseTraining
from .unfamiliar import Ranges
from .wrapping import Wrapping, wrapper_flags

SETTINGS, VERSIONS = "settings.json", "versions.json"
VAE, CHECKPOINT, TENSORBOARD = "vae.safetensors", "checkpoint.safetensors", "tensorboard"
_LOCK = ".lock"
# Changing these on resuming leaves the weights at any step as they would have been.
ADJUSTABLE = ("steps", "checkpoint_every", "device", "threads")
_PROGRESS = ("rounds", "steps", "seconds", "history")


def _part_flags(functions: Mapping[str, Any], wrappers: Sequence[Any]) -> str:
    given = [name for name in FUNCTIONS if functions.get(name) is not None]
    flags = [f"--{name} {part_name(functions[name])}" for name in given]
    return " ".join([*flags, wrapper_flags([part_name(wrapper) for wrapper in wrappers])]).strip()


def _only_names(functions: Mapping[str, Any], wrappers: Sequence[Any]) -> bool:
    return any(isinstance(part, StoredPart) for part in (*functions.values(), *wrappers))


class RunSpec(NamedTuple):
    """Every setting of a run. One that is read from a file has only the names of its parts."""

    scenario: str
    config: Config
    training: BaseTraining

    @classmethod
    def with_defaults(cls, scenario: str, config: Config, /, **changes: Any) -> "RunSpec":
        """The learner's defaults, with the short budget on the suite, and `changes` on top."""
        budget: dict[str, Any] = {"steps": SHORT_BUDGET} if is_suite(scenario) else {}
        return cls(scenario, config, training_for(config, **budget | changes))

    def flat(self) -> dict[str, Any]:
        """Every setting in one dict, as in `settings.json`."""
        parts = (self.config.model_dump(mode="json"), self.training.model_dump(mode="json"))
        return {"scenario": self.scenario, **parts[0], **parts[1]}

    @classmethod
    def from_flat(cls, values: dict[str, Any]) -> "RunSpec":
        """The inverse of `flat`, for any format. It imports nothing that `values` names."""
        values = with_built_ins(migrated(values))
        kind = settings_class(values.get("algorithm", DEFAULT_ALGORITHM))
        training = {name: values[name] for name in kind.model_fields if name in values}
        rest = {name: values[name] for name in values if name not in (*training, "scenario")}
        return cls(values.get("scenario", "paper"), Config(**rest), kind(**training))

    def differences(self, other: "RunSpec") -> list[str]:
        """The settings in which `other` differs, apart from the adjustable ones."""
        mine, theirs = (spec.flat() | values_in_effect(spec.config) for spec in (self, other))
        return [
            f"{name} = {mine[name]!r}, not {theirs.get(name)!r}"
            for name in mine
            if name not in ADJUSTABLE and mine[name] != theirs.get(name)
        ]

    def part_flags(self) -> str:
        """The flags that give the run's own functions and wrappers, or "" if it has none."""
        return _part_flags(self.config.functions, self.training.wrappers)

    @property
    def is_on_suite(self) -> bool:
        """Whether the run has the settings of a task of the suite, and no wrappers."""
        is_named = is_suite(self.scenario) and not self.training.wrappers
        return is_named and same_task_today(self.config) == make_config(self.scenario)

    @property
    def lacks_parts(self) -> bool:
        """Whether one of its functions or wrappers is only a name."""
        return _only_names(self.config.functions, self.training.wrappers)


class Checkpoint(NamedTuple):
    """A run's state after a round."""

    spec: RunSpec
    tensors: dict[str, NDArray]
    rounds: int
    steps: int
    seconds: float
    history: list[dict[str, float]]  # every logged metric, with its "step"
    wrapping: Wrapping = Wrapping()
    input_ranges: Ranges | None = None  # formats 1 and 2 have none

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        """Reads and checks the file."""
        tensors, header = storage.decode("checkpoint", storage.read_bytes(path), path)
        spec = RunSpec.from_flat(header["settings"])
        progress = {name: header[name] for name in _PROGRESS}
        wrapping = Wrapping(**header.get("wrapping", {}))
        wrapping = wrapping._replace(needed=tuple(wrapping.needed))
        ranges = header.get("input_ranges")
        return cls(spec, tensors, **progress, wrapping=wrapping, input_ranges=ranges)

    def save(self, path: Path) -> None:
        """Writes the file atomically."""
        header = {
            "settings": self.spec.flat(),
            **{name: getattr(self, name) for name in _PROGRESS},
            "wrapping": self.wrapping._asdict(),
            "input_ranges": self.input_ranges,
        }
        storage.write_atomically(path, storage.encode("checkpoint", self.tensors, header))

    def actor_only(self) -> "Checkpoint":
        """Enough to act, and far smaller."""
        kept = {name: value for name, value in self.tensors.items() if name.startswith("actor.")}
        return self._replace(tensors=kept, history=[])


def versions() -> dict[str, str]:
    """Those of this package, of Python and of the libraries that a result depends on."""
    names = ("numpy", "scipy", "numba", "torch", "gymnasium", "pettingzoo")
    libraries = {name: metadata.version(name) for name in names}
    return {"haps-env": haps_env.__version__, "python": platform.python_version(), **libraries}


def make_folder(path: Path) -> None:
    """Makes the folder and its parents, or says why it cannot."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise HapsError(f"cannot make the folder {path}: {error.strerror}") from None


def write_json(path: Path, values: dict[str, Any]) -> None:
    """Writes `values` atomically, with the format's version."""
    text = json.dumps({"format_version": storage.FORMAT_VERSION, **values}, indent=2)
    storage.write_atomically(path, f"{text}\n".encode())


def read_json(path: Path) -> dict[str, Any]:
    """What `write_json` was given. A damaged file or a newer format is refused."""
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
        raise HapsError(
            f"{path} is in use by a live run or evaluation; choose another --out"
        ) from None
    except OSError as error:
        raise HapsError(f"cannot write in {path}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


class RunFolder:
    """The files of one run."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def started(self) -> bool:
        """Whether a run has saved its settings here."""
        return (self.path / SETTINGS).is_file()

    def spec(self) -> RunSpec:
        """The saved settings."""
        values = read_json(self.path / SETTINGS)
        try:
            return RunSpec.from_flat(values)
        except HapsError as error:
            raise HapsError(f"{self.path / SETTINGS}: {error}") from None

    def check(self, spec: RunSpec, resume: bool) -> None:
        """Refuses to overwrite anything, or to resume with other settings."""
        if resume and self.started:
            self.check_parts(spec.config.functions, spec.training.wrappers)
            changed = self.spec().differences(spec)
            if changed:
                raise HapsError(f"cannot resume {self.path}: it has {changed[0]}")
        elif self.path.is_dir() and any(
            entry.name not in (_LOCK, f".{SETTINGS}.partial") for entry in self.path.iterdir()
        ):
            hint = "add --resume to continue it, or " if self.started else ""
            raise HapsError(f"{self.path} is not empty; {hint}choose another --out")

    def check_parts(self, functions: Mapping[str, Any], wrappers: Sequence[Any]) -> None:
        """Refuses to resume with any but the run's functions and wrappers, or with mere names."""
        own, given = self.spec().part_flags(), _part_flags(functions, wrappers)
        if given and not own:
            raise HapsError(f"cannot resume {self.path}: it was trained without {given}")
        if given != own or _only_names(functions, wrappers):
            raise HapsError(
                f"cannot resume {self.path} without the parts that it was trained with, and code "
                f"is never imported from a stored name: give {own}"
            )

    def begin(self, spec: RunSpec) -> None:
        """Saves the settings, and at the run's first start the versions."""
        write_json(self.path / SETTINGS, spec.flat())
        if not (self.path / VERSIONS).exists():
            write_json(self.path / VERSIONS, versions())

    def checkpoint(self) -> Checkpoint | None:
        """The last one, if any, held against the saved settings."""
        if not (self.path / CHECKPOINT).exists():
            return None
        checkpoint = Checkpoint.load(self.path / CHECKPOINT)
        changed = checkpoint.spec.differences(self.spec())
        if changed:
            raise HapsError(f"{self.path / SETTINGS} was altered: the checkpoint has {changed[0]}")
        return checkpoint

    def vae(self) -> Vae:
        """The run's own copy of its VAE."""
        return Vae.load(self.path / VAE)
