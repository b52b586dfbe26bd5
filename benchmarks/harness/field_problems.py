"""The field problems: a Python file outside the repository, with `PROBLEMS` and `build(name, scale, seed)`."""

import hashlib
import importlib.util
import os
import pickle
from pathlib import Path
from types import ModuleType
from typing import Any

import sparsecp
from harness.tables import ROOT

FIELD = Path(os.environ.get("SPARSECP_FIELD", ROOT.parent / "shared" / "field.py"))
# The folders of sparsecp whose code decides what a built problem holds.
BUILDERS = ("problems", "models")


def load(file: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(file.stem, file)
    if not (file.is_file() and spec and spec.loader):
        raise FileNotFoundError(f"{file} is not a Python file; name one with --field or SPARSECP_FIELD")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def build(file: Path, name: str, scale: float, seed: int, cache: Path | None = None) -> Any:
    """The problem; from the folder `cache`, if the same code has built it before."""
    if cache is None:
        return load(file).build(name, scale, seed)
    stored, fingerprint = cache / f"{name}-{scale!r}-{seed}.pickle", _fingerprint(file)
    if stored.exists():
        with stored.open("rb") as stream:
            if stream.read(len(fingerprint)) == fingerprint:
                return pickle.load(stream)
    problem = load(file).build(name, scale, seed)
    if isinstance(problem, sparsecp.LCP):  # an NCP's functions cannot be stored
        cache.mkdir(parents=True, exist_ok=True)
        part = stored.with_suffix(f".{os.getpid()}.part")
        with part.open("wb") as stream:
            stream.write(fingerprint)
            pickle.dump(problem, stream, pickle.HIGHEST_PROTOCOL)
        part.replace(stored)
    return problem


def _fingerprint(file: Path) -> bytes:
    package = Path(sparsecp.__file__).parent
    sources = [file, *sorted(source for folder in BUILDERS for source in (package / folder).rglob("*.py"))]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()
