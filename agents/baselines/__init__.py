"""Baselines that act through the environment's own action space."""

from .linear import rzf
from .local_rule import local_rule
from .methods import BASELINES, score
from .wmmse import wmmse

__all__ = ["BASELINES", "local_rule", "rzf", "score", "wmmse"]
