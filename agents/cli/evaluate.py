"""Scores trained runs, baselines and your own policy on the same held-out episodes."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from haps_env.benchmark.protocol import MAX_EPISODES
from haps_env.compact import compact_task
from haps_env.config import MAX_USERS, Config, override
from haps_env.errors import HapsError, unknown_name
from haps_env.randomness import MAX_SEED
from haps_env.settings import Settings, setting
from haps_env.task import Task

from ..baselines import sdr
from ..baselines.methods import ALL_BASELINES, default_baselines
from ..experiments import evaluation, paper, scoring, tables
from ..experiments.workers import available_cores, open_workers
from ..maddpg.run_folder import make_folder
from ..maddpg.trained import Trained, find_runs, method_names
from .common import Given, Parser, checked, run_command, tidy
from .config_file import canonical

_NOT_WITH_PAPER = ("runs", "methods", "baseline", "policy", "sweep", "video", *Task._fields)


class _Protocol(Settings):
    episodes: int = setting(500, 1, MAX_EPISODES, "held-out episodes; with --paper, trials a point")
    seed: int = setting(0, 0, MAX_SEED, "which set of held-out episodes to play")
    sdr_episodes: int = setting(10, 1, MAX_EPISODES, "episodes for the slow method sdr")


class _PolicyTask(Settings):
    vae: bool = True
    track: bool = False
    neighbors: int | None = setting(None, 0, MAX_USERS - 1, "")
    actions: str = "beams"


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
        metavar="NAME",
        help=f"from maddpg, maddpg-no-vae, {', '.join(ALL_BASELINES)} "
        "(default: those that suit the scenario, but not sdr)",
    )
    add(
        "--baseline",
        metavar="NAME",
        help="paired differences are from it (default: vae-mrt; with traffic, deadline)",
    )
    add("--policy", metavar="MODULE:NAME", help="also score this callable on dicts of observations")
    add("--neighbors", metavar="N", help="give --policy the compact task with N neighbors")
    add("--no-vae", dest="vae", action="store_false", help="give --policy the raw feedback")
    add("--track", action="store_true", help="give --policy the tracker's estimate")
    add("--actions", metavar="KIND", help="with --neighbors: beams (default), power or levels")
    add("--sweep", nargs="+", metavar=("SETTING", "VALUE"), help="score at each value of a setting")
    add("--video", type=Path, metavar="FILE", help="record the first method's episode as a GIF")
    add("--paper", action="store_true", help="make all the paper's figures and tables; resumable")
    add("--quick", action="store_true", help="with --paper: the same, at a small size")
    parser.add_settings("protocol", _Protocol)
    parser.add_worker_flags("1; with --paper, one for each core up to 8")
    parser.add_settings("environment (by default, the run's or the scenario's)", Config)
    return parser


def _methods(given: Given, trained: dict[str, list[Trained]], config: Config) -> list[str]:
    policy = [given["policy"]] if "policy" in given else []
    valid = [*policy, *trained, *ALL_BASELINES]
    chosen = given.get("methods", [*trained, *default_baselines(config)])
    chosen = [*policy, *chosen, *given.among(["baseline"]).values()]
    for name in chosen:
        if name == "maddpg-no-vae" and name not in valid:
            raise HapsError("maddpg-no-vae needs the folder of a run trained with --no-vae")
        if name not in valid:
            raise unknown_name("method", name, valid)
    if "sdr" in chosen:
        sdr.require_solver()
    return list(dict.fromkeys(chosen))


def _evaluation(given: Given, protocol: _Protocol) -> evaluation.Evaluation:
    runs = [Trained.load(path) for folder in given["runs"] for path in find_runs(folder)]
    if runs and "scenario" not in given:
        spec = runs[0].checkpoint.spec
        scenario, config = spec.scenario, given.on_top_of(spec.config)
    else:
        scenario, config = given.environment()
    trained = method_names(runs or [Trained.shipped(scenario)])
    if len(trained) == 1 and "maddpg" in given.get("methods", ()):
        trained = {"maddpg": runs or trained["maddpg"]}
    with given.blaming_file():
        task = Task.checked(**dict(_PolicyTask(**given.among(Task._fields))))
    if "policy" in given:
        scoring.import_policy(given["policy"])
        if task.neighbors is not None:
            compact_task(config, task.neighbors, task.actions)
    elif given.flags & set(Task._fields):
        raise HapsError(
            "--neighbors, --actions, --track and --no-vae choose the task for --policy; "
            "a run or a baseline has its own"
        )
    usual_baseline = tables.TRAFFIC_BASELINE if config.has_traffic else tables.FLOOR
    return evaluation.Evaluation(
        scenario,
        config,
        _methods(given, trained, config),
        trained,
        **dict(protocol),
        baseline=given.get("baseline", usual_baseline),
        policy=given.get("policy"),
        policy_vae=task.vae,
        policy_neighbors=task.neighbors,
        policy_track=task.track,
        policy_actions=task.actions,
    )


def _sweep(words: list[str], config: Config) -> tuple[str, list[Config]]:
    name, values = canonical(words[0]), words[1:]
    if name not in Config.model_fields:
        raise unknown_name("setting", words[0], Config.model_fields)
    if not values:
        raise HapsError(f"--sweep {name} needs at least one value")
    return name, [checked(override(config, {name: tidy(name, value)})) for value in values]


def _paper(given: Given, protocol: _Protocol, out: Path) -> None:
    if clash := [name for name in _NOT_WITH_PAPER if name in given.flags and given[name] != []]:
        what = {"runs": "a run folder", "vae": "--no-vae"}.get(clash[0], f"--{clash[0]}")
        raise HapsError(f"--paper trains and chooses its own methods: leave out {what}")
    sizes: dict[str, Any] = protocol.model_dump(include=protocol.model_fields_set)
    plan = paper.make_plan(*given.environment(), quick=given.get("quick", False), **sizes)
    count = given.get("workers", min(available_cores(), 8))
    with open_workers(count, given.get("scheduler")) as workers:
        paper.reproduce(plan, workers, out)


def _film(path: Path, chosen: evaluation.Evaluation) -> None:
    from ..experiments.video import record

    make_folder(path.parent)
    entry = chosen.entries(chosen.config)[0]
    record(path, chosen.config, entry.build(chosen.config), chosen.seed)
    print(f"Recorded {entry.name} in {path}")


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
    if "video" in given and given["video"].suffix.lower() != ".gif":
        raise HapsError(f"--video {given['video']}: the name must end in .gif")
    chosen = _evaluation(given, protocol)
    sweep = _sweep(given["sweep"], chosen.config) if "sweep" in given else None
    with open_workers(given.get("workers"), given.get("scheduler")) as workers:
        make_folder(out)
        if sweep:
            failures = evaluation.run_sweep(chosen, *sweep, workers, out)
        else:
            failures = evaluation.run_single(chosen, workers, out)
    for failure in failures:
        print(f"error: {failure}", file=sys.stderr)
    if "video" in given and not failures:
        _film(given["video"], chosen)
    return 2 if failures else 0


def main(argv: Sequence[str] | None = None) -> None:
    run_command(lambda: _evaluate(argv))


if __name__ == "__main__":
    main()
