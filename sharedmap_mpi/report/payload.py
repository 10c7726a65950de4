"""Compact encodings of the data for the page's scripts."""

from __future__ import annotations

import base64
import json
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray


def pack(data: object) -> str:
    """Encode as deflated JSON in base 64, which also keeps users' text from the HTML parser."""
    text = json.dumps(data, separators=(",", ":"), default=np.ndarray.tolist)
    return base64.b64encode(zlib.compress(text.encode(), 4)).decode()


def differences(values: NDArray[Any]) -> NDArray[Any]:
    """Steps from each value to the next, which deflate well where the values are regular."""
    return np.diff(values, prepend=0)


def volume_codes(volumes: NDArray[Any]) -> NDArray[np.int32]:
    """Encode positive values as integers, to three significant digits: 0 is 1.00, 900 is 10.0."""
    exponent, fraction = np.divmod(np.log10(volumes), 1)
    codes: NDArray[np.int32] = (900 * exponent + np.rint(100 * 10**fraction) - 100).astype(np.int32)
    return codes
