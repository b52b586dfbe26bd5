"""A large distributed solve has the same status and answer in any units."""

import numpy as np
import pytest
import stated

import sparsecp


@pytest.mark.parametrize(("kind", "form"), [("weight", "bounds"), ("pushed", "bounds"), ("pushed", "mixed")])
def test_a_steel_block_in_metres_and_in_millimetres(layout, kind, form):
    answers = []
    for force, length in (stated.SYSTEMS[name] for name in ("SI", "mm")):
        whole = stated.block(160, force, length, kind, form)
        result = layout.agreed(sparsecp.solve(layout.part(whole)))
        assert result.success and whole.n > 50_000, result.message
        x = layout.joined(result.x)
        answers.append((whole.displacements(x) / length, whole.forces(x) / force))
    for first, second in zip(*answers, strict=True):
        np.testing.assert_allclose(first, second, rtol=0, atol=1e-6 * np.abs(first).max())
