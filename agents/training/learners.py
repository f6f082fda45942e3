"""The table of learners. A new one is a folder beside `ppo/`, and a row here."""

from importlib import import_module
from typing import Any, NamedTuple

from haps_env.config import Config
from haps_env.errors import unknown_name

from .settings import BaseTraining


class Learner(NamedTuple):
    """Where its three classes are, as "module:Class". Only the settings must load no torch."""

    settings: str  # a subclass of `BaseTraining`
    trainer: str  # of `BaseTrainer`
    policy: str  # of `TrainedPolicy`


LEARNERS = {
    "maddpg": Learner(
        "maddpg.settings:Training", "maddpg.trainer:Trainer", "maddpg.policy:MaddpgPolicy"
    ),
    "ppo": Learner("ppo.settings:PpoTraining", "ppo.trainer:PpoTrainer", "ppo.policy:PpoPolicy"),
}
DEFAULT_ALGORITHM = "maddpg"  # also that of every stored run that names none


def settings_class(algorithm: str) -> type[BaseTraining]:
    """The settings of the learner with this name."""
    return _imported(_learner(algorithm).settings)


def trainer_class(algorithm: str) -> Any:
    """Its trainer."""
    return _imported(_learner(algorithm).trainer)


def policy_class(algorithm: str) -> Any:
    """Its policy."""
    return _imported(_learner(algorithm).policy)


def training_for(config: Config, algorithm: str = DEFAULT_ALGORITHM, **changes: Any) -> Any:
    """The learner's defaults for `config`, with `changes` on top."""
    return settings_class(algorithm).for_config(config, **changes)


def algorithms_by_setting() -> dict[str, list[str]]:
    """The name of every learner's every setting, and the learners that take it."""
    found: dict[str, list[str]] = {}
    for algorithm in LEARNERS:
        for name in settings_class(algorithm).model_fields:
            found.setdefault(name, []).append(algorithm)
    return found


def _learner(algorithm: str) -> Learner:
    if not isinstance(algorithm, str) or algorithm not in LEARNERS:
        raise unknown_name("algorithm", algorithm, LEARNERS)
    return LEARNERS[algorithm]


def _imported(place: str) -> Any:
    module, name = place.split(":")
    return getattr(import_module(f"..{module}", __package__), name)
