"""An RLlib environment."""

from typing import Any

from gymnasium.spaces import Dict
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv

from ..wrappers import apply_wrappers
from ..wrappers.factory import parallel_env


class HapsMultiAgentEnv(ParallelPettingZooEnv):
    """The parallel environment for RLlib, with its agents in order.

    Args:
        config: the arguments of `haps_env.parallel_env`, as RLlib's `env_config`. Its key
            "wrappers" may hold your own, as for `haps_env.wrappers.apply_wrappers`.
    """

    def __init__(self, config: dict[str, Any] | None = None) -> None:
        options = dict(config or {})
        wrappers = options.pop("wrappers", ())
        env = apply_wrappers(parallel_env(**options), wrappers)
        super().__init__(env)
        # RLlib's adapter takes the agents from a set, so their order differs between processes.
        self.agents, self.possible_agents = list(env.possible_agents), list(env.possible_agents)
        # Another library's wrapper changes these methods, and not the dicts of spaces.
        self.observation_space = Dict([(it, env.observation_space(it)) for it in self.agents])
        self.action_space = Dict([(it, env.action_space(it)) for it in self.agents])
        self.render_mode = env.render_mode
