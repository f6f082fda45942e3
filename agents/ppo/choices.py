"""What the network's outputs stand for: one of the power levels, or a rate and so any power."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.distributions import Bernoulli, Categorical, Normal

from haps_env.compute.arrays import Floats, Rows
from haps_env.config import Config
from haps_env.physics.link import gate_for
from haps_env.tasks.reading import Reader
from haps_env.tasks.task import Task

_USUAL_RATE, _RATE_SCALE, _RATES = 6.0, 3.0, (0.5, 11.0)  # in bit/s/Hz
_SPARE_RATE = 0.3  # so that a last few bits are not asked for with next to no power
_FIRST_SPREAD, _LOG_SPREAD_SCALE = 0.4, 0.3
_MOST_SHARES = 8.0
_FAR_SHARE = 0.1  # what a beam of another platform is taken to have
_NR_GAP = 1.6  # from Shannon's rate to that of the modulation tables
_SWEEPS = 4


class Levels:
    """The outputs are the logits of `size` discrete actions."""

    def __init__(self, size: int) -> None:
        self.size = size

    def draw(self, outputs: Floats, rng: np.random.Generator | None) -> Rows:
        """A choice for each agent, or without `rng` its likeliest."""
        # With Gumbel noise on the logits, the largest is a draw from their softmax.
        return (outputs + (0 if rng is None else rng.gumbel(size=outputs.shape))).argmax(-1)

    def judge(self, outputs: Tensor, drawn: Tensor) -> tuple[Tensor, Tensor]:
        """The log probability of each agent's draw, and the entropy of its choice."""
        choice = Categorical(logits=outputs, validate_args=False)
        return choice.log_prob(drawn), choice.entropy()

    def actions(self, observations: Floats, drawn: Rows) -> Rows:
        """What the environment is given."""
        return drawn


class Rates:
    """An agent chooses whether to send, a rate, and a margin. Its methods are those of `Levels`.

    It asks for the power that would give the rate against noise alone, but for no more than what,
    with the margin, empties its queue against the expected interference. The outputs are the logit
    of sending, and the means and log spreads of two normal draws.
    """

    size = 5

    def __init__(self, config: Config, task: Task) -> None:
        self._config, self._graph, self._read = config, task.graph, Reader(config, task)

    def draw(self, outputs: Floats, rng: np.random.Generator | None) -> Rows:
        """[..., 3]: 1 to send, and the two draws."""
        logit, means = outputs[..., :1], outputs[..., 1:3]
        if rng is not None:
            logit = logit + rng.logistic(size=logit.shape)
            means = rng.normal(means, _spreads(torch.from_numpy(outputs)).numpy())
        return np.concatenate([logit > 0, means], -1, dtype=np.float32)

    def judge(self, outputs: Tensor, drawn: Tensor) -> tuple[Tensor, Tensor]:
        """A silent agent's two draws have no effect, so they are no part of its choice."""
        sending, sends = Bernoulli(logits=outputs[..., 0], validate_args=False), drawn[..., 0]
        amounts = Normal(outputs[..., 1:3], _spreads(outputs), validate_args=False)
        of_amounts = amounts.log_prob(drawn[..., 1:]).sum(-1)
        entropy = sending.entropy() + sends * amounts.entropy().mean(-1)
        return sending.log_prob(sends) + sends * of_amounts, entropy

    def actions(self, observations: Floats, drawn: Rows) -> Rows:
        """Gates [environment, K, 1]. Units are those of `haps_env.tasks.reading`."""
        config, read = self._config, self._read
        backlog = read.backlog(read.own(observations, "backlog"))
        sends, noise = drawn[..., :1] * (backlog > 0), read.noise(observations)
        near, far = self._harm(observations)
        noise = noise + _FAR_SHARE * far
        margin = read.margin(observations) * (_NR_GAP if config.has_link_adaptation else 1)
        rate = np.clip(_USUAL_RATE + _RATE_SCALE * drawn[..., 1:2], *_RATES)
        share = wanted = sends * np.minimum(_sinr(rate) * margin * noise, _MOST_SHARES)
        enough = margin * _sinr(np.minimum(backlog + _SPARE_RATE, 30))
        enough = enough * np.exp(drawn[..., 2:].clip(-10, 10))
        if config.has_nulling:  # a null costs the beam some gain, whatever the other's power
            kept = np.prod(1 - np.minimum(near, 0.99) * sends.mT, -1, keepdims=True)
            share = np.minimum(wanted, enough * noise / np.maximum(kept, 1e-6))
        else:
            for _ in range(_SWEEPS):
                share = np.minimum(wanted, enough * (noise + near @ share))
        return gate_for(config, share[..., 0] * config.equal_share_w)[..., None]

    def _harm(self, observations: Floats) -> tuple[Floats, Floats | float]:
        """What one share of each other beam of the own platform does, and of all far beams."""
        users = observations.shape[1]
        if not self._graph:
            return np.zeros((users, users), np.float32), 0.0
        harm = self._read.of_graph(observations, "reach_from") ** 2
        harm = harm * (1 - np.eye(users, dtype=np.float32))
        if not self._config.has_fleet:
            return harm, 0.0
        far = harm * self._read.of_graph(observations, "other_platform")
        return harm - far, far.sum(-1, keepdims=True)


def _spreads(outputs: Tensor) -> Tensor:
    return _FIRST_SPREAD * (_LOG_SPREAD_SCALE * outputs[..., 3:]).clamp(-3, 1).exp()


def _sinr(rate: Floats) -> Floats:
    return np.expm1(rate * math.log(2))
