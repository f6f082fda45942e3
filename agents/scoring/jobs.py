"""Scores methods on settings, as independent jobs."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from haps_env.benchmark import Result
from haps_env.benchmark.evaluation import method_for
from haps_env.benchmark.method import Method
from haps_env.benchmark.views import Calling, Scope
from haps_env.compute.arrays import Floats
from haps_env.config import Config
from haps_env.errors import HapsError
from haps_env.estimation.vae.estimator import Vae
from haps_env.parts.undisturbed import undisturbed
from haps_env.progress import progress_bar
from haps_env.simulation.simulator import batches

from ..baselines import sdr
from ..baselines.methods import make_baseline
from ..training.policy import policy_of
from ..training.trained import Trained
from ..workers.jobs import Workers
from .measuring import AllEpisodes, Batch, Builder, Measuring, SlotTiming

_ONE_POLICY_TWICE = (
    "two of its seeds score the same in every episode, so they are one policy; give each seed's "
    "own, or give it once"
)


class Entry(NamedTuple):
    """One method, or one training seed of it."""

    name: str
    build: Builder
    max_episodes: int | None = None  # a slow method plays only the first few, in its own jobs
    max_users: int | None = None
    user_policy: bool = False  # it plays all episodes in one job, as it may have a memory
    origin: Hashable = None  # tells its training from that of the method's other seeds, if known


class Request(NamedTuple):
    """Methods to score on the same episodes of one setting."""

    config: Config
    entries: Sequence[Entry]
    episodes: int
    seed: int = 0
    wrappers: Sequence[Any] = ()
    singly: bool = False  # the wrappers need each episode to be played alone


@dataclass
class Scores:
    """What a request gave, by the names of its methods."""

    results: dict[str, list[Result]] = field(default_factory=dict)  # one for each training seed
    errors: dict[str, str] = field(default_factory=dict)  # of those that failed, and have none
    cause: BaseException | None = None  # what a user's code raised first, if it ran in this process

    def whole(self) -> "Scores":
        """Itself, for a caller that can do nothing with a part of the results."""
        for name, error in self.errors.items():
            raise HapsError(f"{name}: {error}") from self.cause
        return self


def baseline_entry(name: str, vae: Vae | None, sdr_episodes: int) -> Entry:
    """The baseline `name`, on the estimate of `vae` if it takes one."""
    build = partial(make_baseline, name, vae=vae)
    if name != "sdr":
        return Entry(name, build)
    return Entry(name, build, sdr_episodes, sdr.MAX_USERS)


def trained_entry(name: str, trained: Trained, config: Config) -> Entry:
    """One run's actor, if it can act under `config`."""
    trained.check_runs_on(config)
    build = partial(policy_of, trained.actor(), trained.vae_on(config))
    return Entry(name, build, origin=trained.checkpoint.spec.training.seed)


def _for_each_agent(build: Builder, config: Config) -> Method:
    method = build(config)
    method.scope = Scope.AGENT
    return method


def decentralised(entry: Entry) -> Entry:
    """The same method, called for each agent."""
    return entry._replace(build=partial(_for_each_agent, entry.build))


def _instance_of(source: Any) -> Any:
    """`source` itself, or if it is a class, a new instance made with no arguments."""
    if not isinstance(source, type):
        return source
    try:
        with undisturbed((), 0):
            return source()
    except Exception as error:
        raise HapsError(f"{source.__name__}() raised {error!r}") from error


def _build_own(source: Any, config: Config, **options: Any) -> Method:
    return method_for(_instance_of(source), config, **options)


def own_entry(
    name: str, source: Any, task: Mapping[str, Any], vae: Vae | None, wrappers: Sequence[Any] = ()
) -> Entry:
    """A user's policy, on the fields of `Task` and of `Calling` in `task`, or a `Precoder`."""
    fields = dict(task)
    calling = Calling(**{name: fields.pop(name) for name in Calling._fields if name in task})
    build = partial(_build_own, source, task=fields, vae=vae, wrappers=wrappers, calling=calling)
    return Entry(name, build, user_policy=True)


