"""A row is what it says, and is written as soon as it is done."""

import json
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
from helpers import TINY_PPO, by_method, read_rows

from haps_agents import Recorder, compare, load_policy, rank
from haps_agents.training.run_folder import CHECKPOINT, Checkpoint, exclusive
from haps_env import HapsError, Precoder
from haps_env.benchmark import PolicyError, evaluate
from haps_env.wrappers import Wrapper

QUICK = {"scenario": "suite-mini", "episodes": 2, "batched": True}


def at_level(level):
    return lambda observations: np.full(observations.shape[:2], level)


def mine(rows):
    return next(row for row in rows if row["method"] == "mine")


def recorded(level, steps=100, **keywords):
    record = Recorder(**QUICK | keywords)
    record(steps, at_level(level))
    return record


def test_recorders_keep_each_policy_as_it_was_at_their_last_call():
    model, recorders = {"lock": threading.Lock()}, []
    for level in (1, 2, 3):
        recorders.append(Recorder(**QUICK))
        for steps, model["level"] in ((0, 0), (50, level)):  # the second is no point of the curve
            recorders[-1](steps, lambda it: recorders and at_level(model["level"])(it))
    model["level"] = 4
    found = mine(rank({"mine": recorders}, "suite-mini", episodes=2))["reward_by_seed"]
    assert found == pytest.approx([evaluate(at_level(it), **QUICK)["reward"] for it in (1, 2, 3)])


def test_a_policy_that_cannot_be_kept_is_refused_at_the_first_call():
    uncopyable = (it for it in ())
    with pytest.raises(HapsError, match=r"keeps a copy of the policy.*generator"):
        Recorder(**QUICK)(0, lambda it: uncopyable and at_level(1)(it))


class Reversed(Wrapper):
    def action(self, actions):
        return 4 - actions


def test_a_recorder_is_scored_in_its_own_task_and_wrappers_or_refused():
    record = recorded(1, wrappers=[Reversed], vae=False)
    expected = evaluate(at_level(3), **QUICK, vae=False)["reward"]
    beside = rank({"mine": record, "plain": at_level(1)}, **QUICK, vae=True, steps=0)
    assert mine(beside)["reward"] == pytest.approx(expected) and "vae=False" in mine(beside)["note"]
    assert compare({"mine": record}, episodes=2, wrappers=[Reversed])[0]["reward"] == expected
    with pytest.raises(HapsError, match=r"give wrappers=\[.*Reversed\]"):
        compare({"mine": record}, episodes=2)
    with pytest.raises(HapsError, match="vae chooses the task of a policy of your own"):
        rank({"mine": record}, "suite-mini", vae=True)
    assert compare({"mine": recorded(1, num_users=3)}, episodes=2)[0]["users"] == 3


@pytest.mark.parametrize(
    ("seeds", "message"),
    [
        (lambda: [at_level(1), at_level(2), at_level(1)], "they are one policy"),
        (lambda: [recorded(1)] * 2, "they are one policy"),
        (lambda: [load_policy("suite-mini"), load_policy("suite-mini")], "they are one policy"),
        (lambda: [recorded(1), recorded(2, 200)], "same steps, and not 100, 200"),
        (lambda: [recorded(1), recorded(2, graph=True)], "same scenario and keywords"),
        (lambda: [recorded(1), recorded(2, scenario="suite-busy")], "same scenario and keywords"),
        (lambda: [Precoder(abs, "vae"), Precoder(abs, "perfect")], "differ in what they see"),
    ],
)
@pytest.mark.parametrize("route", [rank, compare])
def test_only_different_seeds_of_one_kind_are_pooled(route, seeds, message):
    seeds = seeds()
    batched = {} if isinstance(seeds[0], Precoder) else {"batched": True}
    with pytest.raises(HapsError, match=message):
        route({"mine": seeds}, "suite-mini", episodes=2, **batched)


