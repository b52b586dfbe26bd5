"""Before Python 3.11.5, a possessive repeat of a group keeps what its last, failed turn had matched.

An atomic group gives that back, so `(?>…)*+` means the same in every release. Debian 12 has Python 3.11.2.
"""

import ast
import re

from needs import ROOT

TOKEN = re.compile(r"\\.|\[\^?\]?(?:\\.|[^]])*\]|\((?:\?>)?|\)(?:(?:[*+?]|\{[^}]*\})\+)?")


def is_unsafe(pattern):
    opened = []
    for token in TOKEN.findall(pattern):
        if token[0] == "(":
            opened.append(token)
        elif token[0] == ")" and opened[-1:] != ["(?>"] and token != ")":
            return True
        elif token[0] == ")":
            del opened[-1:]
    return False


def test_only_atomic_groups_are_repeated_possessively():
    assert is_unsafe("(?:a(?>b)?c)*+") and not is_unsafe(r"(?>a(?:b)?[)]\)++)*+")
    files = [file for package in ("linsolve", "sparsecp") for file in (ROOT / package).rglob("*.py")]
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))]
    values = [node.value for node in nodes if isinstance(node, ast.Constant)]
    texts = [value.decode("latin-1") if isinstance(value, bytes) else str(value) for value in values]
    assert any("(?>" in text for text in texts) and list(filter(is_unsafe, texts)) == []
