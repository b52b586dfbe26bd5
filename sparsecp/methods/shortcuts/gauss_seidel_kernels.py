"""The compiled loops of `gauss_seidel.py`, in its notation. Importing this loads numba."""

from typing import TypeAlias

import numpy as np

from linsolve.sparse.compiling import inner, kernel
from linsolve.sparse.lanes import Lanes, load, size_of, store, zeros
from sparsecp.problems.arrays import Vector

Csr: TypeAlias = tuple[Vector, Vector, Vector]
# A vector v and Lᵀv; or the lower and the upper bounds.
Pair: TypeAlias = tuple[Vector, Vector]

# Two directions count as one if the squared sine of their angle is below this.
PARALLEL = 1e-10
# A slope that has fallen by this factor within a block is close to the rounding of its terms.
EXHAUSTED = 1e-12
# Dot products are summed in this many lanes. Rows that hold 0 pad the working set to a multiple.
WIDTH = 4
FOUR = size_of(WIDTH)
ONE = np.uint64(1)


@kernel
def triangle(matrix: Csr, working: Vector, units: Vector, scratch: Csr) -> tuple[Vector, Csr]:
    _restrict(matrix, working, scratch)
    ptr, idx, val = scratch
    order = _schedule(ptr[: working.size + 1], idx)
    n, nonzeros = working.size, ptr[working.size]
    variables, place = working[order], np.empty(n, idx.dtype)
    scale = units[working]
    out_ptr = np.full(n + -n % WIDTH + 1, nonzeros, ptr.dtype)
    out_idx, out_val, count = np.empty(nonzeros, idx.dtype), np.empty(nonzeros), np.uint64(0)
    for row, i in enumerate(order):
        place[i], out_ptr[row] = row, count
        for k in range(ptr[i], ptr[i + 1]):
            out_idx[count], out_val[count] = place[idx[k]], val[k] * scale[i] * scale[idx[k]]
            count += ONE
    return variables, (out_ptr, out_idx, out_val)


@inner
def _restrict(matrix: Csr, working: Vector, out: Csr) -> None:
    (ptr, idx, val), (out_ptr, out_idx, out_val) = matrix, out
    place, count = np.zeros(ptr.size - 1, idx.dtype), np.uint64(0)
    out_ptr[0] = 0
    for row, i in enumerate(working):
        for k in range(ptr[i], ptr[i + 1]):
            if idx[k] >= i:
                break
            column = place[idx[k]]
            out_idx[count], out_val[count] = column - 1, val[k]
            count += np.uint64(column > 0)  # a branch here would be mispredicted half of the time
        place[i], out_ptr[row + 1] = row + 1, count


@inner
def _schedule(ptr: Vector, idx: Vector) -> Vector:
    n = ptr.size - 1
    levels, lengths = np.empty(n, np.uint32), np.empty(n, np.uint32)
    for i in range(n):
        level = 0
        for k in range(ptr[i], ptr[i + 1]):
            level = max(level, levels[idx[k]] + 1)
        levels[i], lengths[i] = level, ptr[i + 1] - ptr[i]
    return _sorted_by(levels, _sorted_by(lengths, np.arange(n)))


@inner
def _sorted_by(keys: Vector, rows: Vector) -> Vector:
    """A stable counting sort."""
    starts, out = np.zeros(keys.max() + 2, np.int64), np.empty_like(rows)
    for key in keys:
        starts[key + 1] += 1
    starts = np.cumsum(starts)
    for i in rows:
        out[starts[keys[i]]] = i
        starts[keys[i]] += 1
    return out


@kernel
def block(
    triangle: Csr, variables: Vector, units: Vector, x: Vector, y: Vector, direction: Vector, lower: Vector, upper: Vector, most: int, fewest: int, fall: float
) -> tuple[Vector, Vector, int]:
    n = triangle[0].size - 1
    g, p, below, above = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    for row, i in enumerate(variables):
        inverse = 1 / units[i]
        g[row], p[row] = y[i] * units[i], direction[i] * inverse
        below[row], above[row] = (lower[i] - x[i]) * inverse, (upper[i] - x[i]) * inverse
    change, taken = _minimize(triangle, g, (below, above), p, most, fewest, fall)
    moved, last = x.copy(), np.zeros(x.size)
    for row, i in enumerate(variables):
        inside = min(max(x[i] + units[i] * change[row], lower[i]), upper[i])
        moved[i] = lower[i] if change[row] <= below[row] else upper[i] if change[row] >= above[row] else inside
        last[i] = units[i] * p[row]
    return moved, last, taken


