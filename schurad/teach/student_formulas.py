"""Rewrite a formula as a student writes it, such as 2u_2(u1+x2), in the language of schurad's formulas.

report/answers.js reads by the same rules and has the same messages. It gets the names' spellings from here.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

from schurad.errors import SchuradError
from schurad.report.notation import Name

FUNCTIONS = (
    *"sin cos tan sec csc cot asin acos atan arcsin arccos arctan sinh cosh tanh sech asinh acosh atanh".split(),
    *"exp log ln sqrt cbrt abs sign".split(),
)
_CONSTANTS = {"e": "exp(1)", "pi": "pi", "π": "pi"}
_LONGEST_ANSWER = 2000  # characters
_SIGNS = str.maketrans("−–—·⋅×∗÷⁄₀₁₂₃₄₅₆₇₈₉", "---****//0123456789")
_RAISED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_LATEX = [  # applied again and again, so that the innermost braces go first
    (r"\$|\\left|\\right|\\[,;! ]", " "),
    (r"\\cdot|\\times", "*"),
    (r"_\{(\w+)\}", r"_\1"),
    (r"(\^|\\sqrt)\{([^{}]*)\}", r"\1(\2)"),
    (r"\\[dt]?frac\{([^{}]*)\}\{([^{}]*)\}", r"((\1)/(\2))"),
]
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def spellings_of(names: Sequence[str]) -> dict[str, str]:
    """Return the name that each spelling stands for. u1 may be u_1 or U1, unless that could also be another name."""
    meanings: dict[str, set[str]] = {}
    for name in names:
        indexed = re.fullmatch(r"(.*?)_?\[?([0-9]+)\]?", name)
        stem, index = indexed.groups() if indexed else (name, "")
        for letters in {stem, stem.upper(), stem.lower(), Name(stem).split()[0]} - {"", "e"}:
            for spelling in (letters + index, f"{letters}_{index}") if index else (letters,):
                meanings.setdefault(spelling, set()).add(name)
    unique = {spelling: min(found) for spelling, found in sorted(meanings.items()) if len(found) == 1}
    return unique | {name: name for name in names}


def plain_signs(text: str) -> str:
    """Replace typographic signs and LaTeX by what a keyboard has."""
    text = re.sub(r"(?<![0-9])[¼½¾⅓⅔]", lambda sign: f"({unicodedata.normalize('NFKC', sign[0])})", text)
    text = unicodedata.normalize("NFC", text).translate(_SIGNS).replace("**", "^")
    text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda raised: f"^({raised[0].translate(_RAISED)})", text)
    text, before = re.sub(r"√\s*(\w+)", r"√(\1)", text).replace("√", " sqrt"), None
    while text != before:
        before = text
        for pattern, replacement in _LATEX:
            text = re.sub(pattern, replacement, text)
    return text.replace("\\", " ").strip()


def _tokens(text: str, spellings: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Yield each token's kind and text. Letters that run together are split, with the longest known word first."""
    words, at = sorted({*spellings, *FUNCTIONS, *_CONSTANTS}, key=len, reverse=True), 0
    while at < len(text):
        rest = text[at:]
        word = next((word for word in words if rest.startswith(word) and not rest[len(word) :][:1].isdigit()), None)
        if word is not None:
            kind = "name" if word in spellings else "function" if word in FUNCTIONS else "constant"
            yield kind, spellings.get(word, word)
        elif number := _NUMBER.match(rest):
            yield "number", (word := number[0])
        elif (word := rest[0]) in "([{)]}":
            yield ("open" if word in "([{" else "close"), word
        elif word in "+-*/^":
            yield "operator", word
        elif word.isalpha() or word == "_":
            unknown = "".join(re.findall(r"[^\W\d]\w*$", text[:at])[:1] + re.findall(r"^\w+", rest))
            if (call := re.fullmatch("([a-z]+)([0-9]+)", unknown)) and call[1] in FUNCTIONS:
                raise SchuradError(f"Write the argument of {call[1]} in brackets, as in {call[1]}({call[2]}).")
            raise SchuradError(f"It uses {unknown:.30}, which is not a name on this sheet.")
        elif not word.isspace():
            raise SchuradError(f"The sign {word} cannot stand in a number or a formula.")
        at += len(word)


def formula_text(answer: str, spellings: Mapping[str, str], stand_ins: Mapping[str, str]) -> str:
    """Return the answer with every product written out, and with a stand-in for each name.

    What comes before the last equals sign is left out. A product without a sign is refused where it could be read in
    two ways: in 1/2x and in e^2x, x may or may not belong to the 2.
    """
    if len(answer) > _LONGEST_ANSWER:
        raise SchuradError(f"It has over {_LONGEST_ANSWER:,} characters.")
    if re.search("[!<>≠≤≥]", answer):
        raise SchuradError("Give a value, and not an inequality.")
    tokens = [*_tokens(plain_signs(answer.rpartition("=")[2]).rstrip(".…;, "), spellings), ("end", "")]
    at = 0

    def take(*wanted: str) -> str | None:
        nonlocal at
        kind, text = tokens[at]
        if kind not in wanted and not (kind == "operator" and text in wanted):
            return None
        at += 1
        return text

    def total() -> str:
        text = product()
        while operator := take("+", "-"):
            text += f" {operator} {product()}"
        return text

    def product() -> str:
        text, is_open_to_doubt = power()
        while True:
            operator = take("*", "/")
            if not operator and tokens[at][0] not in ("name", "constant", "function", "open", "number"):
                return text
            if not operator and tokens[at][0] == "number" and tokens[at - 1][0] != "close":
                raise SchuradError(f"An operator is missing before {tokens[at][1]}.")
            if not operator and is_open_to_doubt:
                raise SchuradError(
                    "It can be read in two ways. Put the divisor or the exponent in brackets, and use *."
                )
            factor, is_open_to_doubt = power()
            text, is_open_to_doubt = text + (operator or "*") + factor, is_open_to_doubt or operator == "/"

    def power() -> tuple[str, bool]:
        if sign := take("+", "-"):
            text, is_open_to_doubt = power()
            return f"({sign}{text})", is_open_to_doubt
        is_constant, base = tokens[at][0] in ("constant", "number"), operand()
        if not take("^"):
            return base, False
        exponent, _ = power()
        return f"{base}^({exponent})", is_constant and tokens[at - 1][0] != "close"

    def operand() -> str:
        if name := take("name"):
            return stand_ins[name]
        if number := take("number", "constant"):
            return _CONSTANTS.get(number, number)
        if function := take("function"):
            exponent = f"^{operand()}" if take("^") else ""  # as in sin^2(x)
            if tokens[at][0] != "open" or not re.fullmatch(r"(\^\(?[0-9]+\)?)?", exponent):
                raise SchuradError(f"Write the argument of {function} in brackets, as in {function}(x).")
            return f"({function}{operand()}{exponent})"
        if not take("open"):
            raise SchuradError(
                f"A number or a name is missing {f'before {tokens[at][1]}' if tokens[at][1] else 'at the end'}."
            )
        inner = total()
        if not take("close"):
            raise SchuradError("A bracket is not closed.")
        return f"({inner})"

    if sum(kind in ("open", "operator") for kind, _ in tokens) > 150:
        raise SchuradError("It has over 150 brackets and operators.")
    text = total()
    if tokens[at][0] != "end":
        raise SchuradError("A bracket is closed that was not opened.")
    return text
