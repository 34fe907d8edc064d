"""The derivative of a formula with arrays as a NumPy function of the formula's own names, which works at any size.

| file | writes |
| --- | --- |
| `numpy_arguments.py` | the checks of the arguments, and the sizes that are read from them |
| `numpy_values.py` | each array of the program |
| `numpy_products.py` | a product in index notation, with `@`, broadcasting and `np.einsum` |
| `numpy_scope.py` | identifiers, sizes, and the helper functions that the code calls |

This file puts the program's blocks together, and finds the arrays that the user has names for.
"""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence

from schurad.arrays import graph
from schurad.arrays.function import ArrayFunction
from schurad.arrays.nodes import Node, below
from schurad.arrays.points import ArraySignature
from schurad.arrays.sizes import Shape
from schurad.derive.array_programs import ArrayProgram
from schurad.derive.array_rules import NumericRules
from schurad.tape.arithmetic import Number
from schurad.writers.code_expression import CodeExpression, Update, assignments, lines_of
from schurad.writers.language import indented
from schurad.writers.numpy_arguments import Arguments
from schurad.writers.numpy_scope import Scope, may_be_callers, tuple_text
from schurad.writers.numpy_values import Values
from schurad.writers.precedence import OperatorSyntax

_LETTERS = {"value": "f", "gradient": "g", "jacobian": "J", "hessian": "H"}
_MOST_STABILISED_LINES = 50  # the stable form of each line is derived on its own, which is slow for a long formula


def numpy_source(
    name: str, programs: Sequence[tuple[str, ArrayProgram]], signature: ArraySignature, is_tuple: bool
) -> str:
    """Return a source file whose function `name` gives each program's matrix, in the shape that `dense` gives it.

    The function takes the variables and then the open parameters. A program's form is "value", "gradient", "jacobian"
    or "hessian". The file imports NumPy, and `scipy.special` if it needs such a function.
    """
    Scope.language.check_function_name(name)
    function = signature.function
    scope = Scope(name, function)
    arguments, results = Arguments(scope, signature), [_ResultWriter(scope, function, form) for form, _ in programs]
    nodes = [graph.rewritten(list(program.blocks.values()), unlabelled) for _, program in programs]
    names = line_names(function, roots := [v for own in nodes for v in own])
    for result, own in zip(results, nodes, strict=True):
        if own and result.is_as_computed(own[0]):
            names.setdefault(own[0], result.letter)
    values = dict(zip(roots, Values(scope, names, function.integers).of(roots), strict=True))
    arrays = [
        result.of({key: (v, values[v]) for key, v in zip(program.blocks, own, strict=True)})
        for result, (_, program), own in zip(results, programs, nodes, strict=True)
    ]
    statements, texts = assignments(scope.language, arrays, scope.temporaries(), scope.taken)
    lines = lines_of(statements)
    returned = ", ".join(texts) + ("," if is_tuple and len(texts) == 1 else "")

    summary = f'"""Return {"; ".join(result.description() for result in results)}.'
    docstring = [summary, "", *textwrap.wrap(f"Arguments: {arguments.declarations()}.", 116), '"""']
    body = [*docstring, *arguments.lines(), "", *lines, f"return {returned}"]
    helpers = scope.helper_lines()
    needs_scipy = any("scipy.special." in line for line in [*helpers, *body])
    source = [
        "import numpy as np",
        *(["import scipy.special"] if needs_scipy else []),
        "",
        "",
        *arguments.constant_lines(),
        *helpers,
        '@np.errstate(all="ignore")  # what is undefined or out of range gives NaN or an infinity',
        f"def {name}({', '.join(arguments.names)}):",
        *indented(body),
    ]
    return "\n".join(source) + "\n"


def unlabelled(v: Node) -> Node:
    return v.operands[0] if v.kind in ("line", "call") else v


def line_names(function: ArrayFunction, roots: Sequence[Node]) -> dict[Node, str]:
    """Find the nodes that are the user's lines, either as they were written or in their stable form."""
    unwatched: dict[Node, Node] = {}  # each node without the checks of its divisors
    for v in below(roots):
        is_check = v.kind == "function" and v.data == "in_range"
        unwatched[v] = unwatched[v.operands[0]] if is_check else graph.with_operands(v, unwatched.__getitem__)
    lines = list(function.lines)
    stable = [NumericRules(line, function.variables, 0).root for line in lines[:_MOST_STABILISED_LINES]]
    name_of: dict[Node, str] = {}
    for line, form in zip(lines + lines, graph.rewritten(lines + stable, unlabelled), strict=False):
        name_of.setdefault(form, line.data[0])
    first = {name_of[form]: v for v, form in reversed(unwatched.items()) if form in name_of}
    return {v: name for name, v in first.items()}


