"""Choose the command, run it, and turn what goes wrong into one line and an exit status."""

import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from types import ModuleType

import sparsecp
from linsolve.interrupts import name_of
from linsolve.settings import chosen
from sparsecp.cli import ampl, backends, compare, generate, solve
from sparsecp.cli.console import BAD_INPUT, NOT_SOLVED, REPORTED, answers_only, note, note_error
from sparsecp.cli.parser import Parser
from sparsecp.cli.signals import as_interrupts

# Each module has `declare(parser)` and `run(arguments)`, and its docstring is the command's help.
COMMANDS: dict[str, ModuleType] = {
    "solve": solve,
    "compare": compare,
    "generate": generate,
    "backends": backends,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status: 0 solved, 1 not solved, 2 bad input or usage."""
    words = [str(word) for word in (sys.argv[1:] if argv is None else argv)]
    try:
        with warnings.catch_warnings(), answers_only() if argv is None else nullcontext(), as_interrupts():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: note(f"sparsecp: warning: {message}")
            return _dispatch(words)
    except SystemExit as stop:  # how argparse ends --help and --version
        return int(stop.code or 0)
    except KeyboardInterrupt as interrupt:
        note(f"sparsecp: interrupted by {name_of(interrupt)}")
        return NOT_SOLVED
    except MemoryError as error:
        note(f"sparsecp: error: out of memory. {error}".rstrip())
        return NOT_SOLVED
    except REPORTED as error:
        note_error(error)
        return BAD_INPUT


def _dispatch(words: list[str]) -> int:
    if ampl.FLAG in words[1:]:
        return ampl.run(words)
    if not words or words[0].startswith("-"):
        _overview().read(words[:1])
        raise ValueError(f"give a command: {', '.join(COMMANDS)}. See sparsecp --help")
    name = chosen(words[0], COMMANDS, "command")
    parser = Parser(f"sparsecp {name}", COMMANDS[name].__doc__)
    COMMANDS[name].declare(parser)
    status: int = COMMANDS[name].run(parser.read(words[1:]))
    return status


def _overview() -> Parser:
    commands = "\n".join(f"  {name:<10}{command.__doc__}" for name, command in COMMANDS.items())
    parser = Parser("sparsecp", f"{sparsecp.__doc__}\n\ncommands:\n{commands}")
    parser.usage = "sparsecp COMMAND ...\n       sparsecp STUB -AMPL [key=value ...]"
    parser.epilog = "sparsecp COMMAND --help lists a command's flags."
    parser.add_argument("-v", "--version", action="version", version=f"sparsecp {sparsecp.__version__}")
    return parser
