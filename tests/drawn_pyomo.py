"""Pyomo markets with a planted solution, in random units and spellings.

Each is strongly monotone in its free variables, so the solution is unique. A fixed variable's own condition does not
hold there, as a rule, so keeping it or dropping another one shows.

    python tests/drawn_pyomo.py 3000        solves that many, and prints the outcomes
"""

import sys
import warnings
from collections import Counter

import numpy as np

WRONG = 1e-5
FIXINGS = ["fix", "bounds", "parameter"]


def plant(rng):
    """x between bounds, and f = M x + c x³ + q at it, in units near 1.

    The last rows are limits on one variable, which have it alone on a side. The variables are their multipliers.
    """
    n, limits = rng.integers(2, 7), rng.integers(3)
    root, skew = (rng.normal(size=(n, n)).round(1) * (rng.random((n, n)) < 0.4) for _ in range(2))
    M = np.zeros((n + limits, n + limits))
    M[:n, :n] = root @ root.T + skew - skew.T + np.diag(rng.uniform(0.5, 2, n))
    cubic = np.r_[rng.uniform(0.1, 1, n) * (rng.random(n) < rng.choice([0, 0.6])), np.zeros(limits)]
    kinds = [*rng.choice(["lower", "lower", "lower", "upper", "range", "free"], n), *["lower"] * limits]
    base = np.r_[rng.uniform(-2, 2, n).round(1) * (rng.random(n) < 0.4), np.zeros(limits)]
    lower = np.where(np.isin(kinds, ["lower", "range"]), base, -np.inf)
    upper = np.where(np.isin(kinds, ["upper", "range"]), base + 3 * np.isfinite(lower), np.inf)
    inward = np.where(np.isfinite(lower), 1.0, -1.0)
    resting = (rng.random(n + limits) < 0.4) & ~np.isin(kinds, "free")
    fixed = np.r_[False, rng.random(n - 1) < 0.35, np.zeros(limits, bool)]
    for row, limited in enumerate(rng.permutation(n)[:limits], n):
        M[row, limited] = rng.choice([-1, 1])
        M[limited, row] = -M[row, limited]
        resting[row] |= resting[limited] or fixed[limited]  # or the multiplier would not be unique
    x = base + inward * rng.uniform(0.3, 2, n + limits) * ~resting
    f = np.where(fixed, rng.normal(size=x.size), inward * rng.uniform(0.3, 2, x.size) * resting)
    return x, lower, upper, fixed, M, cubic, f - M @ x - cubic * x**3, n


class Spelling:
    """A model whose components are declared in any order, and whose numbers are written in any way."""

    def __init__(self, rng):
        import pyomo.environ as pyo

        self.pyo, self.rng, self.parts = pyo, rng, []

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def declared(self, component):
        component.construct()
        self.parts.append(component)
        return component

    def number(self, value):
        way = self.pick("plain", "plain", "plain", "mutable", "variable")
        if way == "plain":
            return float(value)
        if way == "mutable":
            return self.declared(self.pyo.Param(initialize=float(value), mutable=True))
        variable = self.declared(self.pyo.Var())
        variable.fix(float(value))
        return variable

    def zero(self):
        return self.declared(self.pyo.Param(initialize=0.0, mutable=True))

    def at_least(self, large, small):
        scale = self.pick(2, 0.1, 1e3)
        return self.pick(
            lambda: large >= small,
            lambda: large >= small,
            lambda: large - small >= 0,
            lambda: small - large <= 0,
            lambda: -large <= -small,
            lambda: scale * large >= scale * small,
        )()

    def variable(self, value, lower, upper, unit, fixing):
        if fixing == "parameter":
            return self.declared(self.pyo.Param(initialize=value, mutable=True))
        start = self.pick(None, 0.0, unit, float(np.clip(unit, lower, upper)))
        variable = self.declared(self.pyo.Var(initialize=start))
        if self.pick(True, False):
            if lower == 0 and self.pick(True, False):
                variable.value, variable.domain = None, self.pyo.NonNegativeReals
            else:
                variable.bounds = lower, upper
        if fixing == "fix":
            variable.fix(value)
        elif fixing == "bounds":
            variable.bounds = value, value
        return variable

    def sides(self, variable, lower, upper, terms, constant):
        """lower ≤ variable ≤ upper ⟂ terms + constant."""
        if np.isinf(lower) and np.isinf(upper):
            return variable, terms == -constant
        if (np.isfinite(lower) and np.isfinite(upper)) or self.rng.random() < 0.1:
            bounds = [self.number(each) if np.isfinite(each) else each for each in (lower, upper)]
            return self.pyo.inequality(bounds[0], variable, bounds[1]), terms + constant
        if np.isfinite(lower):
            return self.at_least(variable, self.number(lower)), self.at_least(terms, -constant)
        return self.at_least(self.number(upper), variable), self.at_least(-constant, terms)

    def model(self, conditions):
        from pyomo.mpec import Complementarity, ComplementarityList

        model = self.pyo.ConcreteModel()
        model.block, model.closed = self.pyo.Block(), self.pyo.Block()
        model.listed = ComplementarityList()
        model.closed.deactivate()
        for k in self.rng.permutation(len(self.parts)):
            self.pick(model, model.block).add_component(f"part{k}", self.parts[k])
        for k in self.rng.permutation(len(conditions)):
            sides, place = conditions[k][:: self.pick(1, -1)], self.pick(model, model.block, None)
            if len(sides) == 1:
                model.add_component(f"equation{k}", self.pyo.Constraint(expr=sides[0]))
            elif place is None:
                model.listed.add(sides)
            else:
                place.add_component(f"condition{k}", Complementarity(expr=sides))
                model.closed.add_component(f"condition{k}", Complementarity(expr=sides))
        return model


