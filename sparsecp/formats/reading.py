"""Tell a file's format, and read the problem in it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from linsolve.settings import chosen
from sparsecp.formats import hdf5, matrix_market, npz, stored, tntp
from sparsecp.formats.contact import archived, fclib, siconos
from sparsecp.formats.contact.friction import without_friction
from sparsecp.formats.matlab import arrays as matlab_arrays
from sparsecp.formats.matlab import problems as matlab
from sparsecp.formats.nl import header as nl_header
from sparsecp.formats.nl import reading as nl
from sparsecp.formats.vectors import read_vector
from sparsecp.problems.problem import LCP, Problem
from sparsecp.text.source import PathLike, Source

_BOUNDS = ("lower", "upper")
_VECTORS = ("q", *_BOUNDS)
# Each format's reader, and the options that apply. A reader of parts leaves q and the bounds to `read`.
_READERS: dict[str, tuple[Callable[..., stored.LinearParts | Problem], tuple[str, ...]]] = {
    "npz": (npz.read_parts, _VECTORS),
    "mtx": (matrix_market.read_parts, _VECTORS),
    "mat": (matlab.read_problem, _VECTORS),
    "fclib": (fclib.read_problem, ("frictionless",)),
    "siconos-lcp": (siconos.read_lcp, _BOUNDS),
    "siconos-mlcp": (siconos.read_mlcp, _BOUNDS),
    "siconos-relay": (siconos.read_relay, _BOUNDS),
    "siconos-contact": (siconos.read_contact, ("frictionless",)),
    "tntp": (tntp.read_problem, ("q", "toll_weight", "distance_weight")),
    "nl": (nl.read_problem, ()),
}
FORMATS = tuple(_READERS)

_BY_SUFFIX = {
    ".npz": "npz",
    ".npy": "npz",
    ".mtx": "mtx",
    ".mat": "mat",
    ".hdf5": "fclib",
    ".h5": "fclib",
    ".tntp": "tntp",
    ".nl": "nl",
}


def read(
    path: PathLike,
    q: PathLike | None = None,
    *,
    format: str | None = None,
    lower: Any = None,
    upper: Any = None,
    frictionless: bool = False,
    toll_weight: float | None = None,
    distance_weight: float | None = None,
    max_bytes: float | None = None,
) -> Problem:
    """Read a problem from a file, which may be compressed with gzip, bzip2 or xz.

    Parameters
    ----------
    path : the problem, or its matrix
    q : the second file: the vector q, or the trips of a TNTP network
    format : one of `sparsecp.formats.FORMATS`
        Needed only for Siconos text files, which do not say what they hold.
    lower, upper : a number, n numbers or a file
        They replace the bounds in the file.
    frictionless : bool
        Leave out the friction of a contact problem, and read its normal part alone.
    toll_weight, distance_weight : float
        What a TNTP link's toll and length add to its cost, in place of <TOLL FACTOR> and <DISTANCE FACTOR>.
    max_bytes : number
        The most that a file, expanded, may take. By default 100 times its size, within 256 MiB to 64 GiB.

    Raises
    ------
    FormatError
        A ValueError that names the file, the line where there is one, and the cause.
    """
    if format is not None:
        format = chosen(format, FORMATS, "format")
    options = {
        name: value for name, value in zip(_VECTORS, (q, lower, upper), strict=True) if value is not None
    }
    switches = {"frictionless": frictionless, "toll_weight": toll_weight, "distance_weight": distance_weight}
    options |= {name: value for name, value in switches.items() if value}
    with Source(path, max_bytes) as source, stored.naming(source):
        if not source.size:
            raise source.error("the file is empty")
        format = format or _detected(source)
        if format == "npz" and (problem := archived.read_problem(source)):
            _refuse_options(source, options.keys() - {"frictionless"}, "a problem with friction")
            return without_friction(problem) if frictionless else problem
        reader, accepted = _READERS[format]
        _refuse_options(source, options.keys() - accepted, f"the format {format}")
        if "lower" not in accepted:
            options |= {name: value for name, value in switches.items() if name in accepted}
            return _completed(source, reader(source, **options), {})
        return _completed(source, reader(source, options) if format == "mtx" else reader(source), options)


def _detected(source: Source) -> str:
    """The contents decide, and failing that the name, so that the right reader explains what is wrong."""
    if source.head.startswith((*npz.ARCHIVE_SIGNATURES, npz.ARRAY_SIGNATURE)):
        return "npz"
    if source.head.startswith(matlab_arrays.SIGNATURE):
        return "mat"
    if source.head.startswith(hdf5.SIGNATURE):
        return "fclib"
    if matrix_market.has_banner(source):
        return "mtx"
    if tntp.has_metadata(source):
        return "tntp"
    if nl_header.SIGNATURE.match(source.opening()):
        return "nl"
    suffixes = [s for s in Path(source.path.lower()).suffixes if s not in (".gz", ".bz2", ".xz")]
    if suffixes and suffixes[-1] in _BY_SUFFIX:
        return _BY_SUFFIX[suffixes[-1]]
    raise source.error(
        f"the file does not tell its format; give --format (format=) as one of {', '.join(FORMATS)}."
        " A plain table of numbers is not read as M: save it with numpy.save or scipy.io.mmwrite"
    )


def _refuse_options(source: Source, names: set[str], subject: str) -> None:
    if names:
        name = min(names)
        option = "a second file (q)" if name == "q" else f"{name} (--{name.replace('_', '-')})"
        raise source.error(f"{option} does not apply to {subject}")


def _completed(source: Source, parts: stored.LinearParts | Problem, given: dict[str, Any]) -> Problem:
    if isinstance(parts, Problem):
        _refuse_options(source, set(given), "a quadratic program")
        return parts
    shape = parts.M.shape
    if len(shape) != 2 or shape[0] != shape[1]:
        swapped = "q" in given and (len(shape) == 1 or 1 in shape)
        hint = "; give the matrix first and q second" if swapped else ""
        raise source.error(f"M must be a square matrix, but has shape {shape}{hint}")
    q, lower, upper = (
        _vector(source, given.get(name), getattr(parts, name), name, shape[0]) for name in _VECTORS
    )
    if q is None:
        raise source.error("it holds a matrix but no q; give q as the second file")
    return LCP(
        parts.M,
        q,
        lower,
        upper,
        near_null_space=stored.dense(source, "near_null_space", parts.near_null_space),
    )


def _vector(source: Source, given: Any, in_file: Any, name: str, n: int) -> Any:
    if isinstance(given, str | os.PathLike):
        return read_vector(given, n, name=name, max_bytes=source.max_bytes)
    if given is not None:
        return given
    shape = np.shape(in_file)
    if name in _BOUNDS and isinstance(in_file, np.ndarray) and in_file.size == 1:
        return in_file.reshape(())  # MATLAB has no scalars
    if n and 0 in shape and name == "upper":
        return None  # MATLAB's [] stands for "none"
    if n and 0 in shape and name == "lower":
        raise source.error("lower is empty, which may mean 0 or no bound; give --lower (lower=) as 0 or -inf")
    if len(shape) == 2 and min(shape) > 1:
        raise source.error(f"{name} must be one row or one column, but has shape {shape}")
    return np.empty(0) if n == 0 and 0 in shape else in_file
