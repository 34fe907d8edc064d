"""The other spellings that a formula may use, and advice for the characters that it may not."""

from __future__ import annotations

import unicodedata

from schurad.tape import operations as ops
from schurad.tape.bessel import BESSEL_ORDERS
from schurad.tape.special import POLYGAMMA_ORDERS, STUMPFF_ORDERS

FUNCTIONS = {name: operation for name, operation in ops.BY_NAME.items() if operation.in_text}
# The names in the next three tables are functions only where they are called. So `sec` can still be a variable.
ALIASES = {operation.numpy: name for name, operation in FUNCTIONS.items() if operation.numpy not in (None, name)} | {
    "ln": "log", "arsinh": "asinh", "arcosh": "acosh", "artanh": "atanh", "sgn": "sign", "fabs": "abs", "Abs": "abs",
    "Max": "max", "Min": "min", "loggamma": "lgamma", "√": "sqrt", "∛": "cbrt", "square": "square", "sech": "sech",
    "tgamma": "gamma", "polygamma": "polygamma",
}  # fmt: skip
RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "csch": "sinh", "coth": "tanh"}
LOGARITHMS = {"log2": 2, "log10": 10}
CALLABLE = frozenset({*FUNCTIONS, *ALIASES, *RECIPROCALS, *LOGARITHMS})
# The functions whose first operand is a whole number, with its range.
ORDERS = {"polygamma": POLYGAMMA_ORDERS, "stumpff": STUMPFF_ORDERS}
ORDERS |= dict.fromkeys(["besselj", "bessely", "besseli", "besselk", "ive", "kve"], BESSEL_ORDERS)
OF_ONE_ORDER = {"digamma": ("polygamma", 0), "trigamma": ("polygamma", 1)}
OF_ONE_ORDER |= {f"{kind}{n}": (f"bessel{kind}", n) for kind in "jyik" for n in (0, 1)}
OF_ONE_ORDER |= {f"{kind}{n}e": (f"{kind}ve", n) for kind in "ik" for n in (0, 1)}
# These are functions only before a bracket too. They are not in CALLABLE, since graph files may define such names.
SPECIAL = frozenset({*ORDERS, *OF_ONE_ORDER, "beta", "betaln", "ndtr", "log_ndtr", "ndtri"})
LINEAR_ALGEBRA = ("np.linalg.", "numpy.linalg.", "jnp.linalg.")
MODULES = ("np.", "numpy.", "math.", "sp.", "sympy.", "jnp.", "torch.", "scipy.special.", "special.", "Math.", "std::")

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
OPERATORS = {
    "≤": "<=",
    "⩽": "<=",
    "≥": ">=",
    "⩾": ">=",
    "≠": "!=",
    "⊙": ".*",
    "⊘": "./",
    ".T": "'",
    ".'": "'",
    "ᵀ": "'",
    ":=": "=",
    "≔": "=",
}

# Each plain character with its look-alikes. One character replaces one, so that errors point at the right column.
_LOOK_ALIKES = {
    "-": "−–—‐‑‒", "*": "×·⋅∙∗•✕\u2062", "/": "÷∕⁄", "^": "ˆ", "'": "’′",
    " ": "\ufeff\u200b\u200e\u200f\u2060\u2061",
    "\n": "\v\f\x85\u2028\u2029",
}  # fmt: skip
# Full-width characters, subscript digits, and the italic letters of equation editors.
_STYLED = [*range(0xFF01, 0xFF5F), *range(0x2080, 0x208A), 0x210E, *range(0x1D434, 0x1D468), *range(0x1D6E2, 0x1D715)]
PLAIN = {ord(other): plain for plain, others in _LOOK_ALIKES.items() for other in others} | {
    code: unicodedata.normalize("NFKC", chr(code)) for code in _STYLED
}  # a table for `str.translate`

CHOICE = "For a choice, write where(x > 0, a, b); for two conditions, (a < b)*(b < c)."
_ADVICE = {
    "|‖": "For an absolute value, write abs(x), and for a norm norm(x).",
    "{}": "For grouping, use ( ), as in x^(2*y).",
    "\\$": "LaTeX is not read. Write \\frac{a}{b} as a/b and \\sin x as sin(x). For A\\b, write solve(A, b).",
    "%": "For 5%, write 0.05. A comment begins with #. If an index wraps around, write that term on its own.",
    "!": "For n!, write tgamma(n + 1).",
    "&?": CHOICE,
    '"‘“”`': "Leave quotes out.",
    ".": "A number has one point, and a name has none. For x.sum(), write sum(x). The modules that are known are "
    + " ".join(MODULES),
    "∞": "For a bound, write a large number such as 1e300.",
    "°": "Angles are in radians. For 30°, write 30*pi/180.",
    "\0\ufffd": "The text may have been decoded wrongly. Save it as UTF-8.",
}


def advice(character: str) -> str:
    """Say what to write in place of a character that is not allowed in a formula."""
    kind, plain = unicodedata.decomposition(character).partition(" ")[0], unicodedata.normalize("NFKC", character)
    if kind == "<super>":
        return "For a power, write ^, as in x^(n + 1)."
    if kind == "<fraction>":
        return f"Write ({plain.translate(PLAIN)})."
    return next((text for those, text in _ADVICE.items() if character in those), "Use + - * / ^ and names.")


def plain_name(name: str) -> str:
    """Return the spelling under which a name is stored: x1 for x₁, and pi for π."""
    name = unicodedata.normalize("NFC", name.translate(PLAIN))
    return "pi" if name == "π" else name
