"""The matrix C or H itself, or one of its blocks, as a program and as numbers."""

from __future__ import annotations

from typing import TYPE_CHECKING

from schurad.backend.evaluator import Evaluator
from schurad.derive.programs import Assembly, DerivativeProgram, PartitionedProgram
from schurad.set_up import cached, set_up_once
from schurad.system.labelled import LabelledSystem
from schurad.system.matrices import Matrices
from schurad.tape.signature import Buffers

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class SystemMatrix:
    """A block is named by its letter in docs/mathematics.md, such as "B" or "T", and the whole matrix by None."""

    def __init__(self, labelled: LabelledSystem) -> None:
        self._labelled = labelled
        self._evaluators: dict[str | None, Evaluator] = {}

    @set_up_once
    def _matrices(self) -> Matrices:
        # `symmetric` only undoes `S.unsymmetric()`, so C stays C. `scalar` gives each number of a vector its own row.
        return Matrices(self._labelled.symmetric.scalar)

    def program(self, block: str | None) -> tuple[tuple[int, int], DerivativeProgram]:
        """Return the block's shape, and the program of its entries."""
        shape, entries = self._matrices.part(block)
        return shape, DerivativeProgram(self._matrices.tape, entries.nodes, entries.rows, entries.columns)

    def evaluate(self, block: str | None, buffers: Buffers) -> csr_array:
        evaluator = cached(self._evaluators, block, lambda: self._evaluator_of(block))
        return evaluator.pattern.matrix(evaluator.values(buffers))

    def _evaluator_of(self, block: str | None) -> Evaluator:
        shape, program = self.program(block)
        return Evaluator(PartitionedProgram([], Assembly(remainder=program)), shape, sparse=True)
