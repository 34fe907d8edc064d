"""One call of a function on whole arrays, in the form that the guard compares with a call on numbers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from schurad.arrays.evaluate import Array, ArrayEvaluation
from schurad.arrays.function import ArrayFunction
from schurad.arrays.nodes import Node
from schurad.arrays.rearrange import as_view, lengths_of
from schurad.readers.tracing.course import Course
from schurad.readers.tracing.evaluation import EXACT
from schurad.readers.tracing.guard import MARGIN, NOISE, beyond_tolerance
from schurad.tape.signature import Buffers, Signature
from schurad.tape.tape import SCALARS, VARIABLES


def named_arrays(function: ArrayFunction, signature: Signature, buffers: Buffers) -> dict[str, np.ndarray]:
    """Return the variable and the parameters of a traced function, by name, as views of the buffers of a call."""
    parameters = (
        buffers[SCALARS][a.offset : a.offset + 1] if a.buffer == SCALARS else buffers[a.buffer]
        for a in signature.arguments
        if a.buffer is not None
    )
    pairs = zip(function.inputs, [buffers[VARIABLES], *parameters], strict=True)
    return {v.data: items.reshape(lengths_of(v)) for v, items in pairs}


class _Noisy(ArrayEvaluation):
    """Changes each computed value by a random share of about `noise`, in the way that rounding changes it."""

    def __init__(self, inputs: Mapping[str, Array], noise: float, seed: int) -> None:
        super().__init__(inputs, {})
        self._noise, self._random = noise, np.random.default_rng(seed)

    def value(self, v: Node) -> Array:
        value = super().value(v)
        is_exact = as_view(v) or not v.operands or (v.kind != "contraction" and v.data in (*EXACT, "largest"))
        return value if is_exact else value * (1 + self._noise * self._random.choice([-1.0, 1.0], np.shape(value)))


@dataclass(frozen=True)
class WholeTrace:
    function: ArrayFunction
    signature: Signature
    rounding: float  # as in the recorder
    course: Course
    met_foreign = False
    is_small = False

    @property
    def shape(self) -> tuple[int, ...]:
        return lengths_of(self.function.root)

    def _inputs(self, buffers: Buffers) -> dict[str, Array]:
        arrays = named_arrays(self.function, self.signature, buffers)
        return {**self.function.constants, **{name: array[()] for name, array in arrays.items()}}

    def values(self, buffers: Buffers) -> np.ndarray:
        return np.ravel(ArrayEvaluation(self._inputs(buffers), {}).run([self.function.root])[0])

    def unexplained(self, buffers: Buffers, plain: np.ndarray, in_domain_only: bool) -> np.ndarray:
        """A traced value that is not finite is passed over. It may be an overflow that the stable form avoids."""
        traced = self.values(buffers)
        gaps = beyond_tolerance(traced, plain)
        is_wrong, noise = np.isfinite(gaps) & (gaps > 0), max(NOISE, 10 * self.rounding)
        for seed, sign in ((0, 1), (0, -1), (1, 1), (1, -1)):
            if is_wrong.any():
                [noisy] = _Noisy(self._inputs(buffers), sign * noise, seed).run([self.function.root])
                is_wrong &= gaps > MARGIN * abs(np.ravel(noisy) - traced)
        return np.flatnonzero(is_wrong)
