"""The name of each column of an agent's observation, in every task."""

from itertools import combinations
from typing import Any

from ..config import Config
from ..errors import HapsError
from ..simulation.configure import make_config
from ..step.scalars import scalar_names
from .actions import agent_names
from .beamspace import check_neighbors
from .scheduling import graph_names, neighbor_names
from .task import Task, taken_from, unknown_keyword, with_suite_defaults


def observation_names(config: Config | str, **keywords: Any) -> list[str]:
    """One name for each column of an agent's observation, before any wrapper of yours.

    An agent's own scalars have the same names in every task, and those of its closest neighbor
    start with "neighbor_1_".

    Args:
        config: a scenario's name, or settings as `env.config` gives them. Settings do not say
            what the task is, so with them give its keywords, for a task of the suite too.
        **keywords: those of `parallel_env` that choose the task.

    Examples:
        >>> names = observation_names("suite-busy")
        >>> names.index("busy"), names[8:10]
        (0, ['neighbor_1_closeness', 'neighbor_1_busy'])
    """
    scenario = config if isinstance(config, str) else None
    config = make_config(config) if isinstance(config, str) else config
    if not isinstance(config, Config):
        raise HapsError(f"config = {config!r}: give env.config, or a scenario's name")
    task = Task.checked(**with_suite_defaults(scenario, taken_from(keywords, Task)))
    for name in keywords:
        raise unknown_keyword(name, list(Task._fields))
    own = list(scalar_names(config))
    if task.neighbors is None:
        return _complex([f"direction_{index}" for index in range(config.num_antennas)]) + own
    count = check_neighbors(config, task.neighbors)
    if task.actions == "beams":
        pairs = [f"pair_{first}_{second}" for first, second in combinations(range(count + 1), 2)]
        return _complex(pairs) + own + _of_neighbors(count, own)
    own += ["last_power"] * config.has_fleet
    users = agent_names(config.num_users) if task.graph else []
    of_users = [f"{name}_{user}" for name in graph_names(config) for user in users]
    return own + _of_neighbors(count, neighbor_names(config)) + of_users


def _complex(names: list[str]) -> list[str]:
    return [f"{name}_{part}" for part in ("real", "imag") for name in names]


def _of_neighbors(count: int, names: list[str]) -> list[str]:
    return [f"neighbor_{rank}_{name}" for rank in range(1, count + 1) for name in names]
