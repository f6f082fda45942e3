"""Scores any policy on held-out episodes that are the same for every method."""

from .export import marl_eval_json
from .policy import PolicyError, evaluate
from .result import Interval, Result, interquartile_mean

__all__ = ["Interval", "PolicyError", "Result", "evaluate", "interquartile_mean", "marl_eval_json"]
