"""NumPy's `.npy` and `.npz` files, and those of `scipy.sparse.save_npz`. Never pickles."""

from __future__ import annotations

import io
import math
import zipfile
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ...errors import InputError
from ...files import FilePath, unpacking_limit
from ...limits import MAX_RANKS, MAX_UNPACKED_BYTES
from ..model import Traffic, not_square

_NPY, _ZIP = b"\x93NUMPY", b"PK\x03\x04"


def is_numpy_file(data: bytes) -> bool:
    return data.startswith(_NPY) or (data.startswith(_ZIP) and b".npy" in data[:1000])


def read_numpy_file(data: bytes, path: FilePath) -> Traffic:
    try:
        return Traffic(_array(data) if data.startswith(_NPY) else _matrix_in_archive(data))
    except InputError as error:
        raise InputError(str(error), path) from None
    except MemoryError:
        raise
    except Exception:  # zipfile, zlib, numpy and scipy each have errors of their own
        raise InputError("the NumPy file is cut off or damaged. Save it again.", path) from None


def _array(data: bytes) -> NDArray[Any]:
    """Load an array, checking its size first: `numpy.load` allocates what the header claims."""
    stream = io.BytesIO(data)
    old = npy.read_magic(stream) == (1, 0)
    shape, by_column, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
        stream
    )
    if dtype.hasobject:
        raise InputError(
            "it holds pickled objects, which could run code when loaded. Save an array of "
            "numbers with numpy.save, or a sparse matrix with scipy.sparse.save_npz."
        )
    values = np.frombuffer(data, dtype, math.prod(shape), stream.tell())
    return values.reshape(shape, order="F" if by_column else "C")


def _matrix_in_archive(data: bytes) -> Any:
    limit = unpacking_limit(len(data), MAX_UNPACKED_BYTES)
    arrays = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limit:
            raise InputError(f"it unpacks to more than the limit of {limit >> 20:,} MiB.")
        for member in archive.infolist():
            with archive.open(member) as file:
                arrays[member.filename.removesuffix(".npy")] = _array(file.read(member.file_size))
    if {"format", "shape", "data"} <= arrays.keys():
        return _sparse_matrix(data, arrays["shape"].tolist())
    square = [a for a in arrays.values() if a.ndim == 2 and a.shape[0] == a.shape[1]]
    if len(square) != 1 and len(arrays) != 1:
        raise InputError(
            f"it holds {len(square)} square matrices among the arrays {list(arrays)[:10]}. "
            "Save the traffic alone, with numpy.save or scipy.sparse.save_npz."
        )
    return (square or list(arrays.values()))[0]


def _sparse_matrix(data: bytes, shape: list[int]) -> Any:
    from scipy.sparse import load_npz

    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(not_square(shape))
    if shape[0] > MAX_RANKS:
        raise InputError(f"it claims {shape[0]:,} ranks; the limit is {MAX_RANKS:,}.")
    matrix = load_npz(io.BytesIO(data))
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # scipy's compiled code trusts the indices
        if np.any(np.diff(matrix.indptr) < 0):  # which the check skips if there are no entries
            raise ValueError("indptr falls")
    return matrix
