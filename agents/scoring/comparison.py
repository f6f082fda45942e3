"""Scores methods on the same episodes at each point of a sweep, for the command and `compare`."""

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

from haps_env.benchmark import Result
from haps_env.benchmark.protocol import check_scorable, checked_protocol
from haps_env.benchmark.suite import suite_note
from haps_env.benchmark.wrapping import needs_single_episodes
from haps_env.config import Config
from haps_env.errors import HapsError, unknown_name
from haps_env.estimation.vae.estimator import Vae
from haps_env.estimation.vae.store import vae_for
from haps_env.randomness import episode_set, seed_and_split

from ..baselines.methods import ALL_BASELINES
from ..training import unfamiliar
from ..training.trained import Trained
from ..workers.jobs import Workers
from . import jobs, notes, tables
from .contenders import Contender
from .jobs import Entry, Request, Scores
from .sweeps import Point


class Findings(NamedTuple):
    """What a comparison found."""

    points: Sequence[Point]
    scores: list[Scores]  # one for each point
    rows: list[tables.Row]  # those of results.csv
    failures: list[str]  # each says which methods failed, where and why

    @property
    def swept(self) -> list[str]:
        """The names of the swept settings."""
        return list(self.points[0].values)

    def first_results(self) -> list[Result]:
        """That of each method's first training seed, at every point."""
        return [seeds[0] for scores in self.scores for seeds in scores.results.values()]


