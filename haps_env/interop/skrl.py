"""skrl's multi-agent wrapper, for environments with wrappers of their own."""

from pettingzoo import ParallelEnv
from skrl.envs.wrappers.torch.pettingzoo_envs import PettingZooWrapper


def wrap_env(env: ParallelEnv) -> PettingZooWrapper:
    """skrl's own takes the spaces from `env.unwrapped`, which the compact task changes."""
    wrapped = PettingZooWrapper(env)
    wrapped._unwrapped = env
    return wrapped
