"""The tracker, on the simulator's own knowledge and through the environments."""

import copy
import pickle
from functools import cache

import gymnasium
import numpy as np
import pytest
from helpers import alignment, direction, normals
from scipy.linalg import solve_discrete_are
from scipy.special import j0

from haps_agents.baselines.linear import matched_actions
from haps_env import HapsError, make_config, parallel_env
from haps_env.benchmark import protocol
from haps_env.benchmark.method import Method
from haps_env.channels import builtin_channel, city
from haps_env.estimation.tracker import Tracker
from haps_env.estimation.tracker.scatter_filter import AdaptiveScatterFilter, ScatterFilter
from haps_env.estimation.tracker.scatter_model import Scatter, scatter_model
from haps_env.estimation.vae.domain import Domain
from haps_env.estimation.vae.store import vae_for
from haps_env.estimation.vae.training import train
from haps_env.physics.geometry import steering_vector
from haps_env.physics.knowledge import Knowledge
from haps_env.simulation.simulator import Simulator
from haps_env.step.scalars import TRACE

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FAST = {"min_speed_mps": 100, "max_speed_mps": 300}
STILL = {"min_speed_mps": 0, "max_speed_mps": 0}


def record(config, episodes):
    """Each slot's knowledge, which cannot be written to, and true channel."""
    simulator, known, true = Simulator.of_episodes(config, range(episodes)), [], []
    for _ in range(simulator.episode_slots):
        known.append(Knowledge._make(map(np.array, simulator.knowledge)))
        true.append(simulator.truth().fading.copy())
        for part in known[-1]:
            part.flags.writeable = False
        simulator.advance()
    return known, np.array(true)


def run(estimator, known):
    """Directions and tr C [slot, ...]. They are read at the end, so a later change would show."""
    estimates = [estimator(slot) for slot in known]
    return np.array([it.direction for it in estimates]), np.array([it.error for it in estimates])


def compare(config, episodes):
    """The VAE's alignment, the tracker's, and the tracker's tr C over its measured error."""
    known, true = record(config, episodes)
    alone, _ = run(lambda slot: vae_for(config).estimate(config, slot), known)
    tracked, trace = run(Tracker(config), known)
    aligned = alignment(tracked, true).mean()
    return alignment(alone, true).mean(), aligned, trace.mean() / (1 - aligned)


def trace_of(tmp_path, fading, **settings):
    np.save(tmp_path / "trace.npy", 1e-6 * fading)
    return make_config(
        "terminal",
        trace=tmp_path / "trace.npy",
        trace_axes="time,user,antenna",
        trace_split=False,
        **settings,
    )


@pytest.fixture(params=["model", "codebook", "trace"])
def short(request, tmp_path):
    """A few slots, with losses and slow users, so that every part of the memory is in use."""
    settings = {"max_cycles": 12, "feedback_delay_ms": 0.5, "packet_loss": 0.3}
    if request.param == "model":
        return make_config("small", max_speed_mps=5, **settings)
    if request.param == "codebook":
        return make_config("suburban", num_users=4, codebook_oversampling=4, **settings)
    return trace_of(tmp_path, 1 + 0.3 * normals(np.random.default_rng(0), 40, 4, 16), **settings)


