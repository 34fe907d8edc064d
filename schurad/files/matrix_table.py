"""A matrix as a spreadsheet saves it: with any separator, and perhaps with a title, headers and decimal commas."""

from __future__ import annotations

import re
from collections import Counter

from schurad.errors import SchuradError, warn
from schurad.files.as_csv import DATE, rows_of
from schurad.files.numerals import respelt

Cells = list[tuple[str, list[str]]]  # the text of each row's entries, after words such as "Line 3" that say where it is

_NUMERIC = re.compile(r"[-+−(]*[0-9.,][-+−0-9.,/eE '’\u00a0\u202f)]*")
_INDEX_HEADINGS = re.compile(r"(?i)#|id|i|index|rows?|no\.?|unnamed.*|.*[\\/].*")
_TOTALS = re.compile(r"(?i)(grand |sub)?(totals?|sums?|summe|mean|average)\W*")
_SAMPLED_LINES = 200


def read_table(text: str) -> Cells:
    """Return the entries, with decimal points, and without titles, headers, labels and blank rows or columns."""
    text = re.sub(r"(?i)\Asep=.$", "", text, flags=re.MULTILINE)
    rows = [
        (line, [cell.removeprefix("'") for cell in cells])
        for line, cells in rows_of(text, _separator(text))
        if any(cells)
        and not re.match(r"[#%](?!$)", cells[0])
        and not all(re.fullmatch(r"(:?-{3,}:?)?", c) for c in cells)
    ]
    if not rows:
        raise SchuradError("There is no row of entries.")
    rows = _without_headers(_without_blank_columns(_without_titles(rows)))
    for line, cells in rows:
        for k, cell in enumerate(cells, 1):
            if not cell or DATE.fullmatch(cell):
                fault = (
                    f"{cell}, looks like a date. Write the number that is meant"
                    if cell
                    else "is empty. Write 0 for a zero"
                )
                raise SchuradError(f"Line {line}: entry {k}{', ' if cell else ' '}{fault}.")
    spelling = respelt({cell: line for line, cells in reversed(rows) for cell in cells})
    return [(f"Line {line}", [spelling[cell] for cell in cells]) for line, cells in rows]


_Rows = list[tuple[int, list[str]]]


def _separator(text: str) -> str:
    """Return the first separator that stands between entries in at least half of the lines with digits."""
    lines = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in text.split("\n")[:_SAMPLED_LINES] if line.strip()]
    lines = [line for line in lines if re.search("[0-9]", line) and line[0] not in "#%"] or lines
    for separator in "\t;|,":
        if 2 * sum(separator in line.rstrip(separator) for line in lines) >= len(lines):
            has_spaces = separator == "," and any(re.search(r"[0-9] +[-+]?[0-9]", line) for line in lines[-1:])
            return " " if has_spaces else separator
    return " "


def _is_number(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell) or DATE.fullmatch(cell))


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _without_titles(rows: _Rows) -> _Rows:
    """Drop the lines of words above and below the table, which have fewer cells than its rows or hold sentences."""
    numeric = [cells for _, cells in rows if 2 * sum(map(_is_number, cells)) >= _filled(cells)]
    widths = Counter(map(_filled, numeric or [cells for _, cells in rows]))
    width = max(widths, key=lambda width: (widths[width], width))

    def is_text(cells: list[str], is_above: bool) -> bool:
        words = [cell for cell in cells if cell]
        may_be_header = is_above and len(words) in (width, width - 1) and (len(words) > 1 or not cells[0])
        return (
            not _is_number(words[0])
            and not may_be_header
            and (len(words) < width - 1 or len(words) == 1 < width or (bool(numeric) and len(words) > width))
        )

    while len(rows) > 1 and is_text(rows[0][1], is_above=True):
        rows = rows[1:]
    while len(rows) > 1 and is_text(rows[-1][1], is_above=False) and not any(map(_is_number, rows[-1][1])):
        rows = rows[:-1]
    return rows


def _without_blank_columns(rows: _Rows) -> _Rows:
    used = sorted({k for _, cells in rows for k, cell in enumerate(cells) if cell})
    return [(line, [cells[k] if k < len(cells) else "" for k in used]) for line, cells in rows]


def _without_headers(rows: _Rows) -> _Rows:
    """Drop the row of headers and the column of labels. Names count as such only where the entries are numbers."""
    (line, first), body = rows[0], rows[1:]
    if not body or len(first) < 2:
        return body if body and not _is_number(first[0]) and _is_number(body[0][1][0]) else rows
    if not first[-1] and all(first[:-1]) and not any(map(_is_number, first)):  # R leaves out the corner's cell
        first = ["", *first[:-1]] if len(body) == len(first) - 1 or not _is_number(body[0][1][0]) else first
    has_names = not any(map(_is_number, first))
    body = [row for row in body if not (has_names and row[1] == first)]  # a header may be repeated on each page
    labels, counting = [cells[0] for _, cells in body], [str(k) for k in range(max(len(first), len(body)) + 1)]
    are_numbers = all(_is_number(cell) or not cell for _, cells in body for cell in cells[1:])
    labels_count = labels in (counting[: len(labels)], counting[1 : len(labels) + 1])
    has_named_labels = are_numbers and all(labels) and not any(map(_is_number, labels))

    if (
        not first[0]
        and all(first[1:])
        and (labels_count or not any(map(_is_number, labels)) or labels == first[1:] or has_names)
    ):
        has_header = has_labels = True
    else:
        has_header = has_names and are_numbers
        has_labels = has_named_labels and not _is_number(first[0])
        has_labels = has_labels or (has_header and labels_count and bool(_INDEX_HEADINGS.fullmatch(first[0])))
        has_header = has_header or (
            has_labels and [first[1:]] in ([labels], [counting[: len(labels)]]) and len(first) == len(rows)
        )
        _check_guess(rows, has_header, has_labels, labels_count)
    kept = body if has_header else [(line, first), *body]
    if has_labels and _TOTALS.fullmatch(kept[-1][1][0]):
        raise SchuradError(f"Line {kept[-1][0]} seems to hold totals. Delete it, or give it another label.")
    if has_header and _TOTALS.fullmatch(first[-1]):
        raise SchuradError(f"The column {first[-1]} seems to hold totals. Delete it, or give it another heading.")
    return [(line, cells[has_labels:]) for line, cells in kept]


def _check_guess(rows: _Rows, has_header: bool, has_labels: bool, labels_count: bool) -> None:
    """Refuse a table, or warn of it, if the other reading of its first row or column would make it square."""
    (line, first), height, width = rows[0], len(rows) - has_header, len(rows[0][1]) - has_labels
    both = "To mark headers and labels for certain, give both, with the corner's cell empty."
    if not has_header and height == width + 1:
        if first == [str(k) for k in range(width)] or not all(map(_is_number, first[has_labels:])):
            raise SchuradError(f"Line {line} may hold headers or entries. If they are headers, delete the line. {both}")
        if first == [str(k + 1) for k in range(width)]:
            warn(f"Line {line} counts from 1 to {width}, and is read as a row of entries. {both}")
    if has_header and not has_labels and height == width - 1:
        warn(f"Line {line} is read as headers, and the {'first column' if labels_count else 'rest'} as entries. {both}")
    if has_labels and not has_header and height == width + 1:
        warn(f"The first column is read as labels, and not as symbols. {both}")
