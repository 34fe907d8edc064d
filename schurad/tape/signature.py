"""What a function takes, f(x, *args), and how the values of a call become the buffers that its tape reads.

Derivatives are taken with respect to the variables x. Each further argument is either a parameter, whose value may
change from call to call, or is fixed at the value with which the function was traced (see `snapshots.py`).
"""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from schurad.errors import SchuradError, listing
from schurad.tape.batches import per_point
from schurad.tape.named_values import (
    by_known_spelling,
    in_order_of_labels,
    refuse_unknown,
    take_array,
    with_arrays_split,
)
from schurad.tape.snapshots import plain_attributes, same_value, snapshot
from schurad.tape.tape import ARRAYS, SCALARS, VARIABLES, WEIGHTS
from schurad.tape.user_arrays import entry_names, item_names, real_array, real_number, wrong_shape

Buffers = dict[int, np.ndarray]  # the arrays that INPUT nodes read, by the buffer numbers of `tape.py`


def unused_name(name: str, taken: Container[str]) -> str:
    """Return the name, followed by as many underscores as make it differ from all that are taken."""
    while name in taken:
        name += "_"
    return name


def refuse_undefined(names: Sequence[str]) -> None:
    if names:
        raise SchuradError(
            f"Numbers and code need a definition of {listing(names)}. Substitute it before differentiating."
        )


@dataclass(frozen=True, eq=False)
class Argument:
    """An argument after x: a parameter, or a value that was fixed in tracing."""

    name: str
    shape: tuple[int, ...] = ()
    buffer: int | None = None  # the buffer that holds a parameter; None for a fixed argument
    offset: int = 0  # where the parameter begins in that buffer
    value: Any = None  # a fixed argument's snapshot, which may be any object, or a bound parameter's array
    bound: bool = False  # whether `bind` has given it a value, so that calls leave it out
    by_axes: bool = False  # whether an item is named like A[1, 0], and not by its place in the flattened array

    @cached_property
    def items(self) -> list[str]:
        return entry_names(self.name, self.shape) if self.by_axes else item_names(self.name, self.shape)

    @property
    def may_be_flat(self) -> bool:
        """Whether a call may also pass this array flattened."""
        return self.buffer == WEIGHTS

    def value_in(self, buffers: Buffers) -> object:
        """Return the argument's value in a call with these buffers."""
        if self.buffer is None:  # it was fixed when the function was traced
            return self.value
        return buffers[SCALARS][self.offset] if self.buffer == SCALARS else buffers[self.buffer]

    def rows(self, value: object, batch: tuple[int, ...]) -> np.ndarray | None:
        """Return a row for each point if the value has the leading axes `batch`, or None if the points share it."""
        array = real_array(value, self.name)
        if array.shape == batch + self.shape:
            return array.reshape(math.prod(batch), *self.shape)
        if array.ndim > len(self.shape):
            shapes = f"{self.shape}, or {batch + self.shape} for a row at each point"
            raise SchuradError(f"{self.name} must have shape {shapes}, but has shape {array.shape}.")
        return None

    def checked(self, value: object) -> Any:
        """Check the value that a call passes. Return it as an array, or for a fixed argument return the snapshot."""
        if self.buffer is None:
            if not same_value(value, self.value):
                raise SchuradError(
                    f"The argument {self.name} was fixed at {self.value!r:.60} when the function was traced, and is "
                    f"now {value!r:.60}. Only floats and float arrays may change; build the derivative again."
                )
            return self.value
        array = real_array(value, self.name)
        if array.shape != self.shape and not (self.may_be_flat and array.shape == (math.prod(self.shape),)):
            raise wrong_shape(self.name, self.shape, array.shape)
        return array