@pytest.mark.parametrize("scenario", ["paper", "terminal", "hotspot", "small"])
def test_it_passes_the_exact_line_of_sight_and_knows_its_error(scenario):
    config = make_config(scenario)
    known, true = record(config, 200 // config.num_users)
    tracked, trace = run(Tracker(config), known)
    aligned, rician = alignment(tracked, true).mean(), known[0].rician
    exact_sight = np.mean((rician + 1 / config.num_antennas) / (rician + 1))
    assert aligned > exact_sight + 0.012
    assert trace.mean() == pytest.approx(1 - aligned, rel=0.05)


def test_a_still_users_error_falls_as_the_mean_of_its_reports():
    config = make_config(rician_db=(10, 0, 0), packet_loss=0, max_cycles=60, **STILL)
    known, true = record(config, 2)
    error = 1 - alignment(run(Tracker(config), known)[0], true).mean((1, 2))
    scatter = 1 / 11
    quantisation = scatter + (1 - scatter) / 8
    snr = scatter * (1 - quantisation) / (quantisation + 256 * 0.001)
    np.testing.assert_allclose(error, scatter / (1 + snr * np.arange(1, 61)), rtol=0.04)


@pytest.mark.parametrize("turn_rad", [0.2, -0.2])
def test_the_scatter_filter_finds_the_sign_and_reaches_the_riccati_error(turn_rad):
    rng, rows, antennas, noise, ahead = np.random.default_rng(0), np.arange(20), 128, 2.0, 8
    alpha, ones = j0(turn_rad), np.ones(len(rows))
    scatter = [normals(rng, len(rows), antennas) / antennas**0.5]
    for _ in range(60 + ahead):
        new = normals(rng, len(rows), antennas) * ((1 - alpha**2) / antennas) ** 0.5
        scatter.append(alpha * np.exp(1j * turn_rad) * scatter[-1] + new)
    model, kalman = (
        Scatter(ones, alpha * ones, abs(turn_rad) * ones),
        ScatterFilter(len(rows), antennas),
    )
    for slot in range(61):
        seen = scatter[slot] + normals(rng, len(rows), antennas) * (noise / antennas) ** 0.5
        kalman.update(rows, np.full(len(rows), slot), model, seen, ones, noise * ones)
    predicted, claimed = kalman.predict(rows, 60 + ahead, model)
    one_ahead = solve_discrete_are([[alpha]], [[1]], [[1 - alpha**2]], [[noise]]).item()
    expected = 1 - (1 - one_ahead) * alpha ** (2 * ahead - 2)
    np.testing.assert_allclose(claimed, expected, rtol=1e-3)
    measured = (np.abs(predicted - scatter[-1]) ** 2).sum(-1).mean()
    assert measured == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize(
    "settings",
    [
        FAST,
        {**FAST, "slot_ms": 50, "feedback_delay_ms": 1000},
        {"packet_loss": 0.9},
        {"packet_loss": 1.0},
        {"report_period_slots": 8},
        {"feedback_delay_ms": 0, "estimation_noise": 0},
        {"feedback_bits": 0},
        {"pointing_error_deg": 3, "packet_loss": 1.0},
        {"scenario": "xr"},
        {"environment": "dense_urban"},
        {"environment": "suburban", "packet_loss": 0.5},
        {"codebook_oversampling": 1, "packet_loss": 1.0},
        {"scenario": "small", "max_cycles": 500},
        {"scenario": "small", "num_users": 60, **FAST},
        {"scenario": "small", "num_users": 60, "packet_loss": 1.0},
    ],
    ids=str,
)
def test_where_history_says_little_it_is_no_worse_than_the_vae(settings):
    config = make_config(**{"scenario": "terminal", "max_cycles": 40, **settings})
    alone, tracked, ratio = compare(config, 5)
    assert tracked > alone - 0.002
    assert ratio == pytest.approx(1, abs=0.2)


def test_the_model_of_3gpp_scatter_counts_its_fades():
    config = make_config("suburban", environment="dense_urban", slot_ms=20)
    simulator, across = Simulator.of_episodes(config, range(30)), 0
    for _ in range(40):
        simulator.advance()
        known, (fading, _, cosines) = simulator.knowledge, simulator.truth()
        across += (1 - alignment(steering_vector(cosines, (16, 16)), fading)) / 40
    claimed = scatter_model(config, known).power
    for users in (known.rician == 0, known.rician > 0):
        assert claimed[users].mean() == pytest.approx(across[users].mean(), rel=0.2)


@pytest.mark.parametrize("oversampling", [1, 4])
def test_with_the_codebook_users_who_cross_cells_gain_from_their_mean(oversampling):
    moving = {"slot_ms": 1000, "min_speed_mps": 50, "max_speed_mps": 100, "max_cycles": 40}
    config = make_config("terminal", codebook_oversampling=oversampling, **moving)
    alone, tracked, ratio = compare(config, 3)
    assert tracked > alone + 0.01
    assert ratio == pytest.approx(1, abs=0.2)


def test_with_the_codebook_it_follows_paths_that_are_wider_than_a_beam():
    low = {"altitude_km": 2, "coverage_radius_km": 3, "feedback_delay_ms": 0, "max_cycles": 30}
    config = make_config("terminal", environment="dense_urban", codebook_oversampling=4, **low)
    alone, tracked, _ = compare(config, 2)
    assert tracked > alone - 0.002


def filter_unknown_pole(pole, period, delay, lost=0.0):
    """The claimed and the measured error, `delay` after the last of 120 rounds of reports."""
    rng, users, antennas, noise = np.random.default_rng(0), np.arange(12), 256, 4.0
    config = make_config(slot_ms=1, feedback_delay_ms=delay, report_period_slots=period)
    kalman, ones = AdaptiveScatterFilter(config, len(users)), np.ones(len(users))
    kalman.restart(users, np.full(len(users), -delay))

    def white():
        return normals(rng, len(users), antennas) / antennas**0.5

    def aged(scatter, slots):
        return pole**slots * scatter + max(1 - abs(pole) ** (2 * slots), 0) ** 0.5 * white()

    scatter = white()
    for due in period * np.arange(120):
        scatter = aged(scatter, period)
        rows = users[rng.random(len(users)) >= lost]
        measured, unit = (scatter + noise**0.5 * white())[rows], ones[rows]
        sent = np.full(len(rows), due - delay)
        kalman.update(rows, sent, Scatter(unit, unit, unit), measured, unit, noise * unit)
    predicted, claimed = kalman.predict(users, due, Scatter(ones, ones, ones))
    return claimed.mean(), (np.abs(predicted - aged(scatter, delay)) ** 2).sum(-1).mean()


@pytest.mark.parametrize(
    ("size", "turn_rad", "period"),
    [(0.99, 0.2, 1), (0.99, -2.5, 1), (0.97, 0, 1), (0.995, -0.3, 4), (0.0, 0, 1)],
)
def test_with_an_unknown_pole_the_filter_nears_the_riccati_error_of_the_true_one(
    size, turn_rad, period
):
    claimed, measured = filter_unknown_pole(size * np.exp(1j * turn_rad), period, delay=8)
    alpha, noise = size**period, 4.0
    one_ahead = solve_discrete_are([[alpha]], [[1]], [[1 - alpha**2]], [[noise]]).item()
    filtered = one_ahead * noise / (one_ahead + noise)
    assert measured == pytest.approx(1 - (1 - filtered) * size**16, rel=0.07)
    assert claimed == pytest.approx(measured, rel=0.15)


def test_lost_reports_do_not_shift_the_lags_from_which_the_pole_is_found():
    # Unfiltered, the error is 1. A mean of the 60 reports that arrive leaves 4 / (4 + 60).
    _, measured = filter_unknown_pole(np.exp(0.7j), period=1, delay=8, lost=0.5)
    assert 4 / 64 < measured < 0.2


def test_a_rotation_that_the_reports_alias_is_not_extrapolated_between_rounds():
    # Reports see 2 rad a round. Half a round on, trusting that would give -x: an error near 4.
    _, measured = filter_unknown_pole(np.exp(1j * (2 + 2 * np.pi) / 10), period=10, delay=5)
    assert measured < 1.25


def test_through_a_channel_function_it_keeps_most_of_its_gain_and_knows_its_error():
    alone, tracked, _ = compare(make_config("hotspot"), 3)
    found_alone, found, ratio = compare(make_config("hotspot", channel=builtin_channel), 3)
    assert found - found_alone > 0.6 * (tracked - alone) > 0.01
    assert ratio == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    "settings",
    [FAST, STILL, {"scenario": "xr"}, {"codebook_oversampling": 4}, {"channel": city}],
    ids=["fast", "still", "xr", "codebook", "city"],
)
def test_through_a_channel_function_it_is_no_worse_than_the_vae(settings):
    usual = {"scenario": "hotspot", "channel": builtin_channel, "max_cycles": 40}
    alone, tracked, ratio = compare(make_config(**usual | settings), 2)
    assert tracked >= alone
    assert ratio * (1 - tracked) == pytest.approx(1 - tracked, rel=0.2, abs=0.001)


