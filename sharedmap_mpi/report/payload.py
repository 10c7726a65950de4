"""The data for the page's scripts, cut down until it fits in a page that people can mail."""

from __future__ import annotations

import base64
import json
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray


def pack(data: object) -> str:
    """JSON, deflated and in base 64: it also keeps users' text away from the HTML parser."""
    text = json.dumps(data, separators=(",", ":"), default=np.ndarray.tolist)
    return base64.b64encode(zlib.compress(text.encode(), 4)).decode()


def differences(values: NDArray[Any]) -> NDArray[Any]:
    """Steps from each value to the next, which deflate well where the values are regular."""
    return np.diff(values, prepend=0)


def volume_codes(volumes: NDArray[Any]) -> NDArray[np.int32]:
    """Number the positive values of three significant digits: 0 is 1.00, 900 is 10.0."""
    exponent, fraction = np.divmod(np.log10(volumes), 1)
    codes: NDArray[np.int32] = (900 * exponent + np.rint(100 * 10**fraction) - 100).astype(np.int32)
    return codes
