"""The settings of a training run."""

import re
from typing import Literal, Self

from pydantic import Field, model_validator

from haps_env.config import MAX_USERS
from haps_env.randomness import MAX_SEED
from haps_env.settings import Settings, setting


class Training(Settings):
    seed: int = setting(0, 0, MAX_SEED, "seed of the weights, the episodes and the exploration")
    steps: int = setting(12_000, 1, 10**10, "slots to train on, over all environments")
    vae: bool = Field(default=True, description="observe the VAE's direction and uncertainty")
    uncertainty: bool = Field(default=True, description="let the networks see tr C")
    neighbors: int | None = setting(None, 0, MAX_USERS - 1, "use the compact task with so many")
    networks: Literal["structured", "dense"] = Field(
        default="structured",
        description="structured, or dense: the paper's own, for small scenarios",
    )
    discount: float = setting(0.0, 0, 0.999, "discount of the next slot's value")
    batch_size: int = setting(256, 1, 65_536, "slots in a critic update")
    actor_batch_size: int = setting(32, 1, 65_536, "slots in an actor update")
    actor_learning_rate: float = setting(1e-3, 0, 1e30, "the actor's first learning rate")
    critic_learning_rate: float = setting(3e-3, 0, 1e30, "the critic's first learning rate")
    polyak: float = setting(0.01, 0, 1, "share of the online weights in a target update")
    exploration_noise: float = setting(0.08, 0, 10, "spread of the noise on the actor's outputs")
    updates_per_step: float = setting(0.125, 0.0001, 100, "updates for each slot collected")
    warmup_updates: int = setting(400, 0, 10**9, "updates of the critic alone, at the start")
    replay_slots: int | None = setting(
        None, 1, 10**10, "slots in the replay; by default 8192, or as many as fit in 256 MiB"
    )
    num_envs: int = setting(32, 1, 10**6, "environments that collect in parallel")
    episode_slots: int = setting(7, 1, 10**6, "slots in a training episode")
    checkpoint_every: int = setting(4000, 1, 10**10, "steps between checkpoints")
    device: str = Field(default="cpu", description="where the networks train: cpu, cuda or cuda:N")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.networks == "dense" and self.neighbors is not None:
            raise ValueError("networks = 'dense' acts on the full task: leave out neighbors")
        if not re.fullmatch(r"cpu|cuda(:\d+)?", self.device):
            raise ValueError(f"device = {self.device!r}: choose from cpu, cuda or cuda:N")
        return self
