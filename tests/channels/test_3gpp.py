from importlib.resources import files

import numpy as np
import pytest
from helpers import alignment, read_rows
from scipy import stats

import haps_env
from haps_env.channels.clustered import band_note
from haps_env.physics.geometry import steering_vector
from haps_env.simulation.simulator import Simulator
from haps_env.tasks.actions import transmit

TABLE = read_rows(files("haps_env.channels") / "tr38811.csv")


def test_the_shipped_table_has_the_sources_values(oracle):
    assert [[*row.values()] for row in read_rows(oracle("tr38811.csv"))] == [
        [*row.values()] for row in TABLE
    ]


@pytest.mark.parametrize(("band", "carrier_ghz"), [("S", 2), ("Ka", 28)])
@pytest.mark.parametrize("environment", ["dense_urban", "urban", "suburban", "rural"])
def test_drawn_statistics_follow_the_table(environment, band, carrier_ghz):
    tiny = {"num_users": 1000, "array_rows": 1, "array_cols": 1, "feedback_delay_ms": 0}
    drawn, clear = (
        Simulator.of_episodes(
            haps_env.make_config(environment=it, carrier_ghz=carrier_ghz, **tiny), range(15)
        ).knowledge
        for it in (environment, None)
    )
    loss_db = 10 * np.log10(clear.gain / drawn.gain)
    elevation = np.degrees(np.arccos(np.linalg.norm(drawn.cosines, axis=-1)))
    for degrees in (40, 60):
        key = [environment, band, str(degrees)]
        (row,) = (
            [float(it) for it in [*row.values()][3:]] for row in TABLE if [*row.values()][:3] == key
        )
        mean_db, spread_db, chance, shadow_db, blocked_shadow_db, clutter_db = row
        near = np.abs(elevation - degrees) < 4.99
        seen, blocked = near & (drawn.rician > 0), near & (drawn.rician == 0)
        assert stats.binomtest(seen.sum(), near.sum(), chance).pvalue > 1e-4
        capped = 10 * np.log10(drawn.rician[seen])
        assert np.median(capped) == pytest.approx(mean_db, abs=0.12 * spread_db)
        assert stats.iqr(capped, scale="normal") == pytest.approx(spread_db, rel=0.1)
        assert stats.kstest(loss_db[seen], "norm", (0, shadow_db)).pvalue > 1e-4
        assert stats.kstest(loss_db[blocked], "norm", (clutter_db, blocked_shadow_db)).pvalue > 1e-4


@pytest.mark.parametrize(
    ("outside", "band", "inside"), [(1.8, "S", 1.9), (5.9, "S", 4), (6, "Ka", 19), (60, "Ka", 40)]
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_carrier_outside_both_bands_has_the_nearer_ones_rows(outside, band, inside):
    def rician(carrier_ghz):
        settings = {"environment": "urban", "carrier_ghz": carrier_ghz, "atmosphere_km": 0}
        config = haps_env.make_config("small", **settings)
        return Simulator.of_episodes(config, range(5)).knowledge.rician

    expected = rician(inside)
    np.testing.assert_array_equal(rician(outside), expected)
    assert f"{band} band" in band_note(haps_env.make_config("suburban", carrier_ghz=outside))


@pytest.fixture(scope="module")
def suburban():
    return Simulator.of_episodes(haps_env.make_config("suburban"), range(100))


def test_share_along_the_steering_vector_is_that_of_openntn(oracle, suburban):
    recorded = np.load(oracle("openntn_haps_cir.npz"))["a"].sum(-2)[0, :, 0, 0]
    grid = recorded.transpose(0, 2, 1).reshape(8, 8, 16, 16)
    spectra = (np.abs(np.fft.fft2(user, (1024, 1024))) ** 2 for user in grid)
    theirs = np.array([it.max((1, 2)) for it in spectra]) / (
        256 * np.sum(np.abs(grid) ** 2, (2, 3))
    )
    truth = suburban.truth()
    ours = alignment(steering_vector(truth.cosines, (16, 16)), truth.fading)
    outside = [1 - np.median(it) for it in (ours[suburban.knowledge.rician > 0], theirs)]
    assert 1 / 3 < outside[0] / outside[1] < 3


def test_the_gain_fades_as_a_rician_one_does(suburban):
    power, rician = np.sum(np.abs(suburban.truth().fading) ** 2, -1), suburban.knowledge.rician
    assert power.mean() == pytest.approx(1, abs=0.04)
    expected = (2 * rician + 1 - 1 / 8) / (rician + 1) ** 2  # for 8 paths of equal power
    assert np.mean((power - 1) ** 2 / expected) == pytest.approx(1, abs=0.15)


def test_a_blocked_users_reward_is_bounded(suburban):
    found = transmit(suburban.config, suburban.truth(), np.ones((100, 20, 513), np.float32))
    assert found.sinr.min() < 1e-6 and found.reward.min() >= -10


def test_traffic_is_late_where_a_3gpp_channel_has_no_line_of_sight():
    light = {"traffic_mbps": 1, "frame_rate_hz": 1000, "deadline_ms": 2, "jitter_ms": 0}
    env = haps_env.parallel_env(
        scenario="xr", environment="dense_urban", num_users=40, max_cycles=30, **light
    )
    seen, _ = env.reset(seed=0)
    in_sight = env.unwrapped.knowledge.rician[0] > 0
    late, delivered = np.zeros((2, 40))
    while env.agents:
        beams = {it: np.append(seen[it][:512], np.float32(0)) for it in env.agents}
        seen, _, _, _, infos = env.step(beams)
        late += [it["late_mbit"] for it in infos.values()]
        delivered += [it["delivered_mbit"] for it in infos.values()]
    # Each user is offered 30 frames of 1 kbit, and the last may still be waiting.
    np.testing.assert_allclose(late + delivered, 0.03, rtol=0.1)
    share = late / (late + delivered)
    assert share[in_sight].mean() < 0.1 and share[~in_sight].mean() > 0.7
