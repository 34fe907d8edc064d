"""Following what bypasses NumPy's dispatch: `float`, `math`, `np.array`, writes into plain arrays, and most of SciPy.

Nothing in a library or in the user's modules is changed. The tracer calls a copy of the user's function, which has the
same globals and closure, but whose calls, operators and attributes come here first (see `rewriting.py`):

| the original calls | the copy calls |
| --- | --- |
| a function of the tables in `stand_ins.py` | its stand-in |
| a function, method, property, operator or constructor that is written in Python | a copy of it, made in the same way |
| a function of NumPy's | the same, with lists of traced values made into traced arrays |
| anything else | the same |

Outside a trace, and on other threads, a copy does just what its original does.
"""

from __future__ import annotations

import contextlib
import functools
import operator
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from types import BuiltinMethodType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from schurad.readers.tracing.complex_values import lift
from schurad.readers.tracing.leftovers import CHANGING_METHODS, CONTAINERS, Leftovers
from schurad.readers.tracing.numpy_calls import call_numpy, is_numpys
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import refusal
from schurad.readers.tracing.rewriting import CodeRewriter, Hook, is_rewritten
from schurad.readers.tracing.stand_ins import stand_in_for
from schurad.readers.tracing.twins import Twins
from schurad.readers.tracing.values import OWN_ARRAYS, Traced, TracedScalar, as_items_of, holds_traced, plain

# The modules whose functions are never copied, beside the standard library. `foreign.py` deals with their arrays.
_NOT_FOLLOWED = tuple(
    f"{name}."
    for name in "schurad numpy scipy.sparse scipy._lib.doccer pandas xarray polars pint astropy.units sympy mpmath "
    "numba matplotlib jax torch IPython".split()
)
_FOLLOWED_PARTS = ("numpy.lib.", "numpy.polynomial.", "dataclasses.")
# The builtins that read an array's items. Others are not wrapped, since some look at the frame of their caller.
_READING_ITEMS = (abs, all, any, enumerate, iter, list, pow, reversed, round, sorted, sum, tuple, zip)
_SIMPLE = frozenset({int, float, bool, slice, np.float64, np.int64, *OWN_ARRAYS}) - {np.ndarray}
_BINARY = "add sub mul truediv floordiv mod pow matmul and or xor lshift rshift".split()

_active: ContextVar[Follower | None] = ContextVar("follower", default=None)


def followed(function: Any) -> Any:
    """Return what to call in the place of a function, while one is traced."""
    return function if (follower := _active.get()) is None else follower.callee(function)


@contextlib.contextmanager
def following(follower: Follower | None) -> Iterator[None]:
    """Let the copies consult this follower, or none at all."""
    token = _active.set(follower)
    try:
        yield
    finally:
        _active.reset(token)
        if follower:
            follower.finish()


def _is_followed(function: Any) -> bool:
    """Say whether this is a Python function that is copied. A library's decorator is, for the sake of its operand."""
    if type(function) is not FunctionType:
        return False
    module = f"{function.__globals__.get('__name__')}."
    if module.startswith(_NOT_FOLLOWED) or module.partition(".")[0] in sys.stdlib_module_names:
        is_decorator = not module.startswith("schurad.") and _is_followed(getattr(function, "__wrapped__", None))
        return is_decorator or module.startswith(_FOLLOWED_PARTS)
    return True


