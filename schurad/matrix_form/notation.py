"""From index notation to matrix notation.

A term is a graph whose vertices are its labels. Matrices are its edges, and vectors sit on its vertices. A path is a
matrix product, a closed loop is a trace, and parallel edges multiply entry by entry. What cannot be reduced in this way
is written with indices.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Container, Iterator, Sequence
from fractions import Fraction

from schurad.arrays.access import Span, access
from schurad.arrays.nodes import Node, below
from schurad.arrays.sizes import Shape, Size, Smaller
from schurad.arrays.terms import Factor, Index, Power, Term, Terms, value_of
from schurad.matrix_form import expression as ex
from schurad.matrix_form.expression import OPEN, Expr, chain, extent_of, make, number, transposed
from schurad.tape import operations as ops
from schurad.tape.signature import unused_name

_COMPARISONS = {ops.LESS: "<", ops.LESS_EQUAL: "<=", ops.EQUAL: "==", ops.NOT_EQUAL: "!="}
_TEXT_NAMES = {"gamma": "tgamma", "loggamma": "lgamma"}
_LONGEST_REPEATED = 12  # inside a sum with indices, a longer array is indexed as a whole, so that it can get a name
Raised = tuple[Expr, Power]


def _is_condition(e: Expr) -> bool:
    is_wrapper = e.op in ("item", "transpose") or (e.op == "for" and e.data == "list")
    return _is_condition(e.args[0]) if is_wrapper else e.op == "comparison"


def _compares_indices(v: Node) -> bool:
    """Say whether a node is a condition such as j < i, which reads well only with indices."""
    nodes = below([v]) if len(v.shape) > 1 else []
    leaves = {u.kind for u in nodes if u.shape and not u.operands}
    return leaves == {"range"} and any(u.kind == "map" and u.data in _COMPARISONS for u in nodes)


def multiplied(factors: Sequence[Raised]) -> Expr:
    """Multiply entry by entry. A condition among the factors hides the others, which may be NaN where it is false."""
    masks = [e for e, _ in factors if _is_condition(e)]
    powers: dict[Expr, Power] = {}
    for e, k in factors:
        powers[e] = powers.get(e, 0) + k
    for e in [e for e, k in powers.items() if k == 1 and e.op == "power" and e.args[1].op != "number"]:
        if k := powers.pop(e.args[0], 0):  # x^p/x is x^(p - 1)
            raised = ex.entrywise("power", None, [e.args[0], ex.added([e.args[1], number(k)])])
            powers = {raised if other is e else other: power for other, power in powers.items()}
    others = [(e, k) for e, k in powers.items() if not _is_condition(e)]
    whole = ex.product((ex.power(e, k) for e, k in others if k > 0), (ex.power(e, -k) for e, k in others if k < 0))
    if masks and any(k < 0 or k != int(k) or e.op not in ("name", "number") for e, k in others):
        return ex.entrywise("call", "where", [ex.product(masks), whole, number(0)])
    return ex.product([*masks, whole]) if masks else whole


class Notation:
    """Writes nodes as expressions.

    `names` has, for a node that the user has a name for, that name and the power of the node which it stands for.
    `terms_of` gives the terms in which a contraction is to be written.
    """

    def __init__(
        self,
        taken: Container[str],
        names: Callable[[Node], tuple[Node, Power] | None] = lambda v: None,
        terms_of: Callable[[Node], Terms] = lambda v: dict(v.data),
    ) -> None:
        self._names, self._terms_of = names, terms_of
        self.row, self.column = (unused_name(letter, taken) for letter in "ij")  # the indices of a left side
        self._bound = [
            name for name in ("k", "l", "a", "b", "c", "r", "s", *(f"k{k}" for k in range(1, 99))) if name not in taken
        ]
        self.needs_indices = functools.cache(_compares_indices)
        self._of: dict[Node, Expr] = {}
        self._terms: dict[Term, Expr | None] = {}

    def size(self, size: Size) -> Expr:
        def symbol(name: str) -> Expr:
            if isinstance(name, Smaller):
                return make("call", "min", map(self.size, name.sizes))
            return self._name(name)

        return ex.added(ex.product([number(k), *map(symbol, monomial)]) for monomial, k in size.parts)

    def _name(self, name: str, shape: Shape = (), symmetric: bool = False) -> Expr:
        is_index = name in (self.row, self.column) or name in self._bound
        return make("index" if is_index else "name", name, (), extent_of(shape), symmetric)

    def ones(self, *shape: Size) -> Expr:
        return make("call", "ones", map(self.size, shape), extent_of(shape), len(shape) == 2 and shape[0] == shape[1])

    def raised(self, v: Node, power: Power) -> Raised:
        """Return a power of a node, as a power of the user's name for it if there is one."""
        if (named := self._names(v)) is None:
            return self.unnamed(v), power
        return self.unnamed(named[0]), Fraction(power) / named[1]

    def of(self, v: Node) -> Expr:
        return multiplied([self.raised(v, 1)])

    def unnamed(self, v: Node) -> Expr:
        """Write a node that has two axes at most."""
        if v not in self._of:
            e = self._write(v)
            is_mute = e.op in ("sum", "product", "call", "power")
            self._of[v] = make(e.op, e.data, e.args, e.extent, True) if v.symmetric and is_mute else e
        return self._of[v]

    def _write(self, v: Node) -> Expr:
        extent = extent_of(v.shape)
        match v.kind:
            case "input":
                return self._name(v.data, v.shape, v.symmetric)
            case "number":
                return self._special_number(v.data) if isinstance(v.data, str) else number(v.data)
            case "line":
                name, is_row = v.data
                return (
                    ex.transpose_mark(make("name", name, (), extent[::-1]))
                    if is_row
                    else make("name", name, (), extent, v.symmetric)
                )
            case "call":
                return make("call", v.data[0], map(self.of, v.data[1]), extent)
            case "map":
                return self.map(v.data, [self.of(operand) for operand in v.operands])
            case "contraction":
                return self.sum(self._terms_of(v), v.shape)
            case "identity":
                return make("call", "eye", [self.size(v.shape[0])], extent, symmetric=True)
            case "function" if len(v.operands[0].shape) == 2:
                return make("call", v.data, [self.of(v.operands[0])], extent)
            case "stack" if v.data == 0:
                items = map(self.of, v.operands)
                return make("list", None, (e if e.op == "list" else transposed(e) for e in items), extent)
        return self._by_entries(v.shape, lambda indices, depth: self._opened(v, indices, depth), 0)

    @staticmethod
    def _special_number(name: str) -> Expr:
        """Write pi, or a number that is not finite. Formula text has no names for those."""
        if name == "pi":
            return make("name", "pi")
        logarithm = make("call", "log", [number(-1 if name == "nan" else 0)])
        return ex.negative(logarithm) if name == "inf" else logarithm

    def map(self, op: int, args: list[Expr]) -> Expr:
        if op in (ops.ADD, ops.SUB):
            return ex.added([args[0], args[1] if op == ops.ADD else ex.negative(args[1])])
        if op in (ops.MUL, ops.AND, ops.DIV):
            return ex.product(args[:1], args[1:]) if op == ops.DIV else ex.product(args)
        if op in (ops.NEG, ops.NOT):
            return ex.negative(args[0]) if op == ops.NEG else ex.entrywise("comparison", "==", [args[0], number(0)])
        if op in (ops.POW, ops.POWI, ops.SQUARE):
            return ex.entrywise("power", None, [*args, number(2)][:2])
        if op in _COMPARISONS:
            if args[0].op == "number" and op in (ops.LESS, ops.LESS_EQUAL):
                return ex.entrywise("comparison", _COMPARISONS[op].replace("<", ">"), args[::-1])
            return ex.entrywise("comparison", _COMPARISONS[op], args)
        if op == ops.UNDEFINED:
            return ex.entrywise("call", args[1].data, args[:1])
        name = "max" if op == ops.OR else ops.TABLE[op].name
        return ex.entrywise("call", _TEXT_NAMES.get(name, name), args)

    # Sums of terms

    def sum(self, terms: Terms, shape: Shape) -> Expr:
        """Write a sum. Beside an array, a term that is the same in every entry is only a scalar."""
        written = [self.term(term, coefficient) for term, coefficient in terms.items()]
        if None in written:
            return self._by_entries(shape, lambda indices, depth: self.entry(terms, indices, depth), 0)
        ordered = sorted(filter(None, written), key=_term_order)
        if ordered and ordered[0].op == "number":  # x + 1, but 1 - x and 1 + exp(x)
            is_first = len(ordered) == 2 and (ordered[1].op in ("negative", "call") or ordered[0].data == 1)
            ordered = ordered if is_first else [*ordered[1:], ordered[0]]
        total = ex.added(ordered)
        return ex.product([total, self.ones(*shape)]) if total.is_scalar and shape else total

    def term(self, term: Term, coefficient: Fraction) -> Expr | None:
        """Write a term without indices, or return None. If all its entries are equal, this is a scalar."""
        if term not in self._terms:
            self._terms[term] = _Network(self, term).reduced()
        if (e := self._terms[term]) is None:
            return None
        e = e if coefficient == 1 else ex.product([number(coefficient), e])
        return _with_sign_inside(e.args[0]) or e if e.op == "negative" else e

    def item(self, array: Expr, subscripts: Sequence[Span | Size | None], shape: Shape) -> Expr:
        args, counts = [], []
        for subscript, length in zip(subscripts, shape, strict=True):
            if isinstance(subscript, Size):
                args.append(self.size(subscript))
                continue
            start, count = subscript or (Size(), length)
            cut_off = (length - start - count).number
            stop = (
                OPEN if cut_off == 0 else number(-cut_off) if cut_off and length.symbols else self.size(start + count)
            )
            args.append(make("slice", None, [OPEN if start == Size() else self.size(start), stop]))
            counts.append(count)
        if len(args) == 2 and subscripts[1] is None and counts[1:]:
            args.pop()
        return make("item", None, [array, *args], extent_of(counts))

    # With indices

    def _by_entries(self, shape: Shape, entry: Callable[[list[Size], int], Expr], depth: int) -> Expr:
        """Write an array as nested lists, such as [x[k]^k for k in range(n)]."""
        names = self._bound[depth : depth + len(shape)]
        e = entry(list(map(Size.of, names)), depth + len(shape))
        for k in reversed(range(len(shape))):
            e = make("for", "list", [e, self._name(names[k]), self.size(shape[k])], extent_of(shape[k:]))
        return e

    def entry(self, terms: Terms, indices: Sequence[Size], depth: int = 0) -> Expr:
        """Write one entry of a sum. `depth` counts the sums that are open around it."""
        return ex.added(self._term_entry(term, coefficient, indices, depth) for term, coefficient in terms.items())

    def _term_entry(self, term: Term, coefficient: Fraction, indices: Sequence[Size], depth: int) -> Expr:
        values: dict[str, Size] = {}
        conditions = []
        for axis, index in zip(term.axes, indices, strict=True):
            if isinstance(axis, int) and f"#{axis}" not in values:
                values[f"#{axis}"] = index
            else:
                conditions.append((axis, index))
        summed = [label for label in range(len(term.sizes)) if f"#{label}" not in values]
        names = self._bound[depth : depth + len(summed)]
        values |= {f"#{label}": Size.of(name) for label, name in zip(summed, names, strict=True)}

        def at(index: Index) -> Size:
            return value_of(index).substituted(values)

        def factor(f: Factor) -> Raised:
            if self._names(f.node) is None:
                return self.element(f.node, list(map(at, f.indices)), depth + len(summed)), f.power
            name, power = self.raised(f.node, f.power)
            return self.item(name, list(map(at, f.indices)), f.node.shape) if f.indices else name, power

        factors = [factor(f) for f in term.factors]
        factors += [(self._equal(at(axis), index), 1) for axis, index in conditions if at(axis) != index]
        inside = [f for f in factors if f[0].indices & set(names)]
        e = multiplied(inside)
        for label, name in reversed(list(zip(summed, names, strict=True))):
            e = make("for", "sum", [e, self._name(name), self.size(term.sizes[label])])
        return ex.product([number(coefficient), multiplied([*(f for f in factors if f not in inside), (e, 1)])])

    def _equal(self, a: Size, b: Size) -> Expr:
        return make("comparison", "==", map(self.size, (a, b)))

    def element(self, v: Node, indices: Sequence[Size], depth: int) -> Expr:
        if not v.shape:
            return self.of(v)
        if len(v.shape) < 3 and v.kind not in ("identity", "range") and not self.needs_indices(v):
            whole = self.of(v)
            is_view = v.kind == "contraction" and len(v.data) == 1 and len(v.data[0][0].factors) < 2
            is_opened = v.kind in ("map", "contraction") and whole.length <= _LONGEST_REPEATED
            if self._names(v) or not (is_view or is_opened or whole.op == "for"):
                return self.item(whole, indices, v.shape)
        return self._opened(v, indices, depth)

    def _opened(self, v: Node, indices: Sequence[Size], depth: int) -> Expr:
        """Write an entry of a node in terms of the entries of its operands."""
        match v.kind:
            case "map":
                return self.map(v.data, [self.element(u, indices[: len(u.shape)], depth) for u in v.operands])
            case "contraction":
                return self.entry(dict(v.data), indices, depth)
            case "identity":
                return self._equal(*indices)
            case "range":
                return self.size(indices[0])
            case "permutation":
                pairs = zip(indices, [*indices[1:], indices[0]], strict=True)
                return ex.product([number(Fraction(1, 2)), *(self.size(a - b) for a, b in pairs)])
            case "stack":
                others = [*indices[: v.data], *indices[v.data + 1 :]]
                items = make(
                    "list", None, (self.element(u, others, depth) for u in v.operands), (v.shape[v.data], None)
                )
                return self.item(items, [indices[v.data]], v.shape[:1])
        [matrix], batch = v.operands, len(v.operands[0].shape) - 2
        operand = self._by_entries(
            matrix.shape[batch:], lambda own, d: self.element(matrix, [*indices[:batch], *own], d), depth
        )
        result = make("call", v.data, [operand], extent_of(v.shape[batch:]))
        return self.item(result, indices[batch:], v.shape[batch:]) if indices[batch:] else result


