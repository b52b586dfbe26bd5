"""The small problems by which the literature compares methods. All have the bounds x ≥ 0."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sparsecp.problems.arrays import Vector
from sparsecp.problems.problem import LCP, NCP

Function = Callable[[Vector], ArrayLike]


@dataclass(frozen=True)
class Classic:
    """A problem with its customary starts and some solutions. There may be other solutions."""

    name: str
    problem: LCP | NCP
    starts: tuple[Vector, ...]
    solutions: tuple[Vector, ...]


def classics() -> list[Classic]:
    """Kojima–Shindo, Josephy, Billups, Mathiesen, Nash–Cournot, Murty, Fathi, Watson and others."""
    return [
        *_kojima_family(),
        _nonlinear("billups", lambda x: (x - 1) ** 2 - 1.01, lambda x: 2 * (x - 1), [0], [[1 + 1.01**0.5]]),
        _mathiesen("mathiesen-a", 0.5, [[0.5, 3, 1, 2], [0.5, 6, 2, 4]]),
        _mathiesen("mathiesen-b", 2.0, [[0.75, 1, 1, 0], [0.75, 2, 2, 0]]),
        _modified_mathiesen(),
        *_oligopolies(),
        *(case for n in (6, 16, 256) for case in _hard_for_pivoting(n)),
        _watson(),
        _transport(),
        _classic("munson1", LCP([[1, 2, 3], [0, 1, -1], [1, 1, 0]], [-1, 1, 1]), [0], [[1, 0, 0]]),
        *_degenerate(),
    ]


def _classic(
    name: str, problem: LCP | NCP, starts: Sequence[object], solutions: Sequence[ArrayLike]
) -> Classic:
    """A number among the starts stands for a constant vector."""

    def vectors(points: Sequence[object]) -> tuple[Vector, ...]:
        return tuple(np.full(problem.n, point, dtype=float) for point in points)

    return Classic(name, problem, vectors(starts), vectors(solutions))


def _nonlinear(
    name: str, f: Function, jac: Function, starts: Sequence[object], solutions: Sequence[ArrayLike]
) -> Classic:
    def quiet(function: Function) -> Function:
        """Where a function is undefined it returns NaN or infinity, without a warning."""
        return np.errstate(all="ignore")(function)

    return _classic(name, NCP(quiet(f), quiet(jac), np.size(solutions[0])), starts, solutions)


def _kojima_family() -> list[Classic]:
    """Two problems with the same quadratic terms in x₁², x₁x₂ and x₂²."""
    quadratic = np.array([[3, 2, 2], [2, 0, 1], [3, 1, 2], [1, 0, 3]])
    starts = [0, 1, 100, [1, 0, 1, 0], [1, 0, 0, 0], [0, 1, 1, 0], [0, 1, 0, 1], [1.25, 0, 0, 0.5]]
    shared = [6**0.5 / 2, 0, 0, 0.5]

    def member(name: str, a23: float, a34: float, b3: float, solutions: list[ArrayLike]) -> Classic:
        linear = np.array([[0, 0, 1, 3], [1, 0, a23, 2], [0, 0, 2, a34], [0, 0, 2, 3]])

        def f(x: Vector) -> Vector:
            return quadratic @ [x[0] ** 2, x[0] * x[1], x[1] ** 2] + linear @ x - [6, 2, b3, 3]

        def jac(x: Vector) -> Vector:
            return linear + quadratic @ np.array(
                [[2 * x[0], 0, 0, 0], [x[1], x[0], 0, 0], [0, 2 * x[1], 0, 0]]
            )

        return _nonlinear(name, f, jac, starts, solutions)

    return [member("kojima-shindo", 10, 9, 9, [[1, 0, 3, 0], shared]), member("josephy", 3, 3, 1, [shared])]


def _mathiesen(name: str, endowment: float, solutions: list[ArrayLike]) -> Classic:
    """A Walrasian economy: one activity level and three prices, of which only the ratios matter."""
    share = 0.75

    def f(x: Vector) -> ArrayLike:
        level, p, w, r = x
        income = w + endowment * r
        return [
            w + r - p,
            level - share * income / p,
            1 - level - (1 - share) * income / w,
            endowment - level,
        ]

    def jac(x: Vector) -> ArrayLike:
        _, p, w, r = x
        return [
            [0, -1, 1, 1],
            [1, share * (w + endowment * r) / p**2, -share / p, -share * endowment / p],
            [-1, 0, (1 - share) * endowment * r / w**2, -(1 - share) * endowment / w],
            [-1, 0, 0, 0],
        ]

    return _nonlinear(name, f, jac, [1], solutions)


def _modified_mathiesen() -> Classic:
    def f(x: Vector) -> ArrayLike:
        level, p, w, r = x
        return [
            w + r - p,
            level - (4.5 * w + 2.7 * r) / (p + 1),
            5 - level - (0.5 * w + 0.3 * r) / (w + 1),
            3 - level,
        ]

    def jac(x: Vector) -> ArrayLike:
        _, p, w, r = x
        return [
            [0, -1, 1, 1],
            [1, (4.5 * w + 2.7 * r) / (p + 1) ** 2, -4.5 / (p + 1), -2.7 / (p + 1)],
            [-1, 0, (0.3 * r - 0.5) / (w + 1) ** 2, -0.3 / (w + 1)],
            [-1, 0, 0, 0],
        ]

    return _nonlinear("mathiesen-modified", f, jac, [1, 100], [[t, 0, 0, 0] for t in (0, 1.5, 3)])


def _cournot(
    costs: Sequence[float], powers: Sequence[float], scale: float, elasticity: float
) -> tuple[Function, Function]:
    """Each firm's marginal cost less its marginal revenue, and the Jacobian of that."""
    exponents = 1 / np.array(powers)

    def price_and_fall(x: Vector) -> tuple[float, float]:
        price = (5000 / x.sum()) ** (1 / elasticity)
        return price, price / (elasticity * x.sum())

    def f(x: Vector) -> Vector:
        price, fall = price_and_fall(x)
        return costs + (scale * x) ** exponents - price + fall * x

    def jac(x: Vector) -> Vector:
        _, fall = price_and_fall(x)
        own = scale * exponents * (scale * x) ** (exponents - 1) + fall
        return np.diag(own) + (fall * (1 - (1 + 1 / elasticity) * x / x.sum()))[:, None]

    return f, jac


