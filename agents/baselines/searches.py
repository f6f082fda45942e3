"""Compiled searches over power levels, on the rates that the platform expects.

Each works on the busy users of one environment at a time. A power is a *share*, in equal shares of
the budget, and a rate is in bit/s/Hz. A search tries thousands of choices in a slot, so this file
has its own form of `rzf_weights` and of the expected SINR. Tests hold it to those.
"""

import math
from typing import Any

import numpy as np

from haps_env.compute.arrays import Complexes, Floats, Ints
from haps_env.compute.compiled import compiled

_SWAPS = 0.4  # the share of the planner's moves that swap two slots
_LOSS_AT_ONCE = 0.4  # the part of a lost frame's cost that any shortfall brings

# The types of an `Outlook`'s fields, with which each search's arguments start.
_OUTLOOK = (
    "const complex128[:, :, ::1]",
    *["const float64[:, ::1]"] * 3,
    "boolean",
    "float64",
)
_BY_USER, _LEVELS = "const float64[:, ::1]", "const float64[::1]"


def _slot_of(
    gram: Complexes,
    leak: Floats,
    margin: Floats,
    schemes: Floats,
    nulls: bool,
    budget: float,
    users: Ints,
) -> Any:
    """One environment's outlook for these `users` alone, with room to work in."""
    count, own_gram = len(users), gram[users][:, users].copy()
    fixed = np.empty((count, count))  # [k, j]: what a share on beam j gives user k
    for k in range(count):
        for j in range(count):
            fixed[k, j] = abs(own_gram[k, j]) ** 2 / own_gram[j, j].real
    room = np.empty(count, np.int64), np.empty((count, count), np.complex128), fixed.copy()
    return own_gram, fixed, leak[users], margin[users], schemes, nulls, budget, room


def _null(gram: Complexes, regulariser: float, count: int, room: Any) -> None:
    """Writes what a share on each lit beam gives each lit user, with regularised zero-forcing.

    With W = (G + αI)⁻¹, the amplitudes are I − αW, and the powers the diagonal of W − αW².
    """
    lit, inverse, gains = room
    for row in range(count):
        for column in range(count):
            inverse[row, column] = gram[lit[row], lit[column]]
        inverse[row, row] += regulariser
    for pivot in range(count):  # Gauss–Jordan in place: LAPACK takes longer to start
        scale = 1 / inverse[pivot, pivot].real
        inverse[pivot, pivot] = 1
        for column in range(count):
            inverse[pivot, column] *= scale
        for row in range(count):
            if row != pivot:
                factor, inverse[row, pivot] = inverse[row, pivot], 0
                for column in range(count):
                    inverse[row, column] -= factor * inverse[pivot, column]
    for j in range(count):
        own = power = inverse[j, j].real
        for k in range(count):
            size = inverse[j, k].real ** 2 + inverse[j, k].imag ** 2
            gains[lit[k], lit[j]] = regulariser**2 * size
            power -= regulariser * size
        gains[lit[j], lit[j]] = (1 - regulariser * own) ** 2
        per_power = 1 / max(power, 1e-300)
        for k in range(count):
            gains[lit[k], lit[j]] *= per_power


def _rates(slot: Any, shares: Floats, rates: Floats) -> None:
    """Writes each user's expected rate, if the beams ask for `shares`."""
    gram, gains, leak, margin, schemes, nulls, budget, room = slot
    lit, count, total, leaks = room[0], 0, 0.0, 0.0
    for user in range(len(shares)):
        rates[user] = 0
        if shares[user] > 0:
            lit[count] = user
            count, total, leaks = count + 1, total + shares[user], leaks + leak[user]
    if nulls and count:
        _null(gram, leaks + count / min(total, budget), count, room)
        gains = room[2]
    overdrawn = max(total / budget, 1.0)  # beams over the budget are scaled down together
    for k in lit[:count]:
        unwanted = overdrawn + leak[k] * total
        for j in lit[:count]:
            if j != k:
                unwanted += gains[k, j] * shares[j]
        sinr = gains[k, k] * shares[k] / unwanted
        if schemes.shape[1] == 0:
            rates[k] = math.log2(1 + sinr)
        elif sinr >= schemes[0, 0]:
            scheme = 0
            while scheme + 1 < schemes.shape[1] and sinr >= schemes[0, scheme + 1] * margin[k]:
                scheme += 1
            rates[k] = schemes[1, scheme]


_HELPERS = (_slot_of, _null, _rates)


