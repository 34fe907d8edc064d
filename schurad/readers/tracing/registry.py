"""What NumPy's protocols dispatch to, and how everything else is refused."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from schurad.errors import SchuradError

Follower = Callable[..., Any]  # takes the recorder, then the arguments of NumPy's function
UFUNCS: dict[str, Follower] = {}  # by name, in NumPy or scipy.special
UFUNC_METHODS: dict[str, Follower] = {}  # "reduce" and so on; these take the ufunc's name after the recorder
FUNCTIONS: dict[str, Follower] = {}  # by name within NumPy, such as "sum" or "linalg.det"

# The refusals of the run in progress. A function may catch one, and go on along a path that numbers never take.
refusals: ContextVar[list[SchuradError]] = ContextVar("refusals")
_WITHOUT_EFFECT = {"where": True, "subok": True, "device": None, "out": None}


class NeedsObjects(SchuradError):
    """A refusal that may not arise if the function is given a real ndarray, of traced scalars."""


def refusal(message: str, kind: type[SchuradError] = SchuradError) -> SchuradError:
    error = kind(message)
    refusals.get([]).append(error)
    return error


def unsupported(name: str) -> SchuradError:
    return refusal(f"{name} cannot be traced. Write it with the functions listed in docs/functions.md.")


def check_dtype(dtype: Any) -> None:
    if dtype is not None and np.dtype(dtype) not in (np.float64, object):
        raise refusal(f"A traced value cannot become {np.dtype(dtype)}. Leave the dtype out, or use float.")


def implements(names: str, table: dict[str, Follower] = FUNCTIONS) -> Callable[[Follower], Follower]:
    def register(function: Follower) -> Follower:
        table.update(dict.fromkeys(names.split(), function))
        return function

    return register


def numpy_function(name: str) -> Any:
    """The function of this name, or None in a NumPy that lacks it."""
    found: Any = np
    for part in name.split("."):
        found = getattr(found, part, None)
    return found


def ufunc_name(ufunc: np.ufunc) -> str:
    """Its key in UFUNCS. Somebody's own ufunc is not the one of NumPy or SciPy that it is named after."""
    name = ufunc.__name__
    homes = (np, sys.modules.get("scipy.special._ufuncs"))
    if name not in UFUNCS or not any(getattr(home, name, None) is ufunc for home in homes):
        raise unsupported(f"The ufunc {name}")
    return name


def call(follower: Follower, name: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Call a follower. The options that it lacks are refused by name, never dropped."""
    options = {key: value for key, value in options.items() if value is not _WITHOUT_EFFECT.get(key, np._NoValue)}  # type: ignore[attr-defined]
    try:
        return follower(*arguments, **options)
    except TypeError:
        try:
            inspect.signature(follower).bind(*arguments, **options)
        except TypeError as error:
            raise unsupported(f"{name} with these arguments ({error})") from None
        raise
