"""One HTML file with the verdict, the tables and the plots. It has no script and fetches nothing."""

import base64
from collections.abc import Iterator, Sequence
from typing import Any

from sparsecp.comparison.result import Comparison
from sparsecp.formats.output import check_writable, replacing
from sparsecp.problems.arrays import Vector
from sparsecp.problems.friction import Affine
from sparsecp.problems.problem import Problem
from sparsecp.report import sparsity
from sparsecp.report.convergence import plot_convergence
from sparsecp.report.cost import plot_cost, plot_linear_solver
from sparsecp.report.drawing import WIDTH, Outcome, check_outcome, require_matplotlib
from sparsecp.result import Result, Status
from sparsecp.text.source import PathLike
from sparsecp.text.tables import Table, escaped

FORMAT_VERSION = 1
# The width of the page. Pictures have twice the pixels, to stay sharp on a dense screen.
_PIXELS = 900
_DPI = 2 * _PIXELS / WIDTH

_HEAD = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="generator" content="sparsecp format_version={FORMAT_VERSION}">
<link rel="icon" href="data:,">
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: {_PIXELS}px;
  margin: 2em auto; padding: 0 1em; }}
h1 {{ font-size: 1.6em; }}
h2 {{ font-size: 1.15em; margin-top: 1.8em; border-bottom: 1px solid #ccc; break-after: avoid; }}
h1, p {{ overflow-wrap: anywhere; }}
img {{ display: block; max-width: 100%; }}
.table {{ overflow-x: auto; margin: 1em 0; }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; }}
th, td {{ padding: .15em 1.5em .15em 0; border-bottom: 1px solid #e8e8e8; vertical-align: top; }}
td:first-child {{ min-width: 7em; }}
.solved, .unsolved {{ padding: .6em 1em; border-left: 5px solid #009e73; background: #e9f6f1; }}
.unsolved {{ border-color: #d55e00; background: #fcefe6; }}
</style>
"""


def write(
    path: PathLike,
    outcome: Outcome,
    problem: Problem | None = None,
    *,
    title: str | None = None,
    names: Sequence[str] | None = None,
) -> None:
    """Write a page on a result or a comparison to an .html file.

    With `problem`, the page also shows the sparsity pattern, and the bounds of the worst rows. `names`, one
    for each unknown, label those rows.
    """
    check_report(path)
    check_outcome(outcome)
    if problem is not None and not isinstance(problem, Problem):
        raise TypeError(f"problem must be an LCP or an NCP, not {type(problem).__name__}")
    if isinstance(outcome, Result):
        n = outcome.x.size
        if problem is not None and problem.n != n:
            raise ValueError(f"the problem has {problem.n} unknowns, but the result has {n}")
        if names is not None and len(names) != n:
            raise ValueError(f"names must have {n} entries, but has {len(names)}")
        kind, sections = "Solve", _on_result(outcome, problem, names)
    else:
        kind, sections = "Comparison", _on_comparison(outcome, problem)
    heading = escaped(f"{kind} report" if title is None else str(title))
    body = "\n".join([f"<h1>{heading}</h1>", *sections])
    with replacing(path) as temporary:
        page = f"{_HEAD}<title>{heading}</title>\n</head>\n<body>\n{body}\n</body>\n</html>\n"
        temporary.write_text(page, encoding="utf-8")


def check_report(path: PathLike) -> None:
    """Raise now what would keep a report from being written to `path`."""
    check_writable(path, (".html", ".htm"))
    require_matplotlib()


def _on_result(result: Result, problem: Problem | None, names: Sequence[str] | None) -> Iterator[str]:
    yield _verdict(result.message, result.success)
    yield _table(result._table({}))
    if result.worst_rows:
        yield "<h2>Worst rows</h2><p>Ranked after equilibration, and counted from 0.</p>"
        yield _table(_worst_rows(result, problem, names))
    phases, facts = result.profile._tables()
    yield _section("Convergence", plot_convergence(result))
    yield _section("Cost by phase and iteration", plot_cost(result)) + _table(phases)
    yield _section("Linear solver", plot_linear_solver(result)) + _table(facts)
    if problem is not None:
        yield _pattern(problem, None if result.status is Status.EVALUATION_ERROR else result.x)


def _on_comparison(comparison: Comparison, problem: Problem | None) -> Iterator[str]:
    (overview, phases), (verdict, *failures) = comparison._tables(), comparison._notes()
    yield _verdict(verdict, comparison.winner is not None) + _table(overview)
    yield from (f"<p>{escaped(failure)}</p>" for failure in failures)
    yield _section("Cost by phase", plot_cost(comparison)) + _table(phases)
    yield _section("Convergence", plot_convergence(comparison))
    yield _section("Memory and linear solver", plot_linear_solver(comparison))
    # An f that ended every candidate's process must not be called in this one.
    if isinstance(problem, Affine) or (problem is not None and comparison.winner):
        yield _pattern(problem, None)


def _worst_rows(result: Result, problem: Problem | None, names: Sequence[str] | None) -> Table:
    columns = {"x": result.x, "f(x)": result.y}
    if problem is not None:
        columns |= {"lower": problem.lower, "upper": problem.upper}
    rows = [
        (
            str(row) if names is None else f"{row}: {names[row]}",
            f"{residual:.2e}",
            *(f"{values[row]:.6g}" for values in columns.values()),
        )
        for row, residual in result.worst_rows
    ]
    return Table(rows, ("row", "residual", *columns), numeric=range(1, len(columns) + 2))


def _pattern(problem: Problem, x: Vector | None) -> str:
    try:
        matrix = sparsity.jacobian(problem, x)
    except Exception as error:  # the user's jac may fail here, and the rest of the page is still wanted
        return f"<h2>Sparsity pattern</h2><p>The Jacobian raised {escaped(repr(error))}.</p>"
    return _section("Sparsity pattern", sparsity.draw_pattern(matrix))


def _verdict(text: str, success: bool) -> str:
    return f'<p class="{"solved" if success else "unsolved"}">{escaped(text)}</p>'


def _table(table: Table) -> str:
    return f'<div class="table">{table.html()}</div>' if table.rows else ""


def _section(heading: str, figure: Any) -> str:
    picture = base64.b64encode(figure._repr_png_(_DPI)).decode()
    width = f"{_PIXELS * figure.get_figwidth() / WIDTH:.0f}"
    return f'<h2>{heading}</h2><img alt="{heading}" width="{width}" src="data:image/png;base64,{picture}">'
