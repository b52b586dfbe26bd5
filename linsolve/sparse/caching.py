"""numba's cache on disk, made harmless: whatever is wrong with it costs a compilation and no more."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

CHECKSUM_BYTES = 4


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(CHECKSUM_BYTES, "little")


class CheckedFiles(IndexDataCacheFile):
    """Damaged machine code would crash the process, so each file ends with a checksum. pickle never reads so far."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        """An index that is damaged, or that two processes wrote at once, may name the code for other types."""
        entry = super().load(key)
        return entry[1] if entry and entry[0] == key else None

    def _dump(self, value: object) -> bytes:
        data: bytes = super()._dump(value)
        return data + _checksum(data)

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        data = stored[:-CHECKSUM_BYTES]
        return pickle.loads(data) if stored[-CHECKSUM_BYTES:] == _checksum(data) else None


class ForgivingCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = CheckedFiles

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()  # an empty index, which the compilation then fills
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except Exception:
            # The index is written first, and must not name a file that was left as it was.
            with suppress(OSError):
                Path(self._cache_file._index_path).unlink()
