"""Progress on standard error: bars on a terminal, and a line now and then in a log."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from sites.activity import listening
from sites.settings import Progress

_LOG_EVERY = 5.0  # seconds


@contextmanager
def showing(visible: bool) -> Iterator[tuple[Progress, Progress]]:
    """Two listeners: one for the whole of the work, and one for the part at hand.

    What slow work in this process reports of itself is shown after them, until it is done.
    """
    if not visible:
        yield _ignore, _ignore
        return
    console = Console(stderr=True, markup=False, highlight=False)
    display = _bars if console.is_terminal or console.is_jupyter else _log
    with display(console) as (whole, part, detail), listening(detail):
        yield whole, part


@contextmanager
def _bars(console: Console) -> Iterator[list[Progress]]:
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
    )
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
        yield [_bar(display, stays) for stays in (True, True, False)]


def _bar(display: bars.Progress, stays: bool) -> Progress:
    """A listener with a bar of its own, which is hidden when it is full unless it `stays`."""
    task = display.add_task("", visible=False)

    def update(label: str, done: int, total: int) -> None:
        before = display.tasks[task]
        if label != before.description or done < before.completed:
            display.reset(task)
        visible = stays or done < total
        display.update(task, description=label, completed=done, total=total, visible=visible)

    return update


@contextmanager
def _log(console: Console) -> Iterator[list[Progress]]:
    """A thread writes the lines, so that they also come during one long call to a site."""
    parts, over, began = ["", "", ""], threading.Event(), time.monotonic()

    def listener(place: int) -> Progress:
        def update(label: str, done: int, total: int) -> None:
            is_shown = done < total or place == 0  # the whole stays, and a finished part goes
            parts[place] = f"{label}: {done}/{total}" if is_shown else ""

        return update

    def write() -> None:
        while not over.wait(_LOG_EVERY):
            line = "; ".join(filter(None, parts)) or "Starting"
            console.print(f"{line} ({time.monotonic() - began:.0f} s)", soft_wrap=True)

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    try:
        yield [listener(place) for place in range(len(parts))]
    finally:
        over.set()
        writer.join()


def _ignore(label: str, done: int, total: int) -> None:
    pass
