"""A matrix as people type it: MATLAB's [2 1; 4 3], rows on lines, nested brackets, or the body of a LaTeX matrix."""

from __future__ import annotations

import re
import unicodedata

from schurad.errors import SchuradError
from schurad.files.matrix_latex import from_latex
from schurad.files.matrix_table import Cells, read_table

_WRAPPING = re.compile(
    r"(?s)(?:[^\W\d]\w*\s*:?=\s*)?(?:(?:\w+\.)?(?:array|[mM]atrix)\((?P<inside>.*?)(?:,\s*dtype=[\w.]+)?\)|(?P<bare>.*?));?"
)
_OPERATORS = "+-*/^"


def read_typed(text: str) -> Cells:
    """Split the text into rows of entries, each with the number of its line."""
    text = re.sub(r"(?m)(?:^|(?<=\s))[%#].*$", "", text.replace("\r\n", "\n").replace("\r", "\n").replace("−", "-"))
    text = re.sub(r"\.\.\.[^\S\n]*\n", " ", "".join(" " if unicodedata.category(c) == "Zs" else c for c in text))
    if "..." in text:
        raise SchuradError("The matrix has ... in it, so it seems to have been cut short. Pass the array itself.")
    if "&" in text or "\\" in text:
        text = from_latex(text)
    found = _WRAPPING.fullmatch(text.strip())
    assert found is not None
    text = (found["inside"] or found["bare"] or "").replace("{", "[").replace("}", "]").strip()
    if not text.startswith("[") and "\n" in text and re.search(r"[;\t|][^\S\n]*\S", text):
        return read_table(text)  # it was pasted from a spreadsheet
    if re.match(r"\[\s*\[", text) and text.endswith("]"):
        text = text[1:-1].strip()
    if re.fullmatch(r"(?:\[[^][]*\][\s,;]*)+", text):
        rows = re.findall(r"\[([^][]*)\]", text)
        text = rows[0] if len(rows) == 1 else ";".join(row.replace("\n", " ") for row in rows)
    if "[" in text or "]" in text:
        raise SchuradError("The matrix's brackets do not match, or something stands outside them. Write [2 1; 4 3].")
    lines = [line for line in re.split(r"[;\n]", text) if line.strip()]
    if not lines:
        raise SchuradError('The matrix is empty. Write its rows, as in "2 1; 4 3".')
    return [(f"Row {i}", _entries(line, i)) for i, line in enumerate(lines)]


def _entries(line: str, row: int) -> list[str]:
    """Split a row at its commas or at its spaces. As in MATLAB, "a - b" is one entry and "a -b" is two."""
    cells, depth = [[""]], 0  # the words of each part between commas
    for token in re.findall(r"\s+|[(),]|[^\s(),]+", line.strip().removesuffix(",")):
        depth += (token == "(") - (token == ")")
        if depth == 0 and token == ",":
            cells.append([""])
        elif depth == 0 and token.isspace():
            cells[-1].append("")
        else:
            cells[-1][-1] += token
    parts = [_joined_at_operators([word for word in words if word]) for words in cells]
    has_spaces = any(len(part) > 1 for part in parts) or bool(re.search(r",\s", line))
    if has_spaces and re.search(r"[0-9],[0-9]", line) and "(" not in line:
        raise SchuradError(
            f"Row {row}, '{line.strip():.60}', may have decimal commas. Write decimal points, and separate the entries "
            "by spaces alone or by commas alone."
        )
    if len(parts) > 1 and any(len(part) != 1 for part in parts):
        fault = "has an empty entry" if not all(parts) else "separates entries by both commas and spaces"
        raise SchuradError(f"Row {row}, '{line.strip():.60}', {fault}. Write a row as 2 1 0 or as 2, 1, 0.")
    return [entry for part in parts for entry in part]


def _joined_at_operators(words: list[str]) -> list[str]:
    entries: list[str] = []
    for word in words:
        if entries and (entries[-1][-1] in _OPERATORS or word[0] in "*/^" or word in ("+", "-")):
            entries[-1] += f" {word}"
        else:
            entries.append(word)
    return entries
