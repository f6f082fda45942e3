"""The settings of a training run."""

import re
from typing import Any, Literal, Self

from pydantic import Field, SerializationInfo, field_serializer, field_validator, model_validator

from haps_env.config import MAX_USERS, Config
from haps_env.support.parts import StoredPart, part_name
from haps_env.support.randomness import MAX_SEED
from haps_env.support.settings import Settings, setting
from haps_env.support.threads import MAX_THREADS
from haps_env.tasks.task import Task

# With traffic an action has a future, so episodes are long and values are discounted.
_FOR_TRAFFIC: dict[str, Any] = {
    "neighbors": 3,
    "actions": "power",
    "discount": 0.97,
    "steps": 128_000,
    "episode_slots": 50,
    "replay_slots": 16_000,
    "updates_per_step": 0.0625,
    "warmup_updates": 300,
    "batch_size": 64,
    "actor_batch_size": 64,
    "actor_learning_rate": 3e-3,
    "critic_learning_rate": 4e-3,
    "polyak": 0.05,
    "exploration_noise": 0.1,
    "checkpoint_every": 16_000,
}
_DEADLINES_IN_AN_EPISODE = 3


class Training(Settings):
    """How to train, checked and frozen. `for_config` gives the defaults that suit a scenario."""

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
    track: bool = Field(default=False, description="observe the tracker's estimate, not the VAE's")
    actions: Literal["beams", "power", "levels"] = Field(
        default="beams", description="with neighbors, what an agent chooses: beams or power"
    )
    graph: bool = Field(default=False, description="with power, observe the closeness to all users")
    varied_channels: bool = Field(
        default=False, description="play every other round on varied channels, to transfer better"
    )
    threads: int = setting(1, 1, MAX_THREADS, "threads that step the environments; same results")
    wrappers: tuple[Any, ...] = Field(
        default=(), description="your own Wrapper classes around the task, innermost first"
    )

    @field_validator("wrappers")
    @classmethod
    def _classes_or_stored_names(cls, wrappers: tuple[Any, ...]) -> tuple[Any, ...]:
        if not all(isinstance(wrapper, str) or callable(wrapper) for wrapper in wrappers):
            raise ValueError("must be a list of Wrapper classes")
        return tuple(
            StoredPart("wrapper", wrapper) if isinstance(wrapper, str) else wrapper
            for wrapper in wrappers
        )

    @field_serializer("wrappers", mode="plain")
    def _wrappers_by_name(self, wrappers: tuple[Any, ...], info: SerializationInfo) -> Any:
        return [part_name(wrapper) for wrapper in wrappers] if info.mode_is_json() else wrappers

    @classmethod
    def for_config(cls, config: Config, **changes: Any) -> Self:
        """The defaults that suit `config`, with `changes` on top.

        With traffic they are those for scheduling, unless `changes` asks for beams.
        """
        asks_for_beams = (
            changes.get("actions") == "beams"
            or changes.get("networks") == "dense"
            or changes.get("neighbors", 0) is None
        )
        if not config.has_traffic:
            return cls(**changes)
        defaults = {} if asks_for_beams else _FOR_TRAFFIC
        # In an episode that ends before the deadline, no frame can be late and silence pays.
        usual_slots = defaults.get("episode_slots", cls.model_fields["episode_slots"].default)
        slots = max(usual_slots, _DEADLINES_IN_AN_EPISODE * config.deadline_slots)
        slots = min(slots, max(config.max_cycles, usual_slots))
        values: dict[str, Any] = {**defaults, "episode_slots": slots, **changes}
        return cls(**values)

    @property
    def task(self) -> Task:
        """What the agents see and choose, inside any `wrappers`."""
        return Task.checked(self.vae, self.track, self.neighbors, self.actions, self.graph)

    def updates_after(self, steps: int) -> int:
        """How many updates are due once `steps` slots have been collected."""
        return int(steps * self.updates_per_step)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.networks == "dense" and self.neighbors is not None:
            raise ValueError("networks = 'dense' acts on the full task: leave out neighbors")
        if self.task.actions == "levels":
            raise ValueError("actions = 'levels' is discrete, and MADDPG is not: use 'power'")
        if not re.fullmatch(r"cpu|cuda(:\d+)?", self.device):
            raise ValueError(f"device = {self.device!r}: choose from cpu, cuda or cuda:N")
        return self
