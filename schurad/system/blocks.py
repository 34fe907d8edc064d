"""C and H with an array for each vertex. An entry is a linear map, which is kept as a sum of terms.

The pattern is an ordinary `Linearised`, and `Replay` follows an order on it. Only the product of two entries differs.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from schurad.arrays.graph import as_terms, contraction, number
from schurad.arrays.nodes import Node, below
from schurad.arrays.rules import Rules
from schurad.arrays.terms import (
    ONE,
    Term,
    Terms,
    added,
    by_frame,
    canonical,
    chained,
    collected,
    labels_in,
    permuted,
    scaled,
    whole,
)
from schurad.system.linearise import Entries, Linearised
from schurad.system.replay import Plan, Replay
from schurad.system.stage import Entry, curved
from schurad.tape.tape import Tape

_MOST_TERMS, _MOST_FACTORS = 12, 8  # beyond these, an entry is multiplied out whatever its size
# An elimination for numbers keeps the structure of every entry up to so many products of terms, and this long a path.
_MOST_PRODUCTS, _LONGEST_PATH = 1200, 40


class BlockEntry(NamedTuple):
    """An entry. The axes of its terms are those of the vertex `row`, and then those of the vertex `column`."""

    terms: Terms
    row: Node
    column: Node

    def times(self, other: BlockEntry) -> BlockEntry:
        return BlockEntry(chained(self.terms, other.terms, len(self.column.shape)), self.row, other.column)

    def plus(self, other: BlockEntry) -> BlockEntry:
        return self._replace(terms=added(self.terms, other.terms))

    def transposed(self) -> BlockEntry:
        rows, columns = len(self.row.shape), len(self.column.shape)
        return BlockEntry(permuted(self.terms, [*range(rows, rows + columns), *range(rows)]), self.column, self.row)

    def as_node(self) -> Node:
        return contraction(self.terms, self.row.shape + self.column.shape)


def multiplied_out(block: BlockEntry, is_worthwhile: Callable[[Term], bool]) -> BlockEntry:
    """Turn the chosen terms into arrays. Those with the same deltas are added, and become one term.

    If a sum is multiplied out only because it is long, the factors of which it is an outer product stay outside.
    """
    is_long = len(block.terms) > _MOST_TERMS
    chosen = {t: k for t, k in block.terms.items() if is_long or len(t.factors) > _MOST_FACTORS or is_worthwhile(t)}
    parts = [{term: coefficient for term, coefficient in block.terms.items() if term not in chosen}]
    for frame, terms in by_frame(chosen).items():
        labels = range(len(frame.sizes))
        outer = [] if all(map(is_worthwhile, terms)) else [k for k in labels if _is_outer_label(k, terms)]
        kept = tuple(f for f in next(iter(terms)).factors if set(outer) & set(labels_in(f.indices)))
        inner = tuple(k for k in labels if k not in outer)
        rest = (
            (canonical(Term(tuple(f for f in t.factors if f not in kept), inner, t.sizes), frozenset(outer)), k)
            for t, k in terms.items()
        )
        array = contraction(collected(rest), tuple(frame.sizes[k] for k in inner))
        parts.append(chained({Term(kept, (*frame.axes, *inner), frame.sizes): ONE}, as_terms(array), len(inner)))
    return block._replace(terms=added(*parts))


def _is_outer_label(label: int, terms: Terms) -> bool:
    """Say whether all terms have this label on the same factors, and sum over none of those factors' labels."""
    carriers = {tuple(f for f in term.factors if label in labels_in(f.indices)) for term in terms}
    own = labels_in(index for factor in next(iter(carriers)) for index in factor.indices)
    return len(carriers) == 1 and set(own) <= set(next(iter(terms)).axes)


def is_small(term: Term) -> bool:
    """Say whether a term's result is, at any sizes, a vector or no larger than one of its factors."""
    free = set(labels_in(term.axes))
    return len(free) < 2 or any(free <= set(labels_in(factor.indices)) for factor in term.factors)


