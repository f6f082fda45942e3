"""The element pattern and the sway, against closed forms and SciPy's rotations."""

import numpy as np
import pytest
from helpers import alignment
from scipy.spatial.transform import Rotation

import haps_env
from haps_env import make_config
from haps_env.channels import builtin_channel, city
from haps_env.physics.geometry import mean_tilt, steering_vector
from haps_env.physics.platform import Platform, sway_variance
from haps_env.rendering import frames
from haps_env.simulation.simulator import Simulator

SWAY = {"attitude_error_deg": 3, "attitude_period_s": 0.02}
MODELS = pytest.mark.parametrize("environment", [None, "suburban"])


def loss_db(position_km, **state):
    """From the peak of 5 dBi."""
    return 5 - Platform(20e3, "3gpp", **state).look(1e3 * np.array(position_km)).element_gain_db


def test_the_pattern_is_that_of_tr_38901():
    half_beam_km = 20 * np.tan(np.radians(32.5))
    found = loss_db([0, half_beam_km, -1j * half_beam_km, 30, 100])
    np.testing.assert_allclose(found, [0, 3, 3, 9.0, 17.6], atol=0.02)
    # At (20, 20) km, the azimuth in the array's frame is 45° and the other angle asin(1/√3).
    assert loss_db(20 + 20j) == pytest.approx(12 * (45**2 + 35.2644**2) / 65**2)
    assert loss_db(0j, attitude_rad=np.array([0, np.pi, 0])) == 30
    assert Platform(20e3).look(np.array(5e4 + 0j)).element_gain_db == 0


def test_a_pitch_moves_the_boresight_along_x_and_the_place_moves_all():
    pitched = {"attitude_rad": np.radians([0, 10, 0]), "place_m": 5e3j}
    boresight_km = 20 * np.tan(np.radians(10)) + 5j
    assert loss_db(boresight_km, **pitched) == pytest.approx(0, abs=1e-12)
    below = Platform(20e3, **pitched).look(np.array(5e3j))
    np.testing.assert_allclose(below.cosines, [-np.sin(np.radians(10)), 0], atol=1e-12)
    assert (below.slant_m, below.elevation_rad, *below.level_cosines) == (20e3, np.pi / 2, 0, 0)


def test_the_rotation_is_scipys_and_can_be_undone():
    rng = np.random.default_rng(0)
    attitude_rad, ground_m = rng.uniform(-0.2, 0.2, (50, 3)), rng.uniform(-3e4, 3e4, (50, 2))
    platform = Platform(20e3, attitude_rad=attitude_rad)
    found = platform.look(ground_m @ [1, 1j]).cosines
    towards = np.column_stack([ground_m, np.full(50, 20e3)])
    turned = Rotation.from_euler("ZYX", attitude_rad[:, ::-1]).inv().apply(towards)
    expected = turned[:, :2] / np.linalg.norm(towards, axis=1, keepdims=True)
    np.testing.assert_allclose(found, expected, atol=1e-12)
    np.testing.assert_allclose(platform.position_m(found), ground_m @ [1, 1j], atol=1e-6)


def test_each_angle_is_a_sinusoid_with_a_phase_of_its_own():
    config = make_config("small", num_users=1, **SWAY)  # a period is 80 slots
    simulator, angles = Simulator.of_episodes(config, range(400)), []
    for _ in range(81):
        angles.append(simulator.true_platform().attitude_rad[:, 0])
        simulator.advance()
    angles, turn_rad = np.array(angles), 2 * np.pi * np.arange(81)[:, None, None] / 80
    phases = np.arctan2(angles[0], angles[20])
    np.testing.assert_allclose(angles, np.radians(3) * np.sin(turn_rad + phases), atol=1e-12)
    assert np.abs(np.exp(1j * phases).mean(0)).max() < 0.15
    assert np.abs(np.corrcoef(angles[0].T) - np.eye(3)).max() < 0.15
    changes = (angles[[5, 20, 40]] - angles[0]).var((1, 2))
    np.testing.assert_allclose(changes, sway_variance(config, np.array([5, 20, 40])), rtol=0.1)