@inner
def _minimize(
    triangle: Csr, g: Vector, box: Pair, p: Vector, most: int, fewest: int, fall: float
) -> tuple[Vector, int]:
    ptr, idx, val = triangle
    n, first = g.size, 0.0
    x, ux, z, uz, up, spare = np.zeros(n), np.zeros(n), np.empty(n), np.empty(n), np.zeros(n), np.empty(n)
    for i in range(n):
        for k in range(ptr[i], ptr[i + 1]):
            up[idx[k]] += val[k] * p[i]
    gp, pp = _slope_and_curvature(g, (x, ux), (p, up))
    for step in range(1, most + 1):
        _sweep(triangle, g, box, ux, spare, (z, uz))
        gz, zz, zp = _moved(g, (x, ux), (z, uz), (p, up))
        if step == 1:
            first = abs(gz)
        alpha, beta = _best_in_plane(gz, gp, zz, zp, pp)
        _combine(triangle, box, x, alpha, (z, uz), beta, (p, up), spare)
        gp, pp = _slope_and_curvature(g, (x, ux), (p, up))
        if not gp + pp / 2 <= gz + zz / 2:
            for i in range(n):
                p[i], up[i] = z[i], uz[i]
            gp, pp = gz, zz
        for i in range(n):
            x[i] += p[i]
        for i in range(n):
            ux[i] += up[i]
        gp += pp
        if not -gz > first * (fall**2 if step >= fewest else EXHAUSTED):
            return x, step
    return x, most


@inner
def _sweep(triangle: Csr, g: Vector, box: Pair, ux: Vector, partial: Vector, out: Pair) -> None:
    (ptr, idx, val), (lower, upper), (w, uw) = triangle, box, out
    n = np.uint64(g.size)
    for i in range(n):
        total = -g[i]
        for k in range(ptr[i], ptr[i + ONE]):
            total -= val[k] * w[idx[k]]
        partial[i], uw[i] = total, 0.0
        w[i] = min(max(total - ux[i], lower[i]), upper[i])
    for back in range(n):
        i = n - ONE - back
        w[i] = value = min(max(partial[i] - uw[i], lower[i]), upper[i])
        for k in range(ptr[i], ptr[i + ONE]):
            uw[idx[k]] += val[k] * value


@inner
def _moved(g: Vector, point: Pair, swept: Pair, last: Pair) -> tuple[float, float, float]:
    (x, ux), (z, uz), (p, up) = point, swept, last
    gz = zz = zp = zeros(FOUR)
    for i in range(0, g.size, WIDTH):
        xi, uxi, pi = load(x, i, FOUR), load(ux, i, FOUR), load(p, i, FOUR)
        zi, uzi = load(z, i, FOUR) - xi, load(uz, i, FOUR) - uxi
        store(z, i, zi)
        store(uz, i, uzi)
        gz = gz + (zi * (load(g, i, FOUR) + xi + uxi) + xi * uzi)
        zz = zz + zi * (zi + uzi + uzi)
        zp = zp + (zi * (pi + load(up, i, FOUR)) + pi * uzi)
    return _total(gz), _total(zz), _total(zp)


@inner
def _slope_and_curvature(g: Vector, point: Pair, direction: Pair) -> tuple[float, float]:
    (x, ux), (p, up) = point, direction
    gp = pp = zeros(FOUR)
    for i in range(0, g.size, WIDTH):
        xi, pi, upi = load(x, i, FOUR), load(p, i, FOUR), load(up, i, FOUR)
        gp = gp + (pi * (load(g, i, FOUR) + xi + load(ux, i, FOUR)) + xi * upi)
        pp = pp + pi * (pi + upi + upi)
    return _total(gp), _total(pp)


@inner
def _total(lanes: Lanes) -> float:
    parts = np.empty(WIDTH)
    store(parts, 0, lanes)
    return float(parts.sum())


@inner
def _best_in_plane(gz: float, gp: float, zz: float, zp: float, pp: float) -> tuple[float, float]:
    if not zz > 0:
        return 1.0, 0.0
    determinant = zz * pp - zp * zp
    if not determinant > PARALLEL * zz * abs(pp):
        return -gz / zz, 0.0
    return (gp * zp - gz * pp) / determinant, (gz * zp - gp * zz) / determinant


@inner
def _combine(
    triangle: Csr, box: Pair, x: Vector, alpha: float, swept: Pair, beta: float, last: Pair, cut: Vector
) -> None:
    (ptr, idx, val), (lower, upper), (z, uz), (p, up) = triangle, box, swept, last
    for i in range(x.size):
        up[i] = alpha * uz[i] + beta * up[i]
    for i in range(x.size):
        free = alpha * z[i] + beta * p[i]
        p[i] = kept = min(max(free, lower[i] - x[i]), upper[i] - x[i])
        cut[i] = kept - free
    for i in range(x.size):
        if cut[i] != 0:
            for k in range(ptr[i], ptr[i + 1]):
                up[idx[k]] += val[k] * cut[i]
