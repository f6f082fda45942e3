import gymnasium
import numpy as np
import pytest
from helpers import along_observed, direction

import haps_env
from haps_env.tasks import beamspace
from haps_env.wrappers import NeighborBeamspace, PaperReward, TeamReward, VaeObservation


def pair(neighbors, scenario="hotspot", **options):
    """The compact and the full task on the same episode, with their first observations."""
    envs = [haps_env.parallel_env(scenario, neighbors=it, **options) for it in (neighbors, None)]
    return *envs, *[env.reset(seed=0)[0] for env in envs]


@pytest.mark.parametrize("vae", [False, True])
@pytest.mark.parametrize("neighbors", [0, 6, 19, 25])
def test_all_zero_action_is_the_beam_along_the_own_direction(neighbors, vae):
    compact, full, seen, whole = pair(neighbors, vae=vae)
    assert seen["user_0"].shape == ((neighbors + 1) * (neighbors + 4),)
    found = compact.step({agent: np.zeros(2 * neighbors + 1) for agent in seen})[1]
    assert found == pytest.approx(full.step(along_observed(whole))[1], rel=1e-4, abs=1e-4)


def test_an_agent_sees_the_inner_products_and_scalars_of_its_most_aligned_users():
    _, _, seen, whole = pair(3)
    whole = np.array(list(whole.values()))
    gram = direction(whole).conj() @ direction(whole).T
    members = np.argsort(-np.abs(gram[7]))[:4]
    turns = np.exp(-1j * np.angle(gram[7, members]))
    expected = (turns.conj()[:, None] * gram[np.ix_(members, members)] * turns)[
        np.triu_indices(4, 1)
    ]
    expected = np.concatenate([expected.real, expected.imag, whole[members, -4:].ravel()])
    np.testing.assert_allclose(seen["user_7"], expected, atol=1e-5)


def test_minus_one_half_nulls_a_lone_neighbor():
    _, _, _, whole = pair(1, "small", num_users=2)
    beams = direction(list(whole.values())).astype(np.complex64)[None]
    neighborhoods = beamspace.neighborhoods(beams.conj() @ beams.mT, 1)
    actions = beamspace.full_actions(neighborhoods, beams, np.array([[[-0.5, 0, 0], [0, 0, 0]]]))[
        0, 0
    ]
    assert abs(np.vdot(beams[0, 1], beams[0, 0])) > 0.01
    assert abs(np.vdot(beams[0, 1], actions[:16] + 1j * actions[16:32])) < 1e-6


def test_actions_for_inverts_weights():
    rng = np.random.default_rng(0)
    actions, reach = rng.uniform(-1, 1, (5, 7)), rng.uniform(0.1, 1, (5, 3))
    found = beamspace.actions_for(beamspace.weights(actions, reach)[:, 1:], reach, actions[:, -1:])
    np.testing.assert_allclose(found, actions, atol=1e-9)


def test_paper_reward_uses_the_estimate_and_its_covariance():
    env = PaperReward(haps_env.parallel_env("small", qos_weight=0, power_weight=0))
    seen, _ = env.reset(seed=0)
    config, gain = env.unwrapped.config, env.unwrapped.knowledge.gain[0]
    estimate, covariance = direction(list(seen.values())), env.unwrapped.covariance().dense()
    beams = estimate * np.sqrt(40 / 5)
    received = gain[:, None] * np.abs(estimate.conj() @ beams.T) ** 2
    leak = gain * np.einsum("jm,kmn,jn->k", beams.conj(), covariance, beams).real
    sinr = np.diag(received) / (received.sum(1) - np.diag(received) + leak + config.noise_w)
    efficiency = 100 * np.log2(1 + sinr).sum() / (32 / 0.38 + 120)
    _, rewards, _, _, infos = env.step(along_observed(seen))
    assert rewards["user_0"] == pytest.approx(np.log1p(efficiency), rel=1e-4)
    assert infos["user_0"]["energy_efficiency_mbit_j"] != pytest.approx(efficiency, rel=0.02)


def test_team_reward_is_the_mean_in_every_form():
    plain = gymnasium.make_vec("haps/Hotspot-v0", 1, neighbors=0, min_rate_bps_hz=4)
    plain.reset(seed=0)
    own = plain.step(np.zeros((1, 20, 1)))[-1]["agent_reward"][0]
    assert own.std() > 0.1
    parallel = TeamReward(haps_env.parallel_env("hotspot", neighbors=0, min_rate_bps_hz=4))
    rewards = parallel.step({agent: [0] for agent in parallel.reset(seed=0)[0]})[1]
    np.testing.assert_allclose(list(rewards.values()), own.mean())
    for env in (
        TeamReward(plain),
        TeamReward(gymnasium.make("haps/Hotspot-v0", neighbors=0, min_rate_bps_hz=4)),
    ):
        env.reset(seed=0)
        shared = env.step(np.zeros(env.action_space.shape))[-1]["agent_reward"]
        np.testing.assert_allclose(shared, own.mean())


def test_wrappers_refuse_what_they_cannot_wrap():
    with pytest.raises(ValueError, match="haps_env"):
        VaeObservation(gymnasium.make("CartPole-v1"))
    with pytest.raises(ValueError, match="neighbors = -1"):
        NeighborBeamspace(haps_env.parallel_env("small"), neighbors=-1)
