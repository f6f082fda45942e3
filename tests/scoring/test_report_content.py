"""What the report says of each method, and which methods it draws."""

import re
from html import unescape

import numpy as np
import pytest
from own_parts import mine

from haps_agents import compare
from haps_agents.baselines.about import about_baseline
from haps_agents.baselines.methods import ALL_BASELINES
from haps_agents.reporting import descriptions
from haps_agents.training.trained import Trained
from haps_env import make_config

BASELINES = [
    *(f"{it}-mrt" for it in ("feedback", "geometry", "fitted", "vae", "tracked")),
    *(f"{it}-rzf" for it in ("feedback", "vae")),
    "perfect-wmmse",
]
METHODS = {"zf": mine, "maddpg": "maddpg"} | {name: name for name in BASELINES}


def table_after(heading, folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    table = page.split(f"<h2>{heading}")[1].split("</table>")[0]
    lines = [re.findall(r"<t[dh]>(.*?)</t[dh]>", it) for it in table.split("<tr>")[1:]]
    return {
        unescape(line[0]): dict(zip(lines[0], map(unescape, line), strict=True))
        for line in lines[1:]
    }


def legend(figure):
    return {text.get_text().split()[0] for text in figure.legends[0].get_texts()}


def test_the_report_explains_every_method_and_draws_a_few(tmp_path, drawn):
    rows = {it["method"]: it for it in compare(METHODS, "small", 6, max_cycles=2, out=tmp_path)}
    methods = table_after("The methods", tmp_path)
    assert methods.keys() == METHODS.keys() and "Your precoder" in methods["zf"]["What it is"]
    assert [name for name in methods if "★" in methods[name]["In the paper"]] == ["maddpg"]

    by_reward = sorted(BASELINES[:-1], key=lambda name: rows[name]["reward"])
    expected = {"zf", "maddpg", "perfect-wmmse", "vae-mrt", by_reward[0], by_reward[-1]}
    assert legend(drawn["sinr"]) == legend(drawn["user_rates"]) == expected
    assert len(drawn["results"].axes[0].get_yticks()) == len(METHODS)
    assert f"Left out are {10 - len(expected)} baselines" in (tmp_path / "report.html").read_text()

    shown = table_after("The users", tmp_path)["zf"]
    assert shown["Median SINR (dB)"].startswith(f"{rows['zf']['sinr_median_db']:.1f} ± ")
    assert shown["5th percentile (dB)"].startswith(f"{rows['zf']['sinr_p5_db']:.1f} ± ")
    place = [it.get_text() for it in drawn["sinr"].legends[0].get_texts()].index("zf")
    sinr_db, shares = drawn["sinr"].axes[0].lines[place].get_data()
    assert np.interp(0.5, shares, sinr_db) == pytest.approx(rows["zf"]["sinr_median_db"], abs=1e-4)


def test_a_sweep_draws_a_few_of_many_methods_and_all_of_a_few(tmp_path, drawn):
    task = {"sweep": {"attitude_error_deg": [0, 2]}, "max_cycles": 1, "out": tmp_path}
    compare(METHODS, "small", 2, **task)
    assert {"zf", "maddpg"} < legend(drawn["sweep_sinr"]) and len(legend(drawn["sweep"])) <= 6
    compare(BASELINES, "small", 2, **task)
    assert legend(drawn["sweep"]) == set(BASELINES)


def test_every_baseline_has_a_sentence_of_its_own():
    for scenario in ("paper", "xr"):
        sentences = {about_baseline(name, make_config(scenario)) for name in ALL_BASELINES}
        assert len(sentences) == len(ALL_BASELINES)


def test_only_the_papers_learner_on_the_papers_task_is_marked_as_its_method():
    def role(shipped="paper", **changes):
        spec = Trained.shipped(shipped).checkpoint.spec
        changed = spec._replace(training=spec.training.replace(**changes))
        return descriptions.of_run(changed).in_the_paper

    assert role(neighbors=None) == "★ The paper's own method, with changes"
    assert role(neighbors=None, vae=False).startswith("Ablation")
    assert role(neighbors=3) == role("xr") == "The paper's learner, on another task"
    assert role("suite-busy-ppo") == ""
