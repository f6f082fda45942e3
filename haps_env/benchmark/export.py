"""Results in the JSON layout that marl-eval reads."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import HapsError
from ..parts.names import part_name
from .result import MARK, METRICS, Result
from .suite import changed_settings

# marl-eval cannot merge tasks whose metrics differ.
_ALWAYS = (*METRICS, "rate_mbps", "fairness")
_ELSE_ZERO = ("late_share", "block_error_rate")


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

    marl-eval lowers names and splits them at commas. So a comma becomes a space, and a name that
    differs from an earlier one only in its case gets a number.

    Args:
        task: the scenario's name.
        results: for each algorithm, one result for each training seed.
        steps: the training steps of each algorithm that was trained.
        seeds: those algorithms' training seeds, in the order of their results; without it 0, 1
            and so on. Seed 7 is "run_7". Unless the algorithms share their seeds, the runs are
            numbered from 0.

    Returns:
        Nested dicts and lists. Every task has the same metrics, among them the episode's `return`.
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
    names = _kept_apart(results)
    algorithms: dict[str, dict[str, Any]] = {names[name]: {} for name in results}
    for run_name, indices in _matched(learners).items():
        for name, runs in results.items():
            result = runs[indices.get(name, 0)]
            algorithms[names[name]][run_name] = _run({trained_steps.get(name, 0): result}, result)
    return {"haps": {task: algorithms}}


def curve_json(
    task: str, name: str, seed: int, curve: Mapping[int, Result], final: Result
) -> dict[str, Any]:
    """The same layout for one run. marl-eval takes the steps of `curve` for evenly spaced."""
    return {"haps": {task: {_kept_apart([name])[name]: {f"run_{seed}": _run(curve, final)}}}}


def task_name(
    scenario: str, result: Result, wrappers: Sequence[Any], task_changes: Mapping[str, Any]
) -> str:
    """The scenario with all that was changed, as in "small(num_users=2)", so files can merge."""
    changes = changed_settings(scenario, result.config) | dict(task_changes)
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

    orders = {name: order(own)[:count] for name, own in seeds.items()}
    kept = {tuple(seeds[name][index] for index in orders[name]) for name in seeds}
    numbers = kept.pop() if len(kept) == 1 else ()
    return {
        f"run_{number}": {name: orders[name][place] for name in seeds}
        for place, number in enumerate(numbers if len(set(numbers)) == count else range(count))
    }


def _kept_apart(names: Iterable[str]) -> dict[str, str]:
    """Each name as marl-eval can take it."""
    found: dict[str, str] = {}
    for name in names:
        plain = unique = " ".join(name.replace(",", " ").split())
        number = 1
        while unique.lower() in map(str.lower, found.values()):
            number += 1
            unique = f"{plain} ({number})"
        found[name] = unique
    return found


def _run(curve: Mapping[int, Result], final: Result) -> dict[str, Any]:
    run: dict[str, Any] = {
        f"step_{index}": {"step_count": steps, **_metrics(curve[steps])}
        for index, steps in enumerate(curve)
    }
    means = {name: [float(np.mean(values))] for name, values in _metrics(final).items()}
    return run | {"absolute_metrics": means}


def _metrics(result: Result) -> dict[str, list[float]]:
    played = result.per_episode
    values = {name: played[name] for name in _ALWAYS}
    values |= {name: played.get(name, np.zeros(result.episodes)) for name in _ELSE_ZERO}
    values["wrapped_reward"] = played.get("wrapped_reward", played["reward"])
    values["return"] = played["reward"] * played["episode_slots"]
    return {name: each.tolist() for name, each in values.items()}
