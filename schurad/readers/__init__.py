"""From formula text, SymPy and NumPy code to a tape."""

from __future__ import annotations

import sys
from dataclasses import replace
from typing import Any

from schurad.errors import SchuradError
from schurad.readers.formula import read_formula
from schurad.readers.numpy_code import read_callable
from schurad.set_up import setting_up
from schurad.tape.function import Function


def read_function(f: Any, wrt: Any, args: Any) -> Function:
    sympy = sys.modules.get("sympy")  # nothing is of SymPy's kind unless it has been imported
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
