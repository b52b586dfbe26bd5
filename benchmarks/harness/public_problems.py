"""The public problem sets: where each problem is, how to read it, and what its answer should be."""

import csv
import os
import warnings
from pathlib import Path
from typing import Any

import sparsecp

DATA = Path(os.environ.get("SPARSECP_DATA", Path(__file__).resolve().parents[3] / "shared" / "data"))
SETS = ("fclib", "siconos-lcp", "maros-meszaros", "tntp")

Case = dict[str, Any]


def cases(data: Path, family: str) -> list[Case]:
    """Each case has a name, files, options of `read`, the expected status and the reference objective."""
    with open(data / family / "reference.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    if family == "tntp":
        rows.sort(key=lambda row: int(row["zones"]) * int(row["links"]))
    return [_case(data / family, row) for row in rows]


def _case(folder: Path, row: dict[str, str]) -> Case:
    expected, options = "solved", dict[str, Any]()
    name = row.get("file") or row["network"]
    files = [folder / name]
    if folder.name == "fclib":
        options = {"frictionless": True, "format": "siconos-contact" if name.endswith(".dat") else None}
        objective = row["note"].partition("mirrored the objective is ")[2] or row["objective"]
    elif folder.name == "siconos-lcp":
        options, objective = {"format": f"siconos-{row['kind']}"}, row["objective"]
        expected = {"yes": "solved", "no": "infeasible", "": "refused"}[row["solvable"]]
    elif folder.name == "tntp":
        files = [next(files[0].glob(f"*_{part}.tntp")) for part in ("net", "trips")]
        options = {key: float(row[key]) for key in ("toll_weight", "distance_weight")}
        objective = row["beckmann_objective"]
    else:
        objective = row["published_objective"]
    return {
        "set": folder.name,
        "name": Path(name).name,
        "files": [str(file) for file in files],
        "options": options,
        "expected": expected,
        "objective": float(objective) if objective else None,
    }


def load(case: Case) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*triangle")
        return sparsecp.read(*case["files"], **case["options"])