def _with_small_terms_multiplied_out(block: BlockEntry) -> BlockEntry:
    """An entry and its transpose get the same arrays, so that each is computed once and Jᵀ W J is seen as symmetric."""
    if block.row.order < block.column.order and len(block.terms) > 1:
        return multiplied_out(block.transposed(), is_small).transposed()
    return multiplied_out(block, is_small)


def _short_sum(blocks: Sequence[BlockEntry]) -> BlockEntry:
    """Add entries. Unless the sum is one short term, it becomes a dense array."""
    total = functools.reduce(BlockEntry.plus, blocks)
    if len(total.terms) > 1 or any(len(term.factors) > 2 for term in total.terms):
        return total._replace(terms={whole(total.as_node()): ONE})
    return total


def _identity(v: Node) -> Term:
    return Term((), whole(v).axes * 2, v.shape)


class _TooManyTerms(Exception):
    """An elimination has given up."""


class BlockSystem:
    """The system of the array `root` as a function of the `variables`. For second order, the root is a scalar.

    `vertices` are the variables, the pivots, and last the root. `entries` has the keys that a `Stage` uses.
    """

    def __init__(self, root: Node, variables: Sequence[Node], rules: Rules, second_order: bool) -> None:
        self.variables, self.second_order = variables, second_order
        varies = dict.fromkeys(variables)
        for v in below([root], lambda v: () if v in varies else rules.operands(v)):
            if any(operand in varies for operand in rules.operands(v)):
                varies[v] = None
        self.vertices = list(varies)
        self.entries: dict[Entry, BlockEntry] = {}
        self._place = {v: k for k, v in enumerate(varies)}
        for v in self.vertices[len(variables) :]:
            for u, terms in rules.first(v, varies):
                self._add((self._place[v], self._place[u]), BlockEntry(terms, v, u))
        if root in variables or root not in varies:  # the output needs a vertex of its own
            self.vertices.append(root)
            if root in varies:
                self._add((len(varies), self._place[root]), BlockEntry({_identity(root): ONE}, root, root))
        if second_order:
            self._add_nonlinear_edges(rules, varies)

    def _add(self, key: Entry, block: BlockEntry) -> None:
        if block.terms:
            self.entries[key] = self.entries[key].plus(block) if key in self.entries else block

    def _add_nonlinear_edges(self, rules: Rules, varies: Collection[Node]) -> None:
        for v, adjoint in self.adjoints.items():
            if v in varies and v not in self.variables:
                for a, b, terms in rules.second(v, adjoint, varies):
                    if self._place[a] >= self._place[b]:
                        self._add(curved(self._place[a], self._place[b]), BlockEntry(terms, a, b))

    @functools.cached_property
    def _rows(self) -> list[dict[int, BlockEntry]]:
        """The entries of C, row by row."""
        rows: list[dict[int, BlockEntry]] = [{} for _ in self.vertices]
        for (i, j), block in self.entries.items():
            if i >= 0:
                rows[i][j] = block
        return rows

    def _substitute_back(self, sums: dict[int, Terms]) -> dict[Node, Node]:
        """Solve for ū = sums[u] + Σ v̄ c(v, u), from the output down to the variables."""
        solved = {}
        for i, v in reversed(list(enumerate(self.vertices))):
            solved[v] = contraction(sums.get(i, {}), v.shape)
            for j, block in self._rows[i].items():
                sums[j] = added(sums.get(j, {}), chained(as_terms(solved[v]), block.terms, len(v.shape)))
        return solved

    @functools.cached_property
    def adjoints(self) -> dict[Node, Node]:
        """The derivative of a scalar root by each vertex. Those of the variables are the gradient."""
        return self._substitute_back({len(self.vertices) - 1: as_terms(number(1))})

    def tangents(self, directions: Sequence[Node]) -> dict[Node, Node]:
        """Solve for dv = Σ c(v, u) du, from the variables up. That of the root is the Jacobian times the direction."""
        solved = list(directions)
        for v, row in zip(self.vertices[len(solved) :], self._rows[len(solved) :], strict=True):
            parts = (chained(block.terms, as_terms(solved[j]), len(block.column.shape)) for j, block in row.items())
            solved.append(contraction(added(*parts), v.shape))
        return dict(zip(self.vertices, solved, strict=True))

    def adjoint_tangents(self, tangents: Mapping[Node, Node]) -> dict[Node, Node]:
        """Return the change of each adjoint. Those of the variables are the Hessian times the direction."""
        sums: dict[int, Terms] = {}
        for (i, j), block in self.entries.items():
            if i < 0:
                for row, side in {~i: block, j: block.transposed()}.items():
                    change = chained(side.terms, as_terms(tangents[side.column]), len(side.column.shape))
                    sums[row] = added(sums.get(row, {}), change)
        return self._substitute_back(sums)

    def pattern(self, sizes: Sequence[int] | None = None) -> Linearised:
        """Return the pattern, with the number of items in each vertex."""
        pattern = block_pattern(self.entries, len(self.vertices), len(self.variables), self.second_order)
        return pattern if sizes is None else replace(pattern, sizes=np.array(sizes, np.int64))

    def between(self, kept: Sequence[Node]) -> dict[Entry, BlockEntry]:
        """Eliminate all other vertices, and return the entries by the places of their vertices in `kept`."""
        place, pattern = {v: k for k, v in enumerate(kept)}, self.pattern()
        inner = np.array([v for v in pattern.pivots[::-1] if self.vertices[v] not in place], np.int32)
        # C is eliminated on its own too, because the elimination of H drops the output's row.
        left = self.follow(pattern, inner, lambda term: False) if self.second_order else {}
        left |= self.follow(replace(pattern, nonlinear_edges=None), inner, lambda term: False)
        entries = {}
        for (i, _), block in left.items():
            row, column = place[block.row], place[block.column]
            if block.terms:
                key = (row, column) if i >= 0 else curved(row, column)
                entries[key] = block if row >= column else block.transposed()
        return {key: entries[key] for key in sorted(entries, key=lambda key: (key[0] < 0, abs(key[0]), key[1]))}

    def follow(self, pattern: Linearised, plan: Plan, is_worthwhile: Callable[[Term], bool]) -> dict[Entry, BlockEntry]:
        """Eliminate in this order, and return the entries that are left."""

        def multiply(left: BlockEntry, right: BlockEntry) -> BlockEntry:
            return multiplied_out(left, is_worthwhile).times(multiplied_out(right, is_worthwhile))

        return self._replay(pattern, plan, multiply)

    def schur_complement(
        self, order: str, is_worthwhile: Callable[[Term], bool] = is_small
    ) -> dict[tuple[int, int], BlockEntry]:
        """Eliminate "forward" or in "reverse". Return the Jacobian's row of blocks, or the Hessian's lower triangle."""
        pattern = self.pattern()
        return self._result(self.follow(pattern, pattern.pivots[:: 1 if order == "forward" else -1], is_worthwhile))

    def numeric_schur_complement(self) -> dict[tuple[int, int], BlockEntry]:
        """Eliminate forward, unless the terms multiply beyond any use, as they do in the deep graph of a loop."""
        pattern, products = self.pattern(), 0

        def multiply(left: BlockEntry, right: BlockEntry) -> BlockEntry:
            nonlocal products
            left, right = _with_small_terms_multiplied_out(left), _with_small_terms_multiplied_out(right)
            if (products := products + len(left.terms) * len(right.terms)) > _MOST_PRODUCTS:
                raise _TooManyTerms
            return left.times(right)

        depths: list[int] = []
        for row in self._rows:
            depths.append(1 + max((depths[j] for j in row), default=0))
        if max(depths) <= _LONGEST_PATH:
            with contextlib.suppress(_TooManyTerms):
                return self._result(self._replay(pattern, pattern.pivots, multiply))
        return self._result({key: block for j in range(len(self.variables)) for key, block in self._column(j)})

    def _column(self, j: int) -> Iterator[tuple[Entry, BlockEntry]]:
        """Yield the result's blocks for one variable, by substitution with all its directions at once.

        This is forward mode over reverse mode. It ignores symmetry, but takes only one product for each entry.
        """
        variable, count = self.variables[j], len(self.variables)
        tangents = {j: BlockEntry({_identity(variable): ONE}, variable, variable)}
        for i in range(count, len(self.vertices)):
            if parts := [block.times(tangents[k]) for k, block in self._rows[i].items() if k in tangents]:
                tangents[i] = _short_sum(parts)
        if not self.second_order:
            yield from (((i, j), tangents[i]) for i in [len(self.vertices) - 1] if i in tangents)
            return
        changes: dict[int, list[BlockEntry]] = {}  # of each vertex's adjoint
        for (i, k), block in self.entries.items():
            if i < 0:
                for (row, column), side in {(k, ~i): block.transposed(), (~i, k): block}.items():
                    changes.setdefault(row, []).extend([side.times(tangents[column])] if column in tangents else [])
        for i in reversed(range(j, len(self.vertices))):
            if changes.get(i) and i < count:
                yield curved(i, j), functools.reduce(BlockEntry.plus, changes[i])
            elif changes.get(i):
                change = _short_sum(changes[i])
                for k, block in self._rows[i].items():
                    changes.setdefault(k, []).append(block.transposed().times(change))

    def _replay(
        self, pattern: Linearised, plan: Plan, multiply: Callable[[BlockEntry, BlockEntry], BlockEntry]
    ) -> dict[Entry, BlockEntry]:
        return Replay(pattern, plan).evaluate(self.entries, multiply, BlockEntry.plus, BlockEntry.transposed)

    def _result(self, left: Mapping[Entry, BlockEntry]) -> dict[tuple[int, int], BlockEntry]:
        return {
            (~i if self.second_order else 0, j): symmetrised(block, self.second_order) for (i, j), block in left.items()
        }


