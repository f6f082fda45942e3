"""Scores a user's policy or precoder on the held-out episodes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..config import Config
from ..errors import HapsError, true_or_false
from ..estimation.estimators import Estimator
from ..estimation.vae.estimator import Vae
from ..estimation.vae.store import vae_for
from ..parts.names import part_name
from ..parts.resets import attribute_of
from ..tasks.task import (
    DEFAULT,
    Default,
    Task,
    config_from_keywords,
    taken_from,
    with_suite_defaults,
)
from . import protocol
from .method import Method
from .policy import BatchedPolicy, ObservingMethod, Policy, UserPolicy
from .precoder import Precoder, PrecoderMethod
from .result import Result
from .scoring import score_method
from .suite import suite_note
from .user_calls import UserEstimation
from .views import Calling, Scope
from .wrapping import needs_single_episodes

_PLAINLY = Calling()


def evaluate(
    policy: Policy | BatchedPolicy | Precoder,
    scenario: str | None = None,
    vae: bool | Default | None = DEFAULT,
    episodes: int = 500,
    *,
    seed: int = 0,
    estimator: Estimator | Vae | None = None,
    wrappers: Sequence[Any] = (),
    batched: bool = False,
    decentralised: bool = False,
    central: bool = False,
    split: str = "test",
    **keywords: Any,
) -> Result:
    """Scores `policy` on the held-out episodes that `evaluate.py` gives every method.

    A policy from `load_policy` knows its task, and an argument that contradicts it is refused.
    For any other, give the task's arguments as in its training. Their defaults are those of
    `parallel_env`. A name of the suite brings its own task, and if an argument changes that, the
    result's `suite_note` says so.

    The policy is called for each platform, with the other platforms' rows as zeros, and only its
    own users' actions count. Each platform but the first gets a copy, so that it has its own
    memory. Torch modules are scored in eval mode, and their modes and all random generators are
    afterwards as they were.

    Args:
        policy: takes the parallel environment's dict of observations, and returns a dict of
            actions. If it, or the object behind a bound method, has a `reset` method, that is
            called before each episode. It may also be a `Precoder`, which has no task.
        scenario: the named settings to start from. Without it, those that a loaded policy was
            trained on, or else "paper".
        vae: as for `haps_env.parallel_env`.
        episodes: how many episodes to play.
        seed: which set of held-out episodes to use.
        estimator: your own, in place of the VAE, as for `EstimatedObservation`. The result's
            `alignment` is then that of its directions.
        wrappers: `Wrapper` classes, or functions that apply such wrappers, innermost first. They
            are made anew for each batch of episodes. A policy observes and acts through them, and
            a `Precoder` meets only their rewards. The result's `reward` stays the environment's
            own, and `wrapped_reward` is theirs.
        batched: the policy takes observations [environment, user, size], and returns actions
            [environment, user, ...]. That is several times faster. The number of environments
            varies from batch to batch, and `reset` is called before each batch.
        decentralised: call the policy for each agent, with all other agents' rows as zeros.
        central: call it once with all platforms' rows. The result is then only a reference.
        split: "test" plays the held-out episodes, and "validation" others, which are for tuning.
        **keywords: any field of `haps_env.Config`, and the task's `neighbors`, `actions`, `graph`
            and `track`, as for `haps_env.parallel_env`.

    Returns:
        Each metric's value in each episode.

    Raises:
        PolicyError: naming the part that failed, the episode, the slot and any agent.

    Examples:
        >>> import numpy as np
        >>> def policy(observations):
        ...     return np.full(observations.shape[:2], 2)
        >>> result = evaluate(policy, "suite-busy", episodes=2, batched=True)
        >>> bool(0 < result["late_share"] < 0.5)
        True
    """
    episodes, seed, wrappers = protocol.checked_protocol(episodes, seed, wrappers, split)
    own = attribute_of(policy, "own_settings") if scenario is None and _own_task(policy) else None
    scenario, base = own or ("paper" if scenario is None else scenario, None)
    keywords["vae"] = vae
    task = task_keywords(policy, scenario, taken_from(keywords, Task))
    config = config_from_keywords(scenario, keywords, base)
    calling = Calling(batched, decentralised, central)
    method = method_for(policy, config, task, estimator, wrappers=wrappers, calling=calling)
    protocol.check_scorable(config, seed)
    singly = needs_single_episodes(config, method, wrappers)
    result = score_method(config, method, episodes, seed, wrappers, singly)
    method.warn_of(result.per_episode)
    changes = played_with(policy, task, estimator)
    return replace(result, suite_note=suite_note(scenario, config, changes))


def task_keywords(policy: Any, scenario: str | None, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those that were `given`, and for a policy that does not know its task, the suite's."""
    needs_a_task = not isinstance(policy, Precoder) and not _own_task(policy)
    return with_suite_defaults(scenario if needs_a_task else None, given)


