"""The kinds of method that a comparison takes: a baseline, trained runs, or the user's own code."""

import os
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

from haps_env.benchmark.evaluation import played_with, task_keywords
from haps_env.benchmark.method import Method
from haps_env.benchmark.policy import ObservingMethod
from haps_env.benchmark.precoder import Precoder
from haps_env.benchmark.views import Calling
from haps_env.channels.trace import plays_whole_trace
from haps_env.config import Config
from haps_env.errors import HapsError, unknown_name
from haps_env.estimation.vae.estimator import Vae
from haps_env.parts.copies import CopyError, own_copy
from haps_env.parts.names import part_name
from haps_env.tasks.task import Task

from ..baselines import methods, sdr
from ..baselines.methods import ALL_BASELINES, needs_vae
from ..training.policy import TrainedPolicy
from ..training.recorder import Recorder
from ..training.run_folder import RunFolder
from ..training.trained import PPO, ROBUST, Trained, find_runs, method_names
from . import jobs
from .jobs import Entry

SDR_EPISODES = 10
_SHIPPED_ENDINGS = {"maddpg": "", "maddpg-robust": ROBUST, "ppo": PPO}  # of their files' names
SHIPPED_NAMES = tuple(_SHIPPED_ENDINGS)
POLICY_KEYWORDS = (*Task._fields, *Calling._fields)  # they say how a user's own policy is played


class Contender(ABC):
    """One row of the results."""

    known_as: str | None = None  # the built-in method that it is, whatever the row is called
    needs_vae = False  # it takes the comparison's VAE
    takes_wrappers = False  # it observes and acts through them
    is_decentralised = False  # each agent needs only its own observation
    runs: Sequence[Trained] = ()

    @abstractmethod
    def entries(self, name: str, config: Config, vae: Vae | None) -> list[Entry]:
        """What is scored under `name`: one entry, or one for each training seed."""

    @abstractmethod
    def played_with(self, config: Config) -> dict[str, Any]:
        """The fields of `Task` that it plays with, as far as it has them."""

    def notes(self, config: Config) -> list[str]:
        """What a reader must know of its row, beyond what its scores show."""
        return []

    def check_sweep(self, name: str) -> None:  # noqa: B027
        """Refuses a method that cannot start each point of a sweep afresh."""


class BuiltIn(Contender):
    """A baseline, by its name."""

    def __init__(self, baseline: str, sdr_episodes: int) -> None:
        if baseline == "sdr":
            sdr.require_solver()
        self.known_as = self._baseline = baseline
        self.needs_vae, self._sdr_episodes = needs_vae(baseline), sdr_episodes
        self.is_decentralised = baseline == "local-rule"

    def entries(self, name: str, config: Config, vae: Vae | None) -> list[Entry]:
        methods.check_platforms(self._baseline, config)
        entry = jobs.baseline_entry(self._baseline, vae, self._sdr_episodes)
        return [entry._replace(name=name)]

    def played_with(self, config: Config) -> dict[str, Any]:
        return methods.played_with(self._baseline, config)


class Runs(Contender):
    """Runs that differ only in their training seed."""

    def __init__(self, runs: Sequence[Trained]) -> None:
        self.runs, self.takes_wrappers = runs, bool(runs[0].needed_wrappers)
        self.is_decentralised = runs[0].checkpoint.spec.training.is_decentralised

    def entries(self, name: str, config: Config, vae: Vae | None) -> list[Entry]:
        return [jobs.trained_entry(name, run, config) for run in self.runs]

    def played_with(self, config: Config) -> dict[str, Any]:
        return self.runs[0].checkpoint.spec.training.task._asdict()

    def notes(self, config: Config) -> list[str]:
        checkpoint = self.runs[0].checkpoint
        is_untrained = checkpoint.spec.training.why_untrained(checkpoint.steps)
        return [self._on_channel(config), "its actor is untrained" if is_untrained else ""]

    def _on_channel(self, config: Config) -> str:
        _, own, training = self.runs[0].checkpoint.spec
        if own.trace and own.trace == config.trace:
            is_held_out = config.splits_trace and not plays_whole_trace(own)
            return f"trained on {'another part of this' if is_held_out else 'this same'} trace"
        if training.varied_channels:
            return "trained on varied channels"
        trained_on, scored_on = channel_in_words(own), channel_in_words(config)
        if trained_on != scored_on or own.trace:
            return f"trained on {trained_on}, and scored on {scored_on}"
        return ""


