"""OpenFOAM's dictionaries, as far as they tell how a case is run. Loads no numpy."""

from __future__ import annotations

import contextlib
import os
import re

from ...errors import InputError
from ...files import FilePath, plain_text, read_bytes

_STRING_OR_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)


def existing(path: FilePath) -> str | None:
    """The file that OpenFOAM would open for `path`, which may be compressed."""
    return next(filter(os.path.isfile, (os.fspath(path), f"{path}.gz")), None)


def read_dictionary(path: FilePath) -> str:
    """A file's text without comments, and with every line where it was."""
    data = read_bytes(path)
    with contextlib.suppress(InputError):  # a case in binary format may have raw lists inside
        data = plain_text(data, path)
    return _STRING_OR_COMMENT.sub(
        lambda match: match[1] or " " + "\n" * match[0].count("\n"), data.decode(errors="replace")
    )


def entry(text: str, keyword: str) -> str | None:
    """The value of `keyword value;`. Of several, the last counts, as it does for OpenFOAM."""
    values = re.findall(rf'(?<![^\s;{{}}]){keyword}\s+"?([^\s;"]+)"?\s*;', text)
    return values[-1] if values else None


def settings(path: FilePath) -> str:
    """The text of a dictionary that a case may lack."""
    return read_dictionary(found) if (found := existing(path)) else ""
