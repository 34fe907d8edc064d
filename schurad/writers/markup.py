"""The building blocks of typeset mathematics, such as fractions and scripts, in LaTeX and in MathML.

A writer that uses only a `Markup` gives both languages from one description. Signs are passed as Unicode characters.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from html import escape
from typing import Protocol

from schurad.writers import latex

BREAK = "\n"  # in LaTeX, this marks a place where a line may be broken. TeX itself reads it as a space


class Markup(Protocol):
    def name(self, name: str, is_verbatim: bool = False) -> str:
        """A user's name, which may be any text."""

    def symbol(self, text: str, is_bold: bool = False) -> str:
        """Digits, or one letter or sign of the fixed notation."""

    def word(self, text: str) -> str:
        """The name of a known function, in upright type."""

    def text(self, text: str) -> str:
        """Fixed words, such as "otherwise"."""

    def row(self, *items: str) -> str:
        """Items side by side."""

    def infix(self, sign: str) -> str:
        """An operator between two items. An empty sign is a product, and a space is a product with a small gap."""

    def sign_between(self, before: str, after: str) -> str:
        """The sign for `infix` that keeps two factors apart: a dot before a digit, and a gap beside a word."""

    def scripts(self, base: str, below: str = "", above: str = "") -> str:
        """A subscript and a superscript, or the limits of a sum."""

    def fraction(self, top: str, bottom: str) -> str: ...

    def root(self, inside: str) -> str: ...

    def fenced(self, inside: str, fences: str = "()", is_small: bool = False) -> str:
        """Brackets or bars that are as tall as their contents, unless they stand in a script."""

    def table(self, rows: Sequence[Sequence[str]], is_cases: bool = False) -> str:
        """A matrix in square brackets, or cases after a brace."""