@dataclass(frozen=True)
class Comparison:
    """The methods by their rows' names, and the protocol that scores them all."""

    scenario: str
    config: Config  # before any sweep
    methods: Mapping[str, Contender]
    episodes: int
    seed: int = 0
    baseline: str | None = None  # the row from which the paired differences are
    wrappers: Sequence[Any] = ()
    runs: Sequence[Trained] = ()  # the first VAE among them serves the other methods too
    split: str = "test"
    agent_by_agent: bool = False  # a method that says it is decentralised is held to that

    def __post_init__(self) -> None:
        episodes, number, wrappers = checked_protocol(
            self.episodes, self.seed, self.wrappers, self.split
        )
        checked = episodes, seed_and_split(number)[0], wrappers
        for field, value in zip(("episodes", "seed", "wrappers"), checked, strict=True):
            object.__setattr__(self, field, value)
        if not self.methods:
            raise HapsError("there is no method to score")
        for name, method in self.methods.items():
            if not isinstance(name, str) or not name.strip():
                raise HapsError(f"a method's name must be text, and {name!r} is not")
            if name in ALL_BASELINES and method.known_as != name:
                raise HapsError(f"{name} is the name of another, built-in method; choose your own")
            for run in method.runs:
                run.check_wrappers(self.wrappers)
        if self.baseline is not None and self.baseline not in self.methods:
            raise unknown_name("baseline", self.baseline, self.methods)

    @property
    def episode_set(self) -> int:
        """The number of the set of episodes that is played."""
        return episode_set(self.seed, self.split)

    def entries(self, config: Config) -> list[Entry]:
        """Every method, and every training seed of it, for the settings `config`."""
        vae = self._vae_on(config)
        return [
            jobs.decentralised(entry) if self.agent_by_agent and method.is_decentralised else entry
            for name, method in self.methods.items()
            for entry in method.entries(name, config, vae)
        ]

    def requests(self, points: Sequence[Point]) -> list[Request]:
        """The work at each point. A mistake in a method's arguments shows here, before any."""
        protocol = self.episodes, self.episode_set, self.wrappers
        for point in points:
            check_scorable(point.config, self.episode_set)
        requests = [Request(it.config, self.entries(it.config), *protocol) for it in points]
        if len(points) > 1:
            for name, method in self.methods.items():
                method.check_sweep(name)
        if self.wrappers:
            return [request._replace(singly=self._plays_singly(request)) for request in requests]
        return requests

    def _plays_singly(self, request: Request) -> bool:
        """Tries the wrappers as each method meets them. Those with their own beams are alike."""
        config, entries = request.config, {entry.name: entry for entry in request.entries}
        names = {name if it.takes_wrappers else None for name, it in self.methods.items()}
        methods = [entries[name].build(config) if name else None for name in names]
        # A list, so that every trial runs and may refuse.
        found = [needs_single_episodes(config, method, self.wrappers) for method in methods]
        return any(found)

    def run(
        self,
        points: Sequence[Point],
        requests: Sequence[Request],
        workers: Workers,
        show_progress: bool = True,
        on_the_way: Callable[[Findings], None] | None = None,
    ) -> Findings:
        """Scores the `requests` of these `points`. A method that fails stops no other.

        `on_the_way` is given all that has been found, whenever a method is done at a point.
        """
        if show_progress:
            baselines = [method.known_as for method in self.methods.values()]
            for notice in notes.slow_solver_notices(baselines, requests):
                print(notice, file=sys.stderr)
        scores = [Scores() for _ in points]
        rows: list[list[tables.Row]] = [[] for _ in points]

        def so_far() -> Findings:
            failures = chain(*map(_failures, points, (found.errors for found in scores)))
            return Findings(points, scores, _with_all_columns(list(chain(*rows))), list(failures))

        for index, found, is_whole in jobs.score_as_they_come(requests, workers, show_progress):
            if is_whole or on_the_way:
                point, scores[index] = points[index], found
                rows[index] = [point.values | row for row in self.rows(found, point.config)]
            if on_the_way:
                on_the_way(so_far())
        findings = so_far()
        for name, method in self.methods.items():
            if method.runs:
                _warn_if_out_of_depth(name, findings)
        return findings

    def rows(self, scores: Scores, config: Config) -> list[tables.Row]:
        """One point's rows, without the swept values."""
        anchors = self.name_of(tables.FLOOR), self.name_of(tables.CEILING)
        rows = tables.result_rows(scores, config, self.episodes, self._baseline(config), anchors)
        for row in rows:
            method, result = self.methods[row["method"]], scores.results[row["method"]][0]
            further = method.notes(config) + notes.on_protocol(method.known_as, result)
            changed = suite_note(self.scenario, config, method.played_with(config))
            row["note"] = notes.joined([changed, row["note"], *further])
        return rows

    def name_of(self, built_in: str) -> str:
        """What the row of a built-in method is called here."""
        named = (name for name, method in self.methods.items() if method.known_as == built_in)
        return next(named, built_in)

    def _vae_on(self, config: Config) -> Vae | None:
        if not any(method.needs_vae for method in self.methods.values()):
            return None
        return next((run.vae_on(config) for run in self.runs if run.vae), None) or vae_for(config)

    def _baseline(self, config: Config) -> str:
        """The one that was asked for, or the usual one, or else the first built-in method."""
        if self.baseline:
            return self.baseline
        usual = [tables.TRAFFIC_BASELINE] if config.has_traffic else [tables.FLOOR]
        present = [method.known_as for method in self.methods.values() if method.known_as]
        return self.name_of(next((name for name in usual + present if name in present), usual[0]))


def _failures(point: Point, errors: Mapping[str, str]) -> list[str]:
    """A part that several methods share, such as the channel, is named once."""
    place = f" at {point}" if point.values else ""
    return [
        f"{', '.join(name for name in errors if errors[name] == error)}{place}: {error}"
        for error in dict.fromkeys(errors.values())
    ]


def _warn_if_out_of_depth(name: str, findings: Findings) -> None:
    found = [
        (point, unfamiliar.notes(tables.pooled(scores.results[name]).per_episode))
        for point, scores in zip(findings.points, findings.scores, strict=True)
        if name in scores.results
    ]
    found = [(point, causes) for point, causes in found if causes]
    if found:
        point, causes = found[0]
        place = f" at {len(found)} of {len(findings.points)} points, first at {point}"
        warnings.warn(
            f"{name} is out of its depth{place if point.values else ''}: {notes.joined(causes)}",
            unfamiliar.UnfamiliarInputWarning,
            stacklevel=4,
        )


def _with_all_columns(rows: list[tables.Row]) -> list[tables.Row]:
    """A sweep can give some rows metrics that others lack. Those become None."""
    columns = dict.fromkeys(key for row in rows for key in row)
    return [columns | row for row in rows]