class Follower:
    """What the copies consult during one traced call."""

    def __init__(self, recorder: Recorder, leftovers: Leftovers) -> None:
        self.recorder, self.twins, self.leftovers = recorder, Twins(recorder), leftovers
        self._callees: dict[int, tuple[object, Any]] = {}  # the original is kept alive, so that its id stays its own
        self._members: dict[tuple[type, str], Any] = {}

    def finish(self) -> None:
        """Restore the plain arrays. The caches refer to this object, and would keep the tape in memory."""
        self.twins.put_back()
        self._callees.clear()
        self._members.clear()

    def callee(self, function: Any) -> Any:
        kind = type(function)  # isinstance would believe a traced value
        if kind is MethodType:
            return MethodType(self.callee(function.__func__), function.__self__)
        if kind is BuiltinMethodType and type(function.__self__) not in (ModuleType, type(None)):
            return self._unfollowed(function) if is_numpys(function) else function
        if kind is FunctionType and is_rewritten(function.__code__):
            return function
        if id(function) not in self._callees:
            self._callees[id(function)] = function, self._new_callee(function)
        return self._callees[id(function)][1]

    def _new_callee(self, function: Any) -> Any:
        kind = type(function)
        if not callable(function):
            return function
        if stand_in := stand_in_for(function, self):
            return functools.partial(self._with_twins, stand_in)
        if _is_followed(function):
            return self.copy_of(function)
        if kind is functools.partial:
            return kind(self.callee(function.func), *function.args, **function.keywords)
        if issubclass(kind, type):
            if self.member(kind, "__call__") is None and self.member(function, "__init__"):
                return functools.partial(self._construct, function)
        elif method := self.member(kind, "__call__"):
            return MethodType(method, function)
        module = str(getattr(function, "__module__", None)).partition(".")[0]
        if module in sys.stdlib_module_names and function not in _READING_ITEMS and not _python_source(function):
            return function
        return self._unfollowed(function)

    def copy_of(self, function: FunctionType) -> FunctionType:
        code = _rewritten(function.__code__)
        copy = FunctionType(code, function.__globals__, function.__name__, function.__defaults__, function.__closure__)
        copy.__kwdefaults__ = function.__kwdefaults__
        return copy

    def member(self, kind: type, name: str, accessor: str = "") -> Any:
        """Return the copy of a class's method, or of its property's `accessor`. Return None if there is no copy."""
        key = kind, name + accessor
        if key not in self._members:
            found = next((vars(base)[name] for base in kind.__mro__ if name in vars(base)), None)
            if accessor:
                found = getattr(found, accessor) if type(found) is property else None
            has_copy = _is_followed(found) or (type(found) is FunctionType and stand_in_for(found, self))
            self._members[key] = self.callee(found) if has_copy else None
        return self._members[key]

    def _construct(self, kind: Any, /, *arguments: Any, **options: Any) -> object:
        is_plain = kind.__new__ is object.__new__
        new = object.__new__(kind) if is_plain else self.callee(kind.__new__)(kind, *arguments, **options)
        if is_plain:
            self.leftovers.note_as_new(getattr(new, "__dict__", None))
        if isinstance(new, kind):
            self.callee(type(new).__init__)(new, *arguments, **options)
        return new

    def _with_twins(self, function: Any, /, *arguments: Any, **options: Any) -> object:
        return function(*self.twins.within(arguments), **self.twins.within(options))

    def _unfollowed(self, function: Any) -> Any:
        return functools.partial(self._call_unfollowed, function)

    def _call_unfollowed(self, function: Any, /, *arguments: Any, **options: Any) -> object:
        """`explain_failure` reads `function` in this frame, since one that is compiled has no frame of its own."""
        arguments, options = self.twins.within(arguments), self.twins.within(options)
        if holds_traced(arguments) or (options and holds_traced(options)):
            if is_numpys(function):
                return call_numpy(self, function, arguments, options)
            if source := _python_source(function):
                return self.callee(source)(*arguments, **options)
        return function(*arguments, **options)

    def operate(self, name: str, function: Callable[[Any, Any], object], a: Any, b: Any) -> object:
        a, b = self.twins.of(a), self.twins.of(b)
        plain_name = name.removeprefix("i")
        if type(a) is np.ndarray and name != plain_name and holds_traced(b):
            a = self.twins.for_writing(a)
            b = as_items_of(a, b)
        if type(a) is str and name == "mod" and holds_traced(b):  # a message, with a format such as %g
            return f"{a} % {b!r}"
        if type(a) is type(b) or not issubclass(type(b), type(a)):  # or else Python asks b first
            is_in_place = hasattr(type(a), f"__{name}__")
            if method := self.member(type(a), f"__{name if is_in_place else plain_name}__"):
                if (result := method(a, b)) is not NotImplemented:
                    return result
            elif type(a) in _SIMPLE and not hasattr(b, "__len__") and not hasattr(b, "__array__"):
                method = self.member(type(b), f"__r{plain_name}__")
                if method and (result := method(b, a)) is not NotImplemented:
                    return result
        if type(a) is np.ndarray and type(b) in (list, tuple) and holds_traced(b):
            b = lift(self.recorder, self.twins.within(b))
        return function(a, b)

    def item(self, container: Any, index: Any) -> object:
        container = self.twins.of(container)
        if method := self.member(type(container), "__getitem__"):
            return method(container, index)
        return container[index if isinstance(container, Traced | dict) else plain(index)]

    def set_item(self, value: Any, container: Any, index: Any) -> None:
        container = self.twins.of(container)
        if method := self.member(type(container), "__setitem__"):
            return method(container, index, value)
        if type(container) is np.flatiter and holds_traced(value := self.twins.within(value)):
            container = self.twins.for_writing(container.base).flat
        if type(container) is np.ndarray or isinstance(container, Traced):
            value = self.twins.within(value)
        if type(container) is np.ndarray:
            if holds_traced(value) or (isinstance(index, Traced) and index.boolean and container.dtype == float):
                container = self.twins.for_writing(container)
            if type(container) is np.ndarray:
                index, value = plain(index), as_items_of(container, value)
        self.leftovers.note(container)
        container[index] = value

    def attribute(self, owner: Any, name: str) -> object:
        if type(owner) in CONTAINERS and name in CHANGING_METHODS:
            self.leftovers.note(owner)
        elif getter := self.member(type(owner), name, "fget"):
            if type(owner).__getattribute__ is object.__getattribute__ and not hasattr(type(owner), "__getattr__"):
                return getter(owner)
            with contextlib.suppress(AttributeError):
                return getter(owner)
        return getattr(self.twins.of(owner), name)

    def set_attribute(self, value: Any, owner: Any, name: str) -> None:
        kind = type(owner)
        if type(owner) is not ModuleType:
            self.leftovers.note(owner)  # which may be a dict that keeps its attributes as items
            self.leftovers.note(getattr(owner, "__dict__", None) if kind.__dictoffset__ else None)
        if method := self.member(kind, "__setattr__"):
            method(owner, name, value)
        elif kind.__setattr__ is object.__setattr__ and (setter := self.member(kind, name, "fset")):
            setter(owner, value)
        else:
            setattr(self.twins.of(owner), name, value)


