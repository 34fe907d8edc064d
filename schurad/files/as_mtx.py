"""Matrix Market. The format has no labels, roles or sizes of vertices, so those are stored as JSON in comments."""

from __future__ import annotations

import io
import json
import re
import warnings
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.io import mmread, mmwrite
from scipy.sparse import coo_array, triu

from schurad.errors import SchuradError
from schurad.files.as_json import json_label
from schurad.files.description import Description, describe
from schurad.files.numerals import with_points
from schurad.files.text import graph_text
from schurad.readers.matrix import ANY_MATRIX, matrix_edges
from schurad.readers.weights import NUMBER
from schurad.system.labelled import LabelledSystem, plain_label

_COMMENT_START = "schurad vertices "
# The format allows 1,024 characters on a line. Longer JSON is cut into pieces of this length, each on a line of its own
# and between two bars, which protect any spaces at its ends.
_LONGEST_PIECE = 1000
_MOST_EMPTY_ROWS = 50_000  # each is a vertex without edges, which takes time to set up but no room in the file


def _checked_numbers(lines: list[tuple[int, str]], layout: str, field: str, symmetry: str) -> str:
    """Check the lines of numbers, each given with its line number, and rewrite them plainly for SciPy's reader.

    Left to itself, that reader would take 1,5 for 1, and would ignore whatever follows an entry.
    """
    rows = {}
    for k, (number, line) in enumerate(lines):
        if k == 0:  # the numbers of rows and of columns and, in the coordinate layout, of entries
            indices = count = 3 if layout == "coordinate" else 2
        else:
            indices = 2 if layout == "coordinate" else 0
            count = indices if field == "pattern" else indices + 1
        # A comma is first tried as a decimal mark. If that gives the wrong count, it separates the numbers.
        cells = re.split(r"[\s;]+", line)
        cells = cells if len(cells) == count and not line.count(", ") else re.split(r"[\s;,]+", line)
        if len(cells) != count or not all(re.fullmatch("[0-9]{1,9}", cell) for cell in cells[:indices]):
            what = "the size" if k == 0 else "an entry"
            raise SchuradError(f"Line {number} is '{line:.40}', where {what} belongs, in {count} numbers.")
        rows[number] = cells[:indices], "".join(cells[indices:])
    # Fortran writes 1d-3 for 1e-3.
    values = with_points({number: value.lower().replace("d", "e") for number, (_, value) in rows.items() if value})
    for number, value in values.items():
        if not NUMBER.fullmatch(value):
            raise SchuradError(f"Line {number} has '{rows[number][1]:.40}', which is not a finite number.")
    if lines:
        _check_size(symmetry, *map(int, rows[lines[0][0]][0]), line=lines[0][0], found=len(lines) - 1)
    return "".join(
        f"{' '.join(at)} {values.get(number, '').lstrip('+')}".strip() + "\n" for number, (at, _) in rows.items()
    )


def _check_size(symmetry: str, height: int, width: int, entries: int | None = None, *, line: int, found: int) -> None:
    """Compare the size on this line with the number of entries that were found, before any memory is set aside."""
    if symmetry != "general" and height != width:
        raise SchuradError(f"The matrix is {symmetry}, but line {line} gives the size {height:,} by {width:,}.")
    if entries is None:  # the array layout has every entry, or those of the lower triangle
        entries = {"general": height * width, "symmetric": height * (height + 1) // 2}.get(
            symmetry, height * (height - 1) // 2
        )
    if entries != found:
        raise SchuradError(
            f"The entries do not fit the size on line {line}, which asks for {entries:,}. The file has {found:,}."
        )
    if max(height, width) > 2 * found + _MOST_EMPTY_ROWS:
        raise SchuradError(
            f"Line {line} gives the size {height:,} by {width:,}, so over {_MOST_EMPTY_ROWS:,} vertices would have no "
            "entry. Correct the size, or leave those vertices out."
        )


