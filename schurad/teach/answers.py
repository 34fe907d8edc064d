"""Read what a student hands in: a number, a formula, a list or a matrix. Text is parsed, and is never run."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, SupportsFloat

import numpy as np

from schurad.errors import SchuradError, listing
from schurad.readers import read_function
from schurad.tape.walk import Walk

_TO_ASCII = str.maketrans({"−": "-", "–": "-", "·": "*", "×": "*", "²": "^2", "³": "^3", "⁄": "/"})
_BLANKS = ("", ".", "*", "_")  # in a matrix, these mean 0; the star is a centred dot after `_TO_ASCII`

NamedValues = Mapping[str, SupportsFloat]


@dataclass(frozen=True)
class GivenNumber:
    """A number in an answer, with the text in which the student wrote it."""

    value: float
    decimals: int = 0  # a number with two or more decimals may have been rounded; for any other, this is 0
    written: str = ""

    def matches(self, exact: SupportsFloat) -> bool:
        rounding = 0.5 * 10.0**-self.decimals if self.decimals else 0
        return abs(self.value - float(exact)) <= rounding + 1e-9


class GivenFormula:
    """A formula in an answer. It may use only the `known` names, and calling it evaluates it at values of them."""

    def __init__(self, answer: Any, known: Sequence[str]) -> None:
        if isinstance(answer, str):
            answer = answer.translate(_TO_ASCII)
        elif isinstance(answer, Real):
            answer = str(answer)
        elif not hasattr(answer, "free_symbols"):
            raise SchuradError(f"Expected a number or a formula, and found {answer!r:.40}.")
        self._function = function = read_function(answer, None, ())
        if unknown := [name for name in function.signature.variables if name not in known]:
            raise SchuradError(f"It uses {listing(unknown)}, which the program does not have.")
        if function.shape or function.signature.parameters:
            raise SchuradError("Expected one number or formula.")
        self._walk = Walk(function.program)

    def __call__(self, values: NamedValues) -> float:
        signature = self._function.signature
        buffers = signature.buffers([float(values[name]) for name in signature.variables], ())
        return float(self._walk.evaluate(buffers)[0])


def read_number(item: object, values: NamedValues) -> GivenNumber:
    """Read a fraction, a decimal, or a formula in the names that have `values`."""
    written = "0" if item is None or str(item).translate(_TO_ASCII).strip() in _BLANKS else str(item).strip()
    decimals = re.fullmatch(r"[-+]?[0-9]*\.([0-9]{2,})", written.translate(_TO_ASCII))
    formula = GivenFormula(written if isinstance(item, str | None) else item, list(values))
    return GivenNumber(formula(values), len(decimals[1]) if decimals else 0, written)


def read_list(answer: Any) -> list[object]:
    """Read a list, or text whose items are separated by commas, semicolons or arrows, or else by spaces."""
    if not isinstance(answer, str):
        if isinstance(answer, set | frozenset | Mapping):
            raise SchuradError("Expected a list, which has an order.")
        return list(answer) if np.ndim(np.asarray(answer, object)) else [answer]
    text = answer.strip().strip("[]")
    if text.startswith("(") and text.endswith(")") and "," in text:
        text = text[1:-1]
    parts = re.split(r"[,;]|->|→", text) if re.search(r"[,;→]|->", text) else text.split()
    return [part.strip().strip("'\"") for part in parts]


def _plain_rows(text: str) -> str:
    """Rewrite a matrix that was printed by SymPy or NumPy, or typed in LaTeX, as plain rows for `read_matrix`."""
    text = text.strip()
    if printed := re.fullmatch(r"(?:\w+\.)?(?:Matrix|array)\(\s*(\[.*\])\s*(?:,\s*dtype=\w+)?\)", text, re.DOTALL):
        return printed[1]
    if re.fullmatch(r"[(\[]\s*\(.*,.*\)\s*,\s*\(.*\)\s*[)\]]", text, re.DOTALL):  # rows as tuples
        return re.sub(r"\)\s*,\s*\(", ";", text[1:-1].strip()[1:-1])
    if "&" in text:
        text = re.sub(r"\\(?:begin|end)\{[pb]?matrix\}|\$", "", text)
        text = re.sub(r"\\[dt]?frac\{([^{}]*)\}\{([^{}]*)\}", r"(\1)/(\2)", text)
        rows = text.replace("\n", " ").split("\\\\") if "\\\\" in text else text.splitlines()
        return ";".join(f"[ {row.replace('&', ',')} ]" for row in rows if row.strip())
    return text


def read_matrix(answer: Any, values: NamedValues) -> list[list[GivenNumber]]:
    """Read nested lists, an array, a SymPy matrix, or text whose rows are separated by line ends or semicolons."""
    if isinstance(answer, str):
        rows = [row for row in re.split(r"\]\s*,?\s*\[|[;\n]", _plain_rows(answer)) if row.strip("[] \t\r")]
    else:
        answer = answer.toarray() if hasattr(answer, "toarray") else answer
        rows = answer.tolist() if hasattr(answer, "tolist") else answer
    if not isinstance(rows, list | tuple) or not rows:
        raise SchuradError("Expected a matrix, such as [[1, 2], [3, 4]] or '1 2; 3 4'.")
    found = [[read_number(item, values) for item in read_list(row)] for row in rows]
    for k, row in enumerate(found, 1):
        if len(row) != len(found[0]):
            raise SchuradError(f"Row {k} has {len(row)} entries, and row 1 has {len(found[0])}.")
    return found