def _python_source(function: Any) -> Any:
    """Return the Python function behind one that Numba has compiled, or that has a cache. Otherwise return None."""
    if str(type(function).__module__).startswith("numba."):
        if scalar_function := getattr(getattr(function, "_dispatcher", None), "py_func", None):
            return np.vectorize(scalar_function)
        return getattr(function, "py_func", None)
    return function.__wrapped__ if hasattr(type(function), "cache_info") else None


def _operator_hook(name: str) -> Hook:
    function = getattr(operator, f"__{name}__")

    def hook(operands: tuple[Any, Any]) -> object:
        a, b = operands
        if (type(a) in _SIMPLE and type(b) in _SIMPLE) or (follower := _active.get()) is None:
            return function(a, b)
        return follower.operate(name, function, a, b)

    return hook


def _item(operands: tuple[Any, Any]) -> object:
    container, index = operands
    if type(container) in _SIMPLE or (follower := _active.get()) is None:
        return container[index]
    return follower.item(container, index)


def _set_item(operands: tuple[Any, Any, Any]) -> None:
    value, container, index = operands
    if (follower := _active.get()) is None:
        container[index] = value
    else:
        follower.set_item(value, container, index)


def _attribute(operands: tuple[Any, str]) -> object:
    if type(operands[0]) is ModuleType or (follower := _active.get()) is None:
        return getattr(*operands)
    return follower.attribute(*operands)


def _set_attribute(operands: tuple[Any, Any, str]) -> None:
    value, owner, name = operands
    if (follower := _active.get()) is None:
        setattr(owner, name, value)
    else:
        follower.set_attribute(value, owner, name)


def _operand(operands: tuple[Any]) -> object:
    [value] = operands
    return value if type(value) is not np.ndarray or (follower := _active.get()) is None else follower.twins.of(value)


def _before_is(operands: tuple[Any, Any]) -> None:
    value, other = operands
    if type(other) is bool and isinstance(value, TracedScalar) and value.boolean:
        raise refusal(f"`is {other}` tells Python's truth values from NumPy's, and tracing cannot. Leave it out.")


_rewritten = CodeRewriter(
    {
        "callee": lambda operands: followed(*operands),
        "operand": _operand,
        "is": _before_is,
        "getattr": _attribute,
        "setattr": _set_attribute,
        "getitem": _item,
        "setitem": _set_item,
        **{name: _operator_hook(name) for plain_name in _BINARY for name in (plain_name, f"i{plain_name}")},
    }
)