def market(rng):
    """The model, and each variable with its right value and its unit."""
    (x, lower, upper, fixed, M, cubic, q, n), spelling = plant(rng), Spelling(rng)
    span = rng.choice([0, 3, 6])
    of_x, of_f = (10 ** rng.uniform(-span, span, 2)[rng.integers(2, size=x.size)] for _ in range(2))
    x, lower, upper = ((each * of_x).tolist() for each in (x, lower, upper))
    of_x, of_f, q = of_x.tolist(), of_f.tolist(), (q * of_f).tolist()
    fixings = [spelling.pick(*FIXINGS) if held else None for held in fixed]
    variables = [spelling.variable(*each) for each in zip(x, lower, upper, of_x, fixings, strict=True)]
    conditions = []
    for i, variable in enumerate(variables):
        if fixings[i] == "parameter":
            continue
        terms = sum(spelling.number(of_f[i] * M[i, j] / of_x[j]) * variables[j] for j in np.flatnonzero(M[i]))
        if cubic[i]:
            terms = terms + float(of_f[i] * cubic[i]) * (variable / of_x[i]) ** 3
        if rng.random() < 0.3:
            stray = spelling.declared(spelling.pyo.Var())
            terms = terms + spelling.zero() * spelling.pick(stray, *variables)
        if fixed[i] and x[i] == 0:
            terms = terms + 1 / variable
        elif rng.random() < 0.2:
            terms = spelling.declared(spelling.pyo.Expression(expr=terms))
        constant, free = q[i], np.isinf(lower[i]) and np.isinf(upper[i])
        if free and not fixed[i] and spelling.pick(True, False):
            conditions.append((terms == -constant,))
            continue
        # A slack beside a fixed variable with another bound than 0 would be ambiguous.
        if i < n and rng.random() < 0.2 and not (fixed[i] and (x[i] == 0 or lower[i] != 0)):
            signed = np.isinf(upper[i]) and not (free or fixed[i]) and spelling.pick(True, False)
            slack = spelling.declared(spelling.pyo.Var(bounds=(0 if signed else None, None)))
            conditions.append((slack == terms + constant,))
            terms, constant = slack, 0.0
        conditions.append(spelling.sides(variable, lower[i], upper[i], terms, constant))
    return spelling.model(conditions), list(zip(variables, x, of_x, strict=True))


def pyomo_market(rng):
    """A function that solves one, and gives the verdict."""
    import pyomo.environ as pyo

    import sparsecp.pyomo  # noqa: F401

    model, answers = market(rng)

    def outcome():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                results = pyo.SolverFactory("sparsecp").solve(model)
        except ValueError:
            return "refused"
        if not pyo.check_optimal_termination(results):
            return "missed"
        right = all(
            variable.value is not None and abs(variable.value - value) <= WRONG * (abs(value) or unit)
            for variable, value, unit in answers
        )
        return "solved" if right else "FALSE solved"

    return outcome


if __name__ == "__main__":
    outcomes = {seed: pyomo_market(np.random.default_rng(seed))() for seed in range(*map(int, sys.argv[1:]))}
    for word, count in Counter(outcomes.values()).items():
        print(f"{word:13} {count:6}", *[seed for seed in outcomes if outcomes[seed] == word != "solved"][:12])
