"""The sparse pattern of a result, and the entry of it that each contribution is added to."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from schurad.native.kernels import Ints, State, kernel, run, view, zeros

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BLOCK_SIZE, _MOST_BLOCKS = 4096, 2048  # a block should hold so many coordinates, unless blocks are too many
_DIGIT_BITS = 11  # that one pass of the radix sort sorts by


@dataclass(frozen=True)
class Pattern:
    """A pattern in compressed sparse rows (CSR), with sorted columns and no repeated entries."""

    shape: tuple[int, int]
    indptr: np.ndarray
    indices: np.ndarray

    @cached_property
    def rows(self) -> np.ndarray:
        return np.repeat(np.arange(self.shape[0], dtype=np.int32), np.diff(self.indptr))

    @cached_property
    def _template(self) -> csr_array:
        from scipy.sparse import csr_array

        template = csr_array((np.zeros(len(self.indices)), self.indices, self.indptr), shape=self.shape)
        template.has_canonical_format = True
        return template

    def matrix(self, values: np.ndarray) -> csr_array:
        """Return a matrix with these values, and with its own copy of the pattern.

        It is cloned from a template, because the checks in SciPy's constructor take longer than a small evaluation.
        """
        matrix = object.__new__(type(self._template))
        vars(matrix).update(vars(self._template), data=values, indices=self.indices.copy(), indptr=self.indptr.copy())
        return matrix

    def as_booleans(self, shape: Any) -> csr_array:
        """Return the pattern as a matrix, or as a vector if `shape` has one axis."""
        matrix = self.matrix(np.ones(len(self.indices), bool))
        return type(matrix)((matrix.data, matrix.indices, matrix.indptr), shape=shape)

    def symmetrised(self) -> tuple[Pattern, np.ndarray]:
        """Return the symmetric pattern of which this is a triangle, and for each of its entries the one here."""
        off_diagonal = np.flatnonzero(self.rows != self.indices).astype(np.int32)
        rows, columns = (
            np.append(self.rows, self.indices[off_diagonal]),
            np.append(self.indices, self.rows[off_diagonal]),
        )
        whole, places = compress(self.shape, rows, columns)
        origins = np.empty(len(places), np.int32)
        origins[places] = np.append(np.arange(len(self.indices), dtype=np.int32), off_diagonal)
        return whole, origins


class _Blocks(State):
    """Coordinates that are grouped by blocks of consecutive rows. Row i belongs to block i >> `shift`."""

    shift: int
    count: int  # of blocks
    starts: Ints  # by block: where its coordinates begin; one more item ends the last block
    next: Ints  # by block: where its next coordinate goes
    rows: Ints  # by coordinate: its row, until `_number_entries` replaces that by the number of its entry
    columns: Ints  # by coordinate: its column. `_number_entries` moves the column of each entry to the front
    order: Ints  # the sorted order of one block's coordinates, with room for a second order after it
    tally: Ints  # scratch for a counting sort


def compress(shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray) -> tuple[Pattern, np.ndarray]:
    """Return the pattern of these coordinates, which may repeat, and the number of each one's entry in it.

    One sort of all the coordinates would wait for memory at every step, if they are scattered. So they are first dealt
    out to blocks of rows, each of which is then sorted inside the processor's cache.
    """
    rows, columns = np.ascontiguousarray(rows, np.int32), np.ascontiguousarray(columns, np.int32)
    count, height, blocks = len(rows), shape[0], _Blocks()
    blocks.shift = (height // min(_MOST_BLOCKS, 1 + count // _BLOCK_SIZE)).bit_length()
    blocks.count = (height >> blocks.shift) + 1
    blocks.starts, blocks.next, blocks.tally = zeros(blocks.count + 1), zeros(blocks.count), zeros(2**_DIGIT_BITS + 1)
    blocks.rows, blocks.columns = zeros(count), zeros(count)
    work = count + height
    largest_block = run(_deal_out, blocks, rows, columns, count, work=work)
    blocks.order, indptr = zeros(2 * largest_block), np.zeros(height + 1, np.int32)
    run(_number_entries, blocks, indptr, height, work=work)
    places = view(blocks.columns)
    indices = places[: indptr[-1]].copy()
    run(_collect, blocks, rows, count, places, work=work)
    return Pattern(shape, indptr, indices), places


@kernel
def _deal_out(blocks: _Blocks, rows: Ints, columns: Ints, count: int) -> int:
    """Copy each coordinate to its block, and return the size of the largest block."""
    starts, shift, largest = blocks.starts, blocks.shift, 0
    for k in range(count):
        starts[(rows[k] >> shift) + 1] += 1
    for block in range(blocks.count):
        largest = max(largest, starts[block + 1])
        starts[block + 1] += starts[block]
        blocks.next[block] = starts[block]
    for k in range(count):
        block = rows[k] >> shift
        at = blocks.next[block]
        blocks.rows[at], blocks.columns[at], blocks.next[block] = rows[k], columns[k], at + 1
    return largest


@kernel
def _sort_by(blocks: _Blocks, keys: Ints, first: int, size: int, source: int) -> int:
    """Sort the block that begins at `first` by `keys`, with a stable radix sort.

    Its order so far begins at `order[source]`, where `source` is 0 or `size`. Return where the new order begins.
    """
    order, tally, low, high = blocks.order, blocks.tally, keys[first], keys[first]
    for at in range(first, first + size):
        low, high = min(low, keys[at]), max(high, keys[at])
    shift, mask = 0, (1 << _DIGIT_BITS) - 1
    while (high - low) >> shift:
        digits, target = min(mask, (high - low) >> shift) + 1, size - source
        for digit in range(digits + 1):
            tally[digit] = 0
        for at in range(first, first + size):
            tally[((keys[at] - low) >> shift & mask) + 1] += 1
        for digit in range(digits):
            tally[digit + 1] += tally[digit]
        for k in range(source, source + size):
            at = order[k]
            digit = (keys[at] - low) >> shift & mask
            order[target + tally[digit]] = at
            tally[digit] += 1
        source, shift = target, shift + _DIGIT_BITS
    return source


@kernel
def _number_entries(blocks: _Blocks, indptr: Ints, height: int) -> int:
    """Number the different coordinates by row and then by column, and fill in `indptr`, which must begin as zeros."""
    rows, columns, order, entries = blocks.rows, blocks.columns, blocks.order, 0
    for block in range(blocks.count):
        first, size = blocks.starts[block], blocks.starts[block + 1] - blocks.starts[block]
        if not size:
            continue
        for k in range(size):
            order[k] = first + k
        source = _sort_by(blocks, rows, first, size, _sort_by(blocks, columns, first, size, 0))
        spare, found, row, column = size - source, 0, -1, -1
        for k in range(source, source + size):
            at = order[k]
            found += (rows[at] != row) | (columns[at] != column)  # whether this is a new entry
            row, column = rows[at], columns[at]
            rows[at], order[spare + found - 1], indptr[row + 1] = entries + found - 1, column, entries + found
        for k in range(found):
            columns[entries + k] = order[spare + k]
        entries += found
    for row in range(height):  # an empty row ends where the row before it does
        indptr[row + 1] = max(indptr[row + 1], indptr[row])
    return 0


@kernel
def _collect(blocks: _Blocks, rows: Ints, count: int, places: Ints) -> int:
    """Undo `_deal_out`, to fill `places` with the number of each coordinate's entry."""
    for k in range(count - 1, -1, -1):
        block = rows[k] >> blocks.shift
        blocks.next[block] -= 1
        places[k] = blocks.rows[blocks.next[block]]
    return 0
