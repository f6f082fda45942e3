import pickle
import tracemalloc

import gymnasium
import numpy as np
import pytest
from helpers import normals

import haps_env
from haps_env import HapsError, make_config
from haps_env.channels import builtin_channel
from haps_env.physics import mcs
from haps_env.simulation.simulator import Simulator, bytes_per_env
from haps_env.wrappers import PaperReward, Wrapper

FLEET = {"num_platforms": 3, "num_users": 7, "coverage_radius_km": 8.0}


def joint(**settings):
    return gymnasium.make("haps/Small-v0", **FLEET | settings)


def random_actions(rng, users=7, gate=(-1, 1)):
    actions = rng.uniform(-1, 1, (users, 33))
    actions[:, -1] = rng.uniform(*gate, users)
    return actions.astype(np.float32)


def beams_by_hand(actions, serving, budget_w):
    """[user, antenna], each platform's within its own budget."""
    share = 1 / (1 + len(actions) * np.exp(-6.0 * actions[:, -1]))
    asked = np.array([share[serving == platform].sum() for platform in serving])
    direction = actions[:, :16] + 1j * actions[:, 16:32].astype(float)
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    return direction * np.sqrt(budget_w * share / np.maximum(asked, 1))[:, None]


def sinr_by_hand(channel, serving, beams, noise_w):
    users = range(len(serving))
    received = [[abs(np.vdot(channel[serving[j], k], beams[j])) ** 2 for j in users] for k in users]
    return np.array([row[k] / (sum(row) - row[k] + noise_w) for k, row in enumerate(received)])


def links_of(env):
    """The raw estimates [platform, user, ...]."""
    return env._core.info_state().estimate_by_link


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"environment": "suburban", "array_rows": 4},
        {"link": "nr"},
        {"attitude_error_deg": 2.0, "element_pattern": "3gpp"},
        {"channel": builtin_channel},
        {"num_platforms": 16},  # most of them have no user
    ],
)
def test_the_sinr_of_random_beams_is_the_one_by_hand(settings):
    env, rng = joint(**settings), np.random.default_rng(0)
    core = env.unwrapped
    env.reset(seed=1)
    serving, config = core.serving_platform, core.config
    assert len(set(serving)) > 1
    for _ in range(12):
        channel, actions = core.true_channel, random_actions(rng)
        assert channel.shape == (config.num_platforms, 7, 16)
        beams = beams_by_hand(actions, serving, 40.0)
        info = env.step(actions)[-1]
        power_w = np.linalg.norm(beams, axis=1) ** 2
        assert info["power_w"] == pytest.approx(power_w, rel=1e-5)
        sinr = sinr_by_hand(channel, serving, beams, config.noise_w)
        assert info["sinr"] == pytest.approx(sinr, rel=2e-4)
        consumed_w = power_w.sum() / 0.38 + 120 * config.num_platforms
        efficiency = info["rate_mbps"].sum() / consumed_w
        assert info["energy_efficiency_mbit_j"] == pytest.approx(efficiency, rel=1e-5)
        assert (core.serving_platform == serving).all()


def test_each_platform_has_a_budget_of_its_own():
    env = joint()
    env.reset(seed=1)
    power_w = env.step(random_actions(np.random.default_rng(0), gate=(1, 1)))[-1]["power_w"]
    serving = env.unwrapped.serving_platform
    assert min(np.bincount(serving)) >= 2
    assert np.bincount(serving, power_w) == pytest.approx([40, 40, 40])


def test_the_platforms_hover_on_a_circle_over_the_same_users_who_join_the_nearest():
    simulator = Simulator.of_episodes(make_config("small", **FLEET), range(4))
    cosines = simulator.truth().cosines.reshape(3, 4, 7, 2)
    offset_km = 20 * (cosines[..., 0] + 1j * cosines[..., 1]) / np.sqrt(1 - (cosines**2).sum(-1))
    places_km = 5 * np.exp(2j * np.pi * np.arange(3) / 3)
    users_km = offset_km + places_km[:, None, None]
    assert np.abs(users_km - users_km[0]).max() < 1e-6 and np.abs(users_km).max() < 8
    assert (simulator.fleet.serving == np.abs(offset_km).argmin(0)).all()


