"""Read a vector from a file of any format that can hold one."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from sparsecp.formats import hdf5, matrix_market, npz, stored
from sparsecp.formats.contact import fclib
from sparsecp.formats.matlab import arrays as matlab_arrays
from sparsecp.formats.matlab import problems as matlab
from sparsecp.formats.text.columns import read_column
from sparsecp.problems.arrays import Vector, as_vector, shaped_vector
from sparsecp.text.source import PathLike, Source

# A generous line of text. A constant vector compresses like a bomb, but is then no longer than this allows.
_BYTES_PER_ENTRY = 64


def read_vector(
    path: PathLike, n: int | None = None, *, name: str = "x", max_bytes: float | None = None
) -> Vector:
    """Read a vector from text, .csv, .npy, .npz, .mtx or .mat, and check that it has `n` entries.

    `name` picks the array or column from a file with several; the default picks x from a solution file, FCLIB's too.
    NaN is refused, and so is infinity in `q`.
    """
    with Source(path, max_bytes, expected_bytes=_BYTES_PER_ENTRY * (n or 0)) as source, stored.naming(source):
        array = _read_array(source, name, n)
        size = math.prod(array.shape)
        if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape and size):
            raise source.error(f"{name} must be one row or one column, but has shape {array.shape}")
        if n is not None and size != n:
            raise source.error(f"{name} must have {n} entries, but the file holds {size}")
        vector = (as_vector if name == "q" else shaped_vector)(array if size else [], name, size)
        if np.isnan(vector).any():
            raise source.error(f"{name}[{np.isnan(vector).argmax()}] is NaN, not a number")
        return vector


def _read_array(source: Source, name: str, n: int | None) -> Any:
    if source.head.startswith(npz.ARRAY_SIGNATURE):
        return npz.read_array(source)
    if source.head.startswith(npz.ARCHIVE_SIGNATURES):
        return npz.read_named(source, name)
    if source.head.startswith(hdf5.SIGNATURE):
        if name == "x":
            return fclib.read_solution(source, n)
        raise source.error(f"{name} is not read from HDF5; save it as text, .csv, .npy, .npz, .mtx or .mat")
    suffixes = Path(source.path.lower()).suffixes[-2:]
    if b"\0" in source.head[:128] and (source.head.startswith(matlab_arrays.SIGNATURE) or ".mat" in suffixes):
        return matlab.read_named(source, name)
    if matrix_market.has_banner(source) or ".mtx" in suffixes[-1:]:
        return matrix_market.read_matrix(source, finite=name == "q")
    return read_column(source, name, n, finite=name == "q")
