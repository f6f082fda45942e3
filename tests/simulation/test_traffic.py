"""Frames, queues and their reward."""

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_queue import PlainQueue
from scipy import stats

import haps_env
from haps_env import HapsError
from haps_env.step import queues
from haps_env.traffic.video import VideoArrivals
from haps_env.wrappers import PaperReward

TINY_XR = {"num_users": 3, "array_rows": 2, "array_cols": 2}
traffic = st.fixed_dictionaries(
    {
        "frame_rate_hz": st.sampled_from([30, 60, 240, 1000, 2500]),
        "jitter_ms": st.sampled_from([0, 0.3, 2, 9]),
        "deadline_ms": st.sampled_from([1, 2.5, 10, 25]),
        "traffic_mbps": st.sampled_from([1, 16, 45]),
    }
)


def arrivals(config, num_envs, slots, seed=0):
    source = VideoArrivals(config, [np.random.default_rng([seed, env]) for env in range(num_envs)])
    return [source.at(slot) for slot in range(slots)]


@settings(max_examples=60)
@given(traffic, st.integers(0, 2**32))
def test_the_batched_queue_equals_a_plain_one(values, seed):
    config, rng = haps_env.make_config("xr", **TINY_XR, **values), np.random.default_rng(seed)
    waiting = queues.no_frames(config, np.zeros((2, 3)))
    plain = {place: PlainQueue(config.deadline_slots) for place in np.ndindex(2, 3)}
    for frames in arrivals(config, 2, 40, seed):
        # On a binary grid sums are exact, so a slot can be just enough for a frame.
        frames = np.ceil(frames * 64) / 64
        waiting = queues.admitted(config, waiting, frames)
        state = queues.summed_up(config, waiting)
        choices = [
            0 * state.backlog_mbit,
            state.backlog_mbit,
            np.floor(state.needed_mbit * 64) / 64,
        ]
        capacity = np.choose(rng.integers(4, size=(2, 3)), [*choices, rng.integers(9) / 64])
        waiting, delivery = queues.served(waiting, capacity)
        for place, queue in plain.items():
            for frame in frames:
                queue.admit(frame[place])
            assert [it[place] for it in state] == pytest.approx(queue.state())
            *sizes_mbit, delivered, late = (values[place] for values in delivery)
            assert sizes_mbit == pytest.approx(queue.serve(capacity[place]))
            assert (delivered > 0, late > 0) == (sizes_mbit[1] > 0, sizes_mbit[2] > 0)


@settings(max_examples=25)
@given(traffic, st.integers(0, 2**32))
def test_an_episode_conserves_bits_and_pays_the_stated_reward(values, seed):
    env = gymnasium.make("haps/Xr-v0", neighbors=1, actions="levels", **TINY_XR, **values)
    config, rng = env.unwrapped.config, np.random.default_rng(seed)
    plain = [PlainQueue(config.deadline_slots) for _ in range(3)]
    seen, info = env.reset(seed=seed)
    offered, totals = 0, np.zeros((4, 3))
    for _ in range(40):
        for frame in env._core.simulator.arrivals_mbit()[:, 0]:
            offered += frame
            for queue, size in zip(plain, frame, strict=True):
                queue.admit(size)
        backlog, left, needed = np.transpose([queue.state() for queue in plain])
        mean_mbit = config.traffic_mbps / 1000
        shown = [backlog > 0, backlog * config.frame_rate_hz / config.traffic_mbps]
        shown += [left / config.deadline_slots, np.log1p(needed / mean_mbit)]
        np.testing.assert_allclose(seen[:, :4].T, shown, rtol=1e-5, atol=1e-7)
        np.testing.assert_allclose(info["backlog_mbit"], backlog, atol=1e-12)
        assert env.observation_space.contains(seen)

        seen, _, _, _, info = env.step(rng.integers(5, size=3))
        served = [
            queue.serve(it / 1000) for queue, it in zip(plain, info["rate_mbps"], strict=True)
        ]
        *expected, wasted = np.transpose(served)
        found = [info[f"{name}_mbit"] for name in ("sent", "delivered", "late")]
        np.testing.assert_allclose(found, expected, atol=1e-12)
        reward = (found[0] - wasted - 4 * found[2]) / mean_mbit - 0.5 * 3 * info["power_w"] / 40
        np.testing.assert_allclose(info["agent_reward"], reward, atol=1e-9)
        assert not info["power_w"][backlog == 0].any()
        totals += [*found, wasted]
    sent, delivered, late, wasted = totals
    waiting = np.array([float(sum(it.size for it in queue.frames)) for queue in plain])
    unsent = [queue.state()[0] for queue in plain]
    np.testing.assert_allclose(offered, delivered + late + waiting, atol=1e-9)
    np.testing.assert_allclose(sent, delivered + wasted + waiting - unsent, atol=1e-9)


