"""The formula of the rate rules: a user picks a rate, and asks for the power that gives it.

Units are those of `haps_env.tasks.reading`. Here b is a user's backlog, L its slots left, p a
power, c the reach between two users, lg is log₂, and each Greek letter is a tuned number.

1. A user is active if it has data, and its need b / L is below a limit that rises with its SNR. Any
   other stays silent. Its urgency is u = b^α / L^β. An active user is ahead of another if its
   L + κb is smaller, and otherwise behind.
2. It expects the noise and interference I = μ (1 / SNR + φ + η Σ c^γ p), over the other users. With
   link adaptation, its margin is a further factor.
3. Disturbing those ahead has the price P = 1 + π Σ c^δ u^ε o, where o says how far each is on.
4. It wants the rate r = ρ + ν b / L + lg(u / (P I^ι)) + λ Σ c^δ, with the sum over those behind. It
   stays silent below a tuned rate, and wants no more than b + σ / L.
5. It asks for the power p = (2^r − 1) I.

`local-rule` sums over three neighbors, and takes p and o as 1 for each that is active. `graph-rule`
sums over all users. It starts from p = o = 0, and repeats steps 2 to 5 six times. After each pass,
it moves the assumed p halfway to the new one, and o halfway to 1 − 2^−r.

A user of another platform has its L lowered by the backhaul's delay, and its b by a tuned amount.
It is active if both stay positive. Its p and its o are tuned numbers. The last slot's measured
interference, over the expected one, then raises the noise and lowers the rate.
"""

from typing import Any, NamedTuple

import numpy as np

from haps_env.compute.arrays import Bools, Floats
from haps_env.tasks.reading import Reader, rank_of

_SWEEPS = 6
_USUAL_SNR = 150.0


class Parameters(NamedTuple):
    """Each is a number, or one for each environment. The defaults are where tuning starts."""

    max_need: Any = 8.5  # a frame that needs a higher steady rate is given up
    max_need_by_snr: Any = 0.5  # what a user adds to that for each doubling of its SNR
    backlog_rank: Any = 0.1  # in the order of users, a unit of backlog counts as so many slots
    floor: Any = 0.008  # the interference that nothing explains
    harm: Any = 0.3  # the weight of the interference from the own platform's beams
    harm_exponent: Any = 2.0  # of their reach
    price: Any = 100.0  # of disturbing the users that are ahead
    price_exponent: Any = 2.5  # of the reach at them
    price_urgency: Any = 0.5  # how far their urgency raises it
    rate: Any = 5.0  # this and the next five are the terms of the wanted rate
    by_need: Any = 0.2
    by_backlog: Any = 0.4
    by_slots_left: Any = 1.1
    by_interference: Any = 0.3
    by_those_behind: Any = 1.0
    least_rate: Any = 1.0  # a user that wants less stays silent
    spare: Any = 2.0  # the rate above the backlog that is worth having in a frame's last slot
    boost: Any = 1.0  # a factor on the power
    # The rest count only with several platforms. A far user is one on another platform.
    drain: Any = 8.0  # what a far backlog is taken to have lost since it was heard of
    far_idle: Any = 0.03  # the share that any far user's beam is taken to have
    far_active: Any = 0.1  # and what an active one's has more
    far_price: Any = 0.45  # the weight of a far user in the price
    surprise_on_power: Any = 0.5  # the exponents of `Reader.surprise`
    surprise_on_rate: Any = 0.3


FOR_ONE_PLATFORM = Parameters._fields.index("drain")
# Tuning steps the logarithm of these by so much, and the others themselves.
FACTOR_STEPS = {
    **{"backlog_rank": 1.0, "floor": 0.7, "harm": 0.9, "harm_exponent": 0.4, "price": 0.9},
    **{"price_exponent": 0.4, "spare": 0.5, "boost": 0.3},
    **{"far_idle": 0.7, "far_active": 0.7, "far_price": 0.5},
}
SUM_STEPS = {
    **{"max_need": 1.0, "max_need_by_snr": 0.4, "price_urgency": 0.3, "rate": 1.0},
    **{"by_need": 0.15, "by_backlog": 0.25, "by_slots_left": 0.25, "by_interference": 0.2},
    **{"by_those_behind": 0.7, "least_rate": 1.0},
    **{"drain": 2.0, "surprise_on_power": 0.3, "surprise_on_rate": 0.3},
}


