"""Baselines that act through the environment's own action space."""

from haps_env.lazy import lazy_attributes

from .local_rule import local_rule
from .methods import score

__all__ = ["local_rule", "score"]

__getattr__ = lazy_attributes(__name__)
