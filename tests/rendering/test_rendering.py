"""A picture shows one slot: its beams, the queues that they met, and the slots before it."""

import gymnasium
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import haps_env
from haps_agents.reporting import video
from haps_env.benchmark import protocol
from haps_env.benchmark.policy import UserPolicy
from haps_env.rendering import frames
from haps_env.rendering.timeline import draw_timeline
from haps_env.tasks.task import Task

SETTINGS = {"num_users": 4, "array_rows": 4, "array_cols": 4}
TASK = {"neighbors": 0, "actions": "levels", "render_mode": "rgb_array"}
LEVELS = [0, 2, 3, 4]


def played(slots, seed=0, **settings):
    """The environment, and the infos of its reset and of each slot."""
    env = gymnasium.make("haps/Xr-v0", **TASK, **SETTINGS, **settings)
    return env, [env.reset(seed=seed)[1]] + [env.step(np.array(LEVELS))[-1] for _ in range(slots)]


def test_the_map_shows_the_queues_that_the_slots_beams_met(monkeypatch):
    drawn = []
    monkeypatch.setattr(frames, "_draw_map", lambda figure, *shown: drawn.append(shown))
    env, infos = played(17)
    env.render()
    _, _, slot, _, outcome, traffic, _ = drawn[0]
    assert slot == 16 and outcome.power_w.tolist() == infos[17]["power_w"].tolist()
    # An info's backlog is that of the next slot.
    assert traffic.backlog_mbit.tolist() == infos[16]["backlog_mbit"].tolist()
    assert traffic.backlog_mbit.tolist() != infos[17]["backlog_mbit"].tolist()


def test_the_timeline_has_each_slots_power_and_loses_a_silent_users_frames_at_their_deadlines():
    env, infos = played(60)
    config, figure = env.unwrapped.config, Figure()
    draw_timeline(figure, config, env._core.screen._scene.timeline, 0)
    axes = figure.axes[0]
    power_w = np.stack([info["power_w"] for info in infos[11:]], axis=-1)
    cells = axes.images[1]
    assert list(cells.get_extent()[:2]) == [9.5, 59.5]
    np.testing.assert_allclose((10 * 10 ** (cells.get_array() / 10)).filled(0), power_w, rtol=1e-6)
    deadlines, lost = ({*map(tuple, marks.get_offsets().tolist())} for marks in axes.collections)
    late = [(slot + 0.5, 0) for slot in range(10, 60) if infos[slot + 1]["late_mbit"][0]]
    assert len(late) >= 2 and {mark for mark in lost if mark[1] == 0} == set(late)
    assert lost <= deadlines


def test_a_video_has_the_pixels_of_render_on_the_same_episode(tmp_path, monkeypatch):
    def channel(config, rng, slots):  # its draws depend on the episode's length
        shape = slots, config.num_users, config.num_antennas
        return 1e-6 * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))

    monkeypatch.setattr(video, "TIMELINE_SLOTS", 12)
    config = haps_env.make_config("xr", channel=channel, **SETTINGS)
    task = Task(neighbors=0, actions="levels")
    method = UserPolicy(lambda seen: dict(zip(seen, LEVELS, strict=True)), config, None, task)
    video.still(tmp_path / "still.png", config, method, 3)
    env, _ = played(12, int(protocol.episode_seeds(3, [0])[0]), channel=channel)
    np.testing.assert_array_equal(Image.open(tmp_path / "still.png"), env.render())
