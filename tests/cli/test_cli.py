import io
import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pytest
from helpers import ROOT, TINY, by_method, read_rows, untimed, weights
from PIL import Image

from haps_agents.baselines.methods import BASELINES
from haps_agents.cli import evaluate, train
from haps_agents.paper import running

SHORT = ["--episodes", 4, "--max-cycles", 6]
POLICIES = """
import numpy as np
def zero(observations):
    return {agent: np.zeros(5) for agent in observations}
def broken(observations):
    return {agent: np.zeros(3) for agent in observations}
globals()["<img src=x onerror=write(6*7*1001)>$_$"] = zero
"""


@pytest.fixture
def policies(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path[:])
    for module in ("mine", "=cmd"):
        (tmp_path / f"{module}.py").write_text(POLICIES)
        monkeypatch.delitem(sys.modules, module, raising=False)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("train --num-user 4", "'--num-user'; did you mean '--num-users'"),
        ("train --scenario papr", "did you mean 'paper'"),
        ("train --num-users 0", "num_users = '0': outside the allowed range, 1 to 1024"),
        ("train --packet-loss nan", "packet_loss"),
        ("train --steps many", "steps = 'many'"),
        ("train --min-speed-mps 30", "above max_speed_mps"),
        ("train --rician-db 1 2", "three numbers"),
        ("train --environment moon", "'suburban'"),
        ("train --networks dense --neighbors 2", "neighbors"),
        ("train --device cuda:99", "use --device cpu"),
        ("train --device tpu", "cpu, cuda"),
        ("train --seed 1 --seeds 2", "not both"),
        ("train --workers 0", "workers = 0"),
        ("train --config absent.toml", "absent.toml"),
        ("train stray", "stray"),
        ("evaluate nowhere", "nowhere is not a run folder"),
        ("evaluate --methods vae-mrtt", "did you mean 'vae-mrt'"),
        ("evaluate --methods maddpg-no-vae", "--no-vae"),
        ("evaluate --episodes 0", "episodes"),
        ("evaluate --sweep delay_ms 1", "feedback_delay_ms"),
        ("evaluate --sweep packet_loss", "at least one value"),
        ("evaluate --sweep packet_loss 0 2", "0 to 1"),
        ("evaluate --policy nothing", "module:name"),
        ("evaluate --policy absent:f", "No module named 'absent'"),
        ("evaluate --neighbors 2", "--policy"),
        ("evaluate --video film.mp4", ".gif"),
        ("evaluate --quick", "--paper"),
        ("evaluate --paper --methods sdr", "--methods"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing_behind(refused, tmp_path, words, expected):
    assert expected in refused(*words.split())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", [train, evaluate])
def test_help_explains_every_flag(command):
    parser = command._parser()
    assert all(action.help for action in parser._actions)
    assert "--feedback-delay-ms" in parser.format_help()


@pytest.mark.slow
@pytest.mark.plots
def test_a_moved_run_folder_is_all_that_evaluation_needs(cli, tiny_run):
    shutil.copytree(tiny_run, "moved")
    done = cli("evaluate", "moved", *SHORT)
    rows = by_method("report/results.csv")
    assert list(rows) == ["maddpg", *(name for name in BASELINES if name != "sdr")]
    assert done.status == 0 and all(name in done.out for name in rows)
    for metric in ("energy_efficiency_mbit_j", "outage", "reward", "sinr_db", "power_w"):
        low, mean, high = (float(rows["maddpg"][metric + end]) for end in ("_low", "", "_high"))
        assert low - 1e-9 <= mean <= high + 1e-9
    assert float(rows["maddpg"]["decision_ms"]) > 0
    assert [float(rows[it]["normalised_score"]) for it in ("vae-mrt", "perfect-wmmse")] == [0, 1]
    assert rows["vae-wmmse"]["note"] == "scored on 5 of 6 slots an episode"
    exported = json.loads(Path("report/marl_eval.json").read_text())["haps"]["small(max_cycles=6)"]
    (total,) = exported["maddpg"]["run_0"]["absolute_metrics"]["return"]
    assert total == pytest.approx(6 * float(rows["maddpg"]["reward"]))
    assert Image.open("report/results.png").width > 1000


def test_seeds_are_one_method_and_a_run_without_the_vae_is_another(cli):
    assert cli("train", *TINY, "--seeds", 0, 1, "--out", "seeds").status == 0
    assert cli("train", *TINY, "--no-vae", "--out", "raw").status == 0
    assert weights("seeds/seed_0") != weights("seeds/seed_1")
    cli("evaluate", "seeds", "raw", *SHORT, "--baseline", "maddpg-no-vae")
    rows = by_method("report/results.csv")
    assert rows["maddpg"]["seeds"] == "2" and rows["maddpg"]["reward_iqm"]
    difference = float(rows["maddpg"]["reward"]) - float(rows["maddpg-no-vae"]["reward"])
    assert float(rows["maddpg"]["reward_difference"]) == pytest.approx(difference)


def test_a_sweep_runs_a_policy_at_other_sizes_and_says_where_sdr_is_cut(cli, tiny_run, monkeypatch):
    monkeypatch.setattr("haps_agents.baselines.sdr.MAX_USERS", 3)
    methods = ["--methods", "maddpg", "sdr", "--sdr-episodes", 1]
    assert cli("evaluate", tiny_run, *SHORT, *methods, "--sweep", "num-users", 2, 10).status == 0
    rows = read_rows("report/results.csv")
    assert [(row["num_users"], row["users"]) for row in rows] == [("2", "2")] * 2 + [
        ("10", "10"),
        ("10", "3"),
    ]
    assert "3 of 10 users and 1 of 4 episodes" in rows[-1]["note"] and "lowered" in rows[-1]["note"]
    assert Path("report/sweep.png").exists()


def test_a_users_policy_gets_its_row_and_a_video(cli, policies):
    words = ["--scenario", "small", "--policy", "mine:zero", "--neighbors", 2, "--no-vae"]
    assert cli("evaluate", *words, *SHORT, "--video", "film.gif").status == 0
    rows = by_method("report/results.csv")
    assert float(rows["mine:zero"]["reward"]) == pytest.approx(
        float(rows["feedback-mrt"]["reward"]), 1e-4
    )
    assert Image.open("film.gif").n_frames == 6


def test_a_broken_policy_is_named_and_the_other_results_are_kept(cli, policies):
    done = cli("evaluate", "--scenario", "small", "--policy", "mine:broken", *SHORT)
    assert done.status == 2 and "episode 0, slot 0: the action of user_0" in done.err
    assert "vae-mrt" in by_method("report/results.csv")


@pytest.mark.slow
@pytest.mark.plots
def test_report_renders_in_a_browser_and_a_users_name_stays_text(cli, policies, tmp_path):
    name = "=cmd:<img src=x onerror=write(6*7*1001)>$_$"
    cli("evaluate", "--scenario", "small", "--policy", name, "--neighbors", 2, *SHORT)
    assert read_rows("report/results.csv")[0]["method"] == f"'{name}"
    page = Path("report/report.html").read_text()
    assert all(it.startswith("data:") for it in re.findall(r'(?:src|href)="([^"]*)', page))
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("no Chromium on the PATH")
    probe = "[...document.images].filter(image => image.naturalWidth > 500).length"
    alone = tmp_path / "alone.html"
    alone.write_text(f"{page}<script>onload = () => document.title = 'drawn:' + {probe}</script>")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --dump-dom"
    ).split() + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", alone.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert "<title>drawn:4</title>" in shown and "42042" not in shown
    assert all(it in shown for it in ("&lt;img src=x", "perfect-wmmse", "altitude_km", "torch"))


