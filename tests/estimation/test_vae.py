import subprocess
import sys

import gymnasium
import numpy as np
import plain_model
import pytest
import torch
from helpers import FIVE_SCENARIOS, alignment, direction, normals
from hypothesis import given
from hypothesis import strategies as st

import haps_env
from haps_env.estimation.vae import __main__ as command
from haps_env.estimation.vae import calibration, network, store
from haps_env.estimation.vae.domain import Domain
from haps_env.estimation.vae.estimator import flattened, inputs_of
from haps_env.estimation.vae.training import VaeModel, train
from haps_env.simulation.simulator import Simulator

SMALL = haps_env.make_config("small")


@pytest.mark.slow
@pytest.mark.parametrize("scenario", FIVE_SCENARIOS)
def test_alignment_is_near_the_exact_steering_vectors_and_coverage_is_as_stated(scenario):
    config = haps_env.make_config(scenario)
    found = calibration.assess(store.vae_for(config), config)
    assert found.alignment > found.exact_alignment - 0.015
    for row in found.levels:
        assert row.coverage == pytest.approx(row.level, abs=0.01)
        assert row.paper_coverage > 0.999
    assert found.stated_tilt == pytest.approx(found.true_tilt, rel=0.3)


def test_the_wrapper_replaces_only_the_direction_and_the_trace():
    raw, cleaned = (gymnasium.make_vec("haps/Small-v0", 1000, vae=it) for it in (False, True))
    before, after = raw.reset(seed=0)[0], cleaned.reset(seed=0)[0]
    np.testing.assert_array_equal(before[..., -3:], after[..., -3:])
    true = cleaned.unwrapped.true_channel
    error = 1 - alignment(direction(after), true).mean()
    assert error < 0.11 and after[..., -4].mean() == pytest.approx(error, rel=0.2)
    covariance = cleaned.covariance()
    np.testing.assert_allclose(covariance.trace(), after[..., -4], rtol=1e-3)
    distance = covariance.distance_squared(true / np.linalg.norm(true, axis=-1, keepdims=True))
    assert np.mean(distance <= cleaned.radius_squared()) == pytest.approx(0.95, abs=0.015)


@given(st.integers(0, 2**32), st.floats(0, 6.3), st.sampled_from(["small", "terminal"]))
def test_output_has_unit_norm_and_ignores_the_reports_common_phase(seed, phase, scenario):
    config = haps_env.make_config(scenario)
    known, vae = Simulator.of_episodes(config, [seed]).knowledge, store.vae_for(config)
    turned = known._replace(report=known.report * np.complex64(np.exp(1j * phase)))
    first, second = vae.estimate(config, known), vae.estimate(config, turned)
    for vectors in (first.direction, known.report):
        np.testing.assert_allclose(np.linalg.norm(vectors, axis=-1), 1, atol=1e-5)
    np.testing.assert_allclose(first.direction, second.direction, atol=1e-4)
    np.testing.assert_allclose(first.error, second.error, rtol=1e-3)


@pytest.mark.parametrize("scenario", ["small", "hotspot", "suburban"])
@pytest.mark.parametrize("link", [0, 71, -1])
def test_the_trace_matches_the_papers_formula_with_an_autograd_jacobian(scenario, link):
    config = haps_env.make_config(scenario)
    vae, known = (
        store.vae_for(config),
        flattened(Simulator.of_episodes(config, range(35)).knowledge),
    )
    inputs, carrier = inputs_of(config, known, vae.domain)
    inputs = inputs._make(torch.tensor(part[link]) for part in inputs)
    weights = {name: torch.tensor(value) for name, value in vae.weights.items()}
    latent, variance = network.encode(weights, inputs)
    parts = torch.autograd.functional.jacobian(
        lambda z: torch.view_as_real(network.decode(weights, z, inputs).mean), latent
    ).numpy()
    jacobian = carrier[link, :, None] * (parts[:, 0] + 1j * parts[:, 1])
    decoded = network.decode(weights, latent, inputs)
    mean = carrier[link] * decoded.mean.numpy()
    size = np.vdot(mean, mean).real
    projector = np.eye(len(mean)) - np.outer(mean, mean.conj()) / size
    core = np.diag(decoded.variances.numpy()) + jacobian * variance.numpy() @ jacobian.conj().T
    expected = projector @ core @ projector / size
    estimate = vae.estimate(config, known)
    np.testing.assert_allclose(estimate.direction[link], mean / size**0.5, atol=2e-6)
    assert estimate.error[link] == pytest.approx(min(np.trace(expected).real, 1), rel=1e-4)


