"""Names and SymPy expressions as LaTeX that needs no package but `amsmath`. A name can never become a command."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import sympy
from sympy.printing.latex import LatexPrinter

from schurad.readers.sympy_forms import undefined_call

_SMALL_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega"
)
GREEK_COMMANDS = {*_SMALL_GREEK.split(), *"Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega".split()}


def _word(word: str) -> str:
    """Write a run of letters or digits: a Greek letter as its command, and a longer word in italics."""
    if len(word) == 1 and not word.isascii():
        kind, _, letter = unicodedata.name(word, "").rpartition(" LETTER ")
        spelt = {"GREEK SMALL": letter.lower(), "GREEK CAPITAL": letter.title()}.get(kind, "")
        spelt = spelt.replace("amda", "ambda")  # Unicode spells λ without the b
        word = spelt if spelt in GREEK_COMMANDS else word
    if word in GREEK_COMMANDS:
        return f"\\{word}"
    if word.isascii() and word.isalnum():
        return word if len(word) == 1 or word.isdigit() else rf"\mathit{{{word}}}"
    return verbatim(word)


def verbatim(name: str) -> str:
    """Write any text in typewriter type. Only ASCII letters and digits are passed on as they are."""

    def character(c: str) -> str:
        if c.isascii() and c.isalnum():
            return c
        return rf"\symbol{{{ord(c)}}}" if c.isascii() and c.isprintable() else f"(U+{ord(c):04X})"

    return rf"\text{{\texttt{{{''.join(map(character, name))}}}}}"


class NameParts(NamedTuple):
    """The parts of a name such as mu_1_bar. The subscript is digits, a word or empty."""

    base: str
    subscript: str
    has_bar: bool


def name_parts(name: str) -> NameParts | None:
    """Split a name, or return None if it must be written verbatim."""
    match = re.fullmatch(r"([^\W\d_]+)(?:_?([0-9]+)|_([^\W_]+)|\[([0-9]+(?:, ?[0-9]+)*)\])?(_bar)?", name)
    if not match:
        return None
    base, digits, word, indices, bar = match.groups()
    if word == "bar" and not bar:
        word, bar = None, word
    return NameParts(base, digits or indices or word or "", bool(bar))


def label(name: str) -> str:
    """Write any name as mathematics: mu1 and μ_1 become \\mu_{1}, x[0] becomes x_{0}, and v_bar gets a bar."""
    if (parts := name_parts(name)) is None:
        return verbatim(name)
    base = rf"\overline{{{_word(parts.base)}}}" if parts.has_bar else _word(parts.base)
    subscript = parts.subscript if "," in parts.subscript or not parts.subscript else _word(parts.subscript)
    return f"{base}_{{{subscript}}}" if subscript else base


class ExpressionPrinter(LatexPrinter):
    """SymPy's LaTeX printer with our way of writing names. `names` are all those that appear on the same page.

    Names that would look alike, such as x1 and x_1, are printed verbatim. If one of them is e, then exp is spelt out.
    """

    def __init__(self, names: Sequence[str] = ()) -> None:
        has_words = any("mathit" in label(name) or "texttt" in label(name) for name in names)
        super().__init__({"mul_symbol": r"\,"} if has_words else {})  # so that words do not run together
        self.has_e = "e" in names
        self.clashing = {text for text, count in Counter(map(label, set(names))).items() if count > 1}

    def label(self, name: str) -> str:
        return verbatim(name) if label(name) in self.clashing else label(name)

    def _print_Symbol(self, expr: sympy.Expr, style: str = "plain") -> str:
        return self.label(expr.name)

    def _print_MatrixElement(self, expr: sympy.Expr) -> str:
        return self.label(str(expr))

    _print_Dummy = _print_Symbol
    _print_Indexed = _print_MatrixElement

    def _hprint_Function(self, func: str) -> str:
        if func == "ndtr":
            return r"\Phi"
        plain = func.isascii() and func.isalpha() and len(func) > 1 and func not in GREEK_COMMANDS
        return str(super()._hprint_Function(func)) if plain else label(func)

    def _print_ExpBase(self, expr: sympy.Expr, exp: str | None = None) -> str:
        if not self.has_e:
            return str(super()._print_ExpBase(expr, exp))
        return str(self._do_exponent(rf"\exp{{\left({self._print(expr.args[0])}\right)}}", exp))

    def _print_Exp1(self, expr: sympy.Expr, exp: str | None = None) -> str:
        return r"\exp(1)" if self.has_e else "e"

    def _print_polygamma(self, expr: sympy.Expr, exp: str | None = None) -> str:
        order = {0: "", 1: "'", 2: "''"}.get(expr.args[0], f"^{{({expr.args[0]})}}")
        text = rf"\psi{order}{{\left({self._print(expr.args[1])}\right)}}"
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"

    def _print_Derivative(self, expr: sympy.Expr) -> str:
        call = undefined_call(expr)
        if call is None or (len(call.degrees) > 1 and isinstance(expr, sympy.Derivative)):
            return str(getattr(super(), f"_print_{type(expr).__name__}")(expr))
        has_primes = len(call.degrees) == 1 and call.degrees[0] < 4
        marks = "'" * call.degrees[0] if has_primes else f"^{{({','.join(map(str, call.degrees))})}}"
        arguments = ", ".join(map(self._print, call.arguments))
        return rf"{self._hprint_Function(str(call.function))}{marks}{{\left({arguments}\right)}}"

    _print_Subs = _print_Derivative

    def _print_stumpff(self, expr: sympy.Expr, exp: str | None = None) -> str:
        text = rf"\operatorname{{c}}_{{{expr.args[0]}}}{{\left({self._print(expr.args[1])}\right)}}"
        return text if exp is None else rf"{text}^{{{exp}}}"

    def _print_loggamma(self, expr: sympy.Expr, exp: str | None = None) -> str:
        text = rf"\log\Gamma{{\left({self._print(expr.args[0])}\right)}}"
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


def expression(value: sympy.Basic) -> str:
    """Write one expression on its own."""
    return str(ExpressionPrinter().doprint(value))
