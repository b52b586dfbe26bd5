"""The runs on the field problems, as a table."""

from harness.isolation import Record
from harness.residual import TOLERANCE
from harness.tables import aligned, figure, small

HEADER = (
    *("problem", "seed", "status", "n", "products", "seconds", "iterations", "Krylov", "method"),
    *("linear solver", "peak MB", "solve MB", "build MB", "residual"),
)
LEGEND = (
    "products: the best solve's time over that of M @ x. peak MB: the whole process during the first solve.\n"
    "solve MB: what that solve added. build MB: the peak while the problem was built or loaded.\n"
    f"residual: the natural one over the size of the data, by a check of its own; ! marks one above {TOLERANCE:g}."
)


def field_table(records: list[Record]) -> str:
    return aligned(HEADER, [_cells(record) for record in records])


def status(record: Record) -> str:
    """The status, with the stage of a process that ended before its timed solves."""
    early = record.get("stage", "solving") != "solving" and record["status"] != "refused"
    return f"{record['status']} while {record['stage']}" if early else str(record["status"])


def _cells(record: Record) -> list[str]:
    more = "> " * (record["status"] in ("timed out", "time_limit"))
    peak, held, residual = record.get("peak_bytes"), record.get("held_bytes"), record.get("residual")
    return [
        record["problem"],
        str(record["seed"]),
        status(record),
        figure(record.get("n")),
        more + figure(record.get("products")),
        more + figure(record.get("seconds")),
        figure(record.get("iterations")),
        figure(record.get("krylov_iterations")),
        record.get("method", ""),
        record.get("linear_solver", ""),
        _megabytes(peak),
        _megabytes(max(peak - held, 0) if peak and held else None),
        _megabytes(record.get("build_peak_bytes")),
        small(residual) + " !" * (residual is not None and not residual <= TOLERANCE),
    ]


def _megabytes(count: int | None) -> str:
    return "" if count is None else f"{count / 1e6:,.0f}"
