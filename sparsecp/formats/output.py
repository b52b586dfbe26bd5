"""Write a file completely or not at all."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Collection, Iterator
from pathlib import Path

from linsolve.interrupts import Stops, held
from sparsecp.text.source import PathLike

_HIDDEN = ".sparsecp-"


def check_writable(path: PathLike, suffixes: Collection[str] | None = None) -> None:
    """Raise ValueError unless `path` can be written, and ends in one of `suffixes`. Nothing is changed."""
    name = os.fspath(path)
    if os.path.isdir(name) or not os.path.basename(name):
        raise ValueError(f"cannot write {name!r}: it names a folder, not a file")
    if suffixes is not None and Path(name).suffix.lower() not in suffixes:
        raise ValueError(f"cannot write {name}: the name must end in {' or '.join(suffixes)}")
    target = Path(os.path.realpath(name))
    try:
        if os.path.exists(name) and not os.access(name, os.W_OK):
            raise ValueError(f"cannot write {name}: it is read-only")
        if _is_device(name):
            return
        if not target.parent.is_dir():
            raise ValueError(f"cannot write {name}: the folder {Path(name).parent} does not exist")
        target.exists()  # fails on a name that is too long
        with held():
            _new_beside(target).unlink()
    except OSError as error:
        raise ValueError(f"cannot write {name}: {error.strerror}") from error


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block ends without error.

    A symbolic link is followed, and an existing file's permissions are kept. Ctrl-C waits until the file is in
    place. An OSError names `path`.
    """
    check_writable(path)
    try:
        if _is_device(path):
            with held(Stops.ANYWHERE):  # a pipe's reader may never come
                yield Path(path)
        else:
            with held(), _through_temporary(path) as temporary:
                yield temporary
    except OSError as error:
        if error.filename is not None and not os.path.basename(error.filename).startswith(_HIDDEN):
            raise
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error


@contextlib.contextmanager
def _through_temporary(path: PathLike) -> Iterator[Path]:
    target = Path(os.path.realpath(path))
    temporary = _new_beside(target, Path(path).suffix)
    try:
        if target.exists():
            shutil.copymode(target, temporary)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def _is_device(path: PathLike) -> bool:
    """A terminal or a pipe must be written to, not replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


def _new_beside(target: Path, suffix: str = "") -> Path:
    # Not tempfile.mkstemp, whose files only their owner can read.
    temporary = target.with_name(f"{_HIDDEN}{uuid.uuid4().hex}{suffix}")
    temporary.touch(exist_ok=False)
    return temporary
