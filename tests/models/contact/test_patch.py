"""Mortar constraints pass a uniform pressure between meshes that do not match."""

import numpy as np
import pytest
from mortar import PRESSURE, mortar_matrices, patch
from numpy.testing import assert_allclose

from sparsecp import from_contact, solve

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("stiffness", "length"), [(1, 1), (2e11, 1e-6)])
@pytest.mark.parametrize("size", [3, 16])
@pytest.mark.parametrize("driven", [False, True], ids=["loaded", "driven"])
@pytest.mark.parametrize("tied", [False, True], ids=["contact", "tied"])
@pytest.mark.parametrize("dual", [True, False], ids=["dual", "standard"])
def test_pressure_is_uniform_and_displacement_linear(dual, tied, driven, size, stiffness, length):
    model = patch(size, dual=dual, tied=tied, driven=driven)
    given = model.arguments
    units = {"K": stiffness, "load": stiffness * length, "prescribed": length, "coordinates": length}
    problem = from_contact(
        **given | {name: unit * given[name] for name, unit in units.items() if given[name] is not None}
    )
    result = solve(problem, tol=1e-10)
    assert result.success, result.message
    assert_allclose(problem.displacements(result.x) / length, model.displacements, atol=1e-8 * PRESSURE)
    assert_allclose(problem.forces(result.x) / (stiffness * length), model.forces, rtol=1e-7)
    assert_allclose(problem.gaps(result.x) / length, 0 * model.forces, atol=1e-10 * PRESSURE)


@pytest.mark.parametrize("dual", [True, False])
def test_mortar_matrices_on_matching_meshes_agree(dual):
    ticks = np.array([0, 0.1, 0.5, 1])
    D, M = mortar_matrices(ticks, ticks, dual)
    assert_allclose(M.toarray(), D.toarray(), atol=1e-15)
    assert D.nnz == (4 if dual else 10)
