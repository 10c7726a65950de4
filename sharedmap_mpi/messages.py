"""Pieces of the messages that users read."""

from __future__ import annotations

import contextlib
import logging
import os
import re
import shlex
import sys
import time
from collections.abc import Iterable, Iterator, Sequence

log = logging.getLogger("sharedmap")
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")  # a file's name may hold them
_SPECIAL = "\\'"  # inside $'...'


class _StandardError(logging.Handler):
    """Marks each line as ours among a job's output, and follows a replaced `sys.stderr`."""

    def emit(self, record: logging.LogRecord) -> None:
        mark = getattr(record, "mark", "sharedmap: ")
        if sys.stderr is None:  # closed; print would write into the job's output instead
            return
        with contextlib.suppress(OSError):  # a full or closed log must not stop a job
            text = _CONTROLS.sub(lambda found: printable(found[0]), record.getMessage())
            print(mark + text, file=sys.stderr, flush=True)


log.addHandler(_StandardError())
log.setLevel(logging.INFO)
log.propagate = False


def complain(text: str) -> None:
    """An error, which is shown even under --quiet."""
    log.error("%s", text)


def say(text: str) -> None:
    """One line of the usual output."""
    log.info("%s", text)


def show(text: str) -> None:
    """Usual output that needs no mark, as no job writes beside it: a summary or a table."""
    log.info("%s", text, extra={"mark": ""})


def is_quiet() -> bool:
    return not log.isEnabledFor(logging.INFO)


def is_verbose() -> bool:
    return log.isEnabledFor(logging.DEBUG)


def detail(text: str) -> None:
    """One line for --verbose: what was found, what was run, or why."""
    log.debug("%s", text)


@contextlib.contextmanager
def timed(step: str) -> Iterator[None]:
    """Tell under --verbose how long a step took."""
    began = time.monotonic()
    try:
        yield
    finally:
        detail(f"{step} took {time.monotonic() - began:.2f} s.")


def quoted(text: str, most: int = 60) -> str:
    """A piece of the user's input, cut short and with control characters made visible."""
    return repr(text if len(text) <= most else f"{text[: most - 3]}...")


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return text if text.isprintable() else repr(text)[1:-1]


def shell_line(words: Iterable[str]) -> str:
    """A command to paste into a shell. Bytes that are not text are written as `$'\\033'`."""
    return " ".join(shlex.quote(word) if word.isprintable() else _escaped(word) for word in words)


def _escaped(word: str) -> str:
    def octal(character: str) -> str:
        return "".join(f"\\{byte:03o}" for byte in os.fsencode(character))

    return f"$'{''.join(c if c.isprintable() and c not in _SPECIAL else octal(c) for c in word)}'"


def counted(number: int, noun: str) -> str:
    """As in "1 rack" and "2 switches"."""
    if number == 1 or noun.endswith("is") or noun[-1].isdigit():
        return f"{number:,} {noun}"
    return f"{number:,} {noun}{'es' if noun.endswith(('ch', 's', 'x')) else 's'}"


def joined(parts: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def listed(names: Sequence[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return printable(", ".join(names[:most])) + rest
