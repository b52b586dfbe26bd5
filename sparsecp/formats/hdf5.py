"""Read numeric arrays from an HDF5 file, within the size limit and from no other file."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsecp.formats import stored
from sparsecp.problems.arrays import Vector
from sparsecp.text.source import Source

SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Tree:
    """An open HDF5 file, whose members are named by their paths."""

    def __init__(self, source: Source, file: Any) -> None:
        self.source, self._file, self._bytes_read = source, file, 0

    def names(self, path: str = "") -> list[str]:
        """The members of a group, and none for an array."""
        with stored.damage(self.source, "HDF5"):
            node = self._node(path)
            return [] if hasattr(node, "dtype") else [name for name in node if isinstance(name, str)]

    def attribute(self, path: str, name: str) -> Any:
        """An attribute of a member, or None."""
        with stored.damage(self.source, "HDF5"):
            return self._node(path).attrs.get(name)

    def array(self, path: str) -> Vector:
        """An array of real numbers."""
        with stored.damage(self.source, "HDF5"):
            node = self._node(path)
            if not hasattr(node, "dtype") or node.dtype.kind not in "biuf" or node.shape is None:
                raise self.source.error(f"{path} must be an array of real numbers")
            if node.external or node.is_virtual:
                raise self.source.error(f"{path} keeps its data in another file, which is not followed")
            self._bytes_read += 8 * max((math.prod(node.shape), *node.shape))
            self.source.claim(
                self._bytes_read + math.prod(node.chunks or ()), f"{path}, of shape {node.shape},"
            )
            return np.asarray(node[()])

    def integer(self, path: str) -> int:
        """A whole number, stored alone or as an array of one."""
        return int(stored.whole_numbers(self.source, self.array(path), path, 1)[0])

    def _node(self, path: str) -> Any:
        node = self._file
        for name in filter(None, path.split("/")):
            link = None if hasattr(node, "dtype") else node.get(name, getlink=True)
            if link is None:
                raise self.source.error(f"{path} is missing")
            if hasattr(link, "path"):
                raise self.source.error(f"{path} is a link, which is not followed")
            node = node[name]
        return node


@contextlib.contextmanager
def opened(source: Source) -> Iterator[Tree]:
    """Open the file, or say how to get h5py."""
    try:
        import h5py
    except ImportError as error:
        raise source.error("reading HDF5 needs h5py: pip install h5py (the extra 'hdf5')") from error
    with stored.damage(source, "HDF5"):
        file = h5py.File(source.stream, "r")
    with file:
        yield Tree(source, file)
