"""Gymnasium records an environment's arguments as they were given. These are the checked ones."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from ..config import Config
from ..parts.names import NamedPart
from ..simulation.configure import short_name


def plain_spec(spec: EnvSpec, config: Config) -> EnvSpec:
    """`spec`, with the values that `config` made of its settings, in a form that JSON can hold."""
    checked = config.model_dump(mode="json")
    for name, function in config.functions.items():
        checked[name] = short_name(name, function) or NamedPart.of(function)
    if isinstance(spec.kwargs.get("autoreset_mode"), AutoresetMode):
        checked["autoreset_mode"] = spec.kwargs["autoreset_mode"].value
    kwargs = {name: checked.get(name, plain(value)) for name, value in spec.kwargs.items()}
    kwargs.pop("wrapper_specs", None)  # each wrapper adds itself to its own spec
    return dataclasses.replace(spec, kwargs=kwargs)


def plain(value: Any) -> Any:
    """A path or a NumPy number as JSON can hold it."""
    if isinstance(value, os.PathLike):
        return str(Path(value).absolute())
    is_number = isinstance(value, np.generic | np.ndarray) and value.ndim == 0
    return value.item() if is_number else value
