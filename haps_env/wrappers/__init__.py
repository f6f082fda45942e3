"""Wrappers. Each fits every form of the environment."""

from ..lazy import lazy_attributes
from .base import Wrapper, agent_spaces
from .estimated import EstimatedObservation
from .frame_loss import FrameLossReward
from .neighbors import NeighborBeamspace
from .platform_agents import PlatformAgents
from .rewards import PaperReward, TeamReward
from .stack import apply_wrappers
from .vae import TrackedObservation, VaeObservation

__all__ = [
    "EstimatedObservation",
    "FrameLossReward",
    "NeighborBeamspace",
    "PaperReward",
    "PlatformAgents",
    "TeamReward",
    "TrackedObservation",
    "VaeObservation",
    "Wrapper",
    "agent_spaces",
    "apply_wrappers",
]

__getattr__ = lazy_attributes(__name__)
