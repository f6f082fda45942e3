"""Runs the paper's experiments. Each finished piece is saved, so a rerun goes on from there."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from haps_env.benchmark import Result
from haps_env.benchmark.protocol import check_scorable
from haps_env.benchmark.result import SAMPLES
from haps_env.compute.threads import one_thread
from haps_env.config import Config
from haps_env.errors import HapsError, one_platform_only
from haps_env.estimation.vae import calibration
from haps_env.estimation.vae.estimator import Vae
from haps_env.simulation.corrections import migrated, values_in_effect

from ..baselines import sdr
from ..baselines.methods import ONE_SLOT_BASELINES
from ..baselines.robust import RobustRzf
from ..scoring import jobs, tables
from ..scoring.jobs import Entry, Request, Scores
from ..training import run_folder
from ..training.jobs import claimed, train_all
from ..training.trained import Trained
from ..workers.jobs import Job, Workers
from . import ablations, output
from .plan import CURVES, SEEDS, VARIANTS, Plan

_PLAN = "plan.json"

Point = tuple[Config, list[Entry]]


@dataclass(frozen=True)
class _Coverage(Job):
    """How often the true channel lies in the VAE's ellipsoid, in so many `draws`."""

    vae: Vae
    draws: int

    def run(self) -> calibration.Assessment:
        with one_thread():
            return calibration.assess(self.vae, self.config, self.draws)


def _begun(plan: Plan, out: Path) -> Plan:
    """Saves `plan`, or holds it against the saved one, whose model it then takes."""
    if not (out / _PLAN).exists():
        run_folder.write_json(out / _PLAN, plan.flat())
    earlier = run_folder.read_json(out / _PLAN)
    model = {
        name: value for name, value in migrated(earlier).items() if name in Config.model_fields
    }
    config = Config(**model)
    plan = plan._replace(config=plan.config.replace(uncorrected=config.uncorrected))
    earlier |= values_in_effect(config)
    for name, value in (plan.flat() | values_in_effect(plan.config)).items():
        if earlier.get(name, value) != value:
            flag = f"give --channel {earlier[name]}, or " if name == "channel" else ""
            raise HapsError(
                f"{out} was begun with {name} = {earlier[name]!r}; {flag}choose another --out"
            )
    return plan


def _entries(
    plan: Plan, config: Config, names: list[str], trained: dict[str, list[Trained]], seeds: int
) -> list[Entry]:
    vae, entries = trained["maddpg"][0].vae_on(config), []
    for name in names:
        if name in trained:
            entries += [jobs.trained_entry(name, run, config) for run in trained[name][:seeds]]
        else:
            entries.append(jobs.baseline_entry(name, vae, plan.sdr_episodes))
    return entries


def _robust_entries(plan: Plan, vae: Any, coverage: list[dict[str, float]]) -> list[Entry]:
    # The worst case costs K⁴, so a larger scenario gets fewer trials.
    trials = max(2, int(plan.episodes * min(1, sdr.MAX_USERS / plan.config.num_users) ** 3))
    entries = []
    for row in coverage:
        # The balls are those of a white error. Up to format 4 there was no other radius.
        radius_squared = row.get("white_radius_squared", row["radius_squared"])
        build = partial(RobustRzf, vae, row["level"], radius_squared / row["chi2_radius_squared"])
        entries.append(Entry(f"robust-rzf-{row['level']}", build, max_episodes=trials))
    return entries


def _points(plan: Plan, trained: dict[str, list[Trained]]) -> dict[str, Point]:
    base = plan.trial()
    names, (after, before) = [*VARIANTS, *ONE_SLOT_BASELINES], plan.nulling_names
    trained = trained | {before: list(map(ablations.untrained, trained[after]))}
    points = {
        "base": (base, _entries(plan, base, names, trained, len(SEEDS))),
        "neighbors": (base, _entries(plan, base, [after, before], trained, len(SEEDS))),
    }
    for sweep, configs in plan.sweeps().items():
        for value, config in configs.items():
            if sweep == "outage_target":
                entries = ablations.promise_entries(trained["maddpg"][0].vae, plan.chance_episodes)
            else:
                has_sdr = sweep != "los_dimension" and config.num_users <= sdr.MAX_USERS
                names = [name for name in CURVES if name != "sdr" or has_sdr]
                entries = _entries(plan, config, names, trained, 1)
            points[f"{sweep}_{value}"] = config, entries
    return points


def _seed_counts(entries: list[Entry]) -> Counter[str]:
    return Counter(entry.name for entry in entries)


def _sharing_scores(points: dict[str, Point]) -> list[list[str]]:
    """Groups of points whose first holds all the scores: sweeps pass through the base point."""
    groups: list[list[str]] = []
    for name, (config, entries) in points.items():
        for group in groups:
            scored_config, scored = points[group[0]]
            if config == scored_config and _seed_counts(entries) <= _seed_counts(scored):
                group.append(name)
                break
        else:
            groups.append([name])
    return groups


def _without_percentiles(result: Result) -> Result:
    """No curve shows them, and their intervals take seconds a row."""
    kept = {key: values for key, values in result.per_episode.items() if key not in SAMPLES}
    return replace(result, per_episode=kept)


def _measure(plan: Plan, trained: dict[str, list[Trained]], workers: Workers, folder: Path) -> None:
    run_folder.make_folder(folder)
    vae: Any = trained["maddpg"][0].vae
    if not (folder / "coverage.json").exists():
        ((_, found),) = workers.results([_Coverage(plan.config, vae, plan.coverage_draws)])
        run_folder.write_json(
            folder / "coverage.json", {"rows": [level._asdict() for level in found.levels]}
        )
    coverage = run_folder.read_json(folder / "coverage.json")["rows"]
    points = _points(plan, trained) | {
        "robust": (plan.trial(), _robust_entries(plan, vae, coverage))
    }
    missing = {name: points[name] for name in points if not (folder / f"{name}.json").exists()}
    groups = _sharing_scores(missing)
    requests = [Request(*points[first], plan.episodes, plan.seed) for first, *_ in groups]
    for index, scores in jobs.score_each(requests, workers):
        results = scores.whole().results
        for name in groups[index]:
            config, entries = points[name]
            counts = _seed_counts(entries)
            own = {method: results[method][:seeds] for method, seeds in counts.items()}
            if name != "base":
                own = {method: list(map(_without_percentiles, own[method])) for method in own}
            rows = tables.result_rows(Scores(own), config, plan.episodes, "feedback-wmmse")
            run_folder.write_json(folder / f"{name}.json", {"rows": rows})


def reproduce(plan: Plan, workers: Workers, out: Path) -> None:
    """Trains, scores and draws all of `plan` in the folder `out`, skipping what is there."""
    if plan.config.has_fleet:
        raise one_platform_only("--paper", "set num_platforms to 1")
    sdr.require_solver()
    plan.sweeps()  # a point outside the limits is refused before any training
    check_scorable(plan.trial(), plan.seed)
    with run_folder.exclusive(out):
        plan = _begun(plan, out)
        runs = {out / "runs" / name: spec for name, spec in plan.runs().items()}
        with claimed(runs, resume=True):
            train_all(runs, workers)
        folders = {
            name: [out / "runs" / name / f"seed_{seed}" for seed in SEEDS]
            for name in plan.variants()
        }
        trained = {name: list(map(Trained.load, paths)) for name, paths in folders.items()}
        _measure(plan, trained, workers, out / "points")
        output.publish(plan, folders, out)
