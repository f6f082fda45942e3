import numpy as np
import pytest
from scipy import stats

import haps_agents
import haps_env
from haps_agents.baselines import chance, score
from haps_env import Estimate, HapsError, Precoder, Promise
from haps_env.benchmark import PolicyError, evaluate
from haps_env.physics.belief import Belief
from haps_env.physics.geometry import steering_vector

SHORT = {"scenario": "small", "episodes": 3, "max_cycles": 2}


def all_but_the_first(slot):
    """Zero-forcing, which meets the floor with perfect CSI. The first user has no beam."""
    beams = np.linalg.pinv(slot.channel[1:])
    beams = beams * np.sqrt(slot.max_power_w) / np.linalg.norm(beams)
    return np.pad(beams, [(0, 0), (1, 0)])


@pytest.mark.parametrize(
    ("promised", "share", "outage"),
    [([1, 1, 0, 0], 0.5, 0.5), ([0, 1, 1, 1], 0.75, 0), ([1, 0, 0, 0], 0.25, 1)],
)
def test_promises_are_counted_among_those_who_got_one(promised, share, outage):
    mine = Precoder(lambda slot: Promise(all_but_the_first(slot), np.bool(promised)), "perfect")
    result = evaluate(mine, **SHORT, min_rate_bps_hz=0.01)
    assert [result[it] for it in ("outage", "promised_share", "promised_outage")] == [
        0.25,
        share,
        outage,
    ]


def test_only_a_method_that_promises_has_those_columns():
    methods = {
        "silent": Precoder(all_but_the_first),
        "nobody": Precoder(lambda slot: Promise(all_but_the_first(slot), [False] * 4)),
        "everybody": Precoder(lambda slot: Promise(all_but_the_first(slot), [True] * 4)),
    }
    rows = {row["method"]: row for row in haps_agents.compare(methods, "small", 3, max_cycles=2)}
    assert [rows[name].get("promised_share") for name in methods] == [None, 0, 1]
    expected = [None, None, pytest.approx(rows["everybody"]["outage"])]
    assert [rows[name].get("promised_outage") for name in methods] == expected


def test_a_slot_without_a_promise_counts_as_one_with_none():
    def sometimes(slot):
        beams = all_but_the_first(slot)
        return Promise(beams, [True] * 4) if slot.previous_sinr.any() else beams

    assert evaluate(Precoder(sometimes), **SHORT)["promised_share"] == 0.5


@pytest.mark.parametrize(
    "promised", [True, [1, 0, 1, 0], [True] * 3, [[True], [True, False]], None]
)
def test_a_promise_needs_a_bool_for_each_user(promised):
    with pytest.raises(PolicyError, match="one bool for each user"):
        evaluate(Precoder(lambda slot: Promise(all_but_the_first(slot), promised)), **SHORT)


def slots_of(csi="vae", **settings):
    slots = []
    keep = Precoder(lambda slot: slots.append(slot) or slot.channel.conj().T, csi)
    evaluate(keep, **SHORT | settings)
    return slots


def test_draws_repeat_and_differ_by_seed_slot_and_episode():
    slots, again = slots_of(), slots_of()
    draws = [slot.draws(2, seed) for slot in slots for seed in (0, 1)]
    assert draws[0].shape == (2, 4, 16)
    np.testing.assert_array_equal(draws[0::2], [slot.draws(2) for slot in again])
    scatter = [it[0, 0] - it[1, 0] for it in draws]
    overlap = np.abs(np.corrcoef(scatter))
    assert (overlap[~np.eye(len(draws), dtype=bool)] < 0.9).all()
    with pytest.raises(HapsError, match="count"):
        slots[0].draws(0)


def test_a_beam_leaks_what_the_slots_covariance_says():
    slot = slots_of("feedback", codebook_oversampling=4, rician_db=(30, 0, 0))[0]
    covariance, row = slot.covariance(), slot.channel[0]
    np.testing.assert_allclose(covariance.trace(), slot.error)
    beam = covariance.factors[0, 0] / np.linalg.norm(covariance.factors[0, 0])
    assert abs(row @ beam) < 1e-5 * np.linalg.norm(row)  # a null, which the tilt fills
    stated = np.vdot(row, row).real * np.vdot(beam, covariance.dense()[0] @ beam).real
    assert np.mean(np.abs(slot.draws(20_000)[:, 0] @ beam) ** 2) == pytest.approx(stated, rel=0.05)


def test_perfect_csi_draws_the_true_channel():
    slot = slots_of("perfect")[0]
    np.testing.assert_allclose(slot.draws(2)[1], slot.channel, rtol=1e-5)


def test_other_platforms_users_have_a_covariance_and_draws_too():
    for slot in slots_of(num_platforms=3):
        np.testing.assert_allclose(slot.others.covariance().trace(), slot.others.error)
        assert slot.others.draws(2).shape == (2, *slot.others.channel.shape)


def test_of_two_users_who_stand_together_at_most_one_is_promised():
    config = haps_env.make_config("small", num_users=3, min_rate_bps_hz=1.5)
    direction = steering_vector(np.array([[0.0, 0.0], [0.0, 0.0], [0.5, 0.5]]), (4, 4))
    estimate = Estimate(direction, *(np.full(3, it) for it in (0.01, 100 * config.noise_w, 0.5)))
    belief = Belief(estimate, np.zeros(3), (4, 4))
    design = chance.design(config, [belief], np.ones((1, 3), bool), np.random.default_rng(0))
    assert design.promised[:2].sum() <= 1 and design.promised[2]
    assert design.power_w.sum() <= config.max_power_w * (1 + 1e-6)


def test_a_lone_user_gets_the_power_that_its_rician_quantile_needs():

    # Power costs so much here that the most efficient SINR lies below the floor.
    config = haps_env.make_config("small", num_users=1, min_rate_bps_hz=6, outage_target=0.1)
    gain = 40 * config.noise_w / 4
    direction = steering_vector(np.zeros((1, 2)), (4, 4))
    belief = Belief(Estimate(direction, *np.array([[0], [gain], [0]])), np.array([0.2]), (4, 4))
    design = chance.design(config, [belief], np.ones((1, 1), bool), np.random.default_rng(0))
    needed = config.min_sinr * config.noise_w / gain / design.power_w[0]
    assert design.promised[0]
    assert 0.03 < stats.rice(8**0.5, scale=0.1**0.5).cdf(needed**0.5) <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "scenario", "settings"),
    [
        ("vae-chance", "hotspot", {"codebook_oversampling": 4}),
        ("tracked-chance", "suburban", {}),
        ("vae-chance", "hotspot", {"num_platforms": 3, "num_users": 12}),
    ],
)
def test_the_chance_baselines_keep_their_promises(name, scenario, settings):
    result = score(name, scenario, 20, split="validation", max_cycles=1, **settings)
    assert result["promised_share"] > 0.85 and result["promised_outage"] <= 0.05
