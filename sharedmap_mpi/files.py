"""The one place where files are read, unpacked, decoded and written."""

from __future__ import annotations

import codecs
import contextlib
import errno
import importlib
import io
import os
import re
import stat
from collections.abc import Iterator
from typing import BinaryIO

from .errors import InputError
from .limits import MAX_BLANK_LINES, MAX_FILE_BYTES, MAX_PACKING_RATIO

FilePath = str | os.PathLike[str]

_CHUNK = 1 << 20
_PACKERS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)", "lzma": rb"\xfd7zXZ\0"}
_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark starts like that of UTF-16
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_BINARY_KINDS = {
    rb"(?s).{257}ustar": "a tar archive. Unpack it and name the file inside.",
    rb"PK\x03\x04": "a zip archive or a spreadsheet. Unpack it, or save it as text.",
    rb"\x28\xb5\x2f\xfd": "packed with zstd. Unpack it first.",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code when loaded. Save it another way.",
    rb"\x7fELF": "a program. Check the name.",
}


def read_bytes(path: FilePath, *, limit: int = MAX_FILE_BYTES) -> bytes:
    """Return a file's content, unpacked if it is gzip, bzip2 or xz. `-` is standard input.

    The file is read once, from front to back, so it may be a pipe.
    """
    try:
        with open(0, "rb", closefd=False) if path == "-" else open(path, "rb") as file:
            data = _read_stream(file, limit, path)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}. Check the name.", path) from None
    for packer, magic in _PACKERS.items():
        if re.match(magic, data):
            return _unpack(data, packer, limit, path)
    return data


def read_start(path: FilePath, size: int, *, limit: int) -> bytes | None:
    """The whole lines in the first `size` bytes of a longer file that is plain text, else None."""
    with contextlib.suppress(OSError):
        if path != "-" and os.path.isfile(path) and size < os.path.getsize(path) <= limit:
            with open(path, "rb") as file:
                start = file.read(size)
            if b"\0" not in start:  # as every packed or binary file and wide encoding has
                return start[: start.rfind(b"\n") + 1]
    return None


def read_pieces(path: FilePath, offset: int, size: int) -> Iterator[bytes]:
    """Plain text from `offset` on, in runs of whole lines that lack their last newline."""
    try:
        with open(path, "rb") as file:
            file.seek(offset)
            while (piece := file.read(size) + file.readline()).endswith(b"\n"):
                yield plain_text(piece, path)[:-1]
            yield plain_text(piece, path)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}. Check the name.", path) from None


def read_text(path: FilePath, *, limit: int = MAX_FILE_BYTES) -> str:
    """Return a file's text, without byte-order marks and with plain newlines."""
    return plain_text(read_bytes(path, limit=limit), path).decode()


def names_in(folder: FilePath) -> list[str]:
    """The names in a folder, sorted."""
    try:
        return sorted(os.listdir(folder))
    except OSError as error:
        raise InputError(f"cannot list it: {error.strerror}.", folder) from None


def plain_text(data: bytes, path: FilePath) -> bytes:
    """Turn text in any usual encoding into UTF-8 with plain newlines. Refuse what is not text."""
    for magic, kind in _BINARY_KINDS.items():
        if re.match(magic, data):
            raise InputError(f"this is not text but {kind}", path)
    if not data.isascii() or b"\0" in data:
        data = _decode(data, path).replace("\ufeff", "").encode()
    if b"\0" in data:
        raise InputError("this is binary data or a damaged file, not text. Check the name.", path)
    if b"\x1b" in data:  # the colours of output that was saved from a terminal
        data = re.sub(rb"\x1b\[[0-9;]{0,40}[mK]", b"", data)
    if b"\r" in data:
        # CR CR LF is what Python's csv module writes on Windows to a file in text mode.
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if len(data) > MAX_BLANK_LINES and b"\n" * (MAX_BLANK_LINES + 1) in data:
        raise InputError(f"it has over {MAX_BLANK_LINES:,} empty lines in a row. Check it.", path)
    return data.removesuffix(b"\x1a")  # the end-of-file mark of DOS


