"""A formula that can be written as text, LaTeX or MathML. A user's names stay names in all three."""

from __future__ import annotations

import functools
import re
from dataclasses import dataclass
from html import escape
from typing import Any

import sympy
from sympy.printing.mathml import MathMLPresentationPrinter
from sympy.printing.str import StrPrinter

from schurad.writers import latex

DIGITS = 6  # shown of a number that is not an exact fraction
_SPELT = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi rho sigma tau phi chi psi omega"
_GREEK = dict(zip(_SPELT.split(), "αβγδεζηθικλμνξρστφχψω", strict=True))
# Our own signs in ASCII and in LaTeX. Any other character stands for itself.
_SIGNS = {
    "←": ("<-", r"\leftarrow "),
    "→": ("->", r"\rightarrow "),
    "−": ("-", "-"),
    "·": ("*", r"\cdot "),
    "×": ("x", r"\times "),
    "∂": ("d", r"\partial "),
    "∗": ("*", r"\ast "),
    "ᵀ": ("^T ", r"^{\mathsf{T}}"),
    "⁻¹": ("^-1 ", "^{-1}"),
    "′": ("'", "'"),
    "{": ("{", r"\{"),
    "}": ("}", r"\}"),
}
_RAISED = {"ᵀ": '<mi mathvariant="normal">T</mi>', "⁻¹": "<mn>−1</mn>"}
_TOKEN = re.compile(r"⁻¹|[a-z]{3,} ?|[0-9]+|.")


@dataclass(frozen=True)
class Name:
    """A label, which may be any text."""

    label: str

    @property
    def text(self) -> str:
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in self.label)

    def split(self) -> tuple[str, str, bool]:
        """The stem, the subscript and whether it is a mirror: v1_bar is v, 1 and True."""
        text = self.text.removesuffix("_bar") or self.text
        found = re.fullmatch(r"([^\W\d_]+)(?:([0-9]+)|\[([0-9]+)\])?", text)
        stem, index = (found[1], found[2] or found[3] or "") if found else (text, "")
        return _GREEK.get(stem, stem), index, text != self.text

    def mathml(self) -> str:
        stem, index, mirror = self.split()
        markup = f"<mi>{escape(stem)}</mi>" if stem.isalpha() else f"<mtext>{escape(stem)}</mtext>"
        markup = f'<mrow class="bar">{markup}</mrow>' if mirror else markup
        return f"<msub>{markup}<mn>{index}</mn></msub>" if index else markup


@dataclass(frozen=True)
class Over:
    top: Math
    bottom: Math


@dataclass(frozen=True)
class Marked:
    """An entry that a step has changed: `kind` is "fill" or "update"."""

    value: Math
    kind: str


class Math:
    """A row of parts: strings of our own notation, names, SymPy expressions, fractions and other rows."""

    def __init__(self, *parts: Any) -> None:
        self.parts: tuple[Any, ...] = tuple(p for part in parts for p in getattr(part, "parts", (part,)))

    def text(self) -> str:
        text = "".join(map(_text, self.parts)).replace("^T  ", "^T ")
        return text[:-1] if text.endswith(")^-1 ") else text

    def latex(self) -> str:
        return " ".join(map(_latex, self.parts))

    def mathml(self) -> str:
        return "".join(map(mathml, self.parts))

    def pieces(self) -> list[str]:
        """MathML in pieces, between which a line may break."""
        groups: list[list[Any]] = [[]]
        for part in self.parts:
            is_item = len(groups) > 1 and len(groups[-1]) == 1 and groups[-2][-1] == ", "  # the y of x = 1, y = 2
            if isinstance(part, str) and part.strip() in ("=", "+", "←", "→") and groups[-1] and not is_item:
                groups.append([])
            groups[-1].append(part)
            if isinstance(part, str) and part == ", ":
                groups.append([])
        return [f"<math>{Math(*group).mathml()}</math>" for group in groups if group]

    def html(self) -> str:
        return "<wbr>".join(self.pieces())


def joined(items: Any, separator: str = ", ") -> Math:
    return Math(*[part for item in items for part in (separator, item)][1:])


def names(labels: Any, separator: str = ", ") -> Math:
    return joined(map(Name, labels), separator)


def entry(symbol: str, *labels: str) -> Math:
    """Such as c(i, j)."""
    return Math(f"{symbol}(", names(labels, ","), ")")


def partial(top: str, *bottoms: str) -> Math:
    power = "∂" if len(bottoms) == 1 else _Order(len(bottoms))
    return Math(Over(Math(power, Name(top)), joined((Math("∂", Name(label)) for label in bottoms), " ")))


@dataclass(frozen=True)
class _Order:
    """∂², ∂³ and so on."""

    degree: int


def factor(value: Any) -> Math:
    """A value as an operand, in brackets if it needs them."""
    bare = not (value.is_Add or value.could_extract_minus_sign())
    return Math(value) if bare else Math("(", value, ")")


