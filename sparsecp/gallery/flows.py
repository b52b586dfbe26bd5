"""Payments between banks, and least-cost flows."""

import numpy as np
import scipy.sparse as sp

from sparsecp.gallery.arguments import checked_size
from sparsecp.models.qp import QuadraticProgram, from_qp
from sparsecp.problems.arrays import Vector
from sparsecp.problems.problem import LCP

# Links for each node. Their ends are drawn by a Pareto law with this exponent, so a few nodes are hubs.
LINKS, PARETO = 5, 1.7
# What a bank owes outside the network, as a share of what it owes within, and beside that.
OUTSIDE_SHARE, OUTSIDE_LEAST = 0.02, 0.1


def financial_clearing(size: int) -> LCP:
    """Eisenberg and Noe's clearing of size² banks. The unknowns are what each pays in all.

    A bank pays its debts in full, or else all that it has, shared among its creditors by what it owes them.
    """
    banks, rng = checked_size(size, 2) ** 2, np.random.default_rng(0)
    debtors, creditors = _links_with_hubs(banks, rng)
    amounts = rng.lognormal(0, 1, debtors.size)
    owed = (1 + OUTSIDE_SHARE) * np.bincount(debtors, amounts, banks) + OUTSIDE_LEAST
    received = sp.csr_array((amounts / owed[debtors], (creditors, debtors)), shape=(banks, banks))
    return LCP(sp.eye_array(banks) - received, -owed * rng.uniform(0, 0.2, banks), 0, owed)


def least_cost_flow(size: int, *, hubs: bool = False, linear: bool = False) -> QuadraticProgram:
    """Flows within capacities that meet the supplies of size² nodes, on a lattice or on a graph with `hubs`.

    An arc's cost is quadratic in its flow, or `linear`. On the lattice, neighbours are joined both ways.
    """
    size, rng = checked_size(size, 2), np.random.default_rng(0)
    tails, heads = _links_with_hubs(size**2, rng) if hubs else _streets(size)
    arcs = np.arange(tails.size)
    places = np.r_[tails, heads], np.r_[arcs, arcs]
    leaving = sp.csr_array(
        (np.r_[np.ones(arcs.size), -np.ones(arcs.size)], places), shape=(size**2, arcs.size)
    )
    capacity, cost = rng.uniform(1, 10, (2, arcs.size))
    supply = leaving @ (capacity * rng.uniform(0.05, 0.95, arcs.size))  # so some flow meets it
    curvature = None if linear else sp.diags_array(cost / capacity)
    return from_qp(curvature, cost, leaving, supply, supply, x_lower=0, x_upper=capacity)


def _links_with_hubs(nodes: int, rng: np.random.Generator) -> Vector:
    weights = np.cumsum(1 + rng.pareto(PARETO, nodes))
    ends = np.searchsorted(weights, rng.uniform(0, weights[-1], (2, LINKS * nodes)))
    return ends[:, ends[0] != ends[1]]


def _streets(size: int) -> Vector:
    places = np.arange(size**2).reshape(size, size)
    one_way = np.array(
        [np.r_[places[:, :-1].ravel(), places[:-1].ravel()], np.r_[places[:, 1:].ravel(), places[1:].ravel()]]
    )
    return np.hstack([one_way, one_way[::-1]])
