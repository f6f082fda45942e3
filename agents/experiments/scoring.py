"""Scores methods on settings, as independent jobs."""

import os
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from importlib import import_module
from typing import Any, NamedTuple

from haps_env.benchmark import PolicyError, Result, protocol
from haps_env.benchmark.policy import Policy, UserPolicy, score_policy
from haps_env.config import Config
from haps_env.errors import HapsError
from haps_env.progress import progress_bar
from haps_env.threads import one_thread
from haps_env.vae.estimator import Vae

from ..baselines import sdr
from ..baselines.methods import make_baseline
from ..maddpg.run_folder import Checkpoint
from ..maddpg.trained import Trained
from .workers import Job, Workers

Builder = Callable[[Config], protocol.Method]


class Entry(NamedTuple):
    """One method, or one training seed of it."""

    name: str
    build: Builder
    max_episodes: int | None = None  # a slow method plays only the first few, in its own jobs
    max_users: int | None = None
    user_policy: bool = False


class Request(NamedTuple):
    config: Config
    entries: Sequence[Entry]
    episodes: int
    seed: int = 0


@dataclass
class Scores:
    results: dict[str, list[Result]] = field(default_factory=dict)  # one for each training seed
    errors: dict[str, str] = field(default_factory=dict)


def baseline_entry(name: str, vae: Vae | None, sdr_episodes: int) -> Entry:
    build = partial(make_baseline, name, vae=vae)
    if name != "sdr":
        return Entry(name, build)
    return Entry(name, build, sdr_episodes, sdr.MAX_USERS)


def _build_maddpg(checkpoint: Checkpoint, vae: Vae | None, config: Config) -> protocol.Method:
    from ..maddpg.policy import MaddpgPolicy

    return MaddpgPolicy(checkpoint, config, vae)


def trained_entry(name: str, trained: Trained, config: Config) -> Entry:
    trained.check_runs_on(config)
    return Entry(
        name, partial(_build_maddpg, trained.checkpoint.actor_only(), trained.vae_on(config))
    )


def import_policy(reference: str) -> Policy:
    """The callable that `module:name` names. A class is instantiated with no arguments."""
    module, _, name = reference.partition(":")
    if not module or not name:
        raise HapsError(f"--policy {reference}: write it as module:name")
    if (here := os.getcwd()) not in sys.path:  # noqa: PTH109
        sys.path.append(here)
    try:
        policy: Any = reduce(getattr, name.split("."), import_module(module))
        policy = policy() if isinstance(policy, type) else policy
    except Exception as error:
        raise HapsError(f"--policy {reference}: {type(error).__name__}: {error}") from None
    if not callable(policy):
        raise HapsError(f"--policy {reference}: a {type(policy).__name__} is not callable")
    return policy


def _build_policy(
    reference: str, vae: Vae | None, neighbors: int | None, config: Config, **task: Any
) -> UserPolicy:
    return UserPolicy(import_policy(reference), config, vae, neighbors, **task)


def policy_entry(
    reference: str,
    vae: Vae | None,
    neighbors: int | None,
    *,
    track: bool = False,
    actions: str = "beams",
) -> Entry:
    build = partial(_build_policy, reference, vae, neighbors, track=track, actions=actions)
    return Entry(reference, build, user_policy=True)


@dataclass(frozen=True)
class _Scoring(Job):
    builders: dict[str, Builder]
    seed: int

    def run(self) -> dict[str, Any]:
        # Built first: the thread limit reaches only the libraries that are loaded.
        methods = {key: build(self.config) for key, build in self.builders.items()}
        with one_thread():
            return self.measure(methods)

    def measure(self, methods: dict[str, Any]) -> dict[str, Any]:
        raise NotImplementedError


@dataclass(frozen=True)
class _Batch(_Scoring):
    episodes: range

    def measure(self, methods: dict[str, Any]) -> dict[str, Any]:
        return protocol.play(self.config, methods, self.seed, self.episodes)


@dataclass(frozen=True)
class _Timing(_Scoring):
    def measure(self, methods: dict[str, Any]) -> dict[str, Any]:
        return {key: protocol.time_slot(self.config, it, self.seed) for key, it in methods.items()}


@dataclass(frozen=True)
class _WholePolicy(_Scoring):
    """All episodes in one job, since a policy's state may run on from one to the next."""

    episodes: int

    def measure(self, methods: dict[str, Any]) -> dict[str, Any]:
        ((key, method),) = methods.items()
        try:
            return {key: score_policy(method, self.episodes, self.seed)}
        except PolicyError as error:
            return {key: str(error)}


def _config_for(request: Request, entry: Entry) -> Config:
    users = min(request.config.num_users, entry.max_users or request.config.num_users)
    if users < request.config.num_users and request.config.trace:
        raise HapsError(f"{entry.name} takes at most {users} users, and the trace has more")
    return request.config.replace(num_users=users)


def _jobs(request: Request) -> Iterator[Job]:
    config, entries, episodes, seed = request
    together = {}
    for key, entry in ((str(index), entry) for index, entry in enumerate(entries)):
        if entry.user_policy:
            yield _WholePolicy(config, {key: entry.build}, seed, episodes)
        elif entry.max_episodes:
            own = _config_for(request, entry)
            yield _Timing(own, {key: entry.build}, seed)
            count = min(episodes, entry.max_episodes)
            size = max(count // 20, 1)
            for start in range(0, count, size):
                batch = range(start, min(start + size, count))
                yield _Batch(own, {key: entry.build}, seed, batch)
        else:
            together[key] = entry.build
    if together:
        yield _Timing(config, together, seed)
        for batch in protocol.batches(config, episodes):
            yield _Batch(config, together, seed, batch)


def _gather(request: Request, outputs: list[dict[str, Any]]) -> Scores:
    scores = Scores()
    for index, entry in enumerate(request.entries):
        first, *batches = (output[str(index)] for output in outputs if str(index) in output)
        if isinstance(first, str):
            scores.errors[entry.name] = first
            continue
        config = _config_for(request, entry)
        if entry.user_policy:
            result = Result(first.per_episode, first.timing, config, request.seed)
        else:
            result = Result.of_batches(batches, first, config, request.seed)
        scores.results.setdefault(entry.name, []).append(result)
    return scores


def score_each(
    requests: Sequence[Request], workers: Workers, show_progress: bool = True
) -> Iterator[tuple[int, Scores]]:
    """Each request's index and scores, as soon as all its jobs are done."""
    planned = [list(_jobs(request)) for request in requests]
    places = [(owner, place) for owner, jobs in enumerate(planned) for place in range(len(jobs))]
    done: dict[int, dict[int, Any]] = defaultdict(dict)
    with progress_bar("Scoring", len(places), show=show_progress) as advance:
        for index, output in workers.results([job for jobs in planned for job in jobs]):
            owner, place = places[index]
            done[owner][place] = output
            advance(1)
            if len(done[owner]) == len(planned[owner]):
                yield owner, _gather(requests[owner], [it for _, it in sorted(done[owner].items())])


def score_all(requests: Sequence[Request], workers: Workers) -> list[Scores]:
    finished = dict(score_each(requests, workers))
    return [finished[index] for index in range(len(requests))]
