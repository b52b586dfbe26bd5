"""Carry a solution over to a network with other links or other trips."""

import numpy as np

from sparsecp.models.traffic.layout import Layout
from sparsecp.problems.arrays import Vector


def transferred(x: Vector, old: Layout, new: Layout) -> Vector | None:
    """The unknowns that both layouts have keep their values, and the others are 0. None if no flow is left.

    Nodes are known by their numbers, and links by their ends and their order among parallel ones.
    """
    then, now = old.network, new.network
    zones = _found(then.names[then.homes], now.names[now.homes])
    nodes = _found(then.names, now.names)
    links = _found(*np.split(_link_keys(old, new), [then.tails.size]))
    moved, by_link, by_node = np.zeros(new.n), np.zeros(then.tails.size + 1), np.zeros(then.nodes + 1)
    for origin in np.flatnonzero(zones >= 0).tolist():
        zone = zones[origin]
        by_link[:], by_node[:] = 0.0, 0.0
        by_link[:-1][old.usable[zone]] = x[old.flows_of(zone)]
        by_node[:-1][old.reached[zone]] = x[old.potentials_of(zone)]
        moved[new.flows_of(origin)] = by_link[links][new.usable[origin]]
        moved[new.potentials_of(origin)] = by_node[nodes][new.reached[origin]]
    moved[new.totals] = new.link_totals(moved)[new.congested]
    by_link[:] = 0.0
    by_link[old.congested] = x[old.costs]
    moved[new.costs] = by_link[links[new.congested]]
    return moved if moved[new.flows].any() else None


def _link_keys(*layouts: Layout) -> Vector:
    """A number for each link of one layout after the other, the same for links that correspond."""
    described = []
    for network in (layout.network for layout in layouts):
        tails, heads = network.names[network.tails], network.names[network.heads]
        order, places = np.lexsort((heads, tails)), np.arange(tails.size)
        repeated = (np.diff(tails[order], prepend=-1) == 0) & (np.diff(heads[order], prepend=-1) == 0)
        among_parallel = np.empty_like(places)
        among_parallel[order] = places - np.maximum.accumulate(places * ~repeated)
        described.append(np.column_stack([tails, heads, among_parallel]))
    return np.unique(np.vstack(described), axis=0, return_inverse=True)[1].ravel()


def _found(known: Vector, wanted: Vector) -> Vector:
    """Where each of the `wanted` first stands among the `known`, or −1."""
    values, first = np.unique(known, return_index=True)
    at = np.searchsorted(values, wanted)
    return np.where(np.append(values, -1)[at] == wanted, np.append(first, -1)[at], -1)