class _Text(StrPrinter):
    def _print_Symbol(self, symbol: Any) -> str:
        return Name(symbol.name).text

    _print_Dummy = _print_Symbol

    def _print_Float(self, number: Any) -> str:
        return str(super()._print_Float(sympy.Float(number, DIGITS)))


class _MathML(MathMLPresentationPrinter):
    """SymPy's printer writes text nodes as they are, so markup goes in as text, and names must be escaped here."""

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> Any:
        return self.dom.createTextNode(Name(symbol.name).mathml())

    def _print_Piecewise(self, cases: Any) -> Any:
        rows = "".join(
            f"<mtr><mtd>{mathml(value)}</mtd><mtd><mtext>"
            + ("otherwise</mtext>" if condition == sympy.true else f"if&#160;</mtext>{mathml(condition)}")
            + "</mtd></mtr>"
            for value, condition in cases.args
        )
        return self.dom.createTextNode(f"<mrow><mo>{{</mo><mtable>{rows}</mtable></mrow>")

    def _print_Function(self, call: Any) -> Any:
        is_undefined = isinstance(call, sympy.core.function.AppliedUndef)  # and so named by the user
        if not is_undefined and call.func is not sympy.atan2:  # which SymPy would call arctan
            return super()._print_Function(call)
        name = Name(call.func.__name__).mathml() if is_undefined else "<mi>atan2</mi>"
        return self.dom.createTextNode(f"<mrow>{name}{Math('(', joined(call.args), ')').mathml()}</mrow>")


def _rounded(value: Any) -> Any:
    return value.xreplace({number: sympy.Float(number, DIGITS) for number in value.atoms(sympy.Float)})


def _text(part: Any) -> str:
    if isinstance(part, str):
        return _TOKEN.sub(lambda token: _SIGNS.get(token[0], (token[0],))[0], part)
    if isinstance(part, Name):
        return part.text
    if isinstance(part, _Order):
        return f"d^{part.degree} "
    if isinstance(part, Marked):
        return ("[{}]" if part.kind == "fill" else "<{}>").format(part.value.text())
    if isinstance(part, Over):
        return f"{part.top.text()}/{part.bottom.text()}"
    return str(_Text({"full_prec": False}).doprint(part))


def _latex(part: Any) -> str:
    if isinstance(part, str):
        if part == ", ":  # a line may break in a list, but not within c(i,j)
            return r",\allowbreak "
        return "".join(
            rf"\mathrm{{{token.strip()}}}\," if len(token) > 2 else _SIGNS.get(token, (token, token))[1]
            for token in _TOKEN.findall(part)
        )
    if isinstance(part, Name):
        return f"{{{latex.label(part.label)}}}"
    if isinstance(part, _Order):
        return rf"\partial^{{{part.degree}}}"
    if isinstance(part, Marked):
        return (r"\boxed{" if part.kind == "fill" else r"\underline{") + part.value.latex() + "}"
    if isinstance(part, Over):
        return rf"\frac{{{part.top.latex()}}}{{{part.bottom.latex()}}}"
    return latex.expression(_rounded(part))


@functools.lru_cache(maxsize=4096, typed=True)
def mathml(part: Any) -> str:
    if isinstance(part, str):
        return _notation(part)
    if isinstance(part, Name):
        return part.mathml()
    if isinstance(part, _Order):
        return f"<msup><mi>∂</mi><mn>{part.degree}</mn></msup>"
    if isinstance(part, Marked):
        return f'<mrow class="{"boxed" if part.kind == "fill" else "underlined"}">{part.value.mathml()}</mrow>'
    if isinstance(part, Over):
        return f"<mfrac><mrow>{part.top.mathml()}</mrow><mrow>{part.bottom.mathml()}</mrow></mfrac>"
    markup = _MathML().doprint(_rounded(part))
    for old, new in (("<", "&lt;"), (">", "&gt;"), ("-", "−")):
        markup = markup.replace(f"<mo>{old}</mo>", f"<mo>{new}</mo>")
    markup = markup.replace("<mo>&InvisibleTimes;</mo>", '<mspace width=".15em"></mspace>').replace("<mn>-", "<mn>−")
    if (
        "<mfrac>" not in markup and "<mtable>" not in markup
    ):  # brackets that may stretch are set wide even if they do not
        markup = re.sub(r"<mo>([()])", r'<mo stretchy="false">\1', markup)
    return f"<mrow>{markup.replace('&ExponentialE;', 'e')}</mrow>"


def _notation(text: str) -> str:
    items: list[str] = []
    for token in _TOKEN.findall(text):
        if token in _RAISED:
            items.append(f"<msup>{items.pop()}{_RAISED[token]}</msup>")
        elif token.isdigit():
            items.append(f"<mn>{token}</mn>")
        elif token[0].isalpha() or token == "∂":
            items.append(f"<mi>{token.replace(' ', '&#160;')}</mi>")
        elif token in "()":
            items.append(f'<mo stretchy="false">{token}</mo>')
        elif token != " ":
            form = ' form="infix"' if token != "−" else ""  # a piece of a line may begin with its operator
            items.append(f'<mo{form} stretchy="false">{token}</mo>')
    return "".join(items)
