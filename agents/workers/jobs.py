"""A job, and the plainest way to run a list of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from haps_env.config import Config


@dataclass(frozen=True)
class Job:
    """Work that carries all that it needs, and gives the same result wherever it runs."""

    config: Config

    def named_parts(self) -> Sequence[Any]:
        """The user's parts, beside the channel, that must keep their names on a worker."""
        return ()

    def run(self) -> Any:
        """The result, which must pickle."""
        raise NotImplementedError


class Workers:
    """Runs jobs one after another in this process."""

    count = 1
    shares_files = True
    may_import = False  # the user's modules: true for a command, where no program can change them

    def results(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Any]]:
        """Each job's index and result, in the order in which they finish."""
        return enumerate(job.run() for job in jobs)

    def close(self) -> None:
        """Stops any work that is left."""
