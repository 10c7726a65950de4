"""The one place where files are read, decoded and written."""

from __future__ import annotations

import codecs
import contextlib
import os
import stat
from collections.abc import Iterator
from typing import BinaryIO

from .errors import InputError

FilePath = str | os.PathLike[str]


def read_bytes(path: FilePath) -> bytes:
    """Return a file's content."""
    try:
        with open(path, "rb") as file:
            return file.read()
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}. Check the name.", path) from None


def read_text(path: FilePath) -> str:
    """Return a file's text, without a byte-order mark and with plain newlines."""
    data = read_bytes(path)
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """Open `path` so that it is written whole or not at all."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            with open(path, "wb") as stream:  # a pipe or a device cannot be replaced
                yield stream
            return
        target = os.path.realpath(path)
        folder, name = os.path.split(target)
        draft = os.path.join(folder, f".{name[:100]}.{os.urandom(6).hex()}")
        try:
            with open(draft, "xb") as file:
                yield file
            with contextlib.suppress(FileNotFoundError):
                os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
            os.replace(draft, target)
        finally:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(draft)
    except OSError as error:
        raise InputError(
            f"cannot write it: {error.strerror}. Choose another output file.", path
        ) from None


def write_text(path: FilePath, text: str) -> None:
    """Write `text` as UTF-8, whole or not at all."""
    with replacing(path) as file:
        file.write(text.encode())
