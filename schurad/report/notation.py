"""A formula that can be written as text, LaTeX or MathML. A user's names stay names in all three."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from typing import TypeAlias
from xml.dom.minidom import Node

import sympy
from sympy.printing.mathml import MathMLPresentationPrinter
from sympy.printing.str import StrPrinter

from schurad.writers import latex

DIGITS = 6  # how many digits are shown of a number that is not an exact fraction
_SPELT = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi rho sigma tau phi chi psi omega"
_GREEK = dict(zip(_SPELT.split(), "αβγδεζηθικλμνξρστφχψω", strict=True))
# How each sign of the notation is written in plain text and in LaTeX. Any other character stands for itself.
_SIGNS = {
    "←": ("<-", r"\leftarrow "),
    "→": ("->", r"\rightarrow "),
    "−": ("-", "-"),
    "·": ("*", r"\cdot "),
    "×": ("x", r"\times "),
    "∂": ("d", r"\partial "),
    "ᵀ": ("^T ", r"^{\mathsf{T}}"),
    "ᵗ": ("'", r"^{\top}"),  # a transpose, as formulas with arrays write it
    "↦": ("->", r"\mapsto "),
    "⊙": (".*", r"\odot "),
    "⊘": ("./", r"\oslash "),
    "≤": ("<=", r"\leq "),
    "⁻¹": ("^-1 ", "^{-1}"),
    "′": ("'", "'"),
    "{": ("{", r"\{"),
    "}": ("}", r"\}"),
}
# The MathML for the signs that are superscripts of the item before them.
_SUPERSCRIPTS = {"ᵀ": '<mi mathvariant="normal">T</mi>', "ᵗ": "<mi>⊤</mi>", "⁻¹": "<mn>−1</mn>"}
_LONGEST_UNBROKEN = 30  # characters; in a longer formula, a line may break before any term of a sum
_LONGEST_IN_LATEX = 90  # the same for LaTeX, which breaks no line within a product's brackets or a fraction
_LONGEST_IN_PROSE = 12  # characters of a formula that is kept whole in running text
_THIN_SPACE = '<mspace width=".15em"></mspace>'
_LOW_BRACKETS = re.compile(r"<mo>\(</mo>((?:(?!<mo>[()]|<mfrac>|<mtable>).)*)<mo>\)</mo>")
_TOKEN = re.compile(r"⁻¹|[a-z]{3,} ?|[0-9]+|.")  # a word such as "row", a number, or a single sign


@dataclass(frozen=True)
class Name:
    """A label, which may be any text."""

    label: str

    @property
    def text(self) -> str:
        """The label, with an escape sequence for each character that cannot be printed."""
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in self.label)

    def split(self) -> tuple[str, str, bool]:
        """Return the stem, the subscript and whether this is an adjoint. For v1_bar, they are v, 1 and True."""
        text = self.text.removesuffix("_bar") or self.text
        found = re.fullmatch(r"([^\W\d_]+)(?:([0-9]+)|\[([0-9]+)\])?", text)
        stem, index = (found[1], found[2] or found[3] or "") if found else (text, "")
        return _GREEK.get(stem, stem), index, text != self.text

    def mathml(self) -> str:
        stem, index, is_adjoint = self.split()
        markup = f"<mi>{escape(stem)}</mi>" if stem.isalpha() else f"<mtext>{escape(stem)}</mtext>"
        markup = f'<mrow class="bar">{markup}</mrow>' if is_adjoint else markup
        return f"<msub>{markup}<mn>{index}</mn></msub>" if index else markup


@dataclass(frozen=True)
class Over:
    """A fraction, with a horizontal bar."""

    top: Math
    bottom: Math


@dataclass(frozen=True)
class Bracketed:
    """A formula in round brackets that are as tall as it is."""

    inner: Math


@dataclass(frozen=True)
class Marked:
    """An entry that a step has changed: `kind` is "fill" or "update"."""

    value: Math
    kind: str


@dataclass(frozen=True)
class Typeset:
    """A formula that another writer has written in all three languages, and in which it has escaped all names."""

    text: str
    latex: str
    mathml: str


@dataclass(frozen=True)
class _PartialPower:
    """∂², ∂³ and so on."""

    degree: int


# A string is fixed notation such as " = " or "row ", and must never come from a user.
MathPart: TypeAlias = "str | Name | Over | Bracketed | Marked | Typeset | _PartialPower | sympy.Basic"


NEXT_TO = Typeset(" ", r"\,", _THIN_SPACE)  # between two factors that have no sign between them


class Math:
    """A formula: parts that are written one after another. A part that is itself a `Math` is spliced in."""

    def __init__(self, *parts: MathPart | Math) -> None:
        self.parts: list[MathPart] = []
        for part in parts:
            self.parts += part.parts if isinstance(part, Math) else [part]

    def text(self) -> str:
        # In plain text a superscript ends with a space. Drop that space before another one, and at the end.
        text = "".join(map(_text, self.parts)).replace("^T  ", "^T ")
        return text[:-1] if text.endswith(("^-1 ", "^T ")) else text

    def latex(self) -> str:
        is_long = any(isinstance(part, sympy.Mul) and len(_text(part)) > _LONGEST_IN_LATEX for part in self.parts)
        return " ".join(map(_latex, itertools.chain.from_iterable(map(_spread, self.parts)) if is_long else self.parts))

    def mathml(self) -> str:
        return "".join(map(mathml, self.parts))

    def pieces(self) -> list[str]:
        """Write MathML in pieces, so that a line can break before =, +, − or an arrow, and after a comma."""
        groups: list[list[MathPart]] = [[]]
        for part in itertools.chain.from_iterable(map(_spread, self.parts)):
            # In a list such as "x = 1, y = 2", there is no break between y and its equals sign.
            is_item = len(groups) > 1 and len(groups[-1]) == 1 and groups[-2][-1] == ", "
            if (
                isinstance(part, str)
                and part in (" = ", " + ", " − ", " / ", " ← ", " → ")
                and groups[-1]
                and not is_item
            ):
                groups.append([])
            groups[-1].append(part)
            if isinstance(part, str) and part == ", ":
                groups.append([])
        return [f"<math>{Math(*group).mathml()}</math>" for group in groups if group]

    def html(self) -> str:
        return f"<math>{self.mathml()}</math>" if len(self.text()) <= _LONGEST_IN_PROSE else "<wbr>".join(self.pieces())


def joined(items: Iterable[MathPart | Math], separator: str = ", ") -> Math:
    return Math(*[part for item in items for part in (separator, item)][1:])


def names(labels: Iterable[str], separator: str = ", ") -> Math:
    return joined(map(Name, labels), separator)


def entry(symbol: str, *labels: str) -> Math:
    """Write the name of a matrix entry, such as c(i,j)."""
    return Math(f"{symbol}(", names(labels, ","), ")")


def partial(top: str, *bottoms: str) -> Math:
    """Write the partial derivative of `top` by each of `bottoms`, such as ∂²f/∂x ∂y."""
    power = "∂" if len(bottoms) == 1 else _PartialPower(len(bottoms))
    return Math(Over(Math(power, Name(top)), joined((Math("∂", Name(label)) for label in bottoms), " ")))


def outside_brackets(formula: Math) -> str:
    """Return the text of a formula without its parts in round brackets."""
    text, count = formula.text(), 1
    while count:
        text, count = re.subn(r"\([^()]*\)", "", text)
    return text


def factor(value: sympy.Expr) -> Math:
    """Write a value as a factor of a product, in brackets if it is a sum or is negative."""
    bare = not (value.is_Add or value.could_extract_minus_sign())
    return Math(value if bare else Bracketed(Math(value)))


@functools.lru_cache(maxsize=4096, typed=True)
def _spread(part: MathPart) -> list[MathPart]:
    """Take a long formula apart at its sums. A browser breaks no line within one piece of MathML."""
    if not isinstance(part, sympy.Add | sympy.Mul | Bracketed) or len(_text(part)) <= _LONGEST_UNBROKEN:
        return [part]
    if isinstance(part, Bracketed):
        return ["(", *(smaller for inner in part.inner.parts for smaller in _spread(inner)), ")"]
    if not part.is_commutative:
        return [part]
    if part.is_Add:
        first, *others = part.as_ordered_terms()
        parts = list(_spread(first))
        for term in others:
            parts += (
                [" − ", *_spread(factor(-term).parts[0])]
                if term.could_extract_minus_sign()
                else [" + ", *_spread(term)]
            )
        return parts
    if part.could_extract_minus_sign():
        return ["−", *_spread(factor(-part).parts[0])]
    top, bottom = sympy.fraction(part)
    if bottom != 1:
        if len(_text(top)) <= _LONGEST_UNBROKEN:
            return [part]
        return [*_spread(factor(top).parts[0]), " / ", bottom if bottom.is_Atom else Bracketed(Math(bottom))]
    return [
        smaller for item in joined(map(factor, part.as_ordered_factors()), " · ").parts for smaller in _spread(item)
    ]


class _PlainTextPrinter(StrPrinter):
    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        return Name(symbol.name).text

    _print_Dummy = _print_Symbol

    def _print_Exp1(self, e: sympy.Expr) -> str:
        return "exp(1)"

    def _print_Float(self, number: sympy.Float) -> str:
        return str(super()._print_Float(sympy.Float(number, DIGITS)))


class _MathMLPrinter(MathMLPresentationPrinter):
    """SymPy's printer does not escape text nodes. So finished markup can go in as text, and we must escape names."""

    def _print_Symbol(self, symbol: sympy.Symbol, style: str = "plain") -> Node:
        return self.dom.createTextNode(Name(symbol.name).mathml())

    def _print_exp(self, power: sympy.Expr) -> Node:
        """The letter e may be one of the user's names, so it never stands for Euler's number."""
        argument = Bracketed(Math(power.args[0] if power.args else sympy.S.One))
        return self.dom.createTextNode(f"<mrow><mi>exp</mi>{mathml(argument)}</mrow>")

    _print_Exp1 = _print_exp

    def _print_Piecewise(self, cases: sympy.Piecewise) -> Node:
        rows = "".join(
            f"<mtr><mtd>{mathml(value)}</mtd><mtd><mtext>"
            + ("otherwise</mtext>" if condition == sympy.true else f"if&#160;</mtext>{mathml(condition)}")
            + "</mtd></mtr>"
            for value, condition in cases.args
        )
        return self.dom.createTextNode(f"<mrow><mo>{{</mo><mtable>{rows}</mtable></mrow>")

    def _print_Function(self, call: sympy.Function) -> Node:
        is_undefined = isinstance(call, sympy.core.function.AppliedUndef)  # its name comes from the user
        if not is_undefined and call.func is not sympy.atan2:  # SymPy would print atan2 as arctan
            return super()._print_Function(call)
        name = Name(call.func.__name__).mathml() if is_undefined else "<mi>atan2</mi>"
        return self.dom.createTextNode(f"<mrow>{name}{Math('(', joined(call.args), ')').mathml()}</mrow>")


