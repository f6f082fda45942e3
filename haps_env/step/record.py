"""What the step is told of a slot: the part that no action changes.

What the platforms know and what is true are separate types, so that one cannot pass for the other.
"""

from typing import NamedTuple

from ..compute.arrays import Bools, Complexes, Floats, Ints


class Known(NamedTuple):
    """Of each platform's link to each user: [platform, environment, user]."""

    serves: Bools
    error: Floats  # tr C of the estimated direction
    gain: Floats  # ‖h‖², as estimated


class Hidden(NamedTuple):
    """What only the transmission may use."""

    gain: Floats  # [platform, environment, user]: E‖h‖²
    chance: Floats | None  # with link adaptation, the uniform draw that decides each user's block


class Closest(NamedTuple):
    """For a scheduling task, each user's neighbors, closest first: [environment, K, n].

    A place beyond the last user holds zeros.

    Attributes:
        apart: whether another platform serves the neighbor.
        graph: [environment, K, groups × K], the columns of `graph=True` that need no queue.
    """

    users: Ints
    closeness: Floats
    apart: Bools
    graph: Floats | None


class Neighborhoods(NamedTuple):
    """For the compact task with beams, each user's n closest others and their directions."""

    members: Ints  # [environment, K, n + 1], the user itself first
    turns: Complexes  # [environment, K, n + 1]: each member's phase factor, zero where empty
    gram: Complexes  # [environment, K, n + 1, n + 1]: inner products of the turned directions
    reach: Floats  # [environment, K, n]: as `tasks.beamspace.reach` gives it
