"""What the plots share: their frame, their colours, and labels that stay text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from sparsecp.comparison.result import Comparison, Trial
from sparsecp.result import Result
from sparsecp.text.tables import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sparsecp.report.figure import Picture

Outcome: TypeAlias = Result | Comparison

# Inches. The page shows a figure at about this width, so that its text is as large as the page's.
WIDTH = 9.0
# Longer names would leave no room for the plot. The tables have them whole.
LONGEST_LABEL = 32
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, YELLOW = COLOURS = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
    "#f0e442",
)


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "plots and reports need matplotlib (the extra plot): pip install matplotlib"
        ) from error


def check_outcome(outcome: Any) -> None:
    if not isinstance(outcome, Outcome):
        raise TypeError(f"expected what solve or compare returns, not {type(outcome).__name__}")


def new_figure(height: float, shares: Sequence[float] = (1,), width: float = WIDTH) -> tuple["Picture", Any]:
    """A figure, and its row of axes with these shares of the width."""
    require_matplotlib()
    from sparsecp.report.figure import Picture

    figure = Picture(figsize=(width, height), layout="constrained")
    row: Any = figure.subplots(1, len(shares), width_ratios=shares, squeeze=False)[0]
    for axes in row:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_axisbelow(True)
    return figure, row


def count_iterations(axes: "Axes", iterations: int) -> None:
    axes.set(xlabel="iteration", xlim=(0.4, iterations + 0.6))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def say(axes: "Axes", text: str) -> None:
    """Put a sentence where there is nothing to plot."""
    axes.set_axis_off()
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes, color="0.35")


def label(name: str) -> str:
    """`name` cut to fit, with the characters that the font lacks spelled out."""
    from matplotlib.font_manager import FontProperties, findfont, get_font

    font = get_font(findfont(FontProperties()))
    text = "".join(c if font.get_char_index(ord(c)) else ascii(c)[1:-1] for c in printable(name))
    half = LONGEST_LABEL // 2
    return text if len(text) <= LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def trial_label(trial: Trial) -> str:
    return label(trial.name) + ("" if trial.success else f"\n({trial.status})")


def as_text(texts: Sequence[Any], labels: Sequence[str]) -> None:
    """Set `texts` to `labels`, in which neither $ nor a leading _ then means anything."""
    for text, words in zip(texts, labels, strict=True):
        text.set(text=words, parse_math=False, usetex=False)


def name_rows(axes: "Axes", labels: Sequence[str]) -> None:
    """Label horizontal bars, the first at the top."""
    axes.set_yticks(range(len(labels)), labels, parse_math=False, usetex=False)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
