"""Graphs and flow problems for tests."""

import numpy as np
import scipy.sparse as sp


def with_hubs(nodes, seed=0, links=4):
    ends = (nodes * np.random.default_rng(seed).random((2, links * nodes)) ** 2.5).astype(int)
    return ends[:, ends[0] != ends[1]]


def lattice(side):
    at = np.arange(side * side).reshape(side, side)
    return np.hstack([[at[:-1].ravel(), at[1:].ravel()], [at[:, :-1].ravel(), at[:, 1:].ravel()]])


def islands(nodes):
    """Two graphs with hubs, a ring and a lattice."""
    part = nodes // 4
    ring = np.array([np.arange(part), np.roll(np.arange(part), 1)])
    pieces = with_hubs(part), with_hubs(part, 1), ring, lattice(int(part**0.5))
    return np.hstack([piece + k * part for k, piece in enumerate(pieces)])


def incidence(ends, arriving=1.0):
    """An arc takes 1 from its tail, and brings `arriving` to its head."""
    arcs = np.arange(ends.shape[1])
    values = np.r_[np.ones(arcs.size), -arriving * np.ones(arcs.size)]
    return sp.csr_array((values, (ends.ravel(), np.r_[arcs, arcs])))


def weighted_laplacian(ends, spread, seed=0):
    A = incidence(ends)
    return sp.csr_array(
        A @ sp.diags_array(np.random.default_rng(seed).lognormal(0, spread, A.shape[1])) @ A.T
    )


def saddle(A, curvature=0.0, leak=0.0):
    blocks = [[sp.diags_array(curvature * np.ones(A.shape[1])), -A.T], [A, leak * sp.eye_array(A.shape[0])]]
    return sp.block_array(blocks, format="csr")
