"""Labelled arrays that disagree on the order are refused, not read by position."""

import numpy as np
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


EYE, ROADS = np.eye(2), {"demand": [[0, 1], [0, 0]], "b": 1, "power": 1}
BUILDERS = {
    "LCP": lambda a, b: sparsecp.LCP(EYE, a, upper=b),
    "replace": lambda a, b: sparsecp.LCP(EYE, a).replace(q=b),
    "update": lambda a, b: sparsecp.Solver(sparsecp.LCP(EYE, a)).update(upper=b),
    "NCP": lambda a, b: sparsecp.NCP(np.sin, n=2, lower=-a, upper=b),
    "QP": lambda a, b: sparsecp.from_qp(EYE, a, x_upper=b),
    "contact": lambda a, b: sparsecp.from_contact(EYE, a, EYE, b),
    "traffic": lambda a, b: sparsecp.from_traffic([0, 1], [1, 0], free_flow_time=a, capacity=b, **ROADS),
}


@pytest.mark.parametrize("labels", [["east", "west"], [0, 1]])
@pytest.mark.parametrize("builder", BUILDERS)
def test_two_series_must_be_in_one_order(pandas, builder, labels):
    series = pandas.Series([1.0, 2.0], index=labels)
    BUILDERS[builder](series, series)
    with pytest.raises(ValueError, match="same labels in different orders"):
        BUILDERS[builder](series, series[::-1])


def test_shuffled_row_numbers_must_be_shared_by_all(pandas):
    M, q = pandas.DataFrame([[2, 1], [0, 3]]).loc[[1, 0], [1, 0]], pandas.Series([-1, -2])[::-1]
    assert sparsecp.LCP(M, q).replace(q=2 * q).q.tolist() == [-4, -2]
    for build in sparsecp.LCP, lambda W, q: sparsecp.FrictionProblem(W, q, 0.5, 2):
        with pytest.raises(ValueError, match="the rows of q and the 2 positions in [MW]"):
            build(EYE, q)


def test_a_table_of_demand_may_be_replaced_in_any_order(pandas):
    problem = sparsecp.from_traffic([0, 1], [1, 0], free_flow_time=1, capacity=1, **ROADS)
    problem = problem.replace(demand=pandas.DataFrame([[0, 7], [0, 0]])[::-1])
    assert problem.link_flows(sparsecp.solve(problem).x) == pytest.approx([7, 0])


def test_equal_numbers_fit_any_order(pandas):
    M = pandas.DataFrame([[2, 0], [0, 4]], index=[1, 0], columns=[1, 0])
    assert sparsecp.LCP(M, np.full(2, -1.0)).M[0, 0] == 2
