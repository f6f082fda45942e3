"""A program written against a release keeps working. recording.py made these fixtures."""

import json
import pickle
import re
from functools import reduce
from importlib import import_module

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import ROOT
from recording import CASES_OF, flags_and_ids, parameters, play, signed

import haps_agents
import haps_env
from haps_agents.baselines import score

FIXTURES = ROOT / "tests" / "fixtures"
NAMES = {
    (release, module): names
    for release in CASES_OF
    for module, names in json.loads(
        (FIXTURES / f"release_{release}/names.json").read_text()
    ).items()
}


@pytest.mark.parametrize(
    ("release", "case"), [(release, case) for release in CASES_OF for case in CASES_OF[release]]
)
def test_seeded_episodes_are_those_of_the_release(release, case):
    with np.load(FIXTURES / f"release_{release}" / "episodes.npz") as recorded:
        np.testing.assert_allclose(play(case), recorded[case], rtol=1e-3, atol=2e-4)


def unpickled(release):
    return pickle.loads((FIXTURES / f"release_{release}" / "objects.pickle").read_bytes())


@pytest.mark.parametrize("release", [2, 3])
def test_what_was_pickled_with_a_release_opens(release):
    stored = unpickled(release)
    assert stored["config"] == haps_env.make_config("xr", num_users=3)
    assert stored["config"].replace(num_users=4).deadline_slots == 10
    assert isinstance(stored["known"], haps_env.Knowledge) and stored["sight"].slot == 7
    assert stored["task"].neighbors == 3
    again = score("vae-mrt", "small", 2, max_cycles=2)
    assert stored["result"].difference(again).mean == pytest.approx(0, abs=1e-4)
    assert "reward" in str(stored["result"])
    env = gymnasium.make(EnvSpec.from_json(stored["spec"]))
    assert env.reset(seed=0)[0].shape == (2, 10)


def test_a_pickled_policy_still_acts():
    old, new = (
        haps_env.benchmark.evaluate(policy, "small", episodes=1, max_cycles=3)
        for policy in (unpickled(3)["policy"], haps_agents.load_policy("small"))
    )
    assert old["reward"] == new["reward"]


def test_every_released_flag_and_id_is_there():
    now = flags_and_ids()
    for kind, before in json.loads((FIXTURES / "release_3" / "flags.json").read_text()).items():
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


@pytest.mark.parametrize(("release", "module"), NAMES)
def test_every_released_name_is_there_with_its_parameters(release, module):
    changed, loaded = {}, import_module(module)
    for name, before in NAMES[release, module].items():
        found = reduce(lambda it, part: getattr(it, part, ...), name.split("."), loaded)
        for old, new in getattr(signed(found), "old_keywords", {}).items():
            before = re.sub(rf"\b{old}\b", new, before)
        if found is ... or (before and not keeps_its_calls(before.split(), parameters(found))):
            changed[name] = before, found is ... or parameters(found)
    assert changed == {}
