"""Refuses wrappers that act differently when an episode is played again."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..config import Config
from ..envs.forms import repeated
from ..envs.interface import Rows
from ..errors import HapsError
from ..support.arrays import Floats
from ..support.parts import part_name
from . import protocol
from .method import Method
from .policy import ObservingMethod


class _Probe(ObservingMethod):
    """Takes seeded random actions, so that a user's own method is not called."""

    def start(self, episode: int) -> None:
        self._actions = repeated(self.action_space, (1, self.config.num_users))
        self._actions.seed(0)
        self._observed = np.zeros(1)

    def choose(self, observations: Floats) -> Rows:
        self._observed = self._observed + observations
        return self._actions.sample()

    def extras(self) -> dict[str, Floats]:
        return {"observed": self._observed}


def check_wrappers_repeat(
    config: Config, method: Method | None, seed: int, wrappers: Sequence[Any]
) -> None:
    """Plays the first episode twice, in the place of `method`. None stands for a baseline."""
    if not wrappers:
        return
    if isinstance(method, ObservingMethod) and method.takes_wrappers:
        probe = _Probe(config, method.vae, **method.layout)
    else:
        probe = _Probe(config, None, None)
        probe.takes_wrappers = False
    try:
        first, again = (
            protocol.play(config, {"it": probe}, seed, range(1), wrappers)["it"] for _ in range(2)
        )
    except HapsError:  # a part that fails is named in the scored episodes
        return
    compared = ("reward", "wrapped_reward", "observed")
    if not all(np.allclose(first[name], again[name]) for name in compared):
        raise HapsError(
            f"the wrappers ({', '.join(map(part_name, wrappers))}) acted differently when an "
            "episode was played again, so methods would meet different ones; start each episode "
            "with new state and a seeded generator, in start_episode()"
        )
