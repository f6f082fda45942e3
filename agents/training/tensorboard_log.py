"""Writes scalars for TensorBoard."""

import time
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from haps_env.errors import HapsError

from .run_folder import make_folder


class TensorBoardLog:
    """Writes on the calling thread, unlike `SummaryWriter`, so a full disk is a plain error.

    It starts again from the checkpoint's history, so a resumed run shows no step twice.
    """

    def __init__(self, folder: Path, history: list[dict[str, float]]) -> None:
        make_folder(folder)
        for earlier in folder.glob("events.out.tfevents.*.haps"):
            earlier.unlink()
        self.path = folder / f"events.out.tfevents.{int(time.time())}.haps"
        self._append([Event(wall_time=time.time(), file_version="brain.Event:2")])
        self.add(*history)

    def add(self, *rows: dict[str, float]) -> None:
        """Writes each row's metrics at its "step"."""
        events = []
        for row in rows:
            tags = [tag for tag in row if tag != "step"]
            summary = Summary(value=[Summary.Value(tag=tag, simple_value=row[tag]) for tag in tags])
            events.append(Event(wall_time=time.time(), step=int(row["step"]), summary=summary))
        self._append(events)

    def _append(self, events: list[Event]) -> None:
        try:
            with self.path.open("ab") as file:
                for event in events:
                    RecordWriter(file).write(event.SerializeToString())
        except OSError as error:
            raise HapsError(f"cannot write {self.path}: {error.strerror}") from None
