"""Keeping a file system that hangs from holding up a job.

No signal handler runs while a call hangs. So a child process tries the known folders first, and a
thread watches all later calls. The thread cannot end every hang: GPFS and FUSE may let no process
exit or exec while one of its calls is open.
"""

from __future__ import annotations

import _thread
import contextlib
import os
import select
import signal
import sys
import time
from collections.abc import Callable, Iterator

from .. import settings
from ..messages import printable
from ..profile.folders import cache_root
from ..reasons import Reason, because

LIMIT_SECONDS = 5  # of waiting before a job, and as much after it
_TICK_SECONDS = 0.1
_IDLE_SECONDS = 0.002  # of CPU time in a tick; more shows that other threads are computing
# In these modules we wait for a program, a thread or the user's terminal, and not for a file.
_WAITING = ("subprocess", "selectors", "threading", "logging", "sharedmap_mpi.mapping.plain.pool")
_MAIN_THREAD = _thread.get_ident()


class FolderCheck:
    """A child process that enters each folder which the wrapper is going to use."""

    def __init__(self) -> None:
        self._child, self._deadline = 0, time.monotonic() + LIMIT_SECONDS
        with contextlib.suppress(OSError):  # at a limit on processes, the job goes unchecked
            self._tried, trying = os.pipe()
            try:
                if (child := os.fork()) == 0:
                    _try_paths(trying)
                self._child = child
            finally:
                os.close(trying)

    def obstacle(self) -> Reason | None:
        """Wait for the child. Return the reason to leave the job alone if it hangs."""
        if not self._child:
            return None
        tried, poll = b"", select.poll()
        poll.register(self._tried, select.POLLIN)
        try:
            while poll.poll(max(self._deadline - time.monotonic(), 0) * 1000):
                if not (more := os.read(self._tried, 1 << 16)):
                    with contextlib.suppress(ChildProcessError):  # if SIGCHLD is ignored
                        os.waitpid(self._child, 0)
                    return None
                tried += more
        finally:
            os.close(self._tried)
        os.kill(self._child, signal.SIGKILL)  # but waiting for its end could hang as well
        path = printable(os.fsdecode(tried.rpartition(b"\0")[2])) or "a folder"
        return because("folder-hangs", f"{path} has not answered in {LIMIT_SECONDS} s")


def _try_paths(trying: int) -> None:
    """Name each path to the parent, and open it. A network file system asks its server for that."""
    try:
        os.closerange(0, trying)  # or a reader of the job's output would wait for this process
        os.closerange(trying + 1, 1024)
        for path in _paths():
            os.write(trying, b"\0" + os.fsencode(path))
            with contextlib.suppress(OSError):
                os.close(os.open(path, os.O_RDONLY | os.O_DIRECTORY))
    finally:
        os._exit(0)


def _paths() -> Iterator[str]:
    """The cache, the settings, and all that a setting or a variable of ours may name."""
    yield str(cache_root())
    for name, value in os.environ.items():
        if name.startswith("SHAREDMAP_") or name == "TMPDIR":
            yield from (part for part in value.split(":") if "/" in part)
    yield from settings.settings_files().values()
    for setting in settings.read_settings(lambda _: None):
        values = setting.value if isinstance(setting.value, list) else [setting.value]
        yield from (value for value in values if str(value).startswith("/"))


class Watchdog:
    """A thread that acts once the main thread has waited for files for too long in all."""

    def __init__(self) -> None:
        self._lock = _thread.allocate_lock()
        self._round = 0  # a thread ends when its round is over

    def on_hang(self, action: Callable[[], object] | None) -> None:
        """From now on, answer a hang with `action`, which must exec or exit. None stops watching.

        This never returns once an action has begun, so a job cannot be started twice.
        """
        if _thread.get_ident() != _MAIN_THREAD:
            return
        with self._lock:
            self._round += 1
        if action:
            # Signals are for the main thread, and a new thread starts with its maker's mask.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
            with contextlib.suppress(RuntimeError):  # at a limit on threads
                _thread.start_new_thread(self._watch, (self._round, action, mask))
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def _watch(self, round_: int, action: Callable[[], object], mask: set[int]) -> None:
        clock, waited = time.pthread_getcpuclockid(_MAIN_THREAD), 0.0
        while waited < LIMIT_SECONDS and self._round == round_:
            own, whole, began = time.clock_gettime_ns(clock), time.process_time(), time.monotonic()
            time.sleep(_TICK_SECONDS)
            is_still = time.clock_gettime_ns(clock) == own
            if is_still and time.process_time() - whole < _IDLE_SECONDS and _is_in_a_file_call():
                waited += min(time.monotonic() - began, 1)  # we may have been stopped
        with self._lock:
            if self._round == round_:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
                action()


def _is_in_a_file_call() -> bool:
    """True if the main thread is asleep, and not for one of the causes in `_WAITING`."""
    frame = sys._current_frames().get(_MAIN_THREAD)
    while frame:
        if frame.f_globals.get("__name__") in _WAITING:
            return False
        frame = frame.f_back
    try:
        with open(f"/proc/self/task/{os.getpid()}/stat") as file:
            return file.read().rpartition(") ")[2][0] != "R"  # else it only waits for a CPU
    except OSError:
        return False


on_hang = Watchdog().on_hang
