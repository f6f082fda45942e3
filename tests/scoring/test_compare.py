"""haps_agents.compare, and evaluate.py with a user's own parts."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import own_parts
import pytest
from helpers import TINY, by_method, normals, read_rows, untimed
from own_parts import Doubled, genie, mine, rainy

from haps_agents import compare, load_policy
from haps_agents.baselines import score
from haps_agents.reporting import labels, looks, summary
from haps_agents.scoring import capacity, tables
from haps_env import Config, HapsError, Precoder
from haps_env.benchmark import Result, evaluate
from haps_env.benchmark.result import Timing

SHORT = ["--scenario", "small", "--episodes", 3, "--max-cycles", 2]
quick = partial(compare, scenario="small", episodes=3, max_cycles=2)
SMALL_XR = {"array_rows": 4, "array_cols": 4, "antenna_gain_db": 30}


def zero(observations):
    return {agent: np.zeros(5) for agent in observations}


def test_each_kind_of_method_scores_as_it_does_alone(tiny_run):
    methods = {
        "rzf": "vae-rzf",
        "zf": mine,
        "plain": zero,
        "shipped": "maddpg",
        "shipped, loaded": load_policy("small"),
        "folder": tiny_run,
        "folder, loaded": load_policy(tiny_run),
    }
    rewards = {row["method"]: row["reward"] for row in quick(methods, vae=True, neighbors=2)}
    alone = partial(evaluate, scenario="small", episodes=3, max_cycles=2)
    shipped, trained = (alone(load_policy(run))["reward"] for run in ("small", tiny_run))
    expected = [score("vae-rzf", "small", 3, max_cycles=2)["reward"], alone(mine)["reward"]]
    expected += [alone(zero, vae=True, neighbors=2)["reward"], shipped, shipped, trained, trained]
    assert rewards == pytest.approx(dict(zip(methods, expected, strict=True)), abs=1e-4)
    assert abs(shipped - trained) > 1e-3


@pytest.mark.slow
def test_the_command_writes_the_rows_that_compare_returns(cli, lab, drawn):
    parts = ["--channel", "lab:rainy", "--wrapper", "lab:Doubled", "--methods", "vae-mrt"]
    sweeps = ["--sweep", "packet_loss", 0, 0.5, "--sweep", "num-users", 2, 3, 4]
    done = cli("evaluate", *SHORT, *parts, "--policy", "lab:mine", "--policy", "lab:genie", *sweeps)
    assert done.status == 0 and "small on lab:rainy" in done.out and "lab:genie *" in done.out
    rows = quick(
        {"lab:mine": mine, "lab:genie": genie, "vae-mrt": "vae-mrt"},
        sweep={"packet_loss": [0, 0.5], "num_users": np.arange(2, 5)},
        channel=rainy,
        wrappers=[Doubled],
    )
    tables.write_csv(Path("returned.csv"), rows)
    assert untimed("returned.csv") == untimed("report/results.csv")
    points = [(loss, users) for loss in (0, 0.5) for users in (2, 3, 4)]
    assert [(row["packet_loss"], row["users"]) for row in rows[::3]] == points
    assert [row["sees_true_channel"] for row in rows] == [False, True, False] * 6
    assert all(row["wrapped_reward"] == pytest.approx(2 * row["reward"], 1e-5) for row in rows)
    kinds = {type(value) for row in rows for value in row.values()}
    assert kinds == {str, int, float, bool, type(None)}
    panels = drawn["sweep"].axes
    assert [axes.get_title() for axes in panels[::3]] == ["Users: 2", "Users: 3", "Users: 4"]
    assert {axes.get_xlabel() for axes in panels} == {"Report loss probability"}
    legend = [text.get_text() for text in drawn["sweep"].legends[0].get_texts()]
    assert legend == ["lab:mine", "lab:genie (true channel)", "vae-mrt"]


def test_fairness_and_the_percentile_are_those_of_the_users_rates_on_file(tmp_path):
    (row,) = quick(["feedback-rzf"], out=tmp_path)
    lines = read_rows(tmp_path / "user_rates.csv")
    rates = np.array([[float(line[f"user_{user}"]) for user in range(4)] for line in lines])
    jain = rates.sum(1) ** 2 / (4 * (rates**2).sum(1))
    found = row["rate_mbps"], row["fairness"], row["rate_p5_mbps"]
    assert found == pytest.approx((rates.mean(), jain.mean(), np.percentile(rates, 5)), 1e-4)


def test_the_percentile_of_several_seeds_counts_a_user_whom_one_seed_starves():
    def starving(user):
        rates = np.full((5, 4), 10.0)
        rates[:, user] = 0
        return Result({"reward": np.zeros(5), "user_rate_mbps": rates}, Timing(1, 1), Config(), 0)

    assert tables.pooled([starving(0), starving(1)])["rate_p5_mbps"] == 0  # their mean would be 5


def test_a_baseline_under_another_name_still_anchors_the_score_and_keeps_its_look():
    known_as = {"best": "perfect-wmmse", "plain": "vae-mrt"}
    rows = quick(known_as)
    assert [(row["normalised_score"], row["baseline"]) for row in rows] == [
        (1, "plain"),
        (0, "plain"),
    ]
    assert looks.looks_of(["plain"], known_as)["plain"] == looks.looks_of(["vae-mrt"])["vae-mrt"]


def test_every_own_method_has_its_own_colour_and_every_setting_its_words():
    names = ["maddpg", "vae-rzf", "edf", *"abcdefgh"]
    assert len({look.colour for look in looks.looks_of(names).values()}) == len(names)
    assert labels.SETTINGS.keys() == Config.model_fields.keys()


def test_a_short_episode_says_what_to_set_and_that_setting_gives_the_capacity(tmp_path, drawn):
    def lit(slot):
        return own_parts.matched(slot) * (slot.backlog_mbit > 0)

    settings = SMALL_XR | {"frame_rate_hz": 1000, "traffic_mbps": 100, "link": "nr"}
    run = partial(compare, {"lit": Precoder(lit)}, "xr", 1, sweep={"num_users": [1, 30]})
    short, _ = run(max_cycles=499, **settings)
    assert short["satisfied_share"] is None and "set max_cycles to 500" in short["note"]
    few, many = run(max_cycles=500, out=tmp_path, **settings)
    assert "satisfied_share" not in few["note"]
    assert (few["satisfied_share"], many["satisfied_share"]) == (1, 0)
    assert 0 < many["block_error_rate"] < 1 and "capacity" in drawn
    assert "90% are satisfied: lit 1." in (tmp_path / "report.html").read_text()


def test_a_capacity_outside_the_sweep_is_not_given_as_a_number():
    shares = {"good": (1, np.mean([0.85, 0.95] * 5)), "fair": (0.95, 0.89), "poor": (0.5, 0)}
    assert shares["good"][1] < 0.9  # by rounding alone
    rows = [
        {"method": name, "users": users, "satisfied_share": share}
        for name in shares
        for users, share in zip((4, 8), shares[name], strict=True)
    ]
    (note,) = capacity.capacity_notes(rows, ["num_users"])
    assert note.endswith("good 8 or more, fair 4, poor under 4.")


def test_a_note_names_the_points_at_which_it_holds():
    rows = compare({"zf": mine}, "suburban", 1, sweep={"carrier_ghz": [12, 28]}, max_cycles=1)
    notes = summary.summary_table("", rows, ["carrier_ghz"]).notes
    (note,) = (note for note in notes if "3GPP" in note)
    assert note.startswith("zf at carrier_ghz = 12.0: 3GPP has no tables for 12 GHz")


def test_a_whole_traces_episodes_are_not_called_held_out_and_few_recordings_are_named(cli):
    np.save("drops.npy", normals(np.random.default_rng(0), 3, 60, 4, 16) * 1e-7)
    trace = ["--trace", "drops.npy", "--trace-axes", "batch,time,user,antenna", "--no-trace-split"]
    done = cli("evaluate", *SHORT, *trace, "--episodes", 20, "--methods", "constant", "vae-mrt")
    assert "drops.npy: 20 episodes of 3 recordings" in done.out
    assert done.out.count("only 3 recordings") == 1 and "constant: tuned on this same" in done.out
    assert "held-out" not in done.out + Path("report/report.html").read_text()
    assert "only 3 recordings" in by_method("report/results.csv")["vae-mrt"]["note"]


def test_a_run_needs_its_channel_or_another_named_and_nothing_is_imported(cli, lab):
    parts = ["--channel", "lab:rainy", "--wrapper", "lab:Doubled"]
    assert cli("train", *TINY, *parts, "--steps", 24, "--out", "run").status == 0
    words = ["evaluate", "run", "--methods", "maddpg", "--episodes", 2, "--max-cycles", 2]
    assert "trained on" not in cli(*words, *parts[:2]).out
    del sys.modules["lab"]
    done = cli(*words)
    assert done.status == 2 and "give the flag --channel lab:rainy" in done.err
    done = cli(*words, "--channel", "none")
    assert "trained on the channel lab:rainy, and scored on the built-in Rician" in done.out
    done = cli("evaluate", "--config", "run/settings.json")
    assert done.status == 2 and "--wrapper lab:Doubled" in done.err and "lab" not in sys.modules
    done = cli("evaluate", "--config", "run/settings.json", *parts[2:])
    assert done.status == 2 and "--channel lab:rainy" in done.err


def test_a_run_whose_wrapper_changes_observations_needs_that_wrapper(cli, lab, refused):
    assert (
        cli("train", *TINY, "--neighbors", 2, "--wrapper", "lab:Halved", "--out", "run").status == 0
    )
    words = ["evaluate", "run", *SHORT, "--methods", "maddpg", "constant"]
    assert "give --wrapper lab:Halved" in refused(*words)
    assert cli(*words, "--wrapper", "lab:Halved", "--video", "film.gif").status == 0
    rows, wrappers = by_method("report/results.csv"), [sys.modules["lab"].Halved]
    alone = evaluate(load_policy("run"), "small", episodes=3, max_cycles=2, wrappers=wrappers)
    assert float(rows["maddpg"]["reward"]) == pytest.approx(alone["reward"], abs=1e-4)
    unwrapped = score("constant", "small", 3, max_cycles=2)
    assert float(rows["constant"]["reward"]) == pytest.approx(unwrapped["reward"], abs=1e-4)


def test_a_policy_out_of_its_depth_is_warned_of_once_for_a_whole_sweep(cli):
    sweep = ["--sweep", "rician_db", "5.5,0.1,0", "35,0,0", "40,0,0"]
    done = cli("evaluate", *SHORT, "--episodes", 30, "--methods", "maddpg", *sweep)
    assert done.err.count("out of its depth") == 1 and "at 2 of 3 points" in done.err
    notes = [row["note"] for row in read_rows("report/results.csv")]
    assert ["Rician factor was well above" in note for note in notes] == [False, True, True]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("xr --channel haps_env.channels:city", ["maddpg", "maddpg-robust"]),
        ("xr-busy --channel haps_env.channels:city", ["maddpg"]),
        ("xr-fading", ["maddpg"]),
        ("xr --link nr", []),
    ],
)
def test_the_shipped_policies_that_fit_are_scored_unasked(cli, monkeypatch, words, expected):
    monkeypatch.setattr("haps_agents.cli.evaluate.default_baselines", lambda _: ["vae-mrt"])
    done = cli("evaluate", "--scenario", *words.split(), "--episodes", 1, "--max-cycles", 10)
    assert list(by_method("report/results.csv")) == [*expected, "vae-mrt"]
    assert ("scored on the channel haps_env.channels:city" in done.out) == ("city" in words)
    assert ("maddpg is left out" in done.err) == (not expected)


SCRIPT = """
import warnings
import haps_env, haps_agents, lab

