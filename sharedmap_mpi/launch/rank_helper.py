"""Starts the rank helper (native/main.c) for commands that earlier releases of `rankfile` printed.

    python -I -S rank_helper.py ARGUMENT...

Each rank runs it, perhaps from a network file system, so it imports next to nothing.
"""

from __future__ import annotations

import _signal  # type: ignore[import-not-found, unused-ignore]
import os
import sys


def original_environment() -> dict[str, str]:
    """The environment as it was handed to us. Python adds LC_CTYPE to it in the C locale."""
    try:
        with open("/proc/self/environ", "rb") as file:
            had_locale = b"\0LC_CTYPE=" in b"\0" + file.read()
    except OSError:
        had_locale = True
    return {name: value for name, value in os.environ.items() if had_locale or name != "LC_CTYPE"}


def main(arguments: list[str]) -> None:
    for number in (_signal.SIGPIPE, _signal.SIGXFSZ):  # Python ignores these, and exec keeps that
        _signal.signal(number, _signal.SIG_DFL)
    helper = os.path.join(os.path.dirname(os.path.realpath(__file__)), "rank-helper")
    try:
        os.execve(helper, [helper, *arguments], original_environment())
    except OSError as error:
        problem = f"{os.uname().nodename} cannot run {helper}: {error.strerror}"
        sys.exit(f"sharedmap: {problem}. Install sharedmap for this kind of host.")


if __name__ == "__main__":
    main(sys.argv[1:])