def _term_order(e: Expr) -> tuple[object, ...]:
    """Numbers come first, to be placed by the caller; then multiples of the identity, and then the shorter terms."""
    bare = e.args[0] if e.op == "negative" else e
    is_identity = any(part.is_call("eye") for part in (bare, *bare.args))
    return bare.op != "number", is_identity and bare.op != "call", bare.is_scalar, bare.length


def _with_sign_inside(e: Expr) -> Expr | None:
    """Return −e without a sign in front, if one of its factors is a difference that can be turned round."""
    if e.op == "sum":
        return ex.added(map(ex.negative, e.args)) if any(arg.op == "negative" for arg in e.args) else None
    if e.is_call("cross"):
        return ex.with_args(e, e.args[::-1])
    if e.op in ("product", "chain", "transpose") or e.is_call("diag") or e.is_call("sum"):
        for k, arg in enumerate(e.args):
            if turned := _with_sign_inside(arg):
                return ex.with_args(e, [*e.args[:k], turned, *e.args[k + 1 :]])
    return None


def _shortest(*choices: Expr) -> Expr:
    return min(choices, key=lambda e: e.weight)


class _Network:
    """The graph of one term. `edges[a, b]` has the matrices whose rows are a and whose columns are b, with a < b."""

    def __init__(self, notation: Notation, term: Term) -> None:
        self.notation, self.term = notation, term
        self.scalars: list[Raised] = []
        self.vectors: dict[int, list[Raised]] = {label: [] for label in range(len(term.sizes))}
        self.edges: dict[tuple[int, int], list[Raised]] = {}
        self.permutations: list[list[int]] = []

    def reduced(self) -> Expr | None:
        axes = self.term.axes
        if (
            len(axes) > 2
            or not all(isinstance(axis, int) for axis in axes)
            or not all(map(self._place, self.term.factors))
        ):
            return None
        while summed := [label for label in self.vectors if label not in axes]:
            crossed = {label for labels in self.permutations for label in labels}
            label = min(summed, key=lambda k: (len(self._neighbours(k)) + 2.5 * (k in crossed), not self.vectors[k]))
            if not (self._cross(label) if label in crossed else self._sum_over(label)):
                return None
        return None if self.permutations else multiplied([*self.scalars, *((e, 1) for e in self._ends())])

    def _place(self, factor: Factor) -> bool:
        labels, basic = access(factor.indices, self.term.sizes, may_repeat=True)
        if factor.node.kind == "permutation" and basic == [None] * 3 and factor.power == 1 and len(set(labels)) == 3:
            self.permutations.append(labels)
            return True
        if basic is None or len(basic) > 2 or self.notation.needs_indices(factor.node):
            return False
        e, power = self.notation.raised(factor.node, factor.power)
        if any(part is not None for part in basic):
            e = self.notation.item(e, basic, factor.node.shape)
        self._add(labels, e, power)
        return True

    def _add(self, labels: Sequence[int], e: Expr, power: Power = 1) -> None:
        if len(labels) == 2 and labels[0] == labels[1]:
            self.vectors[labels[0]].append((make("call", "diag", [e], (e.extent[0], None)), power))
        elif len(labels) == 2:
            a, b = labels
            self.edges.setdefault((min(a, b), max(a, b)), []).append((e if a < b else transposed(e), power))
        else:
            (self.vectors[labels[0]] if labels else self.scalars).append((e, power))

    def _neighbours(self, label: int) -> list[int]:
        return [a + b - label for a, b in self.edges if label in (a, b)]

    def _take_edges(self, a: int, b: int) -> list[Raised]:
        found = self.edges.pop((min(a, b), max(a, b)))
        return found if a < b else [(transposed(e), power) for e, power in found]

    @staticmethod
    def _matrix(edges: list[Raised]) -> Expr:
        return _shortest(multiplied(edges), transposed(multiplied([(transposed(e), power) for e, power in edges])))

    def _vector(self, label: int, factors: list[Raised]) -> Expr:
        return multiplied(factors) if factors else self.notation.ones(self.term.sizes[label])

    def _cross(self, label: int) -> bool:
        """ε[a, k, b] v[k] is the matrix of the cross product with v."""
        holders = [labels for labels in self.permutations if label in labels]
        if len(holders) > 1 or self._neighbours(label):
            return False
        self.permutations.remove(labels := holders[0])
        k, vector = labels.index(label), self._vector(label, self.vectors.pop(label))
        self._add([labels[k - 1], labels[k - 2]], make("call", "skew", [vector], (vector.extent[0],) * 2))
        return True

    def _sum_over(self, label: int) -> bool:
        neighbours, weights = self._neighbours(label), self.vectors.pop(label)
        if not neighbours:
            self._add([], self._total(label, weights))
        elif len(neighbours) == 2:
            a, b = neighbours
            middle = [ex.diagonal(multiplied(weights))] if weights else []
            self._add(
                [a, b],
                chain([self._matrix(self._take_edges(a, label)), *middle, self._matrix(self._take_edges(label, b))]),
            )
        elif len(neighbours) == 1:
            [a] = neighbours
            edges = self._take_edges(a, label)
            is_last = a not in self.term.axes and not self._neighbours(a) and not any(a in p for p in self.permutations)
            if weights:
                self._add([a], chain([self._matrix(edges), multiplied(weights)]))
            elif is_last and not self.vectors[a]:
                del self.vectors[a]
                loops = (make("call", "tr", [loop]) for loop in self._loops(edges))
                turned = self._matrix([(transposed(e), power) for e, power in edges])
                self._add([], _shortest(*loops, *(make("call", "sum", [m]) for m in (self._matrix(edges), turned))))
            else:
                extent, matrix = (self.term.sizes[a], None), self._matrix(edges)
                sums = (make("call", "sum", [m, number(k)], extent) for k, m in ((1, matrix), (0, transposed(matrix))))
                self._add([a], _shortest(*sums))
        return len(neighbours) < 3

    def _loops(self, edges: list[Raised]) -> Iterator[Expr]:
        """Yield the matrix products whose diagonal is the row sums of these parallel edges."""
        if [power for _, power in edges] in ([1, 1], [2]):
            a, b = edges[0][0], edges[-1][0]
            yield from (chain([a, transposed(b)]), chain([b, transposed(a)]))

    def _total(self, label: int, factors: list[Raised]) -> Expr:
        if not factors:
            return self.notation.size(self.term.sizes[label])
        powers, first, last = [power for _, power in factors], factors[0][0], factors[-1][0]
        if powers == [1] and first.is_call("diag"):
            return make("call", "tr", first.args)
        if (powers == [1, 1] or (powers == [2] and first.op == "name")) and not (
            _is_condition(first) or _is_condition(last)
        ):
            return _shortest(*(chain([transposed(a), b]) for a, b in ((first, last), (last, first))))
        return make("call", "sum", [multiplied(factors)])

    def _ends(self) -> list[Expr]:
        """Return what is left on the free labels: one array, or none if it would hold only ones."""
        labels = list(self.vectors)
        if len(labels) < 2:
            vector = [multiplied(self.vectors[0])] if labels and self.vectors[0] else []
            if len(self.term.axes) < 2:
                return vector
            size = self.term.sizes[0]
            return [
                ex.diagonal(*vector) if vector else make("call", "eye", [self.notation.size(size)], (size, size), True)
            ]
        left, right = self.vectors.values()
        if not self.edges:
            return [chain([self._vector(0, left), transposed(self._vector(1, right))])] if left or right else []
        ends = ([ex.diagonal(multiplied(side))] if side else [] for side in (left, right))
        return [chain([*next(ends), self._matrix(self.edges[0, 1]), *next(ends)])]