def six_paths(spread, turn_rad):
    """[slot, user, M]: each path has a direction, and a Doppler shift, of its own."""
    rng, slots = np.random.default_rng(0), np.arange(130)[:, None, None]
    cosines = rng.uniform(-0.5, 0.5, (12, 2)) + spread * rng.standard_normal((6, 12, 2))
    turns = np.exp(1j * turn_rad * rng.standard_normal((6, 1, 12, 1)) * slots)
    return ((steering_vector(cosines, (16, 16)) * normals(rng, 6, 12, 1))[:, None] * turns).sum(0)


@pytest.mark.parametrize(("turn_rad", "delay_ms"), [(0.1, 5), (3, 5), (3, 0)])
def test_on_a_trace_whose_paths_fade_it_keeps_to_the_vae_and_knows_its_error(
    tmp_path, turn_rad, delay_ms
):
    settings = {"pointing_error_deg": 0, "feedback_delay_ms": delay_ms}
    alone, tracked, ratio = compare(trace_of(tmp_path, six_paths(0.03, turn_rad), **settings), 2)
    assert tracked > alone - 0.005
    assert ratio == pytest.approx(1, abs=0.2)


def test_on_a_trace_whose_paths_last_it_learns_them(tmp_path):
    alone, tracked, ratio = compare(trace_of(tmp_path, six_paths(0.03, 0)), 2)
    assert 1 - tracked < 0.5 * (1 - alone)
    assert ratio == pytest.approx(1, abs=0.2)


