"""Press an elastic block onto a disc in steps, and watch the contact zone grow.

Only the load changes from step to step, so one `Solver` keeps its analysis and starts from the last answer.
"""

import numpy as np

import sparsecp
from sparsecp.gallery import elastic_contact_2d

# Of the whole block.
WEIGHT = 0.02


def load_path(size, steps):
    """Yield the share of the full load, the total contact force, the nodes in contact and the iterations."""
    problem = elastic_contact_2d(size)
    solver = sparsecp.Solver(problem)
    weight = np.zeros((size * size, 2))
    lengths = np.r_[0.5, np.ones(size - 2), 0.5] / (size - 1)
    weight[:, 0] = -WEIGHT * np.kron(lengths, lengths)
    for share in np.arange(1, steps + 1) / steps:
        solver.update(problem.replace(load=share * weight.ravel()))
        result = solver.solve()
        if not result.success:
            raise RuntimeError(result.message)
        forces = solver.problem.forces(result.x)
        yield share, forces.sum(), np.count_nonzero(forces > 1e-6 * forces.max()), result.iterations


def main():
    print("load  contact force  nodes in contact  iterations")
    for share, force, touching, iterations in load_path(size=41, steps=10):
        print(f"{share:4.0%}  {force:13.6f}  {touching:16}  {iterations:10}")


if __name__ == "__main__":
    main()
