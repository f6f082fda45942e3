"""Makes each form of the environment from a scenario and settings."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from gymnasium.envs.registration import load_env_creator
from gymnasium.vector import AutoresetMode

from ..config import Config
from ..errors import whole_number
from ..task import Task, config_from_keywords
from ..wrappers import NeighborBeamspace, TrackedObservation, VaeObservation
from .aec import HapsAecEnv
from .joint import HapsEnv, HapsVectorEnv
from .parallel import HapsParallelEnv

_Factory = TypeVar("_Factory", bound=Callable[..., Any])


def wrapped(base: Any, task: Task, weights: Any = None) -> Any:
    """`base` in the wrappers that make `task`. `weights` are those of `VaeObservation`."""
    made = base
    if task.vae:
        made = (TrackedObservation if task.track else VaeObservation)(made, weights)
    if task.neighbors is not None:
        made = NeighborBeamspace(made, task.neighbors, task.actions)
    layer = made
    while layer is not base:
        layer.in_spec = False  # the id's arguments remake it
        layer = layer.env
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
    neighbors: int | None = None,
    render_mode: str | None = None,
    *,
    track: bool = False,
    actions: str = "beams",
    **settings: Any,
) -> Any:
    """The PettingZoo parallel environment.

    Args:
        scenario: the named settings to start from.
        vae: clean each observed direction with the VAE. It is off unless `track` is on.
        neighbors: give the compact task, with this many neighbors for each agent.
        render_mode: None, "human" or "rgb_array".
        track: follow each direction over time with the tracker, which builds on the VAE.
        actions: with `neighbors`, what an agent chooses: "beams", "power" or "levels".
        **settings: any field of `haps_env.Config`.

    Examples:
        >>> env = parallel_env("xr", vae=True, neighbors=3, actions="levels")
        >>> observations, infos = env.reset(seed=0)
        >>> observations["user_0"].shape, int(env.action_space("user_0").n)
        ((23,), 5)
    """
    task = Task.checked(vae, track, neighbors, actions)
    return wrapped(HapsParallelEnv(config_from_keywords(scenario, settings), render_mode), task)


def env(*args: Any, **kwargs: Any) -> HapsAecEnv:
    """The PettingZoo turn-based (AEC) environment. It takes the arguments of `parallel_env`."""
    return HapsAecEnv(parallel_env(*args, **kwargs))


@_with_metadata(HapsEnv)
def joint_env(
    scenario: str = "paper",
    vae: bool | None = None,
    neighbors: int | None = None,
    render_mode: str | None = None,
    *,
    track: bool = False,
    actions: str = "beams",
    **settings: Any,
) -> Any:
    """What `gymnasium.make` returns: arrays [K, ...], and the agents' mean reward.

    It takes the arguments of `parallel_env`.

    Examples:
        >>> import gymnasium
        >>> gymnasium.make("haps/Small-v0", neighbors=2).action_space.shape
        (4, 5)
    """
    task = Task.checked(vae, track, neighbors, actions)
    return wrapped(HapsEnv(config_from_keywords(scenario, settings), render_mode), task)


@_with_metadata(HapsVectorEnv)
def vector_env(
    num_envs: int = 1,
    scenario: str = "paper",
    vae: bool | None = None,
    neighbors: int | None = None,
    render_mode: str | None = None,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    *,
    track: bool = False,
    actions: str = "beams",
    max_episode_steps: int | None = None,
    disable_env_checker: bool | None = None,
    wrapper_specs: Sequence[tuple[str, dict[str, Any]]] = (),
    **settings: Any,
) -> Any:
    """What `gymnasium.make_vec` returns: arrays [environment, K, ...].

    It takes the arguments of `parallel_env`, and these.

    Args:
        num_envs: environments, which run in lockstep.
        autoreset_mode: "NextStep", "SameStep" or "Disabled".
        max_episode_steps: Gymnasium's name for `max_cycles`. With both, the lower one holds.
        disable_env_checker: accepted as `gymnasium.make` does; a vector form has no checker.
        wrapper_specs: how `env.spec` records wrappers that were applied by hand.

    Examples:
        >>> import gymnasium
        >>> gymnasium.make_vec("haps/Small-v0", 8, vae=True).reset(seed=0)[0].shape
        (8, 4, 36)
    """
    task = Task.checked(vae, track, neighbors, actions)
    config = _limited(config_from_keywords(scenario, settings), max_episode_steps, settings)
    made = wrapped(HapsVectorEnv(config, num_envs, autoreset_mode, render_mode), task)
    for entry_point, arguments in wrapper_specs:
        kind: Any = load_env_creator(entry_point)
        made = kind(env=made, **arguments)
        made.in_spec = False
    return made


def _limited(config: Config, max_episode_steps: int | None, settings: dict[str, Any]) -> Config:
    if max_episode_steps in (None, -1):  # Gymnasium's two ways to add no limit
        return config
    steps = whole_number("max_episode_steps", max_episode_steps, 1, 10**9)
    return config.replace(
        max_cycles=min(steps, config.max_cycles) if "max_cycles" in settings else steps
    )
