"""Wrappers. Each one fits the PettingZoo, Gymnasium and vector forms."""

from .base import Wrapper, agent_spaces
from .estimated import EstimatedObservation
from .neighbors import NeighborBeamspace
from .rewards import PaperReward, TeamReward
from .vae import TrackedObservation, VaeObservation

__all__ = [
    "EstimatedObservation",
    "NeighborBeamspace",
    "PaperReward",
    "TeamReward",
    "TrackedObservation",
    "VaeObservation",
    "Wrapper",
    "agent_spaces",
]
