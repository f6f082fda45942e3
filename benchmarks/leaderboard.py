"""Measures the leaderboard's unfinished rows, and rewrites the tables of docs/leaderboard.md.

Each row is one file in agents/leaderboard/results: delete it to have it measured again. Our own
learners train in --out, where a stopped run resumes.
"""

import argparse
import re
import runpy
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from policies import LONG_WITH_LEVELS, long_ppo

from haps_agents import Recorder
from haps_agents.baselines.about import about_baseline
from haps_agents.baselines.methods import suited_baselines
from haps_agents.cli import evaluate
from haps_agents.leaderboard import entries, page
from haps_agents.leaderboard.measuring import Candidate
from haps_agents.leaderboard.ranking import ranked_rows
from haps_agents.scoring import tables
from haps_agents.training.jobs import claimed, train_all
from haps_agents.training.run_folder import RunSpec
from haps_agents.training.trained import PPO_SCENARIOS
from haps_agents.workers.jobs import Workers
from haps_agents.workers.local import open_workers
from haps_env import make_config
from haps_env.compute.threads import one_thread
from haps_env.scenarios import SHORT_BUDGET, SUITE

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "leaderboard.md"


class Method(NamedTuple):
    """How one row is made. With no `options` it is the baseline of its name."""

    about: str
    options: dict[str, Any] | None = None  # a recipe's has its `example`
    seeds: int = 3
    episodes: int = entries.EPISODES


def _recipe(about: str, example: str, seeds: int = 3, **options: Any) -> Method:
    return Method(about, {"example": example, **options}, seeds)


def plan(scenario: str) -> dict[str, Method]:
    """The rows of one task."""
    ppo: dict[str, Any] = {"algorithm": "ppo"}
    config = make_config(scenario)
    rows = {name: Method(about_baseline(name, config)) for name in suited_baselines(config)}
    rows |= {
        "maddpg": Method("The project's MADDPG.", {}, 5),
        "ppo": Method("The project's PPO, whose agents exchange messages.", ppo, 5),
    }
    if scenario == "suite-peak":  # with nulling it is five times slower
        rows["planner"] = rows["planner"]._replace(episodes=100)
    if scenario in PPO_SCENARIOS:
        seeds = 3 if scenario in ("suite-fleet", "suite-mixed") else 5
        rows["ppo-long"] = Method(
            "The project's PPO at the long budget.", long_ppo(scenario), seeds
        )
    if config.has_fleet:
        about = "The shipped PPO, with the default network and five levels."
        rows["ppo-long-levels"] = Method(about, LONG_WITH_LEVELS, 1)
    if scenario in ("suite-mini", "suite-busy"):
        seeds = 3 if scenario == "suite-mini" else 1
        for name in ("qmix", "mappo"):
            about = f"BenchMARL's {name.upper()}, with its own default settings."
            rows[f"benchmarl-{name}"] = _recipe(about, "benchmarl_defaults", seeds, algorithm=name)
    if scenario == "suite-mini":
        rows["jax-ppo"] = _recipe("The recipe in plain JAX, at the longest budget.", "jax_ppo")
    if scenario == "suite-busy":
        rows |= {
            "ppo-no-messages": Method(
                "The same PPO without messages.", ppo | {"message_rounds": 0}
            ),
            "ppo-robust": Method(
                "The same PPO on varied channels.", ppo | {"varied_channels": True}
            ),
            "graph-ppo": _recipe("The recipe in one file, with a graph network.", "graph_ppo"),
            "planner-clone": _recipe("The recipe that clones the planner's data set.", "clone"),
            "sb3-ppo": _recipe("The tuned recipe for Stable-Baselines3's PPO.", "sb3_ppo"),
            "torchrl-mappo": _recipe("The tuned recipe for TorchRL's MAPPO.", "torchrl_mappo"),
            "torchrl-vdn": _recipe("The tuned recipe for TorchRL's VDN.", "torchrl_vdn"),
            "torchrl-iql": _recipe(
                "That recipe with independent agents.", "torchrl_vdn", team=False
            ),
        }
    return rows


def unfinished(scenario: str) -> dict[str, Method]:
    """The planned rows that are not stored, or are stored with too few seeds."""
    stored = {name: len(it.results) for name, it in entries.shipped_entries(scenario).items()}
    return {
        name: method
        for name, method in plan(scenario).items()
        if stored.get(name, 0) < (1 if method.options is None else method.seeds)
    }


def _example(name: str) -> dict[str, Any]:
    sys.path.insert(0, str(ROOT / "examples"))  # where its recipe.py lies
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def trained_in_jax(scenario: str, seeds: int) -> list[Recorder]:
    """That recipe trains its seeds at once, and records only their ends."""
    policies, steps = _example("jax_ppo")["train"](scenario, seeds=seeds)
    recorders = [Recorder(scenario, batched=True, decentralised=True) for _ in policies]
    for recorder, policy in zip(recorders, policies, strict=True):
        recorder(steps, policy)
    return recorders


