"""What the job would read on standard input. Looking takes nothing away."""

from __future__ import annotations

import contextlib
import os
import select
import stat


def may_have_input() -> bool:
    """False for /dev/null, a closed descriptor, and a pipe or a file that is at its end."""
    try:
        status = os.fstat(0)
    except OSError:
        return False
    if stat.S_ISREG(status.st_mode):
        return status.st_size > (position() or 0)
    if stat.S_ISCHR(status.st_mode):
        return status.st_rdev != os.stat(os.devnull).st_rdev
    return _events() != select.POLLHUP


def can_be_lost() -> bool:
    """Whether a launcher that fails would take input with it: a pipe cannot be wound back."""
    return may_have_input() and position() is None and bool(_events() & select.POLLIN)


def position() -> int | None:
    with contextlib.suppress(OSError):
        return os.lseek(0, 0, os.SEEK_CUR)
    return None


def rewind(offset: int | None) -> None:
    if offset is not None:
        with contextlib.suppress(OSError):
            os.lseek(0, offset, os.SEEK_SET)


def _events() -> int:
    poll = select.poll()
    poll.register(0, select.POLLIN)
    return sum(events for _, events in poll.poll(0))