class Own(Contender):
    """A user's policy or `Precoder`, or one for each training seed.

    Each job gets a copy, or of a class a new instance. `task` holds the fields of `Task` and of
    `Calling` that apply. A policy that knows how it was trained checks the `wrappers`. `origins`
    are as `Entry` has them.
    """

    def __init__(
        self,
        sources: Sequence[Any],
        task: Mapping[str, Any],
        wrappers: Sequence[Any] = (),
        origins: Sequence[Hashable] = (),
    ) -> None:
        self.sources, self.task, self.wrappers = sources, task, wrappers
        self._origins = origins or [None] * len(sources)
        self.is_decentralised = bool(task.get("decentralised"))
        if isinstance(sources[0], Precoder):
            self.needs_vae = any(source.csi in ("vae", "tracked") for source in sources)
        else:
            self.needs_vae, self.takes_wrappers = bool(task.get("vae") or task.get("track")), True

    def entries(self, name: str, config: Config, vae: Vae | None) -> list[Entry]:
        entries = [
            jobs.own_entry(name, source, self.task, vae, self.wrappers)._replace(origin=origin)
            for source, origin in zip(self.sources, self._origins, strict=True)
        ]
        try:  # so that a fault shows before any work
            kinds = {_sight_of(entry.build(config)) for entry in entries}
        except HapsError as error:
            raise HapsError(f"{name}: {error}") from error.__cause__
        if len(kinds) > 1:
            raise HapsError(f"{name}: its seeds differ in what they see or choose; give each apart")
        return entries

    def played_with(self, config: Config) -> dict[str, Any]:
        fields = {name: value for name, value in self.task.items() if name in Task._fields}
        return played_with(self.sources[0], fields)

    def check_sweep(self, name: str) -> None:
        try:
            for source in self.sources:
                if not isinstance(source, type):
                    own_copy(source)
        except CopyError as error:
            raise HapsError(
                f"{name} cannot be copied for each point of the sweep ({error}); give a "
                "class that creates that object, or score one point at a time"
            ) from None

    def described(self) -> dict[str, Any]:
        """For the report's settings."""
        first = self.sources[0]
        if not isinstance(first, Precoder):
            return {"policy": part_name(first), **self.task}
        csi = first.csi if isinstance(first.csi, str) else part_name(first.csi)
        return {"precoder": part_name(first.function), "csi": csi}


def _sight_of(method: Method) -> Hashable:
    """What it sees and chooses."""
    estimate = bool(method.vae), method.track, bool(method.estimation), method.sees_true_channel
    return estimate, method.task if isinstance(method, ObservingMethod) else None


def channel_in_words(config: Config) -> str:
    """Where the channel of `config` comes from."""
    if config.trace:
        return f"the trace {Path(config.trace).name}"
    if config.channel is not None:
        return f"the channel {part_name(config.channel)}"
    return f"the built-in {config.environment or 'Rician'} channel"


def seeds_of(source: Any) -> list[Any]:
    """What stands for each training seed of a method that may be given as a list."""
    return list(source) if isinstance(source, list | tuple) else [source]


def is_plain_policy(source: Any) -> bool:
    """Whether `source` is a callable on observations, which must be given its task."""
    is_other = isinstance(source, Precoder | Recorder) or _loaded_run(source)
    return callable(source) and not is_other


def check_task_is_used(given: Mapping[str, Any], sources: Collection[Any]) -> None:
    """Refuses any of the `POLICY_KEYWORDS` that would apply to none of the `sources`."""
    for name in given:
        seeds = [seed for source in sources for seed in seeds_of(source)]
        # A loaded policy takes arrays too, and a recorder may have been given the same.
        takes_it = callable if name == "batched" else is_plain_policy
        recorded = [it for it in seeds if isinstance(it, Recorder) and name in it.keywords]
        if not any(map(takes_it, seeds)) and not any(
            it.keywords[name] == given[name] for it in recorded
        ):
            flag = "--vae or --no-vae" if name == "vae" else f"--{name}"
            raise HapsError(
                f"{name} chooses the task of a policy of your own ({flag}, for a --policy), and "
                "there is none: a run, a recorder, a baseline or a Precoder has its own"
            )


def _loaded_run(source: Any) -> Trained | None:
    """The run behind a policy from `load_policy`."""
    return source.stored_run() if isinstance(source, TrainedPolicy) else None