def test_a_user_who_comes_out_of_a_blockage_is_found(tmp_path):
    fading = steering_vector(np.full((130, 2, 2), 0.3), (16, 16))
    fading[40:70, 0] = 0
    config = trace_of(tmp_path, fading)
    known, true = record(config, 2)
    assert alignment(run(Tracker(config), known)[0], true)[-3:].min() > 0.99


def test_on_a_trace_with_a_steady_line_of_sight_it_beats_the_vae(tmp_path):
    cosines = np.random.default_rng(0).uniform(-0.5, 0.5, (12, 2))
    alone, tracked, _ = compare(
        trace_of(tmp_path, [steering_vector(cosines, (4, 4))] * np.ones((130, 1, 1))), 4
    )
    assert 1 - tracked < 0.6 * (1 - alone)


@pytest.mark.parametrize("jump", [0.03, 0.125], ids=["within the beam", "into its null"])
def test_it_finds_a_line_of_sight_again_after_a_jump(tmp_path, jump):
    start = np.random.default_rng(0).uniform(-0.5, 0.5, (8, 2))
    cosines = start + [jump, 0] * (np.arange(161) > 40)[:, None, None]
    fading = steering_vector(cosines, (16, 16))
    config = trace_of(tmp_path, fading, feedback_delay_ms=0, max_cycles=160)
    known, true = record(config, 1)
    assert alignment(run(Tracker(config), known)[0], true)[-10:].mean() > 0.99


def test_a_reports_common_phase_has_no_effect(short):
    known, _ = record(short, 3)
    rng = np.random.default_rng(0)
    phases = np.exp(2j * np.pi * rng.random((len(known), 3, 4, 1))).astype(np.complex64)
    turned = [it._replace(report=it.report * by) for it, by in zip(known, phases, strict=True)]
    for plain, scrambled in zip(
        run(Tracker(short), known), run(Tracker(short), turned), strict=True
    ):
        np.testing.assert_allclose(scrambled, plain, atol=1e-4)


def test_an_environment_is_tracked_alike_alone_and_after_a_reset(short):
    known, _ = record(short, 3)
    tracker = Tracker(short)
    together = run(tracker, known)
    tracker.reset()
    alone = run(tracker, [Knowledge._make(part[1:2] for part in slot) for slot in known])
    for one, three in zip(alone, together, strict=True):
        np.testing.assert_allclose(one, three[:, 1:2], atol=1e-4)


def test_a_copy_in_mid_episode_goes_on_as_the_original(short):
    known, _ = record(short, 2)
    tracker = Tracker(short)
    run(tracker, known[:6])
    copies = pickle.loads(pickle.dumps(tracker)), copy.deepcopy(tracker)
    expected = run(tracker, known[6:])
    for twin in copies:
        np.testing.assert_equal(run(twin, known[6:]), expected)
    assert not np.allclose(run(Tracker(short), known[6:])[0], expected[0], atol=0.01)


def test_it_shares_no_array_with_its_caller(short):
    known, _ = record(short, 2)
    expected, tracker = run(Tracker(short), known)[0], Tracker(short)
    for slot, wanted in zip(known, expected, strict=True):
        given = Knowledge._make(map(np.array, slot))
        estimate = tracker(given)
        np.testing.assert_array_equal(estimate.direction, wanted)
        for part in (*given, *estimate):
            part[...] = 0


