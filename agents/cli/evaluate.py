"""Scores trained runs, baselines and your own policy on the same held-out episodes."""

import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import Field, create_model

from haps_env.benchmark.protocol import MAX_EPISODES
from haps_env.benchmark.views import Calling
from haps_env.config import FUNCTIONS, Config
from haps_env.errors import HapsError, unknown_name
from haps_env.parts.names import import_part
from haps_env.randomness import MAX_SEED
from haps_env.settings.base import Settings, setting
from haps_env.tasks.task import SUITE_TASK, Task

from ..baselines.methods import ALL_BASELINES, default_baselines
from ..datasets.writing import chooses_powers, write_datasets
from ..leaderboard.joining import rank
from ..leaderboard.page import leaderboard_table
from ..paper.plan import make_plan
from ..paper.running import reproduce
from ..reporting import video
from ..reporting.publishing import score_into
from ..scoring import contenders, tables
from ..scoring.comparison import Comparison
from ..scoring.contenders import POLICY_KEYWORDS, SDR_EPISODES, SHIPPED_NAMES, Contender
from ..scoring.sweeps import Point, grid
from ..training.run_folder import make_folder
from ..training.trained import PPO_SCENARIOS, ROBUST_SCENARIOS, Trained, method_names
from ..workers.local import available_cores, open_workers
from .common import Given, Parser, check_playable, run_command, tidy, typed_setting
from .config_file import canonical

_NOT_WITH_PAPER = (
    *("runs", "methods", "baseline", "policy", "wrappers", "sweep", "video"),
    *("leaderboard", "trained_steps", "split", "dataset", "action_noise", *POLICY_KEYWORDS),
)
_NOT_WITH_DATASET = ("out", "baseline", "sweep", "video", "split", "sdr_episodes")
_RECORDED = ("neighbors", "actions", "graph")  # with --dataset, these are also the data's task
_WITH_LEADERBOARD = (
    *("leaderboard", "runs", "scenario", "policy", "trained_steps", "episodes", "wrappers"),
    *("out", "workers", *POLICY_KEYWORDS),
)


class _Protocol(Settings):
    """Which episodes are played."""

    episodes: int = setting(500, 1, MAX_EPISODES, "held-out episodes; with --paper, trials a point")
    seed: int = setting(0, 0, MAX_SEED, "which set of held-out episodes to play")
    sdr_episodes: int = setting(SDR_EPISODES, 1, MAX_EPISODES, "episodes for the slow method sdr")


_TASK_FIELDS: dict[str, Any] = {
    name: (kind.__origin__, Field(group._field_defaults[name], description=kind.__metadata__[0]))
    for group in (Calling, Task)
    for name, kind in group.__annotations__.items()
}
_PolicyTask = create_model("_PolicyTask", __base__=Settings, **_TASK_FIELDS)


def _parser() -> Parser:
    parser = Parser(__doc__)
    add = parser.add_argument
    add(
        "runs",
        nargs="*",
        default=[],
        type=Path,
        metavar="RUN",
        help="folders from train.py; with none, the scenario's shipped policy is scored",
    )
    add("--out", type=Path, metavar="DIR", help="the folder for the results (default: report)")
    add(
        "--methods",
        nargs="+",
        action="extend",
        metavar="NAME",
        help=f"from those of the runs, {', '.join([*SHIPPED_NAMES, *ALL_BASELINES])} "
        "(default: the usual ones that suit the scenario)",
    )
    add(
        "--baseline",
        metavar="NAME",
        help="paired differences are from it (default: vae-mrt; with traffic, edf)",
    )
    add(
        "--policy",
        action="append",
        metavar="MODULE:NAME",
        help="also score this Precoder, policy, or list of one for each seed; may be repeated",
    )
    add(
        "--sweep",
        nargs="+",
        action="append",
        metavar=("SETTING", "VALUE"),
        help="score at each value of a setting; repeat it for a grid",
    )
    add("--video", type=Path, metavar="FILE", help="record the first method's episode as a GIF")
    add("--split", metavar="NAME", help="test (default), or validation: the episodes for tuning")
    add("--leaderboard", action="store_true", help="rank the runs and --policy on a suite's task")
    add("--trained-steps", type=int, metavar="N", help="with --leaderboard: those of --policy")
    add(
        "--dataset",
        type=Path,
        metavar="DIR",
        help="write each method's training episodes as a Minari data set, in the suite's task or "
        "the one that --neighbors, --actions and --graph give",
    )
    add("--action-noise", type=float, metavar="P", help="with --dataset: share of random actions")
    add("--paper", action="store_true", help="make all the paper's figures and tables; resumable")
    add("--quick", action="store_true", help="with --paper: the same, at a small size")
    parser.add_settings(
        "the task of --policy (on the suite, the defaults are its own)", _PolicyTask
    )
    parser.add_settings("protocol", _Protocol)
    parser.add_worker_flags("1; with --paper, one for each core up to 8")
    parser.add_settings("environment (by default, the run's or the scenario's)", Config)
    return parser


