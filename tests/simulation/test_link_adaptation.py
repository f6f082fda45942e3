"""link="nr", against the model written out again in plain terms."""

import gymnasium
import numpy as np
import pytest
from helpers import alignment, direction

import haps_env
from haps_agents.baselines.methods import make_baseline, score
from haps_env import wrappers
from haps_env.benchmark import protocol
from haps_env.benchmark.players import play_slots, players_in
from haps_env.physics import mcs
from haps_env.simulation.beams import OwnBeams
from haps_env.simulation.downlink import Downlink
from haps_env.simulation.simulator import Simulator


def vector(scenario="Small", count=4, **settings):
    return gymnasium.make_vec(f"haps/{scenario}-v0", count, **{"link": "nr", **settings})


def matched(observations, antennas=16):
    return np.concatenate([observations[..., : 2 * antennas], 0 * observations[..., :1]], -1)


def test_the_schemes_have_the_efficiencies_that_the_standard_prints():
    # TS 38.214's table 2 lists each scheme's spectral efficiency beside its order and code rate.
    printed = {0: 0.2344, 4: 1.1758, 5: 1.4766, 10: 2.5703, 11: 2.7305, 19: 5.1152, 27: 7.4063}
    assert len(mcs.EFFICIENCY_BPS_HZ) == 28
    np.testing.assert_allclose(mcs.EFFICIENCY_BPS_HZ[[*printed]], [*printed.values()], atol=1e-4)


def test_the_error_curve_is_one_half_at_the_threshold_and_falls_to_a_tenth_in_0_29_db():
    # MCS 13 carries 6 × 567 / 1024 = 3.3223 bit/s/Hz: 10 log₁₀(9.002) + 1.06 + 0.6246 dB.
    sinr_db = 11.228 + np.array([-0.2856, 0, 0.2856])
    rates = mcs.block_error_rate(sinr_db, np.full(3, 13))
    np.testing.assert_allclose(rates, [0.9, 0.5, 0.1], atol=2e-3)
    assert mcs.highest_mcs(np.array([-50, 11.22, 11.24, 90])).tolist() == [0, 12, 13, 27]


def test_the_outer_loop_settles_at_one_lost_block_in_ten():
    env = vector(count=8, max_cycles=900, antenna_gain_db=27.0, olla_step_db=0.5)
    seen, lost = env.reset(seed=0)[0], []
    for _ in range(900):
        seen, *_, info = env.step(matched(seen))
        lost.append(info["block_lost"])
    assert np.median(np.mean(lost[200:], 0)) == pytest.approx(0.1, abs=0.005)


@pytest.mark.parametrize("estimator", [None, wrappers.VaeObservation, wrappers.TrackedObservation])
def test_a_step_follows_the_model_on_the_observed_estimate(estimator):
    env = vector(max_cycles=30, margin_db=-1.0)
    env = estimator(env) if estimator else env
    config, seen = env.unwrapped.config, env.reset(seed=1)[0]
    margin_db, losses = np.full((4, 4), -1.0), 0
    for _ in range(30):
        np.testing.assert_allclose(20 * seen[..., 32], margin_db, atol=1e-5)
        beams = direction(np.delete(seen, [32, 33], -1))
        error, snr = seen[..., -4].astype(float), 10.0 ** seen[..., -3].astype(float)
        seen, _, _, _, info = env.step(matched(seen))
        power = info["power_w"] / config.equal_share_w
        received = np.abs(beams.conj() @ beams.mT) ** 2 * power[:, None]
        own = received.diagonal(0, 1, 2)
        noise = error * power.sum(-1, keepdims=True) / 15 + 1 / snr
        expected = (1 - error) * own / ((1 - error) * (received.sum(-1) - own) + noise)
        allowed_db = 10 * np.log10(expected) - margin_db
        chosen = np.maximum((allowed_db[..., None] >= mcs.THRESHOLD_DB).sum(-1) - 1, 0)
        np.testing.assert_array_equal(info["mcs"], chosen)

        lost = info["block_lost"]
        gap_db = 10 * np.log10(info["sinr"]) - mcs.THRESHOLD_DB[chosen]
        assert lost[gap_db < -1.5].all() and not lost[gap_db > 1.5].any()
        rate_mbps = 73 * mcs.EFFICIENCY_BPS_HZ[chosen] * (1 - lost)
        np.testing.assert_allclose(info["rate_mbps"], rate_mbps)
        efficiency = rate_mbps.sum(-1) / (info["power_w"].sum(-1) / 0.38 + 120)
        np.testing.assert_allclose(info["energy_efficiency_mbit_j"][:, 0], efficiency)
        np.testing.assert_array_equal(seen[..., 33], lost)
        margin_db, losses = margin_db + np.where(lost, 0.25, -0.25 / 9), losses + lost.sum()
    assert losses > 10


def test_the_choice_of_scheme_never_sees_the_true_channel():
    config, chosen, sinr = haps_env.make_config("small", link="nr"), [], []
    for fade in (1, 0.1):
        simulator = Simulator.of_episodes(config, range(8))
        downlink = Downlink(simulator)
        seen = downlink.begin_slot()
        simulator.truth().fading[...] *= fade
        played = downlink.transmit(OwnBeams(seen.estimate.direction, np.full((8, 4), 0.25)), seen)
        chosen.append(played.blocks.mcs)
        sinr.append(played.outcome.sinr)
    assert (sinr[1] < sinr[0]).all() and played.blocks.lost.any() and len(np.unique(chosen)) > 3
    np.testing.assert_array_equal(*chosen)


