"""The `Derivative` of several degrees at once, such as value, gradient and Hessian.

One program computes them all, as the highest derivative with a border: the index n stands for "not differentiated". So
the gradient is row n of the bordered Hessian, and the value is its corner.
"""

from __future__ import annotations

import weakref
from collections.abc import Callable, Mapping, MutableMapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from schurad.api.array_derivative import array_code, arrays_of, into
from schurad.api.derivative import BoundDerivative, Derivative
from schurad.api.handle import unwrap
from schurad.backend.lazy import LazyDerivative, lazy_derivative
from schurad.backend.pattern import Pattern, compress
from schurad.errors import SchuradError
from schurad.hints import Point, Symbols
from schurad.set_up import cached

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from schurad.writers.results import ResultLayout

# The bordered derivatives by their lower degrees, for each highest derivative. All its bound copies share them.
_bordered: weakref.WeakKeyDictionary[LazyDerivative, MutableMapping[tuple[int, ...], LazyDerivative]]
_bordered = weakref.WeakKeyDictionary()


class JointDerivative(Derivative[Any]):
    """`parts` holds the derivative of each degree, in the order of the results. Those give the symbols."""

    def __init__(self, parts: Mapping[int, Derivative]) -> None:
        self.parts, self._degree = dict(parts), max(parts)
        self._highest = parts[self._degree]

    @cached_property
    def _inner(self) -> BoundDerivative:  # type: ignore[override]
        highest, lower = unwrap(self._highest), tuple(sorted(self.parts))[:-1]
        definition = replace(highest.definition, lower_degrees=lower)
        lazy = cached(cached(_bordered, highest.lazy, dict), lower, lambda: lazy_derivative(definition))
        return BoundDerivative(lazy, highest.signature)

    def _each(self, action: Callable[[Derivative], Any]) -> Any:
        return tuple(map(action, self.parts.values()))

    @property
    def shape(self) -> Any:
        return self._each(lambda part: part.shape)

    @property
    def variables(self) -> tuple[str, ...]:
        return self._highest.variables

    @property
    def parameters(self) -> tuple[str, ...]:
        return self._highest.parameters

    @cached_property
    def _indices(self) -> list[tuple[Any, ...]]:
        """Where each part lies in the bordered result."""
        n, outer = self._inner.signature.size, len(self._inner.definition.shape) - self._degree
        return [(..., *[slice(None)] * outer, *[n] * (self._degree - k), *[slice(n)] * k) for k in self.parts]

    def dense(self, x: Point, *args: object, executor: Executor | None = None) -> Any:
        if type(self._highest) is Derivative:
            whole = super().dense(x, *args, executor=executor)
        elif not executor and (arrays := arrays_of(self._highest)) and (buffers := arrays.tape_buffers(x, args)):
            whole = self._inner.lazy.dense(buffers)
        else:
            return self._each(lambda part: part.dense(x, *args, executor=executor))
        return tuple(whole[index].copy() for index in self._indices)

    @property
    def _shares_entries(self) -> bool:
        """Whether the stored entries come from the one program too."""
        return type(self._highest) is Derivative and self._inner.definition.form != "tensor"

    @cached_property
    def _layouts(self) -> list[tuple[np.ndarray, Pattern]]:
        """For each part, the stored entries of the bordered matrix that are its own, and its pattern as a matrix."""
        pattern, n, layouts = self._inner.lazy.evaluator.pattern, self._inner.signature.size, []
        rows, columns = pattern.rows, pattern.indices
        for degree in self.parts:
            is_own = (columns < n) == (degree > 0)
            if self._degree == 2:
                is_own &= (rows < n) == (degree == 2)
            own = np.flatnonzero(is_own)
            height = pattern.shape[0] if self._degree < 2 else n if degree == 2 else 1
            layouts.append((own, compress((height, n if degree else 1), rows[own] % height, columns[own] % n)[0]))
        return layouts

    @property
    def pattern(self) -> Any:
        if not self._shares_entries:
            return self._each(lambda part: part.pattern)
        patterns: list[Any] = []
        for (degree, part), (_, pattern) in zip(self.parts.items(), self._layouts, strict=True):
            if len(part.shape) == 2:
                patterns.append(pattern.as_booleans(part.shape))
            else:
                patterns.append(
                    (pattern.indices if degree else pattern.rows).astype(np.intp)[:, None][:, : len(part.shape)]
                )
        return tuple(patterns)

    def values(self, x: Point, *args: object, out: Any = None) -> Any:
        outs = [None] * len(self.parts) if out is None else out
        if not isinstance(outs, tuple | list) or len(outs) != len(self.parts):
            raise SchuradError(f"out must be a tuple of {len(self.parts)} arrays, one for each degree.")
        if self._shares_entries:
            stored = self._inner.values(x, *args)
            results = tuple(stored[own] for own, _ in self._layouts)
        else:
            results = self._each(lambda part: part.values(x, *args))
        return tuple(map(into, outs, results))

    def __call__(self, x: Point, *args: object) -> Any:
        if not self._shares_entries:
            return self._each(lambda part: part(x, *args))
        stored = self._inner.values(x, *args)
        results: list[Any] = []
        for shape, (own, pattern) in zip(self._shapes, self._layouts, strict=True):
            if len(shape) == 2:
                results.append(pattern.matrix(stored[own]))
            elif len(own) == pattern.shape[0] * pattern.shape[1]:
                results.append(stored[own].reshape(shape))
            else:
                results.append(pattern.matrix(stored[own]).toarray().reshape(shape))
        return tuple(results)

    @cached_property
    def _shapes(self) -> tuple[tuple[int, ...], ...]:
        return tuple(unwrap(part).definition.shape for part in self.parts.values())

    def _result_layout(self, sparse: bool) -> ResultLayout:
        from schurad.writers.results import ResultLayout

        lazy, definitions = self._inner.lazy, [unwrap(part).definition for part in self.parts.values()]
        if not sparse:
            return ResultLayout.of_border(definitions, lazy.definition, lazy.places)
        if lazy.definition.form == "tensor":
            raise SchuradError(
                "Sparse code for several degrees needs results of two axes at most. Leave sparse=True out."
            )
        return ResultLayout.of_stored(definitions, [own for own, _ in self._layouts], lazy.evaluator.size, lazy.places)

    def code(self, language: str, name: str = "derivative", sparse: bool = False) -> str:
        if source := array_code(list(self.parts.values()), language, name, sparse, is_tuple=True):
            return source
        if sparse and type(self._highest) is not Derivative:
            raise SchuradError(
                "Sparse code for several degrees is for functions without dense arrays. Leave sparse=True out."
            )
        return super().code(language, name, sparse)

    def bind(self, /, *args: object, **named: object) -> Derivative[Any]:
        return JointDerivative({k: part.bind(*args, **named) for k, part in self.parts.items()})

    def at(self, /, **values: object) -> Derivative[Any]:
        return JointDerivative({k: part.at(**values) for k, part in self.parts.items()})

    def check(self, x: Point, *args: object) -> Any:
        return self._highest.check(x, *args)

    def matrix_form(self) -> Any:
        return self._each(lambda part: part.matrix_form())

    def to_sympy(self, *, symbols: Symbols = ()) -> Any:
        return self._each(lambda part: part.to_sympy(symbols=symbols))

    def closed_form(self, *, symbols: Symbols = ()) -> Any:
        return self._each(lambda part: part.closed_form(symbols=symbols))

    def latex(self) -> str:
        return "\n".join(self._each(lambda part: part.latex()))

    def __str__(self) -> str:
        return "\n\n".join(self._each(str)) if self._is_readable() else repr(self)

    def __repr__(self) -> str:
        return f"<schurad.Derivative: degrees {tuple(self.parts)} of shapes {self.shape}>"

    def _is_readable(self) -> bool:
        return all(self._each(lambda part: part._is_readable()))  # noqa: SLF001

    def _matrix_kind(self, *arguments: object, **options: object) -> NoReturn:
        raise SchuradError("Products and factors need one matrix, and this has several degrees. Ask for one degree.")

    factor = _matrix_kind
