"""The errors that reach users. Each is one complete message; none needs a traceback."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator

from .reasons import Reason, because


class SharedMapError(Exception):
    """A failure that is not the input's fault. Commands exit with status 1."""


class InputError(SharedMapError, ValueError):
    """Bad input or usage. Commands exit with status 2.

    The message gives the cause and what to do; `path` and `line` are put in front of it.
    """

    def __init__(
        self, message: str, path: str | os.PathLike[str] | None = None, line: int | None = None
    ) -> None:
        if path is not None:
            where = os.fspath(path) if line is None else f"{os.fspath(path)}, line {line}"
            message = f"{where}: {message}"
        super().__init__(message)


class NotPlaced(SharedMapError):
    """The job can run, but not with a placement of ours. Takes the arguments of `because`."""

    def __init__(self, code: str, message: object = "", advice: str = "") -> None:
        self.reason = because(code, message, advice)
        super().__init__(self.reason.message)


def refuse(reason: Reason | None) -> None:
    """Raise `NotPlaced` if there is a reason."""
    if reason:
        raise NotPlaced(reason.code, reason.message, reason.advice)


@contextlib.contextmanager
def blaming(source: str | os.PathLike[str], line: int | None = None) -> Iterator[None]:
    """Put the file and line in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error), source, line) from None
