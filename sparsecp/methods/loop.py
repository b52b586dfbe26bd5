"""The one loop. It owns the limits, the history, the callback, the log and the best point; a method only steps."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np

from linsolve import LinearSolverError
from sparsecp.methods.base import Method, Point, Stalled
from sparsecp.methods.shortcuts.active_set import ActiveSet, guess_sides, on_sides
from sparsecp.options import Options
from sparsecp.preparation.scaled import EvaluationError, ScaledProblem
from sparsecp.problems.arrays import ROUNDING, Vector
from sparsecp.result import Iteration, Status
from sparsecp.verification.verdict import Check, Verdict

# The finish is first tried at this relative residual, and again after each fall by the second factor.
FIRST_FINISH, NEXT_FINISH = 1e-3, 1e-3
# It is also tried once the merit has fallen by this factor.
DEEP = 1e-14
# The finish has this many steps, and each must gain. Once the path has stalled, this many need not.
FINISH_STEPS, LAST_FINISH_SETBACKS = 8, 5
# A path that passes without the finish goes on until its merit has fallen by this factor more.
POLISH = 1e-6
# Unless it has used no more than this share of the tolerance, a cheap method gets this many steps beyond it.
EXACT, EXTRA_STEPS = 1e-5, 2
# In scaled units, an iterate this large has run away.
RUNAWAY = 1e30
# A residual that has stopped falling is judged, whatever tol is, below this share of the largest terms.
NEAR_ROUNDING = 4 * ROUNDING
# A point that seems solved, and is refused by this factor, casts doubt on the units.
FAR_OFF = 1e4
# A refused point lowers the goal of iterative solves by this factor at most.
MOST_TIGHTENING = 1e3
# In scaled units, a whole kind of variables below this may stand for zeros.
SMALL = 1e-2


class LimitReached(Exception):
    """The user's limit or callback, or that of floating point, ends the solve, whatever method runs."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass
class Course:
    """How one method has fared so far."""

    merits: list[float]
    error: float  # of the last point, by the gauge
    verdict_before: Verdict | None  # that of the path which this method finishes
    extra_steps: int = EXTRA_STEPS
    finish_below: float = FIRST_FINISH
    doubted_below: float = np.inf  # the error from which to ask again whether the units suit
    polished: float | None = None  # the merit at which to stop, once a point has passed

    def near(self) -> bool:
        """In large units, the error of a nonlinear problem stays large to the end."""
        return self.error <= FIRST_FINISH or self.merits[-1] <= DEEP * self.merits[0]

    def halved_within(self, steps: int) -> bool:
        return len(self.merits) <= steps or self.merits[-1] <= self.merits[-1 - steps] / 2


