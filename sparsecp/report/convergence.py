"""The residual, step by step."""

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsecp.report import drawing
from sparsecp.report.drawing import COLOURS, Outcome
from sparsecp.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With more points than this, markers would hide the line.
MOST_MARKERS = 100
# A logarithmic axis overflows near the ends of the range of floats.
SMALLEST, LARGEST = 1e-100, 1e100


def plot_convergence(outcome: Outcome) -> "Figure":
    """The residual of a result against its iterations, or of each trial of a comparison against time."""
    drawing.check_outcome(outcome)
    curves: list[tuple[str, list[tuple[float, float]]]]
    if isinstance(outcome, Result):
        methods = dict.fromkeys(entry.method for entry in outcome.history)
        # A gap wherever another method ran.
        curves = [
            (name, [(e.iteration, e.residual if e.method == name else math.nan) for e in outcome.history])
            for name in methods
        ]
    else:
        curves = [
            (drawing.trial_label(trial), [(e.seconds, e.residual) for e in trial.history])
            for trial in outcome.trials
            if trial.history
        ]
    residuals = np.array([residual for _, points in curves for _, residual in points])
    if not np.isfinite(residuals).any():
        figure, (axes,) = drawing.new_figure(0.8)
        drawing.say(axes, "There is no iteration to show.")
        return figure

    figure, (axes,) = drawing.new_figure(max(3.4, 0.4 * len(curves)))
    floor = max(residuals[residuals > 0].min(initial=1.0) / 100, SMALLEST)
    if isinstance(outcome, Result):
        joined = np.clip([entry.residual or floor for entry in outcome.history], floor, LARGEST)
        axes.plot(range(1, joined.size + 1), joined, color="0.8", linewidth=1)
    lines = _draw(axes, [np.array(points) for _, points in curves], floor)
    names = [name for name, _ in curves]
    if (residuals == 0).any():
        lines.append(axes.axhline(floor, color="0.5", linestyle=":"))
        names.append("exactly 0")
    legend = figure.legend(lines, ["name"] * len(lines), loc="outside right upper", frameon=False)
    drawing.as_text(legend.get_texts(), names)
    axes.set(yscale="log", ylabel="natural residual")
    axes.grid(color="0.92")
    if isinstance(outcome, Result):
        drawing.count_iterations(axes, outcome.iterations)
    else:
        axes.set(xlabel="seconds", xlim=(0, None))
    return figure


def _draw(axes: "Axes", curves: list[Any], floor: float) -> list[Any]:
    lines = []
    # Yellow, the last colour, is too faint for a line.
    styles = itertools.cycle(itertools.product("os^D", COLOURS[:-1]))
    for points, (marker, colour) in zip(curves, styles, strict=False):
        few = np.isfinite(points[:, 1]).sum() <= MOST_MARKERS
        shown = np.clip(points[:, 1], floor, LARGEST)
        lines += axes.plot(points[:, 0], shown, color=colour, marker=marker if few else "", markersize=4)
    return lines
