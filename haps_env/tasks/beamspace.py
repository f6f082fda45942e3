"""The compact task's arithmetic: neighborhoods, their inner products, and beams from weights.

A neighborhood is a user, then the users whose directions are most aligned with its own. Each
member's direction is turned in phase so that its inner product with the user's is real and not
negative. Places beyond the last user are empty: their vector and scalars are zero.
"""

import numpy as np
from gymnasium.spaces import Box

from ..compute.arrays import (
    ArrayT,
    Complexes,
    Floats,
    Ints,
    Rows,
    clip,
    namespace,
    pack,
    to_complex,
)
from ..compute.compiled import compiled
from ..compute.memory import require_memory
from ..config import MAX_USERS, Config
from ..errors import HapsError, whole_number
from ..step.observations import pair_places
from ..step.record import Neighborhoods
from ..step.scalars import SCALAR_HIGH, SCALAR_LOW, scalar_bounds

# An action a stands for 1.1 a / (1 − 0.9 |a|) times the neighbor's `reach`: gentle near zero, 1 at
# a = 0.5, and 11 at the bound, which crowded users need in order to null each other.
_SLOPE, _STRETCH = 1.1, 0.9


def check_neighbors(config: Config, neighbors: object, num_envs: int = 1) -> int:
    """`neighbors` as an int, once it is known to be in range and to fit in memory."""
    count = whole_number("neighbors", neighbors, 0, MAX_USERS - 1)
    require_memory(
        64 * num_envs * config.num_users * (count + 1) ** 2,
        f"neighborhoods of {count}",
        "neighbors or the number of environments",
    )
    return count


def nearest(closeness: Floats, neighbors: int) -> Ints:
    """Each user, then its closest others: [environment, K, up to n + 1], from |gᵢᴴgⱼ|."""
    num_envs, users, _ = _square(closeness).shape
    members = np.empty((num_envs, users, min(neighbors + 1, users)), np.int64)
    _pick_nearest(np.ascontiguousarray(closeness, np.float32), members)
    return members


def _square(matrices: Rows) -> Rows:
    if matrices.shape[-1] != matrices.shape[-2]:
        raise HapsError(f"inner products must be square, [..., K, K], not {matrices.shape}")
    return matrices


@compiled("const float32[:, :, ::1]", "int64[:, :, ::1]")
def _pick_nearest(closeness: Floats, members: Ints) -> None:
    """Of two users that are equally close, the one with the lower number comes first."""
    envs, users, count = members.shape
    left = np.empty(users, np.float32)  # the closeness of those not yet picked
    for env in range(envs):
        for user in range(users):
            for other in range(users):
                left[other] = closeness[env, user, other]
            left[user] = np.inf
            for place in range(count):
                picked, best = 0, left[0]
                for other in range(1, users):
                    picked = other if left[other] > best else picked
                    best = left[other] if left[other] > best else best
                members[env, user, place], left[picked] = picked, -np.inf


def neighborhoods(gram: Complexes, neighbors: int) -> Neighborhoods:
    """From the inner products of all users' directions, [environment, K, K]."""
    members = nearest(np.abs(gram), neighbors)
    shape = *members.shape[:-1], neighbors + 1
    turns, local = np.zeros(shape, np.complex64), np.zeros((*shape, neighbors + 1), np.complex64)
    _turn_members(np.ascontiguousarray(gram, np.complex64), members, turns, local)
    if members.shape != shape:
        members = np.pad(members, [(0, 0), (0, 0), (0, neighbors + 1 - members.shape[-1])])
    return Neighborhoods(members, turns, local, reach(local))


@compiled(
    "const complex64[:, :, ::1]",
    "const int64[:, :, :]",
    "complex64[:, :, ::1]",
    "complex64[:, :, :, ::1]",
)
def _turn_members(gram: Complexes, members: Ints, turns: Complexes, local: Complexes) -> None:
    envs, users, count = members.shape
    for env in range(envs):
        for user in range(users):
            for a in range(count):
                own = np.complex128(gram[env, members[env, user, a], user])
                size = np.sqrt(own.real**2 + own.imag**2)
                turns[env, user, a] = own * (1 / size) if size > 0 else 1
            for a in range(count):
                for b in range(count):
                    product = gram[env, members[env, user, a], members[env, user, b]]
                    turn = turns[env, user, a].conjugate() * turns[env, user, b]
                    local[env, user, a, b] = product * turn