def test_each_link_has_its_own_shadowing_and_reports_and_users_join_the_strongest():
    config = make_config("suite-fleet", platform_spread_km=0, packet_loss=0.5)
    simulator = Simulator.of_episodes(config, range(20))
    known, truth = simulator.knowledge, simulator.truth()
    pointing_error = (known.cosines - truth.cosines)[..., 0]
    first_db, second_db, _ = 10 * np.log10(known.gain).reshape(3, -1)
    assert np.std(first_db - second_db) > 1  # the two stand in one place
    for values in (known.age_slots, pointing_error, 1 / (1 + known.rician)):
        assert abs(np.corrcoef(values.reshape(3, -1))[0, 1:]).max() < 0.2
    assert (simulator.fleet.serving == known.gain.reshape(3, 20, 24).argmax(0)).all()


@pytest.mark.parametrize("settings", [{}, {"channel": builtin_channel}, {"link": "nr"}])
def test_an_environment_of_a_batch_is_the_single_one_of_its_seed(settings):
    settings = {"num_users": 6, "max_cycles": 12, "graph": True, **settings}
    batch = gymnasium.make_vec("haps/SuiteFleet-v0", 3, threads=2, **settings)
    single = gymnasium.make("haps/SuiteFleet-v0", **settings)
    batch.reset(seed=5)
    single.reset(seed=6)
    for levels in np.random.default_rng(0).integers(5, size=(12, 3, 6)):
        assert (batch.unwrapped.serving_platform[1] == single.unwrapped.serving_platform).all()
        channel = single.unwrapped.true_channel
        assert np.allclose(batch.unwrapped.true_channel[1], channel, atol=1e-5 * abs(channel).max())
        together, alone = batch.step(levels), single.step(levels[1])
        assert together[0][1] == pytest.approx(alone[0], abs=1e-3)
        assert together[1][1] == pytest.approx(alone[1], abs=1e-3)
    batch.close()


def test_a_pickled_environment_plays_on_alike():
    env = gymnasium.make("haps/SuiteFleet-v0", num_users=6)
    env.reset(seed=0)
    for _ in range(7):
        env.step(np.full(6, 3))
    copy = pickle.loads(pickle.dumps(env))
    for _ in range(7):
        assert (copy.step(np.full(6, 2))[0] == env.step(np.full(6, 2))[0]).all()


def test_a_channel_function_gives_each_platforms_links():
    gain = 1e-12 * np.array([[1, 9, 2], [4, 1, 1]])  # [platform, user]
    direction = np.exp(1j * np.arange(6).reshape(2, 3, 1) * np.tile(np.arange(4), 4)) / 4
    matrix = direction * np.sqrt(gain)[..., None]

    def still(config, rng, slots):
        return np.broadcast_to(matrix, (slots, 2, 3, 16))

    env = joint(num_platforms=2, num_users=3, channel=still)
    env.reset(seed=0)
    assert env.unwrapped.serving_platform.tolist() == [1, 0, 0]
    assert np.allclose(env.unwrapped.true_channel, matrix.conj(), rtol=1e-4, atol=0)
    with pytest.raises(HapsError, match=r"\[slot, platform, user, antenna\] of shape"):
        joint(channel=lambda config, rng, slots: normals(rng, slots, 7, 16)).reset(seed=0)


class KeepsBeams(Wrapper):
    def reward(self, rewards, info):
        self.beams = self.sent_beams()[0].T
        return rewards


def test_nulls_weigh_the_other_platforms_users_a_fifth():
    env = KeepsBeams(joint(precoder="rzf", neighbors=1, actions="levels"))
    env.reset(seed=1)
    serving, noise_w = env.unwrapped.serving_platform, env.config.noise_w
    (direction, error, gain, _), levels = links_of(env), np.array([3, 0, 2, 3, 1, 0, 3])
    power_w = env.step(levels)[-1]["power_w"]
    for user in np.flatnonzero(levels):
        platform = serving[user]
        weight = np.where(serving == platform, levels > 0, 0.2)
        snr = gain[platform] / noise_w
        h = direction[platform] * np.sqrt(snr * (1 - error[platform]))[:, None]
        total_w = power_w[serving == platform].sum()
        regulariser = weight @ (snr * error[platform] / 15 + 1 / total_w)
        beam = np.linalg.solve(regulariser * np.eye(16) + (weight * h.T) @ h.conj(), h[user])
        along = abs(np.vdot(beam, env.beams[user])) / np.linalg.norm(beam)
        assert along**2 == pytest.approx(power_w[user], rel=1e-5)