@pytest.mark.parametrize("scenario", ["small", "hotspot", "suburban"])
def test_the_fast_estimate_is_the_plain_decoders_direction(scenario):
    config = haps_env.make_config(scenario)
    vae, known = (
        store.vae_for(config),
        flattened(Simulator.of_episodes(config, range(35)).knowledge),
    )
    inputs, carrier = inputs_of(config, known, vae.domain)
    mean = network.decode(vae.weights, network.encode(vae.weights, inputs)[0], inputs).mean
    expected = plain_model.normalised(mean * carrier)
    np.testing.assert_allclose(vae.estimate(config, known).direction, expected, atol=2e-6)


def test_training_ignores_torchs_global_modes_and_leaves_its_seed_alone():
    domain = Domain.around(SMALL)
    expected, state = train(domain, 3).fingerprint, torch.get_rng_state()
    torch.set_default_dtype(torch.float64)
    try:
        with torch.inference_mode(), torch.autocast("cpu"), torch.device("meta"):
            assert train(domain, 3).fingerprint == expected
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)
    assert torch.equal(torch.get_rng_state(), state)


def test_the_learning_rate_peaks_at_four_times_the_papers_after_a_tenth_of_the_updates():
    from torch.optim.optimizer import register_optimizer_step_pre_hook

    rates = []
    with register_optimizer_step_pre_hook(lambda it, *_: rates.append(it.param_groups[0]["lr"])):
        train(Domain.around(SMALL), 30)
    assert np.argmax(rates) == 2 and max(rates) == pytest.approx(4e-3) and rates[-1] < 1e-6


def test_los_loss_is_the_share_outside_the_steering_vector_and_its_derivatives():
    steering = [
        plain_model.steering(0.8 + elevation, 1 + azimuth, 4, 4)
        for elevation, azimuth in ((0, 0), (1e-6, 0), (0, 1e-6))
    ]
    span = np.linalg.qr(np.transpose(steering))[0]
    output = normals(np.random.default_rng(0), 16) + 3 * steering[0]
    expected = 1 - np.sum(np.abs(output @ span.conj()) ** 2) / np.sum(np.abs(output) ** 2)
    model = VaeModel(Domain.around(SMALL), 1, torch.Generator())
    found = model.los_loss(*[torch.tensor(it, dtype=torch.cfloat) for it in (output, steering[0])])
    assert found.item() == pytest.approx(expected, abs=1e-4)


def test_shipped_weights_are_small_and_cover_a_range_of_settings():
    assert sum(path.stat().st_size for path in store.SHIPPED.iterdir()) < 5e6
    varied = {"feedback_bits": 12, "feedback_delay_ms": 20, "num_users": 100, "los_dimension": 256}
    shipped = Domain.around(haps_env.make_config())
    assert Domain.around(haps_env.make_config(**varied)) == shipped
    for outside in (
        {"pointing_error_deg": 4},
        {"estimation_noise": 0.01},
        {"rician_db": (-5, 0, 0)},
    ):
        assert Domain.around(haps_env.make_config(**outside)) != shipped


@pytest.mark.slow
def test_processes_that_start_together_train_once_and_mend_a_damaged_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("HAPS_ENV_CACHE", str(tmp_path))
    settings = {"array_rows": 6, "array_cols": 7, "pointing_error_deg": 3}
    config = haps_env.make_config(**settings)
    cached = tmp_path / f"vae-v1-{Domain.around(config).name}.safetensors"
    cached.write_bytes(b"cut short")
    code = (
        "import haps_env; from haps_env.estimation.vae import store;"
        "store._ON_DEMAND_UPDATES = 600;"
        f"print(haps_env.parallel_env(vae=True, **{settings}).reset(seed=0)[0]['user_0'].sum())"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    started = [subprocess.Popen([sys.executable, "-c", code], **pipes) for _ in range(3)]
    outputs, errors = zip(*[process.communicate() for process in started], strict=True)
    assert [process.returncode for process in started] == [0, 0, 0], errors
    assert len(set(outputs)) == 1 and sum("Training the VAE" in it for it in errors) == 1
    found = calibration.held_out(store.vae_for(config), config, draws=2000)
    # The platform's own steering vector reaches 0.77 here, and the feedback 0.65.
    assert found.alignment.mean() > found.exact_alignment.mean() - 0.05


def test_the_command_measures_scenarios_with_the_same_channel_once(monkeypatch, capsys):
    assess = calibration.assess
    monkeypatch.setattr(calibration, "assess", lambda vae, config: assess(vae, config, draws=40))
    scenarios = ["xr", "xr-busy", "xr-fading", "xr"]
    monkeypatch.setattr(sys, "argv", ["vae", "--reports", "paper", "--scenarios", *scenarios])
    command.main()
    titles = [line for line in capsys.readouterr().out.splitlines() if line[0] != " "]
    assert titles == ["xr and xr-busy", "xr-fading"]
