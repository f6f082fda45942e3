"""Local workers run the code and the values that they were given."""

import importlib
import sys
import threading
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import TINY, by_method

from haps_agents import compare
from haps_agents.workers import transport
from haps_agents.workers.jobs import Job
from haps_env import HapsError, Precoder, make_config
from haps_env.channels import builtin_channel
from haps_env.parts.users_modules import users_modules

pytestmark = pytest.mark.slow
quick = partial(compare, scenario="small", episodes=3, max_cycles=2)
WEATHER = """
import functools, threading
import haps_env

LOSS_DB, SEEN, LOCK = 0.0, {}, threading.Lock()

def rain(config, rng, slots):
    SEEN["loss_db"] = LOSS_DB + rng.random()
    return haps_env.channels.builtin_channel(config, rng, slots) * 10 ** (-SEEN["loss_db"] / 20)

def locked(config, rng, slots):
    with LOCK:
        return rain(config, rng, slots)

class Told(haps_env.wrappers.Wrapper):
    def reward(self, rewards, info):
        return 0 * rewards + SEEN["loss_db"]

class Scale(haps_env.wrappers.Wrapper):
    def __init__(self, env, factor):
        super().__init__(env)
        self.factor = factor

    def action(self, actions):
        return self.factor * actions

half = functools.partial(Scale, factor=0.5)
"""


@pytest.fixture(scope="module", autouse=True)
def folder(tmp_path_factory):
    """It is on the path before the workers start."""
    folder = tmp_path_factory.mktemp("modules")
    (folder / "weather.py").write_text(WEATHER)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield


@pytest.fixture
def weather(shared_workers):
    """A user's module."""
    yield importlib.import_module("weather")
    del sys.modules["weather"]


def test_a_value_that_was_set_in_a_module_reaches_all_parts_that_share_it(weather):
    weather.LOSS_DB = 15.0
    with warnings.catch_warnings(action="error"):
        shared, alone = (
            quick(["feedback-mrt"], channel=weather.rain, wrappers=[weather.Told], workers=count)[0]
            for count in (2, 1)
        )
    assert 15 < shared["wrapped_reward"] == alone["wrapped_reward"] < 16
    assert shared["rate_mbps"] == alone["rate_mbps"]


def test_a_module_that_cannot_travel_is_refused_but_for_a_command_which_sets_nothing(weather, cli):
    for _ in range(3):  # more often than there are workers
        with pytest.raises(HapsError, match="had to import weather from its file"):
            quick(["feedback-mrt"], channel=weather.locked, workers=2)
    words = "--scenario small --episodes 3 --max-cycles 2 --methods feedback-mrt --workers 2"
    assert cli("evaluate", *words.split(), "--channel", "weather:locked").status == 0
    (alone,) = quick(["feedback-mrt"], channel=weather.locked)
    assert float(by_method("report/results.csv")["feedback-mrt"]["reward"]) == alone["reward"]


def test_what_cannot_reach_a_worker_is_explained(weather):
    lock = threading.Lock()
    with pytest.raises(HapsError, match=r"cannot be sent to a worker .*lock"):
        quick({"locked": Precoder(lambda slot: lock)}, workers=2)


def test_a_wrapper_keeps_its_name_on_a_worker(weather, cli):
    wrapper = ["--wrapper", "weather:half"]
    assert cli("train", *TINY, "--steps", 12, *wrapper, "--out", "run").status == 0
    words = "run --methods maddpg --episodes 2 --max-cycles 2 --workers 2"
    assert cli("evaluate", *words.split(), *wrapper).status == 0


class RandomHalf:
    def __init__(self, is_reset):
        self.rng = np.random.default_rng(0)
        if is_reset:
            self.reset = partial(self.__init__, False)

    def __call__(self, slot):
        return slot.channel.conj().T * 1e6 * self.rng.random(len(slot.channel))


def test_a_method_with_a_memory_gets_the_same_rows_from_one_worker_as_from_two(weather):
    def rewards(is_reset, workers):
        methods = {"half": Precoder(RandomHalf(is_reset), "feedback")}
        rows = quick(methods, sweep={"packet_loss": [0, 0.1]}, workers=workers)
        return [row["reward"] for row in rows]

    assert rewards(False, 2) == rewards(False, 1) != rewards(True, 1) == rewards(True, 2)


def test_copies_of_one_channel_share_an_identity_so_that_baselines_tune_once():
    @dataclass(frozen=True)
    class Identity(Job):
        def run(self):
            return transport.identity_of(self.config.channel)

    def identity(scale):
        config = make_config(channel=lambda *arguments: scale * builtin_channel(*arguments))
        return transport.run_packed(transport.pack(Identity(config))).result

    assert identity(1) == identity(1) != identity(2)


def test_a_library_that_pip_put_in_any_folder_is_not_taken_for_the_users(tmp_path, monkeypatch):
    for name in ("theirs_a", "mine_a"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").touch()
    record = Path(tmp_path, "theirs_a-1.dist-info", "RECORD")
    record.parent.mkdir()
    record.write_text("theirs_a/__init__.py,sha256=x,0\n")
    monkeypatch.syspath_prepend(tmp_path)
    theirs, mine = map(importlib.import_module, ("theirs_a", "mine_a"))
    found = users_modules()
    del sys.modules["theirs_a"], sys.modules["mine_a"]
    assert mine in found and theirs not in found
