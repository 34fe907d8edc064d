"""How the pivots of a user's matrix are chosen, and reading that from an order as the user lists it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from schurad.errors import SchuradError, listing, warn
from schurad.system.matrix_pattern import MatrixPattern

Exchanges = Literal["none", "at_zero", "partial", "complete", "symmetric"]
BY_VALUE = ("partial", "complete", "symmetric")  # the rules that look at the entries' values

_FORMS = "An order is a rule, a list of diagonal pivots, or a list of (row, column) pairs"


@dataclass(frozen=True, eq=False)
class Pivoting:
    """All rows and columns in their first order, with the kept ones last, and the exchanges that may follow."""

    rows: np.ndarray
    columns: np.ndarray
    exchanges: Exchanges
    listed: int = 0  # without exchanges, the number of pivots that the user has listed

    @staticmethod
    def on_diagonal(pattern: MatrixPattern, pivots: np.ndarray, exchanges: Exchanges) -> Pivoting:
        return Pivoting(pattern.completed(pivots, 0), pattern.completed(pivots, 1), exchanges, len(pivots))


def read_pivots(order: Any, pattern: MatrixPattern) -> Pivoting:
    """Check a list of pivots, a permutation from another solver, or the factorisation that holds one."""
    if hasattr(order, "perm_c"):  # SuperLU gives the place of each row and column, which is the inverse of an order
        order = np.column_stack([np.argsort(order.perm_r), np.argsort(order.perm_c)])
    elif hasattr(order, "perm"):  # CHOLMOD
        order = order.perm
    if not isinstance(order, Iterable) or isinstance(order, set | frozenset | Mapping | bytes):
        raise SchuradError(f"{_FORMS}, not {type(order).__name__}.")
    pairs, size = _as_pairs(order, len(pattern.pivot_rows)), max(pattern.shape)
    is_whole = len(pairs) == size == min(pattern.shape) and pattern.row_numbers[-1] == size - 1
    if is_whole and (np.sort(pairs, axis=0) == np.arange(1, size + 1)[:, None]).all():
        warn(f"The order runs from 1 to {size}, so it is read as MATLAB counts. Rows are labelled from 0.")
        pairs = pairs - 1
    places = np.minimum(np.searchsorted(pattern.row_numbers, pairs), size - 1)
    places[(pattern.row_numbers[places] != pairs) | (places >= pattern.shape)] = -1
    if is_whole and np.isin(places[size - len(pattern.kept) :], pattern.kept).all():
        places = places[: size - len(pattern.kept)]  # a permutation may end with the kept rows
    _check(places, pairs, pattern)
    return Pivoting(pattern.completed(places[:, 0], 0), pattern.completed(places[:, 1], 1), "none", len(places))


def _as_pairs(order: Any, count: int) -> np.ndarray:
    """Return the labels of each step's row and column."""
    items = order if isinstance(order, np.ndarray) else list(order)
    try:
        array = np.asarray(items)
    except ValueError:  # some are pairs, and some are not
        array = np.zeros(0, object)
    if array.ndim == 2 and 1 in array.shape and array.size == count and isinstance(order, np.ndarray):
        array = array.ravel()  # MATLAB's files hold a vector as a matrix
    if (
        array.dtype.kind in "iuf"
        and array.shape[1:] in ((), (2,))
        and (abs(array) < 2**53).all()
        and not (array % 1).any()
    ):
        return (np.column_stack([array, array]) if array.ndim == 1 else array).astype(np.int64)
    pairs = []
    for step, item in enumerate(items, 1):
        pair = [str(label) for label in (item if isinstance(item, list | tuple | np.ndarray) else (item, item))]
        if len(pair) != 2 or not all(label.isascii() and label.isdigit() and len(label) < 18 for label in pair):
            raise SchuradError(f"Step {step} of the order is {item!r:.40}. {_FORMS}, in whole numbers from 0.")
        pairs.append(list(map(int, pair)))
    return np.array(pairs, np.int64).reshape(-1, 2)


def _check(places: np.ndarray, pairs: np.ndarray, pattern: MatrixPattern) -> None:
    def step(k: int) -> str:
        row, column = pairs[k].tolist()
        return f"Step {k + 1} of the order, {row if row == column else (row, column)},"

    if len(wrong := np.flatnonzero((places < 0).any(axis=1))):
        rows, columns = (pattern.row_numbers[:count] for count in pattern.shape)
        known = "0 to {} and the columns 0 to {}" if rows[-1] == len(rows) - 1 else "{2}"
        known = known.format(rows[-1], columns[-1], listing(list(map(str, rows.tolist()))))
        raise SchuradError(f"{step(wrong[0])} is not in the matrix. The rows are {known}.")
    if len(wrong := np.flatnonzero(np.isin(places, pattern.kept).any(axis=1))):
        raise SchuradError(f"{step(wrong[0])} is in a row or column that is kept. Leave it out, or do not keep it.")
    for axis, line in enumerate(("row", "column")):
        if np.bincount(places[:, axis]).max(initial=0) > 1:
            firsts = np.unique(places[:, axis], return_index=True)[1]
            again = np.setdiff1d(np.arange(len(places)), firsts)[0]
            earlier = np.argmax(places[:, axis] == places[again, axis])
            raise SchuradError(f"{step(again)} repeats the {line} that step {earlier + 1} eliminated.")


def left_out(pattern: MatrixPattern, pivoting: Pivoting) -> SchuradError:
    """Return the error for an order that ends too soon."""
    rest = pattern.row_numbers[pivoting.columns[pivoting.listed : len(pivoting.columns) - len(pattern.kept)]]
    return SchuradError(
        f"The order ends after step {pivoting.listed} and leaves out {listing(list(map(str, rest.tolist())))}. "
        "Add them, or keep them."
    )
