"""Road networks in the TNTP format: a file of links and a file of trips, with nodes counted from 1."""

import re
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from sparsecp.formats import stored
from sparsecp.formats.text.numerals import Rows, Words, check_ending, plain, shown
from sparsecp.formats.text.surplus import refuse_surplus
from sparsecp.models.traffic import from_traffic
from sparsecp.problems.arrays import Matrix, Vector, as_vector
from sparsecp.problems.problem import Problem
from sparsecp.text.source import PathLike, Source

_TAG = re.compile(rb"^[ \t]*+<([^<>\n]*+)>(.*)", re.MULTILINE)
_LINK_COLUMNS = ("tail", "head", "capacity", "length", "free-flow time", "B", "power")
_TOLL_COLUMN = 8
# How the comment above the links heads the columns that could change places unnoticed.
_HEADINGS = (rb"capacity", rb"length", rb"free.?flow|fftt?", rb"\bb\b", rb"power", rb"speed", rb"toll")
# A stated total was itself summed in floating point.
_SUM_ROUNDING = 1e-9
_TOLL, _DISTANCE, _MULTIPLIER = "toll factor", "distance factor", "demand multiplier"
# Where no colon parts a destination from its demand, the first comma of an entry does.
_DESTINATION_COMMA = re.compile(rb"((?:^|;|origin\s*+\d++)[ \t]*+\d++[ \t]*+),", re.MULTILINE)
# A link may have this many columns whatever the file's limit.
_MOST_COLUMNS = 20

# The tags that are wanted, each with the value found so far.
Factors: TypeAlias = dict[str, float | None]


@dataclass(frozen=True)
class Network:
    """The links of a network, in the file's order and with nodes counted from 0."""

    zones: int
    nodes: int
    first_thru_node: int
    tails: Vector
    heads: Vector
    capacity: Vector
    length: Vector
    free_flow_time: Vector
    b: Vector
    power: Vector
    toll: Vector | None


def has_metadata(source: Source) -> bool:
    """Whether the file opens like a TNTP file."""
    return re.search(r"<\s*(number\s+of\s+\w+|end\s+of\s+metadata)\s*>", source.opening().lower()) is not None


def read_problem(
    source: Source,
    q: PathLike | None = None,
    toll_weight: float | None = None,
    distance_weight: float | None = None,
) -> Problem:
    """Read the equilibrium problem of the network in `source` and the trips in the file `q`.

    A weight that is None is the factor that either file states, or else 0.
    """
    given = {_TOLL: toll_weight, _DISTANCE: distance_weight, _MULTIPLIER: None}
    stated: Factors = {tag: None for tag, value in given.items() if value is None}
    network = parse_network(source, stated)
    if q is None:
        raise source.error("a network needs its trips as the second file, usually NAME_trips.tntp")
    with Source(q, source.max_bytes) as trips:
        demand = parse_trips(trips, network.zones, stated)
    toll, distance, multiplier = (given | stated).values()
    fixed_cost = as_vector(distance or 0.0, "distance_weight", 1) * network.length
    if toll:
        if network.toll is None:
            name = "toll_weight" if toll_weight else f"<{_TOLL.upper()}>"
            raise source.error(f"{name} is given, but the links have no column of tolls")
        fixed_cost += as_vector(toll, "toll_weight", 1) * network.toll
    if multiplier is not None:
        with np.errstate(over="ignore"):
            demand = demand * multiplier
    return from_traffic(
        network.tails,
        network.heads,
        demand,
        free_flow_time=network.free_flow_time,
        capacity=network.capacity,
        b=network.b,
        power=network.power,
        fixed_cost=fixed_cost,
        first_thru_node=network.first_thru_node,
    )


