"""Episodes of one recording are not independent, and intervals allow for that."""

import numpy as np
import pytest
from scipy import stats
from trace_files import H

from haps_agents.baselines import score
from haps_env import make_config
from haps_env.benchmark.result import Result, Timing

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def result_of(rewards, recordings):
    return Result({"reward": rewards, "recording": recordings}, Timing(0, 0), make_config(), 0)


def half_width(interval):
    return (interval.high - interval.low) / 2


@pytest.mark.parametrize("count", [5, 10, 40])
def test_an_interval_is_as_wide_as_students_over_the_recordings(count):
    levels = np.random.default_rng(0).standard_normal(count)
    recordings = np.tile(np.arange(count), 50)
    result = result_of(levels[recordings], recordings)
    expected = stats.t.ppf(0.975, count - 1) * stats.sem(levels)
    floor, ceiling = (result_of(np.full(50 * count, end), recordings) for end in (0.0, 2.0))
    assert half_width(result.interval()) == pytest.approx(expected, rel=0.1)
    assert half_width(result.difference(floor)) == pytest.approx(expected, rel=0.1)
    assert half_width(result.normalised_score(floor, ceiling)) == pytest.approx(expected / 2, 0.1)
    assert (f"only {count} recordings" in result.interval_note) == (count < 20)


def test_each_episode_is_counted_with_the_recording_that_it_played(tmp_path):
    np.save(tmp_path / "channel.npy", np.stack([H, 10 * H, 0.1 * H]))
    result = score(
        "feedback-mrt",
        episodes=30,
        max_cycles=1,
        trace=tmp_path / "channel.npy",
        trace_axes="batch,time,user,antenna",
        trace_split=False,
    )
    recordings, sinr_db = result.per_episode["recording"], result.per_episode["sinr_db"]
    assert result.recordings == 3 and "only 3 recordings" in str(result)
    assert sinr_db[recordings == 2].max() < sinr_db[recordings != 2].min()
    assert result.interval("rate_p5_mbps").low < result["rate_p5_mbps"]
    assert half_width(result.interval()) > 3 * 1.96 * stats.sem(result.per_episode["reward"])


def test_one_recording_gives_a_mean_and_no_interval():
    rewards = np.random.default_rng(0).standard_normal(400)
    result = result_of(rewards, np.zeros(400))
    np.testing.assert_equal(tuple(result.interval()), (rewards.mean(), np.nan, np.nan))
    assert np.isnan(result.difference(result).low) and "no interval" in result.notes[0]


def test_channels_that_are_drawn_anew_have_no_recordings():
    result = score("feedback-mrt", "small", episodes=2, max_cycles=1)
    assert result.recordings is None and result.interval_note == ""