def _rounded(value: sympy.Basic) -> sympy.Basic:
    return value.xreplace({number: sympy.Float(number, DIGITS) for number in value.atoms(sympy.Float)})


def _text(part: MathPart) -> str:
    if isinstance(part, str):
        return _TOKEN.sub(lambda token: _SIGNS.get(token[0], (token[0],))[0], part)
    if isinstance(part, Name | Typeset):
        return part.text
    if isinstance(part, _PartialPower):
        return f"d^{part.degree} "
    if isinstance(part, Marked):
        return ("[{}]" if part.kind == "fill" else "<{}>").format(part.value.text())
    if isinstance(part, Bracketed):
        return f"({part.inner.text()})"
    if isinstance(part, Over):
        return f"{part.top.text()}/{part.bottom.text()}"
    return str(_PlainTextPrinter({"full_prec": False}).doprint(part))


def _latex(part: MathPart) -> str:
    if isinstance(part, str):
        if part == ", ":  # a line may break in a list, but not within c(i,j)
            return r",\allowbreak "
        return "".join(
            rf"\mathrm{{{token.strip()}}}\," if len(token) > 2 else _SIGNS.get(token, (token, token))[1]
            for token in _TOKEN.findall(part)
        )
    if isinstance(part, Typeset):
        return part.latex
    if isinstance(part, Name):
        return part.label if part.label.isascii() and part.label.isdigit() else f"{{{latex.label(part.label)}}}"
    if isinstance(part, _PartialPower):
        return rf"\partial^{{{part.degree}}}"
    if isinstance(part, Marked):
        return (r"\boxed{" if part.kind == "fill" else r"\underline{") + part.value.latex() + "}"
    if isinstance(part, Over):
        return rf"\frac{{{part.top.latex()}}}{{{part.bottom.latex()}}}"
    if isinstance(part, Bracketed):
        inner = part.inner.latex()  # no line can break between \left and \right
        return (
            rf"\left({inner}\right)"
            if r"\frac" in inner and len(part.inner.text()) <= _LONGEST_UNBROKEN
            else f"({inner})"
        )
    return str(latex.ExpressionPrinter(names=["e"]).doprint(_rounded(part)))


