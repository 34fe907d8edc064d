"""Reading values that a user gives by name, as in a point {"x": 1, "p": 2} or in `bind(p=2)`.

An array may be given whole, {"a": [1, 2]}, or item by item, {"a[0]": 1, "a[1]": 2}.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from unicodedata import normalize

import numpy as np

from schurad.errors import SchuradError, listing, suggestion
from schurad.tape.user_arrays import item_names, real_array, real_number

_MOST_SUGGESTIONS = 1000  # known names that a misspelt one is compared with


def take_array(values: dict[str, object], name: str, shape: tuple[int, ...], names: list[str] | None = None) -> object:
    """Remove an array from `values`, where it is given whole or item by item, and return it."""
    if name in values:
        return values.pop(name)
    names = names or item_names(name, shape)
    if missing := [item for item in names if item not in values]:
        raise SchuradError(f"No value is given for {listing(missing)}.")
    return np.reshape([real_number(values.pop(item), item) for item in names], shape)


def by_known_spelling(values: Mapping[object, object], known: Collection[str]) -> dict[str, object]:
    """Return `values` with text keys. A key that is another Unicode spelling of a known name becomes that name."""
    named = {str(key): value for key, value in values.items()}
    for key in [key for key in named if key not in known and not key.isascii()]:
        for name in known:
            if name not in named and key in named and normalize("NFC", name) == normalize("NFC", key):
                named[name] = named.pop(key)
    return named


def in_order_of_labels(x: object, names: tuple[str, ...]) -> object:
    """Put the items of a Series or a table in the order of the names, if those are its labels."""
    labels = getattr(x, "columns", getattr(x, "index", None))
    if not isinstance(labels, Iterable) or sorted(texts := list(map(str, labels))) != sorted(names):
        return x
    position = {text: k for k, text in enumerate(texts)}
    return real_array(x, "x")[..., [position[name] for name in names]]


def with_arrays_split(values: dict[str, object], known: Collection[str]) -> dict[str, object]:
    """Return `values`, with each array replaced by its items if only those are `known` names.

    That is the case for a SymPy array A, whose items are separate symbols with names such as A[0, 1].
    """
    for name in [name for name in values if name not in known]:
        items = _known_items(name, values[name], known)
        if items and items.keys().isdisjoint(values):
            values = {key: value for key, value in values.items() if key != name} | items
    return values


def _known_items(name: str, array: object, known: Collection[str]) -> dict[str, object]:
    """Return the items of an array whose names are known. A vector may stand for a matrix of one column."""
    if not any(key.startswith(f"{name}[") for key in known):
        return {}
    items: dict[str, object] = {}
    for index, item in np.ndenumerate(real_array(array, name)):
        subscripts = ", ".join(map(str, index))
        for key in (f"{name}[{subscripts}]", f"{name}[{subscripts}, 0]"):
            if key in known:
                items[key] = item
    return items


def refuse_unknown(unknown: Iterable[str], known: list[str], what: str) -> None:
    """Raise an error for the first of the `unknown` names, if there is one. `what` is, for example, "a parameter"."""
    for name in unknown:
        hint, choices = suggestion(name, known[:_MOST_SUGGESTIONS]), listing(list(dict.fromkeys(known)))
        raise SchuradError(f"'{name}' is not {what}.{hint} The names are: {choices}.")
