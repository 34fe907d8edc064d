"""The local derivatives of each kind of node, as sums of terms.

The entry c(v, u) has the axes of v and then those of its operand u. The entry W(a, b) has the axes of a and then those
of b, and is already weighted by the adjoint of the node whose operands they are. In subscripts, * is a batch.
`matrix_rules.py` has the rules of the nodes of the kind "function".
"""

from __future__ import annotations

import itertools
from collections.abc import Container, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from schurad.arrays.graph import as_terms, elementwise, named_input, number, rewritten
from schurad.arrays.matrix_rules import MatrixRules
from schurad.arrays.nodes import Node
from schurad.arrays.on_tape import from_program, to_program
from schurad.arrays.sizes import Size
from schurad.arrays.terms import (
    ONE,
    Factor,
    Position,
    Term,
    Terms,
    added,
    canonical,
    replaced,
)
from schurad.tape import operations as ops
from schurad.tape.emit import MOST_PER_EMIT
from schurad.tape.program import Program
from schurad.tape.rules import apply_rule, rules
from schurad.tape.tape import VARIABLES

_EXTREMES = {ops.BY_NAME["min"].code: 1, ops.BY_NAME["max"].code: -1}


class Partials(NamedTuple):
    """The partial derivatives of an elementwise function, by the positions of its operands."""

    operands: Sequence[Node]
    first: dict[int, Node]
    second: dict[tuple[int, int], Node]  # one triangle


def _opened(term: Term, coefficient: Fraction = ONE) -> Terms:
    """Return the term with those factors opened that cost nothing, so that zeros vanish and constants combine."""
    for k, factor in enumerate(term.factors):
        inner = as_terms(factor.node)
        if factor.node.kind == "number" and not inner:
            return {}
        if all(f.node is not factor.node for t in inner for f in t.factors):
            return added(*(_opened(t, coefficient * c) for t, c in replaced(term, k, inner).items()))
    return {canonical(term): coefficient}


def _in_plain_terms(v: Node) -> Node:
    """Replace an operation that exists only for accuracy by its definition, which formula text can spell."""

    def call(name: str, *operands: Node | int | str) -> Node:
        return elementwise(ops.BY_NAME[name].code, *(u if isinstance(u, Node) else number(u) for u in operands))

    name, a = ops.TABLE[v.data].name if v.kind == "map" else "", (*v.operands, v)[0]
    if name == "polygamma_step":
        return call("sub", call("polygamma", a, call("add", *v.operands[1:])), call("polygamma", a, v.operands[1]))
    if name not in ("hazard", "hazard_excess"):
        return v
    slope = call("mul", 2, call("exp", call("neg", call("square", a))))
    hazard = call("div", slope, call("mul", call("sqrt", "pi"), call("erfc", a)))
    return hazard if name == "hazard" else call("sub", hazard, call("mul", 2, a))