def weak(config, rng, slots):
    warnings.warn("from the channel")
    return lab.rainy(config, rng, slots) / 2

print("the script ran")
methods = {"mine": haps_env.Precoder(lambda slot: lab.matched(slot), "feedback")}
for workers in (2, 1):
    with warnings.catch_warnings(record=True) as caught:
        rows = haps_agents.compare(
            methods, "small", 2, sweep={"channel": [weak]}, wrappers=[lab.Doubled],
            max_cycles=2, workers=workers,
        )
    print(rows[0]["channel"], rows[0]["wrapped_reward"], {str(each.message) for each in caught})
"""


@pytest.mark.slow
def test_a_script_without_a_main_guard_runs_once_and_its_workers_change_nothing(tmp_path, lab):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    _, on_workers, here = done.stdout.splitlines()
    assert on_workers == here and here.startswith("__main__:weak") and "from the channel" in here


def test_importing_the_package_loads_nothing_heavy():
    check = (
        "import sys, haps_agents; assert 'haps_agents.experiments' not in sys.modules;"
        "haps_agents.compare; assert not {'torch', 'matplotlib'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", check], check=True)


@pytest.mark.parametrize(
    ("methods", "options", "expected"),
    [
        ("vae-mrt", {}, "must be a dict"),
        ({}, {}, "no method"),
        (["vae-mrtt"], {}, "did you mean 'vae-mrt'"),
        ({"a": "runs/absent"}, {}, "not a run folder"),
        ({"a": 3}, {}, "a: the policy must be callable"),
        ({3: mine}, {}, "must be text"),
        ({"vae-mrt": mine}, {}, "name of another"),
        ({"a": mine}, {"neighbors": 2}, "neighbors chooses the task"),
        ({"a": mine}, {"batched": True}, "batched chooses the task"),
        ({"a": zero}, {"vae": "false"}, "must be True or False"),
        ({"a": zero}, {"batched": "no"}, "must be True or False"),
        ({"a": mine}, {"baseline": "b"}, "unknown baseline"),
        ({"a": mine}, {"worker": 2}, "did you mean 'workers'"),
        ({"a": mine}, {"workers": 2, "scheduler": "here"}, "not both"),
        ({"a": mine}, {"wrappers": Doubled}, "a list of Wrapper classes"),
        ({"a": mine}, {"channel": "own_parts:rainy"}, "only a name"),
        ({"a": mine}, {"sweep": {"num_users": 3}}, "a list of values"),
        ({"a": mine}, {"sweep": {"users": [3]}}, "did you mean 'num_users'"),
        ({"a": mine}, {"sweep": {"channel": [*map(own_parts.Rain, (1, 2))]}}, "dict by label"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing_behind(tmp_path, methods, options, expected):
    with pytest.raises(HapsError, match=expected):
        quick(methods, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--episodes 2", "--episodes is given more than once: 2 counts, and 3 is dropped"),
        ("--sweep max_cycles 1", "max_cycles is swept, so its single value is not used"),
        ("--sdr-episodes 1", "--sdr-episodes has no effect"),
    ],
)
def test_no_flag_is_dropped_in_silence(cli, lab, words, expected):
    methods = ["--methods", "feedback-mrt", "--methods", "feedback-rzf"]
    done = cli("evaluate", *SHORT, *methods, *words.split())
    assert done.status == 0 and done.err.count("warning") == 1 and expected in done.err
    assert list(by_method("report/results.csv")) == methods[1::2]


def test_graph_gives_a_policy_one_closeness_for_each_user(cli, monkeypatch):
    def policy(observations):
        Path("size").write_text(str(len(observations["user_0"])))
        return dict.fromkeys(observations, 1)

    sizes = []
    monkeypatch.setattr(own_parts, "policy", policy, raising=False)
    monkeypatch.setattr(sys, "path", sys.path[:])
    words = "--scenario xr --num-users 5 --episodes 1 --max-cycles 10 --methods own_parts:policy"
    words += " --policy own_parts:policy --neighbors 2 --actions levels"
    for further in ([], ["--graph"]):
        assert cli("evaluate", *words.split(), *further).status == 0
        sizes.append(int(Path("size").read_text()))
    assert sizes[-1] - sizes[0] == 5


def test_a_solver_that_must_play_every_slot_says_so_first(cli):
    words = ["--scenario", "small", "--episodes", 1, "--max-cycles", 15, "--methods", "vae-wmmse"]
    done = cli("evaluate", *words, "--link", "nr")
    assert "all 15 slots" in done.err.splitlines()[0] and "3 times as long" in done.err
    assert by_method("report/results.csv")["vae-wmmse"]["slots"] == "15"
