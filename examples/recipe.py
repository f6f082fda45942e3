"""What the recipes beside this file share, whichever library trains. Copy it along with one."""

from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from pettingzoo import ParallelEnv
from torch import nn

from haps_env import make_config, parallel_env
from haps_env.wrappers import FrameLossReward
from haps_env.wrappers.factory import vector_env

ArrayT = TypeVar("ArrayT", np.ndarray, torch.Tensor)
_FIRST_GATE = -0.3  # a sixth of an equal share


class Setup(NamedTuple):
    """How a generic learner is best trained on a scenario. `setup_for` makes one."""

    scenario: str
    task: dict[str, Any]  # arguments of `haps_env.parallel_env` and `haps_env.benchmark.evaluate`
    discount: float
    episode_slots: int
    queues: bool
    frame_loss: bool  # train on `FrameLossReward`
    team: bool = True  # follow the team's reward, and not each agent's own

    @property
    def discrete(self) -> bool:
        """Whether an agent chooses one of the power levels."""
        return self.task.get("actions") == "levels"

    def env(self) -> ParallelEnv:
        """The environment to train on, with each agent's own reward."""
        env = parallel_env(self.scenario, max_cycles=self.episode_slots, **self.task)
        return FrameLossReward(env) if self.frame_loss else env

    def start_below_budget(self, last: nn.Module) -> None:
        """Lowers the gate in an actor's last linear layer.

        At a gate of 0 the beams ask for the whole budget. Any more is scaled down, so a learner
        that starts there finds no slope towards the far lower power that is best.
        """
        if not self.discrete:
            nn.init.constant_(last.get_parameter("bias")[-1:], _FIRST_GATE)

    def credit(self, advantages: ArrayT) -> ArrayT:
        """What each actor follows, from the agents' own advantages [slot, copy, agent, ...].

        The mean of the own advantages is the team's, and a value is far easier to learn for one
        agent than for the team. Without queues the slots of an episode are alike, so their mean is
        a baseline that removes the luck of the users' positions. Give one whole episode then.
        """
        if not self.queues:
            advantages = advantages - advantages.mean(0)
        return 0 * advantages + advantages.mean(2)[:, :, None] if self.team else advantages


def setup_for(scenario: str, task: dict[str, Any], **changes: Any) -> Setup:
    """The task, reward, discount and episode length that suit `scenario`.

    With queues, an action changes the future, and the task is to choose levels. Without, the
    discount is 0, and since users hardly move, many short episodes teach the most.

    Args:
        scenario: the scenario's name.
        task: arguments of `haps_env.parallel_env`, such as `vae` and `neighbors`.
        **changes: fields of `Setup` to replace.

    Examples:
        >>> setup = setup_for("xr", {"vae": True, "neighbors": 3})
        >>> setup.task["actions"], setup.discount
        ('levels', 0.95)
    """
    if make_config(scenario).has_traffic:
        setup = Setup(scenario, {"actions": "levels", **task}, 0.95, 50, True, True)
    else:
        setup = Setup(scenario, task, 0.0, 8, False, False)
    return setup._replace(**changes)


class Standardise(nn.Module):
    """A fixed first layer that gives each entry of an observation zero mean and unit spread.

    It measures them on one batch of random episodes, and is saved with the network's weights.
    """

    mean: torch.Tensor
    spread: torch.Tensor

    def __init__(self, setup: Setup, seed: int) -> None:
        super().__init__()
        env = vector_env(16, setup.scenario, max_cycles=setup.episode_slots, **setup.task)
        env.reset(seed=seed)
        env.action_space.seed(seed)
        seen = [env.step(env.action_space.sample())[0] for _ in range(setup.episode_slots)]
        rows = torch.from_numpy(np.stack(seen)).flatten(0, -2)
        self.register_buffer("mean", rows.mean(0))
        self.register_buffer("spread", rows.std(0).clamp(min=0.05))  # some entries hardly vary

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return (observations - self.mean) / self.spread


class SharedPolicy:
    """One network for all agents, as a policy for `haps_env.benchmark.evaluate`.

    It takes a dict of observations, or with `batched=True` their array.

    Args:
        network: from observations [..., size] to actions, or to a score for each level.
        discrete: whether to choose the level with the highest score.
    """

    def __init__(self, network: nn.Module, discrete: bool) -> None:
        self.network, self.discrete = network, discrete

    @torch.no_grad()
    def choose(self, observations: np.ndarray) -> np.ndarray:
        """The actions for observations [..., size]."""
        outputs = self.network(torch.as_tensor(observations, dtype=torch.float32))
        return (outputs.argmax(-1) if self.discrete else outputs.clamp(-1, 1)).numpy()

    def __call__(self, observations: dict[str, np.ndarray] | np.ndarray) -> Any:
        if isinstance(observations, np.ndarray):
            return self.choose(observations)
        actions = self.choose(np.stack(list(observations.values())))
        return dict(zip(observations, actions, strict=True))


def mlp(inputs: int, outputs: int, gain: float = 1.0, width: int = 64) -> nn.Sequential:
    """Two hidden layers. With a small `gain`, an actor starts near the all-zero action."""
    last = nn.Linear(width, outputs)
    nn.init.orthogonal_(last.weight, gain)
    nn.init.zeros_(last.bias)
    hidden = nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
    return nn.Sequential(*hidden, last)
