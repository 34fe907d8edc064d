"""Read the argument of `matrix_system`, which may be an object, typed text or a file, and write a matrix to a file."""

from __future__ import annotations

import functools
import io
import os
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy
from scipy.io import mmwrite
from scipy.sparse import csc_array

from schurad.errors import SchuradError, warn
from schurad.factorisation.matrix import UserMatrix, from_object
from schurad.files import reading_file
from schurad.files.as_mtx import read_market
from schurad.files.matrix_table import Cells, read_table
from schurad.files.matrix_text import read_typed
from schurad.files.text import graph_text, user_path
from schurad.readers import read_function
from schurad.readers.weights import NO_VALUE, NUMBER
from schurad.tape.function import Function
from schurad.writers.symbolic import expressions

_ENDINGS = (".mtx", ".mtx.gz", ".csv", ".tsv", ".txt")
_MOST_CELLS = 1_000_000
_FRACTION = re.compile(r"[+-]?[0-9]{1,300}(?:/0*[1-9][0-9]{0,300})?")
_BLOCK = re.compile(r"([+-]?)\s*(?:([0-9./]+)\s*\*?\s*)?([^\W\d]\w*)('|\.T|\^T)?")


def read_matrix(source: object, entries: str | None) -> UserMatrix:
    """`entries` is "floats" or "blocks" to have the entries read as such, and None to take them as they come."""
    if entries not in (None, "floats", "blocks"):
        raise SchuradError(f"entries is 'floats', 'blocks' or None, not {entries!r:.40}.")
    read_cell = _block if entries == "blocks" else read_entry
    if isinstance(source, os.PathLike) or (isinstance(source, str) and re.fullmatch(r".*\.[A-Za-z]{2,}", source)):
        matrix = _from_file(os.fspath(source), read_cell)
    elif isinstance(source, str):
        matrix = _from_cells(read_typed(source), read_cell)
    else:
        _refuse_labels_among_columns(source)
        matrix = from_object(source, read_cell)
    if entries == "blocks" and matrix.kind != "blocks":
        raise SchuradError('entries="blocks" needs names for the blocks, as in "A B; C D".')
    return matrix.in_floats() if entries == "floats" else matrix


def _refuse_labels_among_columns(table: Any) -> None:
    """A DataFrame's column of text beside columns of numbers is more likely to hold labels than symbols."""
    kinds = [getattr(dtype, "kind", "") for dtype in getattr(table, "dtypes", [])] if hasattr(table, "columns") else []
    if (
        "O" in kinds
        and set(kinds) != {"O"}
        and all(isinstance(item, str) for item in np.asarray(table)[:, kinds.index("O")])
    ):
        raise SchuradError(
            f"The column {table.columns[kinds.index('O')]!r:.40} holds text. Make it the index, or drop it."
        )


def _from_file(name: str, read_cell: Callable[[str], sympy.Expr]) -> UserMatrix:
    if not name.lower().endswith(_ENDINGS):
        raise SchuradError(f"Cannot tell the format of '{name}'. Save the matrix as .mtx, .csv, .tsv or .txt.")
    with reading_file(user_path(name), "Load it with SciPy, and pass the matrix.") as content:
        if ".mtx" in name.lower()[-7:]:
            values, field = read_market(content)
            matrix = from_object(values, read_cell)
            if field == "pattern":
                return UserMatrix.of_pattern(matrix.pattern)
            if field == "integer" and abs(matrix.values).max() >= 2**53:
                warn("The file has whole numbers of 2⁵³ or more, so it is rounded to floats. CSV keeps them exact.")
                return matrix
            is_whole = field == "integer" and not (matrix.values != matrix.values.astype(int)).sum()
            return UserMatrix(matrix.values.astype(np.int64), "exact") if is_whole else matrix
        text = graph_text(content)
        if re.match(r"(?i)\s*%+\s*MatrixMarket", text):
            raise SchuradError("This is a Matrix Market file. End its name in .mtx.")
        is_typed = name.lower().endswith(".txt") and ("[" in text or "\n" not in text.strip())
        return _from_cells(read_typed(text) if is_typed else read_table(text), read_cell)


