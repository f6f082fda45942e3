"""Training runs as jobs."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from haps_env.progress import progress_bar
from haps_env.storage import read_bytes, write_atomically

from ..maddpg import run_folder, sizing
from ..maddpg.run_folder import CHECKPOINT, VAE, Checkpoint, RunFolder, RunSpec
from .workers import Job, Workers

Files = dict[str, bytes]


def _read_files(folder: Path) -> Files:
    """The VAE comes before the checkpoint, which is useless without it."""
    paths = [folder / VAE, folder / CHECKPOINT]
    return {path.name: read_bytes(path) for path in paths if path.exists()}


def _write_files(folder: Path, files: Files) -> None:
    for name, content in files.items():
        write_atomically(folder / name, content)


@dataclass(frozen=True)
class _LocalRun(Job):
    spec: RunSpec
    path: Path
    show_progress: bool

    def run(self) -> None:
        from ..maddpg.run import train

        train(self.spec, self.path, self.show_progress)


@dataclass(frozen=True)
class _RemoteRun(Job):
    """Trains in a scratch folder, and returns what it made."""

    spec: RunSpec
    files: Files

    def run(self) -> Files:
        from ..maddpg.run import train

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
    if spec.config.trace and (path := folder / CHECKPOINT).exists():
        Checkpoint.load(path)._replace(spec=spec).save(path)


@contextmanager
def claimed(runs: Mapping[Path, RunSpec], resume: bool) -> Iterator[None]:
    """Checks every run before any folder is made, then holds the folders and saves the settings."""
    for path, spec in runs.items():
        sizing.check_memory(spec.config, spec.training)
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
    jobs = [
        _LocalRun(spec.config, spec, path, alone)
        if workers.shares_files
        else _RemoteRun(spec.config, spec, _read_files(path))
        for path, spec in runs.items()
    ]
    with progress_bar("Training runs", len(jobs), show=not alone) as advance:
        for index, files in workers.results(jobs):
            if files:
                from ..maddpg.tensorboard_log import TensorBoardLog

                _write_files(paths[index], files)
                history = Checkpoint.load(paths[index] / CHECKPOINT).history
                TensorBoardLog(paths[index] / run_folder.TENSORBOARD, history)
            advance(1)
