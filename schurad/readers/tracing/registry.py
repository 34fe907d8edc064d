"""The tables of NumPy functions that can be traced, and the errors for everything else."""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from schurad.errors import SchuradError

# Whatever NumPy takes or returns as an array: a traced value, a number, an array, or nested lists of those. No static
# type describes it, because NumPy's own annotations say that a function such as np.where always returns an ndarray.
ArrayValue: TypeAlias = Any
Axes: TypeAlias = int | tuple[int, ...] | None
Shape: TypeAlias = int | tuple[int, ...]
MemoryOrder: TypeAlias = Literal["K", "A", "C", "F"]

# An implementation takes the recorder, and then the arguments of NumPy's function under NumPy's own names.
Implementation = Callable[..., ArrayValue]
UFUNCS: dict[str, Implementation] = {}  # by name, in NumPy or scipy.special
UFUNC_METHODS: dict[str, Implementation] = {}  # "reduce" and so on; these take the ufunc's name after the recorder
FUNCTIONS: dict[str, Implementation] = {}  # by name within NumPy, such as "sum" or "linalg.det"
ON_COMPLEX: dict[str, Implementation] = {}  # the ufuncs and functions that take complex values
# By full name, for functions that bypass NumPy's dispatch. See `stand_ins.py`.
STAND_INS: dict[str, Implementation] = {}
SUBSTITUTES: dict[str, Implementation] = {}

# The errors that tracing has raised in the current run. The user's function may catch one and carry on along a path
# that it would never take on numbers, so the run counts as failed if this list is not empty at the end.
refusals: ContextVar[list[BaseException]] = ContextVar("refusals")
_WITHOUT_EFFECT = {"where": True, "device": None, "out": None}  # options at their default values
_NO_VALUE = inspect.signature(np.sum).parameters["keepdims"].default  # NumPy's marker for an option that is not given

GENERAL_REMEDY = (
    "Give it a derivative with sa.primitive if it acts item by item, or with sa.implicit if it solves equations. Or "
    "write it with functions that can be traced."
)


class NeedsObjects(SchuradError):
    """A refusal that may not arise if the function is given a real ndarray, of traced scalars."""


class TooLarge(SchuradError):
    """A refusal that no other way of tracing would avoid."""


class PrefersArrays(BaseException):
    """Ends a trace of single items, so that whole arrays are traced instead. The user's handlers let it pass."""


def refusal(message: str, kind: type[SchuradError] = SchuradError) -> SchuradError:
    """Make an error for the caller to raise, and note it in `refusals`."""
    error = kind(message)
    refusals.get([]).append(error)
    return error


def unsupported(what: str, remedy: str = GENERAL_REMEDY) -> SchuradError:
    return refusal(f"{what} cannot be traced. {remedy}")


def unsupported_function(name: str) -> SchuradError:
    """Refuse a function by its full name. For one in numpy.linalg, list those that can be traced."""
    if not name.startswith("numpy.linalg."):
        return unsupported(name)
    traced = sorted(key.removeprefix("linalg.") for key in FUNCTIONS if key.startswith("linalg."))
    return unsupported(name, f"Write it with these functions of numpy.linalg: {', '.join(traced)}.")


def check_dtype(dtype: DTypeLike | None) -> None:
    if dtype is not None and np.dtype(dtype) not in (np.float64, np.longdouble, object):
        raise refusal(f"A traced value cannot become {np.dtype(dtype)}. Leave the dtype out, or use float.")


def implements(names: str, table: dict[str, Implementation] = FUNCTIONS) -> Callable[[Implementation], Implementation]:
    """Register the decorated function under each of the `names`, which are separated by spaces."""

    def register(function: Implementation) -> Implementation:
        table.update(dict.fromkeys(names.split(), dispatcher := by_recorder(function)))
        return dispatcher

    return register


def by_recorder(function: Implementation) -> Any:
    """Let an implementation have others. They are put into its attribute `variants`, by the type of their recorder."""
    if hasattr(function, "variants"):
        return function
    variants: dict[type, Implementation] = {}

    @functools.wraps(function)
    def dispatch(recorder: object, /, *arguments: object, **options: object) -> ArrayValue:
        return variants.get(type(recorder), function)(recorder, *arguments, **options)

    vars(dispatch)["variants"] = variants
    return dispatch


def numpy_function(name: str) -> Any:
    """Look up a dotted name in NumPy. The result is None if the installed version lacks that function."""
    found: Any = np
    for part in name.split("."):
        found = getattr(found, part, None)
    return found


def ufunc_name(ufunc: np.ufunc) -> str:
    """Return a ufunc's key in `UFUNCS`. A user's own ufunc is refused even if it shares a name with one of those."""
    name = ufunc.__name__
    homes = (np, sys.modules.get("scipy.special._ufuncs"))
    if name not in UFUNCS or not any(getattr(home, name, None) is ufunc for home in homes):
        raise unsupported(f"The ufunc {name}")
    return name


@functools.cache
def _positional_names(function: Callable[..., object]) -> list[str]:
    """Return the names of the parameters that NumPy's function takes by position."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # older versions of NumPy give no signature for a function that is written in C
        return ["a", "b", "out"] if function in (np.concatenate, np.dot) else []
    return [p.name for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def with_out_by_name(
    function: Callable[..., object], arguments: tuple[object, ...], options: dict[str, object]
) -> tuple[tuple[object, ...], dict[str, object]]:
    """Move `out`, and the arguments after it, from the positional arguments of a call to a new dict of its options."""
    names = _positional_names(function)
    first = names.index("out") if "out" in names else len(arguments)
    return arguments[:first], dict(zip(names[first:], arguments[first:], strict=False)) | options


def call(
    implementation: Implementation, name: str, arguments: tuple[object, ...], options: dict[str, object]
) -> ArrayValue:
    """Call an implementation. An option that it does not have is refused by name, and is never silently dropped."""
    options = {key: value for key, value in options.items() if value is not _WITHOUT_EFFECT.get(key, _NO_VALUE)}
    options.pop("subok", None)  # `foreign.py` sees to subclasses
    try:
        return implementation(*arguments, **options)
    except TypeError:
        try:
            inspect.signature(implementation).bind(*arguments, **options)
        except TypeError as error:
            raise unsupported(f"{name} with these arguments ({error})", "Call it without the extra ones.") from None
        raise