def played_with(policy: Any, task: Mapping[str, Any], estimator: Any = None) -> dict[str, Any]:
    """What `suite_note` must know of a policy that is given the fields of `Task` in `task`."""
    if isinstance(policy, Precoder):
        return {"actions": "beams"}
    own = {"estimator": part_name(estimator)} if estimator else {}
    return _task_of(policy, dict(task))._asdict() | own


def method_for(
    policy: Policy | BatchedPolicy | Precoder,
    config: Config,
    task: Mapping[str, Any] | None = None,
    estimator: Estimator | Vae | None = None,
    vae: Vae | None = None,
    wrappers: Sequence[Any] = (),
    calling: Calling = _PLAINLY,
) -> Method:
    """A user's policy or precoder as a method of the benchmark.

    `task` holds those fields of `Task` that the user gave, and `vae` stands in for the weights
    that suit `config`. A trained policy says what it needs through its `task` (a `Task`), and
    through the methods `check_config`, `check_wrappers` and `vae_on(config)` if it has them.
    """
    given = dict(task or {})
    batched, scope = true_or_false("batched", calling.batched), calling.scope
    if isinstance(policy, Precoder):
        if batched:
            raise HapsError("batched does not apply to a Precoder, which takes one slot at a time")
        if scope is not Scope.PLATFORM:
            raise HapsError("a Precoder is called for each platform, so it has no other scope")
        if given or estimator is not None:
            name = next(iter(given), "estimator")
            raise HapsError(f"{name} does not apply to a Precoder: its csi says what it sees")
        return PrecoderMethod(policy, config, vae)
    if isinstance(policy, type) or not callable(policy):
        found = (
            f"the class {policy.__name__}" if isinstance(policy, type) else type(policy).__name__
        )
        raise HapsError(f"the policy must be callable on observations, and {found} is not")

    chosen = _task_of(policy, given)
    if estimator is not None and chosen.track:
        raise HapsError("give estimator or track, not both")
    method = policy.made_for(config, wrappers) if isinstance(policy, ObservingMethod) else None
    if method is None:
        if _own_task(policy):
            vae = _checked_as_trained(policy, config, wrappers) or vae
        weights = (vae or vae_for(config)) if chosen.vae and estimator is None else None
        method = UserPolicy(policy, config, weights, chosen, batched)
    if estimator is not None:
        method.vae, method.estimation = None, UserEstimation(config, estimator)
        method.takes_batches = batched
    if scope is not Scope.PLATFORM:
        method.scope = scope
    return method


def _own_task(policy: Any) -> Task | None:
    task = attribute_of(policy, "task")
    return task if isinstance(task, Task) else None


def _task_of(policy: Any, given: dict[str, Any]) -> Task:
    """The one that was `given`, or the policy's own if that does not contradict it."""
    own = _own_task(policy)
    if own is None:
        return Task.checked(**given)
    for name, value in given.items():
        if value != getattr(own, name):
            raise HapsError(
                f"the policy was trained on another task, with {name}={getattr(own, name)!r} and "
                f"not {value!r}; leave {name} out"
            )
    return own


def _checked_as_trained(policy: Any, config: Config, wrappers: Sequence[Any]) -> Vae | None:
    """Lets the policy refuse `config` or `wrappers`. Returns its own VAE, if it has one."""
    for name, checked in (("check_config", config), ("check_wrappers", wrappers)):
        check = attribute_of(policy, name)
        if check:
            check(checked)
    own_vae = attribute_of(policy, "vae_on")
    return own_vae(config) if own_vae else None
