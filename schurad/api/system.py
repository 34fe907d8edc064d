"""`System`, the triangular matrix C or H."""

from __future__ import annotations

import math
import numbers
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from schurad.api.derivative import read_any
from schurad.api.elimination import Elimination, explain
from schurad.backend.evaluator import Evaluator
from schurad.derive.differentiate import DerivativeProgram
from schurad.derive.partitioned import Assembly, PartitionedProgram
from schurad.errors import SchuradError, listing, suggestion
from schurad.orders.race import eliminate
from schurad.orders.rules import BY_EDGES, NAMES, RULES, checked_rule, plan_of
from schurad.progress import setting_up
from schurad.system.labelled import FunctionSystem, LabelledSystem, UnsymmetricSystem
from schurad.system.matrices import BLOCKS, Matrices
from schurad.tape.function import Function
from schurad.tape.program import Program
from schurad.tape.signature import Signature

if TYPE_CHECKING:
    from schurad.api.comparison import Comparison


class System:
    """The extended Jacobian C, or the gradient graph's H. Entry (i, j) is ∂vᵢ/∂vⱼ, with −1 on the diagonal."""

    __module__ = "schurad"

    def __init__(self, labelled: LabelledSystem) -> None:
        self._labelled = labelled  # what is eliminated
        self._shown = labelled.symmetric if isinstance(labelled, UnsymmetricSystem) else labelled  # and its matrix
        self._second_order = self._shown.system.nonlinear_edges is not None
        self._searched: list[Elimination] = []  # the best vertex order so far, which other moves start from
        self._evaluators: dict[str | None, Evaluator] = {}

    @classmethod
    def from_edges(cls, edges: Any, inputs: Any = None, outputs: Any = None, sizes: Any = None) -> System:
        """C of a graph: `(source, target)` or `(source, target, weight)` with any labels, or a NetworkX digraph.

        An edge without a weight is a parameter. Inputs and outputs default to the sources and the sinks, in natural
        order. `sizes` maps labels to dimensions, which makes the entries dense blocks.
        """
        from schurad.system.graph_system import GraphSystem

        with setting_up("reading"):
            return cls(GraphSystem(edges, inputs, outputs, sizes))

    @classmethod
    def from_matrix(cls, matrix: Any, inputs: Any = None, outputs: Any = None) -> System:
        """C from a SciPy, NumPy or SymPy matrix that some permutation makes triangular. Its labels are 0, 1 and so on.

        Entry (i, j) is the edge from j to i, and the diagonal is all −1 or all 0.
        """
        from schurad.readers.matrix import matrix_edges
        from schurad.system.graph_system import GraphSystem

        with setting_up("reading"):
            edges, vertices = matrix_edges(matrix)
            return cls(GraphSystem(edges, inputs, outputs, vertices=vertices))

    def __reduce__(self) -> tuple[type, tuple[LabelledSystem]]:
        return System, (self._labelled,)

    @cached_property
    def labels(self) -> tuple[Any, ...]:
        """The labels of all rows, in matrix order."""
        return (*self._shown.labels, *(self._shown.adjoint_labels()[::-1] if self._second_order else ()))

    @cached_property
    def pivots(self) -> tuple[Any, ...]:
        """The labels of the rows to be eliminated, in matrix order. On H each stands for its mirror too."""
        return tuple(self._labelled.pivots)

    def __repr__(self) -> str:
        size = self._shown.system.size * (1 + self._second_order)
        name = "unsymmetric H" if self._shown is not self._labelled else "CH"[self._second_order]
        return f"<schurad.System: {name} with {size} rows and {len(self._labelled.system.pivots)} pivots>"

    def _repr_html_(self) -> str:
        return explain().system_display(self)

    def __call__(self, x: Any, *args: Any) -> Any:
        """The whole matrix at a point, as a `csr_array`."""
        return self._numbers(None, x, args)

    def to_sympy(self) -> Any:
        """The whole matrix as a SymPy `Matrix` in the inputs."""
        return self._symbols(None)

    def block(self, name: str, at: Any = None) -> Any:
        """The block B, L, R or T, or of H also X, Y or Z: a SymPy `Matrix`, or a `csr_array` at a point.

        `at` is an array of the variables, a mapping from names to numbers, or a tuple `(x, *args)`.
        """
        names = list(BLOCKS)[: 7 if self._second_order else 4]
        if name not in names:
            hint = " X, Y and Z belong to gradient_system." if name in list(BLOCKS) else ""
            raise SchuradError(f"There is no block {name!r}. The blocks are {listing(names)}.{hint}")
        if at is None:
            return self._symbols(name)
        return self._numbers(name, *self._point(at))

    def unsymmetric(self) -> System:
        """The same matrix with every row a pivot of its own, which C is already. Edge and face moves apply to it."""
        if self._labelled.system.nonlinear_edges is None:
            return self
        with setting_up("differentiating"):
            return System(UnsymmetricSystem(self._labelled))

    def eliminate(self, order: Any = "auto") -> Elimination:
        """Eliminate by a rule, a list of pivots, or a list of moves. A rule is a name or a function of the system.

        "auto" takes the fewest multiplications of forward, reverse and markowitz; "best" is `search()`.
        """
        from schurad.orders.moves import ONLY_VERTICES, read_order

        order, system = order(self) if callable(order) else order, self._labelled.system
        if isinstance(order, Elimination):
            order = order.order
        if isinstance(order, str) and order == "best":
            return self.search()
        with setting_up("eliminating"):
            if not isinstance(order, str):
                return Elimination(self, read_order(order, self._labelled))
            if checked_rule(order) in BY_EDGES and system.nonlinear_edges is not None:
                raise SchuradError(f"The rule {order} takes edges, but {ONLY_VERTICES}")
            if order in NAMES:
                return Elimination(self, plan_of(order, system))
            if system.sizes is not None:
                return min(map(self.eliminate, RULES), key=lambda done: done.multiplications)
            return Elimination(self, np.asarray(eliminate(system, order, "multiplications", weighted=False).order))

    def search(self, moves: str = "vertex", seconds: float = 2, seed: int = 0, executor: Any = None) -> Elimination:
        """The order with the fewest multiplications that can be found in about `seconds`. It stops at a proof.

        `moves` is "vertex", "edge", "forward", "backward" or "face". `executor` is any `concurrent.futures.Executor`.
        """
        from schurad.orders.search.driver import Search

        self._check_moves(moves)
        if not isinstance(seconds, numbers.Real) or not 0 < float(seconds) < math.inf:
            raise SchuradError(f"seconds must be a number above 0, not {seconds!r:.40}.")
        if not isinstance(seed, numbers.Integral):
            raise SchuradError(f"seed must be a whole number, not {seed!r:.40}.")
        executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
        if executor is not None and not hasattr(executor, "submit"):
            raise SchuradError(f"executor must be a concurrent.futures.Executor, not {executor!r:.40}.")
        with setting_up("searching"):
            known = [
                self.eliminate("auto"),
                self.eliminate("statement"),
                *(self._searched if moves != "vertex" else ()),
            ]
            start = np.asarray(min(known, key=lambda done: done.multiplications)._plan)
            plan, bound = Search(self._labelled.system, float(seconds), int(seed), executor).best(moves, start)
            found = Elimination(self, plan, bound, moves)
            if moves == "vertex":
                self._searched = [min([found, *self._searched], key=lambda done: done.multiplications)]
            return found

    def compare(self, orders: Any = None, at: Any = None) -> Comparison:
        """A table with a row for each order: a list of orders or eliminations, or a mapping from names to them.

        Left out, these are the rules that apply and a short search. A point `at` adds each order's rounding error.
        """
        from schurad.api.comparison import Comparison

        return Comparison(self, orders, at)

    def stages(self, moves: str = "edge") -> int:
        """How many patterns these moves can reach: the vertices of the metagraph. This grows exponentially."""
        from schurad.orders.search.metagraph import stages

        self._check_moves(moves)
        return stages(self._labelled.system, moves)

    def write(self, path: Any) -> None:
        """Save as .json, .dot, .mtx or .csv, which `schurad.read` opens."""
        from schurad.files import write

        write(self, path)

    def _check_moves(self, moves: Any) -> None:
        from schurad.orders.moves import ONLY_VERTICES

        kinds = ["vertex", "edge", "forward", "backward", "face"]
        if moves not in kinds:
            raise SchuradError(f"There are no moves {moves!r}.{suggestion(str(moves), kinds)} Use {listing(kinds)}.")
        if moves != "vertex" and self._labelled.system.nonlinear_edges is not None:
            raise SchuradError(ONLY_VERTICES)

    @property
    def _function(self) -> Function:
        return self._labelled.function

    @cached_property
    def _signature(self) -> Signature:
        function = self._function
        return (
            function.signature.weighted(function.shape) if self._second_order and function.shape else function.signature
        )

    @cached_property
    def _bound(self) -> int:
        from schurad.orders.bounds import lower_bound

        with setting_up("bounding"):
            return lower_bound(self._labelled.system)

    @cached_property
    def _optimum(self) -> int:
        return self.search(seconds=60).lower_bound

    @cached_property
    def _matrices(self) -> Matrices:
        return Matrices(self._shown.scalar)

    def _pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the entries, with one row to a label."""
        with setting_up("differentiating"):
            _, entries = Matrices(self._shown.system).part(None)
        return entries.rows, entries.columns

    def _point(self, at: Any) -> tuple[Any, tuple[Any, ...]]:
        has_arguments = isinstance(at, tuple) and len(at) > 0 and (self._signature.open or np.ndim(at[0]) > 0)
        return (at[0], at[1:]) if has_arguments else (at, ())

    def _numbers(self, name: str | None, x: Any, args: tuple[Any, ...]) -> Any:
        buffers = self._signature.buffers(x, args)
        with setting_up("differentiating"):
            if name not in self._evaluators:
                shape, entries = self._matrices.part(name)
                program = DerivativeProgram(self._matrices.tape, entries.nodes, entries.rows, entries.columns)
                self._evaluators[name] = Evaluator(PartitionedProgram([Assembly(rest=program)]), shape, sparse=True)
        evaluator = self._evaluators[name]
        return evaluator.pattern.matrix(evaluator.values(buffers, np.empty(evaluator.size)))

    def _symbols(self, name: str | None) -> Any:
        from schurad.writers import symbolic

        with setting_up("writing symbols"):
            shape, entries = self._matrices.part(name)
            symbolic.check_size(shape)
            function = replace(self._function, signature=self._signature)
            values = symbolic.expressions(Program(self._matrices.tape, entries.nodes), function)
        return symbolic.matrix(shape, entries.rows, entries.columns, values)


def _system(f: Any, wrt: Any, args: Any, level: str, second_order: bool) -> System:
    if level not in ("operation", "statement"):
        raise SchuradError(f"level is 'operation' or 'statement', not {level!r:.40}.")
    function = read_any(f, wrt, args)
    with setting_up("differentiating"):
        return System(FunctionSystem(function, second_order, by_statement=level == "statement"))


def extended_jacobian(f: Any, wrt: Any = None, *, args: Any = (), level: str = "operation") -> System:
    """The extended Jacobian C of `f`, whose Schur complement is the Jacobian. The arguments are those of `gradient`.

    With `level="statement"` the vertices are the named lines; of a Python function, the values that are used again.
    """
    return _system(f, wrt, args, level, second_order=False)


def gradient_system(f: Any, wrt: Any = None, *, args: Any = (), level: str = "operation") -> System:
    """The matrix H of the gradient graph of `f`, whose Schur complement is the Hessian."""
    return _system(f, wrt, args, level, second_order=True)