def cloned(scenario: str, seeds: int, out: Path) -> list[Recorder]:
    """That recipe's seeds share one data set, whose steps count as theirs."""
    if not (out / "planner-v0").exists():
        words = f"--scenario {scenario} --methods planner --graph --episodes 1000 --dataset".split()
        with suppress(SystemExit):
            evaluate.main([*words, str(out)])
    recipe = _example("clone")
    data = recipe["minari"].MinariDataset(out / "planner-v0" / "data")
    recorders = [Recorder(scenario, batched=True, **recipe["TASK"]) for _ in range(seeds)]
    for seed, recorder in enumerate(recorders):
        with one_thread():
            recorder(data.total_steps, recipe["train"](data, seed))
    return recorders


def trained_recipe(scenario: str, seed: int, example: str, **options: Any) -> Recorder:
    """Trains one seed of a file in examples/."""
    recipe = _example(example)
    task = recipe["TASK"]  # without the graph, each agent's network has only its own row
    recorder = Recorder(scenario, batched=True, decentralised=not task.get("graph"), **task)
    with one_thread():
        recipe["train"](scenario, SHORT_BUDGET, seed, recorder, **options)
    return recorder


def source_of(scenario: str, name: str, method: Method, out: Path, workers: Workers) -> Any:
    """The row's method as `haps_agents.rank` takes it, once it is trained."""
    if method.options is None:
        return name
    if name == "jax-ppo":
        return trained_in_jax(scenario, method.seeds)
    if name == "planner-clone":
        return cloned(scenario, method.seeds, out / scenario)
    if "example" in method.options:
        return [trained_recipe(scenario, seed, **method.options) for seed in range(method.seeds)]
    runs = {
        out / scenario / name / f"seed_{seed}": RunSpec.with_defaults(
            scenario, make_config(scenario), seed=seed, **method.options
        )
        for seed in range(method.seeds)
    }
    with claimed(runs, resume=True):
        train_all(runs, workers)
    return list(runs)


def save_row(scenario: str, name: str, source: Any, workers: Workers) -> None:
    """Measures the row as a user's is measured, and writes it into the package."""
    method = plan(scenario)[name]
    entry = Candidate.of(name, source, scenario).measured(method.episodes, workers)
    entry = entry._replace(facts=entry.facts._replace(about=method.about))
    entries.save_entry(entries.entry_path(scenario, name), entry)


def _for_the_manual(scenario: str, table: tables.Table) -> tables.Table:
    """Without the times, which depend on the machine, or the task's own name in each row."""
    kept = [place for place, it in enumerate(table.headings) if not it.startswith("Decision")]
    headings, *cells = (
        [line[place].removeprefix(f"{scenario}, ") for place in kept]
        for line in (table.headings, *table.cells)
    )
    return table._replace(headings=headings, cells=[[f"`{name}`", *rest] for name, *rest in cells])


def rewritten(text: str) -> str:
    """`text`, with each task's table between the two comments that bear its name."""
    for scenario in SUITE:
        rows = ranked_rows(scenario, entries.shipped_entries(scenario))
        table = _for_the_manual(scenario, page.leaderboard_table(scenario, rows))
        lines = re.sub(r" +\|", " |", re.sub("---+", "---", tables.as_markdown(table)))
        start, end = f"<!-- {scenario} -->", f"<!-- end of {scenario} -->"
        before, _, rest = text.partition(start)
        if end not in rest:
            raise SystemExit(f"the page lacks {start} or {end}")
        text = "\n\n".join([before + start, lines, end + rest.partition(end)[2]])
    return text


def draw_curves() -> None:
    """One picture for each task, beside the page."""
    for scenario in SUITE:
        shipped = entries.shipped_entries(scenario)
        with tempfile.TemporaryDirectory() as scratch:
            picture = page.draw_curves(
                Path(scratch, scenario), ranked_rows(scenario, shipped), shipped
            )
            if picture:
                shutil.copy(picture, PAGE.parent / "images")


def main() -> None:
    """The command."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/leaderboard"), help="for the runs")
    parser.add_argument("--workers", type=int, help="local processes")
    parser.add_argument("--benchmarl", action="store_true", help="its rows, in its environment")
    args = parser.parse_args()
    with open_workers(args.workers) as workers:
        for scenario in SUITE:
            for name, method in unfinished(scenario).items():
                if name.startswith("benchmarl") == args.benchmarl:
                    source = source_of(scenario, name, method, args.out, workers)
                    save_row(scenario, name, source, workers)
    PAGE.write_text(rewritten(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
    draw_curves()


if __name__ == "__main__":
    main()
