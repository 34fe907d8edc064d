"""Finding the stand-in for a function that bypasses NumPy's dispatch. There are two tables, by full name:

- `STAND_INS` are for functions on arrays. One is called only if an argument is traced, and gets arrays for lists.
- `SUBSTITUTES` are called in any case. One gets the follower, the original function, and the arguments as they are.
"""

from __future__ import annotations

import functools
import inspect
import math
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any, Protocol

import numpy as np

from schurad.readers.tracing.complex_values import lift
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import STAND_INS, SUBSTITUTES, call
from schurad.readers.tracing.twins import Twins
from schurad.readers.tracing.values import TracedArray, holds_traced, is_foreign
from schurad.tape.user_arrays import is_masked


class Following(Protocol):
    """What a substitute needs of the `Follower`. That class documents each member."""

    recorder: Recorder
    twins: Twins

    def callee(self, function: Any) -> Any: ...
    def copy_of(self, function: FunctionType) -> FunctionType: ...
    def member(self, kind: type, name: str, accessor: str = "") -> Any: ...
    def attribute(self, owner: Any, name: str) -> object: ...
    def set_attribute(self, value: Any, owner: Any, name: str) -> None: ...


@functools.cache
def _full_names() -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for name in (*STAND_INS, *SUBSTITUTES):
        names.setdefault(name.rpartition(".")[2], []).append(name)
    return names


def _library_function(full_name: str) -> object:
    """Look a function or a method up without importing its module."""
    path, _, name = full_name.rpartition(".")
    module, _, kind = path.rpartition(".")
    owner = sys.modules.get(path) or vars(sys.modules.get(module, math)).get(kind)
    return getattr(owner, name, None)


def stand_in_for(function: Any, follower: Following) -> Callable[..., object] | None:
    if type(name := getattr(function, "__name__", None)) is str:
        for full_name in _full_names().get(name, ()):
            if _library_function(full_name) is function:
                if full_name in SUBSTITUTES:
                    return functools.partial(SUBSTITUTES[full_name], follower, function)
                return functools.partial(_call_stand_in, follower.recorder, function, full_name)
    return None


def _as_array(recorder: Recorder, value: Any) -> object:
    """Convert whatever SciPy would take as an array to a traced or a plain one. Some tuples keep their parts."""
    if type(value) is tuple and not (holds_traced(value) and len(set(map(np.shape, value))) == 1):
        return tuple(_as_array(recorder, part) for part in value)
    if holds_traced(value):
        return lift(recorder, value)
    return np.asarray(value) if type(value) is list or (is_foreign(value) and not is_masked(value)) else value


def _call_stand_in(recorder: Recorder, function: Any, full_name: str, /, *arguments: Any, **options: Any) -> object:
    if not holds_traced([arguments, options]):
        return function(*arguments, **options)
    given = (recorder, *(_as_array(recorder, value) for value in arguments))
    named = {key: _as_array(recorder, value) for key, value in options.items()}
    result = call(STAND_INS[full_name], full_name, given, named)
    if full_name.startswith("scipy.linalg."):
        _spoil_overwritten(inspect.signature(STAND_INS[full_name]).bind(recorder, *arguments, **options).arguments)
    return result


def _spoil_overwritten(arguments: dict[str, Any]) -> None:
    """SciPy may leave anything in an array that it was allowed to overwrite, so whatever reads that later gets NaN."""
    for name, array in arguments.items():
        is_overwritten = (arguments | arguments.get("options", {})).get(f"overwrite_{name.lower()}")
        if is_overwritten and isinstance(array, TracedArray):
            array[...] = array * math.nan
