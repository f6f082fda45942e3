"""Scores any policy on held-out episodes that are the same for every method."""

from .evaluation import evaluate
from .export import marl_eval_json
from .intervals import Interval, interquartile_mean
from .precoder import OtherUsers, Slot
from .result import Result
from .user_calls import PolicyError

__all__ = [
    "Interval",
    "OtherUsers",
    "PolicyError",
    "Result",
    "Slot",
    "evaluate",
    "interquartile_mean",
    "marl_eval_json",
]
