"""Joining the leaderboard, and the results that ship."""

import csv
import json
import runpy

import numpy as np
import pytest
from helpers import ROOT, read_rows
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import haps_agents
from haps_agents import Recorder, rank
from haps_agents.leaderboard import entries
from haps_agents.leaderboard.ranking import budget_of
from haps_agents.training.trained import Trained
from haps_env import HapsError
from haps_env.benchmark import PolicyError, evaluate
from haps_env.scenarios import SUITE

QUICK = {"scenario": "suite-mini", "episodes": 3, "batched": True}


def at_level(level):
    return lambda observations: np.full(observations.shape[:2], level)


def row_of(name, rows):
    return next(row for row in rows if row["method"] == name)


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(ROOT / "benchmarks" / "leaderboard.py"))


def test_compare_pools_a_list_of_seeds():
    seeds = [at_level(level) for level in (1, 2, 3)]
    (row,) = haps_agents.compare({"mine": seeds}, **QUICK, max_cycles=20)
    alone = [evaluate(seed, **QUICK, max_cycles=20)["reward"] for seed in seeds]
    assert row["seeds"] == 3 and "not the suite's task (max_cycles=20)" in row["note"]
    assert [row["reward"], row["reward_iqm"]] == pytest.approx([np.mean(alone)] * 2)


def test_a_built_in_methods_name_stands_for_no_other(tiny_run, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ppo").symlink_to(tiny_run)
    with pytest.raises(ValueError, match=r'write "\./ppo" for the folder'):
        haps_agents.compare(["ppo"])
    with pytest.raises(ValueError, match="planner is the name of another, built-in method"):
        haps_agents.compare({"planner": tiny_run})
    assert haps_agents.compare(["./ppo"], episodes=2, max_cycles=2)[0]["users"] == 4


@pytest.mark.parametrize("seeds", [[], ["edf", "edf"], [at_level(1), "edf"]])
def test_a_list_of_anything_but_seeds_is_refused(seeds):
    with pytest.raises(HapsError, match="one entry for each training seed"):
        haps_agents.compare({"mine": seeds}, "suite-mini", 2)


def test_a_users_row_stands_among_ours_and_nothing_of_ours_is_played(monkeypatch, tmp_path):
    monkeypatch.setattr("haps_agents.scoring.jobs.make_baseline", None)
    name, seeds = "=<b>mine", [at_level(1), at_level(2)]
    rows = rank({name: seeds}, **QUICK, steps=250_400, out=tmp_path)
    mine, edf = row_of(name, rows), row_of("edf", rows)
    assert mine["reward_by_seed"] == pytest.approx(
        [evaluate(it, **QUICK)["reward"] for it in seeds]
    )
    assert mine["reward_difference"] == pytest.approx(mine["reward"] - edf["reward"])
    assert (mine["sees"], mine["trained_on"], mine["budget"]) == (
        "all users",
        "suite-mini",
        "short",
    )
    ranked = [row for row in rows if row["rank"]]
    assert [row["rank"] for row in ranked] == list(range(1, len(ranked) + 1))
    assert ranked == sorted(ranked, key=lambda row: -row["reward"]) and mine in ranked
    page = (tmp_path / "leaderboard.html").read_text(encoding="utf-8")
    assert "=&lt;b&gt;mine" in page and name not in page and "<img" in page
    assert f"'{name}" in [row["method"] for row in read_rows(tmp_path / "leaderboard.csv")]


@pytest.mark.parametrize(
    ("keywords", "why"),
    [
        ({"neighbors": 1, "steps": 0}, "neighbors=1"),
        ({"steps": 10_500_001}, "over the largest budget"),
        ({}, "steps of training are not stated"),
    ],
)
def test_a_row_outside_the_protocol_has_no_rank(keywords, why):
    mine = row_of("mine", rank({"mine": at_level(2)}, **QUICK, **keywords))
    assert mine["rank"] is None and why in mine["note"]


def test_a_run_may_pass_a_budget_by_a_twentieth():
    steps = 262_500, 262_501, 2_050_000, 2_100_001, 10_500_000
    assert [*map(budget_of, steps)] == ["short", "long", "long", "longest", "longest"]


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("edf", {}, "another name"),
        ("mine", {"num_users": 3}, "num_users cannot change"),
        ("mine", {"scenario": "xr"}, "task of the suite"),
        ("mine", {"episodes": 501}, "from 2 to 500"),
    ],
)
def test_rank_refuses_what_the_shipped_results_cannot_be_paired_with(name, keywords, message):
    with pytest.raises(HapsError, match=message):
        rank({name: [at_level(2)]}, **QUICK | keywords)


def test_a_policy_for_twenty_users_keeps_its_row_and_only_lacks_the_crowd():
    def twenty(observations):
        return np.full((len(observations), 20), 2)

    mine = row_of("mine", rank({"mine": [twenty]}, "suite-busy", episodes=2, batched=True, steps=0))
    city = evaluate(twenty, "suite-busy", episodes=2, batched=True, channel="city")
    assert mine["city_reward"] == pytest.approx(city["reward"]) and mine["rank"]
    assert mine["crowd_reward"] is None and "could not play the test crowd" in mine["note"]
    with pytest.raises(PolicyError, match="mine"):
        rank({"mine": [twenty]}, **QUICK)


def test_a_long_cause_of_a_missing_test_is_cut_between_words():
    def wordy(observations):
        if observations.shape[1] != 20:
            raise ValueError("unsupported " * 50)
        return np.full(observations.shape[:2], 2)

    mine = row_of("mine", rank({"mine": [wordy]}, "suite-busy", episodes=2, batched=True))
    assert mine["note"].endswith(" unsupported …)")


