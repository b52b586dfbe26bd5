"""A DataFrame of trips is read by its labels."""

import numpy as np
import pytest
from needs import need_module

import sparsecp


def flows(demand, first=0):
    """On a one-way ring of three nodes, where every trip has one route."""
    tails, heads = first + np.array([[0, 1, 2], [1, 2, 0]])
    problem = sparsecp.from_traffic(tails, heads, demand, free_flow_time=1, capacity=9, b=0.15, power=4)
    return problem.link_flows(sparsecp.solve(problem).x)


def table(rows=(0, 1, 2), columns=(0, 1, 2)):
    need_module("pandas")
    import pandas

    return pandas.DataFrame([[0, 5, 2], [0, 0, 0], [0, 1, 0]], index=list(rows), columns=list(columns))


def test_the_order_and_the_absence_of_rows_and_columns_change_nothing():
    for demand in table().loc[[2, 0, 1]], table().loc[[2, 0], [2, 1]], table(columns="012")[["1", "2", "0"]]:
        assert flows(demand) == pytest.approx([8, 2, 1])


@pytest.mark.parametrize("first", [1, 40])
def test_the_labels_are_the_numbers_of_the_nodes(first):
    zones = range(first, first + 3)
    assert flows(table(zones, zones), first) == pytest.approx([8, 2, 1])


@pytest.mark.parametrize(
    ("rows", "columns", "cause"),
    [
        ("ABC", "ABC", "no node number"),
        ((0, 1, 1), (0, 1, 2), "occurs twice"),
        ((0, 1, 2), "123", "only by default"),
        ((1, 2, 3), (1, 2, 3), "may count from 1"),
    ],
)
def test_labels_that_do_not_tell_the_zones_are_named(rows, columns, cause):
    with pytest.raises(ValueError, match=rf"{cause}.* row labels \[{rows[0]!r}, "):
        flows(table(rows, columns))
