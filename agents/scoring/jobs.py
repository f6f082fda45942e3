"""Scores methods on settings, as independent jobs."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from haps_env.benchmark import PolicyError, Result, protocol
from haps_env.benchmark.evaluation import method_for, score_policy
from haps_env.benchmark.result import Timing
from haps_env.config import Config
from haps_env.errors import HapsError
from haps_env.estimation.vae.estimator import Vae
from haps_env.support.progress import progress_bar
from haps_env.support.threads import one_thread

from ..baselines import sdr
from ..baselines.methods import make_baseline
from ..training.policy import policy_of
from ..training.trained import Trained
from ..workers.local import Job, Workers

Builder = Callable[[Config], protocol.Method]

SEES_TRUE_CHANNEL = "sees_true_channel"  # a key of `Result.per_episode`, and a column


class Entry(NamedTuple):
    """One method, or one training seed of it."""

    name: str
    build: Builder
    max_episodes: int | None = None  # a slow method plays only the first few, in its own jobs
    max_users: int | None = None
    user_policy: bool = False  # it plays one episode at a time, as it may have a memory


class Request(NamedTuple):
    """Methods to score on the same episodes of one setting."""

    config: Config
    entries: Sequence[Entry]
    episodes: int
    seed: int = 0
    wrappers: Sequence[Any] = ()
    keep_going: bool = True  # the fault of a user's method goes into `Scores.errors`


@dataclass
class Scores:
    """What a request gave, by the names of its methods."""

    results: dict[str, list[Result]] = field(default_factory=dict)  # one for each training seed
    errors: dict[str, str] = field(default_factory=dict)


def baseline_entry(name: str, vae: Vae | None, sdr_episodes: int) -> Entry:
    """The baseline `name`, on the estimate of `vae` if it takes one."""
    build = partial(make_baseline, name, vae=vae)
    if name != "sdr":
        return Entry(name, build)
    return Entry(name, build, sdr_episodes, sdr.MAX_USERS)


def trained_entry(name: str, trained: Trained, config: Config) -> Entry:
    """One run's actor, if it can act under `config`."""
    trained.check_runs_on(config)
    return Entry(name, partial(policy_of, trained.checkpoint.actor_only(), trained.vae_on(config)))


def instance_of(source: Any) -> Any:
    """`source` itself, or if it is a class, a new instance made with no arguments."""
    if not isinstance(source, type):
        return source
    try:
        return source()
    except Exception as error:
        raise HapsError(f"{source.__name__}() raised {error!r}") from error


def _build_own(source: Any, config: Config, **options: Any) -> protocol.Method:
    return method_for(instance_of(source), config, **options)


def own_entry(
    name: str, source: Any, task: Mapping[str, Any], vae: Vae | None, wrappers: Sequence[Any] = ()
) -> Entry:
    """A user's policy, on the fields of `Task` that `task` holds, or a `Precoder`."""
    build = partial(_build_own, source, task=dict(task), vae=vae, wrappers=wrappers)
    return Entry(name, build, user_policy=True)


def _marked(per_episode: dict[str, Any], method: protocol.Method) -> dict[str, Any]:
    """The mark comes from the method that played, so that no caller can forget it."""
    if not method.sees_true_channel:
        return per_episode
    return per_episode | {SEES_TRUE_CHANNEL: np.ones(len(per_episode["reward"]))}


@dataclass(frozen=True)
class _Scoring(Job):
    """Builds methods where it runs, and measures them."""

    builders: dict[str, Builder]
    seed: int
    wrappers: Sequence[Any]

    def run(self) -> dict[str, Any]:
        # Built first: the thread limit reaches only the libraries that are loaded.
        methods = {key: build(self.config) for key, build in self.builders.items()}
        with one_thread():
            return self.measure(methods)

    def measure(self, methods: dict[str, Any]) -> dict[str, Any]:
        raise NotImplementedError


@dataclass(frozen=True)
class _Batch(_Scoring):
    """Some episodes, which all the methods play together."""

    episodes: range

    def measure(self, methods: dict[str, Any]) -> dict[str, Any]:
        played = protocol.play(self.config, methods, self.seed, self.episodes, self.wrappers)
        return {key: _marked(played[key], method) for key, method in methods.items()}


@dataclass(frozen=True)
class _Timing(_Scoring):
    """How long each method takes in a slot."""

    def measure(self, methods: dict[str, Any]) -> dict[str, Any]:
        return {key: self._time(method) for key, method in methods.items()}

    def _time(self, method: Any) -> Timing:
        if not (self.wrappers and method.takes_wrappers):
            return protocol.time_slot(self.config, method, self.seed)
        # It can act only inside its wrappers, so it is timed as a user's policy is.
        as_policy = method_for(method, self.config, wrappers=self.wrappers)
        with warnings.catch_warnings(action="ignore"):  # the scored episodes give them
            return score_policy(as_policy, 1, self.seed, self.wrappers).timing


@dataclass(frozen=True)
class _WholePolicy(_Scoring):
    """All episodes in one job, since a policy's state may run on from one to the next."""

    name: str
    episodes: int
    keep_going: bool

    def measure(self, methods: dict[str, Any]) -> dict[str, Any]:
        ((key, method),) = methods.items()
        try:
            result = score_policy(method, self.episodes, self.seed, self.wrappers)
        except PolicyError as error:
            if self.keep_going:
                return {key: str(error)}
            raise PolicyError(f"{self.name}: {error}") from error.__cause__
        return {key: (_marked(result.per_episode, method), result.timing)}


def _config_for(request: Request, entry: Entry) -> Config:
    users = min(request.config.num_users, entry.max_users or request.config.num_users)
    if users < request.config.num_users and request.config.trace:
        raise HapsError(f"{entry.name} takes at most {users} users, and the trace has more")
    return request.config.replace(num_users=users)


def _jobs(request: Request) -> Iterator[Job]:
    config, entries, episodes, seed, wrappers, keep_going = request
    together = {}
    for index, entry in enumerate(entries):
        key = str(index)
        if entry.user_policy:
            builders = {key: entry.build}
            yield _WholePolicy(config, builders, seed, wrappers, entry.name, episodes, keep_going)
        elif entry.max_episodes:
            own = _config_for(request, entry)
            yield _Timing(own, {key: entry.build}, seed, wrappers)
            count = min(episodes, entry.max_episodes)
            size = max(count // 20, 1)
            for start in range(0, count, size):
                batch = range(start, min(start + size, count))
                yield _Batch(own, {key: entry.build}, seed, wrappers, batch)
        else:
            together[key] = entry.build
    if together:
        yield _Timing(config, together, seed, wrappers)
        for batch in protocol.batches(config, episodes):
            yield _Batch(config, together, seed, wrappers, batch)


def _gather(request: Request, outputs: list[dict[str, Any]]) -> Scores:
    scores = Scores()
    for index, entry in enumerate(request.entries):
        first, *batches = (output[str(index)] for output in outputs if str(index) in output)
        if isinstance(first, str):
            scores.errors[entry.name] = first
            continue
        config = _config_for(request, entry)
        if entry.user_policy:
            result = Result(first[0], first[1], config, request.seed)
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
                outputs = done.pop(owner)
                yield owner, _gather(requests[owner], [outputs[key] for key in sorted(outputs)])


def score_all(requests: Sequence[Request], workers: Workers) -> list[Scores]:
    """The scores of each request, in order."""
    finished = dict(score_each(requests, workers))
    return [finished[index] for index in range(len(requests))]
