"""Where the time went, and what the linear solver needed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsecp.comparison.result import Comparison
from sparsecp.profile import PHASES, Profile
from sparsecp.report import drawing
from sparsecp.report.drawing import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION, YELLOW, Outcome
from sparsecp.result import Result
from sparsecp.text.tables import megabytes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A phase has one colour in every plot. One that is not listed is grey.
PHASE_COLOURS = {
    "loading": "#555555",
    "scaling": "#332288",
    "f": "#117733",
    "jacobian": "#999933",
    "assembly": "#882255",
    "analysis": SKY,
    "factorization": BLUE,
    "amg_setup": VERMILION,
    "amg_update": YELLOW,
    "solve": ORANGE,
    "sweeps": GREEN,
    "check": PURPLE,
}
GREY = "#b5b5b5"
# More bars than this are drawn as one outline: each would be thinner than a pixel, and slow.
MOST_BARS = 60


def plot_cost(outcome: Outcome) -> "Figure":
    """Seconds by phase: of a result, in total and by iteration, or of each trial of a comparison."""
    drawing.check_outcome(outcome)
    if isinstance(outcome, Comparison):
        return _cost_of_trials(outcome)
    profile = outcome.profile
    phases = sorted(_phases([profile]), key=lambda phase: -profile.seconds[phase])
    figure, (total, steps) = drawing.new_figure(3.4, (2, 3))
    seconds, colours = [profile.seconds[p] for p in phases], [PHASE_COLOURS.get(p, GREY) for p in phases]
    _bars(total, seconds, [f"{s / profile.total_seconds:.0%}" for s in seconds], colours)
    drawing.name_rows(total, [PHASES[phase] for phase in phases])
    total.set_xlabel(f"seconds ({profile.total_seconds:.3g} in all)")
    _stack(steps, [[step[phase] for step in profile.by_iteration] for phase in phases], colours, "seconds")
    return figure


def plot_linear_solver(outcome: Outcome) -> "Figure":
    """A result's Krylov iterations or factor, or the memory, fill and Krylov iterations of a comparison."""
    drawing.check_outcome(outcome)
    return _needs_of_result(outcome) if isinstance(outcome, Result) else _needs_of_trials(outcome)


def _cost_of_trials(comparison: Comparison) -> "Figure":
    trials = comparison.trials
    figure, (axes,) = drawing.new_figure(1.4 + 0.5 * len(trials))
    rows, left = np.arange(len(trials)), np.zeros(len(trials))
    for phase in _phases([trial.profile for trial in trials if trial.profile]):
        seconds = [trial.profile.seconds[phase] if trial.profile else 0.0 for trial in trials]
        axes.barh(rows, seconds, 0.65, left, color=PHASE_COLOURS.get(phase, GREY), label=PHASES[phase])
        left = left + seconds
    totals = [trial.seconds for trial in trials]
    bars = _bars(axes, totals, [f"{seconds:.3g} s" if seconds else "" for seconds in totals], "none")
    for bar, trial in zip(bars, trials, strict=True):
        if trial.profile is None:
            bar.set(hatch="//", edgecolor=GREY)
    drawing.name_rows(axes, [drawing.trial_label(trial) for trial in trials])
    axes.set_xlabel("seconds")
    if left.any():
        figure.legend(loc="outside upper center", ncols=6, frameon=False, columnspacing=1.2, handlelength=1.2)
    return figure


def _needs_of_result(result: Result) -> "Figure":
    facts, counts = result.profile.linear_solver, [entry.krylov_iterations for entry in result.history]
    if any(counts):
        figure, (axes,) = drawing.new_figure(2.6)
        _stack(axes, [counts], [ORANGE], "Krylov iterations")
        axes.locator_params(axis="y", integer=True)
    elif "factor_nonzeros" in facts:
        figure, (axes,) = drawing.new_figure(1.5)
        sizes = [facts["matrix_nonzeros"], facts["factor_nonzeros"]]
        _bars(axes, sizes, [f"{size:,}" for size in sizes], [SKY, BLUE])
        drawing.name_rows(axes, ["matrix", "factor"])
        axes.set_xlabel("nonzeros")
    else:
        figure, (axes,) = drawing.new_figure(0.8)
        drawing.say(axes, "There is no factor and no Krylov iteration to show.")
    return figure


def _needs_of_trials(comparison: Comparison) -> "Figure":
    trials = comparison.trials
    facts = [trial.profile.linear_solver if trial.profile else {} for trial in trials]
    panels: list[tuple[str, list[float], Any, str]] = [
        (
            "peak memory (MB)",
            [t.peak_memory_bytes / 1e6 for t in trials],
            lambda v: megabytes(1e6 * v),
            GREEN,
        ),
        ("fill", [fact.get("fill", 0) for fact in facts], "{:.1f}".format, BLUE),
        ("Krylov iterations", [fact.get("krylov_iterations", 0) for fact in facts], "{:,}".format, ORANGE),
    ]
    panels = [panel for panel in panels if any(panel[1])] or panels[:1]
    figure, row = drawing.new_figure(0.8 + 0.5 * len(trials), [1] * len(panels))
    for axes, (caption, values, spell, colour) in zip(row, panels, strict=True):
        _bars(axes, values, [spell(value) if value else "" for value in values], colour)
        drawing.name_rows(axes, [drawing.trial_label(trial) if axes is row[0] else "" for trial in trials])
        axes.set_xlabel(caption)
    return figure


def _phases(profiles: Sequence[Profile]) -> list[str]:
    return [phase for phase in PHASES if any(profile.seconds[phase] for profile in profiles)]


def _bars(axes: "Axes", values: Sequence[float], captions: Sequence[str], colour: Any) -> Any:
    bars = axes.barh(range(len(values)), values, 0.65, color=colour)
    axes.bar_label(bars, captions, padding=3, usetex=False)
    axes.set_xlim(0, 1.15 * max(values) or 1)
    axes.locator_params(axis="x", nbins=5)
    return bars


def _stack(axes: "Axes", layers: Sequence[Sequence[float]], colours: Sequence[str], caption: str) -> None:
    count = len(layers[0])
    if not count:
        drawing.say(axes, "There is no iteration to show.")
        return
    below = np.zeros(count)
    for layer, colour in zip(layers, colours, strict=True):
        if count <= MOST_BARS:
            axes.bar(np.arange(1, count + 1), layer, bottom=below, color=colour)
        else:
            axes.stairs(below + layer, np.arange(count + 1) + 0.5, baseline=below, fill=True, color=colour)
        below = below + layer
    axes.set(ylabel=caption, ylim=(0, 1.05 * below.max() or 1))
    drawing.count_iterations(axes, count)