def _from_cells(rows: Cells, read_cell: Callable[[str], sympy.Expr]) -> UserMatrix:
    if sum(len(cells) for _, cells in rows) > _MOST_CELLS:
        raise SchuradError(f"The matrix has over {_MOST_CELLS:,} cells. Pass it as an array, or as Matrix Market.")
    read_once, values = functools.cache(read_cell), []
    for place, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise SchuradError(
                f"{place} has {len(cells)} entries, and {rows[0][0].lower()} has {len(rows[0][1])}. All need equally "
                "many. A minus sign with a space after it subtracts, and does not begin a new entry."
            )
        try:
            values.append(list(map(read_once, cells)))
        except SchuradError as error:
            raise SchuradError(f"{place}: {error}") from None
    return from_object(values, read_cell)


def read_entry(text: str) -> sympy.Expr:
    """Read a number exactly, or else formula text."""
    text = text.strip().replace("−", "-")
    if _FRACTION.fullmatch(text) or (NUMBER.fullmatch(text) and len(text) < 300):
        return sympy.Rational(text)
    if text.lower() in {*NO_VALUE, "true", "false"} or text.startswith("#"):
        raise SchuradError(f"'{text}' is not a finite number. Fill in that entry.")
    try:
        function = read_function(text, None, ()) if not re.search(r"[=;:\n\[]", text) else None
    except SchuradError as error:
        reason = re.sub(r"^Line \d+, column \d+: ", "", str(error).partition("\n")[0])
        raise SchuradError(f"'{text:.40}' is not a number or a formula: {reason}") from None
    if not isinstance(function, Function) or function.shape:
        raise SchuradError(f"'{text:.40}' must be one number or one expression.")
    return expressions(function.program, function)[0]


def _block(text: str) -> sympy.Expr:
    """Read a block of n × n. A number stands for that multiple of the identity."""
    if not (found := _BLOCK.fullmatch(text.strip())):
        if not (value := read_entry(text)).is_number:
            raise SchuradError(
                f"'{text:.40}' is not a block such as A, -2*B, B', I or 0. For more, use SymPy's BlockMatrix."
            )
        return value
    sign, coefficient, name, transpose = found.groups()
    n = sympy.Symbol("n", integer=True, positive=True)
    block = sympy.Identity(n) if name == "I" else sympy.MatrixSymbol(name, n, n)
    return (read_entry(f"{sign}{coefficient or 1}") * (block.T if transpose else block)).doit()


def read_right_side(b: object, rows: int, entries: str | None) -> tuple[UserMatrix, bool]:
    """Return the right-hand sides as columns, and whether b was a single vector."""
    is_list = isinstance(b, list | tuple) and not any(isinstance(item, list | tuple | np.ndarray) for item in b)
    is_vector = is_list or (hasattr(b, "__array__") and getattr(b, "ndim", 2) == 1)
    if is_vector:
        b = [[item] for item in b] if isinstance(b, list | tuple) else np.asarray(b)[:, None]
    elif isinstance(b, sympy.MatrixExpr) and not isinstance(b, sympy.BlockMatrix) and entries == "blocks" and rows == 1:
        b = [[b]]
    try:
        sides = read_matrix(b, entries if isinstance(b, str) else None)
    except SchuradError as error:
        raise SchuradError(f"The right-hand side: {error}") from None
    if isinstance(b, str) and 1 in sides.shape:
        sides, is_vector = UserMatrix(sides.values.reshape(-1, 1), sides.kind) if rows > 1 else sides, True
    if sides.shape[0] != rows:
        raise SchuradError(f"The right-hand side has {sides.shape[0]} rows, but the matrix has {rows}.")
    return sides, is_vector


def market_text(matrix: UserMatrix) -> str:
    """Write a matrix of numbers as Matrix Market. Fractions, and whole numbers beyond 64 bits, become floats."""
    values: Any = matrix.values
    if values.dtype == object:
        is_whole = all(value.is_Integer and abs(value) < 2**63 for value in values.flat)
        values = values.astype(np.int64) if is_whole else matrix.in_floats().values
    output = io.BytesIO()
    mmwrite(output, csc_array(values), field="pattern" if matrix.kind == "pattern" else None, symmetry="general")
    return output.getvalue().decode()
