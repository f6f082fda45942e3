"""What only programs of an earlier release call. Today's code uses `comparison`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from haps_env.config import Config
from haps_env.errors import HapsError
from haps_env.estimation.vae.estimator import Vae
from haps_env.support.parts import import_part

from ..reporting.publishing import publish, report_settings
from ..scoring import jobs, tables
from ..scoring.comparison import Comparison
from ..scoring.contenders import BuiltIn, Contender, Own, Runs
from ..scoring.jobs import Entry, Scores
from ..scoring.sweeps import Point
from ..training.trained import Trained
from ..workers.local import Workers


def import_policy(reference: str) -> Any:
    """The callable that `module:name` names. A class is instantiated with no arguments."""
    policy = jobs.instance_of(import_part("--policy", reference))
    if not callable(policy):
        raise HapsError(f"--policy {reference}: a {type(policy).__name__} is not callable")
    return policy


def policy_entry(
    reference: str,
    vae: Vae | None,
    neighbors: int | None,
    *,
    track: bool = False,
    actions: str = "beams",
) -> Entry:
    """`jobs.own_entry` for the policy that `module:name` names."""
    task = {"vae": vae is not None, "track": track, "neighbors": neighbors, "actions": actions}
    return jobs.own_entry(reference, import_part("--policy", reference), task, vae)


@dataclass(frozen=True)
class Evaluation:
    """A `Comparison` of methods by name, with at most one policy of the user's."""

    scenario: str
    config: Config
    methods: Sequence[str]
    trained: dict[str, list[Trained]]
    episodes: int
    seed: int
    sdr_episodes: int
    baseline: str = tables.FLOOR
    policy: str | None = None
    policy_vae: bool = True
    policy_neighbors: int | None = None
    policy_track: bool = False
    policy_actions: str = "beams"

    def entries(self, config: Config) -> list[Entry]:
        return self._comparison().entries(config)

    def score(self, configs: Sequence[Config], workers: Workers) -> list[Scores]:
        points = [Point({}, config) for config in configs]
        return jobs.score_all(self._comparison().requests(points), workers)

    def rows(self, scores: Scores, config: Config) -> list[tables.Row]:
        return tables.result_rows(scores, config, self.episodes, self.baseline)

    def settings(self) -> dict[str, dict[str, Any]]:
        return report_settings(self._comparison())

    def _comparison(self) -> Comparison:
        methods = {name: self._contender(name) for name in self.methods}
        baseline = self.baseline if self.baseline in methods else None
        runs = [run for seeds in self.trained.values() for run in seeds]
        protocol = self.episodes, self.seed, baseline
        return Comparison(self.scenario, self.config, methods, *protocol, runs=runs)

    def _contender(self, name: str) -> Contender:
        if name == self.policy:
            fields = ("vae", "neighbors", "track", "actions")
            task = {field: getattr(self, f"policy_{field}") for field in fields}
            return Own([import_part("--policy", name)], task)
        return (
            Runs(self.trained[name]) if name in self.trained else BuiltIn(name, self.sdr_episodes)
        )


def _run(evaluation: Evaluation, points: list[Point], workers: Workers, out: Path) -> list[str]:
    comparison = evaluation._comparison()
    findings = comparison.run(points, comparison.requests(points), workers)
    if findings.rows:
        for table in publish(comparison, findings, out):
            tables.print_table(table)
    return findings.failures


def run_single(evaluation: Evaluation, workers: Workers, out: Path) -> list[str]:
    """Writes the results, and returns a message for each method that failed."""
    return _run(evaluation, [Point({}, evaluation.config)], workers, out)


def run_sweep(
    evaluation: Evaluation, name: str, configs: Sequence[Config], workers: Workers, out: Path
) -> list[str]:
    """`run_single` at each of `configs`, which differ in the setting `name`."""
    values = [getattr(config, name) for config in configs]
    points = [
        Point({name: "none" if value is None else value}, config)
        for value, config in zip(values, configs, strict=True)
    ]
    return _run(evaluation, points, workers, out)