@compiled(*_OUTLOOK, "const float64[:, :, ::1]", "float64[:, :, ::1]", helpers=_HELPERS)
def write_rates(
    gram: Complexes,
    leak: Floats,
    margin: Floats,
    schemes: Floats,
    nulls: bool,
    budget: float,
    shares: Floats,
    rates: Floats,
) -> None:
    """The `rates` of each choice of `shares`. Both are [environment, choice, user]."""
    users = np.arange(leak.shape[1])
    for env in range(len(gram)):
        slot = _slot_of(gram[env], leak[env], margin[env], schemes, nulls, budget, users)
        for choice in range(shares.shape[1]):
            _rates(slot, shares[env, choice], rates[env, choice])


def _losses(missing: Floats, spare: Floats, sizes: Floats, frame: float) -> float:
    """How many mean frames count as lost, if each user is `missing` so many bits, with `spare`.

    A near miss counts for less, which leads the search towards frames that it can save.
    """
    lost = 0.0
    for user in range(len(missing)):
        if missing[user] > 0:
            lost += sizes[user] * _LOSS_AT_ONCE * min(missing[user] / spare[user], 1.0) ** 2
            lost += (1 - _LOSS_AT_ONCE) * max(missing[user] - spare[user], 0.0) / frame
    return lost


@compiled(
    *_OUTLOOK,
    *[_BY_USER] * 3,
    "const int64[:, ::1]",
    *["float64"] * 2,
    *[_LEVELS] * 3,
    "const float64[:, ::1]",
    "float64[:, :, ::1]",
    helpers=(*_HELPERS, _losses),
)
def anneal(
    gram: Complexes,
    leak: Floats,
    margin: Floats,
    schemes: Floats,
    nulls: bool,
    budget: float,
    due: Floats,
    spare: Floats,
    sizes: Floats,
    slots_left: Ints,
    frame: float,
    frame_cost: float,
    prices: Floats,
    levels: Floats,
    allowed_rises: Floats,
    draws: Floats,
    plans: Floats,
) -> None:
    """Improves the shares in `plans` [environment, slot, user] by simulated annealing.

    A plan pays `prices` [slot] for each share. It pays `frame_cost` for each mean `frame` in the
    `sizes` of a user whose rates do not add up to what is `due` within its `slots_left`, and a part
    of that if they leave less than `spare`. Move i is made from the uniform `draws[i]`, and is kept
    if the cost rises by less than `allowed_rises[i]`.
    """
    for env in range(len(gram)):
        users = np.flatnonzero(slots_left[env])
        if not len(users):
            continue
        slot = _slot_of(gram[env], leak[env], margin[env], schemes, nulls, budget, users)
        plan = plans[env][:, users].copy()
        rates = np.zeros(plan.shape)
        for ahead in range(len(plan)):
            _rates(slot, plan[ahead], rates[ahead])
        own_spare, own_sizes = spare[env][users], sizes[env][users]
        missing = due[env][users] + own_spare - rates.sum(0)
        lost, tried, tried_missing = (
            _losses(missing, own_spare, own_sizes, frame),
            rates.copy(),
            missing.copy(),
        )
        for move in range(len(draws)):
            user = int(draws[move, 0] * len(users))
            left = slots_left[env, users[user]]
            first = second = int(draws[move, 1] * left)
            level = levels[int(draws[move, 2] * len(levels))]
            if draws[move, 3] < _SWAPS:
                second = int(draws[move, 2] * left)
                level = plan[second, user]
            before = plan[first, user]
            if level == before:
                continue
            rise = (prices[first] - (second != first) * prices[second]) * (level - before)
            if second == first and missing[user] <= 0 and rise > allowed_rises[move]:
                continue  # more power for a frame that has enough gains nothing
            plan[second, user], plan[first, user] = before, level
            _rates(slot, plan[first], tried[first])
            if second != first:
                _rates(slot, plan[second], tried[second])
            for each in range(len(users)):
                tried_missing[each] = missing[each] + rates[first, each] - tried[first, each]
                if second != first:
                    tried_missing[each] += rates[second, each] - tried[second, each]
            tried_lost = _losses(tried_missing, own_spare, own_sizes, frame)
            if rise + frame_cost * (tried_lost - lost) < allowed_rises[move]:
                lost = tried_lost
                for each in range(len(users)):
                    missing[each] = tried_missing[each]
                    rates[first, each], rates[second, each] = (
                        tried[first, each],
                        tried[second, each],
                    )
            else:
                plan[second, user], plan[first, user] = level, before
        plans[env][:, users] = plan
