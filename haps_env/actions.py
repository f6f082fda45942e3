"""Checks actions, and works out what they achieve on the true channel."""

from collections.abc import Callable, Mapping, Sequence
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


def _is_moderate(actions: Array) -> bool:
    """Whether the actions are too small to overflow float32. Refuses any that are not finite."""
    # A bounded sum of squares is the fastest proof that every entry is finite.
    if float(np.vdot(actions, actions)) < _SAFE_ENERGY[1]:
        return True
    for *env, user in np.argwhere(~np.isfinite(actions).all(-1)):
        where = f" in environment {env[0]}" if env else ""
        check_action(f"user_{user}{where}", actions[*env, user], actions.shape[-1])
    return False


def shaped_actions(actions: Any, shape: tuple[int, ...]) -> Array:
    """`actions` as an array [K, size] or [environment, K, size], whatever its values."""
    return _numbers(actions, shape, "the actions, a row for each agent from user_0 on,")


def check_actions(actions: Any, shape: tuple[int, ...]) -> Array:
    """`shaped_actions`, all finite."""
    array = shaped_actions(actions, shape)
    _is_moderate(array)
    return array


def stack_actions(
    actions: Any, agents: Sequence[str], size: int, check: Callable[..., Array] = check_actions
) -> Array:
    """A dict of actions as an array [K, size] that has passed `check`."""
    if not isinstance(actions, dict) and not isinstance(actions, Mapping):
        raise HapsError(f"actions must be a dict with the keys {agents[0]} to {agents[-1]}")
    try:
        if len(actions) == len(agents):
            return check([actions[agent] for agent in agents], (len(agents), size))
    except (KeyError, HapsError):
        pass  # the slower walk below finds whose fault it is
    for agent in agents:
        if agent not in actions:
            raise HapsError(f"the action of {agent} is missing")
        check_action(agent, actions[agent], size)
    stranger = next(name for name in actions if name not in agents)
    raise HapsError(f"there is an action for {stranger!r}, which is not an agent")


def _alignments(channel: Array, packed: Array, moderate: bool) -> tuple[Array, Array, bool]:
    """`link.alignments` in float64 for directions of any finite scale, and whether none is zero."""
    if channel.ndim > 2 and len(parts := list(chunks(len(channel), channel[0].size))) > 1:
        found = [_alignments(channel[envs], packed[envs], moderate) for envs in parts]
        overlaps, sizes, lit = zip(*found, strict=True)
        return np.concatenate(overlaps), np.concatenate(sizes), all(lit)
    if moderate and packed.dtype == np.float32:
        overlap, size = link.alignments(channel, to_complex(packed[..., :-1]))
        if min(size.ravel().tolist()) > _SAFE_ENERGY[0]:
            return overlap.astype(float), size.astype(float), True
    direction = packed[..., :-1].astype(np.float64)
    peak = np.abs(direction).max(-1, keepdims=True)
    scaled = (direction / (peak + (peak == 0))).astype(np.float32)
    overlap, size = link.alignments(channel, to_complex(scaled))
    return overlap.astype(float), size.astype(float), False


def transmit(config: Config, truth: Truth, actions: Array) -> Outcome:
    """What `actions` [..., K, 2M + 1] achieve on the true channel. Refuses a NaN or an infinity."""
    overlap, size, all_lit = _alignments(truth.fading, actions, _is_moderate(actions))
    scale, power_w = link.beam_scales(config, actions[..., -1].astype(float), size, all_lit)
    return outcome(config, link.sinr(overlap, config.noise_w / truth.gain, scale), power_w)


def predict(config: Config, estimate: Estimate, actions: Array) -> Outcome:
    """The outcome with the paper's γ̄, which scores the estimate and not the link."""
    overlap, size, _ = _alignments(estimate.direction, actions, _is_moderate(actions))
    scale, power_w = link.beam_scales(config, actions[..., -1].astype(float), size)
    cross = overlap * scale[..., None, :]
    sinr = link.estimated_sinr(config, cross, power_w, estimate.gain, estimate.error)
    return outcome(config, sinr, power_w)
