"""`haps_agents.compare`: evaluate.py from Python."""

import os
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from haps_env.benchmark import PolicyError
from haps_env.benchmark.protocol import MAX_EPISODES
from haps_env.config import Config
from haps_env.errors import HapsError, unknown_name, whole_number
from haps_env.simulation.configure import make_config, override
from haps_env.simulation.simulator import Simulator

from .scoring import contenders
from .scoring.comparison import Comparison
from .scoring.contenders import POLICY_KEYWORDS
from .scoring.sweeps import grid
from .training.policy import TrainedPolicy
from .training.recorder import Recorder
from .workers.local import open_workers

_KEYWORDS = (
    "sweep",
    "out",
    "baseline",
    "seed",
    "split",
    "wrappers",
    "workers",
    "scheduler",
    "sdr_episodes",
)


def compare(
    methods: Mapping[str, Any] | Sequence[str],
    scenario: str | None = None,
    episodes: int = 500,
    *,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    out: str | os.PathLike[str] | None = None,
    baseline: str | None = None,
    seed: int = 0,
    split: str = "test",
    wrappers: Sequence[Any] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    sdr_episodes: int | None = None,
    **settings: Any,
) -> list[dict[str, Any]]:
    """Scores methods on the same held-out episodes, as `evaluate.py` does.

    Args:
        methods: by the name that its rows get: a baseline's name, "maddpg", "maddpg-robust" or
            "ppo" for the scenario's shipped policy, a run's folder, a policy from `load_policy`,
            a `haps_env.Precoder`, a policy as `haps_env.benchmark.evaluate` takes it, or a
            `Recorder` for its last policy. A list of these, one for each training seed, is pooled
            into one row. A policy's class gets a new instance at each point. In place of the
            dict, a list of names will do.
        scenario: the named settings to start from. Without it, those of the first run or
            recorder among the methods, or else "paper".
        episodes: how many episodes each method plays at each point.
        sweep: a list of values for each setting to vary. Several make a grid. A dict in a
            list's place labels the values, as in `{"channel": {"dry": None, "wet": rainy}}`.
        out: a folder for `results.csv`, `user_rates.csv`, the plots and `report.html`. Each row
            is written as soon as it is done.
        baseline: the name of the row from which the paired differences are. Without it,
            that of `vae-mrt` or with traffic `edf`, or else of the first baseline.
        seed: which set of held-out episodes to play.
        split: "validation" plays the episodes for tuning in their place.
        wrappers: `Wrapper` classes, innermost first. `reward` stays the environment's own, and
            `wrapped_reward` is theirs.
        workers: how many local processes to use. The numbers do not depend on it, since each
            job starts from its own copy of your method.
        scheduler: the address of a Dask cluster to use in their place.
        sdr_episodes: how many episodes the slow `sdr` plays; 10 without it.
        **settings: any field of `haps_env.Config`, such as `channel`. `vae`, `track`,
            `neighbors`, `actions`, `graph`, `batched`, `decentralised` and `central` apply to your
            plain policies, as in `haps_env.benchmark.evaluate`. A recorder keeps its own.

    Returns:
        The rows of `results.csv`, one for each point and method, as `pandas.DataFrame` takes
            them. Numbers are floats and ints, and a figure that a row lacks is None.

    Raises:
        PolicyError: if one of your own parts fails, naming it. The other methods are scored and
            written to `out` first, and their rows are the error's `rows`.

    Examples:
        >>> methods = {"matched": "vae-mrt", "rzf": "vae-rzf"}
        >>> rows = compare(methods, "small", 4, sweep={"num_users": [2, 3]}, max_cycles=2)
        >>> [(row["num_users"], row["method"]) for row in rows]
        [(2, 'matched'), (2, 'rzf'), (3, 'matched'), (3, 'rzf')]
    """
    sources = _by_name(methods)
    task = {name: settings.pop(name) for name in POLICY_KEYWORDS if name in settings}
    for name in settings.keys() - Config.model_fields.keys():
        raise unknown_name("setting", name, [*Config.model_fields, *POLICY_KEYWORDS, *_KEYWORDS])
    contenders.check_task_is_used(task, sources.values())
    if sdr_episodes is None:
        sdr_episodes = contenders.SDR_EPISODES
    elif "sdr" not in [source for source in sources.values() if isinstance(source, str)]:
        warnings.warn("sdr_episodes has no effect without the method sdr", stacklevel=2)
    sdr_episodes = whole_number("sdr_episodes", sdr_episodes, 1, MAX_EPISODES)

    stored = {name: contenders.stored_runs(source) for name, source in sources.items()}
    runs = [run for each in stored.values() for run in each]
    seeds = [seed for source in sources.values() for seed in contenders.seeds_of(source)]
    origins = runs or [it.trained for it in seeds if isinstance(it, TrainedPolicy)]
    recorders = [seed for seed in seeds if isinstance(seed, Recorder)]
    if origins and scenario is None:
        scenario, base, _ = origins[0].checkpoint.spec
    elif recorders and scenario is None:
        scenario, base = recorders[0].scenario, recorders[0].config
    else:
        scenario = "paper" if scenario is None else scenario
        base = make_config(scenario)
    comparison = Comparison(
        scenario,
        override(base, settings),
        {
            name: contenders.Runs(stored[name])
            if stored[name]
            else contenders.contender_for(source, scenario, task, wrappers, sdr_episodes)
            for name, source in sources.items()
        },
        episodes,
        seed,
        baseline,
        wrappers,
        runs,
        split,
    )
    points = grid(comparison.config, {} if sweep is None else sweep, also_set=settings)
    for point in points:
        Simulator(point.config)  # it checks a trace, and the size
    requests = comparison.requests(points)
    is_watched = sys.stderr is not None and sys.stderr.isatty()
    with open_workers(workers, scheduler) as opened:
        if out is None:
            findings = comparison.run(points, requests, opened, is_watched)
        else:
            from .reporting.publishing import score_into  # it loads matplotlib

            findings, _ = score_into(Path(out), comparison, points, requests, opened, is_watched)
    if findings.failures:
        error = PolicyError("; ".join(findings.failures))
        error.rows = findings.rows
        raise error from next((scores.cause for scores in findings.scores if scores.cause), None)
    return findings.rows


def _by_name(methods: Any) -> dict[str, Any]:
    if isinstance(methods, Mapping):
        return dict(methods)
    if isinstance(methods, list | tuple) and all(isinstance(name, str) for name in methods):
        return {name: name for name in methods}
    raise HapsError('methods must be a dict by name, such as {"mine": policy, "rzf": "vae-rzf"}')
