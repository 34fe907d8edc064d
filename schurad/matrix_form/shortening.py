"""Choosing the shortest lines for some arrays, from several ways to begin."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from schurad.arrays.function import ArrayFunction
from schurad.arrays.nodes import Node, below
from schurad.arrays.sizes import Shape
from schurad.arrays.terms import Terms, added, permuted, sort_key
from schurad.matrix_form.algebra import Algebra, atoms_in, is_view
from schurad.matrix_form.equations import Equation
from schurad.matrix_form.expression import Expr, parts, substituted, transposed
from schurad.matrix_form.factoring import Factoring
from schurad.matrix_form.naming import with_repeats_named
from schurad.matrix_form.notation import Notation
from schurad.matrix_form.regions import with_selection_matrices
from schurad.matrix_form.substitutions import (
    expansion,
    identities,
    line_recognitions,
    recognitions,
    with_simple_divisors,
    with_sums_expanded,
)

MOST_TERMS = 40  # a longer sum is searched only if there is no other way to begin
_LONG = 150  # tokens, beyond which alternatives are compared without naming what repeats
EFFORT = 1800  # terms that the search may handle before it stops trying alternatives


class Written(NamedTuple):
    """Some results, with the names that they use beyond the user's own."""

    results: list[Expr]
    definitions: dict[Expr, Expr]

    @property
    def length(self) -> int:
        """The tokens, and a few more for each line and each identity, so that these must earn their places."""
        everything = [*self.results, *self.definitions.values()]
        fillers = sum(e.is_call("eye") or e.is_call("ones") for e in parts(everything))
        return sum(e.length for e in everything) + len(self.definitions) + 3 * fillers


class Shortener:
    """Holds the algebra of one function. `taken` has all the names that new ones must avoid."""

    def __init__(self, function: ArrayFunction, taken: Collection[str]) -> None:
        self.algebra, self.taken = Algebra(function.root, function.lines), taken
        self.notation = Notation(taken, self.algebra.names.get, self._terms_of)
        self._users_sums = list(self.algebra.sums)
        self._by_lines = list(self._equations(only_named=True))
        self._inner = Factoring(self.algebra, self.notation, self._by_lines, EFFORT // 4)
        self._searches = [self._inner]
        self._base: list[Equation] = []
        self._plain: Factoring | None = None  # the search without further lines

    def _equations(self, only_named: bool) -> Iterator[Equation]:
        algebra = self.algebra
        for line, terms in algebra.lines.items():
            yield from line_recognitions(algebra, line, algebra.normal(terms))
        for atom in self._users_sums if only_named else list(algebra.sums):
            if not only_named or atom in algebra.names:
                definition = algebra.normal(dict(atom.data))
                yield from recognitions(algebra, atom, definition)
                yield from () if only_named else [expansion(atom, definition)]

    def _terms_of(self, atom: Node) -> Terms:
        """Return the terms in which an atom is written. One that the search has not made is shortened first."""
        terms = dict(atom.data)
        if any(atom in search.made for search in self._searches) or len(atom.shape) > 2 or is_view(atom):
            return terms
        self._inner.made.add(atom)
        terms = self.algebra.normal(with_selection_matrices(terms))
        shorter = self._inner.shortest(terms) if len(terms) > 1 else self._inner.rewritten(terms)
        return terms if any(atom in below([other]) for other in atoms_in([shorter])) else shorter

    def search(self, lines: Mapping[Node, Terms], effort: int = EFFORT) -> Factoring:
        """Start a search that may also use these further lines."""
        further = [equation for line, terms in lines.items() for equation in recognitions(self.algebra, line, terms)]
        if not self._base:
            self._base = list(self._equations(only_named=False))
        if not further and self._plain:  # it remembers what it has found
            self._plain.effort = effort
            return self._plain
        self._searches.append(search := Factoring(self.algebra, self.notation, self._base + further, effort))
        self._plain = self._plain or (None if further else search)
        return search

    def shortest(self, search: Factoring, terms: Terms, shape: Shape) -> list[Expr]:
        """Return some short ways to write a sum."""
        starts = [terms, *(with_sums_expanded(self.algebra, terms, entrywise_only) for entrywise_only in (True, False))]
        if (simple := with_simple_divisors(self.algebra, terms)) != terms:
            starts.append(with_sums_expanded(self.algebra, simple, entrywise_only=True))
        search.equations += [equation for equation in identities(atoms_in(starts)) if equation not in search.equations]
        most = max(min(3 * min(map(len, starts)) + 6, MOST_TERMS), min(map(len, starts)))
        starts = [start for k, start in enumerate(starts) if start not in starts[:k] and len(start) <= most]
        starts = [start if start is terms else search.rewritten(start) for start in starts]
        starts.sort(key=search.weight)
        found = []
        for k, start in enumerate(starts):
            if k == 0 or (
                start not in starts[:k]
                and search.weight(start) <= (2.5 if search.effort > 0 else 1) * search.weight(starts[0])
            ):
                found.append(search.shortest(start))
        if (
            len(shape) == 2
            and shape[0] == shape[1]
            and (halved := self._as_half_and_transpose(search, starts[0], shape))
        ):
            found.append(halved)
        return list(dict.fromkeys(self.notation.sum(terms, shape) for terms in found))

    def _as_half_and_transpose(self, search: Factoring, terms: Terms, shape: Shape) -> Terms | None:
        """Write the terms that come with their transposes as B + Bᵀ."""
        turned = {term: next(iter(permuted({term: c}, [1, 0]))) for term, c in terms.items()}
        half = {t: c for t, c in terms.items() if terms.get(turned[t]) == c and sort_key(t) < sort_key(turned[t])}
        if len(half) < 2:
            return None
        others = {t: c for t, c in terms.items() if t not in half and turned[t] not in half}
        atom = self.algebra.as_atom(search.shortest(half), shape, exact=True)
        search.made.update(atoms_in([atom]))
        return search.shortest(added(others, atom, permuted(atom, [1, 0])))

    def written(self, choices: Sequence[Sequence[Expr]], definitions: Mapping[Expr, Expr]) -> Written:
        """Choose a way to write each result, and name what repeats."""
        chosen = [min(own, key=lambda e: e.length) for own in choices]
        for k, own in enumerate(choices):
            if len(own) > 1 and chosen[k].length < _LONG:
                chosen[k] = min(own, key=lambda e: self._named([e], definitions).length)
        return self._named(chosen, definitions)

    def _named(self, results: Sequence[Expr], definitions: Mapping[Expr, Expr]) -> Written:
        """Drop the definitions that are not used, put in those that are used once, and name what repeats."""
        results, definitions = list(results), dict(definitions)
        for name in reversed(list(definitions)):  # each uses only earlier ones
            definition = definitions.pop(name)
            everything = [*results, *definitions.values()]
            uses = sum(e.args.count(name) for e in parts(everything)) + everything.count(name)
            if uses > 1 and definition.length > 2:
                definitions = {name: definition, **definitions}
            elif uses:
                everything = _put_in(everything, name, definition)
                results, definitions = (
                    everything[: len(results)],
                    dict(zip(definitions, everything[len(results) :], strict=True)),
                )
        shortened, new = with_repeats_named([*results, *definitions.values()], self.taken)
        return Written(shortened[: len(results)], dict(zip(definitions, shortened[len(results) :], strict=True)) | new)


def _put_in(roots: Sequence[Expr], name: Expr, definition: Expr) -> list[Expr]:
    def change(original: Expr, e: Expr) -> Expr:
        return definition if original is name else transposed(e.args[0]) if e.op == "transpose" else e

    return substituted(roots, change)