def load_runs(folder: str | os.PathLike[str]) -> list[Trained]:
    """The run in `folder`, or those that `--seeds` put there."""
    return [Trained.load(path) for path in find_runs(Path(folder))]


def stored_runs(source: Any) -> list[Trained]:
    """The runs of folders or of loaded policies; none for any other kind of method."""
    found = [_runs_of(seed) for seed in seeds_of(source)]
    runs = [run for each in found for run in each] if all(found) else []
    if len(method_names(runs)) > 1:
        where = f"in {source}" if len(found) == 1 else "of one list"
        raise HapsError(
            f"the runs {where} differ in their settings or their steps; give each apart"
        )
    return runs


def _runs_of(source: Any) -> list[Trained]:
    loaded = source if isinstance(source, Trained) else _loaded_run(source)
    if loaded:
        return [loaded]
    if isinstance(source, str):
        if source in (*ALL_BASELINES, *SHIPPED_NAMES):
            if RunFolder(find_runs(Path(source))[0]).started:
                raise HapsError(
                    f'{source} names both a built-in method and a run folder; write "./{source}" '
                    "for the folder, or rename it"
                )
            return []
        if Path(source).name == source and not Path(source).is_dir():
            error = unknown_name("method", source, (*SHIPPED_NAMES, *ALL_BASELINES))
            raise HapsError(f"{error} (nor is it a run folder)")
    return load_runs(source) if isinstance(source, str | os.PathLike) else []


def built_in(name: str, scenario: str, sdr_episodes: int = SDR_EPISODES) -> Contender:
    """A baseline, or one of the scenario's shipped policies."""
    if name in SHIPPED_NAMES:
        return Runs([Trained.shipped(scenario + _SHIPPED_ENDINGS[name])])
    return BuiltIn(name, sdr_episodes)


def contender_for(
    source: Any,
    scenario: str,
    task: Mapping[str, Any] | None = None,
    wrappers: Sequence[Any] = (),
    sdr_episodes: int = SDR_EPISODES,
) -> Contender:
    """From a method as `compare` takes it."""
    runs, seeds = stored_runs(source), seeds_of(source)
    if runs:
        return Runs(runs)
    if isinstance(source, str):
        return built_in(source, scenario, sdr_episodes)
    kinds = {_kind_of(seed) for seed in seeds}
    if len(kinds) != 1 or kinds == {str}:
        raise HapsError(
            "a list must hold one entry for each training seed, and all of one kind: policies, "
            "recorders, precoders or runs"
        )
    if kinds == {Recorder}:
        return _as_recorded(seeds, wrappers)
    given = dict(task or {}) if is_plain_policy(seeds[0]) else {}
    return Own(seeds, task_keywords(seeds[0], scenario, given), wrappers)


def _kind_of(seed: Any) -> type:
    if isinstance(seed, str | os.PathLike):
        return str
    return next(kind for kind in (Recorder, Precoder, object) if isinstance(seed, kind))


def recorded_wrappers(source: Any) -> tuple[Any, ...] | None:
    """Those of a method that is given as recorders. None for any other."""
    first = next(iter(seeds_of(source)), None)
    return tuple(first.keywords.get("wrappers", ())) if isinstance(first, Recorder) else None


def _as_recorded(recorders: Sequence[Recorder], wrappers: Sequence[Any]) -> Own:
    first, keywords = recorders[0], recorders[0].keywords
    if any((it.scenario, it.keywords) != (first.scenario, keywords) for it in recorders):
        raise HapsError("the recorders of one list must have the same scenario and keywords")
    if any(recorder.steps != first.steps for recorder in recorders):
        steps = ", ".join(f"{recorder.steps:,}" for recorder in recorders)
        raise HapsError(f"the recorders of one list must have the same steps, and not {steps}")
    if "estimator" in keywords:
        raise HapsError("a policy with an estimator of its own is scored by evaluate alone")
    own = recorded_wrappers(first) or ()
    if own != tuple(wrappers):
        raise HapsError(
            "a recorder's policy is scored inside the wrappers that it was recorded in: give "
            f"wrappers=[{', '.join(map(part_name, own))}], or the recorder's policy in its place"
        )
    for recorder in recorders:
        recorder.finish()
    policies = [recorder.policy for recorder in recorders]
    given = {name: keywords[name] for name in POLICY_KEYWORDS if name in keywords}
    curves = [tuple(point["reward"] for point in it.curve.values()) for it in recorders]
    return Own(policies, task_keywords(policies[0], first.scenario, given), wrappers, curves)
