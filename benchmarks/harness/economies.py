"""General equilibrium models, calibrated to accounts whose entries span six decades, and then shocked.

Sectors make one good each from a fixed share of other goods and a CES aggregate of factors. Households own the
factors, and have CES demands. Some sectors have a second technique, which is too dear before the shock.
The unknowns are outputs and incomes in their own units, and prices. The price of one factor is fixed at 1.
"""

import numpy as np

import sparsecp

DECADES = 6
# Small enough that the derivative by a complex step is exact.
IMAGINARY = 1e-30


class Economy:
    """`start` is the equilibrium before the shock."""

    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng(seed)
        goods, factors, households = rng.integers(4, 13), rng.integers(2, 5), rng.integers(1, 4)
        outputs = 10 ** rng.permutation(np.linspace(0, DECADES, goods))
        # No sector buys more than a share of another's output, or of its own.
        bought = np.minimum.outer(outputs, outputs) * rng.uniform(0, 0.9 / goods, (goods, goods))
        hired = rng.dirichlet(np.ones(factors), goods).T * (outputs - bought.sum(0))
        consumed = rng.dirichlet(np.ones(households), goods) * (outputs - bought.sum(1))[:, None]
        incomes = consumed.sum(0)
        owned = np.outer(hired.sum(1), incomes / incomes.sum())
        self._endowments = owned * np.exp(0.5 * rng.standard_normal(owned.shape))

        second = np.flatnonzero(rng.random(goods) < 0.4)
        self._makes = np.r_[np.arange(goods), second]
        self._inputs = (bought / outputs)[:, self._makes]
        self._added = (1 - self._inputs.sum(0)) * np.r_[np.ones(goods), rng.uniform(1.02, 1.3, second.size)]
        self._factor_shares = np.c_[hired / hired.sum(0), rng.dirichlet(np.ones(factors), second.size).T]
        self._tastes = consumed / incomes
        self._in_making = rng.choice([0.3, 0.5, 0.8, 1.5, 2.0], self._makes.size)
        self._in_buying = rng.choice([0.5, 0.8, 1.5, 2.0], households)
        self._ends = np.cumsum([self._makes.size, goods, factors])

        self.start = np.r_[outputs, np.zeros(second.size), np.ones(goods + factors), incomes]
        lower, upper = np.zeros(self.start.size), np.full(self.start.size, np.inf)
        lower[self._ends[2] :] = -np.inf
        lower[self._ends[1]] = upper[self._ends[1]] = 1.0
        self.problem = sparsecp.NCP(self.f, self.jac, self.start.size, lower, upper)

    def sides(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Costs, supplies and incomes; and revenues, demands and earnings. Each row of x is a point."""
        levels, prices, wages, incomes = np.split(x, self._ends, axis=1)
        with np.errstate(all="ignore"):
            wage, hiring = _ces(wages, self._factor_shares, self._in_making)
            living, buying = _ces(prices, self._tastes, self._in_buying)
            made = levels @ np.eye(prices.shape[1])[self._makes]
            used = levels @ self._inputs.T + np.einsum("pgh,ph->pg", buying, incomes / living)
            hired = np.einsum("pfs,ps->pf", hiring, self._added * levels)
            costs, owned = prices @ self._inputs + self._added * wage, self._endowments.sum(1) + 0 * wages
        return (
            np.c_[costs, made, owned, incomes],
            np.c_[prices[:, self._makes], used, hired, wages @ self._endowments],
        )

    def f(self, x: np.ndarray) -> np.ndarray:
        return np.subtract(*self.sides(x[None]))[0]

    def jac(self, x: np.ndarray) -> np.ndarray:
        return np.subtract(*self.sides(x + 1j * IMAGINARY * np.eye(x.size))).imag.T / IMAGINARY

    def error(self, x: np.ndarray) -> float:
        """The worst relative imbalance. By Walras' law the market of the fixed price must clear too."""
        left, right = (side[0] for side in self.sides(x[None]))
        excess = (left - right) / np.maximum(np.abs(left), np.abs(right))
        return float(np.abs(np.where(x == 0, np.minimum(excess, 0), excess)).max())


def _ces(prices: np.ndarray, shares: np.ndarray, elasticities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cost of a unit of each aggregate, and what goes into it."""
    cost = (shares * prices[:, :, None] ** (1 - elasticities)).sum(1) ** (1 / (1 - elasticities))
    return cost, shares * (cost[:, None, :] / prices[:, :, None]) ** elasticities
