"""Reading traffic from a file."""

from __future__ import annotations

import io

from ..files import FilePath, read_bytes
from .model import Traffic


def read_traffic(path: FilePath, **options: object) -> Traffic:
    """Read a Matrix Market file."""
    from scipy.io import mmread

    return Traffic(mmread(io.BytesIO(read_bytes(path))))
