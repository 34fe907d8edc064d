"""Tables as CSV and as LaTeX. The names in them come from users, and stay text."""

from __future__ import annotations

import csv
import io
import unicodedata
from collections.abc import Mapping, Sequence

_LATEX_SIGNS = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "±": r"$\pm$"}
_LATEX_SIGNS |= {"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "*": "{*}", "µ": r"$\mu$"}
_LATEX_SIGNS |= {sign: f"\\{sign}" for sign in "&%$#_{}"}
_LATEX_SIGNS |= {"ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}", "œ": r"\oe{}", "Œ": r"\OE{}", "’": "'", "–": "--"}
# The command for each combining accent. An ogonek needs another font encoding, so a cedilla stands for it.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327\u0328",
        "`'^~=u.\"rHvdccc",
        strict=True,
    )
)


def csv_table(rows: Sequence[Mapping[str, object]]) -> str:
    """Write a line for each row, under their keys. Text that a spreadsheet would run gets an apostrophe."""
    output = io.StringIO()
    writer = csv.DictWriter(output, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        runs = {key for key, cell in row.items() if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@"))}
        writer.writerow({key: f"'{cell}" if key in runs else cell for key, cell in row.items()})
    return output.getvalue()


def latex_table(rows: Sequence[Sequence[str]], footers: int = 0) -> str:
    """Write a tabular that needs no package. The first row has the headings, and a rule sets off the last `footers`."""
    lines = [" & ".join(map(latex_text, row)) + r" \\" for row in rows]
    end = len(lines) - footers
    body = [lines[0], r"\hline", *lines[1:end], *([r"\hline", *lines[end:]] if footers else [])]
    return "\n".join(
        [rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}", r"\hline", *body, r"\hline", r"\end{tabular}", ""]
    )


def latex_text(text: str) -> str:
    """Escape any text. pdflatex knows most Latin letters. Any other character is written as its code."""

    def character(c: str) -> str:
        is_known = c.isprintable() and (c.isascii() or (c.isalpha() and "À" <= c <= "ÿ" and c not in "ÐðÞþ"))
        letter, *marks = list(unicodedata.normalize("NFD", c))
        if not is_known and letter.isascii() and marks and all(mark in _ACCENTS for mark in marks):
            return "".join(f"\\{_ACCENTS[mark]}{{" for mark in reversed(marks)) + letter + "}" * len(marks)
        return _LATEX_SIGNS.get(c) or (c if is_known else f"(U+{ord(c):04X})")

    return "".join(map(character, unicodedata.normalize("NFC", text)))
