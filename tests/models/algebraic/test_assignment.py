"""The cheapest matching, against trying them all."""

from itertools import product

import numpy as np

from sparsecp.models.algebraic.assignment import Assignment


def test_it_is_the_cheapest_and_of_those_has_the_fewest_marked_edges():
    rng = np.random.default_rng(0)
    for _ in range(150):
        m, n, count = rng.integers(1, 5), rng.integers(1, 5), rng.integers(9)
        rows, columns = np.divmod(rng.permutation(m * n)[:count], n)
        costs, marked = rng.integers(4, size=rows.size), rng.random(rows.size) < 0.4
        penalties = rng.integers(6, size=m), rng.integers(3, size=n)
        scores = {}
        for subset in product([False, True], repeat=rows.size):
            ends = rows[list(subset)].tolist(), columns[list(subset)].tolist()
            if all(len(set(each)) == len(each) for each in ends):
                left = sum(all_.sum() - all_[each].sum() for all_, each in zip(penalties, ends, strict=True))
                scores[subset] = left + costs[list(subset)].sum(), marked[list(subset)].sum()
        assignment, best = Assignment(rows, columns, costs, *penalties), min(scores.values())
        assert scores[tuple(assignment.chosen)][0] == best[0]
        assert scores[tuple(assignment.avoiding(marked))] == best
