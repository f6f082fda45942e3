"""Memory is used again only when nothing can reach it."""

import copy
import pickle

import numpy as np
import pytest
import torch

import haps_env
from haps_env.simulation.simulator import Simulator
from haps_env.support.recycler import Recycler

LARGE = (4, 2**18), np.complex64


@pytest.mark.parametrize(
    "keep", [lambda it: it[1][::2].real, lambda it: it[0].data, lambda it: torch.from_numpy(it[2])]
)
def test_any_view_holds_its_memory_and_the_last_one_returns_it(keep):
    memory = Recycler()
    first = memory.empty(*LARGE)
    address, view = first.ctypes.data, keep(first)
    first[:] = 7
    del first
    second = memory.empty(*LARGE)
    second[:] = 0
    assert (np.asarray(view) == 7).all()
    del view
    third = memory.empty(*LARGE)
    assert third.ctypes.data == address and (third == 7).all()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copy_leaves_the_spare_memory_behind(clone):
    memory = Recycler()
    memory.empty(*LARGE)
    assert len(pickle.dumps(clone(memory))) < 1000


def test_reports_that_are_kept_outlast_later_slots():
    simulator = Simulator.of_episodes(haps_env.make_config("hotspot"), range(24))
    simulator.advance()
    kept = simulator.knowledge.report
    assert not kept.base.flags.owndata  # so it is recycled memory
    expected = kept.copy()
    for _ in range(40):
        simulator.advance()
    np.testing.assert_array_equal(kept, expected)
