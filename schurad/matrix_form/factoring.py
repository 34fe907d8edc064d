"""The search for a short way to write a sum of terms.

Two kinds of move are tried. One rewrites by an equation, such as the definition of a line. The other takes a common
factor out of some terms, and then shortens what is left of them. That factor may be a scalar, an array that multiplies
entry by entry, a matrix on either side, or a sum over observations. The search counts its steps and not its time, so it
gives the same result everywhere.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from schurad.arrays.nodes import Node
from schurad.arrays.sizes import Size
from schurad.arrays.terms import (
    ONE,
    Factor,
    Power,
    Term,
    Terms,
    added,
    canonical,
    chained,
    collected,
    permuted,
    scaled,
    whole,
)
from schurad.matrix_form.algebra import Algebra, atoms_in, content, is_mask
from schurad.matrix_form.equations import Equation
from schurad.matrix_form.notation import Notation
from schurad.matrix_form.regions import is_partial

_WIDTH = 3  # the common factors that are tried at each step, while there is effort to spare
_DEEPEST = 12
_OVERDRAFT = 600  # the effort that may go into finishing, once alternatives are no longer tried
_ADDED_SCALAR = 5  # the weight of a scalar that is added to a matrix
_HIDDEN_SYMMETRY = 10
_WITHOUT_NOTATION = 12  # the weight of each factor of a term that needs indices


class _Pull(NamedTuple):
    """A way to take something out of the terms in `rests`.

    What is left of each has the axes of the sum, and then a further axis for each `opened` size. The indices of the
    `factors` that are taken out are positions among all those axes.
    """

    promise: float
    factors: tuple[Factor, ...]
    opened: tuple[Size, ...]
    rests: dict[Term, Term]


class Factoring:
    def __init__(self, algebra: Algebra, notation: Notation, equations: list[Equation], effort: int) -> None:
        self.algebra, self.notation, self.equations, self.effort = algebra, notation, equations, effort
        self.made: set[Node] = set()  # the sums that are written as shortly as they can be
        self._shortest: dict[frozenset[tuple[Term, Fraction]], Terms] = {}
        self._factored: dict[frozenset[tuple[Term, Fraction]], Terms] = {}
        self._weights: dict[tuple[Term, Fraction], float] = {}

    def weight(self, terms: Terms) -> float:
        for item in terms.items():
            if item not in self._weights:
                e = self.notation.term(*item)
                weight = _WITHOUT_NOTATION * (1 + len(item[0].factors)) if e is None else e.weight
                weight += _ADDED_SCALAR * (e is not None and e.is_scalar and len(item[0].axes) == 2)
                self._weights[item] = weight + (0.01 if e is not None and e.op == "negative" else 1)
        is_negative = all(self._weights[item] % 0.125 for item in terms.items())  # then the first term keeps its sign
        return sum(self._weights[item] for item in terms.items()) + is_negative * bool(terms)

    def shortest(self, terms: Terms, depth: int = 0) -> Terms:
        key = frozenset(terms.items())
        if key not in self._shortest:
            self._shortest[key] = terms  # in case the search comes back here
            if depth < _DEEPEST:
                rewritten = self.rewritten(terms)
                if self.weight(opened := self.algebra.opened(rewritten)) < self.weight(rewritten) + 0.5:
                    rewritten = opened
                choices = [rewritten] + ([terms] if rewritten != terms and self.effort > 0 else [])
                self._shortest[key] = min((self._factor(choice, depth) for choice in choices), key=self.weight)
        return self._shortest[key]

    def rewritten(self, terms: Terms) -> Terms:
        """Apply the equation that shortens the sum most, for as long as there is one."""
        while True:
            atoms, best = set(atoms_in([terms])), terms
            for equation in self.equations:
                is_affordable = self.effort > (-_OVERDRAFT if len(equation.replacement) > 1 else -3 * _OVERDRAFT)
                if is_affordable and all(factor.node in atoms for factor in equation.head.factors):
                    seen = self.algebra.terms_seen
                    other = self.algebra.rewritten(terms, equation, 2 * len(terms) + 4)
                    self.effort -= (len(terms) + 1) // 2 + self.algebra.terms_seen - seen
                    if (
                        len(other) <= len(terms) + 2
                        and self._divides_safely(other)
                        and self.weight(other) < self.weight(best)
                    ):
                        best = other
            if best is terms:
                return terms
            terms = best

    def _divides_safely(self, terms: Terms) -> bool:
        """Say whether the terms divide only by divisors of the derivative. Any other factor may be 0."""
        divisors = {factor.node for term in terms for factor in term.factors if factor.power < 0}
        return divisors <= self.algebra.divisors

    def _factor(self, terms: Terms, depth: int) -> Terms:
        key = frozenset(terms.items())
        if len(terms) < 2 or key in self._factored or is_partial(terms):
            return self._factored.get(key, terms)
        self._factored[key] = best = terms
        found, is_symmetric = 0, _is_symmetric(terms)

        def weight(form: Terms) -> float:
            return self.weight(form) + _HIDDEN_SYMMETRY * (is_symmetric and not _is_symmetric(form))

        for pull in sorted(self._pulls(terms), key=lambda pull: -pull.promise)[: 2 * _WIDTH + 2]:
            chosen = {term: terms[term] for term in pull.rests}
            merged = self._merged(pull, chosen, depth)
            if merged is None or self.weight(merged) > self.weight(chosen):
                continue
            others = {term: coefficient for term, coefficient in terms.items() if term not in chosen}
            if len(after := added(others, merged)) < len(terms):
                best, found = min(best, self._factor(after, depth), key=weight), found + 1
            if found >= (1 if self.effort < 0 else _WIDTH if others else 2):
                break
        self._factored[key] = best
        return best

    def _merged(self, pull: _Pull, chosen: Terms, depth: int) -> Terms | None:
        """Return the one term that is the common part times the sum of the rests."""
        self.effort -= 2 * len(chosen)
        rank, rests = len(next(iter(chosen)).axes), list(pull.rests.values())
        # An axis on which all the rests have a delta, or on which none depends, is left out of their sum.
        columns = list(zip(*(rest.axes for rest in rests), strict=True))
        firsts = list(dict.fromkeys(map(columns.index, columns)))
        label_of = [firsts.index(columns.index(column)) for column in columns]
        kept = [k for k in firsts if any(_depends_on(rest, k, firsts) for rest in rests)]
        if len(kept) > 2:
            return None
        if rank == 2 and kept == [1, 2]:  # a matrix is taken out on the left, so the new axis is that of the rows
            kept.reverse()
        inner = self.algebra.normal(
            collected((_with_axes(rest, kept), chosen[term]) for term, rest in pull.rests.items())
        )
        scale = content(inner) if inner else ONE
        inner = scaled(inner, 1 / scale)
        if inner and all(coefficient < 0 for coefficient in inner.values()):
            inner, scale = scaled(inner, -1), -scale
        sizes = tuple(rests[0].shape[k] for k in firsts)
        shape = tuple(rests[0].shape[k] for k in kept)
        total = self.algebra.as_atom(inner if inner == chosen else self.shortest(inner, depth + 1), shape)
        self.made.update(atoms_in([total]))
        factors = [Factor(f.node, tuple(label_of[k] for k in f.indices), f.power) for f in pull.factors]  # type: ignore[index]
        frame = Term(tuple(factors), (*label_of[:rank], *(label_of[k] for k in kept)), sizes)
        return self.algebra.normal(chained({frame: scale}, total, len(kept)))

    def _pulls(self, terms: Terms) -> Iterator[_Pull]:
        if len({frozenset(f.node for f in term.factors if is_mask(f.node)) for term in terms}) > 1:
            # Nothing leaves a mask behind, since it may be NaN where the mask is false.
            groups: dict[frozenset[Node], Terms] = {}
            for term, coefficient in terms.items():
                groups.setdefault(frozenset(f.node for f in term.factors if is_mask(f.node)), {})[term] = coefficient
            yield from (pull for group in groups.values() if len(group) > 1 for pull in self._pulls(group))
            return
        has_mask = any(map(is_mask, atoms_in([terms])))
        for pull in itertools.chain(self._of_scalars(terms), self._of_factors(terms)):
            if not has_mask or all(is_mask(f.node) or (f.node.kind == "input" and f.power == 1) for f in pull.factors):
                yield pull
        by_size: dict[Size, dict[Term, Term]] = {}
        by_kind: dict[object, dict[Term, Term]] = {}
        for term, coefficient in terms.items():
            for label in term.summed:
                if all(len(f.indices) == 1 for f in term.factors if label in f.indices):
                    by_size.setdefault(term.sizes[label], {}).setdefault(term, term._replace(axes=(*term.axes, label)))
            if abs(coefficient) != 1:
                by_kind.setdefault(abs(coefficient), {})[term] = term
            unused = tuple(k for k in range(len(term.axes)) if not _depends_on(term, k, range(len(term.axes))))
            if len(term.axes) == 2 and (term.axes == (0, 0) or len(unused) == 1):
                by_kind.setdefault((term.axes, unused), {})[term] = term
        yield from (
            _Pull(1.5 * (len(rests) - 1), (), (size,), rests) for size, rests in by_size.items() if len(rests) > 1
        )
        yield from (_Pull(2.0 * (len(rests) - 1), (), (), rests) for rests in by_kind.values() if len(rests) > 1)

    def _of_scalars(self, terms: Terms) -> Iterator[_Pull]:
        """Take out at once all the scalars that every term has. Also try a common denominator."""
        powers = [{f.node: f.power for f in term.factors if not f.indices} for term in terms]
        common = {atom: _least([own.get(atom, 0) for own in powers]) for atom in powers[0]}
        lowest = {atom: min(own.get(atom, 0) for own in powers) for own in powers for atom in own}
        for chosen in dict.fromkeys(tuple((a, p) for a, p in choice.items() if p) for choice in (common, lowest)):
            factors = tuple(Factor(atom, (), power) for atom, power in chosen)
            if factors or content(terms) != 1:
                inverse = tuple(factor._replace(power=-factor.power) for factor in factors)
                rests = {term: term._replace(factors=term.factors + inverse) for term in terms}
                is_common = all(common.get(atom) == power for atom, power in chosen)
                yield _Pull(len(terms) * (2.5 * len(factors) + 2) if is_common else len(terms), factors, (), rests)

    def _of_factors(self, terms: Terms) -> Iterator[_Pull]:
        # By the atom, the sign of its power, and for each of its indices an axis of the sum, or None for a new one.
        places: dict[tuple[Node, bool, tuple[int | None, ...]], dict[Term, Factor]] = {}
        for term in terms:
            for factor in (
                term.factors
                if all(len(f.indices) < 3 for f in term.factors)
                else [f for f in term.factors if not f.indices]
            ):
                for indices in dict.fromkeys([factor.indices, factor.indices[:: -1 if factor.node.symmetric else 1]]):
                    choices = [[k for k, axis in enumerate(term.axes) if axis == index] for index in indices]
                    for slots in itertools.product(
                        *([*own, None] if len(indices) == 2 or not own else own for own in choices)
                    ):
                        found = places.setdefault((factor.node, factor.power > 0, slots), {})
                        found.setdefault(term, factor._replace(indices=indices))
        for (atom, _, slots), found in places.items():
            if len(found) < 2:
                continue
            powers = [factor.power for factor in found.values()]
            rank = len(next(iter(found)).axes)
            fresh = itertools.count(rank)
            indices = tuple(next(fresh) if slot is None else slot for slot in slots)
            opened = tuple(size for size, slot in zip(atom.shape, slots, strict=True) if slot is None)
            promise = (len(found) - 1) * (self.weight({canonical(whole(atom)): ONE}) + 0.3 - 0.2 * len(opened))
            for k, power in enumerate(dict.fromkeys([_least(powers), min(powers)])):
                rests = {
                    term: Term(
                        (*term.factors, f._replace(power=-power)),
                        term.axes + tuple(i for i, slot in zip(f.indices, slots, strict=True) if slot is None),
                        term.sizes,
                    )
                    for term, f in found.items()
                }
                yield _Pull(
                    promise - 0.5 * k,
                    (Factor(atom, indices, power),),
                    opened,
                    {t: _merged_powers(r) for t, r in rests.items()},
                )


def _is_symmetric(terms: Terms) -> bool:
    shape = next(iter(terms)).shape if terms else ()
    return len(shape) == 2 and shape[0] == shape[1] and permuted(terms, [1, 0]) == terms


def _least(powers: Sequence[Power]) -> Power:
    """Return the power nearest to 0, or 0 if their signs differ."""
    return min(powers, key=lambda power: max(power, -power)) if min(powers) * max(powers) > 0 else 0


def _merged_powers(term: Term) -> Term:
    powers: dict[tuple[Node, tuple], Power] = {}
    for atom, indices, power in term.factors:
        key = atom, tuple(sorted(indices)) if atom.symmetric else indices
        powers[key] = powers.get(key, 0) + power
    return term._replace(factors=tuple(Factor(*key, power) for key, power in powers.items() if power))


def _depends_on(term: Term, axis: int, axes: Sequence[int]) -> bool:
    """Say whether the term varies along an axis, through a factor or through a delta with another of the `axes`."""
    label = term.axes[axis]
    return any(label in f.indices for f in term.factors) or sum(term.axes[k] == label for k in axes) > 1


def _with_axes(term: Term, kept: Sequence[int]) -> Term:
    axes = tuple(term.axes[k] for k in kept)
    return canonical(term._replace(axes=axes), frozenset(term.axes) - set(axes))
