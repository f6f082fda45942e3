"""The settings of a PPO run."""

from typing import Any, Literal, Self

from pydantic import model_validator

from haps_env.compute.memory import require_memory
from haps_env.config import MAX_USERS, Config
from haps_env.errors import HapsError
from haps_env.settings.base import setting
from haps_env.simulation.simulator import bytes_per_env
from haps_env.tasks.names import observation_names
from haps_env.tasks.task import Task

from ..training.settings import BaseTraining, slots_with_deadlines
from ..training.sources import training_configs
from ..training.wrapping import Wrapping, wrapper_flags

# In place of the defaults of `BaseTraining`.
_DEFAULTS: dict[str, Any] = {
    "steps": 256_000,
    "neighbors": 3,
    "actions": "levels",
    "discount": 0.97,
    "num_envs": 16,
    "episode_slots": 50,
    "checkpoint_every": 16_000,
}
# With a full buffer an action has no future, and most of each reward is the whole team's.
_FOR_FULL_BUFFER: dict[str, Any] = {
    "discount": 0.0,
    "num_envs": 64,
    "episode_slots": 7,
    "distant_credit": 1.0,
}
# With nulling, agents would settle on a level too early.
_WITH_NULLING: dict[str, Any] = {"entropy_weight": 0.03}
# With several platforms a slot costs more to simulate, and most users are distant.
_FOR_FLEETS: dict[str, Any] = {"epochs": 4, "distant_credit": 0.02}
_FOR_POWER: dict[str, Any] = {"actions": "power", "epochs": 4, "distant_credit": 0.0}
# The other platforms' beams add much noise to an advantage.
_FOR_POWER_IN_FLEETS: dict[str, Any] = {"num_envs": 64, "discount": 0.9}


class PpoTraining(BaseTraining):
    """How to train PPO. The defaults are for traffic, and `for_config` suits them to a scenario."""

    algorithm: Literal["ppo"] = "ppo"
    message_rounds: int = setting(
        2, 0, 16, "rounds of messages between agents; with 0, each acts on its own observation"
    )
    width: int = setting(64, 1, 4096, "size of each agent's hidden state")
    learning_rate: float = setting(3e-3, 0, 1e30, "the first learning rate")
    entropy_weight: float = setting(0.01, 0, 100, "the first weight of the entropy in the loss")
    decay_steps: int = setting(
        _DEFAULTS["steps"], 1, 10**10, "steps over which those two fall; if not given, --steps"
    )
    epochs: int = setting(2, 1, 1000, "passes over each round's slots")
    minibatches: int = setting(8, 1, 10**6, "updates in each pass")
    gae_lambda: float = setting(0.6, 0, 1, "lambda of the generalised advantage estimate")
    clip_range: float = setting(0.2, 0, 10, "how far from 1 a ratio of probabilities still gains")
    distant_credit: float = setting(
        0.05, 0, 1, "weight of a distant user's advantage, where an agent's own has 1"
    )

    @classmethod
    def for_config(cls, config: Config, **changes: Any) -> Self:
        """The defaults that suit `config`, with `changes` on top."""
        if not config.has_traffic:
            if changes.get("actions") == "power":
                raise HapsError(
                    "PPO turns a rate for the waiting data into a power, so actions = 'power' "
                    "needs traffic: set traffic_mbps, or give --actions levels"
                )
            return cls(**_FOR_FULL_BUFFER | changes)
        slots = slots_with_deadlines(config, _DEFAULTS["episode_slots"])
        nulling = _WITH_NULLING if config.has_nulling else {}
        fleet = _FOR_FLEETS if config.has_fleet else {}
        defaults = {"episode_slots": slots, **nulling, **fleet}
        # A wrapper may rewrite the columns from which a rate becomes a power.
        if changes.get("actions", "levels" if changes.get("wrappers") else "power") == "power":
            defaults |= _FOR_POWER | (_FOR_POWER_IN_FLEETS if config.has_fleet else {})
        return cls(**defaults | changes)

    @property
    def task(self) -> Task:
        """Messages need the graph: each agent's closeness to every user."""
        graph = self.message_rounds > 0
        return super().task._replace(graph=graph)

    @property
    def is_decentralised(self) -> bool:
        return not self.message_rounds

    def check_memory(self, config: Config) -> None:
        configs, users = training_configs(config, self), config.num_users
        agent_slots = self.num_envs * configs[0].max_cycles * users
        # Observations, edges and infos, with the copies that stacking makes.
        kept = len(observation_names(config, **self.task._asdict())) + 2 * users + 40
        hidden = 12 * self.width * (self.message_rounds + 1) + 4 * users
        needs = {
            "num_envs, num_users or feedback_delay_ms": (
                self.num_envs * (sum(map(bytes_per_env, configs)) + 64 * users**2)
            ),
            "num_envs, episode_slots or num_users": 4 * 3 * agent_slots * kept,
            "width or message_rounds, or raise minibatches": (
                4 * hidden * agent_slots // self.minibatches
            ),
        }
        require_memory(sum(needs.values()), "training", max(needs, key=needs.__getitem__))

    def check_wrapping(self, wrapping: Wrapping) -> None:
        if self.actions == "power" and not (wrapping.keeps_columns and wrapping.action_low is None):
            raise HapsError(
                f"with {wrapper_flags(wrapping.needed)} PPO cannot turn a rate into a power, for "
                "which it needs the task's own columns and actions: give --actions levels"
            )
        if not wrapping.keeps_columns and (self.message_rounds or not self.uncertainty):
            remedy = "--message-rounds 0" if self.message_rounds else "--uncertainty"
            raise HapsError(
                f"with {wrapper_flags(wrapping.needed)} the observation's columns are not the "
                f"task's own: only append to them, or give {remedy}"
            )

    def name_marks(self) -> dict[str, bool]:
        return {"no-messages": not self.message_rounds}

    def idle_settings(self) -> dict[str, str]:
        return {} if self.discount else {"gae_lambda": "discount is 0"}

    @model_validator(mode="before")
    @classmethod
    def _on_top_of_defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        values = _DEFAULTS | given
        if values["actions"] == "beams":
            raise ValueError("actions = 'beams': PPO chooses 'power' or 'levels'")
        if values["neighbors"] is None:
            raise ValueError(f"PPO acts on the compact task: give neighbors, 0 to {MAX_USERS - 1}")
        # The decay is stored apart from `steps`, so that extending a run does not change its past.
        return {"decay_steps": values["steps"], **values}
