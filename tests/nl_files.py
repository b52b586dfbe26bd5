"""Small .nl files, from their expressions in prefix order."""

from sparsecp.formats.nl.reading import read_system
from sparsecp.text.source import Source


def nl_text(trees, ranges, bounds, linear=(), start=(), defined=(), more="", objectives=0, integers=0):
    """`linear` has a dict for each row. A tree is a text with a space for each line end."""
    n, linear = len(bounds), linear or [dict.fromkeys(range(len(bounds)), 0)] * len(trees)
    counts = [sum(j in row for row in linear) for j in range(n)]
    head = [
        "g3 1 1 0",
        f"{n} {len(trees)} {objectives} 0 0",
        f"{len(trees)} 0 0 0 0 0",
        "0 0",
        f"{n} 0 0",
        "0 0 0 1",
        f"0 0 0 {integers} 0",
        f"{sum(counts)} 0",
        "0 0",
        f"0 {len(defined)} 0 0 0",
    ]
    body = [line for k, tree in enumerate(defined) for line in (f"V{n + k} 0 0", *tree.split())]
    body += [line for k, tree in enumerate(trees) for line in (f"C{k}", *tree.split())]
    body += [*more.splitlines(), f"x{len(start)}", *(f"{j} {value}" for j, value in enumerate(start))]
    body += ["r", *ranges, "b", *bounds, f"k{n - 1}", *(str(sum(counts[: j + 1])) for j in range(n - 1))]
    for k, row in enumerate(linear):
        body += [f"J{k} {len(row)}", *(f"{j} {value}" for j, value in row.items())] * bool(row)
    return "\n".join([*head, *body, ""])


def written(folder, *parts, **more):
    (folder / "model.nl").write_text(nl_text(*parts, **more))
    return folder / "model.nl"


def system_in(path):
    with Source(path) as source:
        return read_system(source)[1]