def _config_for(request: Request, entry: Entry) -> Config:
    users = min(request.config.num_users, entry.max_users or request.config.num_users)
    if users < request.config.num_users and request.config.trace:
        raise HapsError(f"{entry.name} takes at most {users} users, and the trace has more")
    return request.config.replace(num_users=users)


def _jobs(request: Request) -> Iterator[Measuring]:
    """A method's first job is the one that times it."""
    config, entries, episodes, seed, wrappers, singly = request
    common = seed, wrappers, singly
    together: dict[str, Builder] = {}
    for index, entry in enumerate(entries):
        builders = {str(index): entry.build}
        if entry.user_policy:
            yield AllEpisodes(config, builders, *common, episodes)
        elif entry.max_episodes:
            own = _config_for(request, entry)
            yield SlotTiming(own, builders, *common)
            count = min(episodes, entry.max_episodes)
            size = max(count // 20, 1)
            for start in range(0, count, size):
                yield Batch(own, builders, *common, range(start, min(start + size, count)))
        else:
            together |= builders
    if together:
        yield SlotTiming(config, together, *common)
        for batch in batches(config, episodes):
            yield Batch(config, together, *common, batch)


def _gather(request: Request, outputs: list[dict[str, Any]], unfinished: set[str]) -> Scores:
    scores = Scores()
    origins: dict[Hashable, list[Floats]] = defaultdict(list)
    for index, entry in enumerate(request.entries):
        if entry.name in unfinished:
            continue
        key = str(index)
        timing, *batches = parts = [output[key] for output in outputs if key in output]
        errors = [part for part in (*batches, timing) if isinstance(part, HapsError)]
        if errors:
            scores.errors.setdefault(entry.name, str(errors[0]))
            scores.cause = scores.cause or errors[0].__cause__
            continue
        if entry.user_policy:
            timing, *batches = parts[0]
        result = Result.of_batches(batches, timing, _config_for(request, entry), request.seed)
        twins = origins[entry.name, entry.origin]
        if any(np.array_equal(it, result.per_episode["reward"]) for it in twins):
            scores.errors.setdefault(entry.name, _ONE_POLICY_TWICE)
        twins.append(result.per_episode["reward"])
        scores.results.setdefault(entry.name, []).append(result)
    for name in scores.errors:  # the seeds that are left would flatter the method
        scores.results.pop(name, None)
    return scores


def score_as_they_come(
    requests: Sequence[Request], workers: Workers, show_progress: bool = True
) -> Iterator[tuple[int, Scores, bool]]:
    """Whenever a method is done: its request's index, the scores so far, and if those are all."""
    planned = [list(_jobs(request)) for request in requests]
    places = [(owner, place) for owner, jobs in enumerate(planned) for place in range(len(jobs))]
    done: dict[int, dict[int, Any]] = defaultdict(dict)

    def names_in(owner: int, job: Measuring) -> list[str]:
        return [requests[owner].entries[int(key)].name for key in job.builders]

    waiting = [
        Counter(name for job in jobs for name in names_in(owner, job))
        for owner, jobs in enumerate(planned)
    ]
    with progress_bar("Scoring", len(places), show=show_progress) as advance:
        for index, output in workers.results([job for jobs in planned for job in jobs]):
            owner, place = places[index]
            done[owner][place], before = output, len(waiting[owner])
            waiting[owner] -= Counter(names_in(owner, planned[owner][place]))
            advance(1)
            if len(waiting[owner]) < before:
                left = set(waiting[owner])
                outputs = done[owner] if left else done.pop(owner)
                in_order = [outputs[key] for key in sorted(outputs)]
                yield owner, _gather(requests[owner], in_order, left), not left


def score_each(
    requests: Sequence[Request], workers: Workers, show_progress: bool = True
) -> Iterator[tuple[int, Scores]]:
    """Each request's index and scores, as soon as all its jobs are done."""
    found = score_as_they_come(requests, workers, show_progress)
    return ((index, scores) for index, scores, is_whole in found if is_whole)


def score_all(
    requests: Sequence[Request], workers: Workers, show_progress: bool = True
) -> list[Scores]:
    """The scores of each request, in order."""
    finished = dict(score_each(requests, workers, show_progress))
    return [finished[index] for index in range(len(requests))]