class _Market(NamedTuple):
    """A file, split at its banner."""

    layout: str
    field: str
    symmetry: str
    rest: str  # the lines after the banner
    first_line: int  # the number of the first of those

    @staticmethod
    def of(text: str) -> _Market:
        banner = re.search(r'(?im)^[\s;,"]*%+[^\S\n]*MatrixMarket\b(.*)\n?', text)
        words = re.findall(r'[^\s;,"]+', banner[1].lower()) if banner else []
        if banner is None or len(words) != 4:
            raise SchuradError(
                "The banner is missing or incomplete. Begin with %%MatrixMarket matrix coordinate real general"
            )
        _, layout, field, symmetry = words
        if layout not in ("coordinate", "array") or field not in ("real", "double", "integer", "pattern"):
            raise SchuradError(
                f"The matrix is {layout} {field}. It must be coordinate or array, and real, integer or pattern."
            )
        if symmetry not in ("general", "symmetric", "skew-symmetric"):
            raise SchuradError(f"The matrix is {symmetry}. It must be general, symmetric or skew-symmetric.")
        return _Market(layout, field, symmetry, text[banner.end() :], text.count("\n", 0, banner.end()) + 1)

    def matrix(self) -> coo_array | np.ndarray:
        """Return the matrix in floats, with both triangles."""
        field = "pattern" if self.field == "pattern" else "real"
        as_stored = self.symmetry if self.layout == "array" else "general"
        banner = f"%%MatrixMarket matrix {self.layout} {field} {as_stored}\n"
        try:
            matrix = mmread(io.BytesIO((banner + self._plain_numbers()).encode()), spmatrix=False)
        except (ValueError, OverflowError, MemoryError) as error:
            if isinstance(error, SchuradError):
                raise
            reason = re.sub(r"^Line \d+: ", "", str(error)).replace(
                "out of bounds", "out of bounds. Indices start at 1."
            )
            raise SchuradError(f"The entries do not fit the line that gives the size: {reason}") from None
        if as_stored == self.symmetry:
            return matrix
        matrix = coo_array(matrix)
        if (matrix.row < matrix.col).any() and (matrix.row > matrix.col).any():
            stored = coo_array((np.ones(matrix.nnz), (matrix.row, matrix.col)), matrix.shape).tocsr()
            if triu(stored.multiply(stored.T), 1).nnz:
                raise SchuradError(
                    f"The matrix is {self.symmetry}, but has both triangles. Write general in the banner."
                )
        mirrored, sign = matrix.row != matrix.col, 1 if self.symmetry == "symmetric" else -1
        rows, columns = np.append(matrix.row, matrix.col[mirrored]), np.append(matrix.col, matrix.row[mirrored])
        return coo_array((np.append(matrix.data, sign * matrix.data[mirrored]), (rows, columns)), matrix.shape)

    def _plain_numbers(self) -> str:
        """Check the lines of numbers. Those that a program has written in the usual way are checked all at once."""
        value = (
            "" if self.field == "pattern" else r"[ \t]++-?(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]{1,2}+)?+"
        )
        size, entry = (
            r"[ \t]++".join(["([0-9]{1,9})"] * 3),
            rf"[ \t]*+[0-9]{{1,9}}+[ \t]++[0-9]{{1,9}}+{value}[ \t]*+\n",
        )
        plain = re.fullmatch(rf"(?:%.*+\n)*+[ \t]*+({size}[ \t]*+\n(?:{entry})*+)", self.rest.rstrip() + "\n")
        if plain and self.layout == "coordinate":
            line = self.first_line + self.rest.count("\n", 0, plain.start(1))
            _check_size(self.symmetry, *map(int, plain.groups()[1:]), line=line, found=plain[1].count("\n") - 1)
            return plain[1]
        lines = ((number, _trimmed(line)) for number, line in enumerate(self.rest.split("\n"), self.first_line))
        return _checked_numbers([(number, line) for number, line in lines if line[:1] not in "%#"], *self[:3])