@functools.lru_cache(maxsize=4096, typed=True)
def mathml(part: MathPart) -> str:
    if isinstance(part, str):
        return _notation_mathml(part)
    if isinstance(part, Typeset):
        return part.mathml
    if isinstance(part, Name):
        return part.mathml()
    if isinstance(part, _PartialPower):
        return f"<msup><mi>∂</mi><mn>{part.degree}</mn></msup>"
    if isinstance(part, Marked):
        return part.value.mathml()  # a `Grid` puts the mark on the cell
    if isinstance(part, Over):
        return f"<mfrac><mrow>{part.top.mathml()}</mrow><mrow>{part.bottom.mathml()}</mrow></mfrac>"
    if isinstance(part, Bracketed):
        return _with_fitting_brackets(f"<mo>(</mo>{part.inner.mathml()}<mo>)</mo>")
    markup = _MathMLPrinter().doprint(_rounded(part))
    for old, new in (("<", "&lt;"), (">", "&gt;"), ("-", "−")):
        markup = markup.replace(f"<mo>{old}</mo>", f"<mo>{new}</mo>")
    # A factor that begins with a digit needs a visible sign before it, or 3 · 2ˣ would read as 32ˣ.
    markup = re.sub(r"&InvisibleTimes;(?=</mo>(?:<(?:mrow|msup|mfrac)>)*<mn>)", "·", markup)
    return _with_fitting_brackets(markup.replace("<mo>&InvisibleTimes;</mo>", _THIN_SPACE).replace("<mn>-", "<mn>−"))


