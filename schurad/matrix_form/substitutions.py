"""The equations by which a result can be rewritten: the definitions of the user's lines and sums, read both ways."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from schurad.arrays.graph import elementwise
from schurad.arrays.nodes import Node
from schurad.arrays.terms import ONE, Factor, Index, Power, Term, Terms, added, canonical, ones, scaled, sort_key, whole
from schurad.matrix_form.algebra import Algebra, atoms_in, connected, is_entrywise
from schurad.matrix_form.equations import Equation, can_be_head, without
from schurad.tape import operations as ops

# For each function f, the g, a and b of f² = a + b g².
_SQUARES = {"sin": ("cos", 1, -1), "cos": ("sin", 1, -1), "sinh": ("cosh", -1, 1), "cosh": ("sinh", 1, 1)}


def expansion(atom: Node, definition: Terms) -> Equation:
    return Equation(canonical(whole(atom)), definition)


def recognitions(algebra: Algebra, atom: Node, definition: Terms) -> Iterator[Equation]:
    """Solve atom = definition for its parts: X@b = y − r from r = y − X@b, and exp(z) = p*S from p = exp(z)/S."""
    shape = atom.shape
    for term, coefficient in definition.items():
        others = added({canonical(whole(atom)): ONE}, scaled(definition, -1), {term: coefficient})
        groups = connected(term)
        choices = [term.factors, [factor for factor in term.factors if factor.indices]]
        for chosen in dict.fromkeys(map(tuple, [*choices, *(groups if len(definition) == 1 else [])])):
            head, cofactor = _part(term, chosen), _part(term, tuple(f for f in term.factors if f not in chosen))
            can_divide = not cofactor.summed and all(f.node in algebra.divisors for f in cofactor.factors)
            if can_be_head(head) and can_divide:
                replacement = algebra.times(others, algebra.power({cofactor: coefficient}, -1, shape), shape)
                if all(without(head, part) is None for part in replacement):  # or the rewriting would never end
                    yield Equation(head, replacement)


def line_recognitions(algebra: Algebra, line: Node, definition: Terms) -> Iterator[Equation]:
    """Recognise a line that is one product. It is also found in its reciprocal, and in its partial fractions."""
    yield from recognitions(algebra, line, definition)
    if len(definition) != 1 or not is_entrywise(term := next(iter(definition))):
        return
    if all(factor.node in algebra.divisors and factor.power > 0 for factor in term.factors):
        algebra.divisors.add(line)
        for head, coefficient in algebra.power(definition, -1, line.shape).items():
            if can_be_head(head):
                yield Equation(head, {canonical(whole(line, -1)): 1 / coefficient})
    fractions = with_sums_expanded(algebra, definition, entrywise_only=True)
    if len(fractions) == 2 and any(factor.power < 0 for factor in term.factors):  # e/(1 + e) = 1 − 1/(1 + e)
        yield from recognitions(algebra, line, fractions)


def identities(atoms: Iterable[Node]) -> Iterator[Equation]:
    """Yield sin² = 1 − cos² and its like, for these atoms."""
    for atom in atoms:
        if atom.kind == "map" and (name := ops.TABLE[atom.data].name) in _SQUARES:
            partner, constant, factor = _SQUARES[name]
            other = canonical(whole(elementwise(ops.BY_NAME[partner].code, *atom.operands), 2))
            yield Equation(canonical(whole(atom, 2)), {ones(atom.shape): constant * ONE, other: factor * ONE})


def with_simple_divisors(algebra: Algebra, terms: Terms) -> Terms:
    """Clear the fractions inside divisors: 1/(1 + r/k) becomes k/(k + r), and 1/(1 − 1/(1 + e)) becomes (1 + e)/e."""
    for atom in sorted(algebra.sums.keys() & algebra.divisors & set(atoms_in([terms])), key=lambda atom: -atom.order):
        definition, shape = algebra.normal(dict(atom.data)), atom.shape
        lowest: dict[tuple[Node, tuple[Index, ...]], Power] = {}
        for factor in (factor for term in definition for factor in term.factors if factor.power < 0):
            lowest[factor[:2]] = min(lowest.get(factor[:2], 0), factor.power)
        if lowest and all(map(is_entrywise, definition)) and all(k == int(k) for k in lowest.values()):
            common = {canonical(ones(shape)._replace(factors=tuple(Factor(*f, -k) for f, k in lowest.items()))): ONE}
            if numerator := with_sums_expanded(algebra, algebra.times(definition, common, shape), True):
                reciprocal = algebra.times(common, algebra.power(numerator, -1, shape), shape)
                terms = algebra.rewritten(terms, Equation(canonical(whole(atom, -1)), reciprocal))
    return terms


def _part(term: Term, factors: tuple[Factor, ...]) -> Term:
    carried = {index for factor in factors for index in factor.indices}
    return canonical(term._replace(factors=factors), frozenset(term.summed) - carried)


def with_sums_expanded(algebra: Algebra, terms: Terms, entrywise_only: bool) -> Terms:
    """Multiply out each sum that has a positive power, and cancel against those that divide.

    For w = 1 + e, the rules are e/w = 1 − 1/w and 1/(e w) = 1/e − 1/w. They give partial fractions, in which equal
    rational functions look alike.
    """
    for _round in range(4):
        before = terms
        for atom in sorted(algebra.sums.keys() & atoms_in([terms]), key=lambda atom: atom.order):
            definition = algebra.normal(dict(atom.data))
            if not entrywise_only or all(map(is_entrywise, definition)):
                for equation in [expansion(atom, definition), *_cancellations(algebra, atom, definition)]:
                    terms = algebra.rewritten(terms, equation)
        if terms == before:
            break
    return terms


def _cancellations(algebra: Algebra, atom: Node, definition: Terms) -> Iterator[Equation]:
    shape, one = atom.shape, {ones(atom.shape): ONE}
    if atom not in algebra.divisors or not definition:
        return
    lead = max(definition, key=lambda term: (max((f.node.order for f in term.factors), default=0), sort_key(term)))
    coefficient, reciprocal = definition[lead], {canonical(whole(atom, -1)): ONE}
    rest = {term: c for term, c in definition.items() if term != lead}
    for head in algebra.times({lead: ONE}, reciprocal, shape):
        if can_be_head(head) and lead.factors:
            yield Equation(
                head, scaled(added(one, scaled(algebra.times(rest, reciprocal, shape), -1)), 1 / coefficient)
            )
    if rest.keys() == one.keys() and is_entrywise(lead):
        inverse = {canonical(lead._replace(factors=tuple(f._replace(power=-f.power) for f in lead.factors))): ONE}
        for head in algebra.times(inverse, reciprocal, shape):
            if can_be_head(head):
                yield Equation(head, scaled(added(inverse, scaled(reciprocal, -coefficient)), 1 / rest[ones(shape)]))
