"""The normal form of an array: a sum of terms, in which like terms are collected and like factors are powers.

A factor is an atom: an input, a function such as exp or inv, or a sum that is not multiplied out. The user's own sums
start as atoms. Those that differentiation has made are multiplied out, unless they are to be kept.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Container, Iterable, Mapping, Sequence
from fractions import Fraction

from schurad.arrays import graph
from schurad.arrays.graph import contraction, elementwise, value_of_number
from schurad.arrays.nodes import Node, below
from schurad.arrays.sizes import Shape
from schurad.arrays.terms import (
    ONE,
    Factor,
    Position,
    Power,
    Term,
    Terms,
    added,
    canonical,
    collected,
    labels_in,
    multiplied,
    ones,
    permuted,
    replaced,
    scaled,
    sort_key,
    whole,
    with_labels,
    written,
)
from schurad.matrix_form.equations import Equation, can_be_head, without
from schurad.tape import operations as ops

_MOST_TERMS = 64  # a longer sum is not multiplied out
_MOST_FACTORS = 14  # a longer product becomes an atom
_MOST_ROUNDS = 6  # in which one equation is applied to a sum
_SIGMOID, _SECH, _TANH, _SIGN, _ABS = (ops.BY_NAME[name].code for name in ("sigmoid", "sech", "tanh", "sign", "abs"))
_OPPOSITES = {ops.LESS: ops.LESS_EQUAL, ops.LESS_EQUAL: ops.LESS, ops.EQUAL: ops.NOT_EQUAL, ops.NOT_EQUAL: ops.EQUAL}


def is_map(v: Node, *opcodes: int) -> bool:
    return v.kind == "map" and v.data in opcodes


def is_mask(v: Node) -> bool:
    """Say whether an atom is a condition, or some items of one."""
    return is_mask(v.operands[0]) if is_view(v) else v.kind == "map" and v.data in ops.TRUTH_VALUED


def is_view(v: Node) -> bool:
    """Say whether an atom only picks items of another."""
    return (
        v.kind == "contraction"
        and len(v.data) == 1
        and any(isinstance(i, Position) for f in v.data[0][0].factors for i in f.indices)
    )


def is_entrywise(term: Term) -> bool:
    return not term.summed and term.axes == tuple(range(len(term.axes)))


def content(terms: Terms) -> Fraction:
    """Return the greatest number that leaves whole coefficients, or 1 if those would be long."""
    numbers = terms.values()
    common = Fraction(math.gcd(*(c.numerator for c in numbers)), math.lcm(*(c.denominator for c in numbers)))
    return common if common.denominator <= 64 or len(set(map(abs, numbers))) == 1 else ONE


class Algebra:
    """The atoms of one formula, and what is known about them.

    Attributes
    ----------
    names
        For an atom that the user has named: the line or call, and the power of the atom that it stands for.
    lines
        The user's other lines, which are products of atoms, each with its terms.
    sums
        The atoms that are sums, in the order of their making.
    divisors
        The atoms that have had a negative power.
    terms_seen
        How many terms have been put into normal form, as a measure of the work done.
    """

    def __init__(self, root: Node, lines: Sequence[Node] = ()) -> None:
        self.names: dict[Node, tuple[Node, Power]] = {}
        self.lines: dict[Node, Terms] = {}
        self.sums: dict[Node, None] = {}
        self.divisors: set[Node] = set()
        self.terms_seen = 0
        self._always: list[Equation] = []  # those that are part of the normal form
        self._registered: dict[frozenset[tuple[Term, Fraction]], tuple[Node, Fraction]] = {}  # atoms, up to a factor
        self._normal: dict[Term, Terms] = {}
        self._users: dict[Node, Terms] = {}
        self._sigmoids: set[Node] = set()  # the arguments
        self._read([root])
        divisors = set(self.divisors)
        self._read(lines)  # a line that the function does not use may still serve in its derivative
        self.divisors = divisors

    def _read(self, roots: Sequence[Node]) -> None:
        nodes = below(roots, lambda v: (*v.operands, *(v.data[2:] if v.kind == "call" else ())))
        # A sum is an atom where it is more than a part of a longer sum.
        closed = {operand for v in nodes if not is_map(v, ops.ADD, ops.SUB, ops.NEG) for operand in v.operands}
        for v in [v for v in nodes if v not in self._users]:
            terms = self._terms(v, self._users)
            self._users[v] = self.as_atom(terms, v.shape, exact=True) if v in closed and len(terms) > 1 else terms

    def terms(self, root: Node, kept: Container[Node] = (), named: Mapping[Node, Node] | None = None) -> Terms:
        """Return the normal form. The sums in `kept` become atoms, and the nodes in `named` become those lines."""
        found = {v: {whole(line): ONE} for v, line in (named or {}).items() if v is not root} | self._users
        for v in below([root], lambda v: () if v in found else v.operands):
            if v in found:
                continue
            terms = self._terms(v, found)
            is_long = len(terms) > _MOST_TERMS or any(len(term.factors) > _MOST_FACTORS for term in terms)
            found[v] = (
                self.as_atom(terms, v.shape) if v is not root and (is_long or (v in kept and len(terms) > 1)) else terms
            )
        return found[root]

    # Atoms

    def as_atom(self, terms: Terms, shape: Shape, exact: bool = False) -> Terms:
        """Return a sum as a multiple of one atom. A new atom has whole coefficients, unless it is `exact`."""
        if not terms or (len(terms) == 1 and not exact and len(next(iter(terms)).factors) <= _MOST_FACTORS):
            return terms
        scale = content(terms) * (1 if terms[min(terms, key=sort_key)] > 0 else -1)
        key = frozenset(scaled(terms, 1 / scale).items())
        if key not in self._registered:
            own = scale if exact else ONE
            atom = contraction(scaled(terms, own / scale), shape)
            self._registered[key] = atom, own
            if len(terms) > 1:
                self.sums[atom] = None
        atom, own = self._registered[key]
        return {canonical(whole(atom)): scale / own}

    def _network_atom(self, term: Term) -> Node:
        """Make an atom of a product with a sum inside, such as x'@x. From now on it is recognised everywhere."""
        atom = contraction({term: ONE}, term.shape)
        if can_be_head(term) and all(equation.head != term for equation in self._always):
            self._learn(Equation(term, {whole(atom): ONE}))
        return atom

    def _learn(self, equation: Equation) -> None:
        self._always.append(equation)
        self._normal.clear()

    def node(self, terms: Terms, shape: Shape) -> Node:
        """Return an array as the operand of a function."""
        return contraction(self.as_atom(terms, shape, exact=True) if len(terms) > 1 else terms, shape)

    # The normal form of a term

    def normal(self, terms: Terms) -> Terms:
        parts = ((t, c, k) for term, c in terms.items() for t, k in self._normal_term(term).items())
        return collected((t, c if k is ONE else c * k) for t, c, k in parts)

    def _normal_term(self, term: Term) -> Terms:
        if term not in self._normal:
            changed, self.terms_seen = self._tidied(term), self.terms_seen + 1
            for equation in self._always if changed is None else ():
                if (rest := without(equation.head, term)) is not None:
                    changed = _completed(rest, equation)
                    break
            self._normal[term] = {term: ONE} if changed is None else self.normal(changed)
        return self._normal[term]

    def _tidied(self, term: Term) -> Terms | None:
        """Make one step towards the normal form, or return None if there is none to make."""
        units = [label for label, size in enumerate(term.sizes) if size.number == 1]
        if len(units) > 1 and units[-1] in term.summed:  # both labels can only be 0
            return {canonical(with_labels(term, {units[-1]: units[0]}, term.sizes), frozenset(units[-1:])): ONE}
        powers: dict[tuple[Node, tuple], Power] = {}
        for k, factor in enumerate(term.factors):
            if (
                factor.node.kind == "number"
                and (value := value_of_number(factor.node)) is not None
                and value
                and factor.power == int(factor.power)
            ):
                return scaled(replaced(term, k, {ones(()): ONE}), value ** int(factor.power))
            if any(isinstance(index, Position) for index in factor.indices):
                return self._with_view(term, k)
            if (simpler := self._with_factor_simplified(term, k)) is not None:
                return simpler
            powers[factor[:2]] = powers.get(factor[:2], 0) + factor.power
        for (atom, indices), power in list(powers.items()):
            if is_mask(atom) and power > 0:
                powers[atom, indices] = 1
                if is_map(atom, *_OPPOSITES) and (_negated(atom), indices) in powers:
                    return {}
            elif is_map(atom, _SIGN) and power > 1:
                powers[atom, indices] = power % 2
        factors = tuple(
            Factor(atom, indices, int(p) if p == int(p) else p) for (atom, indices), p in powers.items() if p
        )
        carried = {label for factor in factors for label in factor.indices}
        idle = [label for label in term.summed if label not in carried]
        if factors == term.factors and not idle:
            return None
        result = {canonical(term._replace(factors=factors), frozenset(idle)): ONE}
        for label in idle:
            count = self.as_atom(self.terms(graph.size_as_number(term.sizes[label])), ())
            result = multiplied(result, count, [], range(len(term.axes)))
        return result

    def _with_factor_simplified(self, term: Term, k: int) -> Terms | None:
        """Use the antisymmetry of a cross product, or put in the diagonal of a sum if that is a constant."""
        atom, indices, power = term.factors[k]
        if atom.kind == "permutation" and power == 1:
            signs: dict[Term, int] = {}
            for order, sign in zip(itertools.permutations(indices), (1, -1, -1, 1, 1, -1), strict=True):
                factors = (*term.factors[:k], Factor(atom, order), *term.factors[k + 1 :])
                if signs.setdefault(canonical(term._replace(factors=factors)), sign) != sign:
                    return {}
            first = min(signs, key=sort_key)
            return {first: signs[first] * ONE} if sort_key(first) < sort_key(term) else None
        if len(indices) == 2 and indices[0] == indices[1] and atom in self.sums and atom not in self.names:
            on_diagonal = self.normal(multiplied(dict(atom.data), {ones(()): ONE}, [(0, 1)], [0]))
            if len(on_diagonal) == 1 and not next(iter(on_diagonal)).factors:
                factors = (*term.factors[:k], Factor(atom, indices[:1]), *term.factors[k + 1 :])
                return replaced(term._replace(factors=factors), k, self.power(on_diagonal, power, atom.shape[:1]))
        return None

    def _with_view(self, term: Term, k: int) -> Terms:
        """Replace a factor that picks items by one whose indices are plain labels."""
        factor = term.factors[k]
        labels = labels_in(factor.indices)
        picked = canonical(
            Term((factor._replace(power=1),), tuple(labels), term.sizes),
            frozenset(range(len(term.sizes))) - set(labels),
        )
        atom, indices = picked.factors[0][:2]
        is_item = not labels and atom not in self.names

        def of(operand: Node, indices: Sequence = indices) -> Terms:
            return self.normal(
                {picked._replace(factors=(Factor(operand, tuple(indices) if operand.shape else ()),)): ONE}
            )

        if atom.kind == "stack" and not labels_in([place := indices[atom.data]]) and place.value.number is not None:
            inner = of(atom.operands[place.value.constant], indices[: atom.data] + indices[atom.data + 1 :])
        elif is_view(atom) or (is_item and atom.kind == "contraction"):
            inner = self.as_atom(
                self.normal(replaced(picked, 0, dict(atom.data))), picked.shape, exact=len(atom.data) > 1
            )
        elif is_item and atom.kind == "map":
            inner = {whole(elementwise(atom.data, *(self.node(of(u), ()) for u in atom.operands))): ONE}
        elif is_item and atom.kind == "range":
            inner = self.as_atom(self.terms(graph.size_as_number(indices[0].value)), ())  # type: ignore[union-attr]
        else:
            inner = {whole(contraction({picked: ONE}, picked.shape)): ONE}
        relabelled = term._replace(factors=(*term.factors[:k], Factor(atom, tuple(labels)), *term.factors[k + 1 :]))
        return replaced(relabelled, k, self.power(inner, factor.power, picked.shape))

    def rewritten(self, terms: Terms, equation: Equation, most: int = _MOST_TERMS) -> Terms:
        """Apply an equation wherever its head occurs, as often as it does. Give up beyond `most` new terms."""
        done, waiting = list[Terms](), terms
        for _round in range(_MOST_ROUNDS):
            changed = []
            for term, coefficient in waiting.items():
                if (rest := without(equation.head, term)) is None:
                    done.append({term: coefficient})
                else:
                    changed.append(scaled(self.normal(_completed(rest, equation)), coefficient))
            if not (waiting := added(*changed)):
                return added(*done)
            if len(waiting) > most:
                break
        return terms

    # Arithmetic

    def times(self, a: Terms, b: Terms, shape: Shape) -> Terms:
        """Multiply entry by entry."""
        if len(a) * len(b) > _MOST_TERMS:
            a, b = self.as_atom(a, shape), self.as_atom(b, shape)
        rank = len(shape)
        return self.normal(multiplied(a, b, [(k, rank + k) for k in range(rank)], range(rank)))

    def power(self, terms: Terms, exponent: Power, shape: Shape) -> Terms:
        """Raise each entry to a power. A fractional one is not spread over a product, whose factors may be negative."""
        if exponent in (0, 1):
            return terms if exponent else {ones(shape): ONE}
        if not terms and exponent > 0:
            return {}
        if len(terms) > 1 and exponent in (2, 3):
            return self.times(terms, self.power(terms, exponent - 1, shape), shape)
        [(term, coefficient)] = (
            self.as_atom(terms, shape) or {whole(graph.broadcast(graph.number(0), shape)): ONE}
        ).items()
        if exponent == int(exponent) and -100 < exponent < 100 and term.axes == tuple(range(len(shape))):
            factors, coefficient = self._entrywise_factors(term), coefficient ** int(exponent)
        elif (
            coefficient == 1
            and len(inner := self._entrywise_factors(term)) == 1
            and term.axes == tuple(range(len(shape)))
            and inner[0].power % 2
        ):
            factors = inner
        else:
            factors, coefficient = whole(contraction({term: coefficient}, shape)).factors, ONE
        raised = tuple(factor._replace(power=factor.power * exponent) for factor in factors)
        self.divisors.update(factor.node for factor in raised if factor.power < 0)
        return self.normal({canonical(ones(shape)._replace(factors=raised)): coefficient})

    def _entrywise_factors(self, term: Term) -> tuple[Factor, ...]:
        """Return factors without summed labels. Those that such labels connect become one atom."""
        factors = []
        for group in connected(term):
            labels = labels_in(index for factor in group for index in factor.indices)
            free = tuple(sorted(label for label in labels if label not in term.summed))
            if len(free) == len(labels):
                factors += group
            else:
                network = canonical(
                    Term(tuple(group), free, term.sizes), frozenset(range(len(term.sizes))) - set(labels)
                )
                factors.append(Factor(self._network_atom(network), free))
        return tuple(factors)

    # The normal form of a node

    def _terms(self, v: Node, found: Mapping[Node, Terms]) -> Terms:
        if (value := value_of_number(v)) is not None:
            return {ones(()): value} if value else {}
        if v.kind in ("line", "call"):
            return self._named(v, found[v.operands[0]])
        if v.kind == "contraction":
            return added(*(scaled(self._product(term, found), coefficient) for term, coefficient in v.data))
        if v.kind == "map":
            return self._map(v, [self.normal(found[u]) for u in v.operands])
        if v.kind == "function":
            return self._function(v.data, found[v.operands[0]], v.operands[0].shape)
        if v.kind == "permutation" and not any(equation.head.factors[0].node is v for equation in self._always):
            sizes = dict.fromkeys("ab", v.shape[0])
            deltas = {written("->abab", batch=0, **sizes): ONE, written("->abba", batch=0, **sizes): -ONE}
            self._learn(Equation(written("kab,kcd->abcd", v, v), deltas))
        return {whole(graph.with_operands(v, lambda u: self.node(found[u], u.shape))): ONE}

    def _product(self, term: Term, found: Mapping[Node, Terms]) -> Terms:
        """Multiply a term out. Each factor's indices become further axes, and are joined to its sum one by one."""
        total = {Term((), (*term.axes, *(index for f in term.factors for index in f.indices)), term.sizes): ONE}
        rank = len(next(iter(total)).axes)
        for factor in reversed(term.factors):
            count, inner = len(factor.indices), found[factor.node]
            if factor.node.kind == "identity":  # it is never opened, since its indices may be positions
                inner = {whole(factor.node): ONE}
            if len(total) * len(inner) > _MOST_TERMS and len(inner) > 1:
                inner = self.as_atom(inner, factor.node.shape)
            total = multiplied(total, inner, [(rank - count + k, rank + k) for k in range(count)], range(rank - count))
            rank -= count
        return self.normal(total)

    def _named(self, v: Node, terms: Terms) -> Terms:
        """Record what a line stands for. Its terms are returned, so that its parts can still cancel."""
        terms = self.normal(terms)
        if len(terms) != 1 or all(map(is_mask, atoms_in([terms]))):  # a condition must stay visible, to hide NaN
            return terms
        [(term, coefficient)] = terms.items()
        if term.summed and len(connected(term)) == 1 and term.axes == tuple(range(len(v.shape))) and can_be_head(term):
            term = whole(self._network_atom(term))
        elif len(term.factors) > _MOST_FACTORS // 2 or (v.kind == "call" and v.data[0] == "kron"):
            term, coefficient = whole(contraction(terms, v.shape)), ONE
        atom, _, power = term.factors[0] if term.factors else (v, (), 1)
        if coefficient == 1 and term == canonical(whole(atom, power)) and (1 / Fraction(power)).denominator == 1:
            if atom.kind != "input" and (atom not in self.names or self.names[atom][0].kind == "call"):
                self.names[atom] = v, power
        elif term.factors:
            self.lines = {line: own for line, own in self.lines.items() if v.operands != (line,)}  # a name beats a call
            self.lines[v] = {term: coefficient}
        return {term: coefficient}

    def _map(self, v: Node, operands: list[Terms]) -> Terms:
        op, shape, rank = v.data, v.shape, len(v.shape)
        nodes = [(terms, u.shape) for terms, u in zip(operands, v.operands, strict=True)]
        a, b, c = (*(t if own else multiplied({ones(shape): ONE}, t, [], range(rank)) for t, own in nodes), {}, {})[:3]
        one = {ones(shape): ONE}

        def atom(op: int, *operands: tuple[Terms, Shape]) -> Terms:
            made = elementwise(op, *(self.node(*operand) for operand in operands))
            return {canonical(Term((Factor(made, tuple(range(len(made.shape)))),), tuple(range(rank)), shape)): ONE}

        def raised(base: Terms, k: int) -> Terms:
            """Raise operand k to the power of the next one. A number that is added to the exponent is split off."""
            exponent, own = nodes[k + 1]
            exponent = self.opened(exponent)
            whole_part = Fraction(math.floor(exponent.get(ones(own), 0)))
            if set(exponent) <= {ones(own)}:
                return self.power(base, exponent.get(ones(own), 0), shape)
            rest = atom(ops.POW, nodes[k], (added(exponent, {ones(own): -whole_part}), own))
            return self.times(rest, self.power(base, whole_part, shape), shape)

        match op:
            case ops.ADD | ops.SUB | ops.NEG:
                return scaled(a, -1) if op == ops.NEG else added(a, scaled(b, 1 if op == ops.ADD else -1))
            case ops.MUL | ops.AND:
                return self.times(a, b, shape)
            case ops.DIV:
                return self.times(a, self.power(b, -1, shape), shape)
            case ops.SQUARE | ops.SQRT:
                return self.power(a, 2 if op == ops.SQUARE else Fraction(1, 2), shape)
            case ops.POW | ops.POWI:
                return raised(a, 0)
            case ops.SCALED_POW:
                return self.times(a, raised(b, 1), shape)
            case ops.POW_LOG:
                return self.times(
                    raised(a, 0), self.power(atom(ops.LOG, nodes[0]), c.get(ones(shape), 0), shape), shape
                )
            case ops.NOT:
                return self._negation(a, shape)
            case ops.WHERE if v not in self._users and (not c or set(b) | set(c) <= set(one)):
                return added(self.times(a, b, shape), self.times(self._negation(a, shape), c, shape))
        if op == _SECH and v not in self._users:
            return self.power(added(one, scaled(self.power(atom(_TANH, *nodes), 2, shape), -1)), Fraction(1, 2), shape)
        if op == _SIGMOID:  # sigmoid(−a) = 1 − sigmoid(a), for the sign that came first
            opposite = scaled(operands[0], -1), nodes[0][1]
            if self.node(*opposite) in self._sigmoids:
                return self.as_atom(added(one, scaled(atom(op, opposite), -1)), shape, exact=True)
            self._sigmoids.add(self.node(*nodes[0]))
        return atom(op, *nodes)

    def _negation(self, condition: Terms, shape: Shape) -> Terms:
        for term in condition:
            if len(condition) == len(term.factors) == 1 and is_map(term.factors[0].node, *_OPPOSITES):
                return {term._replace(factors=(term.factors[0]._replace(node=_negated(term.factors[0].node)),)): ONE}
        mask = elementwise(ops.EQUAL, self.node(condition, shape), graph.number(0))
        return {whole(mask): ONE}

    def opened(self, terms: Terms) -> Terms:
        """Multiply out the sums that stand alone as terms, and that have no name."""
        alone = {t: t.factors[0].node for t in terms if len(t.factors) == 1 and t.factors[0].power == 1}
        chosen = [t for t, atom in alone.items() if atom in self.sums and atom not in self.names]
        parts = (scaled(replaced(t, 0, dict(alone[t].data)), terms[t]) for t in chosen)
        return self.normal(added({t: c for t, c in terms.items() if t not in chosen}, *parts))

    def _function(self, name: str, terms: Terms, shape: Shape) -> Terms:
        terms = self.normal(terms)
        is_single = len(terms) == 1 and len(shape) == 2
        if is_single and name == "inv":
            [(term, coefficient)] = terms.items()
            if term.axes == (0, 0):
                return permuted(self.power(permuted(terms, [0]), -1, shape[:1]), [0, 0])
            if [(f.indices, f.power) for f in term.factors] == [((1, 0), 1)]:
                return permuted(self._function(name, permuted(terms, [1, 0]), shape), [1, 0])
            if coefficient != 1:
                return scaled(self._function(name, {term: ONE}, shape), 1 / coefficient)
            if term.summed:
                terms = {whole(self._network_atom(term)): ONE}
        matrix = self.node(terms, shape)
        result = graph.matrix_function(name, matrix)
        if (
            name == "inv"
            and len(shape) == 2
            and not any(f.node is result for e in self._always for f in e.head.factors)
        ):
            for pair in ((result, matrix), (matrix, result)):
                self._learn(Equation(written("ik,kj->ij", *pair), {Term((), (0, 0), shape[:1]): ONE}))
        return {canonical(whole(result)): ONE}


def _completed(rest: Term, equation: Equation) -> Terms:
    """Put the replacement where `without` has taken the head out."""
    count = len(equation.head.axes)
    own = len(rest.axes) - count
    return multiplied({rest: ONE}, equation.replacement, [(own + k, own + count + k) for k in range(count)], range(own))


def _negated(comparison: Node) -> Node:
    operands = comparison.operands
    return elementwise(
        _OPPOSITES[comparison.data], *(operands[::-1] if comparison.data in (ops.LESS, ops.LESS_EQUAL) else operands)
    )


def connected(term: Term) -> list[list[Factor]]:
    """Group the factors that summed labels connect."""
    groups: list[tuple[set[int], list[Factor]]] = []
    for factor in term.factors:
        labels, members = set(labels_in(factor.indices)) & set(term.summed), [factor]
        for group in [group for group in groups if group[0] & labels]:
            groups.remove(group)
            labels, members = labels | group[0], group[1] + members
        groups.append((labels, members))
    return [members for _, members in groups]


def atoms_in(sums: Iterable[Terms]) -> list[Node]:
    return list({factor.node: None for terms in sums for term in terms for factor in term.factors})
