"""Coulomb's law as a region: the forces r lie in cones, and their boundaries take up gaps and slips u.

A contact is open (r = 0, uₙ ≥ 0), sticks (u = 0, |rₜ| ≤ μrₙ), or slides (uₙ = 0, rₜ = −μrₙuₜ/|uₜ|).
"""

from dataclasses import dataclass

import numpy as np

from sparsecp.problems.arrays import ROUNDING, Vector
from sparsecp.problems.box import Box


def lengths(parts: Vector) -> Vector:
    """Of the tangential part of each contact."""
    return np.abs(parts[:, 1]) if parts.shape[1] == 2 else np.hypot(parts[:, 1], parts[:, 2])


@dataclass(frozen=True, eq=False)
class Cones(Box):
    """The contacts' unknowns begin at `first`. The bounds hold the others, and enclose the cones."""

    first: int
    mu: Vector
    dimension: int

    def of(self, vector: Vector) -> Vector:
        """A view with a row for each contact, the normal part first."""
        return vector[self.first : self.first + self.dimension * self.mu.size].reshape(-1, self.dimension)

    def nearest(self, x: Vector | float) -> Vector:
        """With the normal forces as near as they can be, and then the tangential ones."""
        x = super().nearest(x)
        r = self.of(x)
        size, radius = lengths(r), self.mu * r[:, 0]
        if (beyond := size > radius).any():
            r[beyond, 1:] *= (radius[beyond] / size[beyond])[:, None]
        return x

    def at_limit(self, x: Vector) -> Vector:
        """A mask of the contacts that could bear no more tangential force. The open ones are among them."""
        r = self.of(x)
        return lengths(r) >= (1 - ROUNDING) * self.mu * r[:, 0]

    def residual(self, x: Vector, y: Vector) -> Vector:
        """FCLIB's |r − Π(r − û)|, with û = (uₙ + μ|uₜ|, uₜ) and Π the projection on the cones."""
        residual, r, mu = super().residual(x, y), self.of(x), self.mu
        lifted = self.of(y).copy()
        lifted[:, 0] += mu * lengths(lifted)
        z = r - lifted
        size = lengths(z)
        inside = (size <= mu * z[:, 0]) & (z[:, 0] >= 0)
        z[:, 0] = normal = np.maximum(z[:, 0] + mu * size, 0.0) / (1 + mu * mu)
        z[:, 1:] *= (mu * normal / np.where(size > 0, size, 1.0))[:, None]
        self.of(residual)[:] = np.abs(np.where(inside[:, None], lifted, r - z))
        return residual

    def reaction(self, x: Vector, y: Vector) -> Vector:
        reaction, r, slips = super().reaction(x, y), self.of(x), self.of(y)[:, 1:]
        size = lengths(r)
        against = -r[:, 1:] / np.where(size > 0, size, 1.0)[:, None]
        along = np.maximum((against * slips).sum(axis=1), 0.0)[:, None] * against
        taken = np.where((size > 0)[:, None], along, slips)
        self.of(reaction)[:, 1:] = np.where(self.at_limit(x)[:, None], taken, 0.0)
        return reaction
