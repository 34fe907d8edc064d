"""A matrix in LaTeX. Its entries may have fractions, roots, powers, subscripts and Greek letters."""

from __future__ import annotations

import re

from sympy.core.alphabets import greeks

from schurad.errors import SchuradError

_ENVIRONMENT = re.compile(
    r"""(?sx)
    (?: [^=]* = \s* )?                                              # the matrix's name
    (?: \\left[\[(] \s* )? \\begin\{ (?: \w*matrix | array\}\{[\w|\ ]* ) \}
    (?P<body> .* )
    \\end\{\w*\} \s* (?: \\right[\])] )? [\s.,;]*
    """
)


def from_latex(text: str) -> str:
    """Rewrite an environment, or its body, with commas and semicolons."""
    text = re.sub(r"\\\\(?:\[[0-9.]+\w\w\])?", ";", text)
    text = re.sub(r"\$|\\[][,;:! ]|\\hline|\n", " ", text).strip()
    if found := _ENVIRONMENT.fullmatch(text):
        text = found["body"]
    if "\\begin" in text or "\\end" in text:
        raise SchuradError(r"Give one matrix from \begin to \end, with no factor, power or other matrix outside it.")
    return ";".join(", ".join(map(_entry, row.split("&"))) for row in text.split(";"))


def _entry(text: str) -> str:
    text = re.sub(r"\\(?:cdot|times)(?![a-z])", "*", re.sub(r"\\(?:left|right)", "", text))
    text = re.sub(r"\\[dt]?frac ?([0-9])([0-9])", r"\\frac{\1}{\2}", re.sub(r"_\{(\w+)\}", r"_\1", text))
    count = 1
    while count:  # from the inside out, turn fractions into quotients, and other braces into brackets
        text, count = re.subn(r"\\[dt]?frac\{([^{}]*)\}\{([^{}]*)\}", r"((\1)/(\2))", text)
        if not count:
            text, count = re.subn(r"(?<!frac)(?<!\})\{([^{}]*)\}", r"(\1)", text)
    for command in re.findall(r"\\([A-Za-z]++)(?! *\()", text):
        if command.lower().removeprefix("var") not in greeks:
            raise SchuradError(rf"\{command} is not read there. Write a function as \sin(x), and a root as x^{{1/3}}.")
    if re.search(r"[0-9] *\(\([0-9]+\)/", text):
        raise SchuradError("A fraction straight after a number may be added to it or multiply it. Write + or \\cdot.")
    text = re.sub(r"(\\[A-Za-z]+) +\(", r"\1(", re.sub(r"(?<=[0-9]) +(?=[0-9])", "", text.strip()))
    return re.sub(r"(?<=[\w)])(?: +(?=[\w(\\])|(?=\\))", "*", text).replace(" ", "").replace("\\", "")
