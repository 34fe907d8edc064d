"""Numbers as spreadsheets write them, with decimal commas and groups of thousands."""

from __future__ import annotations

import re
import unicodedata

from schurad.errors import SchuradError

# Besides the comma or the point, these may separate groups of thousands.
_GROUP_SEPARATORS = " '’\u00a0\u202f\u2009"


def _read_with_mark(text: str, mark: str) -> str | None:
    """Read the text with this decimal mark. Return the number in Python's spelling, or None if it is no number."""
    groups = re.escape(("," if mark == "." else ".") + _GROUP_SEPARATORS)
    whole = rf"[1-9][0-9]{{0,2}}(?:[{groups}][0-9]{{3}})+|[0-9]*"
    plain = unicodedata.normalize("NFKC", text).replace("−", "-")
    match = re.fullmatch(rf"([+-]?)({whole})(?:[{mark}]([0-9]*))?([eE][+-]?[0-9]+)?", plain)
    if not match or not (match[2] or match[3]):
        return None
    sign, digits, decimals, exponent = match.groups(default="")
    return sign + re.sub("[^0-9]", "", digits) + (f".{decimals}" if decimals else "") + exponent


def with_points(cells: dict[int, str]) -> dict[int, str]:
    """Rewrite the numbers of a column with decimal points and no groups. `cells` has the text on each line."""
    spelling = respelt({text: line for line, text in reversed(cells.items())})
    return {line: spelling[text] for line, text in cells.items()}


def respelt(lines: dict[str, int], doubts_points: bool = False) -> dict[str, str]:
    """Give each text its spelling with a decimal point and no groups. `lines` has the first line on which each stands.

    A text such as 1,234 is read with the decimal mark that the others use. Formulas stay as they are. Where nothing
    shows the mark, 1.234 is plain unless the caller `doubts_points`.
    """
    readings = {
        text: (_read_with_mark(text, "."), _read_with_mark(text, ",")) for text in sorted(lines, key=lines.__getitem__)
    }
    # The evidence for each mark is a cell that is a number only with that mark.
    uses_points = any(point and not comma for point, comma in readings.values())
    uses_commas = any(comma and not point for point, comma in readings.values())
    found = {}
    for text, (point, comma) in readings.items():
        line = lines[text]
        if re.fullmatch(r"\([0-9.,]+\)", text):
            raise SchuradError(f"Line {line}: {text} may be positive or negative. Write it without brackets.")
        is_undecided = uses_points == uses_commas and (uses_points or doubts_points or "," in text)
        if point and comma and point != comma and is_undecided:
            raise SchuradError(f"Line {line}: {text} may mean {point} or {comma}. Write the one that is meant.")
        found[text] = ((comma or point) if uses_commas else (point or comma)) or text
    return found
