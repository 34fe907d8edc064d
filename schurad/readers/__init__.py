"""The readers, which put a user's function or graph onto a tape, or into an array graph.

`formula` reads text, `symbolic` reads SymPy, `paths` traces a Python function, and `graph` reads a list of edges.
`array_formula` and `sympy_arrays` read vectors and matrices, and `write_out` puts those onto a tape.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import TypeGuard

from schurad.arrays.function import ArrayFunction
from schurad.arrays.points import ArraySignature
from schurad.errors import SchuradError, listing
from schurad.hints import FunctionLike, Variables
from schurad.readers.array_formula import ArrayFormulaParser, uses_arrays
from schurad.readers.declared_functions import take_function_declarations
from schurad.readers.formula import FormulaParser
from schurad.readers.paths import Paths, read_callable
from schurad.readers.tokens import Source
from schurad.readers.write_out import write_out
from schurad.set_up import setting_up
from schurad.tape.function import Function


def _is_sympy(f: object) -> bool:
    sympy = sys.modules.get("sympy")  # if SymPy has not been imported, f is not a SymPy object
    return sympy is not None and isinstance(f, sympy.Basic | sympy.MatrixBase | sympy.NDimArray)


def is_python_function(f: object) -> TypeGuard[Callable[..., object]]:
    return callable(f) and not _is_sympy(f)  # a SymPy symbol can be called too


def read_source(
    f: FunctionLike, wrt: Variables, args: Sequence[object], as_arrays: bool = False, with_origins: bool = False
) -> Function | ArrayFunction:
    """Choose the reader by the type of f. A formula gives an array graph if it needs one, or with `as_arrays`."""
    if is_python_function(f):
        function = read_callable(f, wrt, args, with_origins=with_origins)
        if isinstance(function, Paths):
            function = function.everywhere("A system or a listed order").function
        assert isinstance(function, Function)
        return function
    if not (_is_sympy(f) or isinstance(f, str | list | tuple | int | float)):
        raise SchuradError(
            f"Cannot differentiate a {type(f).__name__}. Pass formula text, a SymPy expression or a Python function."
        )
    if not isinstance(args, tuple | list) or len(args):
        raise SchuradError("args is for Python functions. A formula's parameters get their values in the call.")
    with setting_up("reading"):
        if isinstance(f, str):
            source = Source(f)
            declared, statements = take_function_declarations(source, source.statements())
            if not (statements and (as_arrays or uses_arrays(statements, declared))):
                return FormulaParser(source, declared).read_function(statements, wrt)
            arrays = ArrayFormulaParser(source, declared).read_arrays(statements, wrt)
            return arrays if as_arrays or arrays.has_arrays else write_out(arrays, {})
        from schurad.readers.sympy_arrays import read_any_sympy

        return read_any_sympy(f, wrt, as_arrays)


def as_scalar(f: FunctionLike) -> FunctionLike:
    """Make a 1 × 1 SymPy product a scalar, for a caller that needs one. At a fixed size it is otherwise a vector."""
    sympy = sys.modules.get("sympy")
    return sympy.Trace(f) if sympy and isinstance(f, sympy.MatrixExpr) and f.shape == (1, 1) else f


def read_function(f: FunctionLike, wrt: Variables, args: Sequence[object]) -> Function:
    """Read a function onto a tape. Its sizes must be numbers."""
    return on_tape(read_source(f, wrt, args))


def on_tape(function: Function | ArrayFunction, remedy: str = "") -> Function:
    if isinstance(function, Function):
        return function
    if names := ArraySignature(function).open_sizes:
        raise SchuradError(f"This needs a number for the size {listing(names)}. Declare the sizes as numbers{remedy}.")
    with setting_up("writing out"):
        return write_out(function, {})
