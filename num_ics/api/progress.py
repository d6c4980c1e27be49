"""Progress on standard error: bars on a terminal, and a line now and then in a log."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from sites.settings import Progress

_LOG_EVERY = 5.0  # seconds


@contextmanager
def showing(visible: bool) -> Iterator[tuple[Progress, Progress]]:
    """Two listeners: one for the whole of the work, and one for the part at hand."""
    console = Console(stderr=True, markup=False, highlight=False)
    if not visible or not (console.is_terminal or console.is_jupyter):
        yield _logger(console) if visible else _ignore, _ignore
        return
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
    )
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
        yield _bar(display), _bar(display)


def _bar(display: bars.Progress) -> Progress:
    task = display.add_task("", visible=False)

    def update(label: str, done: int, total: int) -> None:
        if label != display.tasks[task].description:
            display.reset(task)
        display.update(task, description=label, completed=done, total=total, visible=True)

    return update


def _logger(console: Console) -> Progress:
    last = time.monotonic()

    def update(label: str, done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last > _LOG_EVERY:
            last = time.monotonic()
            console.print(f"{label}: {done}/{total}")

    return update


def _ignore(label: str, done: int, total: int) -> None:
    pass
