"""Reads flat TOML, YAML and JSON settings, as people really save them."""

import codecs
import json
import re
import tomllib
from collections.abc import Collection, Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any

import yaml

from haps_env.errors import HapsError, unknown_name
from haps_env.support.storage import check_version

MAX_BYTES = 10**6
_MAX_LIST = 100
_MARKS = {  # UTF-32 first: its little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FLAT = "the file must be flat: one value, or one short list, for each key"
_COMMA = "write a decimal point, not a comma"

Pairs = Iterator[tuple[str, Any]]


def _decode(content: bytes) -> str:
    """Bytes of a legacy code page become U+FFFD: harmless in a comment, refused in a value."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:40]:  # UTF-16 without its mark
        encoding = "utf-16-be" if content.index(b"\0") % 2 == 0 else "utf-16-le"
    text = content.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a")
    return re.sub(r"\r+\n?", "\n", text).replace("\xa0", " ")


def _syntax_error(text: str, line_number: int, cause: str, column: int | None = None) -> HapsError:
    """Names the key that is nearest before the fault."""
    lines = text.split("\n")
    line = lines[min(line_number, len(lines)) - 1][:10_000]
    keys = list(re.finditer(r"""([A-Za-z][\w-]{0,60})["']?\s{0,40}[=:]""", line[:column]))
    if keys and re.match(r"\s*[-+]?\d+,\d", line[keys[-1].end() :]):
        cause = _COMMA
    return HapsError(f"line {line_number}: {keys[-1][1] + ': ' if keys else ''}{cause}")


def _toml_pairs(text: str) -> Pairs:
    # tomllib takes quadratic time and memory on a long dotted key, which is never flat anyway.
    if re.search(r"^[^#=\n]{1000}", re.sub(r"[ \t]+", " ", text), re.MULTILINE):
        raise HapsError(_FLAT)
    try:
        yield from tomllib.loads(text).items()
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).partition(" (at ")
        numbers = [int(digits) for digits in re.findall(r"\d+", place)] or [text.count("\n") + 1]
        cause = "the key is repeated" if cause.startswith("Cannot overwrite") else cause
        raise _syntax_error(text, numbers[0], cause, *numbers[1:]) from None


def _json_pairs(text: str) -> Pairs:
    try:
        pairs = json.loads(text, object_pairs_hook=tuple)
    except json.JSONDecodeError as error:
        raise _syntax_error(text, error.lineno, error.msg, error.colno) from None
    if not isinstance(pairs, tuple):
        raise HapsError(_FLAT)
    yield from pairs


def _yaml_pairs(text: str) -> Pairs:
    """Walks the parser's events and builds nothing deep, so aliases cannot blow up.

    Scalars stay text for the settings to read: YAML 1.1 takes 1e-3 for text and 010 for 8.
    """
    events: Iterator[Any] = yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    anchors: dict[str, Any] = {}

    def until(end: type) -> Iterator[Any]:
        return takewhile(lambda event: not isinstance(event, end), events)

    def value(event: Any, key: str, in_list: bool = False) -> Any:
        found: Any
        if isinstance(event, yaml.AliasEvent) and event.anchor in anchors:
            return anchors[event.anchor]
        if isinstance(event, yaml.ScalarEvent):
            is_null = not event.style and event.value in ("", "~", "null", "Null", "NULL")
            found = None if is_null else event.value
        elif isinstance(event, yaml.SequenceStartEvent) and not in_list:
            found = []
            for item in until(yaml.SequenceEndEvent):
                found.append(value(item, key, in_list=True))
                if len(found) > _MAX_LIST:
                    raise HapsError(f"{key}: {_FLAT}")
        else:
            raise HapsError(f"{key}: {_FLAT}")
        anchors[event.anchor] = found
        return found

    try:
        for event in events:
            start = event.start_mark
            if isinstance(event, yaml.MappingStartEvent):
                for item in until(yaml.MappingEndEvent):
                    key = str(value(item, f"line {item.start_mark.line + 1}", in_list=True))
                    yield key, value(next(events), key)
            elif isinstance(event, yaml.NodeEvent) and getattr(event, "value", None) != "":
                raise HapsError(f"line {start.line + 1}: expected 'key: value'")
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise _syntax_error(text, line, str(error.problem)) from None
    except yaml.YAMLError as error:
        raise HapsError(str(error).splitlines()[0]) from None


_PARSERS = {".toml": _toml_pairs, ".yaml": _yaml_pairs, ".yml": _yaml_pairs, ".json": _json_pairs}


def canonical(key: str) -> str:
    """A setting's name, from any spelling of its key or its flag."""
    return re.sub(r"[-\s]", "_", key.strip().lstrip("-").lower())


def _settings(pairs: Pairs, valid: Collection[str]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for written, value in pairs:
        key = canonical(written[:100])
        if key in settings:
            raise HapsError(f"{key}: the key is repeated")
        items = value if isinstance(value, list) else [value]
        if len(items) > _MAX_LIST or any(isinstance(item, list | tuple | dict) for item in items):
            raise HapsError(f"{key}: {_FLAT}")
        if key == "format_version":
            check_version(value, "it")
        elif key not in valid:
            raise unknown_name("key", written[:100], valid)
        if "\ufffd" in str(value):
            raise HapsError(f"{key}: the value is not in UTF-8 or UTF-16; save the file as UTF-8")
        settings[key] = value.strip() if isinstance(value, str) else value
    settings.pop("format_version", None)
    if not settings:
        raise HapsError("it holds no settings")
    return settings


def read_config(path: Path, valid: Collection[str]) -> dict[str, Any]:
    """The file's values by key. A relative `trace` is taken from the file's own folder."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if path.suffix.lower() not in _PARSERS:
            raise HapsError("the name must end in .toml, .yaml, .yml or .json")
        if len(content) > MAX_BYTES:
            raise HapsError("it is larger than the limit of 1 MB")
        settings = _settings(_PARSERS[path.suffix.lower()](_decode(content)), valid)
    except OSError as error:
        raise HapsError(f"cannot read {path}: {error.strerror}") from None
    except RecursionError:
        raise HapsError(f"{path}: {_FLAT}") from None
    except ValueError as error:
        raise HapsError(f"{path}: {error}") from None
    trace = settings.get("trace")
    if isinstance(trace, str) and trace.lower() not in ("", "none"):
        settings["trace"] = str(path.parent / Path(trace).expanduser())
    return settings
