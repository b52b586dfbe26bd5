"""Which of a problem's vectors a column's heading or an array's name stands for."""

import re

_SPELLINGS = {
    "q": ("q",),
    "x": ("x", "x0"),
    "y": ("y",),
    "lower": ("lower", "lb", "min", "minimum", "xlower", "xlb", "xmin"),
    "upper": ("upper", "ub", "max", "maximum", "xupper", "xub", "xmax"),
}
_VECTOR_OF = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings}
# The other names are also coordinates or units, as in "load in x" and "weight in lb".
_TELLING_WORDS = {"q", "lower", "upper"}
_UNIT = re.compile(r"\[[^][]*\]|\([^()]*\)")
_PADDING = re.compile(r'[\s_#%/"]+|\b-\b|(?:bound|limit|value|vector)s?')


def vector_named(label: str) -> str | None:
    """The vector that `label` is a name of, as "Upper bound [mm]" and "ub" are of upper."""
    return _VECTOR_OF.get(_PADDING.sub("", _UNIT.sub("", label.lower())))


def places_of(name: str, labels: list[str]) -> list[int]:
    """Where `labels` have this very name, or failing that another spelling of it."""
    exact = [k for k, label in enumerate(labels) if label.strip().lower() == name.lower()]
    return exact or [k for k, label in enumerate(labels) if vector_named(label) == name]


def vectors_mentioned(label: str) -> set[str]:
    """The vectors that `label` is a name of, or speaks of."""
    named = vector_named(label)
    return {named} if named else _TELLING_WORDS.intersection(re.findall(r"[^\W\d_]+", label.lower()))
