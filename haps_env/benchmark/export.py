"""Results in the JSON layout that marl-eval reads."""

from collections.abc import Mapping, Sequence
from typing import Any

from .result import METRICS, Result


def marl_eval_json(
    task: str, results: Mapping[str, Sequence[Result]], steps: Mapping[str, int] | None = None
) -> dict[str, Any]:
    """environment → task → algorithm → run → metrics, ready for `json.dump`.

    Args:
        task: the scenario's name.
        results: for each algorithm, one result for each training seed.
        steps: the training steps of each algorithm that was trained.
    """

    def run(result: Result, step_count: int) -> dict[str, Any]:
        values = {metric: result.per_episode[metric] for metric in METRICS}
        values["return"] = values["reward"] * result.per_episode["episode_slots"]
        return {
            "step_0": {"step_count": step_count, **{k: v.tolist() for k, v in values.items()}},
            "absolute_metrics": {name: [float(each.mean())] for name, each in values.items()},
        }

    algorithms = {
        name: {f"run_{i}": run(it, (steps or {}).get(name, 0)) for i, it in enumerate(runs)}
        for name, runs in results.items()
    }
    return {"haps": {task: algorithms}}
