"""The picture of the performance page: a panel of bars for each problem."""

from pathlib import Path
from typing import Any

from harness.isolation import Record
from harness.tables import figure
from matplotlib.figure import Figure

from peers.contest import INSTANCES, ROWS, YARDSTICK
from peers.standings import solved

OURS, PEER, LIMIT = "#0b6fb8", "#8c8c8c", "#e69f00"


def draw(results: dict[str, Any], path: Path) -> None:
    panels = {name: results["instances"][name] for name in INSTANCES if name in results["instances"]}
    panels = {name: entry for name, entry in panels.items() if INSTANCES[name].peers and entry["runs"]}
    if not panels:
        return
    rows = (len(panels) + 1) // 2
    picture = Figure(figsize=(12, 2.9 * rows + 0.3), layout="constrained")
    picture.supxlabel(
        "Seconds to a residual of 1e-8. Hatched: stopped, or gave up, short of it.", fontsize=10
    )
    for place, (name, entry) in enumerate(panels.items(), 1):
        axes = picture.add_subplot(rows, 2, place)
        title = next(row.title for row in ROWS if row.instance == name)
        axes.set_title(f"{title}, n = {entry['n']:,}", fontsize=11)
        _bars(axes, entry["runs"])
    path.parent.mkdir(parents=True, exist_ok=True)
    picture.savefig(path, dpi=110)


def _bars(axes: Any, runs: dict[str, Record]) -> None:
    names = sorted(runs, key=lambda name: (not solved(runs[name]), runs[name].get("seconds", 0.0)))
    for name in names:
        run = runs[name]
        colour = OURS if name.startswith("sparsecp") else LIMIT if name == YARDSTICK.name else PEER
        style = {"color": colour} if solved(run) else {"color": "white", "edgecolor": colour, "hatch": "///"}
        label = "> " * (run["status"] == "timed out") + (figure(run.get("seconds")) or run["status"])
        axes.bar_label(axes.barh(name, run.get("seconds", 0.0), **style), [label], padding=3, fontsize=9)
    axes.invert_yaxis()
    axes.margins(x=0.18)
    axes.tick_params(labelsize=9)
    axes.spines[["top", "right"]].set_visible(False)
