"""Each job of a comparison starts from its own copy of the user's method."""

from functools import partial

import numpy as np
import pytest
from own_parts import matched

from haps_agents import compare
from haps_env import HapsError, Precoder
from haps_env.channels import builtin_channel
from haps_env.wrappers import Wrapper

SHORT = {"scenario": "small", "episodes": 3, "max_cycles": 3}
CALLS = []


def fading_out(calls, slot):
    """The nth call sends 40 W / n."""
    calls.append(None)
    return matched(slot) / np.sqrt(len(calls))


class InItsClass:
    calls = []  # noqa: RUF012

    def __call__(self, slot):
        return fading_out(self.calls, slot)


@pytest.mark.parametrize(
    "function", [partial(fading_out, []), lambda slot: fading_out(CALLS, slot), InItsClass()]
)
def test_a_method_with_a_memory_starts_each_job_of_a_comparison_afresh(function):
    methods = dict.fromkeys("ab", Precoder(function, "feedback"))
    rows = compare(methods, sweep={"packet_loss": [0, 0.1]}, **SHORT)
    assert [row["power_w"] for row in rows] == pytest.approx([np.mean(40 / np.arange(1, 10))] * 4)
    assert CALLS == InItsClass.calls == [] and InItsClass.__call__.__globals__ is globals()


TOLD = {}


class Telling(Wrapper):
    def start_episode(self):
        TOLD["share"] = 0.25

    def reward(self, rewards, info):
        TOLD["share"] = 1 - TOLD["share"]
        return rewards


def test_a_methods_copy_still_shares_its_values_with_a_wrapper():
    told = Precoder(lambda slot: matched(slot) * TOLD["share"] ** 0.5, "feedback")
    (row,) = compare({"it": told}, wrappers=[Telling], **SHORT)
    assert row["power_w"] == pytest.approx((10 + 30 + 10) / 3)


def test_a_channel_that_cannot_be_copied_stops_no_sweep():
    lock, method = (it for it in ()), Precoder(partial(fading_out, []), "feedback")
    sweep = {"packet_loss": [0, 0.1]}
    rows = compare(
        {"it": method}, sweep=sweep, channel=lambda *it: lock and builtin_channel(*it), **SHORT
    )
    assert [row["power_w"] for row in rows] == pytest.approx([np.mean(40 / np.arange(1, 10))] * 2)


def test_a_method_that_cannot_be_copied_is_scored_at_one_point_and_refused_in_a_sweep():
    lock = (it for it in ())
    methods = {"locked": Precoder(lambda slot: lock and matched(slot), "feedback")}
    assert compare(methods, **SHORT)[0]["power_w"] == pytest.approx(40)
    with pytest.raises(HapsError, match=r"locked cannot be copied for each point .*generator"):
        compare(methods, sweep={"packet_loss": [0, 0.1]}, **SHORT)