def _own_sources(given: Given) -> tuple[dict[str, Any], dict[str, Any]]:
    """What --policy gives, by the names that were typed, and the keywords of its task."""
    sources = {name: import_part("--policy", name) for name in given.get("policy", [])}
    with given.blaming_file():
        task = _PolicyTask(**given.among(POLICY_KEYWORDS)).model_dump(exclude_unset=True)
    typed = {name: task[name] for name in POLICY_KEYWORDS if name in given.flags}
    if "dataset" in given:
        typed = {name: value for name, value in typed.items() if name not in _RECORDED}
    contenders.check_task_is_used(typed, sources.values())
    for name, source in sources.items():
        if isinstance(source, str):
            raise HapsError(f"--policy {name}: a str is not callable")
    return sources, task


def _usual_shipped(scenario: str, config: Config) -> list[str]:
    """The shipped policies that are scored unasked: on a foreign channel, the robust one too."""
    try:
        Trained.shipped(scenario).check_runs_on(config)
    except HapsError as error:
        warnings.warn(f"the shipped maddpg is left out: {str(error).split(';')[0]}", stacklevel=1)
        return []
    has_robust = scenario in ROBUST_SCENARIOS and config.has_external_channel
    return ["maddpg", *["maddpg-robust"] * has_robust, *["ppo"] * (scenario in PPO_SCENARIOS)]


def _methods(
    given: Given, scenario: str, config: Config, runs: list[Trained], sdr_episodes: int
) -> dict[str, Contender]:
    """The user's own, then those that were named or that suit the settings."""
    sources, task = _own_sources(given)
    available = {
        name: contenders.contender_for(source, scenario, task, given.wrappers())
        for name, source in sources.items()
    }
    own = list(available)
    trained = method_names(runs)
    algorithms = {run.checkpoint.spec.training.algorithm for run in runs}
    if len(trained) == 1 and algorithms <= set(given.get("methods", ())):
        trained = dict.fromkeys(algorithms, runs)
    available |= {name: contenders.Runs(seeds) for name, seeds in trained.items()}
    chosen = given.get("methods") or [
        *(trained or _usual_shipped(scenario, config)),
        *default_baselines(config),
    ]
    # Beside its own runs, a learner's name must not stand for the shipped policy.
    built_in = [*(name for name in SHIPPED_NAMES if name not in algorithms), *ALL_BASELINES]
    methods = {}
    for name in dict.fromkeys([*own, *chosen, *given.among(["baseline"]).values()]):
        if name in available:
            methods[name] = available[name]
        elif name in built_in:
            methods[name] = contenders.built_in(name, scenario, sdr_episodes)
        elif name == "maddpg-no-vae":
            raise HapsError("maddpg-no-vae needs the folder of a run trained with --no-vae")
        else:
            raise unknown_name("method", name, [*available, *built_in])
    if "sdr_episodes" in given.flags and "sdr" not in methods:
        warnings.warn("--sdr-episodes has no effect without sdr among --methods", stacklevel=1)
    return methods


def _comparison(given: Given, protocol: _Protocol) -> Comparison:
    runs = [run for folder in given["runs"] for run in contenders.load_runs(folder)]
    if runs and "scenario" not in given:
        scenario, base, _ = runs[0].checkpoint.spec
        config = given.on_top_of(base)
    else:
        scenario, config = given.environment()
    methods = _methods(given, scenario, config, runs, protocol.sdr_episodes)
    return Comparison(
        scenario,
        config,
        methods,
        protocol.episodes,
        protocol.seed,
        given.get("baseline"),
        given.wrappers(),
        runs,
        given.get("split", "test"),
    )


def _points(given: Given, config: Config) -> list[Point]:
    sweep: dict[str, list[Any]] = {}
    for written, *words in given.get("sweep", []):
        name = canonical(written)
        values = [tidy(name, word) for word in words]
        if name in FUNCTIONS:
            values = [typed_setting(name, f"--sweep {name}", value) for value in values]
        sweep[name] = sweep.get(name, []) + values
    with given.blaming_file():
        points = grid(config, sweep, also_set=given.flags)
        for point in points:
            check_playable(point.config)
    return points


def _paper(given: Given, protocol: _Protocol, out: Path) -> None:
    clashes = [name for name in _NOT_WITH_PAPER if name in given.flags and given[name] != []]
    if clashes:
        words = {"runs": "a run folder", "vae": "--vae and --no-vae", "wrappers": "--wrapper"}
        what = words.get(clashes[0], f"--{clashes[0]}")
        raise HapsError(f"--paper trains and chooses its own methods: leave out {what}")
    given.wrappers()  # it refuses a file that names any
    sizes: dict[str, Any] = protocol.model_dump(include=protocol.model_fields_set)
    scenario, config = given.environment()
    with given.blaming_file():
        check_playable(config)
    plan = make_plan(scenario, config, quick=given.get("quick", False), **sizes)
    for name in given.among(Config.model_fields):
        used = getattr(plan.trial(), name)
        if name in given.flags and used != getattr(config, name):
            warnings.warn(f"--paper scores with {name} = {used}, whatever is given", stacklevel=1)
    count = given.get("workers", None if "scheduler" in given else min(available_cores(), 8))
    with open_workers(count, given.get("scheduler"), may_import=True) as workers:
        reproduce(plan, workers, out)


