"""The kinds of method that a comparison takes: a baseline, trained runs, or the user's own code."""

import os
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from haps_env.benchmark.evaluation import warn_if_task_is_assumed
from haps_env.benchmark.precoder import Precoder
from haps_env.config import Config
from haps_env.errors import HapsError, unknown_name
from haps_env.estimation.vae.estimator import Vae
from haps_env.support.parts import part_name
from haps_env.tasks.task import Task

from ..baselines import sdr
from ..baselines.methods import ALL_BASELINES, needs_vae
from ..training.policy import TrainedPolicy
from ..training.trained import Trained, find_runs, method_names
from . import jobs
from .jobs import Entry

SDR_EPISODES = 10
SHIPPED_NAMES = ("maddpg", "maddpg-robust")
POLICY_KEYWORDS = (*Task._fields, "batched")  # they say how a user's own policy is played


class Contender(ABC):
    """One row of the results."""

    known_as: str | None = None  # the built-in method that it is, whatever the row is called
    needs_vae = False  # it takes the comparison's VAE
    takes_wrappers = False  # it observes and acts through them
    runs: Sequence[Trained] = ()

    @abstractmethod
    def entries(self, name: str, config: Config, vae: Vae | None) -> list[Entry]:
        """What is scored under `name`: one entry, or one for each training seed."""

    def notes(self, config: Config) -> list[str]:
        """What a reader must know of its row, beyond what its scores show."""
        return []


class BuiltIn(Contender):
    """A baseline, by its name."""

    def __init__(self, baseline: str, sdr_episodes: int) -> None:
        if baseline == "sdr":
            sdr.require_solver()
        self.known_as = self._baseline = baseline
        self.needs_vae, self._sdr_episodes = needs_vae(baseline), sdr_episodes

    def entries(self, name: str, config: Config, vae: Vae | None) -> list[Entry]:
        entry = jobs.baseline_entry(self._baseline, vae, self._sdr_episodes)
        return [entry._replace(name=name)]


class Runs(Contender):
    """Runs that differ only in their training seed."""

    def __init__(self, runs: Sequence[Trained]) -> None:
        self.runs, self.takes_wrappers = runs, bool(runs[0].needed_wrappers)

    def entries(self, name: str, config: Config, vae: Vae | None) -> list[Entry]:
        return [jobs.trained_entry(name, run, config) for run in self.runs]

    def notes(self, config: Config) -> list[str]:
        _, own, training = self.runs[0].checkpoint.spec
        if training.varied_channels:
            return ["trained on varied channels"]
        trained_on, scored_on = channel_in_words(own), channel_in_words(config)
        if own.trace and own.trace == config.trace:
            return ["trained on this same trace"]
        if trained_on != scored_on or own.trace:
            return [f"trained on {trained_on}, and scored on {scored_on}"]
        return []


class Own(Contender):
    """A user's policy or `Precoder`. A class gives a new instance for each point of a sweep.

    `task` holds those fields of `Task` that the user gave, and `batched` if that was given. A
    policy that knows how it was trained checks the `wrappers`.
    """

    def __init__(self, source: Any, task: Mapping[str, Any], wrappers: Sequence[Any] = ()) -> None:
        self.source, self.task, self.wrappers = source, task, wrappers
        if isinstance(source, Precoder):
            self.needs_vae = source.csi in ("vae", "tracked")
        else:
            self.needs_vae, self.takes_wrappers = bool(task.get("vae", True)), True

    def entries(self, name: str, config: Config, vae: Vae | None) -> list[Entry]:
        try:  # so that a fault shows before any work
            policy = jobs.instance_of(self.source)
            jobs.own_entry(name, policy, self.task, vae, self.wrappers).build(config)
        except HapsError as error:
            raise HapsError(f"{name}: {error}") from error.__cause__
        warn_if_task_is_assumed(policy, self.task)
        return [jobs.own_entry(name, self.source, self.task, vae, self.wrappers)]

    def described(self) -> dict[str, Any]:
        """For the report's settings."""
        if not isinstance(self.source, Precoder):
            return {"policy": part_name(self.source), **self.task}
        csi = self.source.csi
        return {
            "precoder": part_name(self.source.function),
            "csi": csi if isinstance(csi, str) else part_name(csi),
        }


def channel_in_words(config: Config) -> str:
    """Where the channel of `config` comes from."""
    if config.trace:
        return f"the trace {Path(config.trace).name}"
    if config.channel is not None:
        return f"the channel {part_name(config.channel)}"
    return f"the built-in {config.environment or 'Rician'} channel"


def is_plain_policy(source: Any) -> bool:
    """Whether `source` is a callable on observations, which must be given its task."""
    return callable(source) and not isinstance(source, Precoder) and not _loaded_run(source)


def check_task_is_used(given: Iterable[str], sources: Collection[Any]) -> None:
    """Refuses any of the `POLICY_KEYWORDS` that would apply to none of the `sources`."""
    for name in given:
        takes_it = callable if name == "batched" else is_plain_policy  # a loaded one takes arrays
        if not any(map(takes_it, sources)):
            flag = "--vae or --no-vae" if name == "vae" else f"--{name}"
            raise HapsError(
                f"{name} chooses the task of a policy of your own ({flag}, for a --policy), and "
                "there is none: a run, a baseline or a Precoder has its own"
            )


def _loaded_run(source: Any) -> Trained | None:
    """The run behind a policy from `load_policy`."""
    return source.stored_run() if isinstance(source, TrainedPolicy) else None


def load_runs(folder: str | os.PathLike[str]) -> list[Trained]:
    """The run in `folder`, or those that `--seeds` put there."""
    return [Trained.load(path) for path in find_runs(Path(folder))]


def stored_runs(source: Any) -> list[Trained]:
    """The runs of a folder or of a loaded policy; none for any other kind of method."""
    loaded = _loaded_run(source)
    if loaded:
        return [loaded]
    if isinstance(source, str):
        if source in (*ALL_BASELINES, *SHIPPED_NAMES):
            return []
        if Path(source).name == source and not Path(source).is_dir():
            error = unknown_name("method", source, (*SHIPPED_NAMES, *ALL_BASELINES))
            raise HapsError(f"{error} (nor is it a run folder)")
    if not isinstance(source, str | os.PathLike):
        return []
    runs = load_runs(source)
    if len(method_names(runs)) > 1:
        raise HapsError(f"the runs in {source} differ in more than their seeds; give each apart")
    return runs


def contender_for(
    source: Any,
    scenario: str,
    task: Mapping[str, Any] | None = None,
    wrappers: Sequence[Any] = (),
    sdr_episodes: int = SDR_EPISODES,
) -> Contender:
    """From a built-in method's name, a loaded or a plain policy, or a `Precoder`."""
    if isinstance(source, str):
        if source in SHIPPED_NAMES:
            return Runs([Trained.shipped(scenario, robust=source == "maddpg-robust")])
        return BuiltIn(source, sdr_episodes)
    loaded = _loaded_run(source)
    if loaded:
        return Runs([loaded])
    return Own(source, task if task and is_plain_policy(source) else {}, wrappers)


def settings_of(run: Trained) -> tuple[str, Config]:
    """The scenario and the settings to score a run on, where none are named.

    Of a channel function a folder holds only the name, so the scenario's own takes its place.
    """
    scenario, config, _ = run.checkpoint.spec
    return scenario, config.replace(channel=None)