SLOW_TASK = {"max_cycles": 5, "max_speed_mps": 5, "feedback_delay_ms": 0.5}


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_autoreset_ends_one_memory_and_starts_another(mode):
    env = gymnasium.make_vec("haps/Small-v0", 2, autoreset_mode=mode, track=True, **SLOW_TASK)
    action, seen = np.ones(env.action_space.shape, np.float32), [env.reset(seed=0)[0]]
    while len(seen) < 18:
        observations, *_, info = env.step(action)
        if "final_obs" in info:
            seen.append(np.stack(info["final_obs"]))
        seen.append(observations)

    simulator = Simulator(make_config("small", **SLOW_TASK), 2)
    parents = [np.random.default_rng(seed) for seed in (0, 1)]
    for episode in np.reshape(seen[:18], (3, 6, *seen[0].shape)):
        simulator.reset(parents)
        tracker = Tracker(simulator.config)
        for slot, observations in enumerate(episode):
            if slot:
                simulator.advance()
            expected = tracker(simulator.knowledge)
            np.testing.assert_allclose(direction(observations), expected.direction, atol=1e-5)
            np.testing.assert_allclose(observations[..., TRACE], expected.error, atol=1e-5)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", None])
def test_an_environment_pickled_in_mid_episode_keeps_the_memory(mode):
    if mode:
        env = gymnasium.make_vec("haps/Small-v0", 2, autoreset_mode=mode, track=True, **SLOW_TASK)
        action = np.ones(env.action_space.shape, np.float32)
    else:
        env = parallel_env("small", track=True, **{**SLOW_TASK, "max_cycles": 20})
        action = {agent: np.ones(33, np.float32) for agent in env.possible_agents}
    env.reset(seed=0)
    for _ in range(3):
        env.step(action)
    twin = pickle.loads(pickle.dumps(env))
    for _ in range(6):
        np.testing.assert_equal(twin.step(action)[0], env.step(action)[0])


def test_a_method_that_is_scored_on_few_slots_gets_an_estimate_from_all():
    config, seen = make_config("small", **{**SLOW_TASK, "max_cycles": 20}), []

    class Slow(Method):
        vae, track, max_slots = vae_for(config), True, 2

        def act(self, info_state):
            seen.append(info_state.estimate.direction)
            return matched_actions(config, info_state.estimate)

    protocol.play_seeds(config, {"slow": Slow()}, range(3))
    np.testing.assert_array_equal(seen, run(Tracker(config), record(config, 3)[0])[0][[5, 15]])


@cache
def untrained_vae(rows, cols, oversampling=None):
    config = make_config(array_rows=rows, array_cols=cols, codebook_oversampling=oversampling)
    return train(Domain.around(config), 3)


def test_one_antenna_has_no_direction_to_get_wrong():
    config = make_config("small", array_rows=1, array_cols=1, max_cycles=30)
    tracked, trace = run(Tracker(config, untrained_vae(1, 1)), record(config, 2)[0])
    np.testing.assert_allclose(np.abs(tracked), 1, atol=1e-5)
    np.testing.assert_allclose(trace, 0, atol=1e-5)


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (3, 5)], ids=str)
def test_extreme_settings_give_unit_directions_and_a_trace_within_bounds(shape):
    extremes = {
        "altitude_km": [0.1, 2000],
        "coverage_radius_km": [0.001, 35],
        "max_speed_mps": [0, 500],
        "pointing_error_deg": [0, 10],
        "feedback_delay_ms": [0, 5],
        "feedback_bits": [0, 1024],
        "packet_loss": [0, 0.5, 1],
        "estimation_noise": [0, 1],
        "rician_db": [(-100, 0, 0), (10, 0, 0), (100, 0, 0)],
        "slot_ms": [0.25, 1000],
        "environment": [None, "dense_urban"],
        "report_period_slots": [1, 3],
        "codebook_oversampling": [None, None, 2],
        "channel": [None, builtin_channel],
    }
    rng = np.random.default_rng(0)
    fixed = {"array_rows": shape[0], "array_cols": shape[1], "min_speed_mps": 0, "max_cycles": 6}
    for _ in range(50):
        drawn = {name: values[rng.integers(len(values))] for name, values in extremes.items()}
        config = make_config("small", **fixed, **drawn)
        vae = untrained_vae(*shape, config.codebook_oversampling)
        tracked, trace = run(Tracker(config, vae), record(config, 2)[0])
        assert (tracked.dtype, trace.dtype) == (np.complex64, np.float32)
        np.testing.assert_allclose(
            np.linalg.norm(tracked, axis=-1), 1, atol=1e-4, err_msg=str(drawn)
        )
        assert ((trace >= 0) & (trace <= 1)).all(), drawn


def test_weights_for_another_array_are_refused():
    with pytest.raises(HapsError, match=r"array of \(4, 4\), not \(16, 16\)"):
        Tracker(make_config(), vae_for(make_config("small")))
