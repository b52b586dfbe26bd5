"""The arguments `clamped` and `prescribed`: which dofs are held, and where."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsecp.problems.arrays import INFINITE_BOUND, ROUNDING, Vector, as_vector


@dataclass(frozen=True, eq=False)
class Supports:
    """`given` is a copy of `clamped`. `order` has its dofs as the user listed them, repeats included."""

    given: Vector | None
    order: Vector
    free: Vector

    def displacements(self, prescribed: Vector | None) -> Vector:
        """One number for each dof, 0 at the free ones, from any of the layouts that `prescribed` may have."""
        dofs, listed = self.free.size, self.order.size
        if prescribed is None:
            return np.zeros(dofs)
        if self.given is None or (not listed and prescribed.any()):
            raise ValueError("prescribed gives the displacements of the clamped dofs, but no dof is clamped")
        values = prescribed.ravel() if prescribed.shape == self.given.shape else prescribed
        if values.ndim == 0:
            return np.where(self.free, 0.0, _finite(values, 1))
        if values.size not in (dofs, listed):
            raise ValueError(
                f"prescribed must be one number, or have {dofs} entries (one for each dof) or {listed}"
                f" (one for each that clamped lists), but has shape {prescribed.shape}"
            )
        values = _finite(values, values.size)
        if listed == dofs:
            return self._either_way(values)
        return self._by_dof(values) if values.size == dofs else self._by_list(values)

    def _by_dof(self, values: Vector) -> Vector:
        if (stray := self.free & (values != 0)).any():
            i = int(stray.argmax())
            raise ValueError(
                f"prescribed[{i}] is {values[i]}, but dof {i} is not clamped; clamp it, or make that entry 0"
            )
        return values

    def _by_list(self, values: Vector) -> Vector:
        spread = np.zeros(self.free.size)
        dofs, first = np.unique(self.order, return_index=True)
        spread[dofs] = values[first]
        differ = np.abs(values - spread[self.order]) > ROUNDING * np.abs(values).max(initial=0.0)
        if differ.any():
            i = int(differ.argmax())
            dof = self.order[i]
            raise ValueError(
                f"clamped lists dof {dof} more than once, and prescribed gives it both {spread[dof]} and {values[i]}"
            )
        return spread

    def _either_way(self, values: Vector) -> Vector:
        """The list is as long as there are dofs, so the count does not tell the layout."""
        readings, faults = [], []
        for read in self._by_dof, self._by_list:
            try:
                readings.append(read(values))
            except ValueError as fault:
                faults.append(str(fault))
        if not readings:
            raise ValueError(f"Read by dof, {faults[0]}. Read in the order of clamped: {faults[1]}.")
        if not np.array_equal(readings[0], readings[-1]):
            raise ValueError(
                f"prescribed is ambiguous: its {values.size} entries could be one for each dof, or one for each"
                " index in clamped. Give clamped as a boolean mask, and prescribed in the order of the dofs"
            )
        return readings[0]


def checked_supports(clamped: Any, dofs: int) -> Supports:
    given = None if clamped is None else np.array(clamped)
    chosen = np.zeros(0, dtype=int) if given is None else given.ravel()
    if chosen.dtype.kind == "b":
        if chosen.size != dofs:
            raise ValueError(f"clamped, as a mask, must have {dofs} entries, but has {chosen.size}")
        return Supports(given, np.flatnonzero(chosen), ~chosen)
    if chosen.size:
        if chosen.dtype.kind not in "iu":
            raise TypeError(f"clamped must hold integer indices or booleans, not {chosen.dtype}")
        if (outside := (chosen < 0) | (chosen >= dofs)).any():
            i = int(outside.argmax())
            raise ValueError(f"clamped[{i}] is {chosen[i]}, but the dofs run from 0 to {dofs - 1}")
    order, free = chosen.astype(int), np.ones(dofs, dtype=bool)
    free[order] = False
    return Supports(given, order, free)


def _finite(values: Vector, count: int) -> Vector:
    values = as_vector(values, "prescribed", count)
    if (huge := np.abs(values) >= INFINITE_BOUND).any():
        i = int(huge.argmax())
        raise ValueError(
            f"prescribed[{i}] is {values[i]}, but magnitudes from {INFINITE_BOUND} mean infinity"
        )
    return values
