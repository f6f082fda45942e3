"""What an agent sees and chooses, apart from the scenario's physics."""

from typing import Any, NamedTuple

from ..config import Config
from ..errors import HapsError, UnknownArgumentError, true_or_false, unknown_name
from ..simulation.configure import make_config
from .compact import check_actions_kind


class Task(NamedTuple):
    """The arguments of the same names of `haps_env.parallel_env`."""

    vae: bool = True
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


def config_from_keywords(scenario: str, settings: dict[str, Any]) -> Config:
    """`make_config`, for a function that takes a task's arguments beside the settings."""
    for name in settings.keys() - Config.model_fields.keys():
        if name == "threads":
            raise UnknownArgumentError(
                "threads belongs to the vector form and the batched adapters (got an unexpected "
                "keyword argument 'threads')"
            )
        error = unknown_name("setting", name, [*Config.model_fields, *Task._fields])
        raise UnknownArgumentError(f"{error} (got an unexpected keyword argument {name!r})")
    return make_config(scenario, **settings)