def _oligopolies() -> list[Classic]:
    five = [10, 8, 6, 4, 2], [1.2, 1.1, 1, 0.9, 0.8]
    ten = [5, 3, 8, 5, 1, 3, 7, 4, 6, 3], [1.2, 1, 0.9, 0.6, 1.5, 1, 0.7, 1.1, 0.95, 0.75]
    outputs_a = [36.9325108157, 41.8181416604, 43.7065785223, 42.6592397433, 39.1789525166]
    outputs_b = [15.4293075722, 12.4985817306, 9.6634729716, 7.1650935129, 5.1325661793]
    outputs = [7.4415466971, 4.0978104473, 2.5906437474, 0.9353857681, 17.9489523420]
    outputs += [4.0978104473, 1.3047257577, 5.5900825436, 3.2221794538, 1.6770943168]
    starts = [1, 10, [1.0, 1.2, 1.4, 1.6, 1.8, 2.1, 2.3, 2.5, 2.7, 2.9], [7, 4, 3, 1, 18, 4, 1, 6, 3, 2]]
    return [
        _nonlinear("nash-5a", *_cournot(*five, 0.2, 1.1), [1, 10], [outputs_a]),
        _nonlinear("nash-5b", *_cournot(*five, 5, 1.1), [1, 10], [outputs_b]),
        _nonlinear("nash-10", *_cournot(*ten, 10, 1.2), starts, [outputs]),
    ]


def _hard_for_pivoting(n: int) -> list[Classic]:
    identity = np.eye(n)
    U = np.triu(np.full((n, n), 2.0)) - identity
    return [
        _classic(f"murty-{n}", LCP(U, -np.ones(n)), [0], [identity[-1]]),
        _classic(f"fathi-{n}", LCP(U.T @ U, -np.ones(n)), [0], [identity[0]]),
    ]


def _watson() -> Classic:
    centre = np.arange(-1, 4)

    def f(x: Vector) -> Vector:
        y = x - centre
        return 2 * np.exp(y @ y) * y

    def jac(x: Vector) -> Vector:
        y = x - centre
        return 2 * np.exp(y @ y) * (np.eye(5) + 2 * np.outer(y, y))

    return _nonlinear("watson", f, jac, [0, 1, 2, -1], [[0, 0, 1, 2, 3]])


def _transport() -> Classic:
    """Dantzig's two plants and three markets: six shipments, then five prices."""
    balance = np.vstack([-np.kron(np.eye(2), np.ones(3)), np.kron(np.ones(2), np.eye(3))])
    M = np.block([[np.zeros((6, 6)), -balance.T], [balance, np.zeros((5, 5))]])
    q = np.concatenate([0.09 * np.array([2.5, 1.7, 1.8, 2.5, 1.8, 1.4]), [350, 600, -325, -300, -275]])
    solutions = [[t, 300, 0, 325 - t, 0, 275, 0, 0, 0.225, 0.153, 0.126] for t in (0, 25, 50)]
    return _classic("transport", LCP(M, q), [0], solutions)


def _degenerate() -> list[Classic]:
    """From Oberlin and Wright (2009)."""
    double_knot = LCP([[-1, 1, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, -1]], [1, -1, -1, 1])
    return [
        _nonlinear(
            "munson4",
            lambda x: -((x[::-1] - 1) ** 2),
            lambda x: [[0, 2 - 2 * x[1]], [2 - 2 * x[0], 0]],
            [0],
            [[1, 1]],
        ),
        _nonlinear(
            "dis61",
            lambda x: [(x[0] - 1) ** 2, x[0] + x[1] + x[1] ** 2 - 1],
            lambda x: [[2 * x[0] - 2, 0], [1, 1 + 2 * x[1]]],
            [[0.2, 0.85], [1.5, -0.5]],
            [[0, (5**0.5 - 1) / 2], [1, 0]],
        ),
        _classic("affknot1", LCP([[0, 1], [1, 0]], [-1, 0]), [[0.9, 0.1]], [[0, 1], [0, 2]]),
        _classic("doubleknot", double_knot, [0.5], [[1, 0, 0, 1]]),
    ]
