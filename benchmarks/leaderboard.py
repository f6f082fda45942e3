"""Trains and scores the leaderboard's methods, and rewrites docs/results and docs/leaderboard.md.

Policies and scores are kept in --out, so a rerun goes on from there. Delete a file there to have it
made again. A MADDPG run folder at OUT/SCENARIO/METHOD/seed_N is resumed, or used if it is finished.
A row whose scores are not in --out stays as it is.
"""

import argparse
import warnings
from collections import defaultdict
from pathlib import Path

import leaderboard_plan as plan
from leaderboard_entries import ROOT, Entry
from leaderboard_page import rewritten
from leaderboard_rows import Results, handicap_rows, method_rows, read_rows, update_rows

from haps_agents.scoring import jobs
from haps_agents.workers.local import Workers, available_cores, open_workers
from haps_env import channels
from haps_env.config import Config
from haps_env.simulation.configure import make_config
from haps_env.support.progress import progress_bar

BUILT_IN, CITY = "builtin", "city"

Entries = dict[str, list[Entry]]  # by method, one for each training seed


def entries(scenario: str, out: Path) -> Entries:
    """All that the plan has for `scenario`."""
    found = {}
    for name, method in plan.methods(scenario).items():
        config = make_config(scenario, max_cycles=method.slots or plan.SLOTS[scenario])
        seeds = plan.training_seeds(scenario) if method.kind.learns else [0]
        folder = out / scenario / name
        found[name] = [
            method.kind(config, scenario, folder, seed, method.options) for seed in seeds
        ]
    return found


def config_on(channel: str, entry: Entry) -> Config:
    """The settings that `entry` is scored with on `channel`."""
    return entry.config.replace(channel=channels.city) if channel == CITY else entry.config


def train(chosen: Entries, workers: Workers) -> None:
    """Trains the learners that have no stored policy."""
    learners = [entry for seeds in chosen.values() for entry in seeds if entry.learns]
    missing = [entry for entry in learners if not entry.file("training").exists()]
    with progress_bar("Training", len(missing)) as advance:
        for _ in workers.results(missing):
            advance(1)


def score(scenario: str, channel: str, chosen: Entries, workers: Workers) -> None:
    """Makes the missing scores. Methods play the same episodes together, which is faster."""
    methods = plan.methods(scenario)
    groups: dict[tuple[Config, int], list[Entry]] = defaultdict(list)
    for name, seeds in chosen.items():
        if channel == CITY and not methods[name].task:
            continue
        for entry in seeds:
            if not entry.file(channel).exists():
                groups[config_on(channel, entry), methods[name].episodes].append(entry)
    for (config, episodes), group in groups.items():
        names = [str(entry.file(channel)) for entry in group]
        named = [
            entry.contestant(config)._replace(name=name)
            for entry, name in zip(group, names, strict=True)
        ]
        (scores,) = jobs.score_all([jobs.Request(config, named, episodes)], workers)
        for entry, name in zip(group, names, strict=True):
            entry.save_score(channel, scores.whole().results[name][0])


def stored_results(channel: str, planned: Entries) -> Results:
    """The results of the methods that have a score for each of their seeds."""
    return {
        name: [entry.load_score(channel, config_on(channel, entry)) for entry in seeds]
        for name, seeds in planned.items()
        if all(entry.file(channel).exists() for entry in seeds)
    }


def publish(scenario: str, planned: Entries, folder: Path) -> None:
    """Writes the rows of all stored scores into the CSV files in `folder`."""
    methods, results = plan.methods(scenario), stored_results(BUILT_IN, planned)
    ranked = {name: planned[name] for name in results if methods[name].task}
    if ranked:
        budgets = {
            name: [entry.budget() for entry in seeds]
            for name, seeds in ranked.items()
            if seeds[0].learns
        }
        own, city = {name: results[name] for name in ranked}, stored_results(CITY, ranked)
        episodes = max(methods[name].episodes for name in ranked)
        rows = method_rows(scenario, own, city, budgets, episodes)
        rows = {name: {"task": str(methods[name].task), **row} for name, row in rows.items()}
        path = folder / f"{scenario}.csv"
        if uncompared := sorted(read_rows(path).keys() - rows.keys()):
            warnings.warn(
                f"{scenario}: --out has no scores of {', '.join(uncompared)}, so the new rows "
                "were not tested against them, and `clearly_beats` leaves them out",
                stacklevel=1,
            )
        update_rows(path, rows)
    handicaps = handicap_rows(scenario, results)
    if handicaps:
        update_rows(folder / "handicaps.csv", handicaps)


def main() -> None:
    """The command."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/leaderboard"), help="work folder")
    parser.add_argument("--workers", type=int, default=available_cores(), help="local processes")
    parser.add_argument("--scenarios", nargs="+", choices=plan.SLOTS, default=list(plan.SLOTS))
    parser.add_argument("--methods", nargs="*", help="train and score only these")
    parser.add_argument("--page", type=Path, default=ROOT / "docs" / "leaderboard.md")
    args = parser.parse_args()
    by_scenario = {scenario: entries(scenario, args.out) for scenario in args.scenarios}
    unknown = set(args.methods or ()).difference(*by_scenario.values())
    if unknown:
        parser.error(f"these scenarios have no method {', '.join(sorted(unknown))}")
    folder = args.page.parent / "results"
    for scenario, planned in by_scenario.items():
        names = planned if args.methods is None else args.methods
        chosen = {name: planned[name] for name in names if name in planned}
        with open_workers(args.workers) as workers:
            train(chosen, workers)
            score(scenario, BUILT_IN, chosen, workers)
            if scenario in plan.CITY_SCENARIOS:
                score(scenario, CITY, chosen, workers)
        publish(scenario, planned, folder)
        text = rewritten(args.page.read_text(encoding="utf-8"), folder)
        args.page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
