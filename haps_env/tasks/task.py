"""The keywords that say what an agent sees and chooses, apart from the scenario's physics.

They are declared here alone. The functions, the flags and a run's settings all use these.
"""

from collections.abc import Mapping
from enum import Enum
from typing import Annotated, Any, NamedTuple

from ..config import Config
from ..errors import HapsError, UnknownArgumentError, true_or_false, unknown_name
from ..scenarios import SUITE
from ..simulation.configure import make_config, override
from .beamspace import check_neighbors
from .compact import BeamTask, CompactTask, LevelTask, PowerTask, check_platforms
from .full import FullTask

ACTIONS = ("beams", "power", "levels")
Layout = FullTask | CompactTask  # makes a task's observations, and turns its actions into beams


class Default(Enum):
    """Tells an argument that was left out from one that was given its usual value."""

    DEFAULT = "default"

    def __repr__(self) -> str:
        return self.name


DEFAULT = Default.DEFAULT


class Task(NamedTuple):
    """What an agent sees and chooses. A policy must be scored with those that it trained with."""

    vae: Annotated[bool, "observe the VAE's direction and uncertainty, not the raw report"] = False
    track: Annotated[bool, "observe the tracker's estimate, which builds on the VAE"] = False
    neighbors: Annotated[int | None, "use the compact task, with so many for each agent"] = None
    actions: Annotated[str, "with neighbors, what an agent chooses: beams, power or levels"] = (
        "beams"
    )
    graph: Annotated[bool, "with power or levels, observe the closeness to every user"] = False

    @classmethod
    def checked(cls, **given: Any) -> "Task":
        """The `given` fields over the defaults. Without a value, `vae` follows `track`."""
        task = cls(**given)
        track = true_or_false("track", task.track)
        vae = track if given.get("vae") is None else true_or_false("vae", task.vae)
        graph, actions = true_or_false("graph", task.graph), task.actions
        if track and not vae:
            raise HapsError("track builds on the VAE, so vae cannot be off")
        if not isinstance(actions, str) or actions not in ACTIONS:
            raise unknown_name("actions", actions, ACTIONS)
        if task.neighbors is None and actions != "beams":
            raise HapsError(
                f"actions = {actions!r} belongs to the compact task: give neighbors too"
            )
        if graph and actions == "beams":
            raise HapsError(
                "graph belongs to the scheduling tasks: give actions 'power' or 'levels'"
            )
        return task._replace(vae=vae, track=track, graph=graph)

    def layout(self, config: Config, num_envs: int = 1) -> Layout:
        """For one batch of environments with these settings."""
        if self.neighbors is None:
            return FullTask(config)
        count = check_neighbors(config, self.neighbors, num_envs)
        check_platforms(config, self.actions)
        if self.actions == "beams":
            return BeamTask(config, count)
        return (PowerTask if self.actions == "power" else LevelTask)(config, count, self.graph)


class Aids(NamedTuple):
    """What helps a learner to train, and has no part in a score."""

    reward: Annotated[str | None, "frame-loss or team, as the wrappers of those names"] = None
    masks: Annotated[bool, "with levels, put action_mask in the infos"] = False
    state: Annotated[str, "observations, or full to add what only a critic may see"] = (
        "observations"
    )


MEANINGS: dict[str, str] = {
    name: kind.__metadata__[0]
    for name, kind in (Task.__annotations__ | Aids.__annotations__).items()
}
SUITE_TASK = Task(vae=True, neighbors=3, actions="levels")


def is_suite(scenario: object) -> bool:
    """Whether `scenario` names one of the benchmark's tasks."""
    return isinstance(scenario, str) and scenario in SUITE


def taken_from(keywords: dict[str, Any], kind: type[Task | Aids]) -> dict[str, Any]:
    """Removes the fields of `kind` from `keywords`, and returns those that were given a value."""
    taken = {name: keywords.pop(name) for name in kind._fields if name in keywords}
    return {name: value for name, value in taken.items() if value is not DEFAULT}


def with_suite_defaults(scenario: str | None, given: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of `Task` that were `given`, over those that a name of the suite brings."""
    fields = dict(given)
    if not is_suite(scenario):
        return fields
    if fields.get("vae") is None:
        fields["vae"] = SUITE_TASK.vae
    if fields.setdefault("neighbors", SUITE_TASK.neighbors) is not None:
        fields.setdefault("actions", SUITE_TASK.actions)
    return fields


def unknown_keyword(name: str, valid: list[str]) -> UnknownArgumentError:
    """Libraries probe an environment with keywords, and look for Python's own words."""
    cause = str(unknown_name("setting", name, valid))
    if name in ("threads", "stored_episodes"):
        cause = f"{name} belongs to the vector form and the batched adapters"
    return UnknownArgumentError(f"{cause} (got an unexpected keyword argument {name!r})")


def config_from_keywords(
    scenario: str, settings: dict[str, Any], base: Config | None = None
) -> Config:
    """`make_config`, for a function that takes a task's keywords beside the settings.

    `base` stands in for the scenario's settings.
    """
    for name in settings.keys() - Config.model_fields.keys():
        raise unknown_keyword(name, [*Config.model_fields, *(MEANINGS.keys() - {name})])
    config = override(base or make_config(scenario), settings)
    config.check_functions()
    return config
