"""The equations by which a result can be rewritten: the definitions of the user's lines and sums, read both ways."""

from __future__ import annotations

from collections.abc import Iterator

from schurad.arrays.nodes import Node
from schurad.arrays.terms import ONE, Factor, Term, Terms, added, canonical, ones, scaled, sort_key, whole
from schurad.matrix_form.algebra import Algebra, atoms_in, connected, is_entrywise
from schurad.matrix_form.equations import Equation, can_be_head, without


def expansion(atom: Node, definition: Terms) -> Equation:
    return Equation(canonical(whole(atom)), definition)


def recognitions(algebra: Algebra, atom: Node, definition: Terms) -> Iterator[Equation]:
    """Solve atom = definition for its parts: X@b = y − r from r = y − X@b, and exp(z) = p*S from p = exp(z)/S."""
    shape = atom.shape
    for term, coefficient in definition.items():
        others = added({canonical(whole(atom)): ONE}, scaled(definition, -1), {term: coefficient})
        groups = connected(term)
        choices = [term.factors, [factor for factor in term.factors if factor.indices]]
        for chosen in dict.fromkeys(map(tuple, choices + (groups if len(definition) == 1 else []))):
            head, cofactor = _part(term, chosen), _part(term, tuple(f for f in term.factors if f not in chosen))
            can_divide = not cofactor.summed and all(f.node in algebra.divisors for f in cofactor.factors)
            if can_be_head(head) and can_divide:
                replacement = algebra.times(others, algebra.power({cofactor: coefficient}, -1, shape), shape)
                if all(without(head, part) is None for part in replacement):  # or the rewriting would never end
                    yield Equation(head, replacement)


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
