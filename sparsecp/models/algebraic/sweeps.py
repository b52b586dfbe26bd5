"""Passes over expressions in prefix order. Each runs as it stands, or compiled; so none calls another.

Expression e has the nodes from `starts[e]` to before `stops[e]`. A node's first operand follows it, and each further
one begins where the last `ends`. Nothing recurs, so no depth is too great.
"""

import numpy as np

from sparsecp.models.algebraic import operators as op
from sparsecp.problems.arrays import Vector

CONSTANT, LINEAR, NONLINEAR = 0, 1, 2


def link(
    codes: Vector,
    operands: Vector,
    data: Vector,
    starts: Vector,
    stops: Vector,
    ends: Vector,
    degrees: Vector,
    of_variables: Vector,
    targets: Vector,
) -> int:
    """Fill in `ends` and the nodes' `degrees`. Returns the first expression that is not one whole tree, or −1."""
    for e in range(starts.size):
        for i in range(stops[e] - 1, starts[e] - 1, -1):
            code, j, highest, total, last = codes[i], i + 1, 0, 0, 0
            for _ in range(operands[i]):
                if j >= stops[e]:
                    return e
                last = int(degrees[j])
                highest, total, j = max(highest, last), total + last, ends[j]
            if code == op.VARIABLE:
                highest = of_variables[int(data[i])]
            elif code == op.TIMES:
                highest = min(total, NONLINEAR)
            elif highest and not (
                code in (op.PLUS, op.MINUS, op.NEGATE, op.SUM) or (code == op.DIVIDE and not last)
            ):
                highest = NONLINEAR
            ends[i], degrees[i] = j, highest
        if starts[e] == stops[e] or ends[starts[e]] != stops[e]:
            return e
        if targets[e] >= 0:
            of_variables[targets[e]] = max(of_variables[targets[e]], degrees[starts[e]])
    return -1


