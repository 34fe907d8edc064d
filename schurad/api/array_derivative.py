"""The `Derivative` of a formula that declares vectors, matrices or sizes."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from schurad.api.derivative import MOST_SHARES, BoundDerivative, Derivative, check_out
from schurad.arrays.function import lengths
from schurad.arrays.nodes import Node
from schurad.arrays.points import ArrayPoint, ArraySignature
from schurad.backend.lazy import check_dense_size
from schurad.backend.lazy_arrays import LazyArrays, SizedArrays
from schurad.derive.array_programs import ArrayDefinition
from schurad.errors import SchuradError, listing
from schurad.hints import FloatArray, Point, Symbols
from schurad.set_up import setting_up
from schurad.tape.signature import Buffers, refuse_undefined
from schurad.tape.user_arrays import entry_names, real_array

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from schurad.matrix_form.form import MatrixForm
    from schurad.solvers.check import Report
    from schurad.solvers.factor import Factorisation


@dataclass(frozen=True, eq=False)
class BoundArrays:
    """The inside of an `ArrayDerivative`: the work that its bound copies share, and the signature that is its own."""

    lazy: LazyArrays
    signature: ArraySignature

    @property
    def definition(self) -> ArrayDefinition:
        return self.lazy.definition

    @property
    def is_fixed(self) -> bool:
        return not self.signature.open_sizes

    def at(self, point: ArrayPoint) -> SizedArrays:
        return self.lazy.at(point.sizes, self.is_fixed)

    @cached_property
    def fixed(self) -> SizedArrays:
        """The derivative at its fixed sizes."""
        if names := self.signature.open_sizes:
            raise SchuradError(
                f"This needs a number for the size {listing(names)}. Declare one, or fix it with "
                f"bind({', '.join(f'{name}=3' for name in names)}), or on the command line with --size {names[0]}=3."
            )
        return self.lazy.at(self.signature.sizes, True)

    @cached_property
    def on_tape(self) -> BoundDerivative:
        """The same derivative as an ordinary scalar one."""
        lazy, signature = self.fixed.on_tape, self.signature
        bound = {name: value for name, value in signature.bound.items() if name not in signature.sizes}
        return BoundDerivative(lazy, lazy.definition.signature.bind((), bound))

    def tape_buffers(self, x: Point, args: tuple[object, ...]) -> Buffers | None:
        """Return the buffers for `on_tape`, if the dense result at this point or batch is computed there."""
        point = self.signature.point(x, args, batch=True)
        return self.fixed.tape_buffers(point.arrays, point.batch) if self.is_fixed else None

    def names(self, inputs: tuple[Node, ...]) -> tuple[str, ...]:
        """Name these inputs: item by item if the sizes are fixed, and otherwise as wholes."""
        if not self.is_fixed:
            return tuple(v.data for v in inputs)
        return tuple(name for v in inputs for name in entry_names(v.data, lengths(v.shape, self.signature.sizes)))


class ArrayDerivative(Derivative[Any]):
    """It overrides the members that work at any size. The others find the scalar derivative in `_inner`."""

    def __init__(self, arrays: BoundArrays) -> None:
        self._arrays = arrays

    @property
    def _inner(self) -> BoundDerivative:  # type: ignore[override]
        return self._arrays.on_tape

    @property
    def shape(self) -> tuple[Any, ...]:
        known = (size.substituted(self._arrays.signature.sizes) for size in self._arrays.definition.shape)
        return tuple(str(size) if size.number is None else max(size.number, 0) for size in known)

    @property
    def variables(self) -> tuple[str, ...]:
        return self._arrays.names(self._arrays.definition.function.variables)

    @property
    def parameters(self) -> tuple[str, ...]:
        return self._arrays.names(self._arrays.signature.open)

    @property
    def pattern(self) -> Any:
        return self._arrays.fixed.pattern()

    def _at(self, x: Point, args: tuple[object, ...]) -> tuple[SizedArrays, ArrayPoint]:
        point = self._arrays.signature.point(x, args)
        return self._arrays.at(point), point

    def __call__(self, x: Point, *args: object) -> Any:
        sized, point = self._at(x, args)
        return sized.evaluate(point.arrays)

    def values(self, x: Point, *args: object, out: FloatArray | None = None) -> FloatArray:
        sized, point = self._at(x, args)
        return into(out, sized.values(point.arrays))

    def dense(self, x: Point, *args: object, executor: Executor | None = None) -> FloatArray:
        point = self._arrays.signature.point(x, args, batch=True)
        sized, count = self._arrays.at(point), math.prod(point.batch)
        if executor is None or count < 2:
            return sized.dense(point.arrays, point.batch, point.per_point)
        check_dense_size(point.batch + sized.shape)
        names = [*(v.data for v in sized.definition.function.variables), *point.per_point]
        points = {name: point.arrays[name].reshape(count, *sized.shape_of(name)) for name in names}
        futures = []
        for rows in np.array_split(np.arange(count), min(count, MOST_SHARES)):
            share = point._replace(arrays=point.arrays | {name: points[name][rows] for name in names}, batch=rows.shape)
            futures.append(executor.submit(_dense_share, self, share))
        return np.concatenate([future.result() for future in futures]).reshape(point.batch + sized.shape)

    def matvec(self, x: Point, v: ArrayLike | Mapping[str, ArrayLike], *args: object) -> FloatArray:
        form, (sized, point) = self._matrix_kind(), self._at(x, args)
        product = sized.product(point.arrays, self._arrays.signature.direction(v, point.sizes))
        return product[0] if form == "gradient" else product

    def rmatvec(self, x: Point, u: ArrayLike, *args: object) -> FloatArray:
        if self._matrix_kind() == "hessian":
            return self.matvec(x, u, *args)
        sized, point = self._at(x, args)
        shape = lengths(sized.definition.function.root.shape, point.sizes)
        return sized.transposed_product(point.arrays, checked_weights(u, shape))

    def factor(self, x: Point, *args: object, shift: float = 0.0) -> Factorisation:
        from schurad.solvers.factor import factor

        sized, point = self._at(x, args)
        return factor(sized, point.arrays, shift)

    def check(self, x: Point, *args: object) -> Report:
        from schurad.solvers.checked import check_on_arrays

        if self._arrays.definition.projected:
            return super().check(x, *args)  # which refuses
        return check_on_arrays(self._arrays.lazy, self._at(x, args)[1], self._arrays.is_fixed)

    def bind(self, /, *args: object, **named: object) -> Derivative[Any]:
        return ArrayDerivative(BoundArrays(self._arrays.lazy, self._arrays.signature.bind(args, named)))

    def matrix_form(self) -> MatrixForm:
        from schurad.matrix_form.form import MatrixForm, in_matrix_notation

        definition, signature = self._arrays.definition, self._arrays.signature
        if definition.needs_tape:
            return MatrixForm(self._inner.closed_form())
        return in_matrix_notation(definition, signature)

    def to_sympy(self, *, symbols: Symbols = ()) -> Any:
        from schurad.writers.own_symbols import in_own_symbols

        if self._arrays.is_fixed:
            return super().to_sympy(symbols=symbols)
        return in_own_symbols(self.matrix_form().to_sympy(), symbols)

    def latex(self) -> str:
        return self.matrix_form().latex()

    def code(self, language: str, name: str = "derivative", sparse: bool = False) -> str:
        if source := array_code([self], language, name, sparse, is_tuple=False):
            return source
        if sparse and self.pattern.size != super().pattern.size:
            raise SchuradError("Sparse code would have fewer entries than values gives here. Leave sparse=True out.")
        from schurad.writers.code import checked_language, with_own_arguments

        if self._arrays.definition.projected and not sparse and checked_language(language).name == "python":
            return with_own_arguments(name, self._arrays.signature, functools.partial(super().code, language))
        return super().code(language, name, sparse)

    def __str__(self) -> str:
        return str(self.matrix_form()) if self._is_readable() else repr(self)

    def __repr__(self) -> str:
        shape = ", ".join(map(str, self.shape)) + ("," if len(self.shape) == 1 else "")
        return f"<schurad.Derivative: {self._arrays.definition.form} of shape ({shape})>"

    def _is_readable(self) -> bool:
        return not self._arrays.definition.needs_tape or (self._arrays.is_fixed and super()._is_readable())

    def _form(self) -> str:
        return self._arrays.definition.form


def array_code(
    derivatives: list[Derivative[Any]], language: str, name: str, sparse: bool, is_tuple: bool
) -> str | None:
    """Write one function for these derivatives of an array formula, at any size. None leaves it to the tape."""
    from schurad.writers.code import checked_language
    from schurad.writers.numpy_writer import numpy_source
    from schurad.writers.open_sizes import loop_source

    parts, table = [arrays for D in derivatives if (arrays := arrays_of(D))], checked_language(language)
    if not parts or sparse or any(part.definition.needs_tape for part in parts):
        return None
    if table.name == "c" or (table.name != "python" and parts[0].is_fixed):
        return None
    refuse_undefined(parts[0].definition.function.undefined)
    with setting_up("writing code"):
        programs = [(part.definition.form, part.lazy.dense) for part in parts]
        if table.name == "python":
            return numpy_source(name, programs, parts[0].signature, is_tuple)
        return loop_source(table, name, programs, parts[0].signature, is_tuple)


def into(out: FloatArray | None, values: FloatArray) -> FloatArray:
    """Return the values, in `out` if the user has given it."""
    if out is None:
        return values
    check_out(out, len(values))
    out[:] = values
    return out


def checked_weights(u: ArrayLike, shape: tuple[int, ...]) -> FloatArray:
    """Check the vector u of uᵀJ, and return it in the shape of the function's result."""
    weights = real_array(u, "u")
    if weights.shape not in (shape, rows := (math.prod(shape),)):
        raise SchuradError(f"u must have shape {rows}, but has shape {weights.shape}.")
    return weights.reshape(shape)


def array_derivative(definition: ArrayDefinition, bound: Mapping[str, object] | None = None) -> Derivative[Any]:
    """Make the derivative, with the parameters and sizes in `bound` fixed."""
    signature = ArraySignature(definition.function).bind((), bound or {})
    return ArrayDerivative(BoundArrays(LazyArrays(definition), signature))


def arrays_of(derivative: object) -> BoundArrays | None:
    """Return the inside of a derivative of an array formula, or None for anything else."""
    return derivative._arrays if isinstance(derivative, ArrayDerivative) else None  # noqa: SLF001


def _dense_share(derivative: ArrayDerivative, point: ArrayPoint) -> FloatArray:
    """Evaluate part of a batch, in a worker. It takes the public object because that can be pickled."""
    return derivative._arrays.at(point).dense(point.arrays, point.batch, point.per_point)  # noqa: SLF001