def test_frames_follow_the_video_model():
    config = haps_env.make_config("xr", num_users=200, slot_ms=0.1, frame_rate_hz=50)
    sizes = np.array([frames.sum(0)[0] for frames in arrivals(config, 1, 4000)])
    spread = (sizes[sizes > 0] / (45 / 50) - 1) / 0.105
    assert stats.kstest(spread, stats.truncnorm(-0.5 / 0.105, 0.5 / 0.105).cdf).pvalue > 0.01
    assert sizes.sum() / 200 / 0.4 == pytest.approx(45, rel=0.01)
    times_ms = [np.flatnonzero(own) / 10 for own in sizes.T]
    gaps_ms = np.concatenate([np.diff(it) for it in times_ms]) - 20
    assert gaps_ms.std() == pytest.approx(2**0.5 * 2 * stats.truncnorm(-2, 2).std(), rel=0.04)
    assert np.abs(gaps_ms).max() < 8.1


def test_phases_are_uniform_so_every_slot_is_offered_the_same_from_the_first_on():
    config = haps_env.make_config("xr", num_users=1000)
    offered = [frames.sum() / 40_000 for frames in arrivals(config, 40, 20)]
    np.testing.assert_allclose(offered, 0.045, rtol=0.08)


def test_arrivals_ignore_actions_and_traffic_leaves_the_channel_as_it_was():
    envs = [gymnasium.make("haps/Xr-v0", neighbors=0, actions="levels") for _ in range(2)]
    full = gymnasium.make("haps/Xr-v0", traffic_mbps=None, neighbors=0, actions="levels")
    for env in (*envs, full):
        env.reset(seed=0)
    for _ in range(30):
        for level, env in zip((0, 4, 2), (*envs, full), strict=True):
            env.step(np.full(20, level))
        frames = [env._core.simulator.arrivals_mbit() for env in envs]
        np.testing.assert_array_equal(*frames)
        np.testing.assert_array_equal(full.unwrapped.true_channel, envs[0].unwrapped.true_channel)


def test_only_a_busy_user_can_be_in_outage():
    env = gymnasium.make("haps/Xr-v0", neighbors=0, actions="levels", min_rate_bps_hz=1)
    env.reset(seed=0)
    for _ in range(5):
        busy = env.step(np.zeros(20, int))[-1]["backlog_mbit"] > 0
    assert 0 < busy.sum() < 20 and (env.step(np.zeros(20, int))[-1]["outage"] == busy).all()


def test_an_idle_beam_takes_no_share_of_the_budget():
    env = gymnasium.make("haps/Xr-v0", neighbors=0, actions="power")
    env.reset(seed=0)
    for _ in range(5):
        busy = env.step(np.full((20, 1), -1.0))[-1]["backlog_mbit"] > 0
    assert 2 <= busy.sum() < 20
    np.testing.assert_allclose(env.step(np.ones((20, 1)))[-1]["power_w"], 40 * busy / busy.sum())


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"deadline_ms": 0.9}, "deadline_ms = 0.9 is under one slot"),
        ({"frame_rate_hz": 10_000, "deadline_ms": 100}, "the limit is 256; lower frame_rate_hz"),
        ({"traffic_mbps": 0}, "traffic_mbps"),
        ({"report_period_slots": 0}, "report_period_slots"),
        ({"actions": "levels"}, "give neighbors too"),
        ({"actions": "level", "neighbors": 1}, "did you mean 'levels'"),
    ],
)
def test_settings_that_make_no_sense_are_refused_by_name(values, cause):
    with pytest.raises(HapsError, match=cause):
        haps_env.parallel_env("xr", **values)


def test_a_frame_setting_without_traffic_is_warned_of():
    with pytest.warns(UserWarning, match="deadline_ms has no effect without traffic_mbps"):
        haps_env.make_config("hotspot", deadline_ms=5)


def test_the_papers_reward_is_refused_with_traffic():
    with pytest.raises(HapsError, match="traffic_mbps"):
        PaperReward(haps_env.parallel_env("xr"))


def test_the_rendering_marks_lost_frames_in_red():
    env = gymnasium.make("haps/Xr-v0", neighbors=0, actions="levels", render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    while not env.step(np.zeros(20, int))[-1]["late_mbit"].any():
        pass
    maps = [image[:, :560] for image in (before, env.render())]  # the timeline's legend has red too
    red = [np.all(image == (255, 0, 0), axis=-1).sum() for image in maps]
    assert red[0] == 0 < red[1]