@pytest.mark.slow
@pytest.mark.plots
def test_quick_paper_makes_everything_and_continues_after_an_interruption(
    cli, refused, monkeypatch
):
    words = ["evaluate", "--paper", "--quick", "--workers", 1, "--out", "out"]
    score_each, asked = running.jobs.score_each, []

    def interrupted(requests, workers):
        asked.append(len(requests))
        for count, found in enumerate(score_each(requests, workers)):
            if count == 3 and len(asked) == 1:
                raise KeyboardInterrupt
            yield found

    monkeypatch.setattr(running.jobs, "score_each", interrupted)
    assert cli(*words).status == 130
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "cp1252")):  # it has no χ
        done = cli(*words)
    # Of the 14 points, those of 4 users, 5 ms and los_dimension 3 are the base point again.
    assert done.status == 0 and asked == [11, 8] and "Training" not in done.err
    assert "warning" not in done.err
    base, same = (
        json.loads(Path(f"out/points/{it}.json").read_text()) for it in ("base", "los_dimension_3")
    )
    rewards = [{row["method"]: row["reward"] for row in it["rows"]} for it in (base, same)]
    assert rewards[0]["vae-mrt"] == rewards[1]["vae-mrt"] and "sdr" not in rewards[1]
    assert rewards[0]["maddpg"] != rewards[1]["maddpg"]  # three seeds, and the first alone
    for number in range(1, 10):
        assert {it.suffix for it in Path("out").glob(f"fig{number}_*")} == {".csv", ".pdf", ".png"}
    assert float(by_method("out/table2.csv")["feedback-wmmse"]["gain"]) == 1
    ablated = by_method("out/fig9_ablation.csv")
    assert ablated["maddpg-n3"]["reward"] != ablated["untrained-n3"]["reward"]
    promised = read_rows("out/sweep_promised_outage_vs_target.csv")
    assert {row["method"] for row in promised} == {"vae-chance", "vae-chance-white", "vae-wmmse"}
    assert [row["level"] for row in read_rows("out/table3.csv")] == ["0.9", "0.95", "0.99"]
    assert Path("out/report.html").read_text().count("<img") == 12
    assert "was begun with" in refused(*words, "--packet-loss", 0.5)


@pytest.mark.slow
def test_the_scripts_run_the_clones_own_agents_and_two_workers_change_nothing(cli, tmp_path):
    sweep = ["seeds", *SHORT, "--episodes", 30, "--sweep", "packet_loss", 0, 0.5]
    cli("train", *TINY, "--seeds", 0, 1, "--out", "seeds")
    cli("evaluate", *sweep)
    for script, words in (("train", [*TINY, "--seeds", 0, 1]), ("evaluate", sweep)):
        command = [sys.executable, ROOT / f"{script}.py", *words, "--workers", 2, "--out", script]
        subprocess.run(list(map(str, command)), check=True, cwd=tmp_path)
    assert all(weights(f"train/seed_{it}") == weights(f"seeds/seed_{it}") for it in (0, 1))
    assert untimed("evaluate/results.csv") == untimed("report/results.csv")