def parse_network(source: Source, factors: Factors | None = None) -> Network:
    """Read a *_net.tntp file, and fill in the `factors` that it states."""
    file = _Sections(source)
    if file.body.lstrip().startswith(b"origin"):
        raise source.error("this is a file of trips; give the network file first and the trips second")
    zones, nodes, links = (file.count(f"number of {what}") for what in ("zones", "nodes", "links"))
    first_thru_node = file.count("first thru node")
    file.fill_in(factors or {})
    stored.check_shape(source, "the network", (nodes, nodes))
    if zones > nodes or first_thru_node > nodes + 1:
        raise source.error(f"the zones and the first thru node must be among the {nodes} nodes")
    _check_headings(file)
    refuse_surplus(source, file.body, _MOST_COLUMNS * links, f"<NUMBER OF LINKS> is {links}")
    text = file.body.replace(b";", b" ")
    first = re.search(rb"\S.*", text)
    width = max(len(first[0].split()) if first else 0, len(_LINK_COLUMNS))
    table = Rows(source, text, width)
    if (found := len(table.values)) != links:
        cause = "is it cut short?" if found < links else "the rest begin here"
        raise table.error(f"<NUMBER OF LINKS> is {links}, but the file has {found}; {cause}", links)
    file.check_ending()
    tails, heads = (table.integers(k, f"the {_LINK_COLUMNS[k]} node", 1, nodes) - 1 for k in (0, 1))
    capacity, length, time, b, power = (_not_negative(table, k, _LINK_COLUMNS[k]) for k in range(2, 7))
    toll = table.numbers(_TOLL_COLUMN, "the toll") if width > _TOLL_COLUMN else None
    first_thru_node = max(first_thru_node - 1, 0)
    return Network(zones, nodes, first_thru_node, tails, heads, capacity, length, time, b, power, toll)


def parse_trips(source: Source, zones: int, factors: Factors | None = None) -> Matrix:
    """Read a *_trips.tntp file, as a zones × zones matrix with a row for each origin, and its `factors`."""
    file = _Sections(source)
    if "number of links" in file.tags:
        raise source.error("this is a network file; the second file must hold the trips")
    if (stated := file.count("number of zones")) != zones:
        raise source.error(
            f"it has {stated} zones, but the network has {zones}", file.tags["number of zones"][1]
        )
    file.fill_in(factors or {})
    refuse_surplus(source, file.body, 2 * zones * (zones + 1), f"there are {zones} zones")
    text = file.body if b":" in file.body else _DESTINATION_COMMA.sub(rb"\1:", file.body)
    words = Words(source, text.replace(b":", b" : ").replace(b";", b" ").replace(b"origin", b" origin "))
    headings, colons = _trip_layout(words)
    origins = words.rows(headings + 1).integers(0, "the origin", 1, zones) - 1
    origins = origins[np.searchsorted(headings, colons) - 1]
    destinations = words.rows(colons - 1).integers(0, "the destination", 1, zones) - 1
    trips = _not_negative(words.rows(colons + 1), 0, "the demand")
    file.check_ending()
    demand = sp.csr_array((trips, (origins, destinations)), shape=(zones, zones))
    if demand.nnz < trips.size:
        first_seen = np.unique(origins.astype(np.int64) * zones + destinations, return_index=True)[1]
        k = np.setdiff1d(np.arange(trips.size), first_seen)[0]
        raise words.error(
            f"the trips from {origins[k] + 1} to {destinations[k] + 1} are given twice", colons[k]
        )
    complete = bool(trips.size) and origins[-1] == destinations[-1] == zones - 1
    _check_total(file, trips, complete)
    demand.eliminate_zeros()
    return demand


