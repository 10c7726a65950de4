"""A progress bar for long runs, shown on a terminal only."""

from __future__ import annotations

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator

from ..messages import is_quiet

_QUIET_SECONDS = 1.0  # a short run shows nothing, and does not pay for importing rich


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[float], None] | None]:
    """Yield the `progress` argument of `compute_placement`."""
    if is_quiet() or not sys.stderr.isatty():
        yield None
        return
    steps: list[float] = []
    finished = threading.Event()
    thread = threading.Thread(target=_draw, args=(steps, finished), daemon=True)
    thread.start()
    try:
        yield steps.append
    finally:
        finished.set()
        thread.join()


def _draw(steps: list[float], finished: threading.Event) -> None:
    if finished.wait(_QUIET_SECONDS):
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = "Placing ranks", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=1)
        while not finished.wait(0.1):
            bar.update(task, completed=min(sum(steps), 0.99))