class Loop:
    def __init__(
        self,
        check: Check,
        scaled: ScaledProblem,
        options: Options,
        callback: Callable[[Iteration], Any] | None,
        began: float,
        misfits: Callable[[Vector], bool],
    ) -> None:
        """`misfits(x)` says whether a scaled point calls for other units, which are yet to be tried."""
        self._misfits = misfits
        self._check, self.options, self._callback, self._began = check, options, callback, began
        self.history: list[Iteration] = []
        self.phases: list[dict[str, float]] = []
        self._krylov_iterations = scaled.strategy.iterations
        self.verdict: Verdict | None = None  # set once a point has passed
        self._best_before: Verdict | None = None  # of the points found in other units
        self._rounded = False  # whether the last point judged was as good as floating point allows
        self._far_off = False  # whether it was refused by a wide margin
        self.best: Vector | None = None
        self._largest_units = scaled.columns
        self.use(scaled)

    def use(self, scaled: ScaledProblem) -> None:
        """Go on with the problem in these units."""
        self._best_before = self.best_verdict()
        self.scaled, gauge = scaled, scaled.gauge
        self._largest_units = np.maximum(self._largest_units, scaled.columns)
        # From the scaled units to the user's and to the gauge's.
        self._y_in_x_units = 1 / (scaled.rows * scaled.columns)
        self._y_to_gauge: Vector | float = 1.0
        if scaled.rows is not gauge.rows or scaled.columns is not gauge.columns:
            self._y_to_gauge = gauge.rows * gauge.columns * self._y_in_x_units
        self._to_relative = scaled.columns / (gauge.columns * gauge.start)
        scaled.goal = self.options.tol / (scaled.ranks.max(self._to_relative, 0.0) or 1.0)
        self._worth_checking = self.options.tol * gauge.leeway
        self.best, self._least_error = None, np.inf
        self.last: Vector | None = None

    def best_verdict(self) -> Verdict | None:
        """On the point that passed, or else on the best one."""
        if self.verdict is not None or self.best is None:
            return self.verdict or self._best_before
        verdict, before = self._judge(self.best), self._best_before
        return before if before is not None and not verdict.residual < before.residual else verdict

    def accepts_start(self, x0: Vector | None, least_norm: bool) -> bool:
        """Whether the guess, or the point of the box nearest to 0, is a solution as it stands."""
        scaled = self.scaled
        if x0 is not None and not least_norm:
            x = scaled.clip(x0)
            point = Point(x, scaled.f(x), 0.0, 0.0)
            error = self._observe(point)
            if (error <= self._worth_checking or self._near_rounding(point, error)) and self._passes(point):
                return True
        if scaled.gauge.trivial or not scaled.ranks.any(scaled.lower < scaled.upper):
            return self._accepts(scaled.clip(np.zeros(scaled.lower.size)))
        return False

    def follow(self, method: Method[Any], x0: Vector | None, finishing: bool = False) -> None:
        """Run `method` until a point passes the final check, or raise what stopped it."""
        if method.finished_by_active_set:
            self.scaled.strategy.resigned_to = 0.0
        point = method.start(x0)
        course = Course([point.merit], self._observe(point), self.verdict)
        while not (method.may_stop(point) and self._ends_at(method, point, course)):
            try:
                point = self._step(method, point, course)
            except Stalled:
                if (
                    self.verdict is None
                    and (
                        course.near()
                        or (finishing and not course.halved_within(1) and point.merit < course.merits[0])
                    )
                    and method.may_stop(point)
                ):
                    if method.finished_by_active_set:
                        self._finish(point, LAST_FINISH_SETBACKS)
                    else:
                        self._passes(point, thorough=True)
                if self.verdict is course.verdict_before:
                    raise
                return

    def _step(self, method: Method[Any], point: Point, course: Course) -> Point:
        if method.patience and not course.halved_within(method.patience):
            raise Stalled(f"{method.patience} iterations gained little")
        self.check_limits()
        point = method.step(point)
        course.merits.append(point.merit)
        course.error = self._observe(point)
        self._record(method, point)
        if not (np.isfinite(course.error) and self.scaled.ranks.largest(point.x) < RUNAWAY):
            raise Stalled("its iterates ran away")
        return point

    def _ends_at(self, method: Method[Any], point: Point, course: Course) -> bool:
        """A path that passes, but cannot be finished exactly, is followed a little further while that is quick.

        Where the problem is nearly singular, a small residual can still hide a large error.
        """
        worth = course.error <= self._worth_checking
        passed = (
            worth or (not course.halved_within(1) and self._near_rounding(point, course.error))
        ) and self._passes(point)
        if worth and not passed and self._far_off and course.error <= course.doubted_below:
            course.doubted_below = course.error / FAR_OFF
            if self._misfits(point.x):
                raise Stalled("its units did not suit the solution")
        if not method.finished_by_active_set:
            if self.verdict is None or self.verdict is course.verdict_before:
                return passed
            course.extra_steps -= 1
            return self.verdict.excess <= EXACT or course.extra_steps < 0 or not method.may_sharpen(point)
        newly_passed = passed and course.polished is None
        if (
            newly_passed
            or course.error <= course.finish_below
            or (course.near() and course.finish_below == FIRST_FINISH)
        ):
            course.finish_below = NEXT_FINISH * course.error
            if self._finish(point):
                return True
        if course.polished is not None:
            return point.merit <= course.polished or not course.halved_within(1)
        if newly_passed:
            course.polished = POLISH * point.merit
        return False

    def _finish(self, point: Point, setbacks: int = 0) -> bool:
        """Try to end with active-set steps, which put the variables exactly on their bounds."""
        try:
            self.follow(
                ActiveSet(self.scaled, setbacks, FINISH_STEPS + 2 * setbacks), point.x, finishing=True
            )
        except (Stalled, LinearSolverError, EvaluationError):
            return False
        return True

    def _observe(self, point: Point) -> float:
        """The largest residual by the gauge, by which the best point is kept."""
        error = self.scaled.largest_residual(point.x, point.y, self._y_to_gauge, self._to_relative)
        if error < self._least_error:
            self.best, self._least_error = point.x, error
        if np.isfinite(error):
            self.last = point.x
        return error

    def _near_rounding(self, point: Point, error: float) -> bool:
        scaled = self.scaled
        try:
            terms = scaled.ranks.magnitudes(scaled.jacobian(point.x))(np.abs(point.x))
        except EvaluationError:
            return False
        return np.isfinite(error) and error <= NEAR_ROUNDING * scaled.ranks.max(
            terms * self._y_to_gauge * self._to_relative, 0.0
        )

    def _passes(self, point: Point, thorough: bool = False) -> bool:
        """Whether the point passes with its variables on the bounds that they seem to rest on, or as it is."""
        scaled = self.scaled
        snapped = on_sides(scaled, point.x, guess_sides(scaled, point.x, point.y))
        if scaled.idle is not None:
            snapped = np.where(scaled.idle, scaled.clip(np.zeros(snapped.size)), snapped)
        if self._accepts(snapped, thorough):
            return True
        return scaled.ranks.any(snapped != scaled.clip(point.x)) and self._accepts(point.x, thorough)

    def _accepts(self, x: Vector, thorough: bool = False) -> bool:
        verdict = self._judge(x, thorough)
        if not verdict.solved and (cleared := self._without_noise(x, verdict)) is not None:
            again = self._judge(cleared)
            x, verdict = (cleared, again) if again.solved or again.excess < verdict.excess else (x, verdict)
        if verdict.solved:
            self.verdict = verdict
            return True
        if verdict.rounded and not verdict.drowned and (self._rounded or thorough) and self.verdict is None:
            self.best, self._best_before = None, verdict
            raise LimitReached(Status.STALLED, "the residual is down to the rounding of f, so raise tol")
        self._rounded = verdict.rounded
        excess = max(verdict.excess, verdict.objection.excess if verdict.objection else 1.0)
        self._far_off = excess > FAR_OFF and not self.scaled.linear
        if excess > 1:
            residual = self.scaled.largest_residual(x, self.scaled.rows * verdict.y)
            self.scaled.goal = min(self.scaled.goal, residual / min(excess, MOST_TIGHTENING))
        return False

    def _without_noise(self, x: Vector, verdict: Verdict) -> Vector | None:
        """x with zeros for every kind of variable that is small throughout, in the subproblems that fail.

        Such as the displacements of a body that rests where it stood. Beside a true 0, any noise is a large error.
        """
        if verdict.equilibration is None:
            return None
        groups = verdict.equilibration.groups
        failing = (groups.subproblems.largest(verdict.excesses) > 1) | bool(verdict.objection)
        sizes = np.abs(x) * (self.scaled.columns / self._largest_units)
        noise = failing & (groups.kinds.largest(sizes) <= np.clip(groups.across(sizes), ROUNDING, SMALL))
        cleared = np.where(noise, self.scaled.clip(np.zeros(x.size)), x)
        return cleared if self.scaled.ranks.any(cleared != x) else None

    def _judge(self, x: Vector, thorough: bool = False) -> Verdict:
        with self.scaled.stopwatch("check"):
            return self._check(self.scaled.outward(x), thorough)

    def seconds_left(self) -> float:
        limit = self.options.time_limit
        return (
            np.inf if limit is None else limit - self.scaled.ranks.combine_max(perf_counter() - self._began)
        )

    def check_limits(self) -> None:
        if len(self.history) >= self.options.max_iter:
            raise LimitReached(Status.ITERATION_LIMIT, f"max_iter = {self.options.max_iter} was reached")
        if self.seconds_left() <= 0:
            raise LimitReached(Status.TIME_LIMIT, f"time_limit = {self.options.time_limit:g} s was reached")

    def _record(self, method: Method[Any], point: Point) -> None:
        scaled = self.scaled
        entry = Iteration(
            iteration=len(self.history) + 1,
            method=method.label,
            residual=scaled.largest_residual(point.x, point.y, self._y_in_x_units, scaled.columns),
            merit=float(point.merit),
            step=float(point.step),
            seconds=perf_counter() - self._began,
            krylov_iterations=scaled.strategy.iterations - self._krylov_iterations,
        )
        self._krylov_iterations = scaled.strategy.iterations
        self.history.append(entry)
        self.phases.append(scaled.stopwatch.read())
        if self.options.verbose and scaled.ranks.leader:
            _log(entry)
        if self._callback is not None:
            answer = self._callback(replace(entry, x=scaled.outward(point.x)))
            if scaled.ranks.any(isinstance(answer, bool | np.bool_) and bool(answer)):
                raise LimitReached(Status.INTERRUPTED, "the callback asked to stop")


def _log(entry: Iteration) -> None:
    if entry.iteration == 1:
        print(
            f"{'iter':>4}  {'method':<15}{'residual':>10}{'merit':>10}{'step':>8}{'krylov':>8}{'seconds':>9}",
            file=sys.stderr,
        )
    print(
        f"{entry.iteration:>4}  {entry.method:<15}{entry.residual:>10.2e}{entry.merit:>10.2e}{entry.step:>8.3f}"
        f"{entry.krylov_iterations or '':>8}{entry.seconds:>9.2f}",
        file=sys.stderr,
        flush=True,
    )
