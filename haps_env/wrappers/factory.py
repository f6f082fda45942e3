"""Makes each form of the environment from a scenario and settings."""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any, TypeVar

from gymnasium.envs.registration import load_env_creator
from gymnasium.vector import AutoresetMode

from ..envs.environment import Environment
from ..errors import HapsError, true_or_false, whole_number
from ..forms.aec import HapsAecEnv
from ..forms.functional import FunctionalEnv
from ..forms.joint import HapsEnv
from ..forms.parallel import HapsParallelEnv
from ..forms.tuples import HapsTupleEnv
from ..forms.vector import HapsVectorEnv
from ..stored.environment import StoredEnvironment, on_stored_episodes
from ..stored.libraries import library_named
from ..stored.storing import USUAL_EPISODES, stored_seeds
from ..tasks.task import (
    DEFAULT,
    Aids,
    Default,
    Task,
    config_from_keywords,
    taken_from,
    with_suite_defaults,
)

_Factory = TypeVar("_Factory", bound=Callable[..., Any])


def _environment(
    scenario: str, num_envs: int = 1, threads: int = 1, /, **keywords: Any
) -> Environment:
    task = Task.checked(**with_suite_defaults(scenario, taken_from(keywords, Task)))
    aids = Aids(**taken_from(keywords, Aids))
    return Environment.alone(
        config_from_keywords(scenario, keywords), task, num_envs, threads, aids
    )


def _with_metadata(form: type[HapsEnv | HapsVectorEnv]) -> Callable[[_Factory], _Factory]:
    """Gymnasium reads the render modes off the entry point."""

    def attach(factory: _Factory) -> _Factory:
        factory.__dict__["metadata"] = form.metadata
        return factory

    return attach


def parallel_env(
    scenario: str = "paper",
    vae: bool | None = None,
    neighbors: int | Default | None = DEFAULT,
    render_mode: str | None = None,
    **keywords: Any,
) -> Any:
    """The PettingZoo parallel environment.

    Args:
        scenario: the named settings to start from. A name of the suite, such as "suite-busy",
            also makes `vae=True`, `neighbors=3` and `actions="levels"` the defaults.
        vae: clean each observed direction with the VAE. It is off unless `track` is on.
        neighbors: give the compact task, with this many neighbors for each agent. With None,
            the default, an agent sees and chooses a weight for each antenna.
        render_mode: None, "human" or "rgb_array".
        **keywords: any field of `haps_env.Config`, and the task's other keywords: `track`,
            `actions`, `graph`, `reward`, `masks` and `state`. The manual's reference lists both.

    Examples:
        >>> env = parallel_env("suite-busy")
        >>> observations, infos = env.reset(seed=0)
        >>> observations["user_0"].shape, int(env.action_space("user_0").n)
        ((23,), 5)
    """
    core = _environment(scenario, vae=vae, neighbors=neighbors, **keywords)
    return HapsParallelEnv(core, render_mode)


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
    tuples: bool = False,
    **keywords: Any,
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
    form = HapsTupleEnv if true_or_false("tuples", tuples) else HapsEnv
    return form(_environment(scenario, vae=vae, neighbors=neighbors, **keywords), render_mode)


@_with_metadata(HapsVectorEnv)
def vector_env(
    num_envs: int = 1,
    scenario: str = "paper",
    vae: bool | None = None,
    neighbors: int | Default | None = DEFAULT,
    render_mode: str | None = None,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    *,
    threads: int = 1,
    stored_episodes: int | None = None,
    max_episode_steps: int | None = None,
    disable_env_checker: bool | None = None,
    wrapper_specs: Sequence[tuple[str, dict[str, Any] | None]] = (),
    **keywords: Any,
) -> Any:
    """What `gymnasium.make_vec` returns: arrays [environment, K, ...].

    It takes the arguments of `parallel_env`, and these.

    Args:
        num_envs: environments, which run in lockstep.
        autoreset_mode: "NextStep", "SameStep" or "Disabled".
        threads: how many threads share the work on the antennas. It changes only rounding, and
            your own channel, estimator and wrappers are called only from the caller's thread.
        stored_episodes: simulate so many training episodes at the first reset, and then draw each
            episode from those, with fresh frames. It needs `actions="levels"` or `"power"`.
        max_episode_steps: Gymnasium's name for `max_cycles`. With both, the lower one holds.
        disable_env_checker: accepted as `gymnasium.make` does; a vector form has no checker.
        wrapper_specs: how `env.spec` records wrappers that were applied by hand.

    Examples:
        >>> import gymnasium
        >>> gymnasium.make_vec("haps/Small-v0", 8, vae=True).reset(seed=0)[0].shape
        (8, 4, 36)
    """
    count = whole_number("num_envs", num_envs, 1, 10**9)
    live = count if stored_episodes is None else 1
    core = _environment(scenario, live, threads, vae=vae, neighbors=neighbors, **keywords)
    if stored_episodes is not None:
        core = on_stored_episodes(core, count, stored_seeds(stored_episodes))
    made: Any = HapsVectorEnv(core, render_mode)
    made.autoreset_mode = autoreset_mode
    if max_episode_steps not in (None, -1):  # Gymnasium's two ways to add no limit
        steps = whole_number("max_episode_steps", max_episode_steps, 1, 10**9)
        made.max_cycles = min(steps, made.max_cycles) if "max_cycles" in keywords else steps
    if isinstance(core, StoredEnvironment):
        core.plan().check()
    for entry_point, arguments in wrapper_specs:
        if arguments is None:
            raise HapsError(f"the spec cannot remake {entry_point}: give its arguments by name")
        kind: Any = load_env_creator(entry_point)
        made = kind(made, **arguments)
    return made


def functional_env(
    scenario: str = "suite-busy",
    stored_episodes: int = USUAL_EPISODES,
    library: str = "numpy",
    device: Any = None,
    *,
    threads: int = 1,
    **keywords: Any,
) -> FunctionalEnv:
    """The pure form, which plays stored episodes in NumPy, torch or JAX.

    Args:
        scenario: the named settings to start from.
        stored_episodes: how many training episodes to simulate now. Each reset draws from them.
        library: "numpy", "torch" or "jax".
        device: where that library keeps the episodes, and does all the work.
        threads: how many threads simulate the episodes.
        **keywords: those of `parallel_env`, with `actions="levels"` or `"power"`.

    Examples:
        >>> import numpy as np
        >>> env = functional_env("suite-mini", stored_episodes=2)
        >>> state, observations = env.reset(0, num_envs=8)
        >>> state, observations, rewards, truncated, infos = env.step(state, np.ones((8, 5), int))
        >>> observations.shape, rewards.shape, truncated.shape
        ((8, 5, 23), (8, 5), (8,))
    """
    chosen, seeds = library_named(library, device), stored_seeds(stored_episodes)
    with closing(_environment(scenario, 1, threads, **keywords)) as live:
        return FunctionalEnv(on_stored_episodes(live, 1, seeds), chosen)
