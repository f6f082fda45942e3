"""Wrappers. Each one fits the PettingZoo parallel, Gymnasium and vector forms."""

from .neighbors import NeighborBeamspace
from .rewards import PaperReward, TeamReward
from .vae import VaeObservation

__all__ = ["NeighborBeamspace", "PaperReward", "TeamReward", "VaeObservation"]
