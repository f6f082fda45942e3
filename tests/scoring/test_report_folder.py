"""What an evaluation leaves in its folder."""

import json
import warnings
from functools import partial

import own_parts
import pytest
from helpers import TINY

from haps_agents import compare

quick = partial(compare, scenario="small", episodes=2, max_cycles=2)
SWEEP = {"packet_loss": [0, 0.5]}


def names_in(folder):
    return {path.name for path in folder.iterdir()}


def test_a_second_evaluation_leaves_only_its_own_results_and_the_users_files(tmp_path, tiny_run):
    used, fresh = tmp_path / "used", tmp_path / "fresh"
    quick({"run": tiny_run}, out=used)
    assert {"learning.png", "beams.png", "marl_eval.json"} < names_in(used)
    (used / "notes.csv").write_text("mine")
    with warnings.catch_warnings(action="error"):
        for out in (used, fresh):
            quick(["feedback-mrt"], sweep=SWEEP, out=out)
    assert names_in(used) == names_in(fresh) | {"notes.csv"}


@pytest.mark.parametrize("record", ["kept", "missing", "damaged"])
def test_a_file_that_may_be_the_users_is_kept_and_named(tmp_path, record):
    quick(["feedback-mrt"], out=tmp_path)
    (tmp_path / "marl_eval.json").write_text("edited")
    (tmp_path / "capacity.png").write_text("my own")
    if record == "missing":  # as in a folder of an earlier release
        (tmp_path / ".results.sha256").unlink()
    elif record == "damaged":
        (tmp_path / ".results.sha256").write_bytes(b"\xff\0")
    with pytest.warns(UserWarning, match="also holds capacity.png, marl_eval.json"):
        quick(["feedback-mrt"], sweep=SWEEP, out=tmp_path)
    assert (tmp_path / "marl_eval.json").read_text() == "edited"
    assert (tmp_path / "results.png").exists() == (record != "kept")


@pytest.mark.plots
def test_a_name_with_invisible_signs_is_drawn_and_the_earlier_plots_go(tmp_path):
    quick({"\ufeffmine": "feedback-mrt"}, out=tmp_path)
    sweep = {"channel": {"\ufeffdry": None, "\u200b": own_parts.rainy}}
    quick({"\ufeffmine": "feedback-mrt"}, sweep=sweep, out=tmp_path)
    stems = {path.stem for path in tmp_path.glob("*.p??")}
    assert {"sweep", "sweep_rates", "sweep_sinr"} < stems and all("sweep" in it for it in stems)


def test_a_sweep_draws_each_metric_for_one_column_with_outage_on_a_log_axis(tmp_path, drawn):
    quick(["feedback-mrt"], sweep={"min_rate_bps_hz": [2, 4]}, out=tmp_path)
    for metric, scale in {"outage": "log", "sum_rate_mbps": "linear", "reward": "linear"}.items():
        (axes,) = drawn[f"sweep_{metric}"].axes
        assert axes.get_yscale() == scale and 3.3 <= axes.figure.get_figwidth() <= 3.6
    quick(["feedback-mrt"], out=tmp_path)
    assert not list(tmp_path.glob("sweep*"))


def test_marl_evals_names_tell_seeds_and_settings_apart(cli, tmp_path):
    def exported(methods=("feedback-mrt",), **options):
        compare(methods, "small", 1, out=tmp_path / "out", **options)
        return json.loads((tmp_path / "out" / "marl_eval.json").read_text())["haps"]

    assert cli("train", *TINY, "--steps", 12, "--seed", 7, "--out", "run").status == 0
    assert list(exported({"mine": "run"})["small"]["mine"]) == ["run_7"]
    changes = [{}, {"seed": 1}, {"packet_loss": 0.5}, {"wrappers": [own_parts.Doubled]}]
    changes += [{"channel": own_parts.Rain(mean_db)} for mean_db in (1, 2)]
    names = [next(iter(exported(max_cycles=2, **it))) for it in changes]
    assert len(set(names)) == len(changes) and names[0] == "small(max_cycles=2)"
