"""Checks actions, and works out what they achieve on the true channel."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from .arrays import Array, chunks, to_complex
from .config import Config
from .errors import HapsError
from .knowledge import Estimate, Truth
from .physics import link
from .physics.reward import Outcome, outcome

# A direction whose squared norm lies here can be used in float32 as it is.
_SAFE_ENERGY = (1e-15, 1e15)


def agent_names(num_users: int) -> list[str]:
    return [f"user_{index}" for index in range(num_users)]


def action_space(size: int) -> Box:
    return Box(-1.0, 1.0, (size,), np.float32)


def _numbers(values: Any, shape: tuple[int, ...], whose: str) -> Array:
    try:
        array = np.asarray(values)
    except (TypeError, ValueError, RuntimeError) as error:
        raise HapsError(f"{whose} must be an array of shape {shape}: {error}") from None
    if array.dtype.kind not in "fiub":
        raise HapsError(f"{whose} must be real numbers of shape {shape}, not {array.dtype}")
    if array.shape != shape:
        raise HapsError(f"{whose} must have the shape {shape}, not {array.shape}")
    return array


def check_action(agent: str, action: Any, size: int) -> Array:
    array = _numbers(action, (size,), f"the action of {agent}")
    if not np.isfinite(array).all():
        raise HapsError(f"the action of {agent} has a NaN or an infinity")
    return array


def check_actions(actions: Any, shape: tuple[int, ...]) -> Array:
    """`actions` as a finite array [K, size] or [environment, K, size]."""
    array = _numbers(actions, shape, "the actions, a row for each agent from user_0 on,")
    # A finite sum of squares is the fastest proof that every entry is finite.
    if not math.isfinite(np.vdot(array, array)) and not np.isfinite(array).all():
        *env, user, _ = np.argwhere(~np.isfinite(array))[0]
        where = f" in environment {env[0]}" if env else ""
        check_action(f"user_{user}{where}", array[*env, user], shape[-1])
    return array


def stack_actions(actions: Any, agents: Sequence[str], size: int) -> Array:
    """A dict of actions as a finite array [K, size]."""
    if not isinstance(actions, dict) and not isinstance(actions, Mapping):
        raise HapsError(f"actions must be a dict with the keys {agents[0]} to {agents[-1]}")
    try:
        if len(actions) == len(agents):
            return check_actions([actions[agent] for agent in agents], (len(agents), size))
    except (KeyError, HapsError):
        pass  # the slower walk below finds whose fault it is
    for agent in agents:
        if agent not in actions:
            raise HapsError(f"the action of {agent} is missing")
        check_action(agent, actions[agent], size)
    stranger = next(name for name in actions if name not in agents)
    raise HapsError(f"there is an action for {stranger!r}, which is not an agent")


def _alignments(channel: Array, packed: Array) -> tuple[Array, Array]:
    """`link.alignments` for directions of any finite scale."""
    if packed.dtype == np.float32 and np.vdot(packed, packed) < _SAFE_ENERGY[1]:
        overlap, size = link.alignments(channel, to_complex(packed[..., :-1]))
        if min(size.ravel().tolist()) > _SAFE_ENERGY[0]:
            return overlap, size
    direction = packed[..., :-1].astype(np.float64)
    peak = np.abs(direction).max(-1, keepdims=True)
    scaled = (direction / (peak + (peak == 0))).astype(np.float32)
    return link.alignments(channel, to_complex(scaled))


def _cross_powers(config: Config, channel: Array, actions: Array) -> tuple[Array, Array]:
    gate = actions[..., -1].astype(np.float64)
    if channel.ndim == 2:
        return link.cross_powers(config, *_alignments(channel, actions), gate)
    num_envs, users, antennas = channel.shape
    overlap, size = np.empty((num_envs, users, users), np.float32), np.empty_like(gate, np.float32)
    for envs in chunks(num_envs, users * antennas):
        overlap[envs], size[envs] = _alignments(channel[envs], actions[envs])
    return link.cross_powers(config, overlap, size, gate)


def transmit(config: Config, truth: Truth, actions: Array) -> Outcome:
    """What checked `actions` [K, 2M + 1], or a batch of them, achieve on the true channel."""
    cross, power_w = _cross_powers(config, truth.fading, actions)
    return outcome(config, link.sinr(cross, config.noise_w / truth.gain), power_w)


def predict(config: Config, estimate: Estimate, actions: Array) -> Outcome:
    """The outcome with the paper's γ̄, which scores the estimate and not the link."""
    cross, power_w = _cross_powers(config, estimate.direction, actions)
    sinr = link.estimated_sinr(config, cross, power_w, estimate.gain, estimate.error)
    return outcome(config, sinr, power_w)
