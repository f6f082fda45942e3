"""Results in the JSON layout that marl-eval reads."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import HapsError
from .result import Result


def marl_eval_json(
    task: str, results: Mapping[str, Sequence[Result]], steps: Mapping[str, int] | None = None
) -> dict[str, Any]:
    """environment → task → algorithm → run → metrics, ready for `json.dump`.

    marl-eval needs the same runs from every algorithm. One that was not trained scores the same
    whatever the training seed, so its one result fills every run. If the trained ones differ in
    their number of seeds, each keeps as many as the fewest has, and a warning says so: repeating a
    seed would make its interval look narrower than it is.

    Args:
        task: the scenario's name.
        results: for each algorithm, one result for each training seed.
        steps: the training steps of each algorithm that was trained.

    Returns:
        Nested dicts and lists. The metrics are those of a `Result`, and the episode's `return`.
    """
    trained_steps = steps or {}
    for name, runs in results.items():
        if not runs:
            raise HapsError(f"{name} has no result to export")
    seeds = {
        name: len(runs) for name, runs in results.items() if len(runs) > 1 or name in trained_steps
    }
    count = min(seeds.values(), default=1)
    cut = [name for name in seeds if seeds[name] > count]
    if cut:
        warnings.warn(
            f"marl-eval needs the same number of seeds from each algorithm, so its file has only "
            f"the first {count} of {', '.join(cut)}",
            stacklevel=2,
        )
    algorithms = {
        name: {
            f"run_{index}": _run(runs[index if name in seeds else 0], trained_steps.get(name, 0))
            for index in range(count)
        }
        for name, runs in results.items()
    }
    return {"haps": {task: algorithms}}


def _run(result: Result, step_count: int) -> dict[str, Any]:
    values = {
        name: result.per_episode[name] for name in result.metrics if name in result.per_episode
    }
    values["return"] = values["reward"] * result.per_episode["episode_slots"]
    return {
        "step_0": {
            "step_count": step_count,
            **{name: each.tolist() for name, each in values.items()},
        },
        "absolute_metrics": {name: [float(each.mean())] for name, each in values.items()},
    }
