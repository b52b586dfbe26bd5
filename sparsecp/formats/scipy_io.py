"""SciPy's readers, told to return sparse arrays."""

import inspect
from collections.abc import Callable
from typing import Any


def with_arrays(reader: Callable[..., Any], file: Any) -> Any:
    """Newer SciPy warns unless it is told which sparse class is wanted, and older SciPy does not know the question."""
    return reader(file, **({"spmatrix": False} if "spmatrix" in inspect.signature(reader).parameters else {}))
