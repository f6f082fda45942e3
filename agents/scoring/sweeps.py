"""The points at which a comparison scores its methods: every combination of the swept values."""

import itertools
import math
import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from haps_env.config import FUNCTIONS, Config
from haps_env.errors import HapsError, unknown_name
from haps_env.parts.names import part_name
from haps_env.simulation.configure import override

MAX_POINTS = 10_000


class Point(NamedTuple):
    """One combination. Without a sweep there is a single point, with no values."""

    values: dict[str, Any]  # by swept setting, as the results show it
    config: Config

    def __str__(self) -> str:
        return ", ".join(f"{name} = {value}" for name, value in self.values.items())


def _choices(name: str, values: Any) -> list[tuple[str | None, Any]]:
    """Each value of one sweep, after the label that the user gave it."""
    if name not in Config.model_fields:
        raise unknown_name("setting", name, Config.model_fields)
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise HapsError(f"the sweep of {name} needs a list of values, not {values!r}")
    choices: list[tuple[str | None, Any]]
    if isinstance(values, Mapping):
        choices = [(str(label), value) for label, value in values.items()]
    else:
        choices = [(None, value) for value in values]
    if not choices:
        raise HapsError(f"the sweep of {name} needs at least one value")
    return choices


def _shown(name: str, config: Config) -> Any:
    value = getattr(config, name)
    if value is None:
        return "none"
    return part_name(value) if name in FUNCTIONS else value


def grid(base: Config, sweep: Mapping[str, Any], also_set: Collection[str] = ()) -> list[Point]:
    """`base` at each combination, with the last setting varying fastest.

    `sweep` maps a setting to a list of values, or to a dict of them by label. `also_set` names
    the settings that the user gave a single value too.
    """
    if not isinstance(sweep, Mapping):
        raise HapsError('sweep must be a dict of lists, such as {"num_users": [10, 20]}')
    choices = [_choices(name, values) for name, values in sweep.items()]
    count = math.prod(map(len, choices))
    if count > MAX_POINTS:
        raise HapsError(f"the sweeps make {count} points: the limit is {MAX_POINTS}")
    for name in sweep:
        if name in also_set:
            warnings.warn(f"{name} is swept, so its single value is not used", stacklevel=3)
    points: dict[str, Point] = {}
    for combination in itertools.product(*choices):
        chosen = dict(zip(sweep, combination, strict=True))
        config = override(base, {name: value for name, (_, value) in chosen.items()})
        config.check_functions()
        labels = {name: label or _shown(name, config) for name, (label, _) in chosen.items()}
        point = Point(labels, config)
        if points.setdefault(str(point), point).config != config:
            raise HapsError(
                f"two points of the sweep would both be shown as {point}; give that setting's "
                'values as a dict by label, such as {"light": ..., "heavy": ...}'
            )
    return list(points.values())
