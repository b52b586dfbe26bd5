"""Importing this gives Pyomo `SolverFactory("sparsecp")`. It needs the extra `pyomo`."""

try:
    from sparsecp.pyomo import solver as solver  # registers itself
except ModuleNotFoundError as error:
    if (error.name or "").partition(".")[0] != "pyomo":
        raise
    raise ImportError("sparsecp.pyomo needs Pyomo: pip install pyomo (the extra 'pyomo')") from error
