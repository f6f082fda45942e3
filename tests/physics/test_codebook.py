import itertools
import runpy

import gymnasium
import numpy as np
import pytest
from helpers import ROOT, alignment, direction, normals
from plain_model import normalised

import haps_env
from haps_agents.baselines import score
from haps_agents.baselines.robust import Balls
from haps_agents.paper.plan import Plan
from haps_env.errors import HapsError
from haps_env.estimation.vae import calibration, store
from haps_env.estimation.vae.domain import Domain
from haps_env.physics import codebook, uncertainty
from haps_env.physics.covariance import Covariance
from haps_env.physics.knowledge import Estimate
from haps_env.simulation.simulator import Simulator
from haps_env.wrappers import VaeObservation


def written_out(rows, cols, oversampling):
    """Every codeword, entry by entry, as TS 38.214 defines one polarisation of it."""
    beams = itertools.product(range(oversampling * rows), range(oversampling * cols))
    entries = list(itertools.product(range(rows), range(cols)))
    turns = [[a * n1 / rows + b * n2 / cols for n1, n2 in entries] for a, b in beams]
    return np.exp(2j * np.pi * np.array(turns) / oversampling) / np.sqrt(rows * cols)


def drawn(scenario, oversampling, episodes, **settings):
    """The settings, what the platform knows and the true directions, in slot 0."""
    config = haps_env.make_config(scenario, codebook_oversampling=oversampling, **settings)
    simulator = Simulator.of_episodes(config, range(episodes))
    return config, simulator.knowledge, normalised(simulator.truth().fading)


@pytest.mark.parametrize("oversampling", [1, 2, 4])
@pytest.mark.parametrize("shape", [(16, 16), (3, 5), (8, 2), (1, 6), (7, 1), (1, 1)])
def test_the_search_equals_a_search_over_the_written_out_codebook(shape, oversampling):
    words = written_out(*shape, oversampling)
    vectors = normals(np.random.default_rng(0), 2, 50, words.shape[1]).astype(np.complex64)
    expected = words[np.abs(vectors @ words.conj().T).argmax(-1)]
    found = codebook.best_codewords(vectors, shape, oversampling)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_report_is_the_codeword_of_the_delayed_channel_and_is_held_when_lost():
    settings = {"array_rows": 3, "array_cols": 5, "num_users": 50, "feedback_delay_ms": 0.5}
    settings |= {"estimation_noise": 0, "rician_db": (-20, 0, 0), "max_speed_mps": 100}
    config = haps_env.make_config(codebook_oversampling=2, packet_loss=0.3, **settings)
    simulator, words, best, ages = Simulator.of_episodes(config, [0]), written_out(3, 5, 2), [], []
    for slot in range(30):
        best.append(words[np.abs(simulator.truth().fading[0] @ words.conj().T).argmax(-1)])
        for user, age in enumerate(simulator.knowledge.age_slots[0]):
            if age <= slot:
                np.testing.assert_allclose(
                    simulator.knowledge.report[0, user], best[-1 - age][user], 0, 1e-5
                )
                ages.append(age)
        simulator.advance()
    assert np.mean(np.array(ages) == 2) == pytest.approx(0.7, abs=0.05)


def test_the_terminal_searches_with_its_estimation_noise():
    settings = {"array_rows": 4, "array_cols": 4, "num_users": 1000, "feedback_delay_ms": 0}
    _, known, true = drawn("paper", 2, 4, estimation_noise=0.2, packet_loss=0, **settings)
    words, noise = written_out(4, 4, 2), normals(np.random.default_rng(0), *true.shape)
    expected = words[np.abs((true + 0.2**0.5 * noise) @ words.conj().T).argmax(-1)]
    found = alignment(known.report, true).mean()
    assert found == pytest.approx(alignment(expected, true).mean(), abs=0.02)


def test_the_papers_bits_and_dimension_have_no_effect():
    usual, changed = (
        gymnasium.make("haps/Small-v0", codebook_oversampling=2, **it).reset(seed=0)[0]
        for it in ({}, {"feedback_bits": 0, "los_dimension": 16})
    )
    np.testing.assert_array_equal(usual, changed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "aligned", "mbit_j"),
    [
        ("paper", 0.879, 7.95),
        ("terminal", 0.879, 31.5),
        ("hotspot", 0.919, 18.6),
        ("suburban", 0.963, 30.1),
    ],
)
def test_12_bit_reports_match_an_independent_float64_model(scenario, aligned, mbit_j):
    found = score("feedback-mrt", scenario, 500, codebook_oversampling=4, max_cycles=1)
    assert found["alignment"] == pytest.approx(aligned, rel=0.005)
    assert found["energy_efficiency_mbit_j"] == pytest.approx(mbit_j, rel=0.02)


@pytest.mark.parametrize("oversampling", [1, 2, 4])
@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        ("paper", {}),
        ("suburban", {}),
        ("small", {"feedback_delay_ms": 0}),
        ("small", {"rician_db": (-30, 0, 0), "feedback_delay_ms": 0}),
        ("small", {"array_rows": 1, "array_cols": 8}),
        ("small", {"estimation_noise": 1}),
    ],
)
def test_observed_trace_is_the_measured_error(scenario, settings, oversampling):
    name, settings = f"haps/{scenario.capitalize()}-v0", {"num_users": 100, **settings}
    env = gymnasium.make_vec(name, 8, codebook_oversampling=oversampling, **settings)
    seen, _ = env.reset(seed=0)
    error = 1 - alignment(direction(seen), env.true_channel).mean()
    assert seen[..., -4].mean() == pytest.approx(error, rel=0.1)
    np.testing.assert_allclose(env.covariance().trace(), seen[..., -4], rtol=1e-3)
    expected = uncertainty.report_misalignment(env.config, env.knowledge)
    np.testing.assert_allclose(expected, seen[..., -4], rtol=1e-5)


