"""benchmarks/leaderboard.py, on a plan that is cut down to a few seconds."""

import importlib
import re
import runpy
import sys

import numpy as np
import pytest
from helpers import ROOT

import haps_env
from haps_agents import baselines
from haps_env.benchmark.result import Result, Timing

PAGE = "Before\n<!-- xr -->old<!-- end of xr -->\nAfter\n"
EPISODES, SLOTS = 2, 12

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def module(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return lambda suffix: importlib.import_module(f"leaderboard{suffix}")


@pytest.fixture
def run(module, monkeypatch, tmp_path):
    """Runs the command with a budget for the one learner, and returns the rows that it wrote."""
    plan = module("_plan")
    (tmp_path / "page.md").write_text(PAGE)
    monkeypatch.setattr(plan, "SLOTS", {"xr": SLOTS})
    monkeypatch.setattr(plan, "training_seeds", lambda scenario: range(2))
    monkeypatch.setitem(plan.HANDICAPS, "xr", [plan.Handicap("No learning", "graph", "constant")])

    def run_with(steps, *flags):
        recipe = {"example": "graph_ppo", "steps": steps}
        methods = {
            "constant": plan.Method(plan.Baseline, {"method": "constant"}, "Nothing", EPISODES),
            "graph": plan.Method(plan.Recipe, recipe, "Graph", EPISODES),
        }
        monkeypatch.setattr(plan, "methods", lambda scenario: methods)
        paths = [f"--out={tmp_path / 'out'}", f"--page={tmp_path / 'page.md'}"]
        monkeypatch.setattr(sys, "argv", ["leaderboard", *paths, "--workers=1", *flags])
        module("").main()
        return module("_rows").read_rows(tmp_path / "results" / "xr.csv")

    return run_with


def test_rows_hold_the_scores_that_a_user_gets_and_a_rerun_redoes_only_what_is_missing(
    run, module, tmp_path
):
    def written():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/xr/*/*")}

    rows = run(800)
    recipe = runpy.run_path(str(ROOT / "examples" / "graph_ppo.py"))
    policy, task = recipe["train"]("xr", 800, seed=1), {"max_cycles": SLOTS, **recipe["TASK"]}
    graph = haps_env.benchmark.evaluate(policy, "xr", episodes=EPISODES, **task)["reward"]
    city = baselines.score(
        "constant", "xr", EPISODES, max_cycles=SLOTS, channel=haps_env.channels.city
    )
    assert float(rows["graph"]["reward_by_seed"].split()[1]) == pytest.approx(graph, abs=1e-3)
    assert float(rows["constant"]["city_reward"]) == pytest.approx(city["reward"], abs=1e-4)
    (handicap,) = module("_rows").read_rows(tmp_path / "results" / "handicaps.csv").values()
    lost = float(rows["graph"]["reward"]) - float(rows["constant"]["reward"])
    assert float(handicap["reward_lost"]) == pytest.approx(lost, abs=2e-4)
    page = (tmp_path / "page.md").read_text(encoding="utf-8")
    assert re.fullmatch(r"Before\n.*`graph`.*\nAfter\n", page, re.DOTALL) and "old" not in page

    removed = tmp_path / "out" / "xr" / "graph" / "seed_1_800_steps_builtin.safetensors"
    removed.unlink()
    before = written()
    assert run(800) == rows
    assert written() == before | {removed: written()[removed]}
    # A row that was not measured stays, and the scores of another budget are not taken for it.
    with pytest.warns(UserWarning, match="no scores of graph"):
        assert run(0, "--methods", "constant")["graph"] == rows["graph"]


def results(rewards_by_seed, episode_noise=0.0):
    config, noise = haps_env.make_config("xr"), episode_noise * np.tile([-1, 1], 50)
    timing = Timing(0, 0)
    return [Result({"reward": reward + noise}, timing, config, 0) for reward in rewards_by_seed]


@pytest.mark.parametrize(
    ("first", "second", "episode_noise", "clear"),
    [
        # With three seeds and a deviation of 0.1, Student's 4.303 asks for a lead of 0.248.
        ([0.15, 0.25, 0.35], [0], 0, True),
        ([0.14, 0.24, 0.34], [0], 0, False),
        ([0], [-0.15, -0.25, -0.35], 0, True),
        ([-0.15, -0.25, -0.35], [0], 0, False),
        # With three such seeds on both sides, his 2.776 asks for 0.227.
        ([0.13, 0.23, 0.33], [-0.1, 0, 0.1], 0, True),
        ([0.12, 0.22, 0.32], [-0.1, 0, 0.1], 0, False),
        # Over 100 episodes with a deviation of 1, it takes about 0.196.
        ([0.25], [0], 1, True),
        ([0.15], [0], 1, False),
    ],
)
def test_a_lead_is_clear_only_beyond_the_seeds_and_the_episodes_spread(
    module, first, second, episode_noise, clear
):
    assert module("_rows").clearly_beats(results(first, episode_noise), results(second)) == clear


def test_a_row_clearly_beats_from_the_rank_after_the_last_that_it_does_not(module):
    beats = {"a": "b d", "b": "c d", "c": "", "d": ""}
    rows = {
        name: {"task": "All", "reward": str(-rank), "clearly_beats": beats[name]}
        for rank, name in enumerate(beats)
    }
    table = module("_page").ranking_table("xr", rows)
    assert [cells[-1] for cells in table.cells] == ["4", "3", "–", "–"]


def test_the_real_page_shows_the_stored_results_which_have_each_planned_row(module):
    plan, folder = module("_plan"), ROOT / "docs" / "results"
    page = (ROOT / "docs" / "leaderboard.md").read_text(encoding="utf-8")
    assert module("_page").rewritten(page, folder) == page
    for scenario in plan.SLOTS:
        planned = {name for name, method in plan.methods(scenario).items() if method.task}
        assert set(module("_rows").read_rows(folder / f"{scenario}.csv")) == planned