@MODELS
def test_the_true_channel_follows_the_turned_array(environment):
    settings = {"environment": environment, "max_cycles": 60, **SWAY}
    settings |= {} if environment else {"rician_db": (60, 0, 0)}
    level, swaying = (
        Simulator.of_episodes(make_config("hotspot", **settings | changes), [1, 2])
        for changes in (
            {"attitude_error_deg": 0, "attitude_period_s": 2},
            {"element_pattern": "3gpp"},
        )
    )
    for _ in range(60):
        flat, truth = level.truth(), swaying.truth()
        down = np.sqrt(1 - (flat.cosines**2).sum(-1, keepdims=True))
        turns = Rotation.from_euler("ZYX", swaying.true_platform().attitude_rad[:, 0, ::-1])
        u, v, w = np.moveaxis(np.concatenate([flat.cosines, down], -1) @ turns.as_matrix(), -1, 0)
        np.testing.assert_allclose(truth.cosines, np.stack([u, v], -1), atol=1e-9)
        expected_db = 12 * (np.degrees([np.arctan2(u, w), np.arcsin(v)]) ** 2).sum(0) / 65**2 - 5
        np.testing.assert_allclose(10 * np.log10(flat.gain / truth.gain), expected_db, atol=1e-6)
        # Every path turns, so the channel fits its new steering vector as it did the old one.
        fits = [alignment(steering_vector(it.cosines, (16, 16)), it.fading) for it in (flat, truth)]
        assert np.abs(fits[0] - fits[1]).max() < 0.02
        level.advance()
        swaying.advance()


@MODELS
@pytest.mark.parametrize("codebook", [None, 4])
def test_the_platform_learns_of_the_sway_only_through_the_reports(environment, codebook):
    common = {"environment": environment, "codebook_oversampling": codebook, "packet_loss": 0.5}
    common |= {"element_pattern": "3gpp", "max_cycles": 60, "num_users": 6}
    level, swaying = (
        Simulator.of_episodes(make_config("xr", **common, **sway), [3, 4]) for sway in ({}, SWAY)
    )
    for _ in range(60):
        flat, known = level.knowledge, swaying.knowledge
        differing = [
            name
            for name in known._fields
            if not np.array_equal(getattr(known, name), getattr(flat, name))
        ]
        assert differing == ["report"]
        np.testing.assert_array_equal(level.gain_scalars, swaying.gain_scalars)
        np.testing.assert_array_equal(level.arrivals_mbit(), swaying.arrivals_mbit())
        assert np.abs(swaying.truth().gain / known.gain - 1).max() > 0.01
        level.advance()
        swaying.advance()


def test_of_an_observation_only_the_report_depends_on_the_sways_phases(monkeypatch):
    def observed(phase_rad):
        monkeypatch.setattr("haps_env.channels.moving.sway_phases_rad", lambda _: phase_rad)
        env = haps_env.parallel_env("small", element_pattern="3gpp", **SWAY)
        env.reset(seed=0)
        off = dict.fromkeys(env.agents, np.zeros(33, np.float32))
        seen = np.array([list(env.step(off)[0].values()) for _ in range(15)])
        return seen[..., :32], seen[..., 32:]

    (reports, rest), (other_reports, other_rest) = observed(np.zeros(3)), observed(np.ones(3))
    np.testing.assert_array_equal(rest, other_rest)
    assert not np.allclose(reports, other_reports, atol=0.01)


@pytest.mark.parametrize("function", [builtin_channel, city])
def test_the_channel_functions_have_the_pattern_and_move_all_users_together(function):
    def drawn(**settings):
        config = make_config("hotspot", min_speed_mps=0, max_speed_mps=0, **settings)
        config = config if function is city else config.replace(rician_db=(60, 0, 0))
        return function(config, np.random.default_rng(0), 80)

    level, patterned, swaying = drawn(), drawn(element_pattern="3gpp"), drawn(**SWAY)
    u, v = mean_tilt(level[0], (16, 16)).T
    squares_deg = np.degrees([np.arctan2(u, np.sqrt(1 - u * u - v * v)), np.arcsin(v)]) ** 2
    ratio = np.linalg.norm(level[0], axis=1) / np.linalg.norm(patterned[0], axis=1)
    np.testing.assert_allclose(20 * np.log10(ratio), 12 * squares_deg.sum(0) / 65**2 - 5, atol=0.05)
    moved = mean_tilt(swaying, (16, 16)) - mean_tilt(level, (16, 16))
    common = moved.mean(1, keepdims=True)
    np.testing.assert_allclose(np.abs(common).max((0, 1)), np.radians(3), rtol=0.2)
    assert (moved - common).std() < 0.35 * common.std()  # the rest is the yaw's


def test_users_are_drawn_where_they_stand(monkeypatch):
    def dots(**sway):
        figures = []
        monkeypatch.setattr(frames, "_pixels", figures.append)
        env = haps_env.parallel_env("small", render_mode="rgb_array", **sway)
        env.reset(seed=0)
        env.step(dict.fromkeys(env.agents, np.ones(33, np.float32)))
        env.render()
        return figures[0].axes[0].collections[0].get_offsets()

    np.testing.assert_allclose(dots(**SWAY), dots(), atol=1e-6)


def test_a_period_without_a_sway_is_warned_of():
    with pytest.warns(UserWarning, match="attitude_period_s has no effect without attitude_error"):
        make_config(attitude_period_s=1)
