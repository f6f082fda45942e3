"""Progress bars on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(
    description: str, total: int, *, done: int = 0, show: bool = True
) -> Iterator[Callable[[int], None]]:
    """Yields a function that advances the bar. In a log file, each tenth gets a line."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True, markup=False, highlight=False)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, disable=not (show and console.is_terminal)) as bar:
        task = bar.add_task(description, total=total, completed=done)

        def advance(amount: int) -> None:
            nonlocal done
            before, done = done, done + amount
            bar.update(task, completed=done)
            if show and not console.is_terminal and 10 * done // total > 10 * before // total:
                console.print(f"{description}: {done}/{total}")

        yield advance
