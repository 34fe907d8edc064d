"""Calls of NumPy's functions that its dispatch would not hand to the tracer, or not in a form that can be traced.

Those are calls with traced values inside lists or arrays of objects, and calls that write into a plain array.
"""

from __future__ import annotations

from types import FunctionType
from typing import Any

import numpy as np

from schurad.errors import SchuradError
from schurad.readers.tracing.complex_values import lift
from schurad.readers.tracing.handlers import checked_cholesky, checked_ufunc
from schurad.readers.tracing.registry import FUNCTIONS, ON_COMPLEX, TooLarge, unsupported_function, with_out_by_name
from schurad.readers.tracing.stand_ins import Following
from schurad.readers.tracing.values import Traced, holds_traced, is_complex

_DISPATCHER = type(np.sum)
_WRITING_INTO_FIRST = frozenset("at copyto fill_diagonal place put put_along_axis putmask".split())
_TAKING_LISTS_OF_ARRAYS = frozenset(
    "choose column_stack concatenate dstack hstack lexsort multi_dot piecewise select stack vstack".split()
)


def is_numpys(function: Any) -> bool:
    """Say whether this is a ufunc, a function that NumPy dispatches, or a method of a ufunc or of a plain array."""
    owner = getattr(function, "__self__", None) if type(function) is type(len) else None
    return type(function) in (_DISPATCHER, np.ufunc) or type(owner) in (np.ufunc, np.ndarray)


def call_numpy(follower: Following, function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Make a call whose arguments hold a traced value."""
    name, owner = function.__name__, getattr(function, "__self__", None)
    if type(owner) is np.ndarray:
        return _call_method(follower, owner, name, arguments, options)
    if type(function) is np.ufunc and len(arguments) > function.nin:
        arguments, options = arguments[: function.nin], options | {"out": arguments[function.nin :]}
    elif type(function) is _DISPATCHER:
        arguments, options = with_out_by_name(function, arguments, options)

    def as_array(value: Any, depth: int = 0) -> Any:
        if isinstance(value, Traced) or not holds_traced(value) or name == "block":
            return value
        if name in _TAKING_LISTS_OF_ARRAYS and type(value) in (list, tuple) and not depth:
            return [as_array(item, 1) for item in value]
        return lift(follower.recorder, value)

    def for_writing(out: Any) -> Any:
        return tuple(map(for_writing, out)) if type(out) is tuple else follower.twins.for_writing(out)

    given = [
        for_writing(value) if k == 0 and name in _WRITING_INTO_FIRST else as_array(value)
        for k, value in enumerate(arguments)
    ]
    named = {key: for_writing(value) if key == "out" else as_array(value) for key, value in options.items()}
    if type(function) is not _DISPATCHER:
        result = function(*given, **named)
        return checked_ufunc(result) if isinstance(result, Traced) else result
    full_name = f"{function.__module__}.{name}"
    if full_name.removeprefix("numpy.") not in (ON_COMPLEX if is_complex(given) else FUNCTIONS):
        return _follow_into(follower, function, full_name, given, named)
    traced = next((value for value in (*given, *named.values()) if isinstance(value, Traced)), None)
    if traced is None:
        return function(*given, **named)
    result = traced.__array_function__(function, (), tuple(given), named)  # NumPy does not look at every argument
    return checked_cholesky(result) if function is np.linalg.cholesky else result


def _call_method(
    follower: Following, array: np.ndarray, name: str, arguments: tuple[Any, ...], options: dict[str, Any]
) -> Any:
    if array.dtype != object:
        if name == "fill":
            return follower.twins.for_writing(array).fill(*arguments, **options)
        if name in ("clip", "dot", "put", "repeat", "searchsorted", "take"):
            return call_numpy(follower, getattr(np, name), (array, *arguments), options)
    return getattr(array, name)(*arguments, **options)


def _follow_into(follower: Following, function: Any, name: str, given: list[Any], named: dict[str, Any]) -> Any:
    """Trace a function that the tables lack through NumPy's own Python code."""
    if isinstance(source := function.__wrapped__, FunctionType):
        try:
            return follower.copy_of(source)(*given, **named)
        except TooLarge:
            raise
        except (SchuradError, TypeError, AttributeError) as error:
            raise unsupported_function(name) from error
    raise unsupported_function(name)
