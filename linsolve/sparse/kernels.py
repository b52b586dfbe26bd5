"""Compiled loops over a CSR matrix. Importing this loads numba."""

from linsolve.protocol import Vector
from linsolve.sparse.compiling import kernel


@kernel
def multiply(lo: int, hi: int, ptr: Vector, idx: Vector, val: Vector, x: Vector, out: Vector) -> None:
    for i in range(lo, hi):
        total = 0.0
        for k in range(ptr[i], ptr[i + 1]):
            total += val[k] * x[idx[k]]
        out[i] = total


@kernel
def multiply_magnitudes(
    lo: int, hi: int, ptr: Vector, idx: Vector, val: Vector, x: Vector, out: Vector
) -> None:
    for i in range(lo, hi):
        total = 0.0
        for k in range(ptr[i], ptr[i + 1]):
            total += abs(val[k]) * x[idx[k]]
        out[i] = total


@kernel
def largest_asymmetry(indptr: Vector, indices: Vector, values: Vector, weights: Vector) -> float:
    """The largest wᵢwⱼ|aᵢⱼ − aⱼᵢ|. As i grows, the mirror images in each row j come up in order."""
    unread, largest = indptr[:-1].copy(), 0.0
    for i in range(weights.size):
        for k in range(unread[i], indptr[i + 1]):
            j, mirror = indices[k], 0.0
            if j == i:
                continue
            if j > i:
                while unread[j] < indptr[j + 1] and indices[unread[j]] <= i:
                    m = unread[j]
                    if indices[m] == i:
                        mirror = values[m]
                    else:
                        largest = max(largest, abs(values[m]) * weights[j] * weights[indices[m]])
                    unread[j] += 1
            largest = max(largest, abs(values[k] - mirror) * weights[i] * weights[j])
    return largest