def test_a_recorder_writes_its_curve_and_gives_rank_its_steps_and_task(tmp_path):
    record = Recorder(
        "suite-mini", tmp_path, seed=7, every=100, episodes=2, batched=True, graph=True
    )
    for steps, level in ((0, 0), (60, 1), (120, 2), (150, 3)):
        record(steps, at_level(level))
    mine = row_of("mine", rank({"mine": [record]}, "suite-mini", episodes=2))
    assert (mine["steps"], mine["sees"]) == (150, "all users")
    keywords = QUICK | {"episodes": 2, "split": "validation"}
    expected = [evaluate(at_level(level), **keywords)["reward"] for level in (0, 2, 3)]
    events = EventAccumulator(str(tmp_path)).Reload().Scalars("validation/reward")
    assert [event.step for event in events] == [0, 120, 150]
    assert [event.value for event in events] == pytest.approx(expected)
    exported = json.loads((tmp_path / "marl_eval.json").read_text())
    run = exported["haps"]["suite-mini(split=validation)"]["mine"]["run_7"]
    assert run["step_1"]["step_count"] == 120 and "step_2" not in run  # it would be uneven
    assert run["absolute_metrics"]["reward"] == pytest.approx(expected[-1:])
    with pytest.raises(HapsError, match="from 150"):
        record(100, at_level(1))
    with pytest.raises(HapsError, match="holds a curve already"):
        Recorder("suite-mini", tmp_path)


@pytest.mark.parametrize("algorithm", ["maddpg", "ppo"])
def test_the_command_ranks_a_run_whose_curve_is_a_recorders(cli, refused, algorithm):
    tiny = f"--algorithm {algorithm} --scenario suite-mini --steps 100 --num-envs 2 --out run"
    assert cli("train", *tiny.split()).status == 0
    record = Recorder("suite-mini")
    record(100, haps_agents.load_policy("run"))
    logged = Trained.load(ROOT.cwd() / "run").checkpoint.history[-1]["validation/reward"]
    assert logged == pytest.approx(record.curve[100]["reward"])
    done = cli("evaluate", "run", "--leaderboard", "--episodes=2")
    assert (
        f"| my {algorithm} " in done.out
        and "suite-mini, 1 × 100" in done.out
        and "| edf " in done.out
    )
    assert "leave out num_users" in refused("evaluate", "--leaderboard", "--num-users=3")


@pytest.mark.parametrize("scenario", SUITE)
def test_the_shipped_results_are_planned_and_still_replay(scenario, script):
    shipped, plan = entries.shipped_entries(scenario), script["plan"](scenario)
    assert {name: it.facts.about for name, it in shipped.items()} == {
        name: method.about for name, method in plan.items()
    }
    assert script["unfinished"](scenario) == {}
    long = "ppo-long-levels" if scenario == "suite-fleet" else "ppo-long"
    for row, name in (("maddpg", scenario), (long, f"{scenario}-ppo")):
        if row in shipped:
            again = evaluate(haps_agents.load_policy(name), scenario, episodes=4)
            stored = shipped[row].results[0].per_episode["reward"][:4]
            assert np.median(np.abs(again.per_episode["reward"] - stored)) < 1e-3


@pytest.mark.slow
def test_the_manuals_tables_show_the_stored_results(script):
    page = (ROOT / "docs" / "leaderboard.md").read_text(encoding="utf-8")
    assert script["rewritten"](page) == page
    cells = [line.replace("`", "").split("|")[1:-1] for line in page.splitlines()]
    header = next(line for line in cells if " hotspot " in line)
    shown = {line[0].strip(): line for line in cells[cells.index(header) :] if line}
    for scenario in ("hotspot", "terminal", "paper"):
        with (ROOT / "docs" / "results" / f"{scenario}.csv").open(encoding="utf-8") as file:
            for row in csv.DictReader(file):
                cell = shown[row["name"]][header.index(f" {scenario} ")]
                assert float(cell) == pytest.approx(float(row["normalised_score"]), abs=6e-4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_the_script_measures_only_unfinished_rows_as_a_user_would(script, monkeypatch, tmp_path):
    method, names = script["Method"], script["main"].__globals__
    rows = {
        "edf": method("It is stored.", episodes=0),
        "ppo": method(
            "A run.", {"algorithm": "ppo", "steps": 100, "num_envs": 2, "width": 8}, 2, 2
        ),
        "recipe": method("A recipe.", {"example": "graph_ppo"}, 1, 2),
    }
    stored = entries.shipped_entries("suite-mini")
    monkeypatch.setattr(entries, "SHIPPED", tmp_path / "results")
    for name in ("edf", "ppo"):  # the second has too few seeds
        entries.save_entry(entries.entry_path("suite-mini", name), stored["edf"])
    page = tmp_path / "page.md"
    page.write_text("<!-- suite-mini -->old<!-- end of suite-mini -->")
    (tmp_path / "images").mkdir()
    small = {"plan": lambda _: rows, "SUITE": ["suite-mini"], "SHORT_BUDGET": 100, "PAGE": page}
    for name, value in small.items():
        monkeypatch.setitem(names, name, value)
    monkeypatch.setattr("sys.argv", ["leaderboard", f"--out={tmp_path}"])
    script["main"]()
    run = haps_agents.load_policy(tmp_path / "suite-mini" / "ppo" / "seed_1")
    found = entries.shipped_entries("suite-mini")["ppo"].results[1]["reward"]
    assert found == pytest.approx(evaluate(run, "suite-mini", episodes=2)["reward"], rel=1e-5)
    assert "| 1 × 800 |" in page.read_text(encoding="utf-8")
    assert script["unfinished"]("suite-mini") == {}
