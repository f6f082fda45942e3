"""Scores a user's policy or precoder on the held-out episodes."""

from collections.abc import Sequence
from enum import Enum
from typing import Any

import numpy as np

from ..config import Config
from ..envs.interface import Rows
from ..errors import HapsError, whole_number
from ..estimation.estimators import Estimation, Estimator
from ..estimation.vae.estimator import Vae
from ..estimation.vae.store import vae_for
from ..support.arrays import Floats
from ..tasks.task import Task, config_from_keywords
from . import protocol
from .policy import ObservingMethod, Policy, UserPolicy
from .precoder import Precoder, PrecoderMethod
from .result import Result, Timing
from .user_calls import attribute_of

UserMethod = UserPolicy | PrecoderMethod


class _Default(Enum):
    """Tells an argument that was left out from one that was given its usual value."""

    AS_TRAINED = "as trained"

    def __repr__(self) -> str:
        return self.name


AS_TRAINED = _Default.AS_TRAINED


def evaluate(
    policy: Policy | Precoder,
    scenario: str = "paper",
    vae: bool | _Default = AS_TRAINED,
    episodes: int = 500,
    *,
    neighbors: int | _Default | None = AS_TRAINED,
    seed: int = 0,
    track: bool | _Default = AS_TRAINED,
    actions: str | _Default = AS_TRAINED,
    graph: bool | _Default = AS_TRAINED,
    estimator: Estimator | Vae | None = None,
    wrappers: Sequence[Any] = (),
    **settings: Any,
) -> Result:
    """Scores `policy` on the held-out episodes that `evaluate.py` gives every method.

    A policy from `load_policy` knows its task, and an argument that contradicts it is refused.
    For any other, the task is the full one with the VAE unless you say otherwise.

    Args:
        policy: takes the parallel environment's dict of observations, and returns a dict of
            actions. If it, or the object behind a bound method, has a `reset` method, that is
            called before each episode. It may also be a `Precoder`, which has no task.
        scenario: the named settings to start from.
        vae: whether the policy observes the VAE's direction, or the raw report.
        episodes: how many episodes to play.
        neighbors: as for `haps_env.parallel_env`.
        seed: which set of held-out episodes to use.
        track: as for `haps_env.parallel_env`.
        actions: as for `haps_env.parallel_env`.
        graph: as for `haps_env.parallel_env`.
        estimator: your own, in place of the VAE, as for `EstimatedObservation`. The result's
            `alignment` is then that of its directions.
        wrappers: `Wrapper` classes, or functions that wrap an environment, innermost first. They
            are made anew for each episode. A policy observes and acts through them, and a
            `Precoder` meets only their rewards. The result's `reward` stays the environment's
            own, and `wrapped_reward` is theirs.
        **settings: any field of `haps_env.Config`.

    Returns:
        Each metric's value in each episode.

    Raises:
        PolicyError: naming the episode, the slot and the agent.

    Examples:
        >>> def policy(observations):
        ...     return dict.fromkeys(observations, 2)
        >>> result = evaluate(policy, "xr", episodes=2, neighbors=3, actions="levels")
        >>> bool(0 < result["late_share"] < 0.3)
        True
    """
    count = whole_number("episodes", episodes, 1, protocol.MAX_EPISODES)
    config = config_from_keywords(scenario, settings)
    arguments = zip(Task._fields, (vae, track, neighbors, actions, graph), strict=True)
    task = {name: value for name, value in arguments if value is not AS_TRAINED}
    if isinstance(wrappers, str) or not isinstance(wrappers, Sequence):
        raise HapsError(f"wrappers must be a list, such as [MyWrapper], not {wrappers!r}")
    method = method_for(policy, config, task, estimator, wrappers=wrappers)
    return score_policy(method, count, seed, wrappers)


def method_for(
    policy: Policy | Precoder,
    config: Config,
    task: dict[str, Any] | None = None,
    estimator: Estimator | Vae | None = None,
    vae: Vae | None = None,
    wrappers: Sequence[Any] = (),
) -> UserMethod:
    """A user's policy or precoder as a method of the benchmark.

    `task` holds those fields of `Task` that the user gave, and `vae` stands in for the weights
    that suit `config`. A trained policy says what it needs through its `task` (a `Task`), and
    through the methods `check_config`, `check_wrappers` and `vae_on(config)` if it has them.
    """
    given = dict(task or {})
    if isinstance(policy, Precoder):
        if given or estimator is not None:
            name = next(iter(given), "estimator")
            raise HapsError(f"{name} does not apply to a Precoder: its csi says what it sees")
        return PrecoderMethod(policy, config, vae)
    if isinstance(policy, type) or not callable(policy):
        found = (
            f"the class {policy.__name__}" if isinstance(policy, type) else type(policy).__name__
        )
        raise HapsError(f"the policy must be callable on observations, and {found} is not")

    trained_on = attribute_of(policy, "task")
    if isinstance(trained_on, Task):
        _check_as_trained(policy, trained_on, config, given, wrappers)
        own_vae = attribute_of(policy, "vae_on")
        chosen, vae = trained_on, own_vae(config) if own_vae else vae
    else:
        asked = Task()._asdict() | given
        asked["vae"] = bool(asked["vae"])
        chosen = Task.checked(**asked)
    if estimator is not None and chosen.track:
        raise HapsError("give estimator or track, not both")
    weights = (vae or vae_for(config)) if chosen.vae and estimator is None else None
    method = UserPolicy(policy, config, weights, **_observing_arguments(chosen))
    if estimator is not None:
        method.estimation = Estimation.of_user(config, estimator)
    return method


def score_policy(
    method: UserMethod, episodes: int, seed: int, wrappers: Sequence[Any] = ()
) -> Result:
    """Plays one episode at a time and in order, since the user's code may have a memory."""
    config, named = method.config, {"policy": method}
    batches = [
        protocol.play(config, named, seed, range(episode, episode + 1), wrappers)["policy"]
        for episode in range(episodes)
    ]
    return Result.of_batches(batches, _timing(method, seed), config, int(seed))


def _check_as_trained(
    policy: Policy, task: Task, config: Config, given: dict[str, Any], wrappers: Sequence[Any]
) -> None:
    for name, value in given.items():
        if value != getattr(task, name):
            raise HapsError(
                f"the policy was trained on another task, with {name}={getattr(task, name)!r} and "
                f"not {value!r}; leave {name} out"
            )
    for name, checked in (("check_config", config), ("check_wrappers", wrappers)):
        check = attribute_of(policy, name)
        if check:
            check(checked)


def _observing_arguments(source: Task | ObservingMethod) -> dict[str, Any]:
    return {name: getattr(source, name) for name in ("neighbors", "track", "actions", "graph")}


class _Idle(ObservingMethod):
    """Makes the observations and the beams but no decision, to time what comes around one."""

    def choose(self, observations: Floats) -> Rows:
        space = self.action_space
        return np.zeros((*observations.shape[:-1], *(space.shape or ())), space.dtype)


def _timing(method: UserMethod, seed: int) -> Timing:
    """The user's code is timed as it played, so that it is not called outside the episodes."""
    config, own_ms = method.config, 1e3 * float(np.median(method.calls.durations_s))
    task = _observing_arguments(method if isinstance(method, UserPolicy) else Task())
    task["track"] = method.track
    idle = _Idle(config, method.vae, **task)
    idle.estimation, idle.sees_true_channel = method.estimation, method.sees_true_channel
    around = protocol.time_slot(config, idle, seed)
    return around._replace(decision_ms=around.decision_ms + own_ms)
