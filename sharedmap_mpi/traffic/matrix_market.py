"""Matrix Market files."""

from __future__ import annotations

from collections.abc import Iterable
from typing import BinaryIO

from .model import Traffic


def write_matrix_market(traffic: Traffic, stream: BinaryIO, comments: Iterable[str] = ()) -> None:
    """Write `traffic` in coordinate form. Each line of `comments` follows a `% `."""
    field = "real" if traffic.weights.dtype.kind == "f" else "integer"
    lines = [f"%%MatrixMarket matrix coordinate {field} general"]
    lines += [f"% {line}" for comment in comments for line in comment.splitlines()]
    lines.append(f"{traffic.size} {traffic.size} {len(traffic.weights)}")
    columns = (traffic.sources + 1, traffic.indices + 1, traffic.weights)
    lines += map("{} {} {}".format, *(column.tolist() for column in columns))
    stream.write("\n".join([*lines, ""]).encode(errors="replace"))