@dataclass(frozen=True, eq=False)
class Signature:
    """The variables of a function, and its further arguments in the order of a call."""

    shape: tuple[int, ...]  # of the point
    names: tuple[str, ...] | None  # of the variables; None for x[0], x[1] and so on
    arguments: tuple[Argument, ...] = ()
    undefined: tuple[str, ...] = ()  # the names of the SymPy functions that have no definition
    fixed: Mapping[int, Fraction | float] | None = None  # the variables that `at` has given values, by offset
    parts: tuple[tuple[str, tuple[int, ...]], ...] = ()  # the names and shapes of the arrays in x, if it is a mapping
    computed: int = 0  # how many of the last arguments are not the function's own: see `readers/tracing/course.py`

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        if self.parts:
            return tuple(item for name, shape in self.parts for item in entry_names(name, shape))
        return tuple(item_names("x", (self.size,))) if self.names is None else self.names

    @cached_property
    def open(self) -> tuple[Argument, ...]:
        """The arguments that a call passes, which are those that are not bound."""
        return tuple(argument for argument in self.arguments if not argument.bound)

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The name of each number in the parameters that a call passes."""
        return tuple(name for a in self.open if a.buffer is not None for name in a.items)

    @cached_property
    def buffer_count(self) -> int:
        """The first buffer number that is free for a new array parameter."""
        return max([ARRAYS, *(argument.buffer + 1 for argument in self.arguments if argument.buffer is not None)])

    @cached_property
    def _scalars(self) -> dict[int, Argument]:
        """The parameters in the buffer SCALARS, by offset."""
        return {argument.offset: argument for argument in self.arguments if argument.buffer == SCALARS}

    def argument(self, buffer: int, offset: int) -> Argument:
        """Return the parameter that holds item `offset` of `buffer`."""
        return self._scalars[offset] if buffer == SCALARS else next(a for a in self.arguments if a.buffer == buffer)

    def require_numbers(self) -> None:
        """Raise an error if the function cannot be evaluated, because it calls an undefined function."""
        refuse_undefined(self.undefined)

    def source(self, buffer: int, offset: int) -> str | float:
        """Return the name of item `offset` of `buffer`, or its value if it belongs to a bound parameter."""
        if buffer == VARIABLES:
            return self.variables[offset]
        argument = self.argument(buffer, offset)
        if argument.bound:
            return float(argument.value.flat[offset - argument.offset])
        return argument.items[offset - argument.offset]

    def after_tracing(self, args: Sequence[object]) -> Signature:
        """Return the signature with new snapshots of the objects among `args`.

        The traced function may have changed them, for example to count its calls or to keep a cache.
        """
        pairs = zip(self.arguments, args, strict=True)
        arguments = [replace(a, value=snapshot(value)) if plain_attributes(value) else a for a, value in pairs]
        return replace(self, arguments=tuple(arguments))

    def with_computed(self, sizes: Mapping[int, int]) -> Signature:
        """Return the signature with a further parameter for each of these buffers."""
        added = (Argument(f"computed {buffer}", (size,), buffer) for buffer, size in sizes.items())
        return replace(self, arguments=(*self.arguments, *added), computed=len(sizes))

    @property
    def own_arguments(self) -> tuple[Argument, ...]:
        return self.arguments[: len(self.arguments) - self.computed]

    def as_given(self, x: Any) -> Any:
        """Return a flat point, traced or not, in the form in which the Python function takes it."""
        if not self.parts:
            return x.reshape(self.shape)[()]  # which makes a scalar of an array without axes
        ends = itertools.accumulate(math.prod(shape) for _, shape in self.parts)
        return {
            name: x[end - math.prod(shape) : end].reshape(shape) if shape else x[end - 1]
            for (name, shape), end in zip(self.parts, ends, strict=True)
        }

    def _from_parts(self, x: Mapping[Any, object], batch: bool) -> np.ndarray:
        """Join the arrays of a point that is a mapping. With `batch`, they may all have the same leading axes."""
        names, flat = [name for name, _ in self.parts], list[np.ndarray]()
        refuse_unknown([str(key) for key in x if key not in names], names, "a variable")
        for name, shape in self.parts:
            if name not in x:
                raise SchuradError(f"No value is given for {name}.")
            array = real_array(x[name], name)
            leading = flat[0].shape[:-1] if flat else array.shape[: max(array.ndim - len(shape), 0)] if batch else ()
            if array.shape != leading + shape:
                raise wrong_shape(name, leading + shape, array.shape)
            flat.append(array.reshape(*leading, math.prod(shape)))
        return np.concatenate(flat, axis=-1)

    def weighted(self, shape: tuple[int, ...]) -> Signature:
        """Return the signature with a new first argument: the weights w for the outputs of a function of this shape."""
        taken = {name.partition("[")[0] for name in (*(self.names or ()), *(a.name for a in self.arguments))}
        return replace(self, arguments=(Argument(unused_name("w", taken), shape, WEIGHTS), *self.arguments))

    def bind(self, values: Sequence[object], named: Mapping[str, object]) -> Signature:
        """Return the signature with some arguments bound: the first ones to `values`, and others by name."""
        names = [argument.name for argument in self.open]
        if len(values) > len(names):
            raise SchuradError(f"There are {len(values)} values to bind, but the arguments are: {listing(names)}.")
        given = dict(zip(names, values, strict=False))
        if twice := [name for name in named if name in given]:
            raise SchuradError(f"{twice[0]} is bound twice, by position and by name.")
        unread = dict(named)
        for argument in self.open[len(values) :]:
            if any(key == argument.name or key.startswith(f"{argument.name}[") for key in unread):
                given[argument.name] = take_array(unread, argument.name, argument.shape, argument.items)
        refuse_unknown(unread, [*names, *self.parameters], "a parameter")
        arguments = [
            replace(a, value=snapshot(a.checked(given[a.name])), bound=True) if a.name in given else a
            for a in self.arguments
        ]
        return replace(self, arguments=tuple(arguments))

    @cached_property
    def free(self) -> list[int]:
        """The offsets of the variables that are not fixed."""
        return [k for k in range(self.size) if k not in (self.fixed or ())]

    def at(self, values: Mapping[str, object]) -> Signature:
        """Return the signature with these variables fixed. Whole numbers and fractions stay exact."""
        offsets = {self.variables[k]: k for k in self.free}
        parameters = [*self.parameters, *(argument.name for argument in self.open)]
        known = dict.fromkeys([*offsets, *parameters])
        if self.names is None and "x" in values and not self.fixed:
            values = {**values, "x": self.point(values["x"], "x")}
        given = with_arrays_split(by_known_spelling(dict(values.items()), known), known)
        refuse_unknown([name for name in given if name not in known], list(known), "a free variable or a parameter")
        fixed = dict(self.fixed or {})
        for name in given.keys() & offsets.keys():
            value, number = given[name], real_number(given[name], name)
            fixed[offsets[name]] = Fraction(str(value)) if isinstance(value, numbers.Rational) else float(number)
        bound = self.bind((), {name: value for name, value in given.items() if name not in offsets})
        return replace(bound, fixed=dict(sorted(fixed.items())) or None)

    def _with_fixed(self, x: object, batch: bool) -> np.ndarray:
        """Complete a point that has only the free variables. One that has them all must agree with the fixed values."""
        assert self.fixed
        offsets, values = list(self.fixed), np.array(list(self.fixed.values()), float)
        if real_array(x, "x").shape[-1:] != (self.size,):
            free = Signature((len(self.free),), tuple(self.variables[k] for k in self.free)).point(x, "x", batch)
            point = np.empty((*free.shape[:-1], self.size))
            point[..., self.free], point[..., offsets] = free, values
        elif ((point := self.point(x, "x", batch))[..., offsets] != values).any():
            names = listing([f"{self.variables[k]} = {value}" for k, value in self.fixed.items()])
            raise SchuradError(f"This derivative is fixed at {names}. Leave those variables out of the point.")
        return point

    def buffers(self, x: object, args: Sequence[object], batch: bool = False) -> Buffers:
        """Check the values of a call, and return them as buffers. Every call passes through here, so it must be fast.

        With `batch`, x may hold many points, and the buffer VARIABLES has the leading axes of x and then one more.
        A parameter may have those leading axes too: see `batches.py`.
        """
        self.require_numbers()
        if type(x) is not np.ndarray and isinstance(x, Mapping):  # the first test spares arrays the slow second one
            x, args = self._from_mapping(x, args)
        buffers = {VARIABLES: self._with_fixed(x, batch) if self.fixed else self.point(x, "x", batch)}
        if len(args) != len(self.open):
            names = [argument.name for argument in self.open]
            noun = "argument" if len(names) == 1 else "arguments"
            raise SchuradError(
                f"Expected {len(names)} {noun} after x ({listing(names)}), but got "
                f"{len(args)}. A point is one array of all the variables, then the parameters; or one dict of both."
            )
        scalars: list[Any] = []
        given, leading = iter(args), buffers[VARIABLES].shape[:-1]
        for argument in self.arguments:
            value = argument.value if argument.bound else next(given)
            if leading and argument.buffer is not None and (rows := argument.rows(value, leading)) is not None:
                if argument.buffer == SCALARS:
                    scalars.append(rows)
                else:
                    buffers[per_point(argument.buffer)] = rows
            elif argument.buffer == SCALARS:
                scalars.append(value if isinstance(value, float) else argument.checked(value))
            elif argument.buffer is not None:
                buffers[argument.buffer] = argument.checked(value)
            else:
                argument.checked(value)
        if leading and any(map(np.ndim, scalars)):
            buffers[per_point(SCALARS)] = np.stack(np.broadcast_arrays(*scalars), axis=-1)
        elif scalars:
            buffers[SCALARS] = np.array(scalars, float)
        return buffers

    def buffers_at(self, at: object) -> Buffers:
        """Return the buffers for the argument `at`: an array, a mapping from names to numbers, or `(x, *args)`."""
        # A tuple of plain numbers is the point itself, unless the function takes arguments.
        if isinstance(at, tuple) and at and (self.open or np.ndim(at[0]) > 0):
            return self.buffers(at[0], at[1:])
        return self.buffers(at, ())

    def point(self, x: object, name: str, batch: bool = False) -> np.ndarray:
        """Check that `x` has the shape of a point, or is one flattened, and return it flat. Errors call it `name`.

        With `batch`, x may have leading axes too. They are kept, and only the axes of the point are flattened.
        """
        if self.parts and isinstance(x, Mapping):
            return self._from_parts(x, batch)
        if type(x) is not np.ndarray and self.names:
            x = in_order_of_labels(x, self.names)
        x = real_array(x, name)
        if x.shape == self.shape or x.shape == (self.size,) or (x.ndim == 0 and self.size == 1):
            if not (batch and self.shape == () and x.ndim):  # for a scalar variable, [x] is a batch of one
                return x if x.ndim == 1 else x.reshape(-1)
        if batch:
            for shape in (self.shape, (self.size,)):
                leading = x.ndim - len(shape)
                if x.shape[leading:] == shape:
                    return x.reshape(*x.shape[:leading], self.size)
        names = f" ({listing(self.names)})" if self.names else ""
        hint = " For a batch of points, use dense." if not batch and x.shape[1:] == self.shape else ""
        raise SchuradError(f"{name} must have shape {self.shape}{names}, but has shape {x.shape}.{hint}")

    def _from_mapping(self, point: Mapping[object, object], args: Sequence[object]) -> tuple[object, list[object]]:
        """Turn a point that is given by names or symbols into the `x` and `args` of an ordinary call."""
        if self.parts:  # the parameters may follow, or stand in the same mapping
            given = {} if args else {a.name: a for a in self.open if a.name not in dict(self.parts)}
            if missing := [name for name, a in given.items() if a.buffer is not None and name not in point]:
                raise SchuradError(f"No value is given for {listing(missing)}.")
            parts = {key: value for key, value in point.items() if key not in given}
            return parts, list(args) or [point.get(name, a.value) for name, a in given.items()]
        if args:
            raise SchuradError("A point given as a dict holds the parameters too; pass nothing after it.")
        arrays = [argument.name for argument in self.open]
        if self.names is None:
            arrays.insert(0, "x")
        known = dict.fromkeys([*self.variables, *self.parameters, *arrays])
        unread = with_arrays_split(by_known_spelling(point, known), known)
        refuse_unknown([name for name in unread if name not in known], list(known), "a variable or parameter")
        if self.names is None:
            x = take_array(unread, "x", self.shape or (1,))
        else:
            unread = {self.names[k]: float(value) for k, value in (self.fixed or {}).items()} | unread
            x = [real_number(take_array(unread, name, ()), name) for name in self.names]
        values = []
        for argument in self.open:
            if argument.buffer is None:  # a fixed argument may be left out
                values.append(unread.pop(argument.name, argument.value))
            else:
                values.append(take_array(unread, argument.name, argument.shape, argument.items))
        if unread:
            raise SchuradError(f"{next(iter(unread))} is given twice: alone and as part of its array.")
        return x, values
