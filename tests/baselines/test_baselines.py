import sys

import numpy as np
import pytest
from helpers import normals
from plain_model import normalised

import haps_env
from haps_agents.baselines import score
from haps_agents.baselines.linear import rzf
from haps_agents.baselines.methods import ALL_BASELINES, BASELINES, FOR_TRAFFIC, make_baseline
from haps_agents.baselines.robust import Balls
from haps_agents.baselines.wmmse import wmmse
from haps_env.benchmark import protocol
from haps_env.estimation.vae.store import vae_for
from haps_env.physics import link
from haps_env.physics.knowledge import Estimate
from haps_env.simulation.downlink import Downlink
from haps_env.simulation.simulator import Simulator


def sinr(h, v, noise):
    return link.sinr(np.abs(h.conj() @ v.mT) ** 2, noise)


def test_wmmse_reaches_the_public_implementations_sum_rate(oracle):
    data = np.load(oracle("wmmse_reference.npz"))
    found = wmmse(data["h"], data["total_power"], data["noise"])
    np.testing.assert_allclose(np.sum(np.abs(found) ** 2, (1, 2)), data["total_power"])
    rate = np.log2(1 + sinr(data["h"], found, data["noise"])).sum(-1)
    assert rate.mean() >= 0.99 * data["sum_rate"].mean()


def test_wmmse_is_water_filling_on_orthogonal_channels():
    found = wmmse(np.diag([2, 1, 0.1, 0]) * 1e-7, total_power=2, noise=1e-14)
    np.testing.assert_allclose(np.sum(np.abs(found) ** 2, -1), [1.375, 0.625, 0, 0], atol=1e-3)


@pytest.mark.slow
def test_perfect_sumrate_reaches_the_public_implementations_sum_rate(oracle):
    data = np.load(oracle("wmmse_reference.npz"))
    h, power, noise = data["h"], data["total_power"], data["noise"]
    users, antennas = h.shape[1:]
    config = haps_env.make_config("small", num_users=users, array_rows=1, array_cols=antennas)
    scale = np.sqrt(power / noise * config.noise_w / config.max_power_w)
    rates = []
    for one in h[:20] * scale:
        given = {"channel": lambda config, rng, slots, one=one: np.repeat([one.conj()], slots, 0)}
        given |= {"num_users": users, "array_rows": 1, "array_cols": antennas, "max_cycles": 1}
        rates.append(score("perfect-sumrate", "small", 1, **given)["sum_rate_mbps"])
    per_hz = np.array(rates) / config.bandwidth_mhz
    assert per_hz.mean() == pytest.approx(data["sum_rate"][:20].mean(), rel=0.02)


@pytest.mark.parametrize("platforms", [1, 3])
def test_perfect_sumrate_has_the_highest_sum_rate_and_keeps_each_platforms_budget(platforms):
    config = haps_env.make_config("small", num_users=6, max_cycles=1, num_platforms=platforms)
    names = ["perfect-sumrate", "perfect-rzf", "perfect-mrt", "vae-sumrate", "tracked-sumrate"]
    names += ["perfect-wmmse"] * (platforms == 1)
    methods = {name: make_baseline(name, config, vae_for(config)) for name in names}
    found = protocol.play(config, methods, 0, range(8))
    best = found.pop("perfect-sumrate")
    assert all((best["sum_rate_mbps"] > it["sum_rate_mbps"]).all() for it in found.values())
    np.testing.assert_allclose(best["sum_rate_mbps"], 6 * best["rate_mbps"])
    seen = Downlink(Simulator.of_episodes(config, range(8))).begin_slot()
    share = make_baseline("feedback-sumrate", config, None).act(seen).share
    used = np.stack([(share * (seen.fleet.serving == it)).sum(-1) for it in range(platforms)])
    np.testing.assert_allclose(used.max(0), 1)


def test_rzf_and_sinr_agree_with_sionna(oracle):
    data = np.load(oracle("sionna_oracle.npz"))
    beams = rzf(data["H_hat"].conj(), data["alpha"]) * np.sqrt(data["power"])[..., None]
    np.testing.assert_allclose(sinr(data["H"].conj(), beams, data["noise"]), data["sinr"], 1e-6)


def test_rzf_in_the_span_equals_the_full_inverse():
    h = normals(np.random.default_rng(0), 5, 3)
    expected = normalised(np.linalg.solve(0.3 * np.eye(3) + h.T @ h.conj(), h.T).T)
    np.testing.assert_allclose(rzf(h, 0.3), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "perfect", "exact_steering", "outage"),
    [("paper", 9.26, 8.63, 0.05), ("terminal", 45.8, 42.3, 0.05), ("hotspot", 46.8, 42.2, 0.08)],
)
def test_optimisers_reach_the_independent_reference(scenario, perfect, exact_steering, outage):
    names = [name for name in BASELINES if name != "sdr"]
    results = {name: score(name, scenario, 100, max_cycles=1) for name in names}
    best, central = results["perfect-wmmse"], results["vae-wmmse"]
    assert best["energy_efficiency_mbit_j"] >= 0.97 * perfect and best["outage"] <= 0.05
    assert central["energy_efficiency_mbit_j"] >= 0.94 * exact_steering
    assert central["outage"] <= outage
    assert max(results, key=lambda name: results[name]["reward"]) == "perfect-wmmse"
    for source in ("vae", "feedback"):
        rewards = [results[f"{source}-{design}"]["reward"] for design in ("mrt", "rzf", "wmmse")]
        assert rewards[0] < min(rewards[1:])
    assert results["fitted-mrt"]["alignment"] > results["vae-mrt"]["alignment"] - 0.005


