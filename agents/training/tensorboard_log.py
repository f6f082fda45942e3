"""Writes scalars for TensorBoard."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from .metrics import Metrics

_SUFFIX = ".haps"


def event_files(folder: Path) -> list[Path]:
    """Those that this package has written in `folder`."""
    return list(folder.glob(f"events.out.tfevents.*{_SUFFIX}"))


@contextmanager
def scalar_log(folder: Path) -> Iterator[Callable[[Metrics], None]]:
    """Gives a function that adds a row's metrics at its "step", to a new file in `folder`."""
    from torch.utils.tensorboard import SummaryWriter  # it loads torch

    def add(row: Metrics) -> None:
        for tag in row.keys() - {"step"}:
            writer.add_scalar(tag, row[tag], int(row["step"]))

    with SummaryWriter(str(folder), flush_secs=5, filename_suffix=_SUFFIX) as writer:
        yield add


def rewrite_log(folder: Path, history: Sequence[Metrics]) -> None:
    """Starts again from a checkpoint's `history`, so that a resumed run shows no step twice."""
    for earlier in event_files(folder):
        earlier.unlink()
    with scalar_log(folder) as log:
        for row in history:
            log(row)
