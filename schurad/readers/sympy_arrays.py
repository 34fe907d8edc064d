"""Read SymPy's matrix expressions and sums into an array graph, and decide when that is needed.

Input whose sizes are all numbers is written out entry by entry, by `symbolic.py`. The array graph takes the rest.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from schurad.arrays import operations
from schurad.arrays.function import ArrayFunction
from schurad.arrays.operations import Array
from schurad.errors import SchuradError
from schurad.hints import Variables
from schurad.readers.names import wrt_items
from schurad.readers.symbolic import checked_output, listed_variables, read_sympy
from schurad.readers.sympy_array_reader import SympyArrayReader
from schurad.readers.sympy_forms import is_item
from schurad.readers.sympy_indices import UndeclaredShapes
from schurad.readers.sympy_matrices import explicit, is_fixed
from schurad.tape.function import Function


def read_any_sympy(f: object, wrt: Variables, as_arrays: bool = False) -> Function | ArrayFunction:
    """Read onto a tape where that is possible, and otherwise, or with `as_arrays`, into an array graph."""
    wrt = list(wrt) if isinstance(wrt, Iterator) else wrt  # it is read more than once
    if as_arrays or has_open_sizes(f, wrt):
        return read_sympy_arrays(f, wrt)
    try:
        return read_sympy(f, wrt)
    except SchuradError:
        if has_matrices(f):  # an array graph also takes a large determinant, or an index that is a parameter
            with suppress(SchuradError):
                return read_sympy_arrays(f, wrt)
        raise


def has_open_sizes(f: object, wrt: Variables) -> bool:
    """Say whether the size of a matrix or the limit of a sum is a symbol. That of A does not matter to A[0, 1]."""
    listed = [] if wrt is None else listed_variables(wrt)
    names = {item for item in listed if isinstance(item, str)}

    def is_opened(expression: sympy.Basic) -> bool:
        return not (isinstance(expression, MatrixElement) and is_item(expression)) or expression.parent.name in names

    in_limits, indices = set[sympy.Basic](), set[sympy.Basic]()
    for expression in _subexpressions([*_outputs(f), *listed], is_opened):
        if isinstance(expression, sympy.MatrixExpr) and not is_fixed(expression):
            return True
        if isinstance(expression, sympy.Sum | sympy.Product):
            indices.update(expression.variables)
            in_limits.update(*(end.free_symbols for _, *ends in expression.limits for end in ends))
    return not in_limits <= indices


def has_matrices(f: object, in_items: bool = True) -> bool:
    """Say whether there are matrix symbols or sums. Without `in_items`, the A of A[0, 1] does not count."""
    parts = _subexpressions(_outputs(f), lambda part: in_items or not isinstance(part, MatrixElement))
    return any(isinstance(part, sympy.MatrixSymbol | sympy.Sum) for part in parts)


def _subexpressions(
    roots: list[object], is_opened: Callable[[sympy.Basic], bool] = lambda _: True
) -> Iterator[sympy.Basic]:
    """Yield each part once. SymPy's own `has` visits a shared part at each use, which can take exponential time."""
    seen: dict[int, sympy.Basic] = {}  # by id, because hashing a deep expression would recurse
    waiting = [root for root in roots if isinstance(root, sympy.Basic)]
    while waiting:
        if id(expression := waiting.pop()) not in seen:
            seen[id(expression)] = expression
            yield expression
            waiting += expression.args if is_opened(expression) else ()


def read_sympy_arrays(f: object, wrt: Variables) -> ArrayFunction:
    outputs = [checked_output(item) for item in _outputs(f)]
    listed = None if wrt is None else listed_variables(wrt)
    variables = None if listed is None else _whole_arrays(listed)
    shapes = UndeclaredShapes()
    reader = SympyArrayReader(variables, shapes)
    arrays = [reader.array(output) for output in outputs]
    if shapes.found:  # that reading has only measured the indexed bases that have no shape
        shapes.settle()
        reader = SympyArrayReader(variables, shapes)
        arrays = [reader.array(output) for output in outputs]
    names = None if variables is None else wrt_items([name for item in variables for name in reader.variable(item)])
    is_list = _is_list(f)
    function = reader.builder.function(_joined(arrays) if is_list else arrays[0], names, symbols=reader.symbols)
    return replace(function, source=(tuple(outputs) if is_list else outputs[0], listed))


def _is_list(f: object) -> bool:
    return isinstance(f, list | tuple | sympy.Tuple | sympy.NDimArray | sympy.MatrixBase)


def _outputs(f: Any) -> list[Any]:
    """List the parts of the result. An explicit matrix is flattened row by row."""
    return sympy.flatten(f.tolist() if hasattr(f, "tolist") else f) if _is_list(f) else [f]


def _joined(arrays: list[Array]) -> Array:
    is_of_scalars = arrays and not any(array.rank for array in arrays)
    return operations.stacked(arrays) if is_of_scalars else operations.concatenated(arrays)


def _whole_arrays(listed: list[Any]) -> list[Any]:
    """Put an array in the place of its items, which must all be listed, row by row."""

    def base(item: Any) -> Any:
        return item.args[0] if is_item(item) and item.args else None

    items = []
    for item in listed:
        is_spelt_out = getattr(item, "is_Matrix", False) and not isinstance(item, sympy.MatrixSymbol)
        if is_spelt_out and not is_fixed(item):
            raise SchuradError(f"Cannot differentiate with respect to {item}. Give it a MatrixSymbol of its own.")
        items += list(explicit(item)) if is_spelt_out else [item]
    variables = []
    for array, group in itertools.groupby(wrt_items(items), base):
        run = list(group)
        if array is not None and not _are_all_items(array, [item.args[1:] for item in run]):
            raise SchuradError(
                f"wrt lists {run[0]}, but here a variable must be a whole array. List {array} itself, or give all "
                "sizes as numbers."
            )
        variables += run if array is None else [array]
    return variables


def _are_all_items(array: Any, indices: list[tuple[sympy.Expr, ...]]) -> bool:
    shape = array.shape or [last + 1 for last in indices[-1]]
    return all(size.is_Integer for size in shape) and indices == list(itertools.product(*map(range, shape)))
