"""A matrix as a spreadsheet saves it: with any separator, and perhaps with a title, headers and decimal commas."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter

from schurad.errors import SchuradError, warn
from schurad.files.as_csv import DATE, rows_of
from schurad.files.numerals import respelt

Cells = list[tuple[str, list[str]]]  # the text of each row's entries, after words such as "Line 3" that say where it is
_Rows = list[tuple[int, list[str]]]  # the same, after the number of the line

_ERROR_VALUE = r"#[A-Z/0]+[!?]?"  # such as #DIV/0!, which stands where a number should
_NUMERIC = re.compile(rf"[-+−($€£]*[0-9.,][-+−0-9.,/eE '’);|\t%$€£]*|{_ERROR_VALUE}")
_INDEX_HEADINGS = re.compile(r"(?i)#|id|i|index|rows?|nodes?|no\.?|unnamed.*|.*\\.*|[^\W\d]{2,} ?/ ?[^\W\d]{2,}")
_NAME, _OPERATION = re.compile(r"[^\W\d]{2,}"), re.compile(r"^-|[*+^]")
_TOTALS = re.compile(r"(?i)(grand |sub)?(totals?|sums?|summe|mean|average)\W*")
_SAMPLED_LINES = 200
_FOR_CERTAIN = "To mark headers and labels for certain, give both, with the corner's cell empty."


def read_table(text: str) -> Cells:
    """Return the entries, with decimal points, and without titles, headers, labels and blank rows or columns."""
    text = re.sub(r"(?im)\Asep=.$", "", text)
    separator = _separator(text)
    rows = [(line, [cell.removeprefix("'") for cell in cells]) for line, cells in rows_of(text, separator)]
    if not (rows := [(line, cells) for line, cells in rows if not _is_skipped(cells)]):
        raise SchuradError("There is no row of entries.")
    rows = _without_headers(_without_blank_columns(_without_titles(rows, splits_words=separator == " ")))
    for line, cells in rows:
        for k, cell in enumerate(cells, 1):
            if not cell:
                raise SchuradError(f"Line {line}: entry {k} is empty. Write 0 for a zero.")
            if DATE.fullmatch(cell):
                raise SchuradError(f"Line {line}: {cell} looks like a date. Write the number that is meant.")
    spelling = respelt({cell: line for line, cells in reversed(rows) for cell in cells}, doubts_points=separator == ";")
    return [(f"Line {line}", [spelling[cell] for cell in cells]) for line, cells in rows]


def _separator(text: str) -> str:
    """Return the first separator that stands between entries in at least half of the lines with digits."""
    lines = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in text.split("\n")[:_SAMPLED_LINES] if line.strip()]
    lines = [line for line in lines if re.search(r"\d", line) and line[0] not in "#%"] or lines
    for separator in "\t;|,":
        if 2 * sum(separator in line.rstrip(separator) for line in lines) >= len(lines):
            has_spaces = separator == "," and any(re.search(r"[0-9] +[-+]?[0-9]", line) for line in lines[-1:])
            return " " if has_spaces else separator
    return " "


def _is_skipped(cells: list[str]) -> bool:
    """Say whether a row is blank, a comment, or the rule under a Markdown header."""
    is_comment = cells[:1] and cells[0].startswith(("#", "%")) and not re.fullmatch(_ERROR_VALUE, cells[0])
    return bool(is_comment) or all(re.fullmatch(r"(:?-{3,}:?)?", cell) for cell in cells)


def _is_number(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(unicodedata.normalize("NFKC", cell)) or DATE.fullmatch(cell))


def _are_words(cells: list[str]) -> bool:
    return not any(map(_is_number, cells))


def _without_titles(rows: _Rows, splits_words: bool) -> _Rows:
    """Drop the lines of words above and below the table. They have fewer cells than its rows, or hold sentences."""
    filled = [[cell for cell in cells if cell] for _, cells in rows]
    numeric = [cells for cells in filled if 2 * sum(map(_is_number, cells)) >= len(cells)]
    widths = Counter(map(len, numeric or filled))
    width = max(widths, key=lambda width: (widths[width], width))

    def is_text(k: int) -> bool:
        count = len(filled[k])
        is_short = count < width - 1 or (count == 1 < width and bool(rows[k][1][0]))  # a header may lack its corner
        return not _is_number(filled[k][0]) and (is_short or (splits_words and bool(numeric) and count > width))

    start, stop = 0, len(rows)
    while start < stop - 1 and is_text(start):
        start += 1
    while start < stop - 1 and is_text(stop - 1) and _are_words(filled[stop - 1]):
        stop -= 1
    return rows[start:stop]


def _without_blank_columns(rows: _Rows) -> _Rows:
    used = sorted({k for _, cells in rows for k, cell in enumerate(cells) if cell})
    return [(line, [cells[k] if k < len(cells) else "" for k in used]) for line, cells in rows]


def _counts(cells: list[str], start: int) -> bool:
    return cells == [str(start + k) for k in range(len(cells))]


def _without_headers(rows: _Rows) -> _Rows:
    """Drop the row of headers and the column of labels."""
    line, first = rows[0]
    body = [row for row in rows[1:] if not (_are_words(first) and row[1] == first and len(rows) > len(first) + 1)]
    if len(rows) == 1 and len(first) > 1 and _are_words(first):
        raise SchuradError(f"Line {line} seems to hold headers, and no row of entries follows it.")
    if len(rows) == 1 or len(first) == 1:
        return body if body and _are_words(first) and _is_number(body[0][1][0]) else rows
    labels = [cells[0] for _, cells in body]
    if _are_words(first) and all(first[:-1]) and not first[-1] and (len(body) == len(first) - 1 or _are_words(labels)):
        first = ["", *first[:-1]]  # R leaves out the corner's cell
    has_header, has_labels = _find_headers(line, first, [cells for _, cells in body])
    kept = body if has_header else rows
    if _TOTALS.fullmatch(kept[-1][1][0]):
        raise SchuradError(f"Line {kept[-1][0]} seems to hold totals. Delete it, or give it another label.")
    if has_header and _TOTALS.fullmatch(first[-1]):
        raise SchuradError(f"The column {first[-1]} seems to hold totals. Delete it, or give it another heading.")
    if has_header and has_labels and labels != first[1:] and sorted(labels) == sorted(first[1:]):
        raise SchuradError(f"The headers on line {line} are the rows' labels in another order. Put both in one order.")
    return [(line, cells[has_labels:]) for line, cells in kept]


def _find_headers(line: int, first: list[str], body: list[list[str]]) -> tuple[bool, bool]:
    """Say whether the first row holds headers, and whether the first column holds labels.

    Names count as such only where the entries are numbers, since they could be symbols. A guess is refused, or gets a
    warning, if the other reading would make the matrix square.
    """
    labels, columns = [cells[0] for cells in body], [list(column) for column in zip(*body, strict=True)][1:]
    labels_count = _counts(labels, 0) or _counts(labels, 1)
    if not first[0] and all(first[1:]):
        if labels_count or _are_words(labels) or _are_words(first) or sorted(labels) == sorted(first[1:]):
            return True, True
    are_numbers = all(_is_number(cell) or not cell for column in columns for cell in column)
    if are_numbers and len(labels) > 1 < len(first[0]) and all(map(_is_number, [*first[1:], *labels])):
        if _INDEX_HEADINGS.fullmatch(first[0]) and (labels_count or labels == first[1:]):
            return True, True
        if _NAME.fullmatch(first[0]) and len(first) == len(body) + 1:
            if labels_count and labels == first[1:]:
                raise _headers_or_entries(line)
            warn(f"The corner's cell, {first[0]}, is read as a symbol, and not as a heading. {_FOR_CERTAIN}")
    has_header = are_numbers and _are_words(first)
    has_labels = are_numbers and all(labels) and _are_words([first[0], *labels])
    if has_header and has_labels and len(first) == len(body) + 1:
        if len(body) == 1:
            return False, False
        if any(map(_OPERATION.search, first)) and any(map(_OPERATION.search, labels)):
            raise _headers_or_entries(line)
    if has_header and labels_count and _INDEX_HEADINGS.fullmatch(first[0]):
        has_labels = True
    if has_labels and len(first) == len(body) + 1 and (_counts(first[1:], 0) or _counts(first[1:], 1)):
        has_header = True

    height, width = len(body) + 1 - has_header, len(first) - has_labels
    is_mixed = _are_words(first) and any(map(_are_words, columns)) and not all(map(_are_words, [labels, *columns]))
    if not has_header and is_mixed and len(body) > 1:
        name = first[1 + list(map(_are_words, columns)).index(True)]
        raise SchuradError(f"Line {line} may hold headers, but the column {name} has no numbers. {_FOR_CERTAIN}")
    if not has_header and height == width + 1:
        if _counts(first, 0) or not all(map(_is_number, first[has_labels:])) or (has_labels and width > 1):
            raise _headers_or_entries(line)
        if _counts(first, 1):
            warn(f"Line {line} counts from 1 to {width}, and is read as a row of entries. {_FOR_CERTAIN}")
        elif has_labels:
            warn(f"The first column is read as labels, and not as symbols. {_FOR_CERTAIN}")
    if has_header and not has_labels and height == width - 1:
        warn(f"Line {line} is read as headers, and all other cells as entries. {_FOR_CERTAIN}")
    return has_header, has_labels


def _headers_or_entries(line: int) -> SchuradError:
    return SchuradError(f"Line {line} may hold headers or entries. If headers, delete it. {_FOR_CERTAIN}")
