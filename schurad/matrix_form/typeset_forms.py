"""Equal forms of an expression that suit a printed page better than those of formula text.

| formula text | on the page | because |
| --- | --- | --- |
| sum(x.*y.^2) | a sum over i of x[i] y[i]² | it needs no ⊙ |
| sum(A, 1) | A 1, with a vector of ones | a textbook has no word for an axis |
| c + A | c 1 1ᵀ + A, if A is square | c could be read as c I |
"""

from __future__ import annotations

import itertools
from collections.abc import Container

from schurad.arrays import routines
from schurad.arrays.library import ARRAY_FUNCTIONS
from schurad.arrays.sizes import Size
from schurad.matrix_form import expression as ex
from schurad.matrix_form.expression import Expr, make
from schurad.matrix_form.notation import Notation


def is_entrywise(e: Expr) -> bool:
    """Say whether each entry of the result depends only on the same entry of the operands."""
    if e.op == "call":
        return e.data not in ARRAY_FUNCTIONS and not hasattr(routines, e.data)
    return e.op in ("sum", "negative", "product", "power", "comparison")


def plus(e: Expr, amount: int) -> Expr:
    """Add a whole number to an index or a size. It is merged with any number that is there already."""
    total, others = amount, []
    for term in e.args if e.op == "sum" else [e]:
        sign, bare = (-1, term.args[0]) if term.op == "negative" else (1, term)
        if bare.op == "number":
            total += sign * bare.data
        else:
            others.append(term)
    return ex.added([*others, ex.number(total)] if total else others)


def for_page(e: Expr, taken: Container[str]) -> Expr:
    """Return the expression in the forms above. New indices differ from the names in `taken`."""
    sizes = Notation(())

    def ones(size: Size | None) -> Expr:
        assert size is not None
        return sizes.ones(size)

    def change(_: Expr, part: Expr) -> Expr:
        rows, columns = part.extent
        if part.op == "sum" and part.is_matrix and rows == columns:
            all_ones = ex.chain([ones(rows), ex.transposed(ones(columns))])
            return ex.added(ex.product([term, all_ones]) if term.is_scalar else term for term in part.args)
        if part.is_call("sum") and part.args[0].is_matrix and len(part.args) == 2:
            matrix = ex.transposed(part.args[0]) if part.args[1] is ex.number(0) else part.args[0]
            return ex.chain([matrix, ones(matrix.extent[1])])
        if part.is_call("sum") and not part.args[0].is_matrix and (length := part.args[0].extent[0]) is not None:
            inner = {p.data for p in ex.parts([part]) if p.op == "index"} | length.names
            letters = itertools.chain("ijklmr", (f"i{k}" for k in itertools.count(1)))
            index = make("index", next(name for name in letters if name not in taken and name not in inner))
            return make("for", "sum", [_entry(part.args[0], index), index, sizes.size(length)])
        return part

    return ex.substituted([e], change)[0]


def _entry(vector: Expr, index: Expr) -> Expr:
    if vector.is_scalar:
        return vector
    if vector.is_call("ones"):
        return ex.number(1)
    if is_entrywise(vector):
        return make(vector.op, vector.data, [_entry(arg, index) for arg in vector.args])
    if vector.is_call("diag"):
        return make("item", None, [vector.args[0], index, index])
    if vector.op == "item" and len(vector.args) == 2 and vector.args[1].op == "slice":
        array, start = vector.args[0], vector.args[1].args[0]
        if start is ex.OPEN or start.op == "number":
            return make("item", None, [array, plus(index, int(start.data or 0))])
    return make("item", None, [vector, index])
