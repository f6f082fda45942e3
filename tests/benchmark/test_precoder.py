from functools import partial

import numpy as np
import pytest

import haps_env
from haps_agents.baselines import score
from haps_env import HapsError, Precoder
from haps_env.benchmark import PolicyError, evaluate
from haps_env.benchmark.protocol import episode_seeds

SHORT = {"scenario": "small", "episodes": 2, "max_cycles": 4}


def zero_forcing(slot):
    beams = np.linalg.pinv(slot.channel)
    return beams * np.sqrt(slot.max_power_w) / np.linalg.norm(beams)


def matched(slot, share=1 / 5):
    """The gate of zero, which the built-in matched beams have, asks for 1 / (K + 1)."""
    beams = slot.channel.conj().T
    return beams / np.linalg.norm(beams, axis=0) * np.sqrt(share * slot.max_power_w)


def test_zero_forcing_with_perfect_csi_meets_its_closed_form():
    result = evaluate(Precoder(zero_forcing, "perfect"), "small", episodes=3, max_cycles=1)
    for episode, seed in enumerate(episode_seeds(0, range(3))):
        env = haps_env.parallel_env("small")
        env.reset(seed=seed)
        channel = env.true_channel.astype(complex).conj()
        sinr = 40 / env.config.noise_w / np.trace(np.linalg.inv(channel @ channel.conj().T)).real
        assert result.per_episode["sinr_db"][episode] == pytest.approx(
            10 * np.log10(sinr), abs=0.01
        )


@pytest.mark.parametrize("csi", ["feedback", "vae", "tracked"])
def test_a_matched_precoder_equals_the_built_in_matched_beams(csi):
    mine, built_in = evaluate(Precoder(matched, csi), **SHORT), score(f"{csi}-mrt", **SHORT)
    for metric in ("reward", "sinr_db", "power_w", "alignment"):
        np.testing.assert_allclose(mine.per_episode[metric], built_in.per_episode[metric], 1e-4)


def test_a_precoder_can_have_its_own_estimator():
    def raw(known):
        return haps_env.Estimate(known.report, 0 * known.gain, known.gain)

    mine = evaluate(Precoder(matched, raw), **SHORT)
    assert mine["reward"] == pytest.approx(score("feedback-mrt", **SHORT)["reward"], 1e-4)


@pytest.mark.parametrize(("share", "power_w"), [(0, 0), (0.01, 1.6), (3, 40), (1e305, 40)])
def test_only_a_total_above_the_budget_is_scaled_down(share, power_w):
    result = evaluate(Precoder(partial(matched, share=share)), **SHORT)
    assert result["power_w"] == pytest.approx(power_w)


def test_a_scheduler_sees_the_queues_and_can_write_into_nothing():
    slots = []

    def earliest_deadline(slot):
        slots.append(slot)
        chosen = np.where(slot.backlog_mbit > 0, slot.slots_left, np.inf).argmin()
        return matched(slot, 1) * (np.arange(3) == chosen)

    result = evaluate(Precoder(earliest_deadline), "xr", episodes=1, num_users=3, traffic_mbps=10)
    assert len(slots) == 100 and result["late_share"] == 0 and result["rate_mbps"] > 5
    assert max(slot.slots_left.max() for slot in slots) == 10
    for name in ("channel", "error", "backlog_mbit", "slots_left", "previous_sinr"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(slots[0], name)[0] = 0


def with_nan(slot):
    return matched(slot) * [1, 1, np.nan, 1]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda slot: slot.channel, r"slot 0: .*shape \(16, 4\) as \[antenna, user\], not \(4, 16"),
        (lambda slot: None, "not NoneType"),
        (with_nan, "user_2 has a NaN"),
        (lambda slot: 1 / 0, "episode 0, slot 0: the precoder raised ZeroDivisionError"),
    ],
)
def test_a_precoders_fault_is_named(function, message):
    with pytest.raises(PolicyError, match=message):
        evaluate(Precoder(function), **SHORT)


def test_what_does_not_apply_to_a_precoder_is_refused():
    with pytest.raises(HapsError, match="did you mean 'perfect'"):
        Precoder(matched, "perfekt")
    with pytest.raises(HapsError, match="vae does not apply to a Precoder"):
        evaluate(Precoder(matched), vae=False, **SHORT)


def test_a_bare_precoder_function_is_pointed_to_precoder():
    with pytest.raises(PolicyError, match=r"give it as haps_env.Precoder\(function\)"):
        evaluate(zero_forcing, **SHORT)
