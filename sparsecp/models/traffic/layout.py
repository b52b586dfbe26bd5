"""Which unknowns a traffic problem has, and the linear equations that join them.

In order: a flow for each origin and each link that it can use; the total flow of each link whose cost varies;
a potential for each origin and each node that it can reach; and the cost of each link whose cost varies.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from linsolve.deadline import check_time, require_time
from sparsecp.models.traffic import equations
from sparsecp.models.traffic.network import Network
from sparsecp.models.traffic.origins import for_origins
from sparsecp.models.traffic.routes import graph_of
from sparsecp.problems.arrays import Matrix, Vector, as_matrix

# Seconds for each unknown that it takes to assemble the matrix.
ASSEMBLY = 3e-7


class Layout:
    """Flow k belongs to `origins[k]` and `links[k]`. A place is a node as one origin sees it.

    Whatever has an entry for each unknown is made only when it is asked for, as for the Jacobian.
    """

    def __init__(self, network: Network, varies: Vector, in_question: Vector) -> None:
        self.network, self.graph = network, graph_of(network.nodes, network.tails, network.heads, in_question)
        self.usable = np.zeros((network.sources.size, varies.size), dtype=bool)
        self.reached = np.zeros(network.demand.shape, dtype=bool)  # an origin's own potential is no unknown
        backwards = graph_of(network.nodes, network.heads, network.tails, in_question)
        given = self.graph, backwards, network.sources, network.homes, network.demand
        for_origins(equations.find_usable, network.origins, varies.size, *given, self.usable, self.reached)
        self.congested = np.flatnonzero(varies & self.usable.any(axis=0))

        flows_at, places_at = (
            np.cumsum([0, *map(np.count_nonzero, marks)]) for marks in (self.usable, self.reached)
        )
        ends = np.cumsum([0, flows_at[-1], self.congested.size, places_at[-1], self.congested.size]).tolist()
        self.flows, self.totals, self.potentials, self.costs = map(slice, ends, ends[1:])
        self.unknowns = equations.Unknowns(self.usable, self.reached, flows_at, places_at + self.totals.stop)
        self.n: int = ends[-1]

    def same_as(self, other: "Layout") -> bool:
        return all(map(np.array_equal, self._essence(), other._essence()))

    def _essence(self) -> tuple[Vector, ...]:
        network = self.network
        return network.tails, network.heads, network.sources, self.congested, self.usable, self.reached

    def flows_of(self, origin: int) -> slice:
        return slice(*self.unknowns.flows_at[origin : origin + 2])

    def potentials_of(self, origin: int) -> slice:
        return slice(*self.unknowns.potentials_at[origin : origin + 2])

    def flow_at(self, row: int) -> tuple[int, int]:
        """The origin and the link of a flow."""
        return _located(row, self.unknowns.flows_at, self.usable)

    def place_at(self, row: int) -> tuple[int, int]:
        """The origin and the node of a potential."""
        return _located(row, self.unknowns.potentials_at, self.reached)

    def link_totals(self, x: Vector, sizes: bool = False) -> Vector:
        """The sum of the origins' flows on each link, or of their `sizes`."""
        totals = np.zeros(self.usable.shape[1])
        equations.add_up(self.usable, x, sizes, totals)
        return totals

    def origin_rows(self, x: Vector, costs: Vector, flow_unit: float) -> Vector:
        """A vector with f in the rows of flows and potentials, given the `costs` of all links."""
        y, network = np.empty(self.n), self.network
        given = self.graph, self.unknowns, network.demand, flow_unit, costs, x, False
        for_origins(equations.evaluate, network.origins, costs.size, *given, y)
        return y

    def origin_sizes(self, x: Vector, costs: Vector, flow_unit: float, rows: Vector) -> Vector:
        """The sizes of the terms in those of the sorted `rows` that are of flows or potentials."""
        sizes, own = np.empty(rows.size), np.empty(costs.size + self.network.nodes)
        given = self.graph, self.unknowns, self.network.demand, flow_unit, costs, x, True
        flows_at, potentials_at = self.unknowns.flows_at, self.unknowns.potentials_at
        flow_cuts, potential_cuts = np.searchsorted(rows, flows_at), np.searchsorted(rows, potentials_at)
        for origin in np.flatnonzero(np.diff(flow_cuts) + np.diff(potential_cuts)):
            equations.evaluate(np.array([origin]), *given, own)
            flows, potentials = (slice(*cuts[origin : origin + 2]) for cuts in (flow_cuts, potential_cuts))
            sizes[flows] = own[rows[flows] - flows_at[origin]]
            sizes[potentials] = own[flows_at[origin + 1] - flows_at[origin] :][
                rows[potentials] - potentials_at[origin]
            ]
        return sizes

    @cached_property
    def origins(self) -> Vector:
        return np.repeat(self.network.origins, np.diff(self.unknowns.flows_at))

    @cached_property
    def links(self) -> Vector:
        return np.nonzero(self.usable)[1].copy()

    @cached_property
    def places(self) -> Vector:
        return np.flatnonzero(self.reached)

    # For each flow, the unknowns in its row; −1 for one that it lacks.

    @cached_property
    def tail_of(self) -> Vector:
        return self._potentials_of(self.network.tails)

    @cached_property
    def head_of(self) -> Vector:
        return self._potentials_of(self.network.heads)

    @cached_property
    def cost_of(self) -> Vector:
        cost_of = np.full(self.usable.shape[1], -1)
        cost_of[self.congested] = np.arange(self.costs.start, self.n)
        return cost_of[self.links]

    def _potentials_of(self, ends: Vector) -> Vector:
        potential_at = np.full(self.reached.size, -1)
        potential_at[self.places] = np.arange(self.potentials.start, self.potentials.stop)
        return potential_at[self.origins * self.network.nodes + ends[self.links]]

    @cached_property
    def matrix(self) -> Matrix:
        """The linear part of f, which is skew, with a stored 0 for the slope of each cost."""
        require_time(ASSEMBLY * self.n, "assembling the Jacobian")
        flows, totals = np.arange(self.flows.stop), np.arange(self.totals.start, self.totals.stop)
        rows = np.concatenate([flows, flows, flows, totals])
        columns = np.concatenate(
            [self.tail_of, self.head_of, self.cost_of, np.arange(self.costs.start, self.n)]
        )
        signs = np.repeat([1.0, -1.0, 1.0, -1.0], [flows.size] * 3 + [totals.size])
        rows, columns, signs = rows[columns >= 0], columns[columns >= 0], signs[columns >= 0]
        check_time()
        entries = (np.r_[rows, columns, totals], np.r_[columns, rows, totals])
        matrix = sp.csr_array((np.r_[signs, -signs, np.zeros(totals.size)], entries), shape=(self.n, self.n))
        return as_matrix(matrix, "the Jacobian", keep_zeros=True)


def _located(row: int, starts: Vector, marks: Vector) -> tuple[int, int]:
    origin = int(np.searchsorted(starts, row, side="right")) - 1
    return origin, int(np.flatnonzero(marks[origin])[row - starts[origin]])
