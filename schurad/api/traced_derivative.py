"""The `Derivative` of a Python function with dense linear algebra, which is eliminated by blocks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from schurad.api.array_derivative import checked_weights, into
from schurad.api.derivative import BoundDerivative, Derivative, shares_of
from schurad.backend.lazy import check_dense_size
from schurad.backend.lazy_traced import LazyTraced
from schurad.errors import SchuradError
from schurad.hints import FloatArray, Point
from schurad.readers.numpy_arrays import TracedFunction
from schurad.readers.paths import read_callable
from schurad.tape.signature import Buffers, Signature, real_array
from schurad.tape.tape import DIRECTION, VARIABLES, WEIGHTS

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from schurad.matrix_form.form import MatrixForm
    from schurad.solvers.check import Report
    from schurad.solvers.factor import Factorisation

_MOST_LENGTHS_KEPT = 8


@dataclass(frozen=True, eq=False)
class BoundTraced:
    """The inside of a `TracedDerivative`: the work that its bound copies share, and the signature that is its own."""

    lazy: LazyTraced
    signature: Signature
    _resized: dict[object, BoundTraced] = field(default_factory=dict)  # by the shapes of the arguments

    @cached_property
    def on_tape(self) -> BoundDerivative:
        return BoundDerivative(self.lazy.on_tape, self.signature)

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        """Those of the function's own arguments that a call passes."""
        arguments = (a for a in self.signature.open if a.buffer != WEIGHTS)
        return {a.name: _shape(a.value) if a.buffer is None else a.shape for a in arguments}

    def for_arguments(self, args: Sequence[object]) -> BoundTraced:
        """Return the derivative that takes these arguments. If their lengths are new, the function is traced again."""
        if len(args) != len(self.signature.open):
            return self
        shapes = tuple(_shape(value) for a, value in zip(self.signature.open, args, strict=True) if a.buffer != WEIGHTS)
        traced = tuple(self._shapes.values())
        if shapes == traced or list(map(len, shapes)) != list(map(len, traced)):
            return self
        if (found := self._resized.get(shapes)) is None:
            found = self._traced_again(args)
            for old in list(self._resized)[: 1 - _MOST_LENGTHS_KEPT]:
                self._resized.pop(old, None)
            self._resized[shapes] = found
        return found

    def _traced_again(self, args: Sequence[object]) -> BoundTraced:
        function, definition, given = self.lazy.function, self.lazy.definition, iter(args)
        was = ", ".join(f"{name}: {shape}" for name, shape in self._shapes.items() if shape)
        if function.original is None:
            raise SchuradError(
                f"The arguments must have the shapes that were traced ({was}). For other lengths the function is "
                "traced again, and a pickle or a deep copy does not hold it. Build the derivative again."
            )
        pairs = [(a, a.value if a.bound else next(given)) for a in self.signature.arguments]
        values = [value if a.buffer is None else real_array(value, a.name) for a, value in pairs]
        try:
            traced = read_callable(function.original, function.example, values[self.lazy.is_weighted :], "arrays")
        except SchuradError as error:
            raise SchuradError(
                f"The function does not take arguments of these shapes; it had {was}. {error}"
            ) from error
        if not isinstance(traced, TracedFunction):
            raise SchuradError(f"The function branches on arguments of these shapes; it had {was}. Build it again.")
        lazy = LazyTraced(traced, definition.form, definition.lower, definition.given_degree)
        return BoundTraced(lazy, lazy.signature.bind((), bound_values(self.signature)))


def _shape(value: object) -> tuple[int, ...]:
    return value.shape if isinstance(value, np.ndarray) else ()


