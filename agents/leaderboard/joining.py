"""`haps_agents.rank`: a user's methods among the project's own."""

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from haps_env.benchmark import PolicyError
from haps_env.config import Config
from haps_env.errors import HapsError, unknown_name, whole_number
from haps_env.scenarios import SUITE
from haps_env.tasks.task import is_suite

from ..scoring.contenders import POLICY_KEYWORDS, check_task_is_used, seeds_of
from ..training.recorder import MAX_STEPS
from ..training.run_folder import exclusive
from ..workers.local import open_workers
from .entries import EPISODES, Entry, shipped_entries
from .measuring import NOT_STATED, Candidate
from .ranking import ranked_rows


def rank(
    methods: Mapping[str, Any] | None = None,
    scenario: str = "suite-busy",
    *,
    out: str | os.PathLike[str] | None = None,
    steps: int | None = None,
    trained_on: str | None = None,
    episodes: int = EPISODES,
    wrappers: Sequence[Any] = (),
    workers: int | None = None,
    **task: Any,
) -> list[dict[str, Any]]:
    """The leaderboard of one of the suite's tasks, with your methods among its rows.

    Only yours are played. The project's results ship with the package, episode by episode.

    Args:
        methods: by the name that its row gets, a list with one entry for each training seed: a
            `Recorder`, a policy as `haps_env.benchmark.evaluate` takes it, or a run's folder.
        scenario: "suite-mini", "suite-busy", "suite-peak", "suite-fading" or "suite-fleet".
        out: a folder for `leaderboard.html`, `leaderboard.csv` and the learning curves. They are
            written again after each of your methods.
        steps: how many each seed of a plain policy was trained for, or 0 for a rule that was not
            tuned. Without it, the row has no rank. A recorder or a run knows its own.
        trained_on: what your policies were trained on, in words, if not on `scenario`.
        episodes: fewer than 500 give a quick look, in which every row has only those.
        wrappers: `Wrapper` classes that your plain policies and runs observe or act through.
        workers: how many local processes to use.
        **task: `batched`, `decentralised`, `central`, `graph`, `actions`, `neighbors`, `vae` and
            `track` for your plain policies, as for `evaluate`. A recorder keeps its own.

    Returns:
        The rows, best first. `reward_difference` is the paired lead over `edf`, and
            `clearly_beats` lists the methods over which the lead passes Holm's test. A method that
            does not keep to the suite's protocol has no `rank`, and its `note` says why.

    Raises:
        PolicyError: if one of your methods fails. The others are ranked and written to `out`
            first, and all rows are the error's `rows`.

    Examples:
        >>> import numpy as np
        >>> def silent(observations):
        ...     return np.zeros(observations.shape[:2], int)
        >>> rows = rank({"silent": [silent]}, "suite-mini", episodes=20, batched=True, steps=0)
        >>> "silent" in rows[0]["clearly_beats"]
        True
    """
    methods = {} if methods is None else methods
    _check(methods, scenario, task)
    episodes = whole_number("episodes", episodes, 2, EPISODES)
    steps = None if steps is None else whole_number("steps", steps, 0, MAX_STEPS)
    entries = shipped_entries(scenario)
    for name in methods.keys() & entries.keys():
        raise HapsError(f"{name} is on the leaderboard already; give your method another name")
    entries = {name: entry.on_first(episodes) for name, entry in entries.items()}

    def written_rows() -> list[dict[str, Any]]:
        rows = ranked_rows(scenario, entries)
        if out is not None:
            from .page import write_page  # it loads matplotlib

            write_page(Path(out), scenario, rows, entries)
        return rows

    ready = {
        name: Candidate.of(name, source, scenario, task, wrappers)
        for name, source in methods.items()
    }
    rows: list[dict[str, Any]] = []
    failures: list[PolicyError] = []
    with nullcontext() if out is None else exclusive(Path(out)), open_workers(workers) as opened:
        for name, candidate in ready.items():
            try:
                entry = candidate.measured(episodes, opened).on_first(episodes)
            except PolicyError as failure:
                failures.append(failure)
                continue
            entries[name] = _as_stated(entry, scenario, steps, trained_on)
            rows = written_rows()
        rows = rows or (ranked_rows(scenario, entries) if failures else written_rows())
    if failures:
        error = PolicyError("; ".join(map(str, failures)))
        error.rows = rows
        raise error from failures[0].__cause__
    return rows


def _check(methods: Any, scenario: str, task: Mapping[str, Any]) -> None:
    if not isinstance(methods, Mapping):
        raise HapsError('methods must be a dict by name, such as {"mine": [seed_0, seed_1]}')
    if not is_suite(scenario):
        raise unknown_name("task of the suite", scenario, SUITE)
    for name in task.keys() - set(POLICY_KEYWORDS):
        if name in (*Config.model_fields, "seed", "split"):
            raise HapsError(
                f"the leaderboard's results are for {scenario} as it is, so {name} cannot change; "
                "haps_agents.compare takes it"
            )
        raise unknown_name("argument", name, POLICY_KEYWORDS)
    check_task_is_used(task, [seeds_of(source) for source in methods.values()])


def _as_stated(entry: Entry, scenario: str, steps: int | None, trained_on: str | None) -> Entry:
    """What the user says of a plain policy. What a recorder or a run has counted stands."""
    facts = entry.facts
    if facts.trained_on == NOT_STATED and steps is not None:
        facts = facts._replace(trained_on=scenario, steps=steps)
    return entry._replace(facts=facts._replace(trained_on=str(trained_on)) if trained_on else facts)
