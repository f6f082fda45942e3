"""Wrappers. Each one fits the PettingZoo parallel, Gymnasium and vector forms."""

from .neighbors import NeighborBeamspace
from .paper_reward import PaperReward
from .vae import VaeObservation

__all__ = ["NeighborBeamspace", "PaperReward", "VaeObservation"]