class _Sections:
    """A file's `tags`, each with its value and line, and its `body` in lower case, with the lines kept."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.tags: dict[str, tuple[bytes, int]] = {}
        self.whole = plain(source.utf8()).lower()
        text = re.sub(rb"~.*", b"", self.whole)
        line, position = 1, 0
        for match in _TAG.finditer(text):
            line, position = line + text.count(b"\n", position, match.start()), match.start()
            key, value = (
                " ".join(match[1].replace(b"_", b" ").decode(errors="replace").split()),
                match[2].strip(b" \t;"),
            )
            if key == "end of metadata":
                self.body = b"\n" * (line - 1) + text[match.end() :]
                return
            if self.tags.setdefault(key, (value, line))[0] != value:
                raise source.error(f"<{key.upper()}> is given twice", line)
        raise source.error("there is no line <END OF METADATA>; it is not a TNTP file, or is cut short", line)

    def value(self, key: str) -> Rows:
        if key not in self.tags:
            raise self.source.error(f"the line <{key.upper()}> is missing")
        value, line = self.tags[key]
        rows = Rows(self.source, value, 1, line_of=lambda _: line)
        if not rows.values.size:
            raise self.source.error(f"<{key.upper()}> has no value", line)
        return rows

    def count(self, key: str) -> int:
        return int(self.value(key).integers(0, f"<{key.upper()}>")[0])

    def fill_in(self, factors: Factors) -> None:
        for key in sorted(factors.keys() & self.tags.keys()):
            rows, name = self.value(key), f"<{key.upper()}>"
            value = float((_not_negative(rows, 0, name) if key == _MULTIPLIER else rows.numbers(0, name))[0])
            if factors[key] not in (None, value):
                raise rows.error(f"{name} is {value:.15g}, but the network file has {factors[key]:.15g}", 0)
            factors[key] = value

    def check_ending(self) -> None:
        last = self.body.rpartition(b"\n")[2]
        if b";" in self.body and last[-1:] not in b"; \t" and not re.search(rb"origin\s*+\d++$", last):
            raise self.source.error(
                "the last entry lacks its ';'; is the file cut short?", self.body.count(b"\n") + 1
            )
        check_ending(self.source, self.body)


def _check_headings(file: _Sections) -> None:
    """The format fixes the order of the columns, so a file that heads them otherwise would be misread."""
    first_link = re.search(rb"\S", file.body)
    above = file.body.count(b"\n", 0, first_link.start() if first_link else 0)
    heading = b"\n".join(file.whole.split(b"\n", above)[:above]).rstrip().rpartition(b"\n")[2]
    places = [match.start() for word in _HEADINGS if (match := re.search(word, heading))]
    if len(places) > len(_HEADINGS) / 2 and places != sorted(places):
        order = ", ".join(_LINK_COLUMNS)
        raise file.source.error(f"the columns are headed {shown(heading)}, but must be {order}, speed, toll")


def _trip_layout(words: Words) -> tuple[Vector, Vector]:
    """Where 'origin' and ':' are, having checked that every word belongs to one of them."""
    headings, colons = np.flatnonzero(words.all == b"origin"), np.flatnonzero(words.all == b":")
    size = words.all.size
    owned = np.concatenate([headings, headings + 1, np.maximum(colons - 1, 0), colons, colons + 1])
    wrong = np.bincount(owned, minlength=size + 1) != np.append(np.ones(size), 0)
    wrong[0] |= size > 0 and words.all[0] != b"origin"
    if wrong.any():
        index = int(wrong.argmax())
        found = shown(words.all[index]) if index < size else "the end of the file"
        raise words.error(f"expected 'Origin k' or 'destination : demand;', but found {found}", index)
    return headings, colons


def _not_negative(table: Rows, column: int, what: str) -> Vector:
    values = table.numbers(column, what)
    if (values < 0).any():
        row = int((values < 0).argmax())
        raise table.error(f"{what} must not be negative, but is {values[row]}", row)
    return values


def _check_total(file: _Sections, trips: Vector, complete: bool) -> None:
    """The stated total is all that can reveal trips that were lost or mistyped."""
    if "total od flow" not in file.tags:
        return
    stated = float(file.value("total od flow").numbers(0, "<TOTAL OD FLOW>")[0])
    text, line = file.tags["total od flow"]
    decimals = re.search(rb"[.,](\d*)", text)
    exponent = re.search(rb"[ed]([-+]?)0*(\d{1,2})\b", text)
    last_digit = 10.0 ** (
        (int(exponent[1] + exponent[2]) if exponent else 0) - (len(decimals[1]) if decimals else 0)
    )
    with np.errstate(over="ignore"):
        total = float(trips.sum())
        # Entries that were rounded after the total was taken err like a random walk.
        step = next((10.0**-k for k in range(7) if np.array_equal(trips.round(k), trips)), 0.0)
    rounding = step * np.count_nonzero(trips) ** 0.5 if complete and step < 1 else 0.0
    if abs(total - stated) > last_digit / 2 + rounding + _SUM_ROUNDING * stated:
        fault = "the file is cut short" if total < stated and not complete else "an entry is wrong"
        raise file.source.error(
            f"<TOTAL OD FLOW> is {stated:.12g}, but the trips add up to {total:.12g};"
            f" {fault}, or that line must be corrected or deleted",
            line,
        )
