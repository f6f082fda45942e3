"""Says when a result under a name of the suite is not one of the suite's task."""

from collections.abc import Mapping
from typing import Any

from ..config import Config
from ..simulation.configure import make_config
from ..simulation.corrections import same_task_today
from ..tasks.task import SUITE_TASK, is_suite
from .result import Result

# The suite leaves a policy free to see the graph, and to choose any power in place of a level.
_ALSO_ALLOWED = {"graph": True, "actions": "power"}


def changed_settings(scenario: str, config: Config) -> dict[str, Any]:
    """Those of `config` that differ from the scenario's, as JSON holds them."""
    usual, given = (each.model_dump(mode="json") for each in (make_config(scenario), config))
    return {name: value for name, value in given.items() if value != usual[name]}


def changed_task(
    scenario: str, played_with: Mapping[str, Any], result: Result | None = None
) -> dict[str, Any]:
    """On the suite, what its task does not allow of `played_with`, or of how `result` came."""
    allowed = [*SUITE_TASK._asdict().items(), *_ALSO_ALLOWED.items()]
    changes = {name: value for name, value in played_with.items() if (name, value) not in allowed}
    changes |= {"central": True} if result and result.is_central else {}
    return changes if is_suite(scenario) else {}


def suite_note(scenario: str | None, config: Config, played_with: Mapping[str, Any]) -> str:
    """What was changed, or "" if nothing was or if `scenario` is not of the suite.

    `played_with` holds fields of `Task`, and anything else that the method was given.
    """
    if scenario is None or not is_suite(scenario):
        return ""
    changes = changed_settings(scenario, same_task_today(config))
    changes |= changed_task(scenario, played_with)
    listed = ", ".join(f"{name}={value}" for name, value in changes.items())
    return f"not the suite's task ({listed})" if changes else ""
