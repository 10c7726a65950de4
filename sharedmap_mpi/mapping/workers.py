"""Runs the mapper's calls on threads or an executor, with progress reports and Ctrl-C."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TypeVar

from ..machine.node.hwloc import allowed_cpus
from .kernel._native import Deadline, Threads

Result = TypeVar("Result")
Progress = Callable[[float], None]  # takes the share of the whole run that was just done

_MOST_DEFAULT_THREADS = 16


@dataclass(frozen=True)
class Workers:
    """Runs independent calls on threads, or through an executor if there is one."""

    threads: int = 1
    executor: Executor | None = None
    progress: Progress | None = None
    share: float = 1  # of the whole run, that the workers' present job makes up
    idle: Threads = field(default_factory=lambda: Threads(1))  # for the loops inside the kernel

    @classmethod
    def of(
        cls, threads: int | None, executor: Executor | None, progress: Progress | None
    ) -> Workers:
        """Build the workers. With an executor, `threads` counts its workers, not local CPUs."""
        threads = threads or min(len(allowed_cpus()), _MOST_DEFAULT_THREADS)
        return cls(threads, executor, progress, idle=Threads(threads if executor is None else 1))

    def report(self, share_done: float) -> None:
        if self.progress is not None:
            self.progress(float(share_done) * self.share)

    def run(self, calls: Sequence[Callable[[], Result]]) -> list[Result]:
        """Run the calls and return their results in the same order."""
        if self.threads == 1 or len(calls) == 1:
            return [self._run_one(call) for call in calls]
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(self._run_one, calls))

    def _run_one(self, call: Callable[[], Result]) -> Result:
        return call() if self.executor is None else self.executor.submit(call).result()


def interruptible(call: Callable[[], Result], *deadlines: Deadline) -> Result:
    """Run `call` so that Ctrl-C ends it promptly.

    Python handles signals only on the main thread and between bytecodes, so that thread must not
    be inside the kernel.
    """
    if threading.current_thread() is not threading.main_thread():
        return call()
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(call).result()
        except BaseException:
            for deadline in deadlines:
                deadline.bring_forward(0)
            raise