def _trimmed(line: str) -> str:
    return line.strip().strip(';,"').strip()


def read_market(content: bytes) -> tuple[coo_array, str]:
    """Return the matrix of a file in floats, and the field that its banner names."""
    market = _Market.of(graph_text(content))
    return coo_array(market.matrix()), market.field


def parse(content: bytes) -> Description:
    market = _Market.of(text := graph_text(content))
    if market.symmetry != "general":
        raise SchuradError(
            f"The matrix is {market.symmetry}, so every edge is in a cycle. For one triangle, write general. "
            f"{ANY_MATRIX}"
        )
    matrix, field = market.matrix(), market.field
    if field == "pattern":  # any value would do for the edges, but a diagonal must be −1
        matrix = coo_array(matrix)
        matrix.sum_duplicates()
        matrix.data[:] = -1
    edges, vertices = matrix_edges(matrix)
    found = Description([(j, i, None if field == "pattern" else value) for j, i, value in edges], vertices=[*vertices])
    comments = [_trimmed(line).lstrip("% ") for line in text.split("\n")]
    pieces = [comment.removeprefix(_COMMENT_START) for comment in comments if comment.startswith(_COMMENT_START)]
    if not pieces:
        return found
    return _apply_comment(found, "".join(piece[1:-1] for piece in pieces) if pieces[0][0] == "|" else pieces[0])


def _apply_comment(found: Description, comment: str) -> Description:
    """Give the vertices the labels, roles and sizes that `dump` has stored in the comment."""
    try:
        given = json.loads(comment)
        labels = dict(zip(found.vertices, map(plain_label, given["labels"]), strict=True))
        edges = [(labels[j], labels[i], weight) for j, i, weight in found.edges]
        vertices = list(labels.values())
        return Description(edges, given["inputs"], given["outputs"], given["sizes"], vertices, True, declared=vertices)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise SchuradError(
            f"The comment that begins '{_COMMENT_START.strip()}' does not fit the matrix. Delete it."
        ) from None


def _as_comment(text: str) -> str:
    """Return the lines of the comment that holds this ASCII text, without their percent signs."""
    starts = range(0, len(text), _LONGEST_PIECE)
    pieces = [text] if len(starts) == 1 else [f"|{text[start : start + _LONGEST_PIECE]}|" for start in starts]
    return "\n".join(f" {_COMMENT_START}{piece}" for piece in pieces)


def _as_number(weight: object) -> float | None:
    try:
        return float(Fraction(weight)) if isinstance(weight, int | float | str) else None
    except ValueError:
        return None


def dump(system: LabelledSystem) -> str:
    try:
        found = describe(system, whole=False)
    except SchuradError:  # a weight that text cannot hold is no number either
        found = describe(system, whole=False, weights=False)
    number, size = {label: v for v, label in enumerate(found.vertices)}, len(found.vertices)
    values = [_as_number(weight) for _, _, weight in found.edges]
    is_pattern = None in values
    if is_pattern and any(weight is not None for _, _, weight in found.edges):
        warnings.warn(
            "Matrix Market holds only numbers, so just the pattern is written. .json keeps the weights.", stacklevel=4
        )
    rows = [*(number[target] for _, target, _ in found.edges), *range(size)]  # the edges, then the diagonal
    columns = [*(number[source] for source, _, _ in found.edges), *range(size)]
    data = np.ones(len(rows)) if is_pattern else np.array(values + [-1.0] * size)
    about_vertices = {
        "labels": list(map(json_label, found.vertices)),
        "inputs": list(map(json_label, found.inputs or ())),
        "outputs": list(map(json_label, found.outputs or ())),
        "sizes": {str(v): size for v, size in found.sizes.items()},
    }
    comment = _as_comment(json.dumps(about_vertices))
    output, matrix = io.BytesIO(), coo_array((data, (rows, columns)), (size, size))
    mmwrite(output, matrix, comment, "pattern" if is_pattern else "real", symmetry="general")
    return output.getvalue().decode()