def _with_fitting_brackets(markup: str) -> str:
    """Browsers put extra space around brackets that may stretch, so only those around something tall are allowed to."""
    count = 1
    while count:  # from the innermost pair outwards
        markup, count = _LOW_BRACKETS.subn(r'<mo stretchy="false">(</mo>\1<mo stretchy="false">)</mo>', markup)
    return f"<mrow>{markup}</mrow>"


def _notation_mathml(text: str) -> str:
    """Write a string of fixed notation, token by token."""
    items: list[str] = []
    for token in _TOKEN.findall(text):
        if token in _SUPERSCRIPTS:
            items.append(f"<msup>{items.pop()}{_SUPERSCRIPTS[token]}</msup>")
        elif token.isdigit():
            items.append(f"<mn>{token}</mn>")
        elif token[0].isalpha() or token == "∂":
            items.append(f"<mi>{token.replace(' ', '&#160;')}</mi>")
        elif token in "()":
            items.append(f'<mo stretchy="false">{token}</mo>')
        elif token != " ":
            # A piece of a line may begin with its operator, which a browser would take for a sign.
            form = "prefix" if token == "−" and " − " not in text else "infix"
            items.append(f'<mo form="{form}" stretchy="false">{escape(token, quote=False)}</mo>')
    return "".join(items)
