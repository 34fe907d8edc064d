"""Reading a point of an `ArrayFunction`. The sizes are read from the arrays, and may change from call to call."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from schurad.arrays.function import ArrayFunction, lengths
from schurad.arrays.nodes import Node
from schurad.arrays.sizes import Size, shape_text
from schurad.errors import SchuradError, listing
from schurad.tape.named_values import by_known_spelling, refuse_unknown
from schurad.tape.signature import refuse_undefined
from schurad.tape.user_arrays import entry_names, real_array, real_number

ASYMMETRY = 1e-10  # the share of its largest entry by which a symmetric matrix may differ from its transpose
_ITEM = re.compile(r"(.+?)\[(\d+)(?:, ?(\d+))?\]")


class ArrayPoint(NamedTuple):
    arrays: dict[str, np.ndarray]  # the variables have the leading axes `batch`
    sizes: dict[str, int]
    batch: tuple[int, ...] = ()
    per_point: tuple[str, ...] = ()  # the parameters that have those leading axes too


@dataclass(frozen=True, eq=False)
class ArraySignature:
    """What a call of the function takes, after the values in `bound` have been fixed."""

    function: ArrayFunction
    bound: Mapping[str, np.ndarray] = field(default_factory=dict)  # parameters and sizes

    @cached_property
    def open(self) -> tuple[Node, ...]:
        return tuple(v for v in self.function.parameters if v.data not in self.bound)

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The sizes that are fixed."""
        return self._read_sizes(dict(self.bound))

    @cached_property
    def open_sizes(self) -> list[str]:
        return [name for name in self.function.integers if name not in self.sizes]

    def bind(self, values: Sequence[object], named: Mapping[str, object]) -> ArraySignature:
        names = [v.data for v in self.open]
        if len(values) > len(names):
            raise SchuradError(f"There are {len(values)} values to bind, but the arguments are: {listing(names)}.")
        given, known = dict(zip(names, values, strict=False)), [*names, *self.function.integers]
        if twice := [name for name in named if name in given]:
            raise SchuradError(f"{twice[0]} is bound twice, by position and by name.")
        given |= self._whole_arrays(named, known, "a parameter or a size")
        signature = ArraySignature(self.function, {name: a.copy() for name, a in self._with_bound(given).items()})
        if not signature.open_sizes:
            self.function.check_indices(signature.sizes)
        return signature

    def point(self, x: object, args: Sequence[object], batch: bool = False) -> ArrayPoint:
        """Check the values of a call. With `batch`, x may have leading axes."""
        function, names = self.function, [v.data for v in self.open]
        refuse_undefined(function.undefined)
        leading: tuple[int, ...] = ()
        rows: dict[str, np.ndarray] = {}
        if isinstance(x, Mapping):
            if args:
                raise SchuradError("A point given as a dict holds the parameters too; pass nothing after it.")
            names = [*(v.data for v in function.variables), *names]
            given = self._whole_arrays(x, [*names, *function.integers], "a variable, parameter or size")
            if missing := [name for name in names if name not in given]:
                raise SchuradError(f"No value is given for {listing(missing)}.")
            arrays = self._with_bound(given)
            sizes = self._read_sizes(arrays)
        elif len(args) != len(names):
            raise SchuradError(
                f"Expected {len(names)} {'argument' if len(names) == 1 else 'arguments'} after x ({listing(names)}), "
                f"but got {len(args)}. A point is the variable and then the parameters, or one dict of them all."
            )
        else:
            given = dict(zip(names, args, strict=True))
            rows = self._per_point(given) if batch else {}
            arrays = self._with_bound(given | {name: self._first_row(name, array) for name, array in rows.items()})
            variables, leading = self._split(real_array(x, "x"), self._read_sizes(arrays), batch, "x")
            sizes = self._read_sizes(arrays := arrays | variables, len(leading))
        if unknown := [name for name in function.integers if name not in sizes]:
            raise SchuradError(f"The arrays do not settle the size {listing(unknown)}. Give it too, or use bind.")
        function.check_indices(sizes)
        for v in (v for v in self.open if v.data in rows):
            if rows[v.data].shape != leading + arrays[v.data].shape:
                if leading:
                    shape = arrays[v.data].shape
                    raise SchuradError(
                        f"{v.data} has shape {rows[v.data].shape}. In this batch it must have shape {shape}, or "
                        f"{leading + shape} with a row for each point."
                    )
                self._read_sizes(arrays | {v.data: rows[v.data]})  # which refuses its shape
            if v.symmetric and not is_symmetric(rows[v.data]):
                raise SchuradError(f"{v.data} is declared symmetric, but differs from its transpose.")
        return ArrayPoint(arrays | rows, sizes, leading, tuple(rows))

    def _per_point(self, given: Mapping[str, object]) -> dict[str, np.ndarray]:
        """Return the parameters that have more axes than they are declared with, and so a row for each point."""
        arrays = {v: self._array(v.data, given[v.data]) for v in self.open if v.data not in self.function.integers}
        return {v.data: array for v, array in arrays.items() if array.ndim > len(v.shape)}

    def _first_row(self, name: str, array: np.ndarray) -> np.ndarray:
        rank = next(len(v.shape) for v in self.open if v.data == name)
        leading = array.ndim - rank
        return np.asarray(array[(0,) * leading]) if array.size else np.zeros(array.shape[leading:])

    def direction(self, v: object, sizes: Mapping[str, int]) -> dict[str, np.ndarray]:
        """Check a vector that has a number for each item of the variables, and return its part for each of them."""
        if not isinstance(v, Mapping):
            return self._split(real_array(v, "v"), sizes, False, "v")[0]
        names = [variable.data for variable in self.function.variables]
        given = self._whole_arrays(v, names, "a variable")
        parts = {name: self._array(name, given[name]) for name in given}
        for variable in self.function.variables:
            if variable.data not in parts or parts[variable.data].shape != lengths(variable.shape, sizes):
                raise SchuradError(f"v must give {variable.data} an array of shape {lengths(variable.shape, sizes)}.")
        return parts

    def _split(
        self, x: np.ndarray, sizes: Mapping[str, int], batch: bool, name: str
    ) -> tuple[dict[str, np.ndarray], tuple[int, ...]]:
        """Return each variable's part of x, and the leading axes of a batch."""
        variables = self.function.variables
        if len(variables) == 1:
            x = self._array(variables[0].data, x)
        if not all(size.names <= sizes.keys() for v in variables for size in v.shape):
            if len(variables) > 1:
                example = ", ".join(f'"{v.data}": ...' for v in variables)
                raise SchuradError(f"One array does not show each variable's size. Pass a dict: {{{example}, ...}}.")
            return {variables[0].data: x}, x.shape[: max(x.ndim - len(variables[0].shape), 0)] if batch else ()
        shapes = [lengths(v.shape, sizes) for v in variables]
        ends = list(itertools.accumulate(map(math.prod, shapes), initial=0))
        allowed = [shapes[0], (ends[-1],)] if len(shapes) == 1 else [(ends[-1],)]
        for shape in sorted(allowed, key=lambda shape: shape != x.shape):
            leading = x.shape[: x.ndim - len(shape)]
            if x.shape[len(leading) :] == shape and (batch or not leading):
                flat, parts = x.reshape(*leading, ends[-1]), zip(variables, shapes, ends, ends[1:], strict=False)
                return {v.data: flat[..., a:b].reshape(leading + own) for v, own, a, b in parts}, leading
        declared = ", ".join(f"{v.data}: {shape_text(v.shape)}" if v.shape else v.data for v in variables)
        raise SchuradError(f"{name} must have shape {allowed[0]} ({declared}), but has shape {x.shape}.")

    def _whole_arrays(
        self, values: Mapping[object, object] | Mapping[str, object], known: list[str], what: str
    ) -> dict[str, object]:
        """Return the values by name. An array that is given item by item, as "F[0, 1]" and so on, is put together."""
        given, items = by_known_spelling(dict(values.items()), known), dict[str, dict[tuple[int, ...], object]]()
        for key in [key for key in given if key not in known]:
            if (match := _ITEM.fullmatch(key)) and match[1] in known and match[1] not in given:
                items.setdefault(match[1], {})[tuple(int(k) for k in match.groups()[1:] if k)] = given.pop(key)
        refuse_unknown([key for key in given if key not in known], known, what)
        for name, found in items.items():
            shape = tuple(max(axis) + 1 for axis in zip(*found, strict=False))
            if math.prod(shape) != len(found) or any(len(index) != len(shape) for index in found):
                raise SchuradError(f"Some items of {name} have no value. Give them all, or give {name} as one array.")
            numbers = map(real_number, (found[index] for index in sorted(found)), entry_names(name, shape))
            given[name] = np.reshape(list(numbers), shape)
        return given

    def _array(self, name: str, value: object) -> np.ndarray:
        """Convert a value. A vector that is a column in SymPy may be given as one."""
        array = real_array(value, name)
        declared = getattr(self.function.symbols.get(name), "shape", None) or ()
        is_vector = any(v.data == name and len(v.shape) == 1 for v in self.function.inputs)
        return (
            array.ravel()
            if is_vector and len(declared) == array.ndim == 2 and array.shape[declared.index(1)] == 1
            else array
        )

    def _with_bound(self, given: Mapping[str, object]) -> dict[str, np.ndarray]:
        arrays = {name: self._array(name, value) for name, value in given.items()}
        for name in arrays.keys() & self.sizes.keys():
            if arrays[name].shape or arrays[name] != self.sizes[name]:
                raise SchuradError(f"The size {name} is fixed at {self.sizes[name]} already.")
        return {**self.bound, **arrays}

    def _read_sizes(self, arrays: dict[str, np.ndarray], leading: int = 0) -> dict[str, int]:
        """Find the sizes that these values settle, and check the values against their declarations."""
        sizes, origins = {}, {}
        for name in self.function.integers:
            if name in arrays:
                if (value := real_number(arrays[name], name)) < 0 or not float(value).is_integer():
                    raise SchuradError(f"{name} is a size or an index, so it is a whole number from 0 up, not {value}.")
                sizes[name], origins[name] = int(value), "as given"
        given = [v for v in self.function.inputs if v.data in arrays]
        shapes = {v: arrays[v.data].shape[leading if v in self.function.variables else 0 :] for v in given}
        for v in [*given, *given]:  # a size such as m + n may have to wait for another array
            for size, length in zip(v.shape, shapes[v], strict=False):
                if len(v.shape) == len(shapes[v]) and (solution := _solved(size, length, sizes)):
                    sizes[solution[0]], origins[solution[0]] = solution[1], f"from {v.data}"
        for v, shape in shapes.items():
            is_settled = all(size.names <= sizes.keys() for size in v.shape)
            if len(shape) != len(v.shape) or (is_settled and shape != lengths(v.shape, sizes)):
                names = sorted(set[str]().union(*(size.names for size in v.shape)) & sizes.keys())
                where = ", where " + " and ".join(f"{k} = {sizes[k]} {origins[k]}" for k in names) if names else ""
                wanted = f"have shape {shape_text(v.shape)}{where}" if v.shape else "be one number"
                hint = "" if v.shape else f" To make it an array, declare it: {v.data}: [n]."
                raise SchuradError(f"{v.data} must {wanted}, but has shape {shape}.{hint}")
            if v.symmetric and not is_symmetric(arrays[v.data]):
                raise SchuradError(f"{v.data} is declared symmetric, but differs from its transpose.")
        return sizes


def _solved(size: Size, length: int, known: Mapping[str, int]) -> tuple[str, int] | None:
    """Solve size = length for the one name that is not known yet."""
    unknown = size.names - known.keys()
    if len(unknown) != 1 or (slope := size.slope(name := unknown.pop())) is None or not (step := slope.at(known)):
        return None
    return name, max((length - size.at({**known, name: 0})) // step, 0)


def is_symmetric(a: np.ndarray) -> bool:
    with np.errstate(invalid="ignore"):
        return not (abs(a - a.mT) > ASYMMETRY * abs(a).max(axis=(-2, -1), keepdims=True, initial=0)).any()