def block_pattern(keys: Collection[Entry], vertices: int, inputs: int, second_order: bool) -> Linearised:
    """Return the pattern that has these entries and one output. Each vertex has the size 1."""

    def entries(chosen: list[Entry]) -> Entries:
        rows, columns = np.array(chosen, np.int32).reshape(-1, 2).T.copy()
        return Entries(rows, columns, np.ones_like(rows))

    edges = entries([(i, j) for i, j in keys if i >= 0])
    nonlinear = entries([(~i, j) for i, j in keys if i < 0]) if second_order else None
    return Linearised(Tape(), np.zeros(vertices, np.int32), inputs, 1, edges, nonlinear, np.ones(vertices, np.int64))


def symmetrised(block: BlockEntry, rows_too: bool) -> BlockEntry:
    """A symmetric variable S stands for (S + Sᵀ)/2, so the derivative is the mean over the order of its two indices."""
    rank = len(block.row.shape) + len(block.column.shape)
    terms = mean_with_transpose(block.terms, rank, rank - 2) if block.column.symmetric else block.terms
    return block._replace(terms=mean_with_transpose(terms, rank, 0) if rows_too and block.row.symmetric else terms)


def mean_with_transpose(terms: Terms, rank: int, axis: int) -> Terms:
    return scaled(added(terms, permuted(terms, [*range(axis), axis + 1, axis, *range(axis + 2, rank)])), ONE / 2)


def in_variable(derivative: Node, variable: Node) -> Node:
    """Return a gradient, or its change, as it is for this variable: its symmetric part if the variable is symmetric."""
    if not variable.symmetric or derivative.symmetric:
        return derivative
    return contraction(mean_with_transpose({whole(derivative): ONE}, 2, 0), derivative.shape)
