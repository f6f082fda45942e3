"""The estimators on a swaying array: what they claim as tr C, against the error that they make."""

import numpy as np
import pytest
from helpers import alignment
from pooled_estimator import alignments

import haps_env
from haps_env import make_config
from haps_env.estimation.estimators import VaeEstimator
from haps_env.estimation.tracker import Tracker
from haps_env.estimation.vae.calibration import assess
from haps_env.estimation.vae.domain import Domain
from haps_env.estimation.vae.store import vae_for
from haps_env.physics import uncertainty
from haps_env.simulation.simulator import Simulator

FAST = {"attitude_error_deg": 2, "attitude_period_s": 0.1}


def errors(config, estimator, episodes=12):
    """The means of 1 − |ĝᴴg|², and of what `estimator` says that it is."""
    simulator, rows = Simulator.of_episodes(config, range(episodes)), []
    for _ in range(config.max_cycles):
        direction, error, *_ = estimator(simulator.knowledge)
        rows.append((1 - alignment(direction, simulator.truth().fading).mean(), error.mean()))
        simulator.advance()
    return np.mean(rows, 0).tolist()


@pytest.mark.slow
def test_the_vae_keeps_its_alignment_and_its_coverage():
    level, swaying = (
        assess(vae_for(config), config, 4000)
        for config in (make_config("hotspot", attitude_error_deg=it) for it in (0, 2))
    )
    assert swaying.alignment > 0.98 * level.alignment
    assert 0.93 < swaying.levels[1].coverage < 0.97


@pytest.mark.parametrize("codebook", [None, 2])
@pytest.mark.parametrize("name", ["report", "vae", "tracker"])
def test_each_error_allows_for_a_fast_sway(name, codebook):
    def measured(**sway):
        config = make_config("xr", max_cycles=50, codebook_oversampling=codebook, **sway)

        def report(known):
            return known.report, uncertainty.report_misalignment(config, known), None

        vae = VaeEstimator(config, vae_for(config))
        return errors(config, {"report": report, "vae": vae, "tracker": Tracker(config)}[name])

    (level, _), (true, claimed) = measured(), measured(**FAST)
    assert true > level + 0.04 and claimed == pytest.approx(true, abs=0.4 * (true - level))


@pytest.mark.parametrize("codebook", [None, 2])
def test_the_tracker_follows_a_sway_and_stays_ahead_of_the_vae(codebook):
    config = make_config("xr", max_cycles=400, attitude_error_deg=2, codebook_oversampling=codebook)
    (tracked, claimed), (vae, _) = (
        errors(config, it, 2) for it in (Tracker(config), VaeEstimator(config, vae_for(config)))
    )
    assert tracked < 0.95 * vae and claimed == pytest.approx(tracked, rel=0.1)


def test_the_raw_reports_trace_grows_by_the_loss_of_a_gaussian_beam():
    level, swaying = (make_config("small", packet_loss=0, **sway) for sway in ({}, FAST))
    known = Simulator.of_episodes(swaying, [0]).knowledge
    # The report is 5 ms old, and each axis of four antennas has ‖∂a‖² = 15π² / 12.
    variance = 2 * (np.radians(2) * np.sin(np.pi * 0.005 / 0.1)) ** 2
    expected = (1 - 1 / (1 + 2 * variance * 15 * np.pi**2 / 12)) * known.rician / (1 + known.rician)
    added = np.subtract(*(uncertainty.report_error(it, known)[0] for it in (swaying, level)))
    np.testing.assert_allclose(added, expected, rtol=1e-6)


@pytest.mark.parametrize("vae", [False, True])
@pytest.mark.parametrize("codebook", [None, 4])
def test_the_covariance_has_the_observed_trace_also_between_reports(vae, codebook):
    settings = {"report_period_slots": 40, "codebook_oversampling": codebook, "packet_loss": 0}
    env = haps_env.parallel_env("hotspot", vae=vae, num_users=3, **settings, **FAST)
    env.reset(seed=0)
    traces = []
    for _ in range(30):
        seen = env.step(dict.fromkeys(env.agents, np.ones(513, np.float32)))[0]
        traces.append([row[-4] for row in seen.values()])
        np.testing.assert_allclose(env.covariance().trace(), traces[-1], rtol=0.02)
    assert (np.diff(traces, axis=0) > 0).all()


def test_the_vaes_range_holds_the_pointing_error_and_the_sway_together():
    def range_deg(pointing, sway):
        config = make_config(pointing_error_deg=pointing, attitude_error_deg=sway)
        return Domain.around(config).max_pointing_deg

    assert [range_deg(2, 3), range_deg(3, 2), range_deg(0, 7), range_deg(10, 10)] == [3, 4, 5, 10]


def test_the_pooled_estimator_wins_back_most_of_the_sways_cost():
    (alone, pooled), (level, _) = alignments(1, 2, 20), alignments(1, 0, 20)
    assert pooled - alone > 0.6 * (level - alone) > 0.03