class Rules(MatrixRules):
    """The rules in the form in which they are printed. `derive/array_rules.py` has those that suit numbers."""

    def operands(self, v: Node) -> Sequence[Node]:
        """Return the nodes by which the rules differentiate v."""
        return self.function_operands(v) if v.kind == "function" else v.operands

    def partials(self, v: Node) -> Partials | None:
        """Read a map's derivatives from the table of operations. Any other node gives None."""
        if v.kind != "map":
            return None
        if v.data == ops.UNDEFINED:  # its second operand is its name
            slope, curvature = (
                elementwise(v.data, v.operands[0], named_input(v.operands[1].data + k * "'")) for k in (1, 2)
            )
            return Partials(v.operands, {0: slope}, {(0, 0): curvature})
        if v.data in _EXTREMES:  # the table gives each operand a half at a tie, which would clutter the formula
            smaller, larger = v.operands[:: _EXTREMES[v.data]]
            is_first = elementwise(ops.LESS, smaller, larger)
            return Partials(v.operands, {0: is_first, 1: elementwise(ops.NOT, is_first)}, {})
        # An operand may be repeated, as in x*x, so each position gets a stand-in.
        stand_ins = [u if u.kind == "number" else named_input(f"#{k}") for k, u in enumerate(v.operands)]
        inputs = {u: (VARIABLES, k) for k, u in enumerate(stand_ins) if u.kind != "number"}
        program = to_program(elementwise(v.data, *stand_ins), inputs)
        tape, [root], table = program.tape, program.outputs.tolist(), rules()
        tape.reserve(MOST_PER_EMIT * table.longest)
        # The tape may have exchanged the operands, or have chosen a cheaper operation.
        places = {tape.b[u]: k for k, u in enumerate(tape.operands(root)) if tape.op[u] == ops.INPUT}
        pairs = list(itertools.combinations_with_replacement(sorted(places, key=places.__getitem__), 2))
        wanted = [*places.values(), *(3 + 3 * places[b] + places[a] for a, b in pairs)]
        outputs = np.array([root, *(apply_rule(tape, table, root, place) for place in wanted)], np.int32)
        copies: dict[Node, Node] = dict(zip(stand_ins, v.operands, strict=True))
        value = from_program(Program(tape, outputs[:1]), inputs)[0]

        def apply(op: int, *operands: Node) -> Node:
            made = elementwise(op, *operands)
            copies[made] = v if made is value else elementwise(op, *(copies.get(u, u) for u in operands))
            return made

        found = [copies.get(u, u) for u in from_program(Program(tape, outputs), inputs, apply)[1:]]
        if ops.TABLE[v.data].name in ("log_ndtr", "beta", "betaln"):
            found = rewritten(found, _in_plain_terms)
        return Partials(
            v.operands, dict(zip(places, found, strict=False)), dict(zip(pairs, found[len(places) :], strict=True))
        )

    def first(self, v: Node, varies: Container[Node]) -> Iterator[tuple[Node, Terms]]:
        """Yield each operand u that varies, with a part of c(v, u)."""
        rank = len(v.shape)
        if partials := self.partials(v):
            for k, slope in partials.first.items():
                if (u := partials.operands[k]) in varies:
                    yield u, _opened(_along(v, [slope], [v, u]))
        elif v.kind in ("line", "call"):
            yield v.operands[0], {Term((), tuple(range(rank)) * 2, v.shape): ONE}
        elif v.kind == "stack":
            for k, u in enumerate(v.operands):
                if u in varies:
                    labels, place = tuple(range(rank - 1)), Position(Size.of(k), v.shape[v.data])
                    yield u, {Term((), (*labels[: v.data], place, *labels[v.data :], *labels), u.shape): ONE}
        elif v.kind == "contraction":
            for term, coefficient in v.data:
                for k, factor in enumerate(term.factors):
                    if factor.node in varies:
                        others = term.factors[:k] + term.factors[k + 1 :]
                        yield factor.node, _opened(Term(others, term.axes + factor.indices, term.sizes), coefficient)
        else:
            yield self.operands(v)[0], self.function_slope(v)

    def second(self, v: Node, adjoint: Node, varies: Container[Node]) -> Iterator[tuple[Node, Node, Terms]]:
        """Yield operands a and b with a part of W(a, b). Each part of W(b, a) is yielded too."""
        if partials := self.partials(v):
            for pair, curvature in partials.second.items():
                for j, k in dict.fromkeys([pair, pair[::-1]]):
                    a, b = partials.operands[j], partials.operands[k]
                    if a in varies and b in varies:
                        yield a, b, _opened(_along(v, [adjoint, curvature], [a, b]))
        elif v.kind == "contraction":
            for term, coefficient in v.data:
                varying = [(k, factor) for k, factor in enumerate(term.factors) if factor.node in varies]
                for (j, a), (k, b) in itertools.permutations(varying, 2):
                    others = [factor for i, factor in enumerate(term.factors) if i not in (j, k)]
                    weighted = Term((*others, Factor(adjoint, term.axes)), a.indices + b.indices, term.sizes)
                    yield a.node, b.node, _opened(weighted, coefficient)
        elif v.kind == "function":
            matrix, terms = self.operands(v)[0], self.function_curvature(v, adjoint)
            yield matrix, matrix, added(*(_opened(term, c) for term, c in terms.items()))


def _along(v: Node, factors: Sequence[Node], axes: Sequence[Node]) -> Term:
    """Multiply arrays item by item. All these nodes have the shape of v or none, and those in `axes` give the axes."""

    def labels(u: Node) -> tuple[int, ...]:
        return tuple(range(len(u.shape)))

    return Term(tuple(Factor(u, labels(u)) for u in factors), sum(map(labels, axes), ()), v.shape)
