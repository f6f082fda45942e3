"""Baselines that act through the environment's own action space."""

from .linear import rzf
from .methods import BASELINES, score
from .wmmse import wmmse

__all__ = ["BASELINES", "rzf", "score", "wmmse"]
