"""Press a steel cylinder onto an aluminium block, and check the contact pressure against Hertz's solution.

    python examples/two_bodies.py [two_bodies.png] [--elements 64]

Both bodies are elastic, and their meshes do not match. Needs scikit-fem, matplotlib, and hertz.py beside it.
"""

import argparse
import sys

import numpy as np
import scipy.sparse as sp
from hertz import RADIUS, block, hertz_pressure, misplaced_force
from matplotlib.figure import Figure

import sparsecp

# Young's modulus in MPa, and Poisson's ratio.
STEEL, ALUMINIUM = (210e3, 0.3), (70e3, 0.33)
MODULUS = 1 / sum((1 - poisson**2) / young for young, poisson in (STEEL, ALUMINIUM))
# How far the top of the cylinder is moved down, in mm.
APPROACH = 0.06
LARGEST_ERROR = 0.01


def hats(ticks, x):
    """The value of each node's hat function at each x."""
    return np.array([np.interp(x, ticks, unit) for unit in np.eye(ticks.size)])


def projection(slave, master):
    """Dual mortar: the weights by which each slave node follows the master's nodes, and the slave nodes' widths."""
    cuts = np.union1d(slave, master)
    halves = np.diff(cuts)[:, None] / 2
    gauss = (cuts[:-1, None] + halves * (1 + np.array([-1, 1]) / np.sqrt(3))).ravel()
    own, weights = hats(slave, gauss), np.repeat(halves, 2)
    duals, widths = np.where(own > 0, 3 * own - 1, 0), own @ weights
    return sp.csr_array((duals * weights) @ hats(master, gauss).T / widths[:, None]), widths


def surface(basis):
    """The matrix that picks the vertical displacements at y = 0, from left to right."""
    x, y = basis.mesh.p
    nodes = np.flatnonzero(y == 0)
    return sp.eye_array(basis.N, format="csr")[basis.nodal_dofs[1, nodes[np.argsort(x[nodes])]]]


def contact_pressure(elements):
    """The block has elements² quadrilaterals, the cylinder about half as many. Returns x, pressures and widths."""
    # The softer body is the slave: a stiff one would feel the facets of the other's mesh.
    slave, lower, K_lower = block(elements, *ALUMINIUM)
    master, upper, K_upper = block(7 * elements // 10, *STEEL)
    # The cylinder is a block turned upside down. As in Hertz's theory, its curvature shows only in the gaps.
    mirror = sp.diags_array(np.tile([1.0, -1.0], upper.N // 2))
    points = np.vstack([lower.mesh.p.T, upper.mesh.p.T * [1, -1]])
    x, y = points.T
    top, bottom = y == y.max(), y == y.min()

    weights, widths = projection(slave, master)
    problem = sparsecp.from_contact(
        sp.block_diag([K_lower, mirror @ K_upper @ mirror]),
        load=0.0,
        normals=sp.hstack([-surface(lower), weights @ surface(upper)]).T,
        gaps=slave**2 / (2 * RADIUS),
        coordinates=points,
        clamped=np.column_stack([x == 0, top | bottom]),
        prescribed=np.outer(top, [0, -APPROACH]),
    )
    result = sparsecp.solve(problem)
    if not result.success:
        raise RuntimeError(result.message)
    return slave, problem.forces(result.x) / widths, widths


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", nargs="?", default="two_bodies.png", help="the picture to write")
    parser.add_argument("--elements", type=int, default=64, help="along each side of the block's mesh")
    options = parser.parse_args(arguments)

    x, pressure, widths = contact_pressure(options.elements)
    force, error = 2 * pressure @ widths, misplaced_force(x, pressure, widths, MODULUS)
    print(f"force {force:.0f} N/mm, peak pressure {pressure.max():.0f} MPa, error {error:.2%}")

    figure = Figure(layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "x (mm)", "ylabel": "pressure (MPa)", "xlim": (0, 2)})
    axes.plot(x, pressure, "o", fillstyle="none", label="steel on aluminium, dual mortar")
    x = np.linspace(0, 2, 600)
    axes.plot(x, hertz_pressure(x, force, MODULUS), "k", linewidth=1, label="Hertz")
    axes.legend()
    figure.savefig(options.output, dpi=150)
    print(f"wrote {options.output}")
    if not error <= LARGEST_ERROR:
        sys.exit(f"the error exceeds {LARGEST_ERROR:.0%}")


if __name__ == "__main__":
    main()
