"""Indices that point outside a sparse matrix never reach compiled code."""

import numpy as np
import pytest
import scipy.sparse as sp

import sparsecp
from linsolve import LinearSolver

EYE, ONES = np.eye(4), np.ones(4)
ENTRIES = {
    "M": lambda A: sparsecp.LCP(A, ONES),
    "replaced M": lambda A: sparsecp.LCP(EYE, ONES).replace(M=A),
    "near_null_space": lambda A: sparsecp.LCP(EYE, ONES, near_null_space=A),
    "jac": lambda A: sparsecp.NCP(lambda x: x, lambda x: A, 4).jac(ONES),
    "jac_sparsity": lambda A: sparsecp.NCP(lambda x: x, n=4, jac_sparsity=A),
    "K": lambda A: sparsecp.from_contact(A, ONES, EYE, ONES),
    "normals": lambda A: sparsecp.from_contact(EYE, ONES, A, ONES),
    "P": lambda A: sparsecp.from_qp(A, ONES),
    "A": lambda A: sparsecp.from_qp(EYE, ONES, A, 0, 1),
    "W": lambda A: sparsecp.FrictionProblem(A, ONES, 0.5, 2),
    "J": lambda A: LinearSolver().set_matrix(A),
}


def pointing_at(layout, index):
    A = sp.bsr_array(EYE, blocksize=(2, 2)) if layout == "bsr" else sp.coo_array(EYE).asformat(layout)
    if layout == "lil":
        A.rows[3][0] = index
    elif layout == "coo":
        A.col[-1] = index
    else:
        A.indices[-1] = index // 2 if layout == "bsr" else index
    return A


@pytest.mark.parametrize("layout", ["csr", "csc", "bsr", "coo", "lil"])
@pytest.mark.parametrize("entry", ENTRIES)
def test_every_format_is_checked_at_every_entry(entry, layout):
    ENTRIES[entry](pointing_at(layout, 3))
    for index in 4, -1:
        with pytest.raises(ValueError, match=r"has indices outside its shape \(4, 4\)"):
            ENTRIES[entry](pointing_at(layout, index))


@pytest.mark.parametrize("pointers", [[0, 3, 2, 3, 4], [0, 1, 2, 3, 9], [1, 1, 2, 3, 4], [0, 4]])
def test_pointers_must_fit_the_entries(pointers):
    A = sp.csr_array(EYE)
    A.indptr = np.array(pointers, dtype=np.int32)
    with pytest.raises(ValueError, match="pointers"):
        sparsecp.LCP(A, ONES)


@pytest.mark.parametrize("layout", ["dok", "dia"])
def test_the_other_formats_pass(layout):
    assert np.array_equal(sparsecp.LCP(sp.coo_array(EYE).asformat(layout), ONES).M.toarray(), EYE)
