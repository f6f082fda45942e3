"""Results in the JSON layout that marl-eval reads."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import HapsError
from ..parts.names import part_name
from .result import MARK, Result
from .suite import changed_settings


def marl_eval_json(
    task: str,
    results: Mapping[str, Sequence[Result]],
    steps: Mapping[str, int] | None = None,
    seeds: Mapping[str, Sequence[int]] | None = None,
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
        seeds: those algorithms' training seeds, in the order of their results; without it 0, 1
            and so on. Seed 7 is "run_7". Where algorithms have no seed in common, a run's name
            lists theirs, as in "run_0_7".

    Returns:
        Nested dicts and lists. The metrics are those of a `Result`, and the episode's `return`.
    """
    trained_steps, given = steps or {}, seeds or {}
    for name, runs in results.items():
        if not runs:
            raise HapsError(f"{name} has no result to export")
        if len(given.get(name, runs)) != len(runs):
            raise HapsError(f"{name} has {len(runs)} result(s) and {len(given[name])} seed(s)")
    learners = {
        name: list(given.get(name, range(len(runs))))
        for name, runs in results.items()
        if len(runs) > 1 or name in trained_steps or name in given
    }
    algorithms: dict[str, dict[str, Any]] = {name: {} for name in results}
    for run_name, indices in _matched(learners).items():
        for name, runs in results.items():
            result = runs[indices.get(name, 0)]
            algorithms[name][run_name] = _run({trained_steps.get(name, 0): result})
    return {"haps": {task: algorithms}}


def curve_json(scenario: str, name: str, seed: int, curve: Mapping[int, Result]) -> dict[str, Any]:
    """The same layout for one run, from its results by their steps of training."""
    task = task_name(scenario, next(iter(curve.values())))
    return {"haps": {task: {name: {f"run_{seed}": _run(curve)}}}}


def task_name(scenario: str, result: Result, wrappers: Sequence[Any] = ()) -> str:
    """The scenario with all that was changed, as in "small(num_users=2)", so files can merge."""
    changes = changed_settings(scenario, result.config)
    if "trace" in changes:
        changes["trace"] = Path(changes["trace"]).name
    if MARK in result.per_episode:  # two traces or two channels may have one name
        changes[MARK] = f"{result.per_episode[MARK][0]:.3f}"
    if wrappers:
        changes["wrappers"] = "+".join(map(part_name, wrappers))
    if result.seed:
        changes["seed"] = result.seed
    if result.split != "test":
        changes["split"] = result.split
    listed = ", ".join(f"{name}={value}" for name, value in changes.items())
    return f"{scenario}({listed})" if changes else scenario


def _matched(seeds: dict[str, list[int]]) -> dict[str, dict[str, int]]:
    """By a run's name, the index of each learner's result in it. Shared seeds come first."""
    count = min(map(len, seeds.values()), default=1)
    cut = [name for name in seeds if len(seeds[name]) > count]
    if cut:
        warnings.warn(
            f"marl-eval needs the same number of seeds from each algorithm, so its file has only "
            f"{count} of those of {', '.join(cut)}",
            stacklevel=3,
        )

    def order(own: list[int]) -> list[int]:
        keys = [(not all(seed in other for other in seeds.values()), seed) for seed in own]
        return sorted(range(len(own)), key=keys.__getitem__)

    orders, matched = {name: order(own) for name, own in seeds.items()}, {}
    for place in range(count):
        indices = {name: orders[name][place] for name in seeds}
        numbers = dict.fromkeys(str(seeds[name][indices[name]]) for name in seeds)
        run_name = f"run_{'_'.join(numbers) or 0}"
        matched[f"{run_name}_copy{place}" if run_name in matched else run_name] = indices
    return matched


def _run(curve: Mapping[int, Result]) -> dict[str, Any]:
    """The last result is the run's own."""
    run: dict[str, Any] = {}
    for index, (step_count, result) in enumerate(curve.items()):
        played = result.per_episode
        values = {name: played[name] for name in result.metrics if name in played}
        values["return"] = values["reward"] * played["episode_slots"]
        lists = {name: each.tolist() for name, each in values.items()}
        run[f"step_{index}"] = {"step_count": step_count, **lists}
    return run | {"absolute_metrics": {name: [float(each.mean())] for name, each in values.items()}}
