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
from haps_env.config import FUNCTIONS, Config
from haps_env.errors import HapsError, unknown_name
from haps_env.parts.names import import_part
from haps_env.scenarios import SCENARIOS
from haps_env.settings.base import Settings, allowed_range
from haps_env.simulation.configure import NAMED_FUNCTIONS, make_config, override, with_built_ins
from haps_env.simulation.corrections import migrated, still_uncorrected
from haps_env.simulation.simulator import Simulator

from ..training.learners import algorithms_by_setting
from .config_file import read_config
from .console import forgiving_console

# One file can serve both commands. Each passes over the keys that only the other takes.
_FILE_KEYS = ("scenario", "episodes", "wrappers", *Config.model_fields, *algorithms_by_setting())
_WORDS = (
    *("environment", "link", "precoder", "element_pattern", "actions", "split"),
    *("networks", "device", "algorithm", "preset"),
)
_described: set[str] = set()  # the readings of traces that this command has printed


class _LastCounts(argparse.Action):
    """Stores a flag's value, and says so if that replaces another."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        earlier = getattr(namespace, self.dest, values)
        if flag and earlier != values:
            warnings.warn(
                f"{flag} is given more than once: {values} counts, and {earlier} is dropped",
                stacklevel=1,
            )
        setattr(namespace, self.dest, values)


class Switch(argparse.BooleanOptionalAction):
    """--name and --no-name, which says so if both are given."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        earlier = getattr(namespace, self.dest, None)
        super().__call__(parser, namespace, values, flag)
        if earlier not in (None, getattr(namespace, self.dest)):
            warnings.warn(f"{self.dest} is given more than once: {flag} counts", stacklevel=1)


class Parser(argparse.ArgumentParser):
    """A flag that is not given is absent from the result, so that a file's value can stand."""

    def __init__(self, description: str) -> None:
        super().__init__(
            description=description, allow_abbrev=False, argument_default=argparse.SUPPRESS
        )
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -1.5e2 is a value, not a flag
        self.register("action", None, _LastCounts)
        self.add_argument("--scenario", metavar="NAME", help=f"one of {', '.join(SCENARIOS)}")
        self.add_argument(
            "--config", type=Path, metavar="FILE", help="settings in TOML, YAML or JSON; flags win"
        )
        self.add_argument(
            "--wrapper",
            dest="wrappers",
            action="append",
            metavar="MODULE:CLASS",
            help="apply your own Wrapper; repeat it for several, the innermost first",
        )

    def error(self, message: str) -> NoReturn:
        raise HapsError(message)

    def add_worker_flags(self, default: str) -> None:
        """Adds --workers, whose help names `default`, and --scheduler."""
        group = self.add_argument_group("parallel work").add_mutually_exclusive_group()
        group.add_argument(
            "--workers", type=int, metavar="N", help=f"local processes (default: {default})"
        )
        group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")

    def add_settings(self, title: str, model: type[Settings]) -> None:
        """Adds a flag for each setting of `model` that has none yet."""
        group = self.add_argument_group(title)
        taken = {action.dest for action in self._actions}
        for name, field in model.model_fields.items():
            if name in taken:
                continue
            options: dict[str, Any] = {"metavar": "MODULE:FUNCTION" if name in FUNCTIONS else "X"}
            if field.annotation is bool:
                options = {"action": Switch}
            elif isinstance(field.default, tuple):
                options["nargs"] = "+"
            limits = "; ".join(filter(None, [f"default: {field.default}", allowed_range(field)]))
            flag = f"--{name.replace('_', '-')}"
            group.add_argument(flag, help=f"{field.description} ({limits})", **options)

    def values(self, argv: Sequence[str] | None) -> "Given":
        """What the words `argv` and the file that they name give."""
        parsed, unknown = self.parse_known_args(argv)
        flags = [word.partition("=")[0] for word in unknown if word.startswith("-")]
        if flags:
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
    if name == "scenario":
        return value.lower().replace("_", "-")
    return value.lower().replace("-", "_") if name in _WORDS else value


def _typed_function(flag: str, name: str) -> Any:
    part = import_part(flag, name)
    if not callable(part):
        raise HapsError(f"{flag} {name}: a {type(part).__name__} cannot be called")
    return part


def typed_setting(setting: str, flag: str, name: str | None) -> Any:
    """The function that the user typed for one of the `FUNCTIONS`, or None for the model."""
    built_in = NAMED_FUNCTIONS[setting]
    if name is not None and ":" not in name and name not in built_in:
        raise HapsError(
            f"{flag} {name}: choose {', '.join(built_in)} or none, or write yours as module:name"
        )
    return None if name is None else built_in.get(name) or _typed_function(flag, name)


class Given(dict):
    """The configuration file's values, with the flags on top.

    Only a typed flag imports code. A file's `wrappers`, and functions of the user's, stay names.
    """

    def __init__(self, flags: dict[str, Any]) -> None:
        self.file = flags.pop("config", None)
        from_file = read_config(self.file, _FILE_KEYS) if self.file else {}
        self.flags, self._file_keys = set(flags), from_file.keys() - flags.keys()
        super().__init__({key: tidy(key, value) for key, value in from_file.items()})
        if self.pop("format_version", None):  # a run's settings.json
            with self.blaming_file():
                self.update(migrated(self))
                kept = Config(uncorrected=self["uncorrected"]).uncorrected
            self["uncorrected"] = still_uncorrected(kept, flags)
        self.update({key: tidy(key, value) for key, value in flags.items()})
        for name in flags.keys() & FUNCTIONS:
            self[name] = typed_setting(name, f"--{name}", self[name])
        self.update(with_built_ins(self))
        if "wrappers" in flags:
            self["wrappers"] = [_typed_function("--wrapper", name) for name in flags["wrappers"]]

    def among(self, names: Iterable[str]) -> dict[str, Any]:
        """The values of those `names` that were given."""
        return {name: self[name] for name in names if name in self}

    def wrappers(self) -> tuple[Any, ...]:
        """The classes that --wrapper names, the innermost first."""
        wrappers = self.get("wrappers") or []
        if wrappers and "wrappers" not in self.flags:
            names = wrappers if isinstance(wrappers, list) else [wrappers]
            flags = " ".join(f"--wrapper {name}" for name in names)
            raise HapsError(
                f"{self.file} names wrappers, and code is never imported from a stored name: "
                f"give {flags}"
            )
        return tuple(wrappers)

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

    def on_top_of(self, base: Config, **defaults: Any) -> Config:
        """`base` with the environment's settings that were given, over any `defaults`."""
        changes = defaults | self.among(Config.model_fields)
        with self.blaming_file():
            return override(base, changes)


def check_playable(config: Config) -> None:
    """Lets a simulator refuse the channel or the size of `config`. Says how a trace was read."""
    Simulator(config)
    config.check_functions()
    reading = describe_trace(config) if config.trace else None
    if reading and reading not in _described:
        _described.add(reading)
        print(reading, flush=True)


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
