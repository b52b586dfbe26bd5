"""The optimality systems of small programs that are not convex: minimize c(x) with g(x) ≥ 0 and h(x) = 0.

The unknowns are x, then the multipliers, which start at 0. Any stationary point solves such a system.
The names with a number are those of Hock and Schittkowski's collection.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import sparsecp


@dataclass(frozen=True)
class Jet:
    """A value with its gradient and Hessian."""

    value: float
    slope: Any = 0.0
    curvature: Any = 0.0
    __array_ufunc__ = None

    def __add__(self, other: Any) -> "Jet":
        other = other if isinstance(other, Jet) else Jet(other)
        return Jet(self.value + other.value, self.slope + other.slope, self.curvature + other.curvature)

    def __mul__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(other * self.value, other * self.slope, other * self.curvature)
        cross = np.outer(self.slope, other.slope)
        return Jet(
            self.value * other.value,
            self.value * other.slope + other.value * self.slope,
            self.value * other.curvature + other.value * self.curvature + cross + cross.T,
        )

    def __pow__(self, power: int) -> "Jet":
        return self if power == 1 else self * self ** (power - 1)

    def __sub__(self, other: Any) -> "Jet":
        return self + -1 * other

    def __rsub__(self, other: Any) -> "Jet":
        return -1 * self + other

    __radd__, __rmul__ = __add__, __mul__


Statement = Callable[..., tuple[Jet, Sequence[Jet], Sequence[Jet]]]


class Program:
    """`statement` takes the variables, and returns c, the list g and the list h."""

    def __init__(self, statement: Statement, x0: Any, lower: Any = -np.inf, upper: Any = np.inf) -> None:
        self._statement, self._n = statement, len(x0)
        _, g, h = self._stated(np.asarray(x0, dtype=float))
        self.start = np.r_[x0, np.zeros(len(g) + len(h))]
        lower = np.r_[np.broadcast_to(lower, self._n), np.zeros(len(g)), np.full(len(h), -np.inf)]
        upper = np.r_[np.broadcast_to(upper, self._n), np.full(len(g) + len(h), np.inf)]
        self.problem = sparsecp.NCP(self.f, self.jac, self.start.size, lower, upper)

    def _stated(self, x: np.ndarray) -> tuple[Jet, Sequence[Jet], Sequence[Jet]]:
        flat = np.zeros((self._n, self._n))
        return self._statement(*(Jet(*pair, flat) for pair in zip(x, np.eye(self._n), strict=False)))

    def _lagrangian(self, z: np.ndarray) -> tuple[Jet, list[Jet]]:
        c, g, h = self._stated(z)
        return c - sum(m * row for m, row in zip(z[self._n :], [*g, *h], strict=True)), [*g, *h]

    def f(self, z: np.ndarray) -> np.ndarray:
        lagrangian, rows = self._lagrangian(z)
        return np.r_[lagrangian.slope, [row.value for row in rows]]

    def jac(self, z: np.ndarray) -> np.ndarray:
        lagrangian, rows = self._lagrangian(z)
        A = np.reshape([row.slope for row in rows], (len(rows), self._n))
        return np.block([[lagrangian.curvature, -A.T], [A, np.zeros((len(rows), len(rows)))]])


def _rosenbrock(x, y):
    return 100 * (y - x**2) ** 2 + (1 - x) ** 2


def _wood(a, b, c, d):
    coupling = 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)
    return _rosenbrock(a, b) + 90 * (d - c**2) ** 2 + (1 - c) ** 2 + coupling, [], []


def _hs23(x, y):
    rows = [x + y - 1, x**2 + y**2 - 1, 9 * x**2 + y**2 - 9, x**2 - y, y**2 - x]
    return x**2 + y**2, rows, []


def _hs40(a, b, c, d):
    return -1 * a * b * c * d, [], [a**3 + b**2 - 1, a**2 * d - c, d**2 - b]


def _hs63(x, y, z):
    cost = 1000 - x**2 - 2 * y**2 - z**2 - x * y - x * z
    return cost, [], [8 * x + 14 * y + 7 * z - 56, x**2 + y**2 + z**2 - 25]


def _hs71(a, b, c, d):
    return a * d * (a + b + c) + c, [a * b * c * d - 25], [a**2 + b**2 + c**2 + d**2 - 40]


def _hs78(a, b, c, d, e):
    sphere = a**2 + b**2 + c**2 + d**2 + e**2 - 10
    return a * b * c * d * e, [], [sphere, b * c - 5 * d * e, a**3 + b**3 + 1]


def _hs106(a, b, c, d, e, f, g, h):
    linear = [1 - 0.0025 * (d + f), 1 - 0.0025 * (e + g - d), 1 - 0.01 * (h - e)]
    exchangers = [
        a * f - 833.33252 * d - 100 * a + 83333.333,
        b * g - 1250 * e - b * d + 1250 * d,
        c * h - 1250000 - c * e + 2500 * e,
    ]
    return a + b + c, linear + exchangers, []


def _camel(x, y):
    return 4 * x**2 - 2.1 * x**4 + (1 / 3) * x**6 + x * y - 4 * y**2 + 4 * y**4, [], []


def classics() -> dict[str, Program]:
    return {
        "hs1": Program(lambda x, y: (_rosenbrock(x, y), [], []), [-2, 1], [-np.inf, -1.5]),
        "hs6": Program(lambda x, y: ((1 - x) ** 2, [], [10 * (y - x**2)]), [-1.2, 1]),
        "hs15": Program(
            lambda x, y: (_rosenbrock(x, y), [x * y - 1, x + y**2], []), [-2, 1], upper=[0.5, np.inf]
        ),
        "hs18": Program(
            lambda x, y: (0.01 * x**2 + y**2, [x * y - 25, x**2 + y**2 - 25], []), [2, 2], [2, 0], 50
        ),
        "hs23": Program(_hs23, [3, 1], -50, 50),
        "hs29": Program(lambda x, y, z: (-1 * x * y * z, [48 - x**2 - 2 * y**2 - 4 * z**2], []), [1, 1, 1]),
        "hs38": Program(_wood, [-3, -1, -3, -1], -10, 10),
        "hs39": Program(lambda a, b, c, d: (-1 * a, [], [b - a**3 - c**2, a**2 - b - d**2]), [2, 2, 2, 2]),
        "hs40": Program(_hs40, [0.8] * 4),
        "hs63": Program(_hs63, [2, 2, 2], 0),
        "hs71": Program(_hs71, [1, 5, 5, 1], 1, 5),
        "hs78": Program(_hs78, [-2, 1.5, 2, -1, -1]),
        "hs106": Program(
            _hs106,
            [5000, 5000, 5000, 200, 350, 150, 225, 425],
            [100, 1000, 1000, 10, 10, 10, 10, 10],
            [1e4] * 3 + [1000] * 5,
        ),
        "six-hump camel": Program(_camel, [1.1, 1.1], [-3, -1.5], [3, 1.5]),
    }


def drawn(seed: int) -> Program:
    """A quartic with an indefinite quadratic part, on a box, under indefinite quadratic constraints that can be met."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 8))
    inequalities, equations = rng.integers(1, n + 1), rng.integers(0, n // 2 + 1)
    forms = rng.standard_normal((1 + inequalities + equations, n + 1, n + 1))
    feasible = np.r_[rng.uniform(-1, 1, n), 1]
    forms[:, n, n] -= forms @ feasible @ feasible
    forms[1 : 1 + inequalities, n, n] += rng.uniform(0.1, 1, inequalities)
    return Program(partial(_quadratics, forms, inequalities), rng.uniform(-1, 1, n), -3, 3)


def _quadratics(forms: np.ndarray, inequalities: int, *x: Jet) -> tuple[Jet, list[Jet], list[Jet]]:
    point = np.r_[[entry.value for entry in x], 1]
    both = forms + forms.transpose(0, 2, 1)
    c, *rows = (Jet(point @ form @ point / 2, (form @ point)[:-1], form[:-1, :-1]) for form in both)
    return c + sum(0.25 * entry**4 for entry in x), rows[:inequalities], rows[inequalities:]
