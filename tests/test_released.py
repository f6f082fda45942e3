"""A program that follows the last manual keeps working. recording.py made these fixtures."""

import json
import pkgutil

import numpy as np
import pytest
from helpers import ROOT
from recording import CASES_OF, flags_and_ids, parameters, play

from haps_agents.training import trained
from haps_env.physics.link import asked_shares
from haps_env.tasks import compact
from haps_env.tasks.task import Aids, Task

FIXTURES = ROOT / "tests" / "fixtures"
LAST = FIXTURES / f"release_{max(CASES_OF)}"

MOVED = "haps_env.interop.recipe"  # the changelog has its upgrade step
# These take the task's keywords as `**keywords`. The tests of the forms give each of them.
DECLARED_KEYWORDS = {
    "haps_env.parallel_env": (Task, Aids),
    "haps_env.wrappers.factory.joint_env": (Task, Aids),
    "haps_env.wrappers.factory.vector_env": (Task, Aids),
    "haps_env.observation_names": (Task,),
    "haps_env.benchmark.evaluate": (Task,),
}


@pytest.mark.usefixtures("wmmse_without_tilt")
@pytest.mark.parametrize(
    ("release", "case"), [(release, case) for release in CASES_OF for case in CASES_OF[release]]
)
def test_seeded_episodes_are_those_of_the_release(release, case, monkeypatch):
    if "/shipped/" in case:  # the changelog lists that a gate of −1 now switches a beam off
        monkeypatch.setattr(compact, "gate_shares", lambda config, gate: asked_shares(gate))
    if case == "suite-fleet/shipped/maddpg":  # and that this policy is trained anew
        monkeypatch.setattr(trained, "SHIPPED", FIXTURES / "release_4")
    with np.load(FIXTURES / f"release_{release}" / "episodes.npz") as recorded:
        np.testing.assert_allclose(play(case), recorded[case], rtol=1e-3, atol=2e-4)


def test_every_released_flag_and_id_is_there():
    now = flags_and_ids()
    for kind, before in json.loads((LAST / "flags.json").read_text()).items():
        assert set(before) <= set(now[kind])


def keeps_its_calls(before, now):
    """Whether every call that fitted the parameters `before` fits those of `now`."""
    positional = [[it.rstrip("?") for it in each if it[0] != "*"] for each in (before, now)]
    required = [{it.lstrip("*") for it in each if it[-1] != "?"} for each in (before, now)]
    named = [{it.strip("*?") for it in each} for each in (before, now)]
    in_order = positional[1][: len(positional[0])] == positional[0]
    return in_order and required[1] <= required[0] and named[0] <= named[1]


def test_a_changed_signature_is_told_from_an_extended_one():
    assert keeps_its_calls(["a", "*b?"], ["a?", "c?", "*b?"])
    for now in (["b?", "a"], ["a", "b"], ["a"], ["a", "b?", "*c"]):
        assert not keeps_its_calls(["a", "b?"], now)


def test_every_name_of_the_last_manual_is_there_with_its_parameters():
    released = json.loads((LAST / "names.json").read_text())
    released = {name: it for name, it in released.items() if not name.startswith(MOVED)}
    released["haps_agents.rank"] = released["haps_agents.rank"].replace("*sees?", "")  # likewise
    now = {name: parameters(pkgutil.resolve_name(name)) for name in released}
    for name, kinds in DECLARED_KEYWORDS.items():
        now[name] += [f"*{keyword}?" for kind in kinds for keyword in kind._fields]
    assert [name for name in now if not keeps_its_calls(released[name].split(), now[name])] == []
