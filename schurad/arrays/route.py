"""Choosing, by predicted cost, which terms of a traced function are eliminated by blocks and which on a tape.

A tape has a node for each item, and so finds any sparsity, but its set-up grows with the data. Blocks take no such time
and run in BLAS, but fill the whole matrix of the variables that they touch. The prediction needs no elimination. It
follows how many variables each item depends on, which is called its support.

That count takes the terms of a sum to have different variables. Within one element of a mesh they have the same, and a
few small products make it far too high. So a function whose sums and repetitions are all short stays on a tape.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from schurad.arrays.function import ArrayFunction
from schurad.arrays.graph import elementwise
from schurad.arrays.nodes import Node, below
from schurad.arrays.rearrange import lengths_of
from schurad.arrays.terms import Factor, Term, labels_in
from schurad.tape import operations as ops
from schurad.tape.singular_values import MOST_MODELLED_ROWS

# Nanoseconds in one evaluation. Those of the tape include its set-up, as if that were shared among 150 evaluations.
_TAPE_NODE, _TAPE_ENTRY = 2.0, 5.0
_COMPILED_PRODUCT, _INTERPRETED_PRODUCT = 0.2, 1.0
_BLOCK_VERTEX, _BLOCK_ITEM, _BLOCK_PRODUCT, _BLOCK_ENTRY = 5000.0, 4.0, 0.05, 1.0

_LEAST_FILL = 0.4  # products for each entry of a dense matrix
_MAPS_PER_ELEMENT = 4  # nonlinear ones, which share the products of one element function
_WIDEST_COMPILED = 12  # the largest support of an element function that is compiled
_LONGEST_TAPE = 20_000_000  # nodes, beyond which blocks are preferred if their matrix is no larger
_SHORT_AXIS = 10, 32  # the bounds of the length up to which an axis may lie within one element
_FEW_VARIABLES, _MANY_ELEMENTS = 150, 0.1  # the second is per entry: that many elements may fill the matrix
_LINEAR = (ops.ADD, ops.SUB, ops.NEG)
_ON_TAPE = ("largest", "inv", "det")  # the functions that a sparse term may have, beside dense terms


class Routes(NamedTuple):
    """Two parts whose sum is the function. A part that has no terms is None."""

    dense: Node | None
    sparse: Node | None


def _items(v: Node) -> int:
    return math.prod(lengths_of(v))


class _Prediction:
    """The costs of the Hessian of a scalar, or of the Jacobian of an array.

    A support is kept as the number of variables that come by way of each slice or sum. Those of two operands are united
    and not added, since an item often reaches a result by many paths. So a stencil's support grows by its width.
    """

    def __init__(self, root: Node, variable: Node, constants: Mapping[str, Any]) -> None:
        self._variable, self._constants, self._rows = variable, constants, _items(root) if root.shape else None
        self._supports: dict[Node, dict[Node, float]] = {variable: {variable: 1}}
        self._nodes = self._map_items = self._widest = 0.0
        self._products = self._all_products = 0.0  # of the vertex that takes the most, and of all together
        nodes = below([root])
        self.functions = {v.data for v in nodes if v.kind == "function" and not is_small_spectrum(v)}
        self.touched = min(_items(variable), sum(self._items_read(v) for v in nodes if variable in v.operands))
        self._short = min(max(math.sqrt(self.touched) / 2, _SHORT_AXIS[0]), _SHORT_AXIS[1])
        spread: set[Node] = set()  # the nodes in which variables have met along a long axis
        self._is_local, self._elements = True, 0.0
        for v in nodes:
            if any(u in self._supports for u in v.operands):
                before, self._supports[v] = self._all_products, self._visit(v)
                if not spread.isdisjoint(v.operands) or self._spreads(v):
                    spread.add(v)
                if self._all_products > before:  # it has curvature
                    self._is_local &= spread.isdisjoint(v.operands) and not (v.kind == "function" and v in spread)
        if self._rows is not None:
            self._products = self._all_products = self._rows * self._support(root)
            self._widest, self._is_local, self._elements = self._support(root), root not in spread, self._rows

    def _spreads(self, v: Node) -> bool:
        """Say whether a node sums what varies along a long axis, or repeats many such items along one."""
        if v.kind != "contraction":
            return v.kind == "function" and max(lengths_of(v.operands[0])[-2:], default=1) > _SHORT_AXIS[0]
        for term, _ in v.data:
            share = math.prod(map(self._share_of_nonzeros, term.factors))
            is_sparse = any(f.node.kind == "sparse" for f in term.factors)
            long = {k for k, size in enumerate(term.sizes) if size.constant > self._short}
            for factor in (f for f in term.factors if f.node in self._supports):
                own = set(labels_in(factor.indices))
                summed = math.prod(term.sizes[k].constant for k in own & long if k in term.summed)
                is_repeated = long - own and math.prod(term.sizes[k].constant for k in own) > _SHORT_AXIS[0]
                if share * summed > self._short or (is_repeated and not is_sparse):
                    return True
        return False

    def _items_read(self, v: Node) -> int:
        """Return how many variables a node reads, at most."""
        if v.kind != "contraction":
            return _items(self._variable)
        factors = [(term, f) for term, _ in v.data for f in term.factors if f.node is self._variable]
        return sum(math.prod(term.sizes[k].constant for k in labels_in(f.indices)) for term, f in factors)

    def _support(self, v: Node) -> float:
        return min(sum(self._supports.get(v, {}).values()), self.touched)

    def _note_curvature(self, items: float, rows: float, columns: float) -> None:
        self._products, self._widest = max(self._products, items * rows * columns), max(self._widest, rows, columns)
        self._all_products += items * rows * columns
        self._elements = max(self._elements, items)

    def _visit(self, v: Node) -> dict[Node, float]:
        varying = [u for u in v.operands if u in self._supports]
        united = {way: count for u in varying for way, count in self._supports[u].items()}
        support = min(sum(united.values()), self.touched)
        if v.kind == "contraction":
            return united | {v: max(self._visit_term(term) for term, _ in v.data)}
        if v.kind == "function":
            *stack, rows, columns = (1, 1, *lengths_of(varying[0]))
            rows, work = (1, 1) if v.data == "largest" else (rows, 5 * columns)  # with the choices of pivots
            self._nodes += math.prod(stack) * rows * columns * work
            self._note_curvature(_items(varying[0]), *[min(support * rows * columns, self.touched)] * 2)
            return {v: support * rows * columns}
        self._nodes, self._map_items = self._nodes + _items(v), self._map_items + _items(v)
        if not _is_linear(v, self._supports):
            self._note_curvature(_items(v), support, support)
        return united

    def _visit_term(self, term: Term) -> float:
        """Count a term's work, and return the support that it adds to those of its factors."""
        share = math.prod(map(self._share_of_nonzeros, term.factors))
        varying = [f for f in term.factors if f.node in self._supports]
        products = share * math.prod(size.constant for size in term.sizes)
        self._nodes += 2 * products if term.summed or len(term.factors) > 1 else 0
        if len(varying) > 1:
            self._note_curvature(products, *sorted(self._support(f.node) for f in varying)[-2:])
        is_sparse = any(f.node.kind == "sparse" for f in term.factors)

        def added(factor: Factor) -> float:
            repeats = share * math.prod(term.sizes[k].constant for k in labels_in(factor.indices) if k in term.summed)
            if factor.node is self._variable:
                return max(repeats - 1, 0) if term.summed else 1
            if is_sparse or not term.summed:  # neighbouring items mostly depend on the same variables
                return max(repeats, 1) * (self._support(factor.node) > 0)
            return repeats * self._support(factor.node)

        return min(sum(map(added, varying)), self.touched)

    def _share_of_nonzeros(self, factor: Factor) -> float:
        if factor.node.kind == "sparse":
            return float(self._constants[factor.node.data].nnz / _items(factor.node))
        return 0.5 if factor.node.kind == "triangle" else 1.0

    def prefers_blocks(self) -> bool:
        entries = self.touched * (self.touched if self._rows is None else self._rows)
        is_mesh = self._is_local and self.touched > _FEW_VARIABLES and self._elements < _MANY_ELEMENTS * entries
        if is_mesh or self._products < _LEAST_FILL * entries:  # blocks would store mostly 0, and a solver pay for it
            return self._nodes > max(_LONGEST_TAPE, entries)
        per_product = _COMPILED_PRODUCT if self._widest <= _WIDEST_COMPILED else _INTERPRETED_PRODUCT
        products = max(self._products, self._all_products / _MAPS_PER_ELEMENT)
        on_tape = _TAPE_NODE * self._nodes + per_product * products + _TAPE_ENTRY * min(products, entries)
        on_blocks = _BLOCK_VERTEX * len(self._supports) + _BLOCK_ITEM * self._map_items
        on_blocks += _BLOCK_PRODUCT * products + _BLOCK_ENTRY * entries
        return on_blocks < on_tape or self._nodes > _LONGEST_TAPE


