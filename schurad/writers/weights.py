"""The weights of a graph's edges as formula text, which `readers/weights.py` reads back."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from schurad.errors import SchuradError
from schurad.readers.spellings import CALLABLE
from schurad.readers.weights import NO_VALUE, POLYGAMMA
from schurad.tape import operations as ops
from schurad.tape.program import Program
from schurad.tape.signature import Signature

_LONGEST = 30_000  # characters of one weight, which a spreadsheet's cell still holds
_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(1, 6)
# Each form has its precedence, and the least precedence of each operand that needs no brackets.
_FORMS: dict[str, tuple[str, int, tuple[int, ...]]] = {
    "neg": ("-{}", _SUM, (_PRODUCT,)),
    "add": ("{} + {}", _SUM, (_SUM, _PRODUCT)),
    "sub": ("{} - {}", _SUM, (_SUM, _PRODUCT)),
    "mul": ("{}*{}", _PRODUCT, (_PRODUCT, _SIGN)),
    "div": ("{}/{}", _PRODUCT, (_PRODUCT, _SIGN)),
    "square": ("{}^2", _POWER, (_ATOM,)),
    "powi": ("{}^{}", _POWER, (_ATOM, _ATOM)),
    "scaled_pow": ("where({0} == 0, 0, {0}*pow({1}, {2}))", _ATOM, (_PRODUCT, 0, 0)),
    "pow_log": ("where(({0} == 0)*({1} > 0), 0, pow({0}, {1})*log({0})^{2})", _ATOM, (_SUM, _SUM, _ATOM)),
    "sech": ("1/cosh({})", _PRODUCT, (0,)),
    "less": ("{} < {}", 0, (_SUM, _SUM)),
    "less_equal": ("{} <= {}", 0, (_SUM, _SUM)),
    "equal": ("{} == {}", 0, (_SUM, _SUM)),
    "not_equal": ("{} != {}", 0, (_SUM, _SUM)),
    "logical_not": ("{} == 0", 0, (_SUM,)),
    "logical_and": ("min({}, {})", _ATOM, (0, 0)),
    "logical_or": ("max({}, {})", _ATOM, (0, 0)),
}


def weight_texts(program: Program, signature: Signature, shared: bool) -> tuple[dict[str, Any], list[str]]:
    """Definitions, and each output as text that `WeightReader` reads. If `shared`, long parts are defined once."""
    tape, uses = program.tape, program.uses()
    taken = {*signature.variables, *(argument.name for argument in signature.arguments)}
    texts: dict[int, tuple[str, int]] = {}
    definitions: dict[str, Any] = {}

    def defined(meaning: Any) -> tuple[str, int]:
        name = f"t{len(definitions) + 1}"
        while name in taken:
            name += "_"
        definitions[name] = meaning
        return name, _ATOM

    for v in np.flatnonzero(uses).tolist():
        op, operands = tape.op[v], tape.operands(v)
        if op == ops.INPUT:
            text, precedence = _name(str(signature.source(tape.a[v], tape.b[v]))), _ATOM
        elif not operands:
            value = "pi" if op == ops.PI else tape.exact(v)
            text = str(value) if not isinstance(value, float) or math.isfinite(value) else _not_finite(value)
            precedence = _SUM if text[0] == "-" else _PRODUCT if "/" in text else _ATOM
        elif shared and op == POLYGAMMA:
            text, precedence = defined(["polygamma", int(tape.exact(operands[0])), texts[operands[1]][0]])
        else:
            text, precedence = _operation(ops.TABLE[op], [texts[u] for u in operands])
        if shared and operands and len(text) > (20 if uses[v] > 1 else 200):
            text, precedence = defined(text)
        if len(text) > _LONGEST:
            raise SchuradError("A weight is too long to write as one expression. Write .json, which names its parts.")
        texts[v] = text, precedence
    return definitions, [texts[v][0] for v in program.outputs.tolist()]


def _name(name: str) -> str:
    stem = re.sub(r"\[[0-9]+\]$", "", name)
    is_plain = re.fullmatch(r"(?a:\w|[α-κν-ορ-ω])+", stem) and stem.isidentifier() and stem not in (*CALLABLE, "pi")
    return name if is_plain and name.lower() not in NO_VALUE else f"`{name}`"


def _not_finite(value: float) -> str:
    return "log(-1)" if math.isnan(value) else "-log(0)" if value > 0 else "log(0)"


def _operation(operation: ops.Operation, operands: list[tuple[str, int]]) -> tuple[str, int]:
    if operation.in_text:
        return f"{operation.name}({', '.join(text for text, _ in operands)})", _ATOM
    if operation.name not in _FORMS:
        remedy = "Write .json." if operation.code == POLYGAMMA else "Write .mtx, which keeps the pattern."
        raise SchuradError(f"A weight needs the operation '{operation.name}', which formula text lacks. {remedy}")
    form, precedence, least = _FORMS[operation.name]
    parts = (text if own >= need else f"({text})" for (text, own), need in zip(operands, least, strict=True))
    return form.format(*parts), precedence