def test_link_adaptation_counts_only_the_platforms_own_beams():
    env = joint(link="nr", antenna_gain_db=35.0, coverage_radius_km=30.0)
    observations, _ = env.reset(seed=1)
    serving, config = env.unwrapped.serving_platform, env.unwrapped.config
    direction, error, gain, _ = links_of(env)
    actions = np.column_stack([observations[:, :32], np.zeros(7, np.float32)])
    beams, expected = beams_by_hand(actions, serving, 40.0), []
    for user, platform in enumerate(serving):
        own, kept = beams[serving == platform], 1 - min(error[platform, user], 1)
        signal = kept * abs(np.vdot(direction[platform, user], beams[user])) ** 2
        received = kept * (abs(own @ direction[platform, user].conj()) ** 2).sum()
        noise = (1 - kept) * (abs(own) ** 2).sum() / 15 + config.noise_w / gain[platform, user]
        expected.append(signal / (received - signal + noise))
    chosen = env.step(actions)[-1]["mcs"]
    assert len(set(chosen)) > 2
    assert (chosen == mcs.highest_mcs(10 * np.log10(expected) - 2)).all()


def test_the_papers_reward_counts_every_platforms_estimate_and_error():
    env = PaperReward(joint(qos_weight=0, power_weight=0))
    env.reset(seed=1)
    serving, (direction, error, gain, _) = env.unwrapped.serving_platform, links_of(env)
    actions = random_actions(np.random.default_rng(0))
    beams = beams_by_hand(actions, serving, 40.0)
    power_w, rates = np.linalg.norm(beams, axis=1) ** 2, 0
    for user in range(7):
        link = serving, user
        along_w = abs(np.sum(direction[link].conj() * beams, axis=1)) ** 2
        leak_w = (power_w - along_w) * np.minimum(error[link], 1) / 15
        signal_w = gain[link][user] * along_w[user]
        rest_w = gain[link] @ (along_w + leak_w) - signal_w + env.config.noise_w
        rates += 100 * np.log2(1 + signal_w / rest_w)
    expected = np.log1p(rates / (power_w.sum() / 0.38 + 360))
    assert env.step(actions)[1] == pytest.approx(expected, rel=1e-4)


def peak_bytes(platforms):
    tracemalloc.start()
    env = gymnasium.make_vec("haps/SuiteFleet-v0", 4, num_platforms=platforms)
    env.reset(seed=0)
    for _ in range(12):
        env.step(np.full((4, 24), 3))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_memory_grows_with_the_platforms_and_stays_within_its_estimate():
    peak_bytes(2)  # the weights and the compiled loops are loaded once
    one, eight = peak_bytes(1), peak_bytes(8)
    assert eight < 1.3 * 8 * one
    assert eight < 4 * bytes_per_env(make_config("suite-fleet", num_platforms=8))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"num_platforms": 17}, "num_platforms = 17: outside the allowed range, 1 to 16"),
        ({"backhaul_delay_ms": 5000}, "backhaul_delay_ms = 5000 is 5000 slots"),
        ({"num_platforms": 16, "num_envs": 10**5}, "GiB is free; lower .* num_platforms"),
        ({"actions": "beams"}, "the compact task with beams does not support several platforms"),
    ],
)
def test_what_cannot_run_is_refused_when_it_is_made(settings, message):
    with pytest.raises(HapsError, match=message):
        gymnasium.make_vec("haps/SuiteFleet-v0", **settings)


@pytest.mark.parametrize("name", ["platform_spread_km", "backhaul_delay_ms"])
def test_one_platform_has_no_use_for_the_settings_of_several(name):
    with pytest.warns(UserWarning, match=f"{name} has no effect with one platform"):
        env = haps_env.parallel_env("small", **{name: 1})
    plain = haps_env.parallel_env("small")
    env.reset(seed=0)
    plain.reset(seed=0)
    assert env.true_channel.shape == (4, 16) and (env.true_channel == plain.true_channel).all()
    assert env.serving_platform.tolist() == [0, 0, 0, 0]


def test_the_spread_counts_towards_the_horizon():
    with pytest.raises(ValueError, match=r"coverage_radius_km \+ platform_spread_km = 510 reaches"):
        haps_env.parallel_env("small", num_platforms=2, platform_spread_km=480)