def observation_space(neighbors: int, config: Config | None = None) -> Box:
    """One agent's observation space. Without `config`, it has only the link's scalars."""
    ones = np.ones(neighbors * (neighbors + 1), np.float32)
    bounds = scalar_bounds(config) if config else (SCALAR_LOW, SCALAR_HIGH)
    low, high = (np.tile(bound, neighbors + 1) for bound in bounds)
    return Box(np.concatenate([-ones, low]), np.concatenate([ones, high]))


def own_scalars(observations: Floats, neighbors: int) -> Floats:
    """The agent's own scalars in its observation: [..., size]."""
    return np.split(observations[..., neighbors * (neighbors + 1) :], neighbors + 1, axis=-1)[0]


def unpack(observations: Floats, neighbors: int) -> tuple[Complexes, Floats]:
    """The neighborhood's inner products and scalars, back from the observations."""
    leading, size = observations.shape[:-1], neighbors + 1
    gram = np.zeros((*leading, size * size), np.complex64)
    gram[..., pair_places(size)] = to_complex(observations[..., : neighbors * size])
    gram = gram.reshape(*leading, size, size)
    gram = gram + gram.conj().mT + np.eye(size, dtype=np.float32)
    return gram, observations[..., neighbors * size :].reshape(*leading, size, -1)


def reach(gram: Complexes) -> Floats:
    """Each neighbor's strongest link to the user, direct or through one member: [..., n].

    A weight is scaled by it. A far neighbor's weight then does no harm, and one action, −0.5,
    nulls any lone neighbor: a learner gains from a constant before it has learned more.
    """
    *leading, members, _ = _square(gram).shape
    each = np.ascontiguousarray(gram, np.complex64).reshape(-1, members, members)
    strongest = np.zeros((len(each), members - 1), np.float32)
    _find_strongest(each, strongest)
    return strongest.reshape(*leading, members - 1)


@compiled("const complex64[:, :, ::1]", "float32[:, ::1]")
def _find_strongest(gram: Complexes, strongest: Floats) -> None:
    def power(link: np.complex64) -> float:
        return np.float64(link.real) ** 2 + np.float64(link.imag) ** 2

    for user, neighbor in np.ndindex(strongest.shape):
        best = 0.0
        for middle in range(gram.shape[1]):
            best = max(best, power(gram[user, middle, 0]) * power(gram[user, middle, neighbor + 1]))
        strongest[user, neighbor] = np.sqrt(best)


def weights(actions: ArrayT, neighbor_reach: ArrayT) -> ArrayT:
    """The beam's complex weights [..., n + 1] on the members. NumPy and torch alike."""
    xp = namespace(actions)
    packed = actions[..., :-1]
    others = to_complex(_SLOPE * packed / (1 - _STRETCH * abs(packed))) * neighbor_reach
    return xp.concatenate([xp.ones_like(actions[..., -1:]), others], axis=-1)


def actions_for(neighbor_weights: ArrayT, neighbor_reach: ArrayT, gate: ArrayT) -> ArrayT:
    """The inverse of `weights`, for weights [..., n] on the neighbors, clipped to the space."""
    packed = pack(neighbor_weights * (1 / (neighbor_reach + 1e-12)))
    packed = packed / (_SLOPE + _STRETCH * abs(packed))
    return clip(namespace(gate).concatenate([packed, gate], axis=-1), -1.0, 1.0)


def mixture(neighborhoods: Neighborhoods, actions: Floats) -> Complexes:
    """[environment, i, j]: the weight of user i's direction in beam j, for compact actions."""
    num_envs, users, _ = actions.shape
    mix = np.zeros((num_envs, users, users), np.complex64)
    turned = (
        weights(clip(actions, -1.0, 1.0).astype(np.float32), neighborhoods.reach)
        * neighborhoods.turns
    )
    rows = np.arange(0, mix.size, users).reshape(num_envs, users, 1)
    mix.put(rows + neighborhoods.members[..., :users], turned[..., :users])
    return mix.mT


def full_actions(neighborhoods: Neighborhoods, direction: Complexes, actions: Floats) -> Floats:
    """Compact actions [environment, K, 2n + 1] as full ones [environment, K, 2M + 1]."""
    gate = clip(actions[..., -1:], -1.0, 1.0).astype(np.float32)
    return pack(mixture(neighborhoods, actions).mT @ direction, gate)