def _leaderboard(given: Given, protocol: _Protocol, out: Path) -> None:
    for name in given.keys() & {*Config.model_fields, *given.flags} - set(_WITH_LEADERBOARD):
        raise HapsError(f"--leaderboard has the suite's own protocol: leave out {name}")
    sources, task = _own_sources(given)
    runs = [run for folder in given["runs"] for run in contenders.load_runs(folder)]
    scenario = given.get("scenario", runs[0].checkpoint.spec.scenario if runs else "suite-busy")
    rows = rank(
        {f"my {name}": seeds for name, seeds in method_names(runs).items()} | sources,
        scenario,
        out=out,
        steps=given.get("trained_steps"),
        wrappers=given.wrappers(),
        workers=given.get("workers"),
        episodes=protocol.episodes,
        **(task if sources else {}),
    )
    tables.print_table(leaderboard_table(scenario, rows))
    print(f"Wrote leaderboard.html and leaderboard.csv in {out}")


def _dataset(given: Given, protocol: _Protocol) -> None:
    for name in given.flags.intersection(_NOT_WITH_DATASET):
        raise HapsError(f"--dataset records training episodes and scores none: leave out {name}")
    noise = given.get("action_noise", 0.0)
    if not 0 <= noise <= 1:
        raise HapsError(f"--action-noise {noise:g}: give a share from 0 to 1")
    chosen = {name: value for name, value in _own_sources(given)[1].items() if name in _RECORDED}
    task = Task.checked(**SUITE_TASK._asdict() | chosen)
    if task.actions == "beams":
        raise HapsError("a data set holds powers: give --actions levels or power")
    comparison = _comparison(given, protocol)
    check_playable(comparison.config)
    if "methods" not in given:  # of the usual baselines, those that can be recorded
        usual = comparison.methods.items()
        kept = {
            name: it for name, it in usual if not it.known_as or chooses_powers(comparison, name)
        }
        comparison = replace(comparison, methods=kept)
    with open_workers(given.get("workers"), given.get("scheduler"), may_import=True) as workers:
        for written in write_datasets(given["dataset"], comparison, task, noise, workers):
            print(f"Wrote {written.path}: {written.steps:,} steps, reward {written.reward:.3f}")


def _film(path: Path, comparison: Comparison, point: Point) -> None:
    make_folder(path.parent)
    entry = comparison.entries(point.config)[0]
    method = entry.build(point.config)
    video.record(path, point.config, method, comparison.episode_set, comparison.wrappers)
    print(f"Recorded {entry.name}{f' at {point}' if point.values else ''} in {path}")


def _evaluate(argv: Sequence[str] | None) -> int:
    given = _parser().values(argv)
    out = given.get("out", Path("report"))
    with given.blaming_file():
        protocol = _Protocol(**given.among(_Protocol.model_fields))
    if given.get("paper"):
        _paper(given, protocol, out)
        return 0
    if given.get("quick"):
        raise HapsError("--quick goes with --paper")
    if given.get("leaderboard"):
        _leaderboard(given, protocol, out)
        return 0
    if "trained_steps" in given:
        raise HapsError("--trained-steps goes with --leaderboard")
    if "dataset" in given:
        _dataset(given, protocol)
        return 0
    if "action_noise" in given:
        raise HapsError("--action-noise goes with --dataset")
    if "video" in given and given["video"].suffix.lower() != ".gif":
        raise HapsError(f"--video {given['video']}: the name must end in .gif")
    comparison = _comparison(given, protocol)
    points = _points(given, comparison.config)
    with open_workers(given.get("workers"), given.get("scheduler"), may_import=True) as workers:
        requests = comparison.requests(points)
        findings, shown = score_into(out, comparison, points, requests, workers)
    if findings.rows:
        # Printed last, so that no console can cost a file.
        for table in shown:
            tables.print_table(table)
        print(f"Wrote results.csv, user_rates.csv, the plots and report.html in {out}")
    for failure in findings.failures:
        print(f"error: {failure}", file=sys.stderr)
    if "video" in given and not findings.failures:
        _film(given["video"], comparison, points[0])
    return 2 if findings.failures else 0


def main(argv: Sequence[str] | None = None) -> None:
    """The command haps-evaluate, on the words `argv` or the program's own."""
    run_command(lambda: _evaluate(argv))


if __name__ == "__main__":
    main()
