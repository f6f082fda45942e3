"""Plays one method under the suite's protocol, be it a user's or one of ours."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from haps_env.benchmark import PolicyError, Result
from haps_env.benchmark.notes import AS_A_REFERENCE
from haps_env.benchmark.suite import changed_settings, suite_note
from haps_env.config import Config
from haps_env.errors import HapsError
from haps_env.parts.names import part_name
from haps_env.simulation.configure import make_config
from haps_env.simulation.corrections import same_task_today
from haps_env.tasks.task import SUITE_TASK

from ..baselines.shipped import tuning_steps
from ..scoring import contenders, jobs, notes
from ..scoring.comparison import Comparison
from ..scoring.contenders import Contender
from ..scoring.jobs import Request
from ..scoring.sweeps import Point
from ..training.recorder import Recorder
from ..training.validation import CURVE_EPISODES, LOGGED_REWARD
from ..workers.jobs import Workers
from .entries import TRANSFER_EPISODES, TRANSFERS, Curve, Entry, Facts, transfer_config

NOT_STATED = "not stated"


class Candidate(NamedTuple):
    """A method that has passed the checks which need no episode."""

    name: str
    scenario: str
    method: Contender
    wrappers: Sequence[Any]
    recorders: Sequence[Recorder]

    @classmethod
    def of(
        cls,
        name: str,
        source: Any,
        scenario: str,
        task: Mapping[str, Any] | None = None,
        wrappers: Sequence[Any] = (),
    ) -> "Candidate":
        """`source` is a method as `compare` takes it."""
        recorded = contenders.recorded_wrappers(source)
        recorders = [] if recorded is None else contenders.seeds_of(source)
        wrappers = wrappers if recorded is None else recorded
        method = contenders.contender_for(source, scenario, task, wrappers)
        made = cls(name, scenario, method, wrappers, recorders)
        made._requests(make_config(scenario), 1)
        return made

    def measured(self, episodes: int, workers: Workers) -> Entry:
        """Its entry, from so many held-out episodes."""
        scenario, method, config = self.scenario, self.method, make_config(self.scenario)

        def play(settings: Config, count: int, split: str = "test") -> list[Result]:
            (scores,) = jobs.score_all(self._requests(settings, count, split), workers, False)
            if scores.errors:
                raise PolicyError(f"{self.name}: {scores.errors[self.name]}") from scores.cause
            return scores.results[self.name]

        results, transfers = play(config, episodes), {}
        found = notes.on_result(results[0], config, episodes)
        for test in TRANSFERS.get(scenario, ()):
            try:
                count = min(episodes, TRANSFER_EPISODES)
                transfers[test] = play(transfer_config(scenario, test), count)
            except HapsError as error:  # many policies take only one number of users
                cause = textwrap.shorten(str(error).splitlines()[0], 200, placeholder=" …")
                found.append(f"it could not play the test {test} ({cause})")

        if method.known_as:
            trained_on, steps = None, tuning_steps(method.known_as, scenario)
            curves = [[(0, play(config, CURVE_EPISODES, "validation")[0]["reward"])]]
        elif method.runs:
            trained_on, steps, curves = _training_of_runs(method, scenario)
        else:
            trained_on, steps, curves = _training_of_recorders(self.recorders, config)
        played_with = method.played_with(config)
        why_unranked = [suite_note(scenario, config, played_with)]
        if results[0].is_central:
            why_unranked.append(found.pop(found.index(AS_A_REFERENCE)))
        facts = Facts(
            self._sees(played_with, results[0]),
            trained_on,
            steps,
            played_with["actions"],
            suite_note=notes.joined(why_unranked),
            note=notes.joined(found),
        )
        return Entry(facts, results, transfers, curves)

    def _requests(self, config: Config, episodes: int, split: str = "test") -> list[Request]:
        comparison = Comparison(
            self.scenario,
            config,
            {self.name: self.method},
            episodes,
            wrappers=self.wrappers,
            runs=self.method.runs,
            split=split,
            agent_by_agent=self.method.played_with(config)["actions"] != "beams",
        )
        return comparison.requests([Point({}, config)])

    def _sees(self, task: Mapping[str, Any], result: Result) -> str:
        """What it was handed, whatever it made of that."""
        method, has_fleet = self.method, result.config.has_fleet
        through = [part_name(wrapper) for wrapper in self.wrappers if method.takes_wrappers]
        if "sees_true_channel" in result.per_episode:
            return "the true channel"
        if method.known_as == "constant":
            return "nothing"
        if method.is_decentralised and task["actions"] != "beams" and not through:
            neighbors = task.get("neighbors", SUITE_TASK.neighbors)
            seen = f"{neighbors} neighbors" if neighbors else "its own user"
            return "its row of the graph" if task.get("graph") else seen
        seen = "all platforms" if result.is_central else "its platform"
        return ", through ".join([seen if has_fleet else "all users", *through])


def _training_of_runs(method: Contender, scenario: str) -> tuple[str, int, list[Curve]]:
    checkpoints = [run.checkpoint for run in method.runs]
    curves = [
        [(int(row["step"]), row[LOGGED_REWARD]) for row in each.history if LOGGED_REWARD in row]
        for each in checkpoints
    ]
    spec = checkpoints[0].spec
    is_comparable = spec.is_on_suite and spec.scenario == scenario and all(curves)
    trained_on = _in_words(
        spec.scenario, same_task_today(spec.config), spec.training.varied_channels
    )
    return trained_on, checkpoints[0].steps, curves if is_comparable else []


def _in_words(scenario: str, config: Config, varied_channels: bool = False) -> str:
    changes = [f"{name}={value}" for name, value in changed_settings(scenario, config).items()]
    return ", ".join([scenario, *changes, *["varied channels"] * varied_channels])


def _training_of_recorders(
    recorders: Sequence[Recorder], config: Config
) -> tuple[str, int | None, list[Curve]]:
    if not recorders:
        return NOT_STATED, None, []
    curves = [[(steps, it.curve[steps]["reward"]) for steps in it.curve] for it in recorders]
    is_comparable = all((it.config, it.episodes) == (config, CURVE_EPISODES) for it in recorders)
    trained_on = _in_words(recorders[0].scenario, recorders[0].config)
    return trained_on, recorders[0].steps, curves if is_comparable else []
