"""Writes each method's episodes as a Minari data set, in a folder of its own."""

import dataclasses
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from haps_env.benchmark.suite import changed_settings
from haps_env.envs.environment import Environment
from haps_env.errors import HapsError, missing_extra
from haps_env.forms.base import AGENT_REWARD
from haps_env.parts.names import part_name
from haps_env.progress import progress_bar
from haps_env.registration import scenario_id
from haps_env.simulation.simulator import batches
from haps_env.tasks.names import observation_names
from haps_env.tasks.spaces import repeated
from haps_env.tasks.task import Task

from ..scoring.comparison import Comparison
from ..scoring.jobs import Entry, Request
from ..scoring.sweeps import Point
from ..training.run_folder import exclusive, versions
from ..workers.jobs import Workers
from .recording import Episodes, Recording, recorded_env

_JOBS_AT_ONCE = 4  # for each worker, which bounds the episodes that wait to be written in order


class Written(NamedTuple):
    """A finished data set, and the agents' mean reward in it."""

    path: Path
    steps: int
    reward: float


def chooses_powers(comparison: Comparison, name: str) -> bool:
    """Whether that method can be recorded."""
    return comparison.methods[name].played_with(comparison.config)["actions"] != "beams"


def write_datasets(
    out: Path, comparison: Comparison, task: Task, noise: float, workers: Workers
) -> Iterator[Written]:
    """One for each method and each of its training seeds. Every refusal comes before any work."""
    _minari()
    for name, method in comparison.methods.items():
        if not chooses_powers(comparison, name):
            raise HapsError(f"{name} forms its own beams, and a data set holds only powers")
        if any(run.needed_wrappers for run in method.runs):
            raise HapsError(f"{name} observes or acts through wrappers, which a data set cannot")
    (request,) = comparison.requests([Point({}, comparison.config)])
    paths = [out / name for name in _dataset_ids(request.entries, noise)]
    with exclusive(out):
        for path in paths:
            if path.exists():
                raise HapsError(f"{path} exists; remove it, or choose another folder")
        for path, entry in zip(paths, request.entries, strict=True):
            yield _write(path, comparison, request, entry, task, noise, workers)


def _minari() -> Any:
    try:
        import h5py  # noqa: F401
        import minari
    except ImportError:
        raise missing_extra("--dataset", "minari", "datasets") from None
    return minari


def _dataset_ids(entries: Sequence[Entry], noise: float) -> list[str]:
    """Minari allows only letters, digits and dashes. Names that are alike get a number."""
    names = [
        re.sub(r"\W+", "-", entry.name).strip("-") + "-noisy" * (noise > 0) for entry in entries
    ]
    return [
        f"{name}-{index}-v0" if names.count(name) > 1 else f"{name}-v0"
        for index, name in enumerate(names)
    ]


def _write(
    path: Path,
    comparison: Comparison,
    request: Request,
    entry: Entry,
    task: Task,
    noise: float,
    workers: Workers,
) -> Written:
    """The folder gets its name only once it is whole."""
    config, wrappers, partial = request.config, request.wrappers, path.with_suffix(".partial")
    shutil.rmtree(partial, ignore_errors=True)
    with closing(recorded_env(config, entry.build(config), task, wrappers)) as env:
        storage = _new_storage(partial, comparison.scenario, env)
    storage.update_metadata(
        {
            "dataset_id": path.name,
            "algorithm_name": entry.name,
            "minari_version": _minari().__version__,
            "action_noise": noise,
            "wrappers": [part_name(wrapper) for wrapper in wrappers],
            "observation_names": observation_names(config, **env.task._asdict()),
            "versions": versions(),
        }
    )
    common = config, {"it": entry.build}, comparison.seed, wrappers, request.singly
    jobs = [
        Recording(*common, len(batch), batch.start, task, noise)
        for batch in batches(config, request.episodes)
    ]
    total_reward = 0.0
    with progress_bar(f"Recording {entry.name}", request.episodes) as advance:
        for episodes in _in_order(entry.name, jobs, workers):
            buffers = list(_buffers(episodes))
            storage.update_episodes(buffers)
            total_reward += sum(float(buffer.rewards.sum()) for buffer in buffers)
            advance(len(buffers))
    steps = storage.total_steps
    partial.rename(path)
    return Written(path, steps, total_reward / steps)


def _new_storage(path: Path, scenario: str, env: Environment) -> Any:
    """Its spaces and its `recover_environment` are those of the Gymnasium form."""
    keywords = {
        **changed_settings(scenario, env.config),
        **env.task._asdict(),
        **env.aids._asdict(),
    }
    spec = gymnasium.spec(scenario_id(scenario))
    spec = dataclasses.replace(spec, kwargs=spec.kwargs | keywords)
    spaces = (repeated(space, (env.config.num_users,)) for space in env.spaces)
    path.mkdir()
    folder = path.absolute() / "data"  # Minari cannot write under a relative one
    return _minari().dataset.minari_storage.MinariStorage.new(folder, *spaces, spec)


def _in_order(name: str, jobs: Sequence[Recording], workers: Workers) -> Iterator[Episodes]:
    count = _JOBS_AT_ONCE * workers.count
    for start in range(0, len(jobs), count):
        done = dict(workers.results(jobs[start : start + count]))
        for index in sorted(done):
            found = done[index]["it"]
            if isinstance(found, HapsError):
                raise HapsError(f"{name}: {found}") from found.__cause__
            yield from found


def _buffers(episodes: Episodes) -> Iterator[Any]:
    for index, seed in enumerate(episodes.seeds):
        infos = {key: rows[index] for key, rows in episodes.infos.items()}
        slots = len(episodes.actions[index])
        yield _minari().data_collector.EpisodeBuffer(
            seed=seed,
            observations=episodes.observations[index],
            actions=episodes.actions[index],
            rewards=infos[AGENT_REWARD][1:].mean(-1),
            terminations=np.zeros(slots, bool),
            truncations=np.arange(slots) == slots - 1,
            infos=infos,
        )
