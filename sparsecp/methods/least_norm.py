"""From a solution to the one of least 2-norm, on which `regularized` ends.

In floating point a path cannot get there: the Tikhonov term drowns in rounding long before its bias is gone. But the
solutions of a P* problem form one polyhedron. With F the variables that are off their bounds in any of them, it is

    x fixed outside F,    f = 0 in F,    f of the right sign outside F,    x within its bounds.

The path ends inside it, and so shows F. Its least point is that of a strictly convex quadratic program, with f's
tangent where f is not linear. Mostly there is only one point, which a single solve with Jᵀ shows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from linsolve import LinearSolverError
from sparsecp.methods.newton import DIRECT_ACCURACY
from sparsecp.preparation.scaled import ScaledProblem
from sparsecp.preparation.starts import EvaluationError
from sparsecp.problems.arrays import ROUNDING, Matrix, Vector
from sparsecp.problems.problem import LCP
from sparsecp.verification.verdict import Verdict

# x counts as the least within this share of its largest entry.
ACCURACY = 1e-7
# A force below this share of its row's terms holds no variable on its bound.
FAINT = 1e-9
# Quadratic programs solved at most.
MOST_ROUNDS = 12

NOT_SHOWN = "x is a solution, but regularized could not show that it is the one of least norm."


class LeastNorm:
    def __init__(
        self,
        scaled: ScaledProblem,
        solve: Callable[[LCP], Vector | None],
        polish: Callable[[Vector], Verdict | None],
    ) -> None:
        """`solve` solves any linear problem, and `polish` gives a solution of ours near a point, if they can."""
        self._scaled, self._ranks, self._solve, self._polish = scaled, scaled.ranks, solve, polish

    def reached_from(self, verdict: Verdict) -> tuple[Verdict, bool]:
        """The least solution found, and whether it is the least of all.

        A variable on its bound with no force may belong to F or not. The rounds try both ways in turn.
        """
        scaled, problem, ranks, idle = self._scaled, self._scaled.problem, self._ranks, 0
        for turn in range(MOST_ROUNDS):
            x, y = verdict.x, verdict.y
            J = scaled.evaluations.jac(x)
            inside = (problem.lower < x) & (x < problem.upper)
            faint = np.abs(y) <= FAINT * ranks.magnitudes(J if scaled.linear else ranks.assembled(J))(
                np.abs(x)
            )
            doubtful = faint & ~inside & (problem.lower < problem.upper)
            free = inside if turn % 2 else inside | doubtful
            if turn == 0 and self._is_least(x, free):
                return verdict, True
            if scaled.model.refusal("least norm") or not np.isfinite(J.data).all():
                break
            least = self._least_point(x, y, J, free)
            if least is None:
                break
            same = ranks.largest(least - x) <= ACCURACY * ranks.largest(x)
            if same or (turn > 0 and ranks.norm(least) >= ranks.norm(x)):
                idle += 1
                if idle == 2 or not ranks.any(doubtful):
                    return verdict, True
                continue
            polished = self._polish(least)
            if polished is None or not ranks.norm(polished.x) <= (1 + ACCURACY) * ranks.norm(x):
                break
            verdict, idle = polished, 0
        return verdict, False

    def _is_least(self, x: Vector, free: Vector) -> bool:
        """Whether x = Jᵀλ in F, for a λ so moderate that this is no effect of rounding."""
        scaled, ranks, strategy = self._scaled, self._ranks, self._scaled.strategy
        wanted = free * scaled.columns * x
        try:
            J = scaled.jacobian(scaled.inward(x))
            strategy.set_matrix(J)
            strategy.factorize(np.where(free, 0.0, np.inf))
            multipliers = free * strategy.solve(wanted, DIRECT_ACCURACY, transpose=True, acceptable=np.inf).x
        except (LinearSolverError, EvaluationError):
            return False
        transposed = ranks.transposed(J)
        left = np.abs(wanted - transposed @ multipliers)
        left += ROUNDING * ranks.magnitudes(transposed)(np.abs(multipliers))
        return ranks.largest(free * left / scaled.columns) <= ACCURACY * ranks.largest(x)

    def _least_point(self, x: Vector, y: Vector, J: Matrix, free: Vector) -> Vector | None:
        """The signs of f outside F seldom matter, and make the program harder. So it is first tried without them."""
        problem = self._scaled.problem
        constants = problem.f(x * ~free) if isinstance(problem, LCP) else y - J @ (x * free)
        signs = np.where(x <= problem.lower, 1.0, -1.0) * (~free & (problem.lower < problem.upper))
        A, least = J[:, free], x.copy()
        for rows in (free, free | (signs != 0)):
            blocks: Any = [[sp.eye_array(A.shape[1]), -A[rows].T], [A[rows], None]]
            lower = np.r_[problem.lower[free], np.where(signs[rows] > 0, 0.0, -np.inf)]
            upper = np.r_[problem.upper[free], np.where(signs[rows] < 0, 0.0, np.inf)]
            q = np.r_[np.zeros(A.shape[1]), constants[rows]]
            if (answer := self._solve(LCP(sp.block_array(blocks), q, lower, upper))) is None:
                return None
            least[free] = found = answer[: A.shape[1]]
            terms = abs(A) @ np.abs(found) + np.abs(constants)
            if (signs * (A @ found + constants) >= -FAINT * terms - ROUNDING * terms.max()).all():
                break
        return least
