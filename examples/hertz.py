"""Press a rigid cylinder into an elastic block, and plot the contact pressure against Hertz's solution.

    python examples/hertz.py [hertz.png]

Needs scikit-fem and matplotlib.
"""

import argparse

import numpy as np
import scipy.sparse as sp
import skfem
from matplotlib.figure import Figure
from skfem.models.elasticity import lame_parameters, linear_elasticity

import sparsecp

# Steel in plane strain; lengths in mm, stresses in MPa.
YOUNG, POISSON = 210e3, 0.3
MODULUS = YOUNG / (1 - POISSON**2)
RADIUS = 100.0
DEPTH = 0.03
# Hertz's body is a half-plane, so the block must dwarf the contact zone, which is about 2 mm wide.
BLOCK = 100.0


def block(elements, young=YOUNG, poisson=POISSON):
    """Elements×elements quadrilaterals below y = 0. Returns the surface nodes' x, the basis and the stiffness."""
    # By symmetry, model x ≥ 0 only. Elements grow with their distance from the contact zone.
    ticks = BLOCK * np.sinh(np.linspace(0, 6, elements + 1)) / np.sinh(6)
    mesh = skfem.MeshQuad.init_tensor(ticks, -ticks[::-1])
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))
    return ticks, basis, linear_elasticity(*lame_parameters(young, poisson)).assemble(basis)


def contact_pressure(elements):
    """Solve on elements×elements quadrilaterals. Returns the surface nodes' x, pressures and widths."""
    ticks, basis, K = block(elements)
    x, y = basis.mesh.p
    sideways, upwards = basis.nodal_dofs
    surface = np.flatnonzero(y == 0)
    surface = surface[np.argsort(x[surface])]
    problem = sparsecp.from_contact(
        K,
        load=0.0,
        normals=-sp.eye_array(basis.N, format="csc")[:, upwards[surface]],
        gaps=x[surface] ** 2 / (2 * RADIUS) - DEPTH,
        coordinates=basis.mesh.p.T,
        clamped=np.concatenate([sideways[x == 0], upwards[y == y.min()]]),
    )
    result = sparsecp.solve(problem)
    if not result.success:
        raise RuntimeError(result.message)

    widths = np.convolve(np.diff(ticks), [0.5, 0.5])
    return ticks, problem.forces(result.x) / widths, widths


def hertz_pressure(x, force, modulus=MODULUS):
    """The pressure under a cylinder that carries `force` per unit of its length."""
    half_width = np.sqrt(4 * force * RADIUS / (np.pi * modulus))
    return 2 * force / (np.pi * half_width) * np.sqrt(np.maximum(1 - (x / half_width) ** 2, 0))


def misplaced_force(x, pressure, widths, modulus=MODULUS):
    """∫|p − Hertz's p| / ∫p, for the same total force."""
    half = pressure @ widths
    return np.abs(pressure - hertz_pressure(x, 2 * half, modulus)) @ widths / half


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", nargs="?", default="hertz.png", help="the picture to write")
    output = parser.parse_args(arguments).output

    figure = Figure(layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "x (mm)", "ylabel": "pressure (MPa)", "xlim": (0, 1.5)})
    for elements, marker in (16, "s"), (32, "o"), (64, "^"), (128, "."):
        x, pressure, widths = contact_pressure(elements)
        print(f"{elements:4} × {elements:<4} elements: error {misplaced_force(x, pressure, widths):.2%}")
        axes.plot(x, pressure, marker, fillstyle="none", label=f"{elements} × {elements} elements")
    x = np.linspace(0, 1.5, 600)
    axes.plot(x, hertz_pressure(x, 2 * pressure @ widths), "k", linewidth=1, label="Hertz")
    axes.legend()
    figure.savefig(output, dpi=150)
    print(f"wrote {output}")


if __name__ == "__main__":
    main()
