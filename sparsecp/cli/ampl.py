"""`sparsecp STUB -AMPL [key=value ...]`: solve STUB.nl, and write STUB.sol."""

import os
from contextlib import suppress

import sparsecp
from linsolve.interrupts import absorbed
from sparsecp.cli.console import SOLVED, show
from sparsecp.formats import stored
from sparsecp.formats.nl import protocol
from sparsecp.formats.nl.reading import read_system, stub
from sparsecp.formats.output import check_writable
from sparsecp.models.algebraic.problem import all_variables, problem_of
from sparsecp.solve import solve
from sparsecp.text.source import Source
from sparsecp.text.tables import printable

FLAG, VARIABLE = "-AMPL", "sparsecp_options"


def run(words: list[str]) -> int:
    """The exit status is 0 whenever there is an answer, since drivers read none otherwise."""
    name, *settings = (word for word in words if word != FLAG)
    given = protocol.pairs_of(protocol.words_of(os.environ.get(VARIABLE, ""))) | protocol.pairs_of(settings)
    options, answer = protocol.options_of(given), f"{stub(name)}.sol"
    with Source(f"{name}.nl" if stub(name) == name else name) as source, stored.naming(source):
        header, system = read_system(source)
        problem = problem_of(system, eliminate=True)
    check_writable(answer)
    with absorbed():
        result = solve(problem, config=options)
        message = printable(f"sparsecp {sparsecp.__version__}: {result.message}")
        protocol.write_answer(answer, header, all_variables(problem, result.x), result.status, message)
        with suppress(OSError):  # the answer holds it too
            show(message)
    return SOLVED
