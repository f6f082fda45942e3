"""The reader of recorded channels, which lives in `haps_env.traces`."""

from ..traces.file import TraceFile, open_trace

__all__ = ["TraceFile", "open_trace"]