class _ResultWriter:
    """Lays out the blocks. Each block row and each block column stands for an array, whose shape is kept here."""

    def __init__(self, scope: Scope, function: ArrayFunction, form: str) -> None:
        self._scope, self._form, self.letter = scope, form, scope.own_name(_LETTERS[form])
        variables, root = [v.shape for v in function.variables], [function.root.shape]
        self._columns = root if form == "value" else variables
        self._rows = {"hessian": variables, "jacobian": root}.get(form, [])
        self.is_matrix = bool(self._rows)

    def _total(self, shapes: Sequence[Shape]) -> str:
        """Write the number of items in these arrays."""
        volumes = [self._scope.volume(shape) for shape in shapes]
        number = sum(int(text) for text in volumes if text.isdigit())
        return " + ".join([text for text in volumes if not text.isdigit()] + ([str(number)] if number else [])) or "0"

    def description(self) -> str:
        return f"the {self._form.title() if self.is_matrix else self._form}, of shape {self.shape_text()}"

    def shape_text(self) -> str:
        if self._form == "value" and not self._columns[0]:
            return "()"
        return tuple_text([self._total(side) for side in (self._rows, self._columns) if side])

    def is_as_computed(self, block: Node) -> bool:
        """Say whether a block is the whole matrix as it stands."""
        return len(block.shape) == 2 and [len(shape) for shape in (*self._rows, *self._columns)] == [1, 1]

    def of(self, blocks: Mapping[tuple[int, int], tuple[Node, Number]]) -> Number:
        scope = self._scope
        if not self.is_matrix:
            return self._vector([blocks[key] for key in sorted(blocks)])
        if len(self._rows) == len(self._columns) == len(blocks) == 1 and blocks[0, 0][0].shape:
            node, value = blocks[0, 0]
            if not self.is_as_computed(node):
                value = scope.suffixed(value, f".reshape{self.shape_text()}")
            matrix = scope.suffixed(value, ".copy()") if self._form == "jacobian" and may_be_callers(value) else value
        else:
            matrix = self._assembled(blocks)
        if self._form != "hessian":
            return matrix
        assert isinstance(matrix, CodeExpression)
        matrix.name = matrix.name or self.letter
        # Only the lower triangle is taken, since rounding may differ between the two.
        return scope.call("np.tril({0}) + np.tril({0}, -1).T", matrix)

    def _vector(self, blocks: Sequence[tuple[Node, Number]]) -> Number:
        scope, (node, value) = self._scope, blocks[0]
        if self.shape_text() == "()":
            return scope.call("np.array({})", value)
        if len(blocks) == 1 and len(node.shape) == 1 and not may_be_callers(value):
            return value
        if len(blocks) == 1 and node.shape:
            return scope.suffixed(value, ".flatten()")
        return scope.call(f"np.concatenate([{', '.join(['{}'] * len(blocks))}], axis=None)", *(b[1] for b in blocks))

    def _assembled(self, blocks: Mapping[tuple[int, int], tuple[Node, Number]]) -> Number:
        scope = self._scope
        matrix = scope.call(f"np.zeros({self.shape_text()})")
        matrix.name = self.letter
        for (i, j), (_, value) in sorted(blocks.items()):
            shapes = [shape for shape in (self._rows[i], self._columns[j]) if shape]
            if any(len(shape) > 1 for shape in shapes):
                value = scope.suffixed(value, f".reshape({', '.join(map(scope.volume, shapes))})")
            place = f"{self._items(self._rows, i)}, {self._items(self._columns, j)}"
            matrix = Update(scope.language, OperatorSyntax(f"{{}}[{place}] = {{}}"), matrix, value)
        return matrix

    def _items(self, shapes: Sequence[Shape], k: int) -> str:
        """Write the index of the rows or columns that belong to array k."""
        if not shapes[k]:
            return self._total(shapes[:k])
        return f"{self._total(shapes[:k]) if k else ''}:{self._total(shapes[: k + 1]) if shapes[k + 1 :] else ''}"
