"""Read what a student hands in: a number, a formula, a list or a matrix. Text is parsed, and is never run."""

from __future__ import annotations

import contextlib
import functools
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from schurad.errors import SchuradError
from schurad.readers import read_function
from schurad.tape.function import Function
from schurad.tape.walk import Walk
from schurad.teach.student_formulas import formula_text, plain_signs, spellings_of

COARSEST_ROUNDING = 0.05  # as a share of the exact value; so 0.00 does not pass for a small number
_TRANSPOSED = re.compile(r"(?<=[])])\s*(?:'|’|\^T|\^\{T\}|ᵀ|\.T)$")
_BLANKS = ("", ".", "*", "_", "-")  # in a matrix, these mean 0; the star is a centred dot after `plain_signs`
_PATTERN_MARKS = ("1", "x", "X", "*", "+", "•", "✓")  # in a pattern, these mean an entry; the star is also ×


@dataclass(frozen=True)
class GivenNumber:
    """A number in an answer, with the text in which the student wrote it."""

    value: float
    rounding: float = 0  # how far off it may be, if it is a decimal with two or more places
    written: str = ""
    fault: str = ""  # why it cannot be read; the value is then NaN

    def matches(self, exact: float, tolerance: float = 0) -> bool:
        """`tolerance` is the share by which a decimal may be off, if it comes from working in rounded numbers."""
        allowed = min(self.rounding, COARSEST_ROUNDING * abs(exact)) + tolerance * abs(exact) if self.rounding else 0
        return abs(self.value - exact) <= allowed + 1e-9 * max(1, abs(exact))


class GivenFormula:
    """A formula in an answer. It may use only the `known` names, and calling it evaluates it at values of them."""

    def __init__(self, answer: Any, known: Sequence[str]) -> None:
        if isinstance(answer, bool) or not (isinstance(answer, str | Real) or hasattr(answer, "free_symbols")):
            raise SchuradError(f"Expected a number or a formula, and found {answer!r:.40}.")
        self._name_of = {f"name{k}": name for k, name in enumerate(known)}
        self._function: Function | None = None  # None if it is undefined everywhere, as 1/0 is
        try:
            stand_ins = {name: stand_in for stand_in, name in self._name_of.items()}
            text = formula_text(str(answer), _spellings(tuple(known)), stand_ins)
        except SchuradError as error:
            self._name_of = {name: name for name in known}
            try:  # schurad's own language has more functions than students use, and SymPy's objects are read too
                self._function = _read(str(answer) if isinstance(answer, Real) else answer, self._name_of)
            except SchuradError:
                raise error from None
        else:
            with contextlib.suppress(SchuradError):
                self._function = _read(text, self._name_of)

    def __call__(self, values: Mapping[str, float]) -> float:
        if self._function is None:
            return math.nan
        signature = self._function.signature
        buffers = signature.buffers([values[self._name_of[name]] for name in signature.variables], ())
        return float(Walk(self._function.program).evaluate(buffers)[0])


_spellings = functools.lru_cache(maxsize=8)(spellings_of)


def _read(formula: Any, known: Mapping[str, str]) -> Function:
    with warnings.catch_warnings(action="ignore"):
        function = read_function(formula, None, ())
    if function.shape or function.signature.parameters or not set(function.signature.variables) <= set(known):
        raise SchuradError("Expected one number or formula, in the names on this sheet.")
    return function


def is_blank(answer: object) -> bool:
    if isinstance(answer, list | tuple):
        return all(map(is_blank, answer))
    return answer is None or (isinstance(answer, str) and not answer.strip())


def read_number(item: object, values: Mapping[str, float], is_pattern: bool = False) -> GivenNumber:
    """Read a fraction, a decimal, or a formula in the names that have `values`. In a pattern, read a mark as 1."""
    written = "" if item is None else str(item).strip()
    text = plain_signs(written[:2001])
    if is_pattern and text in _PATTERN_MARKS and written != "·":
        return GivenNumber(1, 0, "an entry")
    if text in _BLANKS or (is_pattern and text == "0"):
        return GivenNumber(0, 0, "no entry" if is_pattern else "0" if written else "left a blank, which means 0")
    if re.fullmatch(r"[-+]?(?:[0-9]+,(?![0-9]{3}$)|0,)[0-9]+", text):  # a decimal comma, but 1,500 could be a thousand
        item = text = text.replace(",", ".")
    decimal = re.search(r"(?:^|= *)[-+]?[0-9]*\.([0-9]{2,})(\.\.\.|…)?$", text)  # perhaps cut off, as in 0.666...
    rounding = 10.0 ** -len(decimal[1]) / (1 if decimal[2] else 2) if decimal else 0
    try:
        is_plain = re.fullmatch(r"[-+]?(?:[0-9]+\.?|[0-9]*\.[0-9]+)", text)
        value = float(text) if is_plain else GivenFormula(item, list(values))(values)
        if not math.isfinite(value):
            raise SchuradError("It has no finite value.")
    except SchuradError as error:
        return GivenNumber(math.nan, 0, written, str(error))
    return GivenNumber(value, rounding, written)


def _without_name(text: str) -> str:
    """Drop a start such as "J =" or "order:"."""
    return re.sub(r"^\s*[^\W\d][\w ]*(?::=|=|:)", "", text).strip()


