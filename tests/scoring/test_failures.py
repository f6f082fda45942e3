"""A part of any kind that fails is named, and the other methods' results are kept."""

import sys

import numpy as np
import own_parts
import pytest
from helpers import by_method
from own_parts import Doubled, matched

from haps_agents import compare
from haps_env import Estimate, Precoder
from haps_env.benchmark import PolicyError, evaluate
from haps_env.channels import builtin_channel
from haps_env.wrappers import Wrapper

SHORT = {"scenario": "small", "episodes": 2, "max_cycles": 3}


def late_estimator():
    calls = iter([1, 1, 0])
    return lambda known: Estimate(known.report, 0.1 / next(calls), known.gain)


class BadReset:
    def reset(self):
        raise KeyError("reset")

    def __call__(self, known):
        raise AssertionError


FAULTS = {
    "slot 0: the precoder raised ZeroDivision": lambda: Precoder(lambda slot: 1 / 0),
    "slot 0: the precoder's reset raised KeyError": lambda: Precoder(BadReset()),
    "slot 2: the estimator .* raised ZeroDivision": lambda: Precoder(matched, late_estimator()),
    "slot 0: the estimator .*BadReset raised KeyError": lambda: Precoder(matched, BadReset()),
    "slot 0: .*estimator's direction has a NaN": lambda: Precoder(
        matched, lambda known: Estimate(known.report * np.nan, 0.1, known.gain)
    ),
}


@pytest.mark.parametrize("wrappers", [[], [Doubled]])
@pytest.mark.parametrize("message", FAULTS)
def test_a_failing_part_is_placed_and_the_other_rows_are_kept(message, wrappers, tmp_path):
    with pytest.raises(PolicyError, match=f"^episode 0, {message}"):
        evaluate(FAULTS[message](), wrappers=wrappers, **SHORT)
    methods = {"bad": FAULTS[message](), "good": "feedback-mrt"}
    with pytest.raises(PolicyError, match=f"^bad: episode 0, {message}") as raised:
        compare(methods, wrappers=wrappers, out=tmp_path, **SHORT)
    assert repr(raised.value.__cause__).split("(")[0] in f"{raised.value} HapsError"
    assert [row["method"] for row in raised.value.rows] == ["good"]
    assert list(by_method(tmp_path / "results.csv")) == ["good"]
    assert "Failed: bad" in (tmp_path / "report.html").read_text()


class FailsAtEqualPower(Wrapper):
    def reward(self, rewards, info):
        if np.allclose(info["power_w"], 8):
            raise ZeroDivisionError
        return rewards


def test_a_wrapper_that_fails_for_one_baseline_costs_only_that_one(cli, monkeypatch):
    monkeypatch.setattr(own_parts, "Fails", FailsAtEqualPower, raising=False)
    monkeypatch.setattr("sys.path", sys.path[:])
    words = "--scenario small --episodes 2 --max-cycles 2 --methods vae-mrt vae-rzf"
    wrappers = "--wrapper own_parts:Fails --wrapper own_parts:Doubled"
    done = cli("evaluate", *words.split(), *wrappers.split())
    assert done.status == 2 and list(by_method("report/results.csv")) == ["vae-rzf"]
    assert "vae-mrt: episodes 0 to 1, slot 0: the wrapper FailsAtEqualPower raised" in done.err


def test_a_channel_that_fails_at_one_point_is_named_once_and_the_other_points_are_kept():
    def channel(config, rng, slots):
        assert config.num_users != 3
        return builtin_channel(config, rng, slots)

    methods, sweep = ["feedback-mrt", "feedback-rzf"], {"num_users": [2, 3]}
    with pytest.raises(PolicyError) as raised:
        compare(methods, channel=channel, sweep=sweep, **SHORT)
    assert str(raised.value).startswith("feedback-mrt, feedback-rzf at num_users = 3: the channel")
    assert [row["users"] for row in raised.value.rows] == [2, 2]
