"""Reading saved JSON, in which any key may be missing, null or of the wrong type."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

from ...errors import InputError
from ...files import FilePath

_SPACE = re.compile(r"\s*")
_LAST_COMMA = re.compile(r",\s*[\]}]")


def json_documents(text: str, source: FilePath, start: int = 0) -> Iterator[tuple[Any, int]]:
    """Yield each of the concatenated JSON documents from `start`, with its end offset."""
    decoder = json.JSONDecoder()
    while (start := _SPACE.match(text, start).end()) < len(text):  # type: ignore[union-attr]
        try:
            document, start = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            ended = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
            cause = "is cut off" if ended else f"is damaged ({error.msg})"
            if comma := _LAST_COMMA.search(text, max(error.pos - 200, 0), error.pos + 200):
                line = text.count("\n", 0, comma.start()) + 1
                message = "JSON allows no comma after the last item. Remove it."
                raise InputError(message, source, line) from None
            raise InputError(f"this JSON {cause}. Save it again.", source, error.lineno) from None
        except (RecursionError, ValueError):
            message = "this JSON nests too deeply or has an overlong number. Check the name."
            raise InputError(message, source) from None
        yield document, start


def at(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def text_at(value: Any, *keys: str) -> str:
    found = at(value, *keys)
    if found is not None and not isinstance(found, str):
        raise InputError(f"{keys[-1] if keys else 'a name'} is not text. Save the file again.")
    # JSON can spell half a character, which could not be printed.
    return "" if found in (None, "null") else found.strip().encode(errors="replace").decode()


def list_at(value: Any, *keys: str) -> list[Any]:
    found = at(value, *keys)
    if found is not None and not isinstance(found, list):
        raise InputError(f"{keys[-1]} is not a list. Save the file again.")
    return found or []
