"""`Expr`, an expression in matrix notation, and the functions that make one. Equal expressions are one object.

| op | data | args |
| --- | --- | --- |
| name, index | the text. An index is that of a sum, or of the left side | |
| number | a fraction that is not negative | |
| negative, transpose | | the operand |
| sum | | the terms |
| product | how many of the args are above the line | scalars, and arrays of one shape, which multiply entry by entry |
| chain | | the factors of a matrix product |
| power | | the base and the exponent |
| call, comparison | the function's name, or the sign | the operands |
| item | | an array, and for each axis a scalar or a slice |
| slice | | the start and the stop, either of which may be `OPEN` |
| list | | the items |
| for | "sum" or "list" | the body, its index, and the number of turns |
"""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any

from schurad.arrays.nodes import below as in_order
from schurad.arrays.sizes import Size

# The numbers of rows and columns. A vector has None for the columns, a row for the rows, and a scalar for both.
Extent = tuple[Size | None, Size | None]
SCALAR: Extent = (None, None)
_INDEX_PENALTY = 6  # in the search, matrix notation is worth this many more tokens than a sum with indices
_FILLER_PENALTY = 4  # so that a factor is not taken out at the price of an identity that stays behind
_CHEAP_CALLS = ("diag", "tr", "sum", "eye", "ones", "cross", "skew", "where")


class Expr:
    """`length` counts names, numbers and operators. `weight` is less for parts that can get a name if they repeat."""

    __slots__ = ("__weakref__", "args", "data", "extent", "indices", "length", "op", "symmetric", "weight")

    def __init__(self, op: str, data: Any, args: tuple[Expr, ...], extent: Extent, symmetric: bool) -> None:
        self.op, self.data, self.args, self.extent, self.symmetric = op, data, args, extent, symmetric
        self.indices: frozenset[str] = frozenset([data] if op == "index" else ()).union(*(arg.indices for arg in args))
        if op == "for":
            self.indices -= args[1].indices
        own = self._own_tokens()
        self.length: int = own + sum(arg.length for arg in args)
        self.weight: float = own + sum(arg.weight for arg in args) + _INDEX_PENALTY * (op == "for")
        self.weight += _FILLER_PENALTY * (op == "call" and data in ("eye", "ones"))
        if (op == "call" and data not in _CHEAP_CALLS) or (op == "power" and args[1].op != "number") or op == "item":
            self.weight = min(self.weight, 1.5 + self.weight / 8)

    def _own_tokens(self) -> int:
        if self.op == "sum":  # a minus takes the place of a plus
            return sum(arg.op != "negative" for arg in self.args[1:])
        if self.op in ("product", "chain"):
            return len(self.args) - 1 + 2 * (self.data == 0)
        if self.op == "number":
            return 1 if self.data.denominator == 1 else 3
        return {"item": 0, "slice": 0, "open": 0, "list": 0, "comparison": 0, "for": 4}.get(self.op, 1)

    @property
    def is_scalar(self) -> bool:
        return self.extent == SCALAR

    @property
    def is_matrix(self) -> bool:
        return None not in self.extent

    @property
    def is_row(self) -> bool:
        return self.extent[0] is None and self.extent[1] is not None

    def is_call(self, name: str) -> bool:
        return self.op == "call" and self.data == name


_existing: weakref.WeakValueDictionary[tuple[object, ...], Expr] = weakref.WeakValueDictionary()


def make(
    op: str, data: Any = None, args: Iterable[Expr] = (), extent: Extent = SCALAR, symmetric: bool = False
) -> Expr:
    key = op, data, tuple(args), extent, symmetric
    if (found := _existing.get(key)) is None:
        found = _existing[key] = Expr(*key)
    return found


OPEN = make("open")


def extent_of(shape: Sequence[Size]) -> Extent:
    return (shape[0] if shape else None, shape[1] if len(shape) > 1 else None)


def _widest(args: Iterable[Expr]) -> Extent:
    return next((arg.extent for arg in args if not arg.is_scalar), SCALAR)


