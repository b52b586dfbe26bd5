"""Problems with friction as plain arrays, and FCLIB's error, with none of sparsecp's code."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp


class Local(NamedTuple):
    """u = Wr + q."""

    W: Any
    q: Any
    mu: Any

    @property
    def dimension(self) -> int:
        return self.q.size // self.mu.size

    def error(self, forces: Any) -> float:
        r, mu = np.reshape(forces, (-1, self.dimension)), self.mu
        z = r - (self.W @ r.ravel() + self.q).reshape(r.shape)
        z[:, 0] -= mu * np.linalg.norm(r[:, 1:] - z[:, 1:], axis=1)
        length = np.linalg.norm(z[:, 1:], axis=1)
        normal = np.maximum(z[:, 0] + mu * length, 0) / (1 + mu**2)
        on_cone = np.c_[normal, z[:, 1:] * (mu * normal / np.where(length > 0, length, 1))[:, None]]
        inside = (length <= mu * z[:, 0]) & (z[:, 0] >= 0)
        return float(np.linalg.norm(r - np.where(inside[:, None], z, on_cone)) / np.linalg.norm(self.q))

    def save(self, folder: Path) -> None:
        """As arrays, and as a Siconos text file with W in blocks, the storage that its sweeps are made for."""
        sp.save_npz(folder / "W.npz", sp.csr_matrix(self.W), compressed=False)
        np.savez(folder / "vectors.npz", q=self.q, mu=self.mu)
        size, count, n = self.dimension, self.mu.size, self.q.size
        blocks = sp.bsr_array(self.W, blocksize=(size, size))
        blocks.sort_indices()
        stored, ends = blocks.indices.size, size * np.arange(1, count + 1)
        entries = np.c_[np.arange(stored), blocks.data.swapaxes(1, 2).reshape(stored, -1)]
        parts = [size, count, 1, n, n, stored, count, count], ends, ends, [count + 1, stored]
        with open(folder / "problem.dat", "w") as file:
            for part in (*parts, blocks.indptr, blocks.indices, entries, self.q, self.mu):
                np.savetxt(file, np.atleast_2d(part), "%.17g")

    @classmethod
    def load(cls, folder: Path) -> "Local":
        vectors = np.load(folder / "vectors.npz")
        return cls(sp.load_npz(folder / "W.npz"), vectors["q"], vectors["mu"])
