"""examples/graph_ppo.py, and independent Q-learning in examples/torchrl_vdn.py."""

import runpy

import pytest
import torch
from helpers import ROOT

import haps_env


@pytest.fixture(scope="module")
def recipe():
    return runpy.run_path(str(ROOT / "examples" / "graph_ppo.py"))


@pytest.mark.slow
def test_the_graph_recipe_learns_to_beat_the_policy_that_it_began_with(recipe):
    task = {"scenario": "xr-busy", "episodes": 4, "max_cycles": 40, **recipe["TASK"]}
    first, later = (
        haps_env.benchmark.evaluate(recipe["train"]("xr-busy", steps), **task)
        for steps in (0, 4000)
    )
    assert later.difference(first).low > 0


@pytest.mark.parametrize("scenario", ["xr-busy", "xr-fading"])
def test_the_graphs_edges_lead_to_the_users_that_have_a_backlog(recipe, scenario):
    network = recipe["train"](scenario, steps=0).network
    env = haps_env.parallel_env(scenario, **recipe["TASK"])
    env.reset(seed=0)
    for _ in range(8):
        observations, _, _, _, infos = env.step(dict.fromkeys(env.agents, 1))
    edges = network.edges(torch.stack([torch.from_numpy(row) for row in observations.values()]))
    busy = [bool(info["backlog_mbit"] > 0) for info in infos.values()]
    assert edges.any(0).tolist() == busy and 0 < sum(busy) < 20


def test_renumbering_the_users_renumbers_the_graph_networks_outputs(recipe):
    torch.manual_seed(0)
    observations, order = torch.rand(6, 4 + 6), torch.randperm(6)
    network = recipe["GraphNetwork"](observations, levels=5, busy_column=0)
    renumbered = torch.cat([observations[order, :4], observations[order, 4:][:, order]], -1)
    torch.testing.assert_close(network(renumbered), network(observations)[order])


def test_the_advantages_are_the_discounted_sums_of_the_one_step_errors(recipe):
    rewards, values = torch.tensor([1.0, 0.0, 2.0]), torch.tensor([0.0, 0.0, 0.0, 4.0])
    last, decay = 2 + 0.95 * 4, 0.95 * 0.6
    expected = [1 + decay**2 * last, decay * last, last]
    assert recipe["own_advantages"](rewards, values).tolist() == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore")
def test_independent_q_learning_fits_each_agents_value_to_its_own_reward():
    from tensordict import TensorDict
    from tensordict.nn import TensorDictModule

    vdn = runpy.run_path(str(ROOT / "examples" / "torchrl_vdn.py"))
    network = torch.nn.Linear(1, 5, bias=False)  # gives 0 for the observations below
    greedy = vdn["TensorDictSequential"](
        TensorDictModule(network, [vdn["OBSERVATION"]], [vdn["VALUES"]]),
        vdn["QValueModule"](
            "categorical", vdn["VALUES"], out_keys=[vdn["ACTION"], vdn["VALUES"], vdn["CHOSEN"]]
        ),
    )
    seen, going_on = torch.zeros(1, 2, 1), torch.zeros(1, 2, 1, dtype=torch.bool)
    now = {"observation": seen, "action": torch.zeros(1, 2, dtype=torch.long)}
    rewards = torch.tensor([[[3.0], [-3.0]]])  # the team's is 0
    after = {"observation": seen, "reward": rewards, "done": going_on, "terminated": going_on}
    batch = {"user": TensorDict(now, [1, 2]), "next": {"user": TensorDict(after, [1, 2])}}
    assert vdn["independent_loss"](greedy)(TensorDict(batch, [1]))["loss"].item() == 9