def entrywise(op: str, data: Any, args: Sequence[Expr]) -> Expr:
    extent = _widest(args)
    return make(op, data, args, extent, None not in extent and all(arg.symmetric or arg.is_scalar for arg in args))


@functools.lru_cache(maxsize=256)
def number(value: Fraction | int) -> Expr:
    return negative(number(-value)) if value < 0 else make("number", Fraction(value))


def negative(e: Expr) -> Expr:
    return e.args[0] if e.op == "negative" else entrywise("negative", None, [e])


def _unsigned(parts: Iterable[Expr]) -> tuple[list[Expr], Callable[[Expr], Expr]]:
    """Return the factors without their signs, and the function that gives their product its sign."""
    parts = list(parts)
    is_negative = sum(part.op == "negative" for part in parts) % 2
    return [p.args[0] if p.op == "negative" else p for p in parts], negative if is_negative else lambda e: e


def added(terms: Iterable[Expr]) -> Expr:
    """Add terms in the given order, except that a positive one goes first. Like terms are collected."""
    flat = [part for term in terms for part in (term.args if term.op == "sum" else [term])]
    split = list(map(_coefficient_and_rest, flat))
    if len({rest for _, rest in split}) < len(flat):
        totals = {rest: sum(k for k, other in split if other is rest) for _, rest in split}
        merged = [product([number(Fraction(k)), rest]) for rest, k in totals.items() if k]
        flat = merged if _widest(merged) == _widest(flat) else flat  # x - x + 1 is still an array
    if len(flat) < 2:
        return flat[0] if flat else number(0)
    first = next((k for k, term in enumerate(flat) if term.op != "negative"), 0)
    return entrywise("sum", None, [flat.pop(first), *flat])


def _coefficient_and_rest(e: Expr) -> tuple[Fraction, Expr]:
    if e.op == "negative":
        coefficient, rest = _coefficient_and_rest(e.args[0])
        return -coefficient, rest
    if e.op == "product" and e.data and e.args[0].op == "number":
        return e.args[0].data, product(e.args[1 : e.data], e.args[e.data :])
    return (e.data, number(1)) if e.op == "number" else (Fraction(1), e)


def _factor_order(e: Expr) -> tuple[int, ...]:
    if e.op == "number":
        return (0,)
    base = e.args[0] if e.op == "power" else e
    return 1, not e.is_scalar, {"name": 0, "index": 0, "item": 1, "sum": 3}.get(base.op, 2)


def product(above: Iterable[Expr], below: Iterable[Expr] = ()) -> Expr:
    """Multiply and divide entry by entry. Numbers come first, and then the other scalars."""
    return _product(tuple(above), tuple(below))


@functools.lru_cache(maxsize=4096)
def _product(above: tuple[Expr, ...], below: tuple[Expr, ...]) -> Expr:
    factors, signed = _unsigned([*above, *below])
    sides: tuple[list[Expr], list[Expr]] = [], []
    coefficient = Fraction(1)
    waiting = [(factor, k >= len(above)) for k, factor in enumerate(factors)]
    for factor, is_below in waiting:
        if factor.op == "product":
            waiting += [(arg, is_below != (k >= factor.data)) for k, arg in enumerate(factor.args)]
        elif factor.op == "number" and (factor.data or not is_below):
            coefficient *= 1 / factor.data if is_below else factor.data
        else:
            sides[is_below].append(factor)
    if not (sides[0] or sides[1]):
        return signed(number(coefficient))
    divisor = 1 if is_decimal(coefficient) else coefficient.denominator
    whole = [coefficient * divisor, Fraction(divisor)]
    top, bottom = (
        sorted([number(k)] * (k != 1) + side, key=_factor_order) for k, side in zip(whole, sides, strict=True)
    )
    return signed(top[0] if len(top) == 1 and not bottom else entrywise("product", len(top), top + bottom))


