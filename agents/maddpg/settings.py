"""The settings of a MADDPG run."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from haps_env.config import Config
from haps_env.errors import HapsError, one_platform_only
from haps_env.settings.base import setting
from haps_env.tasks.task import MEANINGS

from ..training.settings import BaseTraining, slots_with_deadlines
from ..training.wrapping import Wrapping
from . import sizing

_FOR_POWERS: dict[str, Any] = {"neighbors": 3, "actions": "power"}
# With traffic an action has a future, so episodes are long and values are discounted.
_FOR_TRAFFIC: dict[str, Any] = {
    **_FOR_POWERS,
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
# The paper's learner, with the values of its Table I.
_PAPER_PRESET: dict[str, Any] = {
    "networks": "dense",
    "discount": 0.99,
    "batch_size": 256,
    "actor_batch_size": 256,
    "replay_slots": 10**6,
}


class Training(BaseTraining):
    """How to train MADDPG. `for_config` gives the defaults that suit a scenario."""

    algorithm: Literal["maddpg"] = "maddpg"
    preset: Literal["paper"] | None = Field(
        default=None,
        description="paper: each agent's own networks, and Table I's discount, batch and replay",
    )
    networks: Literal["structured", "dense"] = Field(
        default="structured",
        description="structured, or dense: the paper's own, for small scenarios",
    )
    graph: bool = Field(default=False, description=MEANINGS["graph"])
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

    @classmethod
    def for_config(cls, config: Config, **changes: Any) -> Self:
        """The defaults that suit `config`, with `changes` on top.

        With traffic or several platforms agents choose powers, unless `changes` asks for beams.
        """
        asks_for_beams = (
            changes.get("actions") == "beams"
            or changes.get("networks") == "dense"
            or changes.get("preset") == "paper"
            or changes.get("neighbors", 0) is None
        )
        if not config.has_traffic:
            return cls(**(_FOR_POWERS if config.has_fleet and not asks_for_beams else {}) | changes)
        defaults = {} if asks_for_beams else _FOR_TRAFFIC
        usual_slots = defaults.get("episode_slots", cls.model_fields["episode_slots"].default)
        slots = slots_with_deadlines(config, usual_slots)
        values: dict[str, Any] = {**defaults, "episode_slots": slots, **changes}
        return cls(**values)

    def updates_after(self, steps: int) -> int:
        """How many updates are due once `steps` slots have been collected."""
        return int(steps * self.updates_per_step)

    def extends_actor(self, wrapping: Wrapping) -> bool:
        """Whether the task's own actor is kept, with further inputs for what wrappers append."""
        return bool(wrapping.appended) and wrapping.action_low is None and self.actions == "beams"

    def check_wrapping(self, wrapping: Wrapping) -> None:
        if wrapping.changes_a_space and not (self.uncertainty or self.extends_actor(wrapping)):
            raise HapsError(
                "uncertainty = False cannot find tr C once a wrapper has changed the spaces: hide "
                "it in the wrapper"
            )

    def check_platforms(self, config: Config) -> None:
        if config.has_fleet and self.actions == "beams":
            raise one_platform_only("MADDPG on beams", "give --actions power and --neighbors")

    def check_memory(self, config: Config) -> None:
        sizing.check_memory(config, self)

    def check_runs_on(self, trained_on: Config, config: Config) -> None:
        users, array_shape = trained_on.num_users, trained_on.array_shape
        if self.graph and users != config.num_users:
            raise HapsError(f"with graph, this policy runs only at num_users = {users}")
        same_size = (users, array_shape) == (config.num_users, config.array_shape)
        if self.networks == "dense" and not same_size:
            raise HapsError(
                f"dense networks run only at the size that they were trained on: "
                f"num_users = {users} and an array of {array_shape}"
            )

    def name_marks(self) -> dict[str, bool]:
        as_in_paper = all(getattr(self, name) == value for name, value in _PAPER_PRESET.items())
        return {"paper": self.preset == "paper" and as_in_paper, "graph": self.graph}

    def idle_settings(self) -> dict[str, str]:
        return {} if self.discount else {"polyak": "discount is 0"}

    def why_untrained(self, steps: int) -> str | None:
        if self.updates_after(steps) > self.warmup_updates:
            return None
        return (
            f"the run ended within the critic's {self.warmup_updates} warm-up updates; "
            "raise --steps, or lower --warmup-updates"
        )

    @model_validator(mode="before")
    @classmethod
    def _on_top_of_preset(cls, values: dict[str, Any]) -> dict[str, Any]:
        return _PAPER_PRESET | values if values.get("preset") == "paper" else values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.networks == "dense" and self.neighbors is not None:
            raise ValueError("networks = 'dense' acts on the full task: leave out neighbors")
        if self.actions == "levels":
            raise ValueError(
                "actions = 'levels' is discrete, and MADDPG is not: use 'power', or --algorithm ppo"
            )
        return self
