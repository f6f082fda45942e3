"""Scoring leaves the user's modes, statistics and random generators as they were."""

import copy
import random
import threading

import numpy as np
import pytest
import torch

import haps_agents
import haps_env
from haps_env.benchmark import PolicyError, evaluate

SHORT = {"scenario": "suite-mini", "episodes": 2, "max_cycles": 12, "batched": True}


class Network(torch.nn.Module):
    def __init__(self):
        super().__init__()
        torch.manual_seed(1)
        size = len(haps_env.observation_names("suite-mini"))
        self.norm, self.head = torch.nn.BatchNorm1d(size), torch.nn.Linear(size, 5)
        self.head.eval()  # a mode of its own, to be kept

    def act(self, observations):
        rows = torch.nn.functional.dropout(torch.as_tensor(observations), training=self.training)
        return self.head(self.norm(rows.flatten(0, 1))).argmax(-1).reshape(rows.shape[:2])

    forward = act


def by_evaluate(policy):
    return evaluate(policy, **SHORT)["reward"]


def by_compare(policy):
    return haps_agents.compare({"it": policy}, **SHORT)[0]["reward"]


def by_recorder(policy):
    record = haps_agents.Recorder(**SHORT)
    record(0, policy)
    return haps_agents.compare({"it": record}, episodes=2)[0]["reward"]


def in_a_closure(network):
    held = {"lock": threading.Lock(), "networks": [network]}
    return lambda observations: held["networks"][0].act(observations)


@pytest.mark.parametrize("route", [by_evaluate, by_compare, by_recorder])
@pytest.mark.parametrize("given", [lambda it: it, lambda it: it.act, in_a_closure])
def test_a_module_is_scored_in_eval_mode_and_keeps_its_own(route, given):
    network = Network()
    assert route(given(network)) == by_evaluate(copy.deepcopy(network).eval())
    assert [it.training for it in network.modules()] == [True, True, False]
    assert network.norm.num_batches_tracked == 0


@pytest.mark.parametrize("route", [by_evaluate, by_compare])
@pytest.mark.parametrize("other", [(slot for slot in ()), threading.local()])
def test_a_module_is_found_behind_what_cannot_be_copied(route, other):
    held = [other, Network()]
    score = route(lambda observations: held[1].act(observations))
    assert held[1].training and held[1].norm.num_batches_tracked == 0
    assert score == by_evaluate(Network().eval())


def test_a_module_is_found_inside_what_refuses_to_be_copied():
    class Agent:
        def __init__(self):
            self.itself, self.network = self, Network()

        def __getstate__(self):
            raise TypeError("not this one")

    agent = Agent()
    assert by_evaluate(lambda rows: agent.network(rows)) == by_evaluate(Network().eval())
    assert agent.network.norm.num_batches_tracked == 0


def test_a_module_that_fails_keeps_its_mode():
    network = Network()
    with pytest.raises(PolicyError):
        by_evaluate(lambda observations: network(observations[..., :3]))
    assert network.training


@pytest.mark.parametrize("route", [by_evaluate, by_compare, by_recorder])
def test_a_policy_that_samples_moves_no_generator_and_has_one_score(route):
    own = np.random.default_rng(0), random.Random(0), torch.Generator().manual_seed(0)

    def draws():
        shared = random.randrange(5), np.random.randint(5), torch.randint(5, ())  # noqa: NPY002
        mine = own[0].integers(5), own[1].randrange(5), torch.randint(5, (), generator=own[2])
        return [int(each) for each in (*shared, *mine)]

    def policy(observations):
        return np.full(observations.shape[:2], sum(draws()) % 5)

    def after(work, seed):
        own[0].bit_generator.state = np.random.default_rng(0).bit_generator.state
        own[1].seed(0), own[2].manual_seed(0)
        random.seed(seed), np.random.seed(seed), torch.manual_seed(seed)  # noqa: NPY002
        return work(), [draws() for _ in range(4)]

    first, second = (after(lambda: route(policy), seed) for seed in (1, 2))
    assert first[0] == second[0] and first[1] == after(lambda: None, 1)[1] != second[1]