_LATEX_SIGNS = {
    **{"−": "-", "·": r"\cdot", "×": r"\times", "⊙": r"\odot", "⊘": r"\oslash", "⊗": r"\otimes", "⊤": r"\top"},
    **{"≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "∑": r"\sum", "′": r"\prime", ":": r"\mathopen{:}", " ": r"\,"},
    **{"Γ": r"\Gamma", "ψ": r"\psi"},
}
_LATEX_BARS = {"||": (r"\lvert ", r"\rvert "), "‖‖": (r"\lVert ", r"\rVert ")}
_LATEX_OPERATORS = "sin cos tan arcsin arccos arctan sinh cosh tanh exp log det max min".split()


def unbroken(text: str) -> str:
    """Forbid line breaks in a piece of LaTeX."""
    return re.sub(r"\s+", " ", text).strip()


class LatexMarkup:
    """Brackets have fixed sizes, not `\\left` and `\\right`, so that a line may break between them."""

    def name(self, name: str, is_verbatim: bool = False) -> str:
        return latex.verbatim(name) if is_verbatim else latex.label(name)

    def symbol(self, text: str, is_bold: bool = False) -> str:
        return rf"\mathbf{{{text}}}" if is_bold else _LATEX_SIGNS.get(text, text)

    def word(self, text: str) -> str:
        return f"\\{text}" if text in _LATEX_OPERATORS else rf"\operatorname{{{text}}}".replace("_", r"\_")

    def text(self, text: str) -> str:
        return rf"\text{{{text}}}"

    def row(self, *items: str) -> str:
        written = ""
        for item in items:  # a letter must not become part of the command before it
            written += f" {item}" if item[:1].isalpha() and re.search(r"\\[A-Za-z]+\Z", written[-30:]) else item
        return written

    def infix(self, sign: str) -> str:
        if sign in (",", ";", " "):
            return self.symbol(sign) + BREAK
        return f"{BREAK}{self.symbol(sign)} " if sign else BREAK

    def sign_between(self, before: str, after: str) -> str:
        if after[0].isdigit() or (after.startswith(r"\frac") and before[-1].isdigit()):
            return "·"
        is_word = any(word in before + after for word in (r"\mathit", r"\texttt"))
        return " " if is_word or after.startswith(r"\mathbf") else ""

    def scripts(self, base: str, below: str = "", above: str = "") -> str:
        return base + "".join(f"{mark}{{{unbroken(text)}}}" for mark, text in (("_", below), ("^", above)) if text)

    def fraction(self, top: str, bottom: str) -> str:
        return rf"\frac{{{unbroken(top)}}}{{{unbroken(bottom)}}}"

    def root(self, inside: str) -> str:
        return rf"\sqrt{{{unbroken(inside)}}}"

    def fenced(self, inside: str, fences: str = "()", is_small: bool = False) -> str:
        opening, closing = _LATEX_BARS.get(fences, (fences[0], fences[1]))
        if is_small:
            return opening + inside + closing
        if r"\begin" in inside:
            size = "bigg"
        elif r"\frac" in inside or r"\sum" in inside:
            size = "bigg" if r"\sum" in inside or r"\Bigl" in inside or r"\biggl" in inside else "Big"
        elif "(" in inside or r"\sqrt" in inside:
            size = "big"
        else:
            return opening + inside + closing
        return f"\\{size}l{opening}{inside}\\{size}r{closing}"

    def table(self, rows: Sequence[Sequence[str]], is_cases: bool = False) -> str:
        kind = "cases" if is_cases else "bmatrix"
        # A square bracket at the start of a row would be read as an option of the command before it.
        lines = [" & ".join(f"{{{cell}}}" if cell.startswith("[") else cell for cell in row) for row in rows]
        return unbroken(rf"\begin{{{kind}}} " + r" \\ ".join(lines) + rf" \end{{{kind}}}")


def _mathml_word(word: str) -> str:
    """Write a run of letters or digits as `latex.label` does."""
    if word in latex.GREEK_COMMANDS:
        case = "CAPITAL" if word[0].isupper() else "SMALL"
        word = unicodedata.lookup(f"GREEK {case} LETTER {word.upper().replace('LAMBDA', 'LAMDA')}")
    if not word[0].isalpha():
        return f"<mn>{escape(word)}</mn>"
    return f"<mi>{escape(word)}</mi>" if len(word) == 1 else f'<mi style="font-style:italic">{escape(word)}</mi>'


class MathmlMarkup:
    """Every method returns a single element, which can be the child of any other."""

    def name(self, name: str, is_verbatim: bool = False) -> str:
        if is_verbatim or (parts := latex.name_parts(name)) is None:
            return f'<mtext style="font-family:monospace">{escape(name)}</mtext>'
        base = _mathml_word(parts.base)
        base = f'<mover accent="true">{base}<mo>¯</mo></mover>' if parts.has_bar else base
        return self.scripts(base, _mathml_word(parts.subscript) if parts.subscript else "")

    def symbol(self, text: str, is_bold: bool = False) -> str:
        if is_bold:
            return f'<mtext style="font-weight:bold">{text}</mtext>'
        if text[0].isdigit():
            return f"<mn>{text}</mn>"
        return f"<mo>{text}</mo>" if text in "−∑" else f"<mi>{escape(text)}</mi>"

    def word(self, text: str) -> str:
        return f"<mi>{text}</mi>"

    def text(self, text: str) -> str:
        return f"<mtext>{text.replace(' ', '&#160;')}</mtext>"

    def row(self, *items: str) -> str:
        return items[0] if len(items) == 1 else f"<mrow>{''.join(items)}</mrow>"

    def infix(self, sign: str) -> str:
        return f'<mo stretchy="false">{escape(sign)}</mo>' if sign.strip() else '<mspace width=".15em"></mspace>'

    def sign_between(self, before: str, after: str) -> str:
        return "·" if re.match(r"(<mrow>|<msup>)*<mn>", after) else " "

    def scripts(self, base: str, below: str = "", above: str = "") -> str:
        if not below and not above:
            return base
        lower, upper = ("under", "over") if base == self.symbol("∑") else ("sub", "sup")
        tag = f"m{lower if below else ''}{upper if above else ''}"
        return f"<{tag}>{base}{below}{above}</{tag}>"

    def fraction(self, top: str, bottom: str) -> str:
        return f"<mfrac>{top}{bottom}</mfrac>"

    def root(self, inside: str) -> str:
        return f"<msqrt>{inside}</msqrt>"

    def fenced(self, inside: str, fences: str = "()", is_small: bool = False) -> str:
        # Browsers put extra space around brackets that may stretch, so only those around something tall are allowed to.
        is_tall = any(tag in inside for tag in ("<mfrac>", "<mtable>", "<munder"))
        opening, closing = (f'<mo stretchy="{str(is_tall).lower()}">{fence}</mo>' for fence in fences)
        return self.row(opening, inside, closing)

    def table(self, rows: Sequence[Sequence[str]], is_cases: bool = False) -> str:
        cells = "".join(f"<mtr>{''.join(f'<mtd>{cell}</mtd>' for cell in row)}</mtr>" for row in rows)
        table = f"<mtable>{cells}</mtable>"
        return self.row("<mo>{</mo>", table) if is_cases else self.fenced(table, "[]")
