"""The settings that every learner has."""

import re
from typing import Any, Self

from pydantic import Field, SerializationInfo, field_serializer, field_validator, model_validator

from haps_env.compute.threads import MAX_THREADS
from haps_env.config import MAX_USERS, Config
from haps_env.parts.names import StoredPart, part_name
from haps_env.randomness import MAX_SEED
from haps_env.settings.base import Settings, setting
from haps_env.stored.storing import MAX_EPISODES, check_storable, stored_seeds
from haps_env.stored.tables import Needs
from haps_env.tasks.task import MEANINGS, Task

from .wrapping import Wrapping

FOR_LEARNERS = Needs(estimates=True)
_DEADLINES_IN_AN_EPISODE = 3


class BaseTraining(Settings):
    """How to train, checked and frozen. A learner's subclass adds its own settings."""

    algorithm: str
    seed: int = setting(0, 0, MAX_SEED, "seed of the weights, the episodes and the exploration")
    steps: int = setting(12_000, 1, 10**10, "slots to train on, over all environments")
    vae: bool = Field(default=True, description=MEANINGS["vae"])
    track: bool = Field(default=False, description=MEANINGS["track"])
    uncertainty: bool = Field(default=True, description="let the networks see tr C")
    neighbors: int | None = setting(None, 0, MAX_USERS - 1, MEANINGS["neighbors"])
    actions: str = Field(default="beams", description=MEANINGS["actions"])
    discount: float = setting(0.0, 0, 0.999, "discount of the next slot's value")
    num_envs: int = setting(32, 1, 10**6, "environments that collect in parallel")
    episode_slots: int = setting(7, 1, 10**6, "slots in a training episode")
    checkpoint_every: int = setting(4000, 1, 10**10, "steps between checkpoints")
    device: str = Field(default="cpu", description="where the networks train: cpu, cuda or cuda:N")
    # A stored run with this has the varied channel in every other round. The flag sets `channel`.
    varied_channels: bool = Field(default=False, description="the same as --channel varied")
    stored_episodes: int | None = setting(
        None, 1, MAX_EPISODES, "with levels or power, simulate so many once and train on those"
    )
    threads: int = setting(1, 1, MAX_THREADS, "threads that step the environments; same results")
    wrappers: tuple[Any, ...] = Field(
        default=(), description="your own Wrapper classes around the task, innermost first"
    )

    @classmethod
    def for_config(cls, config: Config, **changes: Any) -> Self:
        """The defaults that suit `config`, with `changes` on top."""
        return cls(**changes)

    @property
    def task(self) -> Task:
        """What the agents see and choose, inside any `wrappers`."""
        return Task.checked(**{name: value for name, value in self if name in Task._fields})

    @property
    def is_decentralised(self) -> bool:
        """Whether each agent's action rests on its own observation alone."""
        return True

    @property
    def stored_seeds(self) -> range:
        """The reset seeds of the run's stored episodes."""
        return stored_seeds(self.stored_episodes, self.seed)

    def check_memory(self, config: Config) -> None:
        """Refuses a run that would not fit, and names the settings to lower."""
        raise NotImplementedError

    def check_platforms(self, config: Config) -> None:
        """Refuses a number of platforms on which these settings cannot train."""

    def check_wrapping(self, wrapping: Wrapping) -> None:
        """Refuses wrappers that leave spaces on which these settings cannot train."""

    def check_runs_on(self, trained_on: Config, config: Config) -> None:
        """Refuses a `config` that the learner's networks cannot take, though the task is alike."""

    def name_marks(self) -> dict[str, bool]:
        """The words that may follow the algorithm in the method's name, and whether each does."""
        return {}

    def idle_settings(self) -> dict[str, str]:
        """The settings that have no effect, each with the reason."""
        return {}

    def why_untrained(self, steps: int) -> str | None:
        """The reason and the remedy, if the actor has learned nothing after `steps`."""
        return None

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

    @model_validator(mode="after")
    def _known_task_and_device(self) -> Self:
        task = self.task
        if self.stored_episodes:
            check_storable(task)
        if not re.fullmatch(r"cpu|cuda(:\d+)?", self.device):
            raise ValueError(f"device = {self.device!r}: choose from cpu, cuda or cuda:N")
        return self


def slots_with_deadlines(config: Config, usual_slots: int) -> int:
    """`usual_slots`, or more where an episode would hold too few of the traffic's deadlines.

    In an episode that ends before the deadline, no frame can be late and silence pays.
    """
    slots = max(usual_slots, _DEADLINES_IN_AN_EPISODE * config.deadline_slots)
    return min(slots, max(config.max_cycles, usual_slots))
