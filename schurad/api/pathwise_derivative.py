"""The `Derivative` of a Python function whose trace depends on the point: see `readers/paths.py`.

Each path has a derivative of its own. A call finds the path at its point, and is handed on to that derivative.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from schurad.api.derivative import BoundDerivative, Derivative
from schurad.api.handle import unwrap
from schurad.api.joint_derivative import JointDerivative
from schurad.api.traced_derivative import bound_values, traced_of
from schurad.backend.lazy import LazyDerivative
from schurad.errors import SchuradError
from schurad.hints import Point
from schurad.readers.numpy_arrays import TracedFunction
from schurad.readers.numpy_code import TracedPath
from schurad.readers.paths import Paths
from schurad.set_up import cached
from schurad.tape.batches import at_point
from schurad.tape.function import Function
from schurad.tape.signature import Buffers, Signature
from schurad.tape.tape import VARIABLES

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from schurad.solvers.check import Report

Read = TypeVar("Read")
Maker = Callable[[Function | TracedFunction], Derivative]


def on_paths(function: Read | Paths, make: Callable[[Read], Derivative]) -> Derivative:
    """Make the derivative of a function, or of each of its paths."""
    return PathwiseDerivative(function, make) if isinstance(function, Paths) else make(function)  # type: ignore[arg-type]


def _highest_degree(derivative: Derivative) -> Derivative:
    return derivative.parts[max(derivative.parts)] if isinstance(derivative, JointDerivative) else derivative


class PathwiseDerivative(Derivative[Any]):
    def __init__(self, paths: Paths, make: Maker, signature: Signature | None = None) -> None:
        self._paths, self._make = paths, make
        self._first = self._on(paths.first)
        if signature is None:  # weights come before the function's own arguments
            highest, own = _highest_degree(self._first), paths.signature.arguments
            signature = (traced_of(highest) or unwrap(highest)).signature
            weights = signature.own_arguments[: len(signature.own_arguments) - len(own)]
            signature = replace(signature, arguments=(*weights, *own), computed=0)
        self._signature = signature

    def _on(self, path: TracedPath) -> Derivative:
        def make() -> Derivative:
            own, shape = path.function.signature, self._paths.shape
            if path.function.shape != shape and not (path.function.shape and shape and self._is_jacobian):
                raise SchuradError(
                    f"The function's result has the shape {path.function.shape} at this point, and {shape} at its "
                    "example. Make it return the same shape on every path."
                )
            arguments = (*self._paths.signature.arguments, *own.arguments[len(own.own_arguments) :])
            return self._make(replace(path.function, signature=replace(own, arguments=arguments)))

        return cached(path.derivatives, self._make, make)

    @property
    def _is_jacobian(self) -> bool:
        """The rows of a Jacobian may be those of a mask."""
        return not isinstance(self._first, JointDerivative) and self._form() == "jacobian"

    def _at(self, buffers: Buffers) -> tuple[Derivative, list[object]]:
        """Return the derivative on the path at this point, and the arguments that it takes."""
        path, computed = self._paths.at(buffers)
        values = [argument.value_in(buffers) for argument in self._signature.arguments]
        return self._on(path), [*values, *computed]

    def _call(self, method: str, x: Point, args: Sequence[object], *vectors: object, **options: object) -> Any:
        derivative, values = self._at(buffers := self._signature.buffers(x, args))
        return getattr(derivative, method)(self._shaped(buffers), *vectors, *values, **options)

    def _shaped(self, buffers: Buffers) -> np.ndarray:
        return buffers[VARIABLES].reshape(self._signature.shape)

    def _everywhere(self, purpose: str) -> Derivative:
        """Return the one derivative that holds at every point."""
        return self._on(self._paths.everywhere(purpose)).bind(**bound_values(self._signature))

    def again(self, degree: int, differentiate: Callable[[Derivative], Derivative]) -> Derivative:
        """Differentiate the derivative on each path by so many further degrees."""
        paths, make = self._paths.of_degree(self._paths.degree + degree), self._make
        return PathwiseDerivative(paths, lambda f: differentiate(make(f))).bind(**bound_values(self._signature))

    @cached_property
    def _inner(self) -> BoundDerivative:  # type: ignore[override]
        return unwrap(self._everywhere("A system"))

    @property
    def shape(self) -> tuple[int, ...]:
        return self._first.shape

    @property
    def variables(self) -> tuple[str, ...]:
        return self._signature.variables

    @property
    def parameters(self) -> tuple[str, ...]:
        return self._signature.parameters

    @property
    def pattern(self) -> Any:
        return self._on(self._paths.everywhere("The pattern", needs_formula=False)).pattern

    @property
    def operations(self) -> Any:
        return self._on(self._paths.everywhere("A count of operations", needs_formula=False)).operations

    def __call__(self, x: Point, *args: object) -> Any:
        return self._call("__call__", x, args)

    def values(self, x: Point, *args: object, out: Any = None) -> Any:
        self._paths.everywhere("The order of the entries that values gives", needs_formula=False)
        return self._call("values", x, args, out=out)

    def dense(self, x: Point, *args: object, executor: Executor | None = None) -> Any:
        """A batch is evaluated here, point by point."""
        buffers = self._signature.buffers(x, args, batch=True)
        batch = buffers[VARIABLES].shape[:-1]
        if not batch:
            derivative, values = self._at(buffers)
            return derivative.dense(self._shaped(buffers), *values)
        is_joint, rows = isinstance(self._first, JointDerivative), buffers[VARIABLES].reshape(-1, self._signature.size)
        shapes: Any = self.shape if is_joint else [self.shape]
        results = [np.empty(batch + shape) for shape in shapes]
        for k, index in enumerate(np.ndindex(batch)):
            derivative, values = self._at(point := at_point({**buffers, VARIABLES: rows}, k))
            if derivative.shape != self.shape:
                raise SchuradError(f"At point {k} of the batch the shape is {derivative.shape}, and not {self.shape}.")
            parts = derivative.dense(self._shaped(point), *values)
            for result, part in zip(results, parts if is_joint else [parts], strict=True):
                result[index] = part
        return tuple(results) if is_joint else results[0]

    def matvec(self, x: Point, v: ArrayLike, *args: object) -> Any:
        return self._call("matvec", x, args, v)

    def rmatvec(self, x: Point, u: ArrayLike, *args: object) -> Any:
        return self._call("rmatvec", x, args, u)

    def factor(self, x: Point, *args: object, shift: float = 0.0) -> Any:
        return self._call("factor", x, args, shift=shift)

    def check(self, x: Point, *args: object) -> Report:
        from schurad.solvers.checked import check_on_tape

        def on_path(buffers: Buffers) -> tuple[LazyDerivative, Buffers]:
            derivative, values = self._at(buffers)
            inner = unwrap(_highest_degree(derivative))
            return inner.lazy, inner.signature.buffers(self._shaped(buffers), values)

        def on_path_at(x: np.ndarray) -> tuple[LazyDerivative, Buffers]:
            with contextlib.suppress(ArithmeticError, AssertionError, ValueError):  # x is outside the domain
                return on_path({**buffers, VARIABLES: x})
            return lazy, {**point, VARIABLES: np.full_like(x, np.nan)}

        lazy, point = on_path(buffers := self._signature.buffers(x, args))
        lazy.definition.require_plain("check")
        return check_on_tape(lazy, point, on_path_at)

    def bind(self, /, *args: object, **named: object) -> Derivative[Any]:
        signature = self._signature.bind(args, named)
        # Once the parameters are known, so is the outcome of a branch on them alone.
        if signature.arguments and not signature.open:
            if path := self._paths.for_parameters(signature.buffers(np.zeros(signature.size), ())):
                return self._on(path).bind(**bound_values(signature))
        return PathwiseDerivative(self._paths, self._make, signature)

    def at(self, /, **values: object) -> Derivative[Any]:
        return self._everywhere("The result of at").at(**values)

    def code(self, language: str, name: str = "derivative", sparse: bool = False) -> str:
        return self._everywhere("Generated code").code(language, name, sparse)

    def matrix_form(self) -> Any:
        return self._everywhere("A closed form").matrix_form()

    def to_sympy(self, **options: Any) -> Any:
        return self._everywhere("A closed form").to_sympy(**options)

    def closed_form(self, **options: Any) -> Any:
        return self._everywhere("A closed form").closed_form(**options)

    def latex(self) -> str:
        return self._everywhere("A closed form").latex()

    def __str__(self) -> str:
        return str(self._everywhere("A closed form")) if self._is_readable() else repr(self)

    def __repr__(self) -> str:
        return repr(self._first)

    def __reduce__(self) -> Any:
        return self._everywhere("A pickle").__reduce__()

    def __copy__(self, memo: object = None) -> Derivative[Any]:
        return self

    __deepcopy__ = __copy__

    def _is_readable(self) -> bool:
        return self._paths.is_joined and self._first._is_readable()  # noqa: SLF001

    def _form(self) -> str:
        return self._first._form()  # noqa: SLF001
