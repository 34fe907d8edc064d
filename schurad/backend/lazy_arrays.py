"""The derivative of an array formula, whose programs are derived when they are first needed and serve at every size.

A small derivative of fixed size is written out onto a tape instead, where a call takes microseconds.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from schurad.arrays.evaluate import ArrayEvaluation
from schurad.arrays.function import lengths
from schurad.arrays.nodes import Node, below
from schurad.arrays.route import is_small_spectrum
from schurad.backend.arrays import (
    Arrays,
    FewEntries,
    ManyEntries,
    Result,
    SizedProgram,
    Sizes,
    operation_count,
    stored_entries,
)
from schurad.backend.lazy import LazyDerivative, check_dense_size, lazy_derivative
from schurad.derive.array_programs import WEIGHTS, ArrayDefinition, ArrayProgram, direction_name
from schurad.errors import SchuradError
from schurad.hints import FloatArray
from schurad.readers.write_out import write_out
from schurad.set_up import cached, set_up_once
from schurad.tape import tape
from schurad.tape.signature import Buffers
from schurad.tape.user_arrays import entry_names

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The most operations, as `operation_count` gives them, for which each of these is done.
_DENSE_ON_TAPE = 2_000
_SPARSE_ON_TAPE = 200_000  # the tape's pattern is the tighter one
_MENDED_ON_TAPE = 3 * 10**7  # in the function alone: a third try, where the result is not finite
_IN_WIDER_RANGE = 10**8  # a second try in long doubles, which BLAS does not have

_MANY_POINTS = 200  # in a batch, for which the tape is worth its set-up
_MOST_SIZES_KEPT = 8


class LazyArrays:
    """The programs, which all bound copies of a derivative share."""

    def __init__(self, definition: ArrayDefinition) -> None:
        self.definition = definition
        self._sized: dict[object, SizedArrays] = {}
        self._other_degrees: dict[int, LazyArrays] = {}

    @set_up_once
    def dense(self) -> ArrayProgram:
        return self.definition.dense()

    @set_up_once
    def product(self) -> ArrayProgram:
        return self.definition.product()

    @set_up_once
    def transposed_product(self) -> ArrayProgram:
        return self.definition.transposed_product()

    @cached_property
    def spectra(self) -> list[Node]:
        """Its eigenvalues and singular values. Where those coincide, a tape is right only for a small matrix."""
        nodes = below([self.definition.function.root])
        return [v for v in nodes if v.kind == "function" and v.data in ("eigvalsh", "svdvals")]

    def of_degree(self, degree: int) -> LazyArrays:
        function = self.definition.function
        return cached(self._other_degrees, degree, lambda: LazyArrays(ArrayDefinition.of_degree(function, degree)))

    def at(self, sizes: Sizes, is_fixed: bool) -> SizedArrays:
        """`is_fixed` says that the sizes were declared or bound, and not read from the arrays of one call."""
        key = is_fixed, *sorted(sizes.items())
        if (found := self._sized.get(key)) is None:
            found = SizedArrays(self, sizes, is_fixed)
            self._sized = dict([*list(self._sized.items())[1 - _MOST_SIZES_KEPT :], (key, found)])
        return found


class SizedArrays:
    """The derivative at one choice of sizes. It takes arrays by name, which the signature has checked already."""

    def __init__(self, lazy: LazyArrays, sizes: Sizes, is_fixed: bool) -> None:
        self._lazy, self._sizes, self._is_fixed = lazy, sizes, is_fixed
        self.definition, self._function = lazy.definition, lazy.definition.function
        self.shape, self.is_hessian = lengths(lazy.definition.shape, sizes), lazy.definition.form == "hessian"
        self._tape_has_mended = self._tape_has_failed = False

    def variable_names(self) -> tuple[str, ...]:
        return tuple(name for v in self._function.variables for name in entry_names(v.data, self.shape_of(v.data)))

    def shape_of(self, name: str) -> tuple[int, ...]:
        return next(lengths(v.shape, self._sizes) for v in self._function.inputs if v.data == name)

    def flattened(self, arrays: Arrays, batch: tuple[int, ...] = ()) -> FloatArray:
        """Return the variables' items in one vector, or in one for each point of the batch."""
        names = [v.data for v in self._function.variables]
        parts = [arrays[name].reshape(*batch, math.prod(self.shape_of(name))) for name in names]
        return np.concatenate([np.zeros((*batch, 0)), *parts], axis=-1)

    def unflattened(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Undo `flattened` for one point. A symmetric variable gets the symmetric part."""
        shapes = [self.shape_of(v.data) for v in self._function.variables]
        parts = np.split(x, list(itertools.accumulate(map(math.prod, shapes))))
        arrays = zip(self._function.variables, map(np.reshape, parts, shapes), strict=True)
        return {v.data: (array + array.T) / 2 if v.symmetric else array for v, array in arrays}

    @set_up_once
    def on_tape(self) -> LazyDerivative:
        function = write_out(self.definition.projected or self._function, self._sizes)
        if projected := self.definition.projected:  # the weights have the shape of its result
            function = replace(function, shape=lengths(projected.root.shape, self._sizes))
        return lazy_derivative(self.definition.on_tape(function))

    @set_up_once
    def _operations(self) -> float:
        roots = [self._function.root, *self._lazy.dense.blocks.values()]
        return operation_count(roots, self._sizes, self._function.constants)

    @set_up_once
    def _can_be_written_out(self) -> bool:
        try:
            return all(is_small_spectrum(v, self._sizes) for v in self._lazy.spectra) and self.on_tape is not None
        except SchuradError:
            return False

    def _suits_tape(self, most_operations: int) -> bool:
        return self.definition.needs_tape or (self._operations <= most_operations and self._can_be_written_out)

    def _uses_tape(self, most_operations: int) -> bool:
        return (self._is_fixed or self.definition.needs_tape) and self._suits_tape(most_operations)

    def _buffers(self, arrays: Arrays, batch: tuple[int, ...] = ()) -> Buffers:
        signature = self.on_tape.definition.signature
        values = [arrays[v.data] for v in self._function.parameters if v.data not in self._sizes]
        return signature.buffers(self.flattened(arrays, batch), values, batch=bool(batch))

    @set_up_once
    def _dense(self) -> SizedProgram:
        return SizedProgram(self._lazy.dense, self._sizes, self._function.constants)

    @set_up_once
    def _product(self) -> SizedProgram:
        return SizedProgram(self._lazy.product, self._sizes, self._function.constants)

    @set_up_once
    def _transposed_product(self) -> SizedProgram:
        return SizedProgram(self._lazy.transposed_product, self._sizes, self._function.constants)

    def _mended(
        self, compute: Callable[[Arrays, type], Result], arrays: Arrays, on_tape: Callable[[], FloatArray]
    ) -> FloatArray:
        """Compute a flattened result, and try again after an overflow or where it is not finite.

        Long doubles have a wider range. The masks on a tape let a 0 hide an infinity, which whole arrays do not.
        """
        result, is_sound = compute(arrays, float)
        result = result.reshape(-1)
        if is_sound:
            return result
        if self._tape_has_mended and self._is_worth_mending(arrays):
            return on_tape()
        if self._operations <= _IN_WIDER_RANGE:
            with np.errstate(all="ignore"):
                result = np.where(np.isfinite(wide := compute(arrays, np.longdouble)[0].reshape(-1)), wide, result)
        if not (is_finite := np.isfinite(result)).all() and self._is_worth_mending(arrays):
            try:
                result = np.where(is_finite, result, on_tape())
            except SchuradError:  # the elimination has too much fill
                self._tape_has_failed = True
            self._tape_has_mended |= bool(np.isfinite(result).all())
        return result

    def _is_worth_mending(self, arrays: Arrays) -> bool:
        """A large function is written out only for a point at which its value is finite."""
        if self._tape_has_failed:
            return False
        if self._operations > _SPARSE_ON_TAPE:
            if operation_count([self._function.root], self._sizes, self._function.constants) > _MENDED_ON_TAPE:
                return False
            with np.errstate(all="ignore"):
                [value] = ArrayEvaluation({**arrays, **self._function.constants}, self._sizes).run(
                    [self._function.root]
                )
            if not np.isfinite(value).all():
                return False
        return self._can_be_written_out

    def _run(self, program: SizedProgram, on_tape: Callable[[], FloatArray], arrays: Arrays) -> FloatArray:
        """Return a program's flattened result."""
        return on_tape() if self._uses_tape(_DENSE_ON_TAPE) else self._mended(program.dense, arrays, on_tape)

    def tape_buffers(self, arrays: Arrays, batch: tuple[int, ...] = ()) -> Buffers | None:
        """Return the buffers for `on_tape`, if that is the quicker way to the dense result at these points."""
        is_worth_it = math.prod(batch) >= _MANY_POINTS and self._suits_tape(_SPARSE_ON_TAPE)
        return self._buffers(arrays, batch) if self._uses_tape(_DENSE_ON_TAPE) or is_worth_it else None

    def dense(self, arrays: Arrays, batch: tuple[int, ...] = (), per_point: tuple[str, ...] = ()) -> FloatArray:
        """Return the whole result. The variables, and the parameters in `per_point`, have the leading axes `batch`."""
        check_dense_size(batch + self.shape)
        if buffers := self.tape_buffers(arrays, batch):
            return self.on_tape.dense(buffers)
        if not batch:
            flat = self._run(self._dense, lambda: self.on_tape.dense(self._buffers(arrays)).ravel(), arrays)
            return flat.reshape(self.shape)
        result, names = np.empty(batch + self.shape), [*(v.data for v in self._function.variables), *per_point]
        for index in np.ndindex(batch):
            point = {name: np.asarray(arrays[name][index]) for name in names}
            result[index] = self.dense({**arrays, **point})
        return result

    def product(self, arrays: Arrays, direction: Arrays) -> FloatArray:
        def on_tape() -> FloatArray:
            buffers = {**self._buffers(arrays), tape.DIRECTION: self.flattened(direction)}
            return self.on_tape.product("hessian_product" if self.is_hessian else "jacobian_product", buffers)

        inputs = {direction_name(v): direction[v.data] for v in self._function.variables}
        return self._run(self._product, on_tape, {**arrays, **inputs})

    def transposed_product(self, arrays: Arrays, weights: np.ndarray) -> FloatArray:
        def on_tape() -> FloatArray:
            return self.on_tape.product("jacobian", {**self._buffers(arrays), tape.WEIGHTS: weights.ravel()})

        return self._run(self._transposed_product, on_tape, {**arrays, WEIGHTS: weights})

    @set_up_once
    def _stored(self) -> ManyEntries | FewEntries:
        return stored_entries(self._dense, self.definition.lower)

    def pattern(self) -> csr_array | np.ndarray:
        if self._uses_tape(_SPARSE_ON_TAPE):
            return self.on_tape.pattern()
        pattern = self._stored.pattern
        if self.definition.form == "value" or (self.definition.given_degree and len(self.shape) == 1):
            return pattern.indices.astype(np.intp)[:, None][:, : len(self.shape)]
        return pattern.as_booleans(self.shape)

    def values(self, arrays: Arrays) -> FloatArray:
        """Return the stored entries, in the order of the pattern."""
        if self._uses_tape(_SPARSE_ON_TAPE):
            return self.on_tape.values(self._buffers(arrays))

        def on_tape() -> FloatArray:
            result, pattern = self.on_tape.evaluate(self._buffers(arrays)), self._stored.pattern
            if isinstance(result, np.ndarray):
                return result.ravel()[pattern.indices]
            return np.asarray(result[pattern.rows, pattern.indices])

        return self._mended(self._stored.values, arrays, on_tape)

    def evaluate(self, arrays: Arrays) -> csr_array | FloatArray:
        """Return what a call of the `Derivative` gives."""
        if self.definition.form not in ("jacobian", "hessian"):
            return self.dense(arrays)
        if self._uses_tape(_SPARSE_ON_TAPE):
            return self.on_tape.evaluate(self._buffers(arrays))
        return self._stored.pattern.matrix(self.values(arrays))
