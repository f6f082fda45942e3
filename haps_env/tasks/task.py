"""What an agent sees and chooses, apart from the scenario's physics."""

from collections.abc import Mapping
from enum import Enum
from typing import Any, NamedTuple

from ..config import Config
from ..errors import HapsError, UnknownArgumentError, true_or_false, unknown_name
from ..scenarios import SUITE
from ..simulation.configure import make_config, override
from ..support.parts import StoredPart
from .compact import check_actions_kind


class Default(Enum):
    """Tells an argument that was left out from one that was given its usual value."""

    DEFAULT = "default"

    def __repr__(self) -> str:
        return self.name


DEFAULT = Default.DEFAULT


class Task(NamedTuple):
    """The arguments of the same names of `haps_env.parallel_env`."""

    vae: bool = False
    track: bool = False
    neighbors: int | None = None
    actions: str = "beams"
    graph: bool = False

    @classmethod
    def checked(
        cls, vae: bool | None, track: bool, neighbors: int | None, actions: str, graph: bool = False
    ) -> "Task":
        """Where `vae` is None, it follows `track`."""
        track = true_or_false("track", track)
        vae = track if vae is None else true_or_false("vae", vae)
        if track and not vae:
            raise HapsError("track builds on the VAE, so vae cannot be off")
        check_actions_kind(actions, neighbors, graph)
        return cls(vae, track, neighbors, actions, bool(graph))


SUITE_TASK = Task(vae=True, neighbors=3, actions="levels")


def is_suite(scenario: object) -> bool:
    """Whether `scenario` names one of the benchmark's tasks."""
    return isinstance(scenario, str) and scenario in SUITE


def with_suite_defaults(scenario: str | None, given: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of `Task` that were `given`, over those that a name of the suite brings."""
    fields = {name: value for name, value in given.items() if value is not DEFAULT}
    if not is_suite(scenario):
        return fields
    if fields.get("vae") is None:
        fields["vae"] = SUITE_TASK.vae
    if fields.setdefault("neighbors", SUITE_TASK.neighbors) is not None:
        fields.setdefault("actions", SUITE_TASK.actions)
    return fields


def task_with(given: Mapping[str, Any]) -> Task:
    """The task with the `given` fields, and the environment's defaults for the rest."""
    return Task.checked(**{**Task()._asdict(), "vae": None, **given})


def environment_task(scenario: str | None, *values: Any) -> Task:
    """The task of an environment that is made with these `values`, in the order of `Task`."""
    return task_with(with_suite_defaults(scenario, dict(zip(Task._fields, values, strict=True))))


def config_from_keywords(
    scenario: str, settings: dict[str, Any], base: Config | None = None
) -> Config:
    """`make_config`, for a function that takes a task's arguments beside the settings.

    `base` stands in for the scenario's settings.
    """
    for name in settings.keys() - Config.model_fields.keys():
        if name == "threads":
            raise UnknownArgumentError(
                "threads belongs to the vector form and the batched adapters (got an unexpected "
                "keyword argument 'threads')"
            )
        error = unknown_name("setting", name, [*Config.model_fields, *Task._fields])
        raise UnknownArgumentError(f"{error} (got an unexpected keyword argument {name!r})")
    config = override(base or make_config(scenario), settings)
    if isinstance(config.channel, StoredPart):
        raise config.channel.error()
    return config
