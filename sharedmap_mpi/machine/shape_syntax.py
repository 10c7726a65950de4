"""Telling a host's shape, such as `2x16`, from the name of a file that describes it."""

from __future__ import annotations

import re

_PRODUCT = re.compile(r"[0-9]{1,9}(\s*[x×]\s*[0-9]{1,9}){0,2}", re.I)  # noqa: RUF001
TIER = re.compile(r"\[numa[^\[\]]*\]|\b([a-z][a-z0-9]*):([0-9]{1,9})(?:\(([^()]*)\))?", re.I)


def is_shape(text: str) -> bool:
    return is_product(text) or (TIER.search(text) is not None and not TIER.sub("", text).strip())


def is_product(text: str) -> bool:
    """True for the form `2x16`, which gives no OS CPU numbers."""
    return _PRODUCT.fullmatch(text.strip()) is not None
