"""How many digits a user's numbers had before they became float64, whatever factor they were then multiplied by.

Numbers of d digits are whole multiples of one step, once each is moved into the same decade. A factor changes the step
and nothing else. Finding it is simultaneous Diophantine approximation, by lattice reduction (Lenstra, Lenstra and
Lovász, Math. Ann. 261, 1982).
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from sparsecp.problems.arrays import Vector

EPS, SINGLE = float(np.finfo(float).eps), float(np.finfo(np.float32).eps)
# Numbers with fewer digits than the first are taken to be round by choice; more than the second cannot be told.
FEWEST_DIGITS, MOST_DIGITS = 4, 13
# The error in a ratio of two numbers that were each read and converted in float64.
CONVERTED = 4 * EPS
# Distinct numbers that are looked at, and those of them that the step is sought from.
SAMPLE, REDUCED = 1000, 7
# Lovász's constant, and several times the sweeps that it takes.
LOVASZ, MOST_SWEEPS = 0.75, 500
# Any few numbers share some step. One that fits this much better than the next is no chance.
NO_CHANCE = 100.0


@dataclass(frozen=True)
class Precision:
    """A bound on the relative rounding. Unless it is `shown`, exact numbers might fit it by chance."""

    error: float
    shown: bool


def precision(diagonal: Vector, couplings: Vector) -> Precision | None:
    """That of a matrix with these nonzero entries on and off its diagonal. None if they were not rounded."""
    couplings = _distinct(couplings)
    values = np.concatenate([couplings, _distinct(diagonal)])
    single = bool((np.minimum(values, 1e38).astype(np.float32) == values).all())
    mantissas = _in_first_decade(values, 10)
    for digits in range(1, MOST_DIGITS + 1):
        # Text may also have been read into float32, which keeps six digits.
        steps = _whole(mantissas * 10.0 ** (digits - 1), SINGLE if single and digits < 6 else CONVERTED)
        if steps is not None:
            if digits < FEWEST_DIGITS or _round_by_choice(steps[: couplings.size]):
                return None
            return Precision(max(0.5 / steps.min(), 2 * SINGLE * single), True)
    if single:
        return Precision(2 * SINGLE, True)
    found = []
    for base, most in (10, 10.0**MOST_DIGITS), (2, 4 / SINGLE):
        steps, shown = _common_step(_in_first_decade(values / np.longdouble(values.min()), base), most)
        if steps is None:
            continue
        if steps.max() < 10 ** (FEWEST_DIGITS - 1) or (shown and _round_by_choice(steps[: couplings.size])):
            return None
        # Where the decades begin is lost, so a last 0 may be no digit.
        found.append(Precision(0.5 / np.where(steps % base, steps, steps / base).min(), shown))
    return max(found, key=lambda one: (one.shown, one.error), default=None)


def _distinct(values: Vector) -> Vector:
    values = np.unique(np.abs(values))
    values = values[np.diff(values, prepend=0.0) > CONVERTED * values]
    return values[:: values.size // SAMPLE + 1]


def _in_first_decade(values: Vector, base: int) -> Vector:
    """In extended precision, where the machine has it."""
    return values / np.longdouble(base) ** np.floor(np.log(values) / np.log(base) + 1e-14)


def _whole(values: Vector, error: float) -> Vector | None:
    rounded = np.round(values)
    return rounded.astype(float) if (np.abs(values - rounded) <= error * values).all() else None


def _round_by_choice(steps: Vector) -> bool:
    """Rounding fills all places of most entries. Short ones beside a few long sums are exact."""
    unused = 10.0 ** np.maximum(3, np.floor(np.log10(steps) + 1) // 2)
    return bool(np.sum(steps % unused == 0) > steps.size / 2)


def _common_step(mantissas: Vector, most: float) -> tuple[Vector | None, bool]:
    """The mantissas as multiples of their longest common step, at `most` so many; and whether that is no chance."""
    ratios = _distinct(mantissas / mantissas.max())[:-1]
    ratios = ratios[np.unique(np.linspace(0, ratios.size - 1, min(ratios.size, REDUCED)).astype(int))]
    # The lattice of (q·error, q·ratios − p), for whole q and p, in integers. A step gives a short vector.
    one = 2**62
    first = round(one * CONVERTED / 4)
    basis = np.diag(np.full(ratios.size + 1, one)).astype(object)
    basis[0] = [first, *(round(Fraction(*ratio.as_integer_ratio()) * one) for ratio in ratios)]
    basis = _reduced(basis)
    lengths = np.linalg.norm(basis.astype(float), axis=1)
    for row in np.argsort(lengths):
        # The few ratios may share a longer step than all do.
        for count in abs(basis[row, 0]) // first * np.arange(1, 11, dtype=object):
            steps = _whole(count * mantissas / mantissas.max(), CONVERTED) if 0 < count <= most else None
            if steps is not None:
                return steps, bool(np.sum(lengths <= NO_CHANCE * lengths[row]) == 1)
    return None, False


def _reduced(basis: Vector) -> Vector:
    """LLL, with every second pair of neighbours swapped at once. The rows stay exact."""
    size, idle = len(basis), 0
    for sweep in range(MOST_SWEEPS):
        triangle, change = np.linalg.qr(basis.astype(float).T, mode="r"), np.eye(size)
        for row in range(size - 2, -1, -1):
            multiples = np.rint(triangle[row, row + 1 :] / (triangle[row, row] or np.inf))
            triangle[:, row + 1 :] -= triangle[:, row, None] * multiples
            change[row + 1 :, row] = -multiples
        basis = np.frompyfunc(int, 1, 1)(change) @ basis
        heights, pairs = triangle.diagonal() ** 2, np.arange(sweep % 2, size - 1, 2)
        pairs = pairs[heights[pairs + 1] + triangle[pairs, pairs + 1] ** 2 < LOVASZ * heights[pairs]]
        basis[pairs], basis[pairs + 1] = basis[pairs + 1], basis[pairs]
        if (idle := 0 if pairs.size else idle + 1) == 2:
            break
    return basis
