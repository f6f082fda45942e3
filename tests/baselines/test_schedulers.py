"""The earliest-deadline scheduler, its tuning, and all schedulers under link adaptation."""

import numpy as np
import pytest

import haps_env
from haps_agents.baselines import score, tuning
from haps_agents.baselines.methods import default_baselines, make_baseline
from haps_agents.baselines.schedulers import SCHEDULERS, ConstantLevel, Edf, MaxRate
from haps_env import HapsError
from haps_env.benchmark import protocol
from haps_env.channels import builtin_channel
from haps_env.envs.world import World
from haps_env.estimation.vae.store import vae_for
from haps_env.physics.nulling import Links
from haps_env.step.queues import QueueState

CONFIG = haps_env.make_config("xr")  # a slot carries 0.05 Mbit for each bit/s/Hz


def lit_users(angles_deg, slots_left, backlog_mbit):
    """Two users' closeness is the cosine of the angle between them. The thresholds are 0.5, 7."""
    angles = np.radians([angles_deg])
    direction = np.stack([np.cos(angles), np.sin(angles)], -1).astype(np.complex64)
    backlog, left = np.array([backlog_mbit], float), np.array([slots_left])
    queue = QueueState(backlog, left, backlog / np.maximum(left, 1))
    return np.flatnonzero(Edf(CONFIG, None, 0, 0.5, 7).lit(direction, queue)).tolist()


@pytest.mark.parametrize(
    ("angles_deg", "slots_left", "backlog_mbit", "lit"),
    [
        pytest.param([0, 59], [5, 4], [0.1, 0.2], [1], id="the earlier of two close users"),
        pytest.param([0, 61], [5, 4], [0.1, 0.2], [0, 1], id="both of two distant users"),
        pytest.param([0, 10], [4, 4], [0.2, 0.1], [1], id="among equals the shorter frame"),
        pytest.param([0, 10], [2, 9], [0.69, 0.1], [0], id="a frame that needs 6.9 bit/s/Hz"),
        pytest.param([0, 10], [2, 9], [0.71, 0.1], [1], id="not a frame that needs 7.1"),
        pytest.param([0, 10], [0, 9], [0.0, 0.1], [1], id="an idle user blocks nobody"),
        pytest.param([0, 45, 90], [1, 2, 3], [0.1] * 3, [0, 2], id="nor does one that waits"),
        pytest.param([0, 90], [0, 0], [0.0, 0.0], [], id="nobody when all are idle"),
    ],
)
def test_edf_serves(angles_deg, slots_left, backlog_mbit, lit):
    assert lit_users(angles_deg, slots_left, backlog_mbit) == lit


def test_the_search_finds_the_top_of_a_bowl_between_the_grids_values(monkeypatch):
    def bowl(env, point):
        return -np.square(np.subtract(point, (1.3, -2.6, 9))) @ (1, 2, 1)

    monkeypatch.setattr(tuning, "training_reward", bowl)
    grids = (tuple(range(-4, 5)),) * 3
    found = tuning.best_parameters(CONFIG, None, lambda config, vae, *point: point, grids)
    assert found == pytest.approx((1.3, -2.6, 4))  # the third stops at its grid's end


def test_tuning_edf_plays_no_held_out_episode(monkeypatch):
    played, reset = set(), World.reset
    monkeypatch.setattr(World, "reset", lambda it, seeds: played.update(seeds) or reset(it, seeds))
    Edf(CONFIG.replace(array_rows=4, array_cols=4, max_cycles=11), None)
    assert played and played.isdisjoint(protocol.episode_seeds(0, range(500)))


def test_edf_is_a_default_only_with_traffic_and_takes_all_its_parameters_or_none():
    assert "edf" in default_baselines(CONFIG)
    assert "edf" not in default_baselines(haps_env.make_config("hotspot"))
    with pytest.raises(HapsError, match="traffic_mbps"):
        score("edf", "small")
    with pytest.raises(HapsError, match="or none"):
        Edf(CONFIG, None, level_db=0)


@pytest.mark.parametrize("name", ["constant", *SCHEDULERS])
def test_with_link_adaptation_a_scheduler_delivers_less_but_still_most_frames(name):
    kind, played = SCHEDULERS.get(name, ConstantLevel), {}
    for link in ("shannon", "nr"):
        config = CONFIG.replace(link=link, link_overhead=0, traffic_mbps=30, max_cycles=40)
        method = kind(config, vae_for(config), *((0, 0.25, 7) if kind is Edf else (0,)))
        played[link] = protocol.play(config, {name: method}, 0, range(3))[name]
    assert played["nr"]["late_share"].mean() < 0.25
    assert played["nr"]["power_w"].mean() > played["shannon"]["power_w"].mean()  # for longer


def test_with_link_adaptation_max_rate_counts_the_scheme_that_each_margin_allows():
    """Two users on one direction cannot share a slot. The stronger one has the higher margin."""
    config = CONFIG.replace(link="nr", num_users=2)
    amplitude = np.sqrt([100.0, 50.0] / np.float64(config.equal_share_w))  # 20 dB and 17 dB
    links = Links(np.outer(amplitude, amplitude)[None].astype(complex), np.zeros((1, 2)))
    queue = QueueState(np.ones((1, 2)), np.full((1, 2), 5), np.full((1, 2), 0.2))
    method = MaxRate(config, None, 0)
    assert method.lit(links, queue).tolist() == [[True, False]]
    assert method.lit(links, queue, np.array([[8.0, 2.0]])).tolist() == [[False, True]]


@pytest.mark.parametrize("name", ["constant", "constant-n3", "edf"])
def test_tuning_episodes_outlast_a_long_deadline(name, monkeypatch):
    config, lengths = CONFIG.replace(deadline_ms=150, max_cycles=2000), set()

    def record(world, seeds):
        lengths.add(world.simulator.config.max_cycles)
        raise StopIteration

    monkeypatch.setattr(World, "reset", record)
    with pytest.raises(StopIteration):
        make_baseline(name, config, None)
    assert lengths and all(300 < length < 2000 for length in lengths)


def test_a_baseline_is_tuned_for_each_channel_function_on_its_own():
    def gate(factor):
        def channel(config, rng, slots):
            return factor * builtin_channel(config, rng, slots)

        config = haps_env.make_config("small", channel=channel)
        return make_baseline("constant", config, None).action[-1]

    assert gate(1) > gate(30) + 0.1  # a stronger channel needs less power
