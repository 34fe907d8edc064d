"""Linear algebra on whole matrices of any order, which may be stacked."""

from __future__ import annotations

import numpy as np

from schurad.arrays.graph import matrix_function
from schurad.readers.tracing.linalg import SlogdetResult
from schurad.readers.tracing.registry import ArrayValue
from schurad.readers.tracing.whole.recorder import ArrayRecorder, on_whole_arrays


def _of_square(recorder: ArrayRecorder, name: str, a: ArrayValue) -> ArrayValue:
    v = recorder.nodes(a)
    if len(v.shape) < 2 or v.shape[-1] != v.shape[-2]:
        raise np.linalg.LinAlgError(f"{name} takes square matrices, not the shape {np.shape(a)}")
    return recorder.wrap(matrix_function(name, v))


@on_whole_arrays("linalg.inv")
def _inv(recorder: ArrayRecorder, a: ArrayValue) -> ArrayValue:
    return _of_square(recorder, "inv", a)


@on_whole_arrays("linalg.solve")
def _solve(recorder: ArrayRecorder, a: ArrayValue, b: ArrayValue) -> ArrayValue:
    return _inv(recorder, a) @ b


@on_whole_arrays("linalg.det")
def _det(recorder: ArrayRecorder, a: ArrayValue) -> ArrayValue:
    return _of_square(recorder, "det", a)


@on_whole_arrays("linalg.slogdet")
def _slogdet(recorder: ArrayRecorder, a: ArrayValue) -> SlogdetResult:
    return SlogdetResult(np.sign(_det(recorder, a)), _of_square(recorder, "logabsdet", a))