def evaluate(
    codes: Vector,
    data: Vector,
    ends: Vector,
    starts: Vector,
    stops: Vector,
    targets: Vector,
    ptr: Vector,
    idx: Vector,
    val: Vector,
    x: Vector,
    values: Vector,
    slopes: Vector,
    totals: Vector,
) -> None:
    """Fill in each node's value, its parent's slope in it, and the expressions' `totals` with their linear parts.

    An expression with a target defines that entry of x.
    """
    for e in range(starts.size):
        for i in range(stops[e] - 1, starts[e] - 1, -1):
            code = codes[i]
            if code >= op.NUMBER:
                values[i] = data[i] if code == op.NUMBER else x[int(data[i])]
                continue
            second = ends[i + 1]
            a, b = values[i + 1], values[second] if second < ends[i] else 0.0
            value, da, db = a, 0.0, 0.0
            if code == op.TIMES:
                value, da, db = a * b, b, a
            elif code == op.PLUS:
                value, da, db = a + b, 1.0, 1.0
            elif code == op.POWER and b == 2:
                value, da, db = a * a, 2 * a, a * a * np.log(a) if codes[second] != op.NUMBER and a else 0.0
            elif code == op.POWER:
                value, da = a**b, b * a ** (b - 1) if b else 0.0
                db = value * np.log(a) if codes[second] != op.NUMBER and value else 0.0
            elif code in (op.SUM, op.MIN, op.MAX, op.ALL, op.ANY):
                j, chosen, held, count = i + 1, i + 1, 0, 0
                value = 0.0
                while j < ends[i]:
                    value, held, count = value + values[j], held + int(values[j] != 0), count + 1
                    better = values[j] < values[chosen] if code == op.MIN else values[j] > values[chosen]
                    chosen = j if better or values[j] != values[j] else chosen
                    slopes[j], j = code == op.SUM, ends[j]
                if code in (op.MIN, op.MAX):
                    value, slopes[chosen] = values[chosen], 1.0
                elif code != op.SUM:
                    value = 1.0 * (held == count if code == op.ALL else held > 0)
                values[i] = value
                continue
            elif code == op.DIVIDE:
                value, da, db = a / b, 1 / b, -a / b / b
            elif code == op.NEGATE:
                value, da = -a, -1.0
            elif code == op.MINUS:
                value, da, db = a - b, 1.0, -1.0
            elif code == op.EXP:
                value = da = np.exp(a)
            elif code == op.LOG:
                value, da = np.log(a), 1 / a
            elif code == op.SQRT:
                value, da = np.sqrt(a), 0.5 / np.sqrt(a)
            elif code == op.SIN:
                value, da = np.sin(a), np.cos(a)
            elif code == op.COS:
                value, da = np.cos(a), -np.sin(a)
            elif code == op.ABS:
                value, da = abs(a), -1.0 if a < 0 else 1.0
            elif code in (op.IF, op.IMPLIES):
                value = np.nan if a != a else b if a else values[ends[second]]
                db, slopes[ends[second]] = 1.0 * (a != 0), 1.0 * (a == 0)
            elif code == op.LOG10:
                value, da = np.log10(a), 1 / (a * np.log(10.0))
            elif code == op.TAN:
                value, da = np.tan(a), 1 / np.cos(a) ** 2
            elif code == op.TANH:
                value, da = np.tanh(a), 1 / np.cosh(a) ** 2
            elif code == op.SINH:
                value, da = np.sinh(a), np.cosh(a)
            elif code == op.COSH:
                value, da = np.cosh(a), np.sinh(a)
            elif code == op.ATAN:
                value, da = np.arctan(a), 1 / (1 + a * a)
            elif code == op.ATAN2:
                value, da, db = np.arctan2(a, b), b / (a * a + b * b), -a / (a * a + b * b)
            elif code == op.ASIN:
                value, da = np.arcsin(a), 1 / np.sqrt(1 - a * a)
            elif code == op.ACOS:
                value, da = np.arccos(a), -1 / np.sqrt(1 - a * a)
            elif code == op.ATANH:
                value, da = np.arctanh(a), 1 / (1 - a * a)
            elif code == op.ASINH:
                value, da = np.arcsinh(a), 1 / np.hypot(a, 1.0)
            elif code == op.ACOSH:
                value, da = np.arccosh(a), 1 / np.sqrt(a * a - 1)
            elif code == op.FLOOR:
                value = np.floor(a)
            elif code == op.CEIL:
                value = np.ceil(a)
            elif code == op.REMAINDER:
                value, da, db = np.fmod(a, b), 1.0, -np.trunc(a / b)
            elif code == op.EXCESS:
                value, da, db = (0.0, 0.0, 0.0) if a < b else (a - b, 1.0, -1.0)
            elif a != a or b != b:
                value = np.nan
            elif code in (op.NOT, op.OR, op.AND, op.IFF):
                true = int(a != 0) + int(b != 0)
                value = 1.0 * (
                    true == 0
                    if code == op.NOT
                    else true > 0
                    if code == op.OR
                    else true == 2
                    if code == op.AND
                    else true != 1
                )
            elif a < b:
                value = 1.0 * (code in (op.BELOW, op.AT_MOST, op.UNEQUAL))
            elif a > b:
                value = 1.0 * (code in (op.ABOVE, op.AT_LEAST, op.UNEQUAL))
            else:
                value = 1.0 * (code in (op.EQUAL, op.AT_MOST, op.AT_LEAST))
            values[i], slopes[i + 1] = value, da
            if second < ends[i]:
                slopes[second] = db
        total = values[starts[e]]
        for k in range(ptr[e], ptr[e + 1]):
            total += val[k] * x[idx[k]]
        totals[e] = total
        if targets[e] >= 0:
            x[targets[e]] = total


def chain(ends: Vector, starts: Vector, stops: Vector, slopes: Vector) -> None:
    """Turn the `slopes` into those of the whole expressions. A branch that is not taken adds 0, defined or not."""
    for e in range(starts.size):
        slopes[starts[e]] = 1.0
        for i in range(starts[e], stops[e]):
            j = i + 1
            while j < ends[i]:
                slopes[j], j = slopes[i] * slopes[j] if slopes[i] and slopes[j] else 0.0, ends[j]
