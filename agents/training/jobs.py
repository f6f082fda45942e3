"""Training runs as jobs."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from haps_env.benchmark.protocol import check_frames_can_be_lost
from haps_env.files.storage import read_bytes, write_atomically
from haps_env.parts.names import part_name
from haps_env.progress import progress_bar
from haps_env.stored.storing import Plan
from haps_env.wrappers.trials import check_independent

from ..workers.jobs import Job, Workers
from . import run_folder
from .run_folder import CHECKPOINT, VAE, Checkpoint, RunFolder, RunSpec
from .settings import FOR_LEARNERS
from .sources import training_configs
from .tensorboard_log import rewrite_log
from .wrapping import on_trial

Files = dict[str, bytes]


def _read_files(folder: Path) -> Files:
    """The VAE comes before the checkpoint, which is useless without it."""
    paths = [folder / VAE, folder / CHECKPOINT]
    return {path.name: read_bytes(path) for path in paths if path.exists()}


def _write_files(folder: Path, files: Files) -> None:
    for name, content in files.items():
        write_atomically(folder / name, content)


@dataclass(frozen=True)
class _Run(Job):
    """A training run as a job."""

    spec: RunSpec

    def named_parts(self) -> Sequence[Any]:
        return self.spec.training.wrappers


@dataclass(frozen=True)
class _LocalRun(_Run):
    """Trains in the run's own folder."""

    path: Path
    show_progress: bool

    def run(self) -> None:
        from .loop import train

        train(self.spec, self.path, self.show_progress)


@dataclass(frozen=True)
class _RemoteRun(_Run):
    """Trains in a scratch folder, and returns what it made."""

    files: Files

    def run(self) -> Files:
        from .loop import train

        with tempfile.TemporaryDirectory() as scratch:
            path, local = Path(scratch), self.spec._replace(config=self.config)
            _write_files(path, self.files)
            RunFolder(path).begin(local)
            _relabel(path, local)
            train(local, path, show_progress=False)
            _relabel(path, self.spec)
            return _read_files(path)


def _relabel(folder: Path, spec: RunSpec) -> None:
    """A trace has another path on the worker, and the checkpoint records it."""
    path = folder / CHECKPOINT
    if spec.config.trace and path.exists():
        Checkpoint.load(path)._replace(spec=spec).save(path)


def _try_wrappers(spec: RunSpec) -> None:
    """A wrapper that cannot be trained on is refused before it leaves a folder behind."""
    training = spec.training
    make = partial(on_trial, spec.config, training.task, training.wrappers)
    tried = make()
    tried.env.close()
    training.check_wrapping(tried.wrapping)
    if training.num_envs > 1:
        names = " or ".join(map(part_name, training.wrappers))
        check_independent(lambda num_envs: make(num_envs).env, names)


def _check_room_to_store(spec: RunSpec) -> None:
    """With the raw report for an estimate, which takes no more room than any other."""
    training, configs = spec.training, training_configs(spec.config, spec.training)
    plan = Plan(configs[0], training.task, None, training.stored_seeds, FOR_LEARNERS)
    plan.check(copies=len(configs))


@contextmanager
def claimed(runs: Mapping[Path, RunSpec], resume: bool) -> Iterator[None]:
    """Checks every run before any folder is made, then holds the folders and saves the settings."""
    for path, spec in runs.items():
        spec.training.check_platforms(spec.config)
        spec.training.check_memory(spec.config)
        own_channel = training_configs(spec.config, spec.training)[0]
        check_frames_can_be_lost(own_channel, 0, "episode_slots and max_cycles")
        if spec.training.stored_episodes and not spec.lacks_parts:
            _check_room_to_store(spec)
        if spec.training.wrappers and not spec.lacks_parts:
            _try_wrappers(spec)
        if not RunFolder(path).started:  # a started one may be live, which the lock tells
            RunFolder(path).check(spec, resume)
    with ExitStack() as stack:
        for path, spec in runs.items():
            stack.enter_context(run_folder.exclusive(path))
            RunFolder(path).check(spec, resume)
        for path, spec in runs.items():
            RunFolder(path).begin(spec)
        yield


def train_all(runs: Mapping[Path, RunSpec], workers: Workers) -> None:
    """Trains `claimed` runs to their ends."""
    paths, alone = list(runs), workers.count == 1
    jobs: list[Job] = []
    for path, spec in runs.items():
        run = spec.config, spec
        if workers.shares_files:
            jobs.append(_LocalRun(*run, path, alone))
        else:
            jobs.append(_RemoteRun(*run, _read_files(path)))
    with progress_bar("Training runs", len(jobs), show=not alone) as advance:
        for index, files in workers.results(jobs):
            if files:
                _write_files(paths[index], files)
                history = Checkpoint.load(paths[index] / CHECKPOINT).history
                rewrite_log(paths[index] / run_folder.TENSORBOARD, history)
            advance(1)
