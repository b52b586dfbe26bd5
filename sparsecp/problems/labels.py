"""Arrays are read by position, so those that carry labels, as pandas's do, must agree on the order."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

# The labels along each axis that has any, under a description such as "the rows of M".
Labels: TypeAlias = Mapping[str, Sequence[Any]]


def axes_of(value: Any) -> list[Sequence[Any]]:
    """The labels along each axis of a Series or a DataFrame, and nothing for a plain array."""
    return list(value.axes) if hasattr(value, "iloc") else []


def check_labels(arguments: Mapping[str, Any], earlier: Labels | None = None) -> Labels:
    """Refuse two axes, among these and the `earlier` ones, that have the same labels in different orders.

    An array without labels has 0, 1, 2, … The labels that were found are returned, for a later change.
    """
    found = {
        f"the {axis} of {name}": labels
        for name, value in arguments.items()
        for axis, labels in zip(("rows", "columns"), axes_of(value), strict=False)
    }
    compared = found | {f"{what} as first given": labels for what, labels in (earlier or {}).items()}
    for name, value in arguments.items() if found and not earlier else ():
        sizes = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
        compared |= {f"the {size} positions in {name}": range(size) for size in sizes if _is_ordered(value)}
    for (first, one), (second, other) in itertools.combinations(compared.items(), 2):
        if len(one) == len(other) and _in_another_order(one, other):
            raise ValueError(
                f"{first} and {second} have the same labels in different orders, {spelled(one)} and"
                f" {spelled(other)}; align them by .loc or .sort_index(), or pass .to_numpy() to go by position"
            )
    return earlier or found


def _is_ordered(value: Any) -> bool:
    """Whether it has no labels, and so goes by position. The order of equal numbers does not matter."""
    constant = isinstance(value, np.ndarray) and value.ndim == 1 and (value == value[:1]).all()
    return not (axes_of(value) or constant)


def _in_another_order(one: Sequence[Any], other: Sequence[Any]) -> bool:
    """Labels are compared as text, which is what the headings of a CSV file come as."""
    if list(one) == list(other):
        return False
    one, other = list(map(str, one)), list(map(str, other))
    return one != other and set(one) == set(other)


def is_count(numbers: Any) -> bool:
    """Whether these count the rows, from 0 or from 1."""
    return len(numbers) > 0 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def is_shuffled_count(labels: Sequence[Any]) -> bool:
    """Whether these would count the rows, if they were sorted."""
    try:
        numbers = np.array(labels, dtype=float)
    except ValueError:
        return False
    return not is_count(numbers) and is_count(np.sort(numbers))


def spelled(labels: Sequence[Any]) -> str:
    """The first few, for a message."""
    return f"[{', '.join(map(repr, labels[:6]))}{', ...' * (len(labels) > 6)}]"