def is_decimal(value: Fraction) -> bool:
    """Say whether a number reads better with a decimal point, as 0.001 does and 1/2 does not."""
    return value.denominator > 64 and 10**400 % value.denominator == 0


def power(base: Expr, exponent: Fraction | int) -> Expr:
    if exponent == 1:
        return base
    if exponent == Fraction(1, 2) and not base.is_matrix:  # sqrt of a square matrix would be read with a warning
        return entrywise("call", "sqrt", [base])
    return entrywise("power", None, [base, number(exponent)])


def chain(factors: Iterable[Expr]) -> Expr:
    """Multiply as matrices. Scalars that the factors carry move to the front."""
    parts, signed = _unsigned(factors)
    flat, above, below = list[Expr](), list[Expr](), list[Expr]()
    for part in parts:
        if part.op == "product" and [not arg.is_scalar for arg in part.args].count(True) == 1:
            if arrays := [arg for arg in part.args[: part.data] if not arg.is_scalar]:
                above += [arg for arg in part.args[: part.data] if arg.is_scalar]
                below += part.args[part.data :]
                part = arrays[0]
        flat += part.args if part.op == "chain" else [part]
    while len(flat) > 1 and flat[-2].is_call("skew") and flat[-1].extent[1] is None:
        flat[-2:] = [make("call", "cross", (flat[-2].args[0], flat[-1]), flat[-1].extent)]
    while len(flat) > 1 and flat[1].is_call("skew") and flat[0].is_row:
        crossed = make("call", "cross", (transposed(flat[0]), flat[1].args[0]), flat[0].extent[::-1])
        flat[:2] = [transposed(crossed)]
    whole = flat[0] if len(flat) == 1 else make("chain", None, flat, (flat[0].extent[0], flat[-1].extent[1]))
    return signed(product([*above, whole], below) if above or below else whole)


def transpose_mark(e: Expr) -> Expr:
    return make("transpose", None, [e], e.extent[::-1])


@functools.lru_cache(maxsize=4096)
def transposed(e: Expr) -> Expr:
    if e.is_scalar or e.symmetric:
        return e
    if e.op == "transpose":
        return e.args[0]
    if e.is_call("skew"):
        return negative(e)
    if e.op == "chain":
        return chain(map(transposed, reversed(e.args)))
    if e.op == "negative" or (
        e.op == "product"
        and sum(not arg.is_scalar for arg in e.args[: e.data]) == 1
        and all(arg.is_scalar for arg in e.args[e.data :])
    ):
        return with_args(e, [transposed(arg) for arg in e.args])
    return transpose_mark(e)


def diagonal(vector: Expr) -> Expr:
    [vector], signed = _unsigned([vector])
    return signed(make("call", "diag", [vector], (vector.extent[0],) * 2, symmetric=True))


def with_args(e: Expr, args: Sequence[Expr]) -> Expr:
    """Return the same operation on other operands, which have the same shapes."""
    if tuple(args) == e.args:
        return e
    if e.op == "transpose":
        return (
            args[0].args[0] if args[0].op == "transpose" else args[0] if args[0].symmetric else transpose_mark(args[0])
        )
    if e.op == "negative":
        return negative(args[0])
    if e.op == "product":
        return product(args[: e.data], args[e.data :])
    if e.op == "sum":
        return added(args)
    return chain(args) if e.op == "chain" else make(e.op, e.data, args, e.extent, e.symmetric)


def parts(roots: Iterable[Expr]) -> list[Expr]:
    """Return each different subexpression, with operands before their users."""
    return in_order(roots, lambda e: e.args)


def substituted(roots: Sequence[Expr], change: Callable[[Expr, Expr], Expr]) -> list[Expr]:
    """Copy expressions from the bottom up. `change` gets each part and its copy, and says what takes its place."""
    copies: dict[Expr, Expr] = {}
    for e in parts(roots):
        copies[e] = change(e, with_args(e, [copies[arg] for arg in e.args]))
    return [copies[root] for root in roots]
