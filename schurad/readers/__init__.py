"""The readers, which put a user's function or graph onto a tape.

`formula` reads text, `symbolic` reads SymPy, `numpy_code` traces a Python function, and `graph` reads a list of edges.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import replace

from schurad.errors import SchuradError
from schurad.hints import FunctionLike, Variables
from schurad.readers.formula import read_formula
from schurad.readers.numpy_code import read_callable
from schurad.set_up import setting_up
from schurad.tape.function import Function


def read_function(f: FunctionLike, wrt: Variables, args: Sequence[object]) -> Function:
    """Choose the reader by the type of f."""
    sympy = sys.modules.get("sympy")  # if SymPy has not been imported, f is not a SymPy object
    is_sympy = sympy is not None and isinstance(f, sympy.Basic | sympy.MatrixBase | sympy.NDimArray)
    if callable(f) and not is_sympy:
        function = read_callable(f, wrt, args)
        return replace(function, signature=function.signature.after_tracing(args))
    if not (is_sympy or isinstance(f, str | list | tuple | int | float)):
        raise SchuradError(
            f"Cannot differentiate a {type(f).__name__}. Pass formula text, a SymPy expression or a Python function."
        )
    if not isinstance(args, tuple | list) or len(args):
        raise SchuradError("args is for Python functions. A formula's parameters get their values in the call.")
    with setting_up("reading"):
        if isinstance(f, str):
            return read_formula(f, wrt)
        from schurad.readers.symbolic import read_sympy

        return read_sympy(f, wrt)
