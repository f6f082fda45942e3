"""Makes each form of the environment from a scenario and settings."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from gymnasium.envs.registration import load_env_creator
from gymnasium.vector import AutoresetMode

from ..config import Config
from ..envs.aec import HapsAecEnv
from ..envs.joint import HapsEnv, HapsVectorEnv
from ..envs.parallel import HapsParallelEnv
from ..envs.tuples import HapsTupleEnv
from ..errors import HapsError, true_or_false, unknown_name, whole_number
from ..tasks.task import DEFAULT, Default, Task, config_from_keywords, environment_task
from . import FrameLossReward, NeighborBeamspace, TeamReward, TrackedObservation, VaeObservation
from .masks import ActionMasks

_Factory = TypeVar("_Factory", bound=Callable[..., Any])
_REWARDS = {"frame-loss": FrameLossReward, "team": TeamReward}


def wrapped(
    base: Any, task: Task, weights: Any = None, reward: str | None = None, masks: bool = False
) -> Any:
    """`base` in the wrappers that make `task`. `weights` are those of `VaeObservation`."""
    if reward not in (None, *_REWARDS):
        raise unknown_name("reward", reward, _REWARDS)
    if base.config.has_nulling and task.actions == "beams":
        message = "precoder has no effect with actions = 'beams', where agents form the beams"
        warnings.warn(message, stacklevel=3)
    made = base
    if task.vae:
        made = (TrackedObservation if task.track else VaeObservation)(made, weights)
    if task.neighbors is not None:
        made = NeighborBeamspace(made, task.neighbors, task.actions, task.graph)
    if true_or_false("masks", masks):
        made = ActionMasks(made)
    if reward:
        made = _REWARDS[reward](made)
    wrapper = made
    while wrapper is not base:
        wrapper.in_spec = False  # the id's arguments remake it
        wrapper = wrapper.env
    return made


def _with_metadata(form: type[HapsEnv | HapsVectorEnv]) -> Callable[[_Factory], _Factory]:
    """Gymnasium reads the render modes off the entry point, to offer "rgb_array_list"."""

    def attach(factory: _Factory) -> _Factory:
        factory.__dict__["metadata"] = form.metadata
        return factory

    return attach


def parallel_env(
    scenario: str = "paper",
    vae: bool | None = None,
    neighbors: int | Default | None = DEFAULT,
    render_mode: str | None = None,
    *,
    track: bool = False,
    actions: str | Default = DEFAULT,
    graph: bool = False,
    reward: str | None = None,
    masks: bool = False,
    state: str = "observations",
    **settings: Any,
) -> Any:
    """The PettingZoo parallel environment.

    Args:
        scenario: the named settings to start from. A name of the suite, such as "suite-busy",
            also makes `vae=True`, `neighbors=3` and `actions="levels"` the defaults.
        vae: clean each observed direction with the VAE. It is off unless `track` is on.
        neighbors: give the compact task, with this many neighbors for each agent. With None,
            the default, an agent sees and chooses a weight for each antenna.
        render_mode: None, "human" or "rgb_array".
        track: follow each direction over time with the tracker, which builds on the VAE.
        actions: with `neighbors`, what an agent chooses: "beams" (default), "power" or "levels".
        graph: with "power" or "levels", append the agent's closeness to each of the K users.
        reward: "frame-loss" applies `FrameLossReward`, and "team" `TeamReward`.
        masks: with "levels", put `action_mask` in the infos. An idle user has only level 0.
        state: "observations" makes `state()` all agents' observations. "full" appends what only a
            critic may see: the closeness of each pair of users, and each user's true gain.
        **settings: any field of `haps_env.Config`.

    Examples:
        >>> env = parallel_env("suite-busy")
        >>> observations, infos = env.reset(seed=0)
        >>> observations["user_0"].shape, int(env.action_space("user_0").n)
        ((23,), 5)
    """
    task = environment_task(scenario, vae, track, neighbors, actions, graph)
    base = HapsParallelEnv(config_from_keywords(scenario, settings), render_mode, state)
    return wrapped(base, task, reward=reward, masks=masks)


def env(*args: Any, **kwargs: Any) -> HapsAecEnv:
    """The PettingZoo turn-based (AEC) environment. It takes the arguments of `parallel_env`."""
    return HapsAecEnv(parallel_env(*args, **kwargs))


@_with_metadata(HapsEnv)
def joint_env(
    scenario: str = "paper",
    vae: bool | None = None,
    neighbors: int | Default | None = DEFAULT,
    render_mode: str | None = None,
    *,
    track: bool = False,
    actions: str | Default = DEFAULT,
    graph: bool = False,
    reward: str | None = None,
    masks: bool = False,
    state: str = "observations",
    tuples: bool = False,
    **settings: Any,
) -> Any:
    """What `gymnasium.make` returns: arrays [K, ...], and the agents' mean reward.

    It takes the arguments of `parallel_env`, and this one.

    Args:
        tuples: give the form that EPyMARL takes: `Tuple` spaces, a list of the agents' rewards,
            and an info of means over the users.

    Examples:
        >>> import gymnasium
        >>> gymnasium.make("haps/Small-v0", neighbors=2).action_space.shape
        (4, 5)
    """
    task = environment_task(scenario, vae, track, neighbors, actions, graph)
    form = HapsTupleEnv if true_or_false("tuples", tuples) else HapsEnv
    base = form(config_from_keywords(scenario, settings), render_mode, state)
    return wrapped(base, task, reward=reward, masks=masks)


@_with_metadata(HapsVectorEnv)
def vector_env(
    num_envs: int = 1,
    scenario: str = "paper",
    vae: bool | None = None,
    neighbors: int | Default | None = DEFAULT,
    render_mode: str | None = None,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    *,
    track: bool = False,
    actions: str | Default = DEFAULT,
    graph: bool = False,
    reward: str | None = None,
    masks: bool = False,
    state: str = "observations",
    threads: int = 1,
    max_episode_steps: int | None = None,
    disable_env_checker: bool | None = None,
    wrapper_specs: Sequence[tuple[str, dict[str, Any] | None]] = (),
    **settings: Any,
) -> Any:
    """What `gymnasium.make_vec` returns: arrays [environment, K, ...].

    It takes the arguments of `parallel_env`, and these.

    Args:
        num_envs: environments, which run in lockstep.
        autoreset_mode: "NextStep", "SameStep" or "Disabled".
        threads: how many threads share the work on the antennas. It changes only rounding, and
            your own channel, estimator and wrappers are called only from the caller's thread.
        max_episode_steps: Gymnasium's name for `max_cycles`. With both, the lower one holds.
        disable_env_checker: accepted as `gymnasium.make` does; a vector form has no checker.
        wrapper_specs: how `env.spec` records wrappers that were applied by hand.

    Examples:
        >>> import gymnasium
        >>> gymnasium.make_vec("haps/Small-v0", 8, vae=True).reset(seed=0)[0].shape
        (8, 4, 36)
    """
    task = environment_task(scenario, vae, track, neighbors, actions, graph)
    config = _limited(config_from_keywords(scenario, settings), max_episode_steps, settings)
    base = HapsVectorEnv(config, num_envs, autoreset_mode, render_mode, threads, state)
    made = wrapped(base, task, reward=reward, masks=masks)
    for entry_point, arguments in wrapper_specs:
        if arguments is None:
            raise HapsError(f"the spec cannot remake {entry_point}: give its arguments by name")
        kind: Any = load_env_creator(entry_point)
        made = kind(made, **arguments)
        made.in_spec = False
    return made


def _limited(config: Config, max_episode_steps: int | None, settings: dict[str, Any]) -> Config:
    if max_episode_steps in (None, -1):  # Gymnasium's two ways to add no limit
        return config
    steps = whole_number("max_episode_steps", max_episode_steps, 1, 10**9)
    return config.replace(
        max_cycles=min(steps, config.max_cycles) if "max_cycles" in settings else steps
    )
