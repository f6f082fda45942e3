"""The link between the platforms, over which each hears late of the others' queues and powers."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..support.arrays import Floats
from .queues import QueueState


class Status(NamedTuple):
    """What a platform tells the others of its users as a slot begins: [environment, user]."""

    queue: QueueState | None
    last_power_w: Floats


class Backhaul:
    """One episode's delay line. Before the episode, no user had data and no beam was on."""

    def __init__(self, config: Config, num_envs: int) -> None:
        zeros = np.zeros((num_envs, config.num_users))
        empty = QueueState(zeros, zeros.astype(np.int64), zeros) if config.has_traffic else None
        self._on_the_way = deque([Status(empty, zeros)] * config.backhaul_slots)

    def exchange(self, now: Status) -> Status:
        """Sends this slot's status, and returns the one that arrives."""
        self._on_the_way.append(now)
        return self._on_the_way.popleft()
