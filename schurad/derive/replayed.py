"""The Schur complement that an order leaves, as a `Derivative`, where that is more than a function and its pivots."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from schurad.api.derivative import Derivative
from schurad.derive.differentiate import DerivativeProgram, schur_program, settled
from schurad.system.graph_system import GraphSystem
from schurad.system.labelled import FunctionSystem, LabelledSystem, UnsymmetricSystem
from schurad.system.linearise import Entries
from schurad.system.replay import Plan, Replay, Scalars, block_product, scalar_entries
from schurad.system.reshape import lower_triangle
from schurad.tape.operations import ADD
from schurad.tape.tape import ARRAYS, VARIABLES


def result(named: LabelledSystem, plan: Plan) -> Derivative:
    if isinstance(named, FunctionSystem) and not named.by_statement and isinstance(plan, np.ndarray):
        return Derivative(named.function, "jacobian" if named.system.nonlinear_edges is None else "hessian", plan)
    return (Replayed if named.system.sizes is None else Blocked)(named, plan)


def program(named: LabelledSystem, plan: Plan) -> DerivativeProgram:
    """The entries of the Jacobian, or of the Hessian's lower triangle."""
    system = named.system
    first_row = system.size - system.outputs
    if isinstance(named, GraphSystem) and system.sizes is not None:
        tape = named.scalar.tape.clone()
        multiply, add = functools.partial(block_product, tape), functools.partial(tape.append, ADD)
        left = scalar_entries(Replay(system, plan).evaluate(named.blocks, multiply, add), system.sizes)
        first_row = int(system.sizes[:first_row].sum())
    elif isinstance(plan, np.ndarray):
        found = schur_program(plan, system, np.arange(system.inputs))
        if not isinstance(named, UnsymmetricSystem):
            return found
        tape, left = found.tape, Entries(found.rows + first_row, found.columns, found.outputs)
    else:
        scalars = Scalars(system, plan)
        tape, left = scalars.tape, scalars.entries
    if isinstance(named, UnsymmetricSystem):
        left, first_row = lower_triangle(left, system.size), 0
    return DerivativeProgram(tape, left.nodes.copy(), left.rows - first_row, left.columns.copy())


class Replayed(Derivative):
    def __init__(self, named: LabelledSystem, plan: Plan) -> None:
        second_order = named.system.nonlinear_edges is not None or isinstance(named, UnsymmetricSystem)
        super().__init__(named.function, "hessian" if second_order else "jacobian", np.zeros(0, np.int32))
        self._named, self._plan = named, plan
        self._has_function = named.differentiates

    def _whole(self) -> tuple[DerivativeProgram, dict[str, int]]:
        return self._once("whole", lambda: settled(program(self._named, self._plan), self._function, self._named.lines))


class Blocked(Replayed):
    """Where every block is a parameter, `dense` is NumPy's matrix products, and needs no tape."""

    def dense(self, x: Any, *args: Any, **options: Any) -> np.ndarray:
        named, system = self._named, self._named.system
        assert isinstance(named, GraphSystem) and system.sizes is not None
        buffers = self._signature.buffers(x, args, batch=True)
        if len(named.unweighted) < len(system.edges.rows) or buffers[VARIABLES].ndim > 1:
            return super().dense(x, *args, **options)
        sizes, first = system.sizes, system.size - system.outputs
        blocks = {(i, j): buffers[ARRAYS + k].reshape(sizes[i], -1) for k, (i, j) in enumerate(named.unweighted)}
        starts, matrix = np.cumsum(sizes) - sizes, np.zeros(self.shape)
        for (i, j), block in Replay(system, self._plan).evaluate(blocks).items():
            matrix[starts[i] - starts[first] :, starts[j] :][: sizes[i], : sizes[j]] = block
        return matrix
