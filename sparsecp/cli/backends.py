"""List the linear solvers, and how to install those that are missing."""

import argparse

from linsolve import backends
from sparsecp.cli.console import show, show_json
from sparsecp.text.tables import Table


def declare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    found = backends().items()
    if arguments.json:
        show_json({"backends": {name: {"available": not lack, "reason": lack} for name, lack in found}})
    else:
        show(Table([(name, f"missing: {lack}" if lack else "available") for name, lack in found]).text())
    return 0
