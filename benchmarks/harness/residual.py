"""The check that every answer gets, ours and the peers' alike. It shares no code with the solver."""

from typing import Any

import numpy as np

TOLERANCE, ROUNDINGS = 1e-8, 16


def data_size(M: Any, q: Any, lower: Any, upper: Any) -> float:
    """max|q|, or max|Mo + q| where that is larger, with o the point of the box nearest to 0."""
    at_nearest = M @ np.clip(0.0, lower, upper) + q
    return float(max(np.abs(q).max(initial=0.0), np.abs(at_nearest).max(initial=0.0)))


def relative_residual(problem: Any, x: Any) -> float:
    """The natural residual at x, clipped to the bounds, over the size of the data (1 if f is nonlinear)."""
    lower, upper = problem.lower, problem.upper
    x = np.clip(x, lower, upper)
    if not np.isfinite(x).all():
        return np.inf
    if hasattr(problem, "M"):
        y, size = problem.M @ x + problem.q, data_size(problem.M, problem.q, lower, upper)
    else:
        y, size = problem.f(x), 1.0
    worst = float(np.abs(np.clip(y, x - upper, x - lower)).max(initial=0.0))
    return 0.0 if worst == 0 else worst / size if size and np.isfinite(worst) else np.inf


def only_rounding(problem: Any, x: Any) -> bool:
    """Whether every row that exceeds the tolerance is at the rounding level of its own terms."""
    y, J = problem.f(x), problem.jac(x)
    size = data_size(problem.M, problem.q, problem.lower, problem.upper) if hasattr(problem, "M") else 1.0
    rounding = ROUNDINGS * np.finfo(float).eps * (abs(J) @ np.abs(x) + np.abs(y - J @ x))
    residuals = np.abs(np.clip(y, x - problem.upper, x - problem.lower))
    return bool((residuals <= np.maximum(TOLERANCE * size, rounding)).all())


def checked_status(problem: Any, result: Any) -> dict[str, Any]:
    """The status and residual of one of our results. A "solved" that fails the check is named as false."""
    residual = relative_residual(problem, result.x)
    inside = bool(np.all((problem.lower <= result.x) & (result.x <= problem.upper)))
    false = result.success and not (inside and (residual <= TOLERANCE or only_rounding(problem, result.x)))
    return {"status": "FALSE solved" if false else str(result.status), "residual": residual}