def read_list(answer: Any) -> list[object]:
    """Read a list, or text whose items are separated by commas, semicolons or arrows, or else by spaces."""
    if not isinstance(answer, str):
        if isinstance(answer, set | frozenset | Mapping):
            raise SchuradError("Expected a list, which has an order.")
        array = np.asarray(answer, object)
        return list(array.flat) if array.ndim < 2 or 1 in array.shape else list(array)
    text = answer.strip() if answer.count("=") > 1 and "[" not in answer else _without_name(answer)
    text = _TRANSPOSED.sub("", text.replace("...", "…").removesuffix(".")).removeprefix("diag")
    text = re.sub(r"\]\s*,?\s*\[", ",", text).strip("[] ") if text.startswith("[") else text
    if text.startswith("(") and text.endswith(")") and ("," in text or text.count("(") == 1):
        text = text[1:-1]
    separator = r"\s*(?:[,;\n→]|->|\bthen\b)[,;\s]*"
    parts = re.split(separator, text.rstrip(",; ")) if re.search(separator, text) else text.split()
    return [part.strip().strip("'\"") for part in parts]


def by_label(items: list[object], labels: Sequence[str]) -> list[object]:
    """Put items such as "x3 = 2" in the order of the labels. Numbered names may also count from 1."""
    names = [re.sub(r"[\s_]", "", plain_signs(str(item).partition("=")[0])) for item in items if "=" in str(item)]
    if len(names) != len(labels) or len(items) != len(labels):
        return items
    numbers = [re.sub(r"^\D*|\D*$", "", name) for name in names]
    from_one = [str(k) for k in range(1, len(labels) + 1)] if list(labels) == list(map(str, range(len(labels)))) else []
    for given, wanted in ((names, labels), (numbers, labels), (numbers, from_one)):
        if sorted(given) == sorted(wanted):
            return [items[given.index(label)] for label in wanted]
    raise SchuradError(f"Label the numbers {', '.join(labels)}, or give them in that order without labels.")


def pattern_of_edges(answer: object, labels: Sequence[str]) -> object:
    """Turn a list of edges such as "2-3, 2-4" into the lower triangle of a pattern. Leave anything else as it is."""
    edge = r"[({]?\s*([0-9]+)\s*[-–,]\s*([0-9]+)\s*[)}]?"
    if not isinstance(answer, str) or not re.search("[-–(]", answer) or re.sub(rf"{edge}|[\s,;]", "", answer):
        return answer
    pattern = np.zeros((len(labels), len(labels)), int)
    for ends in re.findall(edge, answer):
        if not set(ends) <= set(labels):
            raise SchuradError(f"The edge {'-'.join(ends):.20} has an end that is not a vertex.")
        pattern[tuple(sorted(map(labels.index, ends), reverse=True))] = 1
    return pattern


def _plain_rows(text: str) -> str:
    """Rewrite a matrix that was printed by SymPy or NumPy, or typed in LaTeX, as plain rows for `read_rows`."""
    text = _without_name(text.strip().strip("$")).rstrip(";")
    if printed := re.fullmatch(r"(?:\w+\.)?(?:Matrix|array)\(\s*(\[.*\])\s*(?:,\s*dtype=\w+)?\)", text, re.DOTALL):
        return printed[1]
    if re.fullmatch(r"[(\[]\s*\(.*,.*\)\s*,\s*\(.*\)\s*[)\]]", text, re.DOTALL):  # rows as tuples
        return re.sub(r"\)\s*,\s*\(", ";", text[1:-1].strip()[1:-1])
    if re.fullmatch(r"\([^()]*;[^()]*\)|\{\{.*\}\}", text, re.DOTALL):
        return text[1:-1].replace("{", "[").replace("}", "]")
    if "&" in text:
        text = re.sub(r"\\(?:begin|end)\{[pb]?matrix\}|\$", "", text)
        rows = text.replace("\n", " ").split("\\\\") if "\\\\" in text else text.splitlines()
        return ";".join(row.replace("&", ",") for row in rows if row.strip())
    return text


def read_rows(answer: Any) -> list[list[object]]:
    """Read nested lists, an array, a SymPy matrix, or text whose rows are separated by line ends or semicolons."""
    if isinstance(answer, str) and _TRANSPOSED.search(answer.strip()):
        return [list(column) for column in zip(*read_rows(_TRANSPOSED.sub("", answer.strip())), strict=True)]
    if isinstance(answer, str):
        texts = re.split(r"\]\s*,?\s*\[|[;\n]", _plain_rows(answer))
        rows = [_row_cells(row) for row in texts if row.strip("[] \t\r")]
    else:
        answer = answer.toarray() if hasattr(answer, "toarray") else answer
        rows = answer.tolist() if hasattr(answer, "tolist") else answer
    if not isinstance(rows, list | tuple) or not rows:
        raise SchuradError("Expected a matrix, such as [[1, 2], [3, 4]] or '1 2; 3 4'.")
    found = [read_list(row) for row in rows]
    lengths, size = list(map(len, found)), len(found)
    if size > 1 and sorted(lengths) == list(range(1, size + 1)):  # a triangle
        if lengths == sorted(lengths):
            return [[*row, *["0"] * (size - len(row))] for row in found]
        if lengths == sorted(lengths, reverse=True):
            return [[*["0"] * (size - len(row)), *row] for row in found]
    for k, row in enumerate(found, 1):
        if len(row) != len(found[0]):
            raise SchuradError(f"Row {k} has {len(row)} entries, and row 1 has {len(found[0])}.")
    return found


def _row_cells(row: str) -> list[str]:
    row = row.strip().lstrip("[ ")
    while row.count("]") > row.count("["):  # the brackets of x[0] stay
        row = row.rstrip(", ").removesuffix("]") if row.rstrip(", ").endswith("]") else row.replace("]", "", 1)
    if row.startswith("(") and row.endswith(")") and "," in row:
        row = row[1:-1]
    return [cell.strip().strip("'\"") for cell in (row.rstrip(", ").split(",") if "," in row else row.split())]
