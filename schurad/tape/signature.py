"""What a function takes: its variables and arguments, and how a call's values become buffers."""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from enum import Enum
from functools import cached_property
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from schurad.errors import SchuradError, listing, suggestion
from schurad.tape.tape import ARRAYS, SCALARS, VARIABLES, WEIGHTS

Buffers = dict[int, np.ndarray]
_FLOAT = np.dtype(float)
_DEEPEST_SNAPSHOT = 5


def real_array(value: Any, name: str) -> np.ndarray:
    """A contiguous array of doubles. What would not convert faithfully is refused."""
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.flags.c_contiguous and value.flags.aligned:
        return value
    try:
        array = np.asarray(value)
        if isinstance(value, np.ndarray) and hasattr(value, "mask"):
            raise SchuradError(f"{name} is a masked array, and the mask would be lost. Pass {name}.filled(...).")
        if array.dtype.kind == "c":
            raise SchuradError(f"{name} is complex; only real numbers are supported.")
        if array.dtype.kind == "O" and not any(isinstance(item, str | bytes | None) for item in array.flat):
            return np.array([float(item) for item in array.flat]).reshape(array.shape)
        if array.dtype.kind in "biuf":
            return np.array(array, float, order="C")
    except SchuradError:
        raise
    except (TypeError, ValueError, OverflowError):
        pass
    raise SchuradError(f"{name} must be a real number or an array of them, not {value!r:.80}.")


def item_names(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}[{k}]" for k in range(math.prod(shape))] if shape else [name]


def _attributes(value: Any) -> dict[str, Any] | None:
    """The state of an instance of a plain class."""
    if isinstance(value, type | FunctionType | ModuleType | Enum | dict) or hasattr(value, "shape"):
        return None
    if is_dataclass(value):
        return {field.name: getattr(value, field.name, None) for field in fields(value)}
    return getattr(value, "__dict__", None)


def snapshot(value: Any, depth: int = 0) -> Any:
    """A fixed argument as it is now, whatever happens to it later. Beyond a few levels it is the object itself."""
    if depth > _DEEPEST_SNAPSHOT:
        return value
    if isinstance(value, list | tuple):
        items = [snapshot(item, depth + 1) for item in value]
        return value._make(items) if hasattr(value, "_make") else items if isinstance(value, list) else tuple(items)
    if isinstance(value, dict):
        return {key: snapshot(item, depth + 1) for key, item in value.items()}
    if attributes := _attributes(value):
        with contextlib.suppress(TypeError, AttributeError, copy.Error):  # not everything can be copied
            if (twin := copy.copy(value)) is not value:
                for name, item in attributes.items():
                    object.__setattr__(twin, name, snapshot(item, depth + 1))
            return twin
    is_array = isinstance(value, np.ndarray) or hasattr(value, "tocsr") or hasattr(value, "to_numpy")
    return copy.deepcopy(value) if is_array or isinstance(value, set) else value


def _same(a: Any, b: Any) -> bool:
    if a is b:
        return True
    if type(a) is type(b) and _attributes(b):
        return _same(_attributes(a), _attributes(b))
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if hasattr(a, "tocsr") and hasattr(b, "tocsr"):
        return a.shape == b.shape and (a != b).nnz == 0
    try:
        return np.shape(a) == np.shape(b) and bool(np.all((a == b) | ((a != a) & (b != b))))
    except (TypeError, ValueError):
        return False


@dataclass(frozen=True, eq=False)
class Argument:
    """A parameter, which lives in `buffer` from `offset` on; or, without a buffer, a value fixed in tracing."""

    name: str
    shape: tuple[int, ...] = ()
    buffer: int | None = None
    offset: int = 0
    value: Any = None  # if fixed or bound
    bound: bool = False

    def checked(self, value: Any) -> Any:
        if self.buffer is None:
            if not _same(value, self.value):
                raise SchuradError(
                    f"The argument {self.name} was fixed at {self.value!r:.60} when the function was traced, and is "
                    f"now {value!r:.60}. Only floats and float arrays may change; build the derivative again."
                )
            return self.value
        array = real_array(value, self.name)
        if array.shape != self.shape and not (self.buffer == WEIGHTS and array.shape == (math.prod(self.shape),)):
            expected = f"have shape {self.shape}" if self.shape else "be one number"
            raise SchuradError(f"{self.name} must {expected}, but has shape {array.shape}.")
        return array


