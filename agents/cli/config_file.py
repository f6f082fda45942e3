"""Reads flat TOML, YAML and JSON settings."""

import json
import re
import tomllib
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import yaml

from haps_env.errors import HapsError, unknown_name
from haps_env.files.storage import check_version

MAX_BYTES = 10**6
_FLAT = "the file must be flat: one value, or one list of values, for each key"

Pairs = Iterable[tuple[str, Any]]  # not a dict, which would hide a repeated key


def _toml_pairs(text: str) -> Pairs:
    return tomllib.loads(f"{text}\n").items()  # so that a fault in the last line gets its number


def _json_pairs(text: str) -> Pairs:
    pairs = json.loads(text, object_pairs_hook=tuple)
    if not isinstance(pairs, tuple):
        raise HapsError(_FLAT)
    return pairs


def _yaml_pairs(text: str) -> Pairs:
    """Scalars stay text for the settings to read: YAML 1.1 takes 1e-3 for text and 010 for 8."""

    def scalar(node: yaml.Node) -> Any:
        if not isinstance(node, yaml.ScalarNode):
            raise HapsError(f"line {node.start_mark.line + 1}: {_FLAT}")
        return None if node.tag.endswith(":null") else node.value

    root = yaml.compose(text, yaml.SafeLoader)
    if root and not isinstance(root, yaml.MappingNode):
        raise HapsError(f"line {root.start_mark.line + 1}: expected 'key: value'")
    for key, node in root.value if root else ():
        is_list = isinstance(node, yaml.SequenceNode)
        yield str(scalar(key)), list(map(scalar, node.value)) if is_list else scalar(node)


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
        if any(isinstance(item, list | tuple | dict) for item in items):
            raise HapsError(f"{key}: {_FLAT}")
        if key == "format_version":
            check_version(value, "it")
        elif key not in valid:
            raise unknown_name("key", written[:100], valid)
        settings[key] = value.strip() if isinstance(value, str) else value
    if not settings.keys() - {"format_version"}:
        raise HapsError("it holds no settings")
    return settings


def read_config(path: Path, valid: Collection[str]) -> dict[str, Any]:
    """The file's values by key. A relative `trace` is taken from the file's own folder."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise HapsError("it is larger than the limit of 1 MB")
        if path.suffix.lower() not in _PARSERS:
            raise HapsError("the name must end in .toml, .yaml, .yml or .json")
        text = path.read_text(encoding="utf-8-sig").replace("\xa0", " ")  # as pasted from a page
        settings = _settings(_PARSERS[path.suffix.lower()](text), valid)
    except UnicodeDecodeError:
        raise HapsError(f"{path} is not in UTF-8; save it in that encoding") from None
    except OSError as error:
        raise HapsError(f"cannot read {path}: {error.strerror}") from None
    except RecursionError:
        raise HapsError(f"{path}: {_FLAT}") from None
    except (ValueError, yaml.YAMLError) as error:
        raise HapsError(f"{path}: {' '.join(str(error).split())}") from None
    trace = settings.get("trace")
    if isinstance(trace, str) and trace.lower() not in ("", "none"):
        settings["trace"] = str(path.parent / Path(trace).expanduser())
    return settings