def is_small_spectrum(v: Node, sizes: Mapping[str, int] | None = None) -> bool:
    """Say whether a function is one of eigenvalues or singular values that a tape gets right where they coincide."""
    is_spectral = v.data in ("eigvalsh", "svdvals", "orientation")
    return is_spectral and max(size.at(sizes or {}) for size in v.operands[0].shape[-2:]) <= MOST_MODELLED_ROWS


def _is_linear(v: Node, varies: Mapping[Node, object]) -> bool:
    if v.data in (ops.MUL, ops.DIV):
        return v.operands[1] not in varies or (v.data == ops.MUL and v.operands[0] not in varies)
    return v.data in _LINEAR or v.data in ops.TRUTH_VALUED


def _summands(v: Node, varies: Mapping[Node, object]) -> Iterator[Node]:
    """Yield scalars whose sum is v. Signs and constant factors are taken into each."""
    if v.shape or v.kind != "map" or v not in varies or not _is_linear(v, varies) or v.data in ops.TRUTH_VALUED:
        yield v
    elif v.data in (ops.ADD, ops.SUB):
        yield from _summands(v.operands[0], varies)
        yield from (u if v.data == ops.ADD else elementwise(ops.NEG, u) for u in _summands(v.operands[1], varies))
    else:
        [inner] = [u for u in v.operands if u in varies]
        for summand in _summands(inner, varies):
            yield elementwise(v.data, *(summand if u is inner else u for u in v.operands))


def choose_routes(function: ArrayFunction, needs_blocks: bool) -> Routes:
    """With `needs_blocks`, the function has a matrix function that no tape can hold."""
    root, [variable] = function.root, function.variables
    varies: dict[Node, object] = {}
    for v in below([root]):
        if v is variable or any(u in varies for u in v.operands):
            varies[v] = None
    summands = list(_summands(root, varies)) if root.depth < 200 else [root]
    costs = {v: _Prediction(v, variable, function.constants) for v in summands}
    dense = {v for v, cost in costs.items() if cost.prefers_blocks()}
    if not dense and not needs_blocks:
        return Routes(None, root)
    dense |= {
        v for v, cost in costs.items() if not cost.functions.issubset(_ON_TAPE) or (needs_blocks and cost.functions)
    }
    widest = max((costs[v].touched for v in dense), default=_items(variable))
    # A term that hardly enlarges the dense matrix is cheaper there than on a tape of its own.
    sparse = [v for v in summands if v not in dense and costs[v].touched > 2 * widest + 100]
    if not sparse:
        return Routes(root, None)
    parts = [v for v in summands if v not in sparse], sparse
    return Routes(*(functools.reduce(functools.partial(elementwise, ops.ADD), part) for part in parts))
