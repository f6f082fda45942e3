"""A program written against a release keeps working. recording.py made these fixtures."""

import json
from functools import reduce
from importlib import import_module

import numpy as np
import pytest
from helpers import ROOT
from recording import CASES, parameters, play

RELEASE = ROOT / "tests" / "fixtures" / "release_1"
NAMES = json.loads((RELEASE / "names.json").read_text())


@pytest.mark.parametrize("case", CASES)
def test_seeded_episodes_are_those_of_the_release(case):
    with np.load(RELEASE / "episodes.npz") as recorded:
        np.testing.assert_allclose(play(case), recorded[case], rtol=1e-3, atol=2e-4)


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


@pytest.mark.parametrize("module", NAMES)
def test_every_released_name_is_there_with_its_parameters(module):
    changed = {}
    for name, before in NAMES[module].items():
        found = reduce(
            lambda it, part: getattr(it, part, ...), name.split("."), import_module(module)
        )
        if found is ... or (before and not keeps_its_calls(before.split(), parameters(found))):
            changed[name] = before, found is ... or parameters(found)
    assert changed == {}
