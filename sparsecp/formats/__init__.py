"""Read problems and vectors from files, and write problems and solutions."""

from sparsecp.formats.reading import FORMATS, read
from sparsecp.formats.vectors import read_vector
from sparsecp.formats.writing import write_problem, write_solution
from sparsecp.text.source import FormatError

__all__ = ["FORMATS", "FormatError", "read", "read_vector", "write_problem", "write_solution"]