class Others(NamedTuple):
    """What each user knows of some others: [environment, K, other], or fewer where alike."""

    reach_from: Floats
    reach_to: Floats
    backlog: Floats
    slots_left: Floats
    is_far: Bools | None  # None if none is
    are_all: bool  # they are all K users in order, so that their choices can be worked out too


def asked_shares(rule: Parameters, read: Reader, observations: Floats, others: Others) -> Floats:
    """[environment, K], in equal shares of the budget."""
    config, far = read.config, others.is_far
    backlog = read.backlog(read.own(observations, "backlog"))
    slots = np.maximum(read.slots_left(read.own(observations, "slots_left")), 1)
    noise, need = read.noise(observations), backlog / slots
    max_need = rule.max_need - rule.max_need_by_snr * np.log2(noise * _USUAL_SNR)
    is_active = (backlog > 0) & (need < max_need)

    their_backlog, their_slots = others.backlog, others.slots_left
    has_a_chance = their_backlog < rule.max_need * their_slots
    if far is not None:  # so rough a backlog cannot tell that a frame has been given up
        their_backlog = their_backlog - far * rule.drain
        their_slots = their_slots - far * np.float32(config.backhaul_slots)
        has_a_chance = np.where(far, their_slots > 0, has_a_chance)
    active = (their_backlog > 0) & has_a_chance
    rank = rank_of(backlog, slots, rule.backlog_rank)
    is_ahead = rank_of(their_backlog, their_slots, rule.backlog_rank) < rank

    harm = _raised(others.reach_from, rule.harm_exponent)
    harmed = _raised(others.reach_to, rule.price_exponent) * active
    their_urgency = np.exp2(rule.price_urgency * _urgency(rule, their_backlog, their_slots))
    ahead, behind = harmed * is_ahead * their_urgency, harmed * ~is_ahead
    noise, far_ahead = noise + rule.floor, 0
    if far is not None:
        noise = noise + _sum(harm * far * (rule.far_idle + rule.far_active * active))
        far_ahead = rule.far_price * _sum(ahead * far)
        harm, ahead, behind = harm * ~far, ahead * ~far, behind * ~far

    wanted = rule.rate + rule.by_need * need + _urgency(rule, backlog, slots)
    wanted = wanted + rule.by_those_behind * _sum(behind)
    if config.has_fleet:
        last = rule.harm * (harm @ read.last_share(observations)) if others.are_all else 0
        surprise = read.surprise(observations, noise + last)
        noise = noise * surprise**rule.surprise_on_power
        wanted = wanted - rule.surprise_on_rate * np.log2(surprise)
    margin, useful = rule.boost * read.margin(observations), backlog + rule.spare / slots

    def choice(interference: Floats, near_ahead: Floats) -> tuple[Floats, Floats]:
        """Each user's rate and its share."""
        unwanted = margin * (noise + rule.harm * interference)
        price = 1 + rule.price * (near_ahead + far_ahead)
        rate = wanted - np.log2(price) - rule.by_interference * np.log2(unwanted)
        rate = np.minimum(rate, useful).clip(0, 30) * (is_active & (rate > rule.least_rate))
        return rate, np.minimum((np.exp2(rate) - 1) * unwanted, config.num_users)

    if not others.are_all:
        return choice(_sum(harm * active), _sum(ahead))[1][..., 0]
    assumed = is_on = np.zeros_like(backlog)
    for _ in range(_SWEEPS):  # in half steps, or two neighbors would swing on and off together
        rate, share = choice(harm @ assumed, ahead @ is_on)
        assumed, is_on = (assumed + share) / 2, (is_on + 1 - np.exp2(-rate)) / 2
    return share[..., 0]


def _urgency(rule: Parameters, backlog: Floats, slots_left: Floats) -> Floats:
    """Its logarithm."""
    by_backlog = rule.by_backlog * np.log2(np.maximum(backlog, 1e-3))
    return by_backlog - rule.by_slots_left * np.log2(np.maximum(slots_left, 1))


def _raised(reach: Floats, exponent: Floats) -> Floats:
    """`reach ** exponent`, kept from zero and from denormal numbers, which are far slower."""
    return np.exp2(np.maximum(exponent * np.log2(reach + 1e-30), -40))


def _sum(by_other: Floats) -> Floats:
    return by_other.sum(-1, keepdims=True)
