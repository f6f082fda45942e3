"""Code that only programs written against an earlier release call."""

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any

Watcher = Callable[[Any, Any, Any], None]  # the simulator, the full actions and the outcome

# Modules load this one as they load themselves, so each function imports what it needs.


class Recycler:
    """Environments that were pickled with an earlier release hold one. Nothing uses it."""


def stack_actions(
    actions: object, agents: Sequence[str], size: int, check: Callable[..., Any] | None = None
) -> Any:
    """A dict of actions as an array [K, size] that has passed `check`."""
    from ..tasks.action_checks import check_action, check_actions, stack_dict

    return stack_dict(
        actions,
        agents,
        lambda rows: (check or check_actions)(rows, (len(agents), size)),
        lambda agent, action: check_action(agent, action, size),
    )


def observations(self: Any, config: Any) -> Any:
    """`InformationState.observations`."""
    from ..tasks.observations import full_observation

    return full_observation(config, self)


def report(self: Any, envs: int | slice = slice(None)) -> Any:
    """`Simulator.report`."""
    return self.knowledge.report[envs]


def _final_knowledge(self: Any) -> Any:
    return self._final_slot.info_state.known if self._final_slot else None


final_knowledge = property(_final_knowledge)  # of `HapsVectorEnv`


def actor_class(self: Any, config: Any, training: Any) -> Any:
    """`Design.actor_class`, for a subclass that names none: the actor that suits the task."""
    return import_module("haps_agents.maddpg.designs").make_actor(config, training)


def with_watch(play: Callable[..., Any]) -> Callable[..., Any]:
    """`protocol.play` with `watch`, which is shown each method's slots."""

    def watched_play(
        config: Any,
        methods: Mapping[str, Any],
        seed: int,
        episodes: range,
        wrappers: Sequence[Any] = (),
        *,
        watch: Watcher | None = None,
    ) -> Any:
        from ..benchmark.protocol import episode_seeds, play_seeds

        if watch is None:
            return play(config, methods, seed, episodes, wrappers)
        if wrappers:
            raise TypeError("play() takes watch or wrappers, not both")

        def show(simulator: Any, downlink: Any) -> None:
            watch(simulator, downlink.last.beams.actions(config), downlink.last.outcome)

        return play_seeds(config, methods, episode_seeds(seed, episodes), episodes.start, show)

    for name in ("__module__", "__name__", "__qualname__", "__doc__"):
        setattr(watched_play, name, getattr(play, name))
    return watched_play


def score_policy(method: Any, episodes: int, seed: int, wrappers: Sequence[Any] = ()) -> Any:
    """`benchmark.scoring.score_method`, under the settings that `method` was made for."""
    from ..benchmark.scoring import score_method

    return score_method(method.config, method, episodes, seed, wrappers)