class TracedDerivative(Derivative[Any]):
    """It overrides the members that give numbers. The others find the derivative entry by entry in `_inner`."""

    def __init__(self, traced: BoundTraced) -> None:
        self._traced = traced

    @property
    def _inner(self) -> BoundDerivative:  # type: ignore[override]
        return self._traced.on_tape

    @property
    def shape(self) -> tuple[int, ...]:
        return self._traced.lazy.shape

    @property
    def variables(self) -> tuple[str, ...]:
        return self._traced.signature.variables

    @property
    def parameters(self) -> tuple[str, ...]:
        return self._traced.signature.parameters

    @property
    def pattern(self) -> Any:
        return self._traced.lazy.pattern()

    def _at(self, x: Point, args: Sequence[object], batch: bool = False) -> tuple[LazyTraced, Buffers]:
        traced = self._traced.for_arguments(args) if args else self._traced
        return traced.lazy, traced.signature.buffers(x, args, batch)

    def __call__(self, x: Point, *args: object) -> Any:
        lazy, buffers = self._at(x, args)
        return lazy.evaluate(buffers)

    def values(self, x: Point, *args: object, out: FloatArray | None = None) -> FloatArray:
        lazy, buffers = self._at(x, args)
        return into(out, lazy.values(buffers))

    def dense(self, x: Point, *args: object, executor: Executor | None = None) -> FloatArray:
        lazy, buffers = self._at(x, args, batch=True)
        batch, size = buffers[VARIABLES].shape[:-1], buffers[VARIABLES].shape[-1]
        if executor is None or not batch:
            return lazy.dense(buffers)
        check_dense_size(batch + lazy.shape)
        points, whole = buffers[VARIABLES].reshape(-1, size), TracedDerivative(BoundTraced(lazy, lazy.signature))
        futures = [executor.submit(_dense_share, whole, share) for share in shares_of({**buffers, VARIABLES: points})]
        return np.concatenate([future.result() for future in futures]).reshape(batch + lazy.shape)

    def matvec(self, x: Point, v: ArrayLike, *args: object) -> FloatArray:
        form, (lazy, buffers) = self._matrix_kind(), self._at(x, args)
        product = lazy.product({**buffers, DIRECTION: lazy.signature.point(v, "v")})
        return product[0] if form == "gradient" else product

    def rmatvec(self, x: Point, u: ArrayLike, *args: object) -> FloatArray:
        if self._matrix_kind() == "hessian":
            return self.matvec(x, u, *args)
        lazy, buffers = self._at(x, args)
        return lazy.transposed_product({**buffers, WEIGHTS: checked_weights(u, lazy.function.shape)})

    def factor(self, x: Point, *args: object, shift: float = 0.0) -> Factorisation:
        from schurad.solvers.factor import factor

        return factor(*self._at(x, args), shift)

    def check(self, x: Point, *args: object) -> Report:
        from schurad.solvers.checked import check_traced

        return check_traced(*self._at(x, args))

    def bind(self, /, *args: object, **named: object) -> Derivative[Any]:
        traced, names = self._traced, [argument.name for argument in self._traced.signature.open]
        if named.keys() == set(names[len(args) :]):  # with all arguments at hand, they may have new lengths
            traced = traced.for_arguments([*args, *(named[name] for name in names[len(args) :])])
        return TracedDerivative(BoundTraced(traced.lazy, traced.signature.bind(args, named)))

    def matrix_form(self) -> MatrixForm:
        from schurad.matrix_form.form import of_traced

        return of_traced(self._traced.lazy.definition)

    def __repr__(self) -> str:
        return f"<schurad.Derivative: {self._form()} of shape {self.shape}>"

    def _is_readable(self) -> bool:
        return False

    def _form(self) -> str:
        return self._traced.lazy.definition.form


def traced_derivative(lazy: LazyTraced, bound: Mapping[str, object] | None = None) -> Derivative[Any]:
    """Make the derivative, with those arguments in `bound` fixed that it takes."""
    names = {argument.name for argument in lazy.signature.open}
    named = {name: value for name, value in (bound or {}).items() if name in names}
    return TracedDerivative(BoundTraced(lazy, lazy.signature.bind((), named)))


def bound_values(signature: Signature) -> dict[str, object]:
    return {argument.name: argument.value for argument in signature.arguments if argument.bound}


def traced_of(derivative: object) -> BoundTraced | None:
    """Return the inside of a derivative that was traced by whole arrays, or None for anything else."""
    return derivative._traced if isinstance(derivative, TracedDerivative) else None  # noqa: SLF001


def _dense_share(derivative: TracedDerivative, buffers: Buffers) -> FloatArray:
    """Evaluate part of a batch, in a worker. It takes the public object because that can be pickled."""
    return derivative._traced.lazy.dense(buffers)  # noqa: SLF001
