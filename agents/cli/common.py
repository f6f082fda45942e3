"""What both commands share: flags from settings, one-line errors and exit statuses."""

import argparse
import re
import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from haps_env.channels.trace_checks import describe_trace
from haps_env.config import Config, make_config, override
from haps_env.errors import HapsError, unknown_name
from haps_env.scenarios import SCENARIOS
from haps_env.settings import Settings, allowed_range
from haps_env.simulator import Simulator

from ..maddpg.settings import Training
from .config_file import read_config
from .console import forgiving_console

# One file can serve both commands. Each passes over the keys that only the other takes.
_FILE_KEYS = ("scenario", "episodes", *Config.model_fields, *Training.model_fields)
_WORDS = ("scenario", "environment", "networks", "device")
_described: set[str] = set()  # the readings of traces that this command has printed


class Parser(argparse.ArgumentParser):
    """A flag that is not given is absent from the result, so that a file's value can stand."""

    def __init__(self, description: str) -> None:
        super().__init__(
            description=description, allow_abbrev=False, argument_default=argparse.SUPPRESS
        )
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -1.5e2 is a value, not a flag
        self.add_argument("--scenario", metavar="NAME", help=f"one of {', '.join(SCENARIOS)}")
        self.add_argument(
            "--config", type=Path, metavar="FILE", help="settings in TOML, YAML or JSON; flags win"
        )

    def error(self, message: str) -> NoReturn:
        raise HapsError(message)

    def add_worker_flags(self, default: str) -> None:
        group = self.add_argument_group("parallel work").add_mutually_exclusive_group()
        group.add_argument(
            "--workers", type=int, metavar="N", help=f"local processes (default: {default})"
        )
        group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")

    def add_settings(self, title: str, model: type[Settings]) -> None:
        group = self.add_argument_group(title)
        for name, field in model.model_fields.items():
            flag, options = f"--{name.replace('_', '-')}", {"metavar": "X"}
            limits = "; ".join(filter(None, [f"default: {field.default}", allowed_range(field)]))
            extra: dict[str, Any] = {"nargs": "+"} if isinstance(field.default, tuple) else {}
            extra |= (
                {"action": argparse.BooleanOptionalAction} if field.annotation is bool else options
            )
            group.add_argument(flag, help=f"{field.description} ({limits})", **extra)

    def values(self, argv: Sequence[str] | None) -> "Given":
        parsed, unknown = self.parse_known_args(argv)
        if flags := [word.partition("=")[0] for word in unknown if word.startswith("-")]:
            raise unknown_name("flag", flags[0], self._option_string_actions)
        if unknown:
            raise HapsError(f"unexpected argument {unknown[0]!r}; see --help")
        return Given(vars(parsed))


def tidy(name: str, value: Any) -> Any:
    """A value as typed, with the spellings of a word, of none and of a list evened out."""
    if name == "rician_db" and isinstance(value, str | list) and value:
        text = value if isinstance(value, str) else " ".join(map(str, value))
        return re.split(r"[,\s]+", text.strip("[]() "))
    if not isinstance(value, str):
        return value
    if value.lower() in ("none", "null"):
        return None
    return value.lower().replace("-", "_") if name in _WORDS else value


class Given(dict):
    """The configuration file's values, with the flags on top."""

    def __init__(self, flags: dict[str, Any]) -> None:
        self.file = flags.pop("config", None)
        from_file = read_config(self.file, _FILE_KEYS) if self.file else {}
        self.flags, self._file_keys = set(flags), from_file.keys() - flags.keys()
        super().__init__({key: tidy(key, it) for key, it in {**from_file, **flags}.items()})

    def among(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: self[name] for name in names if name in self}

    @contextmanager
    def blaming_file(self) -> Iterator[None]:
        """Adds the file's name to an error about one of its keys."""
        try:
            yield
        except HapsError as error:
            if self._file_keys & set(re.findall(r"\w+", str(error))):
                raise HapsError(f"{self.file}: {error}") from None
            raise

    def environment(self) -> tuple[str, Config]:
        """The scenario's name, and its settings with these on top."""
        scenario = self.get("scenario", "paper")
        with self.blaming_file():
            base = make_config(scenario)
        return scenario, self.on_top_of(base)

    def on_top_of(self, base: Config) -> Config:
        changes = self.among(Config.model_fields)
        with self.blaming_file():
            return checked(override(base, changes))


def checked(config: Config) -> Config:
    """`config`, once a simulator has accepted its trace and its size. Says how it was read."""
    Simulator(config)
    if config.trace and (reading := describe_trace(config)) not in _described:
        _described.add(reading)
        print(reading, flush=True)
    return config


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)


@forgiving_console()
def run_command(command: Callable[[], int | None]) -> NoReturn:
    """Exits with 2 for a fault that the user can mend, and 128 + n after signal n."""

    def stop(number: int, _frame: object) -> None:
        raise KeyboardInterrupt(number)

    def show_once(message: object, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            _say("warning", message)

    shown: set[str] = set()
    _described.clear()
    before = signal.signal(signal.SIGTERM, stop)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_once
            status = command() or 0
    except (HapsError, OSError, MemoryError) as error:
        _say("error", str(error) or "out of memory")
        status = 2
    except KeyboardInterrupt as interrupt:
        number, *message = interrupt.args or (signal.SIGINT,)
        _say("stopped", message[0] if message else "finished work is kept")
        status = 128 + number
    finally:
        signal.signal(signal.SIGTERM, before)
    sys.exit(status)