def test_a_beam_that_is_off_changes_nothing_and_a_step_of_zero_holds_the_margin():
    env = vector(neighbors=0, actions="levels", margin_db=-20.0)
    env.reset(seed=0)
    before, *_, info = env.step(np.full((4, 4), 3))
    assert info["block_lost"].all()
    after, *_, info = env.step(np.zeros((4, 4), int))
    np.testing.assert_array_equal(after[..., :2], before[..., :2])
    assert (info["mcs"] == -1).all() and not (info["block_lost"] + info["rate_mbps"]).any()

    held = vector(neighbors=0, actions="levels", olla_step_db=0.0)
    held.reset(seed=0)
    assert (held.step(np.full((4, 4), 3))[0][..., 0] == np.float32(2 / 20)).all()


def test_link_adaptation_leaves_a_seeds_channels_and_frames_as_they_are():
    found = []
    for link in ("shannon", "nr"):
        env = vector("Xr", 2, link=link, neighbors=0, actions="levels", num_users=3)
        env.reset(seed=5)
        backlogs = [env.step(np.zeros((2, 3), int))[4]["backlog_mbit"] for _ in range(60)]
        found.append((backlogs, env.unwrapped.true_channel))
    np.testing.assert_equal(*found)


def test_a_lost_blocks_bits_stay_in_the_queue():
    env = vector("Xr", 2, neighbors=0, actions="levels", num_users=3, margin_db=-20.0)
    env.reset(seed=0)
    infos = [env.step(np.full((2, 3), 1))[4] for _ in range(20)]
    lost, sent = (np.array([info[key] for info in infos]) for key in ("block_lost", "sent_mbit"))
    assert lost.sum() > 20 and not sent[lost == 1].any()


def test_the_benchmark_and_the_environment_agree_on_the_blocks():
    result = score("vae-mrt", "small", 1, link="nr", max_cycles=40, margin_db=-1.0)
    env = haps_env.parallel_env("small", vae=True, link="nr", max_cycles=40, margin_db=-1.0)
    seed = protocol.episode_seeds(0, [0])[0]
    seen, lost, rates = env.reset(seed=seed)[0], [], []
    while env.agents:
        seen, *_, infos = env.step({agent: matched(row) for agent, row in seen.items()})
        lost += [info["block_lost"] for info in infos.values()]
        rates += [info["rate_mbps"] for info in infos.values()]
    assert result["block_error_rate"] == pytest.approx(np.mean(lost)) and any(lost)
    assert result["rate_mbps"] == pytest.approx(np.mean(rates))


def test_a_margin_without_link_adaptation_is_not_taken_in_silence():
    with pytest.warns(UserWarning, match="margin_db has no effect without link"):
        haps_env.make_config(margin_db=3)


def test_with_perfect_csi_the_scheme_is_the_highest_that_the_true_sinr_allows():
    config = haps_env.make_config("suburban", link="nr", olla_step_db=0, num_users=6, max_cycles=5)
    players = players_in(config, [make_baseline("perfect-wmmse", config, None)], range(4))
    played = [player.env.downlink.last for player in play_slots(players, 5)]
    for slot in played:
        allowed_db = 10 * np.log10(slot.outcome.sinr[slot.blocks.sent]) - 2
        highest = np.maximum((allowed_db[:, None] >= mcs.THRESHOLD_DB).sum(-1) - 1, 0)
        np.testing.assert_array_equal(slot.blocks.mcs[slot.blocks.sent], highest)


@pytest.mark.parametrize(("settings", "top_mbps"), [({}, 539), ({"link_overhead": 0}, 741)])
def test_the_top_rate_is_that_of_ts_38306_unless_the_overhead_is_set(settings, top_mbps):
    # One layer of 66 resource blocks at 120 kHz, with 8 × 948 / 1024 bits a symbol, less 18%.
    assert pytest.approx(539, abs=0.5) == 66 * 12 * 14 * 8000 * 8 * 948 / 1024 * 0.82 / 1e6
    clear = {"num_users": 1, "antenna_gain_db": 40, "rician_db": (60, 0, 0), "max_cycles": 1}
    result = score("geometry-mrt", "paper", 1, link="nr", **clear, **settings)
    assert result["rate_mbps"] == pytest.approx(top_mbps, rel=0.004)


def test_xr_fading_is_the_task_of_30_mbit_s_with_no_overhead():
    scaled, plain = (
        score("constant", "xr-fading", 2, num_users=5, max_cycles=30, **settings).per_episode
        for settings in ({}, {"traffic_mbps": 30, "link_overhead": 0})
    )
    for metric in ("reward", "late_share", "power_w"):
        np.testing.assert_allclose(scaled[metric], plain[metric], 1e-5)
    np.testing.assert_allclose(scaled["rate_mbps"], 0.73 * plain["rate_mbps"], 1e-5)


def test_beams_along_the_platforms_own_pointing_allow_for_its_error():
    # The estimate's tr C sets the schemes, so it must be the error that the beams have.
    config = haps_env.make_config("terminal")
    simulator = Simulator.of_episodes(config, range(50))
    method = make_baseline("geometry-mrt", config, None)
    direction, error, *_ = method.refine(Downlink(simulator).begin_slot()).estimate
    missed = 1 - alignment(direction, simulator.truth().fading).mean()
    assert error.mean() == pytest.approx(missed, rel=0.1)
