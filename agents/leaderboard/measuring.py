"""Plays one method under the suite's protocol, be it a user's or one of ours."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from haps_env.benchmark import PolicyError, Result
from haps_env.benchmark.suite import changed_settings, suite_note
from haps_env.config import Config
from haps_env.errors import HapsError
from haps_env.parts.names import part_name
from haps_env.simulation.configure import make_config
from haps_env.simulation.corrections import same_task_today

from ..baselines.methods import CENTRAL
from ..scoring import contenders, jobs, notes
from ..scoring.comparison import Comparison
from ..scoring.contenders import Contender
from ..scoring.sweeps import Point
from ..training.recorder import Recorder
from ..training.validation import CURVE_EPISODES, LOGGED_REWARD
from ..workers.jobs import Workers
from .entries import TRANSFER_EPISODES, TRANSFERS, Curve, Entry, Facts, transfer_config

NOT_STATED = "not stated"
_SEEN_BY_BASELINES = {"constant": "nothing", "local-rule": "3 neighbors"}
_SEEN_IN_A_FLEET = _SEEN_BY_BASELINES | {
    "weighted-rate": "all users, some late",
    CENTRAL: "all users at once",
}


def measure(
    name: str,
    source: Any,
    scenario: str,
    episodes: int,
    workers: Workers,
    task: Mapping[str, Any] | None = None,
    wrappers: Sequence[Any] = (),
) -> Entry:
    """The entry of `source`, which is a method as `compare` takes it."""
    config = make_config(scenario)
    recorders = [seed for seed in contenders.seeds_of(source) if isinstance(seed, Recorder)]
    if recorders and not wrappers:
        wrappers = recorders[0].keywords.get("wrappers", ())
    method = contenders.contender_for(source, scenario, task, wrappers)

    def play(settings: Config, count: int, split: str = "test") -> list[Result]:
        protocol: dict[str, Any] = {"wrappers": wrappers, "runs": method.runs, "split": split}
        comparison = Comparison(scenario, settings, {name: method}, count, **protocol)
        (scores,) = jobs.score_all(comparison.requests([Point({}, settings)]), workers, False)
        if scores.errors:
            raise PolicyError(f"{name}: {scores.errors[name]}") from scores.cause
        return scores.results[name]

    results, transfers = play(config, episodes), {}
    found = notes.on_result(results[0], config, episodes)
    for test in TRANSFERS.get(scenario, ()):
        try:
            transfers[test] = play(
                transfer_config(scenario, test), min(episodes, TRANSFER_EPISODES)
            )
        except HapsError as error:  # many policies take only one number of users
            cause = textwrap.shorten(str(error).splitlines()[0], 200, placeholder=" …")
            found.append(f"it could not play the test {test} ({cause})")

    if method.known_as:
        trained_on, steps = None, None
        curves = [[(0, play(config, CURVE_EPISODES, "validation")[0]["reward"])]]
    elif method.runs:
        trained_on, steps, curves = _training_of_runs(method, scenario)
    else:
        trained_on, steps, curves = _training_of_recorders(recorders, config)
    played_with = method.played_with(config)
    sees = _sees(method, played_with, results[0], wrappers)
    changed = suite_note(scenario, config, played_with)
    facts = Facts(sees, trained_on, steps, suite_note=changed, note=notes.joined(found))
    return Entry(facts, results, transfers, curves)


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
    return trained_on, max(it.steps for it in checkpoints), curves if is_comparable else []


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
    steps = max(recorder.steps for recorder in recorders)
    trained_on = _in_words(recorders[0].scenario, recorders[0].config)
    return trained_on, steps, curves if is_comparable else []


def _sees(
    method: Contender, task: Mapping[str, Any], result: Result, wrappers: Sequence[Any]
) -> str:
    if "sees_true_channel" in result.per_episode:
        return "the true channel"
    if method.known_as and result.config.has_fleet:
        return _SEEN_IN_A_FLEET.get(method.known_as, "its platform's users")
    if method.known_as or "neighbors" not in task:
        return _SEEN_BY_BASELINES.get(method.known_as or "", "all users")
    seen = f"{task['neighbors']} neighbors" if task["neighbors"] else "its own user"
    through = [part_name(wrapper) for wrapper in wrappers if method.takes_wrappers]
    return ", through ".join(["the graph" if task["graph"] else seen, *through])