def test_only_perfect_csi_sees_the_true_channel():
    config, names = haps_env.make_config("small"), set(ALL_BASELINES) - set(FOR_TRAFFIC)
    seeing = {it for it in names if make_baseline(it, config, vae_for(config)).sees_true_channel}
    assert seeing == {f"perfect-{it}" for it in ("mrt", "rzf", "wmmse", "sumrate", "chance")}


@pytest.mark.parametrize(
    "settings",
    [
        {"num_users": 1},
        {"array_rows": 1, "array_cols": 1},
        {"num_users": 20},
        {"min_rate_bps_hz": 0},
        {"qos_weight": 0},
        {"packet_loss": 1},
        {"environment": "dense_urban"},
        {"antenna_gain_db": -50},
        {"antenna_gain_db": 80, "coverage_radius_km": 0.001},
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_baselines_stay_finite_and_in_budget_at_edge_values(settings):
    config = haps_env.make_config("small", max_cycles=1, **settings)
    names = [it for it in BASELINES if not it.startswith(("vae", "tracked"))]
    names = [it for it in names if it != "sdr" or config.num_users < 5]
    names += ["fitted-chance", "geometry-sumrate"]
    methods = {name: make_baseline(name, config, None) for name in names}
    for values in protocol.play(config, methods, 0, range(2)).values():
        assert all(np.isfinite(column).all() for column in values.values())
        assert values["power_w"].max() <= 40 * (1 + 1e-9)


def worst_by_descent(centre, radius, beams, user, rng):
    """Samples of the ball, then projected gradient descent from the worst: the least SINR."""

    def value(errors):
        received = np.abs((centre + errors).conj() @ beams.T) ** 2
        return received[..., user] / (received.sum(-1) - received[..., user] + 1)

    samples = radius * normalised(normals(rng, 5000, len(centre)))
    samples *= np.minimum(1, rng.uniform(0, 2, (5000, 1)))
    error = samples[value(samples).argmin()]
    steps = np.concatenate([np.eye(len(centre)), 1j * np.eye(len(centre))]) * 1e-5 * radius
    for _ in range(1000):
        slope = (value(error + steps) - value(error - steps)) @ steps
        error = radius * normalised(error - 0.02 * radius * normalised(slope))
    return min(value(samples).min(), value(error))


@pytest.mark.parametrize(
    ("scenario", "settings", "lowered"),
    [("terminal", {"num_users": 5}, False), ("small", {"min_rate_bps_hz": 4}, True)],
)
def test_sdr_beams_meet_the_reported_target_on_the_whole_ball(scenario, settings, lowered):
    config, rng = haps_env.make_config(scenario, **settings), np.random.default_rng(0)
    simulator, method = Simulator.of_episodes(config, [1]), make_baseline("sdr", config, None)
    info_state = method.refine(Downlink(simulator).begin_slot())
    beams = link.precoders(config, method.act(info_state)[0].astype(float))
    (target,) = method.extras()["sinr_target"]
    assert target > 0 and (target < config.min_sinr) == lowered
    balls = Balls.of(config, Estimate(*[part[0] for part in info_state.estimate]), 0.95)
    inside = beams @ balls.basis.conj().T
    np.testing.assert_allclose(inside @ balls.basis, beams, atol=1e-5)
    worst = [
        worst_by_descent(balls.centre[user], balls.radius[user], inside, user, rng)
        for user in range(config.num_users)
    ]
    assert min(worst) >= target
    np.testing.assert_allclose(worst, balls.worst_sinr(inside), rtol=0.01)
    if lowered:
        assert min(worst) < 1.02 * target


def test_the_ball_holds_an_isotropic_error_with_the_stated_probability():
    config, rng = haps_env.make_config(num_users=5), np.random.default_rng(0)
    estimate = Estimate(
        normalised(normals(rng, 5, 256)), np.full(5, 0.3), np.full(5, config.noise_w)
    )
    balls = Balls.of(config, estimate, 0.9)
    errors = normals(rng, 10_000, 256) * np.sqrt(0.3 / 255)
    inside = np.linalg.norm(errors @ balls.basis.conj().T, axis=-1) <= balls.radius[0]
    assert inside.mean() == pytest.approx(0.9, abs=0.01)


def test_sdr_without_its_extra_says_what_to_install(refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    assert 'pip install ".[sdr]"' in refused("evaluate", "--methods", "sdr")
