"""benchmarks/leaderboard.py, on a plan that is cut down to a few seconds."""

import importlib
import re
import sys

import pytest
from helpers import ROOT

from haps_agents import baselines

PAGE = "Before\n<!-- small -->old<!-- end of small -->\nBetween\n"
PAGE += "<!-- small validity --><!-- end of small validity -->\nAfter\n"


@pytest.fixture
def board(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("leaderboard")


@pytest.fixture
def run(board, monkeypatch, tmp_path):
    plan = importlib.import_module("leaderboard_plan")
    (page := tmp_path / "page.md").write_text(PAGE)
    monkeypatch.setattr(board, "SEEDS", (0, 1))
    monkeypatch.setattr(board, "SLOTS", {"small": 2})
    monkeypatch.setattr(board, "TESTS", {"small": [plan.Test("No VAE", "vae-rzf", "feedback-rzf")]})

    def run_with(steps):
        methods = {
            name: plan.Method(plan.Baseline, {"method": name}, task, 6)
            for name, task in (("feedback-rzf", "All"), ("vae-mrt", "Local"), ("vae-rzf", "All"))
        }
        methods["ppo"] = plan.Method(plan.Recipe, {"example": "sb3_ppo", "steps": steps}, "Few", 6)
        monkeypatch.setattr(board, "methods", lambda _: methods)
        flags = [f"--out={tmp_path}", f"--page={page}", "--workers=1"]
        monkeypatch.setattr(sys, "argv", ["leaderboard", *flags])
        board.main()
        return page.read_text(encoding="utf-8")

    return run_with


@pytest.mark.filterwarnings("ignore")
def test_the_page_gets_grouped_rows_and_the_paired_loss(run):
    page = run(steps=256)
    assert re.fullmatch(r"Before\n.*\nBetween\n.*\nAfter\n", page, re.DOTALL) and "old" not in page
    rows = re.findall(r"^\| (All|Local|Few) +\| (\S+)", page, re.MULTILINE)
    first = rows.index(("All", "vae-rzf"))
    assert len(rows) == 4 and rows[first + 1] == ("All", "feedback-rzf")
    full, without = (
        baselines.score(f"{it}-rzf", "small", 6, max_cycles=2) for it in ("vae", "feedback")
    )
    lost = float(re.search(r"\| No VAE +\| (\S+) ±", page)[1])
    assert lost == pytest.approx(full["reward"] - without["reward"], abs=1e-3)


@pytest.mark.filterwarnings("ignore")
def test_a_rerun_measures_only_what_is_missing_and_never_shows_another_budget(run, tmp_path):
    def written():
        return {it: it.stat().st_mtime_ns for it in tmp_path.glob("small/*/*.safetensors")}

    page = run(steps=256)
    (removed := tmp_path / "small" / "vae-mrt" / "seed_0.safetensors").unlink()
    before = written()
    assert run(steps=256) == page
    assert written() == before | {removed: written()[removed]}
    assert re.search(r"\| ppo .*\| 512 ", run(steps=512))
    assert before.items() <= written().items()


def test_the_real_page_has_a_row_for_each_planned_method(board):
    page = (ROOT / "docs" / "leaderboard.md").read_text(encoding="utf-8")
    for scenario in board.SLOTS:
        table = page.split(f"<!-- {scenario} -->")[1].split("<!-- end")[0]
        shown = re.findall(r"^\|[^|]+\| ([a-z]\S+)", table, re.MULTILINE)
        assert sorted(shown) == sorted(k for k, it in board.methods(scenario).items() if it.task)