def unpacking_limit(packed_size: int, limit: int) -> int:
    """The most that a file of `packed_size` bytes may unpack to."""
    return min(limit, max(MAX_FILE_BYTES, packed_size * MAX_PACKING_RATIO))


def _too_large(limit: int, path: FilePath) -> InputError:
    return InputError(
        f"its content is larger than the limit of {limit >> 20:,} MiB. Check the name.", path
    )


def _read_stream(file: BinaryIO, limit: int, path: FilePath) -> bytes:
    status = os.fstat(file.fileno())
    if status.st_size > limit:
        raise _too_large(limit, path)
    if stat.S_ISREG(status.st_mode):
        return file.read()
    if stat.S_ISCHR(status.st_mode):
        limit = min(limit, MAX_FILE_BYTES)  # a device may never end
    content = io.BytesIO()
    while chunk := file.read(_CHUNK):
        if content.tell() + content.write(chunk) > limit:
            raise _too_large(limit, path)
    return content.getvalue()


def _unpack(data: bytes, packer: str, limit: int, path: FilePath) -> bytes:
    limit = unpacking_limit(len(data), limit)
    try:
        with importlib.import_module(packer).open(io.BytesIO(data)) as file:
            content: bytes = file.read(16 * _CHUNK)
            size = len(content)
            # Measure before keeping, so that a bomb costs no memory.
            while size <= limit and (chunk := file.read(_CHUNK)):
                size += len(chunk)
            if len(content) < size <= limit:
                file.seek(0)
                content = file.read(size)
    except ImportError:
        raise InputError(f"this Python has no {packer} module. Unpack it first.", path) from None
    except MemoryError:
        raise
    except Exception:  # each packer has errors of its own
        raise InputError("the packed file is cut off or damaged. Copy it again.", path) from None
    if size > limit:
        raise _too_large(limit, path)
    return content


def _decode(data: bytes, path: FilePath) -> str:
    if encoding := _wide_encoding(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(
                f"this is binary data, or {encoding[:6].upper()} text that is cut off. "
                "Check the name, or save it again.",
                path,
            ) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Code pages agree on numbers and host names; they differ in comments and labels only.
        return data.decode("cp1252", errors="replace")


def _wide_encoding(data: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by their mark, else by where ASCII leaves zero bytes."""
    for marks, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(marks):
            return encoding
    head = data[:4096]
    zeros = tuple(2 * head[i::4].count(0) > len(head[i::4]) for i in range(4))
    patterns: dict[tuple[bool, ...], str] = {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }
    return patterns.get(zeros)


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """Open `path` so that it is written whole or not at all. `-` is standard output."""
    try:
        with _open_stream(os.fspath(path)) or _draft_of(os.fspath(path)) as file:
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"cannot write it: {error.strerror}. Choose another output file.", path
        ) from None


def write_text(path: FilePath, text: str) -> None:
    """Write `text` as UTF-8, whole or not at all."""
    with replacing(path) as file:
        file.write(text.encode(errors="surrogateescape"))


def _open_stream(path: str) -> BinaryIO | None:
    """Open what cannot be replaced: a pipe, a device, or a file that the shell has opened."""
    path = {"-": "/dev/fd/1", "/dev/stdout": "/dev/fd/1", "/dev/stderr": "/dev/fd/2"}.get(
        path, path
    )
    if descriptor := re.fullmatch(r"/dev/fd/([0-9]{1,9})", path):
        return open(int(descriptor[1]), "wb", closefd=False)
    if path.endswith(os.sep) or (os.path.exists(path) and not os.path.isfile(path)):
        return open(path, "wb")
    return None


@contextlib.contextmanager
def _draft_of(path: str) -> Iterator[BinaryIO]:
    target = os.path.realpath(path)
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    folder, name = os.path.split(target)
    draft = os.path.join(folder, f".{name[:50]}.{os.urandom(6).hex()}")
    try:
        with open(draft, "xb") as file:
            with contextlib.suppress(FileNotFoundError):
                os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
            yield file
        os.replace(draft, target)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(draft)
