"""Press two steel cylinders together, shear them, and plot the stick and slip zones against Cattaneo and Mindlin.

    python examples/cattaneo_mindlin.py [cattaneo_mindlin.png]

Needs scikit-fem and matplotlib.
"""

import argparse
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import skfem
from matplotlib.figure import Figure
from skfem.models.elasticity import lame_parameters, linear_elasticity

import sparsecp

# Steel in plane strain; lengths in mm, stresses in MPa. Like bodies keep pressure and shear apart, as the theory needs.
YOUNG, POISSON, FRICTION = 210e3, 0.3, 0.3
MODULUS = YOUNG / (1 - POISSON**2) / 2
# The two curvatures together are that of this radius. The blocks must dwarf the contact zone, about 2 mm wide.
RADIUS, BLOCK = 100.0, 50.0
# The top of the upper block goes down, then sideways, and then part of the way back.
STEPS = {"pressed": (0.0, -0.022), "sheared": (0.006, -0.022), "eased": (0.0015, -0.022)}


class Surface(NamedTuple):
    """After one load step: the nodes' places and widths, their tractions, and their states."""

    x: np.ndarray
    widths: np.ndarray
    pressure: np.ndarray
    shear: np.ndarray
    states: np.ndarray

    @property
    def half_width(self):
        """Hertz's, for the same normal force."""
        return np.sqrt(4 * (self.pressure @ self.widths) * RADIUS / (np.pi * MODULUS))

    @property
    def used(self):
        """The share of the largest friction force that the shear takes."""
        return (self.shear @ self.widths) / (FRICTION * self.pressure @ self.widths)

    @property
    def stuck(self):
        """Half the width of the stick zone."""
        return self.widths @ (self.states == "sticking") / 2

    def dome(self, half_width):
        """The friction that Hertz's pressure on a zone this wide could bear."""
        return FRICTION * MODULUS / (2 * RADIUS) * np.sqrt(np.maximum(half_width**2 - self.x**2, 0))


def two_blocks(elements):
    """The problem before any load, the surface nodes' x, and a mask of the nodes on top."""
    # Elements grow with their distance from the contact zone.
    ticks = BLOCK * np.sinh(np.linspace(0, 5, elements + 1)) / np.sinh(5)
    x, depths = np.r_[-ticks[:0:-1], ticks], ticks[::2]
    meshes = [skfem.MeshQuad.init_tensor(x, y) for y in (depths, -depths[::-1])]
    form, element = (
        linear_elasticity(*lame_parameters(YOUNG, POISSON)),
        skfem.ElementVector(skfem.ElementQuad1()),
    )
    K = sp.block_diag([form.assemble(skfem.Basis(mesh, element)) for mesh in meshes], "csr")
    points = np.vstack([mesh.p.T for mesh in meshes])
    upper, lower = (
        nodes[np.argsort(points[nodes, 0])] for nodes in np.split(np.flatnonzero(points[:, 1] == 0), 2)
    )
    upwards = sp.eye_array(points.size, format="csc")[:, 1::2]
    problem = sparsecp.from_contact(
        K,
        load=0.0,
        normals=upwards[:, upper] - upwards[:, lower],
        gaps=x**2 / (2 * RADIUS),
        coordinates=points,
        clamped=np.repeat(np.abs(points[:, 1]) == depths[-1], 2),
        friction=FRICTION,
    )
    return problem, x, points[:, 1] == depths[-1]


def load_steps(elements):
    """The surface after each of the `STEPS`. The number of elements must be even."""
    problem, x, top = two_blocks(elements)
    solver, slips, widths, surfaces = sparsecp.Solver(problem), None, np.convolve(np.diff(x), [0.5, 0.5]), {}
    for name, moved in STEPS.items():
        problem = problem.replace(prescribed=np.outer(top, moved).ravel(), slips=slips)
        solver.update(problem)
        result = solver.solve()
        if not result.success:
            raise RuntimeError(result.message)
        slips, (pressure, resistance) = problem.slips(result.x), problem.forces(result.x).T / widths
        surfaces[name] = Surface(x, widths, pressure, -resistance, problem.states(result.x))
    return surfaces


def theory(surfaces):
    """The half-width of the stick zone and the shear stress of the last two steps, for the same total forces."""
    sheared, eased = surfaces["sheared"], surfaces["eased"]
    whole = sheared.half_width
    first, second = (whole * np.sqrt(1 - share) for share in (sheared.used, (sheared.used - eased.used) / 2))
    forward = sheared.dome(whole) - sheared.dome(first)
    # On the way back the rim slides again, the other way, as if the friction were twice as large.
    return {
        "sheared": (first, forward),
        "eased": (second, forward - 2 * (eased.dome(whole) - eased.dome(second))),
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", nargs="?", default="cattaneo_mindlin.png", help="the picture to write")
    output = parser.parse_args(arguments).output

    for elements in 24, 48, 96:
        surfaces = load_steps(elements)
        expected = theory(surfaces)
        found = (
            f"{name} {surfaces[name].stuck:.3f} mm (theory {stuck:.3f})"
            for name, (stuck, _) in expected.items()
        )
        print(f"{elements:3} elements a side, half of the stick zone:", ", ".join(found))

    figure = Figure(figsize=(9, 4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True, subplot_kw={"xlabel": "x (mm)", "xlim": (-1.3, 1.3)})
    for axes, (name, (stuck, shear)) in zip(panels, expected.items(), strict=True):
        surface = surfaces[name]
        axes.axvspan(-stuck, stuck, color="0.92", label="stick zone in theory")
        axes.plot(surface.x, shear, "k", linewidth=1, label="Cattaneo and Mindlin")
        for state, marker in ("sticking", "o"), ("sliding", "^"):
            chosen = surface.states == state
            axes.plot(surface.x[chosen], surface.shear[chosen], marker, fillstyle="none", label=state)
        axes.set_title(f"{name}: {surface.used:.0%} of the limit")
    panels[0].set_ylabel("shear stress (MPa)")
    panels[0].legend()
    figure.savefig(output, dpi=150)
    print(f"wrote {output}")


if __name__ == "__main__":
    main()
