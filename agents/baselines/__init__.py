"""Baselines that act through the environment's own action space."""

from haps_env.lazy import lazy_attributes

from .methods import score
from .rate_rules import local_rule

__all__ = ["local_rule", "score"]

__getattr__ = lazy_attributes(__name__)
