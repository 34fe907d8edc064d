"""The nodes of an array graph as expressions of NumPy code. `arrays/evaluate.py` computes the same values at once."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from schurad.arrays import routines
from schurad.arrays.access import access
from schurad.arrays.nodes import Node, below
from schurad.arrays.sizes import Shape
from schurad.arrays.terms import Factor, Index, Term, labels_in, value_of
from schurad.tape import operations as ops
from schurad.tape.arithmetic import Number
from schurad.writers.code_expression import CodeExpression, Update, without_sign
from schurad.writers.numpy_products import Operand, Products, alignment
from schurad.writers.numpy_scope import Scope, View
from schurad.writers.precedence import OperatorSyntax, Precedence

_POWER = OperatorSyntax("{}**{}", Precedence.POWER, (Precedence.ATOM, Precedence.SIGN))
_SQUARE = OperatorSyntax("{}**2", Precedence.POWER, (Precedence.ATOM,))
_LEVI_CIVITA = "np.cross(np.eye(3)[:, None], np.eye(3))"


class Values:
    """Writes nodes. Each value has the whole shape of its node, so nothing depends on accidents of broadcasting.

    The nodes in `names` are assigned to variables of those names. `integers` are the inputs that are Python's `int`s.
    """

    def __init__(self, scope: Scope, names: Mapping[Node, str], integers: Sequence[str]) -> None:
        self._scope, self._names, self._integers = scope, names, integers
        self._products = Products(scope)
        self._of: dict[Node, Number] = {}
        self._unrepeated: dict[Node, Number] = {}  # for an array that repeats along some axes: a value that broadcasts

    def of(self, roots: Sequence[Node]) -> list[Number]:
        for v in below(roots):
            self._of[v] = value = self._value(v)
            if v in self._names and isinstance(value, CodeExpression) and v.kind != "input":
                value.name = value.name or self._names[v]
        return [self._of[root] for root in roots]

    def _value(self, v: Node) -> Number:
        scope, operands = self._scope, [self._of[operand] for operand in v.operands]
        match v.kind:
            case "input":
                name = scope.spelling[v.data]
                if v.data in self._integers:  # Python's own numbers would raise an error at a division by 0
                    return scope.call(f"np.float64({name})")
                return View(scope.language, OperatorSyntax(name))
            case "number":
                return math.pi if v.data == "pi" else float(v.data)
            case "map":
                return self._whole_map(v)
            case "contraction":
                return self._sum(v)
            case "stack":
                items = ", ".join(["{}"] * len(operands))
                return scope.call(
                    f"np.stack([{items}], axis={v.data})" if v.data else f"np.array([{items}])", *operands
                )
            case "function" if not any(isinstance(operand, CodeExpression) for operand in operands):
                return float(getattr(routines, v.data)(*map(np.asarray, operands)))
            case "function":
                return scope.call(f"{scope.routine(v.data)}({', '.join(['{}'] * len(operands))})", *operands)
            case "range":
                return scope.call(f"np.arange({scope.size(v.shape[0])}, dtype=float)")
            case "permutation":
                symbol = scope.call(_LEVI_CIVITA)
                symbol.name = scope.own_name("levi_civita")
                return symbol
            case "identity":
                return math.nan  # it is never read
        return operands[0]

    def _filled(self, shape: Shape, value: Number) -> CodeExpression:
        return self._scope.call(f"np.full({self._scope.shape(shape)}, {{}})", value)

    def _whole_map(self, v: Node) -> Number:
        """Write a map. If one operand has the whole shape, the others are left to NumPy's broadcasting."""
        has_whole = any(u.shape and u not in self._unrepeated for u in v.operands)
        smaller = {u: self._unrepeated[u] for u in v.operands if has_whole and u in self._unrepeated}
        smaller |= {u: self._of[u] for u in v.operands if not u.shape}
        value = self._map(v.data, [smaller.get(u, self._of[u]) for u in v.operands])
        # A condition that is known now can leave nothing but a number, or one of the smaller operands.
        is_smaller = not isinstance(value, CodeExpression) or any(value is own for own in smaller.values())
        return self._filled(v.shape, value) if v.shape and is_smaller else value

    def _map(self, op: int, operands: Sequence[Number]) -> Number:
        """Write an elementwise operation. Signs move outwards, where they may cancel; that changes no digit."""
        apply, (bare, signs) = self._scope.statements.apply, zip(*map(without_sign, operands), strict=True)
        if not any(isinstance(operand, CodeExpression) for operand in operands):
            return apply(ops.TABLE[op], operands)
        if op == ops.NEG:
            return bare[0] if signs[0] else -bare[0]
        if op in (ops.MUL, ops.DIV):
            value = apply(ops.TABLE[op], bare)
            return -value if signs[0] != signs[1] else value
        if op in (ops.ADD, ops.SUB):
            return _added([(bare[0], signs[0]), (bare[1], signs[1] != (op == ops.SUB))])
        if op == ops.SQUARE:
            return CodeExpression(self._scope.language, _SQUARE, bare[0])
        if op == ops.POWI:
            return CodeExpression(self._scope.language, _POWER, *operands)
        return apply(ops.TABLE[op], operands)

    # Contractions

    def _sum(self, v: Node) -> Number:
        """Add the terms that fill the array. Then add each of the others to its own entries, such as the diagonal."""
        scope, everywhere = self._scope, tuple(range(len(v.shape)))
        self._products.start_sum()
        terms = [(term, self._term(term, coefficient)) for term, coefficient in v.data]
        whole = [product for term, product in terms if term.axes == everywhere]
        partial = [(term, product) for term, product in terms if term.axes != everywhere]
        if not whole and len(partial) == 1 and partial[0][0].axes == (0, 0) and partial[0][1].labels:
            return scope.call("np.diag({})", partial[0][1].value)
        if not whole:
            total: Number = scope.call(f"np.zeros({scope.shape(v.shape)})") if v.shape else 0.0
        else:
            total = _added([without_sign(product.value) for product in whole])
            if len({label for product in whole for label in product.labels}) < len(v.shape):
                if not partial:
                    self._unrepeated[v] = total
                total = self._filled(v.shape, total)
            elif partial and len(whole) == 1 and not (without_sign(total)[1] or self._products.claim(total)):
                total = scope.suffixed(total, ".copy()")
        if partial:
            assert isinstance(total, CodeExpression)
            total.name = self._names.get(v) or scope.numbered_name("total")
        for term, product in partial:
            total = self._added_at(total, term, product.value)
        return total

    def _term(self, term: Term, coefficient: Fraction) -> Operand:
        """Multiply a term out. The value broadcasts against its free labels, and `labels` are those that it has."""
        operands, is_negative = [], coefficient < 0
        for factor in term.factors:
            value, has_sign = without_sign(self._of[factor.node])
            operands.append(self._read(factor, value, term))
            is_negative ^= has_sign
        carried = {label for operand in operands for label in operand.labels}
        free = labels_in(term.axes)
        kept = [label for label in free if label in carried]
        counts = tuple(term.sizes[label] for label in term.summed if label not in carried)
        factors: list[Number] = [float(abs(coefficient))] if abs(coefficient) != 1 else []
        factors += [self._scope.call(f"np.float64({self._scope.volume(counts)})")] if counts else []
        for value, labels in self._products.contracted(operands, kept, term.sizes):
            factors.append(self._scope.suffixed(value, alignment(labels, free)))
        product = math.prod(factors[1:], start=factors[0]) if factors else 1.0
        if len(factors) > 1 and all(product is not factor for factor in factors):
            self._products.add_new(product)
        return Operand(-product if is_negative else product, kept)

    def _read(self, factor: Factor, value: Number, term: Term) -> Operand:
        labels, basic = access(factor.indices, term.sizes, may_repeat=True)
        if factor.node.kind == "identity":
            (a, b), grids = self._grids(factor.indices, term)
            return Operand(self._scope.call(f"np.where({a} == {b}, 1.0, 0.0)", *grids), labels_in(factor.indices))
        if basic is not None:
            return Operand(self._scope.suffixed(value, self._scope.subscript(basic, factor.node.shape)), labels)
        texts, grids = self._grids(factor.indices, term, first_operand=1)
        syntax = OperatorSyntax(f"{{0}}[{', '.join(texts)}]", required=(Precedence.ATOM,) * (1 + len(grids)))
        return Operand(CodeExpression(self._scope.language, syntax, value, *grids), labels)

    def _added_at(self, total: Number, term: Term, value: Number) -> Update:
        """Add a term's product to the entries of `total` that its axes select."""
        _, basic = access(term.axes, term.sizes, may_repeat=False)
        texts, grids = self._grids(term.axes, term, first_operand=2) if basic is None else ([], [])
        # Unlike +=, np.add.at adds every item where indices repeat. None can if each label has an axis to itself.
        alone = {
            labels[0]
            for index in term.axes
            if len(labels := labels_in([index])) == 1
            and (slope := value_of(index).slope(f"#{labels[0]}"))
            and slope.number
        }
        if alone != set(labels_in(term.axes)):
            template = f"np.add.at({{0}}, ({', '.join(texts)},), {{1}})"
        else:
            value, is_negative = without_sign(value)
            place = f"[{', '.join(texts)}]" if basic is None else self._scope.subscript(basic, term.shape)
            template = f"{{0}}{place} {'-' if is_negative else '+'}= {{1}}"
        return Update(self._scope.language, OperatorSyntax(template), total, value, *grids)

    def _grids(self, indices: Sequence[Index], term: Term, first_operand: int = 0) -> tuple[list[str], list[Number]]:
        """Write each index as an array on the grid of all their labels. Return templates, and the ranges they take."""
        labels = labels_in(indices)
        spelling = self._scope.spelling | {
            f"#{label}": f"{{{first_operand + k}}}{alignment([label], labels)}" for k, label in enumerate(labels)
        }
        texts = [value_of(index).text(spelling.__getitem__).replace("*", " * ") for index in indices]
        return texts, [self._scope.arange(term.sizes[label]) for label in labels]


def _added(terms: Sequence[tuple[Number, bool]]) -> Number:
    """Add terms, each of which comes with whether it is to be subtracted. If all are, the sign goes in front."""
    if all(is_negative for _, is_negative in terms):
        return -_added([(value, False) for value, _ in terms])
    rest = list(terms)
    total, _ = rest.pop(next(k for k, (_, is_negative) in enumerate(terms) if not is_negative))
    for value, is_negative in rest:
        total = total - value if is_negative else total + value
    return total