# A coarse grid's wide tilts also curve away from the two derivatives.
@pytest.mark.parametrize(("oversampling", "within"), [(1, 0.3), (2, 0.12), (4, 0.08)])
def test_the_reports_covariance_is_the_measured_one_and_leads_with_the_derivatives(
    oversampling, within
):
    settings = {"array_rows": 8, "array_cols": 12, "num_users": 500, "rician_db": (20, 0, 0)}
    config, known, true = drawn("paper", oversampling, 8, **settings)
    framed = (true * known.report.conj() * 96**0.5).reshape(-1, 96)  # every codeword looks alike
    errors = framed - framed.mean(-1, keepdims=True)
    measured = errors.T @ errors.conj() / len(errors)
    first = known._make(part[0, 0] for part in known)
    carrier, (error, tilt_share) = first.report * 96**0.5, uncertainty.report_error(config, first)
    stated = Covariance.of(Estimate(first.report, error, first.gain, tilt_share), (8, 12)).dense()
    stated = carrier.conj()[:, None] * stated * carrier
    assert np.linalg.norm(stated - measured) < within * np.linalg.norm(measured)
    slopes = normalised(np.mgrid[-3.5:4, -5.5:6].reshape(2, 96))
    leading = np.linalg.eigh(stated)[1][:, -2:]
    assert np.sum(np.abs(slopes @ leading) ** 2) > 1.95


@pytest.mark.parametrize("oversampling", [1, 2, 4])
@pytest.mark.parametrize("scenario", ["terminal", "suburban"])
def test_the_shipped_vae_is_near_the_posterior_mean_and_knows_its_error(scenario, oversampling):
    config, known, true = drawn(scenario, oversampling, 50, max_cycles=1)
    assert (store.SHIPPED / f"{Domain.around(config).name}.safetensors").exists()
    best = runpy.run_path(str(ROOT / "benchmarks/codebook.py"))["posterior_mean"](config, known)
    vae = store.vae_for(config)
    estimate = vae.estimate(config, known)
    aligned = alignment(estimate.direction, true).mean()
    assert aligned == pytest.approx(alignment(best, true).mean(), abs=0.015)
    assert estimate.error.mean() == pytest.approx(1 - aligned, rel=0.2)


@pytest.mark.slow
def test_the_calibrated_ellipsoid_covers_what_it_says_on_the_coarsest_grid():
    config = haps_env.make_config("terminal", codebook_oversampling=1, feedback_delay_ms=0)
    for row in calibration.assess(store.vae_for(config), config, 10_000).levels:
        assert row.coverage == pytest.approx(row.level, abs=0.01)


@pytest.mark.parametrize(("trained", "used"), [(None, 4), (4, None), (4, 1)])
def test_weights_for_another_kind_of_report_are_refused(trained, used):
    vae = store.vae_for(haps_env.make_config(codebook_oversampling=trained))
    with pytest.raises(HapsError, match=f"codebook_oversampling = {trained}, not {used}"):
        VaeObservation(haps_env.parallel_env(codebook_oversampling=used), vae)


def test_other_arrays_train_and_cache_weights_of_their_own(tmp_path, monkeypatch):
    monkeypatch.setenv("HAPS_ENV_CACHE", str(tmp_path))
    monkeypatch.setattr(store, "_ON_DEMAND_UPDATES", 3)
    haps_env.parallel_env("small", vae=True, codebook_oversampling=2).reset(seed=0)
    (cached,) = tmp_path.glob("*.safetensors")
    assert cached.name == "vae-v1-4x4-rician-p3-n1-k0to40-o2.safetensors"
    assert store.Vae.load(cached).domain.codebook_oversampling == 2


@pytest.mark.slow
@pytest.mark.parametrize("oversampling", [1, 4])
def test_a_robust_designs_ball_holds_a_codewords_error_with_the_stated_probability(oversampling):
    config, known, true = drawn("hotspot", oversampling, 25)
    errors, inside = uncertainty.report_misalignment(config, known), []
    for env, white in enumerate(uncertainty.white_share(config, known)):
        estimate = Estimate(known.report[env], errors[env], np.full(20, config.noise_w))
        balls = Balls.of(config, estimate, 0.9).for_codewords(config, estimate, white, 0.9)
        turn = np.exp(-1j * np.angle(np.vecdot(estimate.direction, true[env])))[:, None]
        missed = turn * true[env] @ balls.basis.conj().T - balls.centre
        inside.append(np.linalg.norm(missed, axis=-1) <= balls.radius)
    assert np.mean(inside) == pytest.approx(0.9, abs=0.04)


def test_the_papers_plan_has_no_sweep_over_a_setting_without_effect():
    plans = [
        Plan("paper", haps_env.make_config(codebook_oversampling=it), None) for it in (None, 4)
    ]
    assert ["los_dimension" in plan.sweeps() for plan in plans] == [True, False]


def test_the_bits_of_the_papers_quantiser_are_not_taken_in_silence_with_a_codebook():
    with pytest.warns(UserWarning, match="feedback_bits has no effect with codebook"):
        haps_env.make_config(codebook_oversampling=4, feedback_bits=10)
