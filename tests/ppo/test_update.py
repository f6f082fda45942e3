"""PPO's arithmetic and its network, against closed forms."""

import math

import pytest
import torch

import haps_env
from haps_agents.ppo.choices import Levels
from haps_agents.ppo.network import GraphNetwork
from haps_agents.ppo.settings import PpoTraining
from haps_agents.ppo.update import Batch, losses, own_advantages, shared_advantages
from haps_agents.training.wrapping import Wrapping

XR = haps_env.make_config("xr", num_users=6)


def network_and_observations(config=XR, **settings):
    torch.manual_seed(0)
    training = PpoTraining(**settings)
    names = haps_env.observation_names(config, **training.task._asdict())
    return GraphNetwork(config, training, Wrapping()), torch.rand(1, 6, len(names)), names


def test_the_advantages_are_the_discounted_sums_of_the_one_step_errors():
    rewards, values = torch.tensor([1.0, 0.0, 2.0]), torch.tensor([0.0, 0.0, 0.0, 4.0])
    last, decay = 2 + 0.9 * 4, 0.9 * 0.5
    expected = [1 + decay**2 * last, decay * last, last]
    assert own_advantages(rewards, values, 0.9, 0.5).tolist() == pytest.approx(expected)


def test_an_agent_shares_the_advantages_of_all_users_by_their_closeness():
    closeness = torch.eye(4)
    closeness[0, 1] = closeness[1, 0] = closeness[0, 3] = closeness[3, 0] = 0.5
    advantages, busy = torch.tensor([0.0, 10.0, 0.0, 5.0]), torch.tensor([1.0, 1.0, 1.0, 0.0])
    # User 1's advantage has the weights 0.6, 1 and 0.2, and the idle user's 0.6, 0.2 and 0.2.
    sums = torch.tensor([9.0, 11.0, 3.0])
    expected = (sums - 23 / 3) / math.sqrt(104 / 9)
    torch.testing.assert_close(shared_advantages(advantages, closeness, busy, 0.2)[:3], expected)
    assert shared_advantages(advantages, closeness, 0 * busy, 0.2).isfinite().all()


@pytest.mark.parametrize(
    ("ratio", "advantage", "gain"), [(2, 1, 1.2), (2, -1, -2), (0.5, 1, 0.5), (0.5, -1, -0.8)]
)
def test_the_loss_is_clipped_on_the_side_that_would_gain_and_skips_idle_agents(
    ratio, advantage, gain
):
    def uniform(observations):
        return torch.zeros(1, 2, 5), torch.zeros(1, 2)

    uniform.choice = Levels(5)
    batch = Batch(
        observations=None,
        drawn=torch.zeros(1, 2, dtype=torch.long),
        log_probabilities=torch.full((1, 2), math.log(0.2 / ratio)),
        advantages=torch.tensor([[advantage, 50.0]]),
        returns=torch.tensor([[1.0, 3.0]]),
        busy=torch.tensor([[1.0, 0.0]]),
    )
    loss, _ = losses(uniform, batch, clip_range=0.2, entropy_weight=0.1)
    assert loss.item() == pytest.approx(-gain - 0.1 * math.log(5) + 0.5 * 5)


@pytest.mark.parametrize("actions", ["levels", "power"])
def test_renumbering_the_users_renumbers_the_outputs(actions):
    network, seen, _ = network_and_observations(actions=actions)
    order = torch.randperm(6)
    renumbered = torch.cat([seen[:, order, :-6], seen[:, order, -6:][..., order]], -1)
    torch.testing.assert_close(network(renumbered)[0], network(seen)[0][:, order])


@pytest.mark.parametrize("link", ["shannon", "nr"])
@pytest.mark.parametrize(("rounds", "busy", "heard"), [(2, 1, True), (2, 0, False), (0, 1, False)])
def test_only_a_busy_user_is_heard_and_only_with_messages(link, rounds, busy, heard):
    network, seen, names = network_and_observations(XR.replace(link=link), message_rounds=rounds)
    seen[0, 1, names.index("busy")] = busy
    before = network(seen)[0][0, 0]
    seen[0, 1, names.index("snr")] += 1
    assert torch.equal(network(seen)[0][0, 0], before) != heard


@pytest.mark.parametrize("uncertainty", [True, False])
@pytest.mark.parametrize("actions", ["levels", "power"])
def test_the_uncertainty_can_be_hidden(uncertainty, actions):
    network, seen, names = network_and_observations(uncertainty=uncertainty, actions=actions)
    before = network(seen)[0]
    seen[..., names.index("uncertainty")] += 1
    assert torch.equal(network(seen)[0], before) != uncertainty
