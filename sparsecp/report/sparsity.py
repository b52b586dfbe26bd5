"""Where a matrix has its nonzeros."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sparsecp.problems.arrays import Matrix, Vector, as_matrix
from sparsecp.problems.model import model_of
from sparsecp.problems.problem import LCP, Problem
from sparsecp.report import drawing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Cells along one side. Each then has two pixels or more, so that a lone nonzero can be seen.
MOST_CELLS = 160


def plot_sparsity(subject: Any) -> "Figure":
    """The pattern of a matrix, or of a problem's Jacobian near 0. A large one is shown as counts in cells."""
    if isinstance(subject, Problem):
        return draw_pattern(jacobian(subject, None))
    return draw_pattern(as_matrix(subject, "the matrix", square=False, finite=False))


def jacobian(problem: Problem, x: Vector | None) -> Matrix:
    """The Jacobian at x, or else inside the bounds, since f is often undefined on them."""
    if isinstance(problem, LCP):
        return problem.M
    model = model_of(problem)
    x = model.start() if x is None else x
    x = model.region.inside(0.0, 1.0) if x is None else x
    with np.errstate(all="ignore"):
        return problem.jac(x)


def draw_pattern(matrix: Matrix) -> "Figure":
    figure, (axes,) = drawing.new_figure(4.8 if matrix.nnz else 0.8, width=6.2)
    if not matrix.nnz:
        drawing.say(axes, "The matrix has no nonzeros.")
        return figure
    from matplotlib.colors import LinearSegmentedColormap, LogNorm

    rows, columns = matrix.shape
    height, width = -(-rows // MOST_CELLS), -(-columns // MOST_CELLS)
    counts = _counts(matrix, height, width)
    image = axes.imshow(
        np.ma.masked_equal(counts, 0),
        cmap=LinearSegmentedColormap.from_list("counts", [drawing.SKY, drawing.BLUE, "#001a33"]),
        norm=LogNorm(1 if height * width > 1 else 0.1, counts.max() + (counts.max() == 1 < height * width)),
        extent=(-0.5, width * counts.shape[1] - 0.5, height * counts.shape[0] - 0.5, -0.5),
        interpolation="nearest",
        aspect="auto",
    )
    axes.set(xlabel="column", ylabel="row", box_aspect=1)
    axes.set_title(f"{rows:,} × {columns:,}, {matrix.nnz:,} nonzeros", fontsize="medium", pad=12)
    axes.locator_params(integer=True, nbins=4, min_n_ticks=1)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_formatter("{x:,.0f}")
    # A frame on the edge would cover a dense first or last row.
    axes.spines[:].set(visible=True, position=("outward", 3), color="0.7")
    if height * width > 1:
        figure.colorbar(image, label=f"nonzeros in a cell of {height:,} × {width:,}", shrink=0.8)
    return figure


def _counts(matrix: Matrix, height: int, width: int) -> Vector:
    """The nonzeros in each cell, a band of rows at a time, so that no array is as long as the matrix."""
    cuts = np.append(matrix.indptr[:-1:height], matrix.indptr[-1])
    cells = -(-matrix.shape[1] // width)
    bands = (matrix.indices[start:stop] for start, stop in zip(cuts, cuts[1:], strict=False))
    return np.array([np.bincount(band // width, minlength=cells) for band in bands])
