"""The numeric variables of a MATLAB .mat file, of version 4, 5 to 7, or 7.3.

Versions 5 to 7 are decoded here, because `scipy.io.loadmat` expands compressed variables without limit
and crashes the process on some damaged files. Such a file is a 128-byte header and then elements: a type,
a length and the data, padded to 8 bytes. A variable is an element, perhaps compressed, made of elements.
"""

import contextlib
import functools
import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from sparsecp.formats import hdf5, stored
from sparsecp.formats.scipy_io import with_arrays
from sparsecp.problems.arrays import Vector
from sparsecp.text.source import Source

# Each variable is decoded only when called for, so that the rest of a saved workspace does no harm.
Variables: TypeAlias = dict[str, Callable[[], Any]]

SIGNATURE = b"MATLAB"

_HEADER = 128
_DTYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
    16: "u1",
}
_VARIABLE, _COMPRESSED = 14, 15
_SPARSE, _NUMERIC, _OPAQUE = 5, range(6, 16), 17
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
# Holds a variable's flags, dimensions and name.
_OPENING = 1024


@contextlib.contextmanager
def variables(source: Source) -> Iterator[Variables]:
    """Map each variable's name to a function that returns it, as a dense or a CSR array."""
    if source.head[512:520] == hdf5.SIGNATURE:
        with hdf5.opened(source) as tree:
            yield {name: functools.partial(_from_hdf5, tree, name) for name in tree.names() if name[0] != "#"}
    elif source.head[126:128] in (b"IM", b"MI"):
        with stored.damage(source, "MATLAB"):
            found = _Version5(source).variables()
        yield found
    elif b"\0" in source.head[:4]:
        yield _version_4(source)
    else:
        raise source.error("this is not a binary MATLAB file, or is cut short; in Octave, use save -v7")


class _Version5:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._order = "<" if source.head[126:128] == b"IM" else ">"
        self._bytes_read = 0

    def variables(self) -> Variables:
        found: Variables = {}
        for kind, data in self._elements(memoryview(self._source.stream.read())[_HEADER:]):
            if kind not in (_VARIABLE, _COMPRESSED):
                raise ValueError(f"an element has the unknown type {kind}")
            opening = data if kind == _VARIABLE else zlib.decompressobj().decompress(data, _OPENING)[8:]
            elements = self._elements(memoryview(opening))
            if int(self._numbers(elements)[0]) & 0xFF != _OPAQUE:
                next(elements)  # the dimensions, which an object lacks
            if name := self._numbers(elements).tobytes().decode(errors="replace"):
                found[name] = functools.partial(self._variable, name, kind, data)
        return found

    def _variable(self, name: str, kind: int, data: memoryview) -> Any:
        with stored.damage(self._source, "MATLAB"):
            elements = self._elements(data if kind == _VARIABLE else self._expanded(name, data))
            flags = int(self._numbers(elements)[0])
            if flags & _COMPLEX_FLAG or flags & 0xFF not in (_SPARSE, *_NUMERIC):
                raise self._source.error(
                    f"{name} must be real numbers, not complex, text, a cell or a struct"
                )
            shape = self._numbers(elements).tolist()
            next(elements)  # the name
            if flags & 0xFF != _SPARSE:
                self._source.claim(8 * max(math.prod(shape), *shape), f"{name}, of size {shape},")
                return self._numbers(elements).reshape(shape, order="F")
            rows, pointers = self._numbers(elements), self._numbers(elements)
            # MATLAB labels the bytes of a logical sparse matrix as doubles.
            values = np.ones(rows.size) if flags & _LOGICAL_FLAG else self._numbers(elements)
            return stored.from_compressed(self._source, name, shape, pointers, rows, values, by_rows=False)

    def _expanded(self, name: str, data: memoryview) -> memoryview:
        _, size = struct.unpack(self._order + "II", zlib.decompressobj().decompress(data, 8))
        self._bytes_read += size
        self._source.claim(self._bytes_read, name)
        inflater = zlib.decompressobj()
        expanded = inflater.decompress(data, size + 16)
        if not inflater.eof:  # only at the end is the checksum tested
            raise ValueError(f"{name} does not have the length that it declares")
        return memoryview(expanded)[8:]

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        position = 0
        while position < len(data):
            kind, size = struct.unpack_from(self._order + "II", data, position)
            if kind >> 16:  # up to four bytes of data are packed into the tag
                kind, size, start, following = kind & 0xFFFF, kind >> 16, position + 4, position + 8
            else:
                start = position + 8
                following = start + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(following, len(data)):
                raise ValueError(f"an element of {size} bytes runs past the end")
            yield kind, data[start : start + size]
            position = following

    def _numbers(self, elements: Iterator[tuple[int, memoryview]]) -> Vector:
        kind, data = next(elements, (None, memoryview(b"")))
        if kind not in _DTYPES:
            raise ValueError("a variable lacks its numbers")
        return np.frombuffer(data, self._order + _DTYPES[kind])


def _version_4(source: Source) -> Variables:
    import scipy.io

    with stored.damage(source, "MATLAB"), np.errstate(all="ignore"):
        # From memory, a read cannot allocate more than the file holds.
        arrays = with_arrays(scipy.io.loadmat, io.BytesIO(source.stream.read()))
    for name, array in arrays.items():
        if np.ndim(array) == 2:
            stored.check_shape(source, name, array.shape)
    return {name: functools.partial(arrays.get, name) for name in arrays}


def _from_hdf5(tree: hdf5.Tree, name: str) -> Any:
    source = tree.source
    rows = tree.attribute(name, "MATLAB_sparse")
    if tree.attribute(name, "MATLAB_class") == b"char":  # stored as integers
        raise source.error(f"{name} must be real numbers, not text")
    if rows is None:
        array = tree.array(name)
        return np.empty(0) if tree.attribute(name, "MATLAB_empty") else array.T
    pointers = tree.array(f"{name}/jc")
    shape = stored.whole_numbers(source, rows, f"the size of {name}", 1)[0], pointers.size - 1
    # A matrix of zeros has neither of these.
    indices, values = (
        tree.array(f"{name}/{part}") if part in tree.names(name) else np.empty(0) for part in ("ir", "data")
    )
    return stored.from_compressed(source, name, shape, pointers, indices, values, by_rows=False)
