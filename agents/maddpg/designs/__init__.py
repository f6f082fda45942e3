"""MADDPG's networks. Each file holds an actor and its critic, and `paper.py` has the paper's."""

from haps_env.config import Config

from ..settings import Training
from .base import Actor, Design
from .neighbors import NeighborDesign
from .paper import DenseDesign
from .power import PowerDesign
from .queues import QueueDesign
from .window import WindowDesign


def _design_class(config: Config, training: Training) -> type[Design]:
    if training.networks == "dense":
        return DenseDesign
    if training.actions == "power":
        return QueueDesign if config.has_traffic else PowerDesign
    return WindowDesign if training.neighbors is None else NeighborDesign


def make_actor(config: Config, training: Training) -> Actor:
    """An untrained actor for the task of `training`."""
    return _design_class(config, training).actor_class(config, training)


def make_design(config: Config, training: Training) -> Design:
    """An untrained actor and critic for the task of `training`."""
    return _design_class(config, training)(config, training)
