"""Trains and scores every entry of the leaderboard, and rewrites its tables in docs/benchmark.md.

Finished work is kept in --out, so a rerun goes on from there.
"""

import argparse
import runpy
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import haps_env
from haps_agents.baselines import BASELINES
from haps_agents.experiments import scoring, tables
from haps_agents.experiments.training import claimed, train_all
from haps_agents.experiments.workers import Job, Workers, available_cores, open_workers
from haps_agents.maddpg.run_folder import RunSpec
from haps_agents.maddpg.settings import Training
from haps_agents.maddpg.trained import Trained
from haps_env import storage
from haps_env.benchmark.result import Result, Timing
from haps_env.progress import progress_bar
from haps_env.threads import one_thread
from haps_env.vae.store import vae_for

ROOT = Path(__file__).parent.parent
SCENARIOS, SEEDS = ("paper", "terminal", "hotspot"), (0, 1, 2)
EPISODES, SLOTS, SDR_EPISODES = 500, 10, 5
OWN = {"maddpg": None, "maddpg-n19": 19}
RECIPES = ("sb3_ppo", "torchrl_mappo", "skrl_ippo")
START, END = "<!-- leaderboard -->", "<!-- end of leaderboard -->"

Budget = tuple[int, float]  # steps and seconds


@dataclass(frozen=True)
class Recipe(Job):
    """Trains an example as it stands, and saves its score."""

    name: str
    scenario: str
    seed: int
    path: Path

    def run(self) -> None:
        recipe = runpy.run_path(str(ROOT / "examples" / f"{self.name}.py"))
        with one_thread():
            start = time.monotonic()
            policy = recipe["train"](self.scenario, seed=self.seed)
            budget = (recipe["STEPS"], time.monotonic() - start)
            result = haps_env.benchmark.evaluate(
                policy, self.scenario, episodes=EPISODES, max_cycles=SLOTS, **recipe["TASK"]
            )
        header = {"budget": budget, "timing": result.timing}
        self.path.parent.mkdir(parents=True, exist_ok=True)
        storage.write_atomically(self.path, storage.encode("score", result.per_episode, header))

    def load(self) -> tuple[Result, Budget]:
        values, header = storage.decode("score", self.path.read_bytes(), self.path)
        return Result(values, Timing(*header["timing"]), self.config, 0), header["budget"]


def measure(scenario: str, out: Path, workers: Workers) -> tables.Table:
    config = haps_env.make_config(scenario, max_cycles=SLOTS)
    runs = {
        out / name / f"seed_{seed}": RunSpec(
            scenario, haps_env.make_config(scenario), Training(seed=seed, neighbors=neighbors)
        )
        for name, neighbors in OWN.items()
        for seed in SEEDS
    }
    with claimed(runs, resume=True):
        train_all(runs, workers)
    recipes = [
        Recipe(config, name, scenario, seed, out / name / f"seed_{seed}.safetensors")
        for name in RECIPES
        for seed in SEEDS
    ]
    missing = [recipe for recipe in recipes if not recipe.path.exists()]
    with progress_bar("Third-party learners", len(missing)) as advance:
        for _ in workers.results(missing):
            advance(1)

    budgets: dict[str, list[Budget]] = {}
    entries = [scoring.baseline_entry(name, vae_for(config), SDR_EPISODES) for name in BASELINES]
    for path in runs:
        run = Trained.load(path)
        entries.append(scoring.trained_entry(path.parent.name, run, config))
        budget = (run.checkpoint.steps, run.checkpoint.seconds)
        budgets.setdefault(path.parent.name, []).append(budget)
    (scores,) = scoring.score_all([scoring.Request(config, entries, EPISODES)], workers)
    for recipe in recipes:
        result, budget = recipe.load()
        scores.results.setdefault(recipe.name, []).append(result)
        budgets.setdefault(recipe.name, []).append(budget)

    rows = sorted(tables.result_rows(scores, config, EPISODES), key=lambda row: -row["reward"])
    for row in (row for row in rows if row["method"] in budgets):
        steps, seconds = np.mean(budgets[row["method"]], 0)
        row |= {"steps": f"{steps:,.0f}", "minutes": f"{seconds / 60:.1f}"}
    tables.write_csv(out / "results.csv", rows)
    headings = {
        "method": "Method",
        "normalised_score": "Score",
        "reward_difference": "Reward over `vae-mrt`",
        "reward_iqm": "Reward, IQM of seeds",
        "energy_efficiency_mbit_j": "Mbit/J",
        "outage": "Outage",
        "steps": "Steps",
        "minutes": "Minutes",
    }
    notes = [f"`sdr`: {row['note']}." for row in rows if row["method"] == "sdr"]
    return tables.table_of(f"`{scenario}`", rows, headings, notes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/leaderboard"), help="work folder")
    parser.add_argument("--workers", type=int, default=available_cores(), help="local processes")
    args = parser.parse_args()
    with open_workers(args.workers) as workers:
        measured = [measure(scenario, args.out / scenario, workers) for scenario in SCENARIOS]
    blocks = [
        "\n\n".join([f"### {it.title}", tables.as_markdown(it), *it.notes]) for it in measured
    ]
    page = ROOT / "docs" / "benchmark.md"
    before, _, rest = page.read_text().partition(START)
    page.write_text("\n\n".join([before + START, *blocks, END + rest.partition(END)[2]]))
    print(*blocks, sep="\n\n")


if __name__ == "__main__":
    main()
