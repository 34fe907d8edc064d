"""Evaluating a Hessian whose negative eigenvalues are set to zero. `derive/projection.py` makes its program."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from schurad.arrays.routines import nearest_psd
from schurad.backend.evaluator import Evaluator
from schurad.derive.programs import PartitionedProgram
from schurad.derive.projection import Projection
from schurad.tape.batches import at_points, per_point
from schurad.tape.signature import Buffers
from schurad.tape.tape import VARIABLES, WEIGHTS

_ENTRIES_AT_A_TIME = 2**22  # of the blocks, for a batch of points


class ProjectedEvaluator(Evaluator):
    """Another evaluator computes the blocks, LAPACK projects them, and a sparse matrix adds them up."""

    def __init__(self, projection: Projection, shape: tuple[int, int], both_triangles: bool) -> None:
        from scipy.sparse import csr_array

        super().__init__(projection.program, shape, sparse=True, both_triangles=both_triangles)
        *earlier, self._assembly = projection.program.intermediates
        as_row = replace(self._assembly, offset=0).moved_to(
            np.zeros(self._assembly.size, np.int32), np.arange(self._assembly.size)
        )
        self._blocks = Evaluator(PartitionedProgram(earlier, as_row), (1, self._assembly.size), sparse=True)
        self._projection, count = projection, len(projection.slots)
        adding = csr_array((np.ones(count), (self._entries, np.arange(count))), (self._computed_count, count))
        self._adding = adding if self._origins is None else adding[self._origins]

    def operations(self) -> Counter[str]:
        total = self._blocks.operations() + self.program.result.operations(self._computed_count)
        return total + Counter(eigh=sum(blocks.count for blocks in self._assembly.projected))

    def _stored(self, buffers: Buffers) -> np.ndarray:
        """Return the stored entries for each row of the variables' buffer."""
        entries, outputs = self._blocks.dense(buffers, symmetric=False), self._projection.outputs
        for start, count, order in self._assembly.projected:
            part = entries[:, start - self._assembly.offset :][:, : count * order * order]
            part[...] = nearest_psd(part.reshape(-1, order, order)).reshape(part.shape)
        entries = entries[:, self._projection.slots]
        if outputs is not None:
            weights = buffers.get(per_point(WEIGHTS))
            entries *= (buffers[WEIGHTS].reshape(1, -1) if weights is None else weights.reshape(len(entries), -1))[
                :, outputs
            ]
        return np.asarray(self._adding @ entries.T).T

    def values(self, buffers: Buffers, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty(self.size) if out is None else out
        out[:] = self._stored({**buffers, VARIABLES: buffers[VARIABLES][None]})[0]
        return out

    def dense(self, buffers: Buffers, symmetric: bool) -> np.ndarray:
        positions, entries = self.dense_positions(symmetric)
        result = np.zeros((len(buffers[VARIABLES]), self.pattern.shape[0] ** 2))
        step = max(1, _ENTRIES_AT_A_TIME // max(1, self._assembly.size))
        for start in range(0, len(result), step):
            rows = slice(start, start + step)
            result[rows, positions] = self._stored(at_points(buffers, rows))[:, entries]
        return result
