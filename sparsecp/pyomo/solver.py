"""The solver that Pyomo's `SolverFactory` returns."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

from pyomo.common.collections import Bunch
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import (
    Solution,
    SolutionStatus,
    SolverFactory,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)

import sparsecp
from sparsecp.formats.nl import protocol
from sparsecp.models.algebraic.problem import all_variables, problem_of
from sparsecp.pyomo.translation import system_of
from sparsecp.result import Iteration, Result, Status
from sparsecp.solve import solve
from sparsecp.text.streams import write

_OUTCOMES = {
    Status.SOLVED: (SolverStatus.ok, TerminationCondition.optimal),
    Status.INFEASIBLE: (SolverStatus.warning, TerminationCondition.infeasible),
    Status.ITERATION_LIMIT: (SolverStatus.warning, TerminationCondition.maxIterations),
    Status.TIME_LIMIT: (SolverStatus.warning, TerminationCondition.maxTimeLimit),
    Status.INTERRUPTED: (SolverStatus.aborted, TerminationCondition.userInterrupt),
    Status.STALLED: (SolverStatus.warning, TerminationCondition.other),
    Status.EVALUATION_ERROR: (SolverStatus.error, TerminationCondition.error),
    Status.LINEAR_SOLVER_ERROR: (SolverStatus.error, TerminationCondition.internalSolverError),
}
# Keywords about the files and the process of a solver that has such.
_WITHOUT_EFFECT = {
    "keepfiles",
    "symbolic_solver_labels",
    "io_options",
    "solver_io",
    "file_determinism",
    "suffixes",
    "report_timing",
    "logfile",
    "solnfile",
    "warmstart",
}


@SolverFactory.register("sparsecp", doc="sparsecp, for complementarity problems")
class PyomoSolver:
    name = type = "sparsecp"

    def __init__(self, options: Mapping[str, Any] | None = None, **_: Any) -> None:
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, sparsecp.__version__.split(".")))

    def set_options(self, text: str) -> None:
        self.options.update(protocol.pairs_of(protocol.words_of(text)))

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        options: Mapping[str, Any] | None = None,
        options_string: str = "",
        timelimit: float | None = None,
        load_solutions: bool = True,
        **others: Any,
    ) -> Any:
        """Solve from the variables' values, and give them the best point found, unless the status is an error."""
        for name in others.keys() - _WITHOUT_EFFECT:
            raise TypeError(
                f"solve takes no keyword {name!r}; give the options of sparsecp as options={{...}}"
            )
        given = {**self.options, **(options or {}), **protocol.pairs_of(protocol.words_of(options_string))}
        config = protocol.options_of(given)
        config = config if timelimit is None else replace(config, time_limit=timelimit)
        system, variables = system_of(model)
        problem = problem_of(system, eliminate=True)
        result = solve(problem, config=config, callback=_log if tee else None)
        if tee:
            _show(str(result))
        results = _results(model, result)
        if results.solver.status == SolverStatus.error:
            return results
        values = zip(variables, all_variables(problem, result.x).tolist(), strict=True)
        answer = [(variable, number) for variable, number in values if variable is not None]
        if load_solutions:
            for variable, number in answer:
                variable.set_value(number, skip_validation=True)
        else:
            _attach(results, answer, result.success)
        return results


def _log(step: Iteration) -> None:
    _show(f"{step.iteration:>5}  {step.method:<15} residual {step.residual:.2e}  step {step.step:.3g}")


def _show(line: str) -> None:
    """No solve is given up for the sake of its log."""
    with suppress(OSError, ValueError):
        write(line + "\n", sys.stdout)


def _results(model: Any, result: Result) -> Any:
    results = SolverResults()
    results.problem.name, solver = model.name, results.solver
    results.problem.number_of_variables = results.problem.number_of_constraints = result.x.size
    solver.status, solver.termination_condition = _OUTCOMES[result.status]
    solver.name, solver.message, solver.id = "sparsecp", result.message, protocol.RESULT_CODES[result.status]
    solver.iterations, solver.time = result.iterations, result.profile.total_seconds
    return results


def _attach(results: Any, answer: list[tuple[Any, float]], solved: bool) -> None:
    """For `model.solutions.load_from`."""
    solution, results._smap = Solution(), SymbolMap()
    solution.status = SolutionStatus.optimal if solved else SolutionStatus.other
    for variable, number in answer:
        results._smap.addSymbol(variable, variable.name)
        solution.variable[variable.name] = {"Value": number}
    results.solution.insert(solution)
