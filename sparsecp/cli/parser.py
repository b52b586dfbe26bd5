"""argparse, made to suggest the nearest flag, to take -inf as a value, and to raise instead of exiting."""

import argparse
import difflib
from collections.abc import Sequence
from typing import NoReturn


class Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str | None) -> None:
        super().__init__(
            prog=prog,
            description=description,
            # An abbreviation that works today would break when a flag is added.
            allow_abbrev=False,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See {self.prog} --help")

    def read(self, words: Sequence[str]) -> argparse.Namespace:
        """Parse `words`, in which files and flags may come in any order. A fault is a ValueError."""
        joined: list[str] = []
        remaining = list(words)
        while remaining and remaining[0] != "--":
            word = remaining.pop(0)
            action = self._option_string_actions.get(word)
            # argparse would take a value such as -inf, -1e20 or -ksp_view for a flag.
            if action and action.nargs is None and remaining and not self._is_flag(remaining[0]):
                word = f"{action.option_strings[-1]}={remaining.pop(0)}"
            elif word.startswith("-") and word != "-" and not self._is_flag(word):
                self._refuse(word.partition("=")[0])
            joined.append(word)
        # The intermixed parser forgets "--".
        return self.parse_args(joined + remaining) if remaining else self.parse_intermixed_args(joined)

    def _is_flag(self, word: str) -> bool:
        return word.partition("=")[0] in self._option_string_actions

    def _refuse(self, flag: str) -> NoReturn:
        known = {name.lstrip("-"): name for name in self._option_string_actions}
        plain = flag.lstrip("-").lower().replace("_", "-")
        nearest = [name for name in known if len(plain) > 1 and name.startswith(plain)]
        nearest = [plain] if plain in known else nearest
        nearest = nearest or difflib.get_close_matches(plain, known, n=1)
        self.error(f"unknown flag {flag}" + (f" (did you mean {known[nearest[0]]}?)" if nearest else ""))