def test_two_trainings_that_end_alike_are_two_seeds():
    recorders = [recorded(1, 0), recorded(2, 0)]
    for record in recorders:
        record(100, at_level(0))
    assert mine(rank({"mine": recorders}, "suite-mini", episodes=2))["seeds"] == 2


def test_a_seed_that_was_stopped_is_not_pooled_with_a_finished_one(cli):
    cli("train", *TINY_PPO, "--steps", 24, "--seeds", 0, 1, "--out", "runs")
    path = Path("runs/seed_1", CHECKPOINT)
    Checkpoint.load(path)._replace(steps=12).save(path)
    with pytest.raises(HapsError, match="differ in their settings or their steps"):
        compare({"mine": "runs"})
    assert cli("evaluate", "runs", "--episodes", 2, "--methods", "ppo", "ppo-2").status == 0
    assert [row["seeds"] for row in read_rows("report/results.csv")] == ["1", "1"]


def interrupted_with(users):
    def policy(observations):
        if observations.shape[1] == users:
            raise KeyboardInterrupt
        return at_level(2)(observations)

    return policy


def test_ctrl_c_loses_only_the_method_in_hand_and_leaves_no_earlier_report(tmp_path):
    short = QUICK | {"max_cycles": 12, "out": tmp_path}
    compare({"old": at_level(1)}, **short)
    on_disk = []

    def last(observations):  # what a process that dies here would leave
        shutil.copy(tmp_path / "results.csv", tmp_path / "then.txt")
        return interrupted_with(4)(observations)

    with pytest.raises(KeyboardInterrupt):
        compare({"a": at_level(1), "b": last}, sweep={"num_users": [3, 4]}, **short)
    for name in ("then.txt", "results.csv", "user_rates.csv"):
        on_disk.append({(it["num_users"], it["method"]) for it in read_rows(tmp_path / name)})
    assert on_disk == [{("3", "a"), ("3", "b"), ("4", "a")}] * 3
    assert not (tmp_path / "report.html").exists() and not list(tmp_path.glob("*.png"))


@pytest.mark.parametrize(
    ("failing", "error"), [(lambda _: 1 / 0, PolicyError), (interrupted_with(5), KeyboardInterrupt)]
)
def test_rank_keeps_the_rows_of_the_methods_that_did_not_fail(tmp_path, failing, error):
    with pytest.raises(error) as caught:
        rank({"mine": at_level(2), "bad": failing, "last": at_level(1)}, **QUICK, out=tmp_path)
    written = by_method(tmp_path / "leaderboard.csv")
    assert "mine" in written and "bad" not in written and (tmp_path / "leaderboard.html").exists()
    if error is PolicyError:
        assert [row["method"] for row in caught.value.rows] == list(written) and "last" in written


@pytest.mark.parametrize("route", [rank, compare])
def test_a_folder_takes_one_evaluation_at_a_time(tmp_path, route):
    with exclusive(tmp_path), pytest.raises(HapsError, match="in use"):
        route({"mine": at_level(2)}, **QUICK, out=tmp_path)
    assert not list(tmp_path.glob("*.csv"))


def exported(folder):
    ((task, methods),) = json.loads((folder / "marl_eval.json").read_text())["haps"].items()
    return task, list(methods)


def test_marl_eval_gets_the_suites_name_only_for_the_suites_task(tmp_path):
    compare({"mine": at_level(1), "rzf": "queue-rzf", "edf": "edf"}, **QUICK, out=tmp_path)
    assert exported(tmp_path) == ("suite-mini", ["mine", "edf"])
    compare({"mine": at_level(1), "edf": "edf"}, **QUICK, neighbors=4, out=tmp_path)
    assert exported(tmp_path)[0] == "suite-mini(neighbors=4)"
    recorded(1, out=tmp_path / "curve", central=True, neighbors=4, name="a,b")
    changed = "suite-mini(neighbors=4, central=True, split=validation)"
    assert exported(tmp_path / "curve") == (changed, ["a b"])
