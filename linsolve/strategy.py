"""The strategy layer: choose a backend, keep its analysis, and fall back when `auto` may.

Nothing here checks or copies its arguments. `LinearSolver` does that for users.
"""

from typing import Any

import numpy as np

from linsolve import registry
from linsolve.analysis.choice import Choice, choose
from linsolve.analysis.structure import Structure
from linsolve.direct.refinement import Refined
from linsolve.options import LinearOptions
from linsolve.protocol import (
    BackendUnavailableError,
    LinearSolverError,
    Matrix,
    Solution,
    UnsuitableBackendError,
    Vector,
)
from linsolve.sparse.ranks import ONE_PROCESS, Ranks
from linsolve.stopwatch import Stopwatch

# An answer this good is never worth another factorization or backend, whatever accuracy was asked for.
GOOD_ENOUGH = 1e-6
# Another factorization or backend is kept only if it lowers the residual by this factor.
CLEARLY_BETTER = 5.0
# A residual above this is never accepted without trying everything.
HOPELESS = 0.1


class Strategy:
    """Drives an engine: a backend with `set_values` and `set_diagonal`, or any other inside `Refined`."""

    def __init__(
        self,
        backend: Any,
        stopwatch: Stopwatch,
        near_null_space: Vector | None = None,
        ranks: Ranks = ONE_PROCESS,
    ) -> None:
        self._ranks = ranks
        self._own = None if isinstance(backend, LinearOptions) else backend
        self.options = backend if self._own is None else LinearOptions()
        if reason := registry.unavailable(self.options.name):
            raise BackendUnavailableError(reason)
        self.built_in = self._own is None
        self.automatic = self._own is None and self.options.name == "auto"
        self.name = (
            self.options.name if self._own is None else str(getattr(backend, "name", type(backend).__name__))
        )
        self.reason, self.iterations = "", 0
        self.resigned_to = 0.0  # a residual that nothing could improve on
        self.stopwatch, self._modes = stopwatch, near_null_space
        self._matrix: Matrix = None
        self._engine: Any = None
        self._choice: Choice | None = None
        self.d: Vector | None = None

    @property
    def iterative(self) -> bool:
        engine = self.engine()
        return bool(getattr(engine, "iterative", not isinstance(engine, Refined)))

    def set_matrix(self, matrix: Matrix, structure: Structure | None = None) -> None:
        """Take a canonical CSR matrix that no one will change, and what is already known about it."""
        if matrix is self._matrix:
            return
        self.structure = structure or Structure(matrix, self._modes, self._ranks)
        with self.stopwatch("analysis"):
            if self._engine is None or not self._analysis_holds():
                self._engine, self._choice = None, None
        self._matrix, self._values_set, self.d = matrix, False, None

    def start_afresh(self, near_null_space: Vector | None) -> None:
        """Keep no analysis for the next matrix, which is in other units."""
        self._modes, self._matrix, self._engine, self._choice = near_null_space, None, None, None

    def _analysis_holds(self) -> bool:
        old, new = self._analysed, self.structure
        if not self._ranks.same_pattern(old.matrix, new.matrix) or (
            old.positive_diagonal and not new.positive_diagonal
        ):
            return False
        if self._takes_any_values or old.kind == "general":
            return True
        return old.kind == new.kind and (old.signs is None or bool((old.signs == new.signs).all()))

    def choice(self) -> Choice:
        """The backend that runs or will run, and those that may follow it."""
        if self._choice is None:
            self._choice = Choice((self.name,), "it was asked for")
            if self.automatic:
                with self.stopwatch("analysis"):
                    self._choice = choose(self.structure, self.options)
        return self._choice

    def prefer(self, name: str, reason: str) -> None:
        """Make `auto` begin with this backend."""
        if self.automatic and self._engine is None:
            self._choice = Choice((name,), reason)

    def engine(self) -> Any:
        """The engine, analysed and holding the matrix."""
        if self._engine is None:
            self.name, self.reason = self.choice().names[0], self.choice().reason
            backend = self._own if self._own is not None else registry.create(self.name, self.options)
            engine = backend if hasattr(backend, "set_diagonal") else Refined(backend, self.stopwatch)
            if self._own is None and self.name in registry.BUILT_IN:
                backend.stopwatch = self.stopwatch
            with self.stopwatch("analysis"):
                if hasattr(engine, "analyze"):
                    engine.analyze(self._matrix, self.structure)
            self._takes_any_values = not self.built_in or getattr(backend, "takes_any_values", False)
            self._engine, self._analysed, self._values_set = engine, self.structure, False
        if not self._values_set:
            with self.stopwatch("assembly"):
                self._engine.set_values(self._matrix)
            self._values_set = True
        return self._engine

    def factorize(self, d: Vector) -> None:
        """Prepare to solve with J + diag(d), unless that is already done."""
        if not self._ranks.any(self.d is None or not np.array_equal(d, self.d)):
            return
        self.d = None
        try:
            engine = self.engine()
            with self.stopwatch("amg_update" if self.iterative else "assembly"):
                engine.set_diagonal(d)
        except LinearSolverError as error:
            if not self._fall_back(d, str(error)):
                raise type(error)(f"the linear solver {self.name} failed: {error}") from error
        self.d = d

    def _fall_back(self, d: Vector, why: str) -> bool:
        if len(self.choice().names) == 1:
            return False
        self._choice = Choice(self.choice().names[1:], f"{self.reason}; {self.name} was dropped: {why}")
        self._engine, self.d = None, None
        self.factorize(d)
        return True

    def solve(
        self, b: Vector, rtol: float, transpose: bool = False, acceptable: float = GOOD_ENOUGH
    ) -> Solution:
        """A residual above both `rtol` and `acceptable` brings other factorizations and backends."""
        solution = self._attempt(b, rtol, transpose)
        enough = max(rtol, acceptable, self.resigned_to)
        if not solution.residual <= enough and acceptable < np.inf:
            solution = self._insist(solution, b, rtol, transpose, enough)
        if not np.isfinite(solution.residual):
            raise LinearSolverError(f"the linear solver {self.name} returned values that are not finite")
        return solution

    def _insist(self, best: Solution, b: Vector, rtol: float, transpose: bool, enough: float) -> Solution:
        """Try other factorizations and backends, and stay with the first that did clearly best."""
        setting, d = self._setting(), self.d
        try:
            while not best.residual <= enough and self._improve(best):
                again = self._attempt(b, rtol, transpose)
                if CLEARLY_BETTER * again.residual < best.residual or np.isnan(best.residual):
                    best, setting = again, self._setting()
        except UnsuitableBackendError:
            pass  # the backends that are left do not fit in memory
        if setting != self._setting():
            self._engine, self.name, self.reason, self._choice, self._analysed, regularization = setting
            self._values_set, self.d = True, d
            if regularization is not None:
                self._engine.regularization = regularization
                self._engine.set_diagonal(d)
        if enough < best.residual < HOPELESS:  # the system itself is nearly singular, and will stay so
            self.resigned_to = min(CLEARLY_BETTER**2 * best.residual, HOPELESS)
        return best

    def _setting(self) -> tuple[Any, ...]:
        regularization = self._engine.regularization if isinstance(self._engine, Refined) else None
        return self._engine, self.name, self.reason, self._choice, self._analysed, regularization

    def _attempt(self, b: Vector, rtol: float, transpose: bool) -> Solution:
        try:
            with self.stopwatch("solve"):
                solution: Solution = self._engine.solve(b, rtol=rtol, transpose=transpose)
        except (RuntimeError, ArithmeticError, np.linalg.LinAlgError) as error:
            raise LinearSolverError(f"the linear solver {self.name} failed: {error}") from error
        self.iterations += solution.iterations
        return solution

    def _improve(self, poor: Solution) -> bool:
        assert self.d is not None
        if isinstance(self._engine, Refined):
            if self._engine.improve():
                return True
            if self.choice().names[1:2] == ("amg",):
                return False  # what a factorization cannot solve, multigrid cannot
        elif self.name == "petsc" and self.built_in and self._engine.improve():
            return True
        return self._fall_back(self.d, f"it reached a residual of only {poor.residual:.0e}")

    def statistics(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"name": self.name, "reason": self.reason}
        if self._engine is not None:
            facts["matrix_nonzeros"] = int(self._matrix.nnz)
            facts |= self._engine.statistics() if hasattr(self._engine, "statistics") else {}
        if self.iterations:
            facts["krylov_iterations"] = self.iterations
        return facts
