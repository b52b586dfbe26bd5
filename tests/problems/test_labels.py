"""Labelled arrays that disagree on the order are refused, not read by position."""

import pytest
from needs import need_module

import sparsecp


@pytest.fixture
def pandas():
    need_module("pandas")
    import pandas

    return pandas


def test_a_square_matrix_has_its_columns_in_the_order_of_its_rows(pandas):
    M = pandas.DataFrame([[2, 1], [0, 3]], columns=["0", "1"])
    assert sparsecp.LCP(M, [1, 1]).M.toarray().tolist() == [[2, 1], [0, 3]]
    with pytest.raises(ValueError, match=r"the rows of M and the columns of M .* \[0, 1\] and \['1', '0'\]"):
        sparsecp.LCP(M[["1", "0"]], [1, 1])
