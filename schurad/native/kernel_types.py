"""Which functions are kernels, and what their annotations say. Both the caller and the compiler need to know this.

Annotations are read as text, so a module with kernels must begin with `from __future__ import annotations`. The text of
an annotation is called its kind: "int", "Ints" or "Tape", for example.
"""

from __future__ import annotations

from collections.abc import Callable
from types import FunctionType
from typing import TypeGuard

DTYPES = {"Bytes": "int8", "Ints": "int32", "Longs": "int64", "Reals": "float64"}  # for each kind of array

KERNELS: set[Callable[..., object]] = set()
_FIELDS: dict[type, dict[str, str]] = {}


def is_kernel(item: object) -> TypeGuard[FunctionType]:
    return isinstance(item, FunctionType) and item in KERNELS


def callees(function: Callable[..., object]) -> list[FunctionType]:
    """Return the kernels that a kernel calls."""
    return [item for item in map(function.__globals__.get, function.__code__.co_names) if is_kernel(item)]


def argument_kinds(function: Callable[..., object]) -> list[str]:
    """Return the kind of each argument of a kernel."""
    return [kind for name, kind in function.__annotations__.items() if name != "return"]


def state_fields(state_class: type) -> dict[str, str]:
    """Return the names and kinds of the attributes of a `State` that kernels can see: its integers and arrays."""
    if state_class not in _FIELDS:
        annotations = state_class.__annotations__.items()
        _FIELDS[state_class] = {name: kind for name, kind in annotations if kind == "int" or kind in DTYPES}
    return _FIELDS[state_class]