@dataclass(frozen=True, eq=False)
class Signature:
    shape: tuple[int, ...]  # of the point
    names: tuple[str, ...] | None  # of the variables; None for x[0], x[1] and so on
    arguments: tuple[Argument, ...] = ()
    undefined: tuple[str, ...] = ()  # functions that exist in symbols only

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(item_names("x", (self.size,))) if self.names is None else self.names

    @cached_property
    def open(self) -> tuple[Argument, ...]:
        """The arguments that a call passes."""
        return tuple(argument for argument in self.arguments if not argument.bound)

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return tuple(name for a in self.open if a.buffer is not None for name in item_names(a.name, a.shape))

    @cached_property
    def buffer_count(self) -> int:
        return max([ARRAYS, *(argument.buffer + 1 for argument in self.arguments if argument.buffer is not None)])

    @cached_property
    def _scalars(self) -> dict[int, Argument]:
        return {argument.offset: argument for argument in self.arguments if argument.buffer == SCALARS}

    def argument(self, buffer: int, offset: int) -> Argument:
        return self._scalars[offset] if buffer == SCALARS else next(a for a in self.arguments if a.buffer == buffer)

    def require_numbers(self) -> None:
        if self.undefined:
            names = listing(self.undefined)
            raise SchuradError(f"Numbers and code need a definition of {names}. Substitute it before differentiating.")

    def source(self, buffer: int, offset: int) -> str | float:
        """The name of an input, or its value if it is bound."""
        if buffer == VARIABLES:
            return self.variables[offset]
        argument = self.argument(buffer, offset)
        if argument.bound:
            return float(argument.value.flat[offset - argument.offset])
        return f"{argument.name}[{offset}]" if argument.shape else argument.name

    def after_tracing(self, args: Sequence[Any]) -> Signature:
        """The same with objects as the function has left them: it may count its calls there, or keep a cache."""
        pairs = zip(self.arguments, args, strict=True)
        arguments = [replace(a, value=snapshot(value)) if _attributes(value) else a for a, value in pairs]
        return replace(self, arguments=tuple(arguments))

    def weighted(self, shape: tuple[int, ...]) -> Signature:
        """The same with the weights of a vector's components in front."""
        taken = {name.partition("[")[0] for name in (*(self.names or ()), *(a.name for a in self.arguments))}
        name = "w"
        while name in taken:
            name += "_"
        return replace(self, arguments=(Argument(name, shape, WEIGHTS), *self.arguments))

    def bind(self, values: Sequence[Any], named: Mapping[str, Any]) -> Signature:
        names = [argument.name for argument in self.open]
        if len(values) > len(names):
            raise SchuradError(f"There are {len(values)} values to bind, but the arguments are: {listing(names)}.")
        given = dict(zip(names, values, strict=False))
        if twice := [name for name in named if name in given]:
            raise SchuradError(f"{twice[0]} is bound twice, by position and by name.")
        rest = dict(named)
        for argument in self.open[len(values) :]:
            if any(key == argument.name or key.startswith(f"{argument.name}[") for key in rest):
                given[argument.name] = _take(rest, argument.name, argument.shape)
        _refuse_unknown(rest, [*names, *self.parameters], "a parameter")
        arguments = [
            replace(a, value=snapshot(a.checked(given[a.name])), bound=True) if a.name in given else a
            for a in self.arguments
        ]
        return replace(self, arguments=tuple(arguments))

    def buffers(self, x: Any, args: Sequence[Any], batch: bool = False) -> Buffers:
        """The buffers of a point. With `batch`, that of the variables has the leading axes of x and then one more."""
        self.require_numbers()
        if type(x) is not np.ndarray and isinstance(x, Mapping):
            x, args = self._from_mapping(x, args)
        buffers = {VARIABLES: self.point(x, "x", batch)}
        if len(args) != len(self.open):
            names = [argument.name for argument in self.open]
            raise SchuradError(
                f"Expected {len(names)} argument{'s' * (len(names) != 1)} after x ({listing(names)}), but got "
                f"{len(args)}. A point is one array of all the variables, then the parameters; or one dict of both."
            )
        scalars, given = [], iter(args)
        for argument in self.arguments:
            value = argument.value if argument.bound else next(given)
            if argument.buffer == SCALARS:
                scalars.append(value if isinstance(value, float) else argument.checked(value))
            elif argument.buffer is not None:
                buffers[argument.buffer] = argument.checked(value)
            else:
                argument.checked(value)
        if scalars:
            buffers[SCALARS] = np.array(scalars, float)
        return buffers

    def buffers_at(self, at: Any) -> Buffers:
        """The buffers of the argument `at`, which is an array, a mapping from names to numbers, or `(x, *args)`."""
        has_arguments = isinstance(at, tuple) and len(at) > 0 and (self.open or np.ndim(at[0]) > 0)
        return self.buffers(at[0], at[1:]) if has_arguments else self.buffers(at, ())

    def point(self, x: Any, name: str, batch: bool = False) -> np.ndarray:
        x = real_array(x, name)
        if x.shape == self.shape or x.shape == (self.size,) or (x.ndim == 0 and self.size == 1):
            if not (batch and self.shape == () and x.ndim):
                return x if x.ndim == 1 else x.reshape(-1)
        for shape in (self.shape, (self.size,)) if batch else ():
            if x.shape[x.ndim - len(shape) :] == shape:
                return x.reshape(*x.shape[: x.ndim - len(shape)], self.size)
        names = f" ({listing(self.names)})" if self.names else ""
        hint = " For a batch of points, use dense." if not batch and x.shape[1:] == self.shape else ""
        raise SchuradError(f"{name} must have shape {self.shape}{names}, but has shape {x.shape}.{hint}")

    def _from_mapping(self, point: Mapping[Any, Any], args: Sequence[Any]) -> tuple[Any, list[Any]]:
        if args:
            raise SchuradError("A point given as a dict holds the parameters too; pass nothing after it.")
        rest = {str(name): value for name, value in point.items()}
        whole = ["x"] * (self.names is None) + [argument.name for argument in self.open]
        known = dict.fromkeys([*self.variables, *self.parameters, *whole])
        for name in [name for name in rest if name not in known]:  # a SymPy array, whose items are names
            if (items := _items(name, rest[name], known)) and not items.keys() & rest.keys():
                rest = {key: value for key, value in rest.items() if key != name} | items
        _refuse_unknown([name for name in rest if name not in known], list(known), "a variable or parameter")
        if self.names is None:
            x = _take(rest, "x", self.shape or (1,))
        else:
            x = [Argument(name, buffer=VARIABLES).checked(_take(rest, name, ())) for name in self.names]
        values = [rest.pop(a.name, a.value) if a.buffer is None else _take(rest, a.name, a.shape) for a in self.open]
        if rest:
            raise SchuradError(f"{next(iter(rest))} is given twice: alone and as part of its array.")
        return x, values


def _items(name: str, array: Any, known: Mapping[str, Any]) -> dict[str, Any]:
    """The items of an array that are known under names such as A[0, 1]. A vector may stand for a column."""
    if not any(key.startswith(f"{name}[") for key in known):
        return {}
    items = {str(list(index)): item for index, item in np.ndenumerate(real_array(array, name))}
    spellings = ((name + text, item) for index, item in items.items() for text in (index, index[:-1] + ", 0]"))
    return {key: item for key, item in spellings if key in known}


def _take(values: dict[str, Any], name: str, shape: tuple[int, ...]) -> Any:
    """Remove an array from `values`, where it stands whole or item by item."""
    if name in values:
        return values.pop(name)
    names = item_names(name, shape)
    if missing := [item for item in names if item not in values]:
        raise SchuradError(f"No value is given for {listing(missing)}.")
    return np.reshape([Argument(item, buffer=VARIABLES).checked(values.pop(item)) for item in names], shape)


def _refuse_unknown(names: Any, known: list[str], what: str) -> None:
    for name in names:
        hint, choices = suggestion(name, known[:1000]), listing(list(dict.fromkeys(known)))
        raise SchuradError(f"'{name}' is not {what}.{hint} The names are: {choices}.")
