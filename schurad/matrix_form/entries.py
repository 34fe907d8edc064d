"""The entries of an `ArraySystem` in matrix notation, in the names of its vertices.

A block between vectors and scalars is a matrix, and is written as one. A block whose row or column is a matrix has no
such form. It is a linear map, and is written by what it does to a direction: that of Y = inv(X) is dX ↦ −Y@dX@Y.
"""

from __future__ import annotations

from typing import NamedTuple

from schurad.arrays import graph
from schurad.arrays.nodes import Node
from schurad.arrays.sizes import Shape
from schurad.arrays.terms import ONE, Terms, chained, whole
from schurad.matrix_form import expression as ex
from schurad.matrix_form.expression import Expr
from schurad.matrix_form.notation import Notation
from schurad.matrix_form.regions import with_selection_matrices
from schurad.matrix_form.shortening import EFFORT, Shortener
from schurad.system.array_system import ArraySystem
from schurad.system.blocks import BlockEntry
from schurad.tape.signature import unused_name

_EFFORT_PER_ENTRY = EFFORT // 5
_LONGEST_ADJOINT = 16  # in tokens; a longer adjoint stands in the entries by its name


class WrittenBlock(NamedTuple):
    value: Expr
    direction: Expr | None = None  # for a linear map, the name of what it is applied to


def factor_count(block: BlockEntry) -> int:
    return sum(len(term.factors) for term in block.terms)


class EntryWriter:
    """Attributes
    ----------
    statements
        The right side of each line of the program.
    adjoints
        The adjoints that have a name, with their formulas, in the order in which they are computed.
    work
        The factors of the different blocks that have been written. Each block takes a search that grows with them.
    """

    def __init__(self, system: ArraySystem) -> None:
        taken = {*system.program.names, *map(str, system.row_labels)}
        self._directions: dict[Node, Node] = {}
        for v, label in zip(system.vertices, system.labels, strict=True):
            taken.add(name := unused_name(f"d{label}", taken))
            self._directions[v] = graph.named_input(name, v.shape, v.symmetric and v.kind == "input")
        self.notation = Notation(taken)
        self.statements = {line.data[0]: self._statement(line) for line in system.program.lines}
        self._shortener = Shortener(system.program, taken)
        self._written: dict[object, WrittenBlock] = {}
        self.work = 0
        self._named: dict[Node, Node] = {}
        self.adjoints: dict[str, Expr] = {}
        if system.is_second_order:
            for k in reversed(system.system.pivots.tolist()):
                self._name_if_long(system.adjoints[system.vertices[k]], str(system.row_labels[~k]))

    def _statement(self, line: Node) -> Expr:
        value = self.notation.of(line.operands[0])
        return ex.transposed(value) if line.data[1] else value

    def _name_if_long(self, adjoint: Node, name: str) -> None:
        """Without names, the adjoints of a deep program would be written out again in every entry."""
        if adjoint not in self._named and (value := self._shortest(adjoint)).length > _LONGEST_ADJOINT:
            self._named[adjoint], self.adjoints[name] = graph.labelled("line", (name, False), adjoint), value

    def adjoint(self, adjoint: Node) -> Expr:
        """Write an adjoint in terms of the lines, and of the adjoints that have a name."""
        return self.adjoints[self._named[adjoint].data[0]] if adjoint in self._named else self._shortest(adjoint)

    def written(self, block: BlockEntry) -> WrittenBlock:
        is_map = len(block.row.shape) == 2 or len(block.column.shape) == 2
        key = frozenset(block.terms.items()), block.row.shape, block.column if is_map else block.column.shape
        if key not in self._written:
            self.work += factor_count(block)
            self._written[key] = self._as_map(block) if is_map else self._as_matrix(block)
        return self._written[key]

    def _as_matrix(self, block: BlockEntry) -> WrittenBlock:
        value = self._shortest_sum(block.terms, block.row.shape + block.column.shape)
        return WrittenBlock(value if block.row.shape else ex.transposed(value))

    def _as_map(self, block: BlockEntry) -> WrittenBlock:
        direction = self._directions[block.column]
        terms = chained(block.terms, {whole(direction): ONE}, len(direction.shape))
        return WrittenBlock(self._shortest_sum(terms, block.row.shape), self.notation.of(direction))

    def _shortest_sum(self, terms: Terms, shape: Shape) -> Expr:
        array = graph.contraction(terms, shape)
        return self.notation.of(self._named[array]) if array in self._named else self._shortest(array)

    def _shortest(self, array: Node) -> Expr:
        shortener = self._shortener
        terms = shortener.algebra.terms(array, (), self._named)
        if not (terms := shortener.algebra.normal(with_selection_matrices(terms))):
            return ex.number(0)
        choices = shortener.shortest(shortener.search({}, _EFFORT_PER_ENTRY), terms, array.shape)
        return min(choices, key=lambda e: e.length)
