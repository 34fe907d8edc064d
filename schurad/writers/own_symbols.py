"""Putting the user's own SymPy symbols in the place of ours."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import sympy

from schurad.errors import SchuradError

_NAMED = (sympy.Symbol, sympy.MatrixSymbol)


def in_own_symbols(result: Any, symbols: Any) -> Any:
    """Replace each symbol of an expression, a matrix or a tuple by the one of `symbols` that has its name."""
    is_several = isinstance(symbols, Iterable) and not isinstance(symbols, (str, *_NAMED))
    given = list(symbols) if is_several else [symbols]
    if strange := [item for item in given if not isinstance(item, _NAMED)]:
        raise SchuradError(
            f"symbols lists SymPy symbols or matrix symbols, but it has one of the type {type(strange[0]).__name__}."
        )
    by_name = {symbol.name: symbol for symbol in given}
    for matrix in (symbol for symbol in given if isinstance(symbol, sympy.MatrixSymbol)):
        if all(size.is_Integer for size in matrix.shape):  # at fixed sizes, each entry is a symbol of its own
            entries = {(i, j): matrix[i, j] for i in range(matrix.rows) for j in range(matrix.cols)}
            by_name |= {f"{matrix}[{i}, {j}]": entry for (i, j), entry in entries.items()}
            by_name |= {f"{matrix}[{i}]": entry for (i, _), entry in entries.items() if matrix.cols == 1}

    def replaced(part: Any) -> Any:
        if isinstance(part, tuple | list):
            return type(part)(map(replaced, part))
        if isinstance(part, dict):
            return {key: replaced(value) for key, value in part.items()}
        return part.xreplace({old: by_name[old.name] for old in part.atoms(*_NAMED) if old.name in by_name})

    return replaced(result) if given else result
