"""Small problems from the classes of the papers' theorems, each with a planted solution.

Those of `STRICTLY_FEASIBLE` have a point with x > 0 and f(x) > 0. A third of the pairs are degenerate in half of them.
"""

import numpy as np

from sparsecp import LCP, NCP


def pairs(rng, n):
    kind = rng.integers(0, rng.choice([2, 3]), n)
    kind[0] = 0
    return rng.uniform(0.5, 2, n) * (kind == 0), rng.uniform(0.5, 2, n) * (kind == 1)


def semidefinite(rng, n):
    """Singular or skew in part. It maps a positive vector to a positive one, so every problem is strictly feasible."""
    B, S = rng.standard_normal((n, rng.integers(1, n + 1))), rng.standard_normal((n, n)) * rng.integers(0, 2)
    e = rng.uniform(0.5, 2, n)
    away = np.eye(n) - np.outer(e, e) / (e @ e)
    a = rng.uniform(0.5, 2, n)
    return away @ (B @ B.T + S - S.T) @ away + np.outer(a, a)


def linear(rng, M):
    x, y = pairs(rng, len(M))
    return LCP(M, y - M @ x)


def nonlinear(rng, n, g, jac):
    x, y = pairs(rng, n)
    q = y - g(x)
    return NCP(lambda z: g(z) + q, jac, n)


def monotone(rng, n):
    return linear(rng, semidefinite(rng, n))


def sufficient(rng, n):
    """P*: a monotone matrix with its rows in other units."""
    return linear(rng, 10 ** rng.uniform(-2, 2, (n, 1)) * semidefinite(rng, n))


def convex(rng, n):
    """Monotone, and far from linear."""
    M, A = semidefinite(rng, n), rng.standard_normal((n // 2, n)) / np.sqrt(n)
    return nonlinear(
        rng, n, lambda x: M @ x + A.T @ (A @ x) ** 3, lambda x: M + 3 * A.T @ ((A @ x)[:, None] ** 2 * A)
    )


def p0(rng, n):
    """Block triangular with positive blocks of rank one: P₀ and R₀, but not P*."""
    block, a = np.sort(rng.integers(0, max(n // 3, 2), n)), rng.uniform(0.5, 2, (2, n))
    above = rng.standard_normal((n, n)) * (block[:, None] < block)
    return linear(rng, np.outer(*a) * (block[:, None] == block) + above)


def uniform_p(rng, n):
    """Triangular, with bounded couplings that are stronger than the diagonal."""
    n = min(n, 3 + n % 6)
    U = np.triu(rng.choice([1, 2]) * rng.standard_normal((n, n)), 1)
    return nonlinear(rng, n, lambda x: x + U @ np.sin(2 * x), lambda x: np.eye(n) + 2 * U * np.cos(2 * x))


def without_interior(rng, n):
    """Monotone, with a row and its opposite: an equation written as two inequalities."""
    M, (x, y) = semidefinite(rng, n), pairs(rng, n)
    y[0], twice = 0.0, np.c_[np.eye(n), -np.eye(n)[:, :1]]
    return LCP(twice.T @ M @ twice, twice.T @ (y - M @ x))


STRICTLY_FEASIBLE = [monotone, sufficient, convex]
PROPER = [p0, uniform_p]


def drawn(kind, seed):
    rng = np.random.default_rng(seed)
    return kind(rng, int(rng.integers(3, 25)))


def with_least_norm(seed, decades=0):
    """A singular monotone problem and its least solution, planted through the conditions for that.

    M = BBᵀ has the solutions x ≥ 0 with Bᵀx fixed and x = 0 where y > 0. The least is max(Bw, 0) there, for some w.
    """
    rng = np.random.default_rng(seed)
    n = int(rng.integers(4, 40))
    B = 10 ** (decades * rng.uniform(-0.5, 0.5, (n, 1))) * rng.standard_normal(
        (n, rng.integers(1, n // 2 + 1))
    )
    pushed, w = rng.random(n) < 0.2, rng.standard_normal(B.shape[1])
    pushed[0], w = False, w * np.sign(B[0] @ w)
    x, M = np.maximum(B @ w, 0) * ~pushed, B @ B.T
    return LCP(M, pushed * rng.uniform(0.5, 2, n) * (np.abs(M) @ x) - M @ x), x
