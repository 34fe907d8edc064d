"""Copying and comparing the fixed arguments of a traced function.

Only floats and float arrays stay parameters when a Python function is traced. Any other argument is fixed: its value is
built into the tape. A snapshot of it is kept, so that a later call with another value is refused and not answered
wrongly. Such an argument can be any object, which is why the types here are loose.
"""

from __future__ import annotations

import contextlib
import copy
from dataclasses import fields, is_dataclass
from enum import Enum
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

_DEEPEST_SNAPSHOT = 5  # levels of nesting
_MARKS_OF_ARRAYS = ("tocsr", "to_numpy", "magnitude")  # of SciPy, of pandas and its like, and with units


def plain_attributes(value: object) -> dict[str, object] | None:
    """Return the attributes of an instance of an ordinary class, or None for anything else."""
    if isinstance(value, type | FunctionType | ModuleType | Enum | dict) or hasattr(value, "shape"):
        return None
    if is_dataclass(value):
        return {field.name: getattr(value, field.name, None) for field in fields(value)}
    return getattr(value, "__dict__", None)


def snapshot(value: object, depth: int = 0) -> Any:
    """Return a copy of `value` that later changes to it do not affect. Deeply nested objects are not copied."""
    if depth > _DEEPEST_SNAPSHOT:
        return value
    if isinstance(value, list | tuple):
        items = [snapshot(item, depth + 1) for item in value]
        if make_named_tuple := getattr(value, "_make", None):
            return make_named_tuple(items)
        return items if isinstance(value, list) else tuple(items)
    if isinstance(value, dict):
        return {key: snapshot(item, depth + 1) for key, item in value.items()}
    if attributes := plain_attributes(value):
        with contextlib.suppress(TypeError, AttributeError, copy.Error):  # not everything can be copied
            if (duplicate := copy.copy(value)) is not value:
                for name, item in attributes.items():
                    object.__setattr__(duplicate, name, snapshot(item, depth + 1))  # even if it is frozen
            return duplicate
    is_array = isinstance(value, np.ndarray) or any(hasattr(value, name) for name in _MARKS_OF_ARRAYS)
    return copy.deepcopy(value) if is_array or isinstance(value, set) else value


def same_value(a: Any, b: Any) -> bool:
    """Say whether two fixed arguments have equal contents. NaN counts as equal to NaN."""
    if a is b:
        return True
    if type(a) is type(b) and plain_attributes(b):
        return same_value(plain_attributes(a), plain_attributes(b))
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(same_value, a, b))
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(same_value(a[key], b[key]) for key in a)
    if hasattr(a, "tocsr") and hasattr(b, "tocsr"):  # sparse matrices
        return a.shape == b.shape and (a != b).nnz == 0
    if type(a) is type(b) and hasattr(a, "coords"):  # xarray's == compares only the items whose labels match
        return bool(a.equals(b))
    try:
        return np.shape(a) == np.shape(b) and bool(np.all((a == b) | ((a != a) & (b != b))))
    except (TypeError, ValueError):
        return False
