"""Diagnose mistakes in formula text.

The `refuse_` functions raise an error for text that would parse, but may not mean what was intended. The others write
the message for an error that the parser has found, with a guess at the intended spelling.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator

from schurad.arrays.library import ARRAY_FUNCTIONS
from schurad.errors import suggestion
from schurad.readers.spellings import ALIASES, CALLABLE, CHOICE, SPECIAL
from schurad.readers.tokens import Source, Token


def _as_decimal(tokens: list[Token], comma: int) -> str:
    """Return the number that would result if this comma were a decimal point, or "" if it could not be one."""
    before, after = tokens[comma - 1], tokens[comma + 1]
    tight = before.start + len(before.text) + 1 == after.start and after.kind == "number"
    return f"{before.text}.{after.text}" if tight and before.text.isdigit() and "." not in after.text else ""


def stray_comma(tokens: list[Token], at: int) -> str:
    if not (number := _as_decimal(tokens, at)):
        return "unexpected ','. Decimals take a point, as in 1.5, and a vector is written [a, b]."
    thousands = f", or {number.replace('.', '')} if the comma groups thousands" if len(tokens[at + 1].text) == 3 else ""
    return f"unexpected ','. Decimals take a point: write {number}{thousands}."


def refuse_decimal_commas(source: Source, tokens: list[Token], commas: list[int]) -> None:
    """Refuse a comma in a list that may be a decimal comma.

    Where any number of items is allowed, 1,5 is two of them. It is doubtful only if other commas in the list have a
    space after them, or if a zero leads, as in 1,05.
    """
    spaced = any(source.text[tokens[at].start + 1].isspace() for at in commas)
    for at in commas:
        after = tokens[at + 1].text
        if (number := _as_decimal(tokens, at)) and (spaced or (after[0] == "0" and after[1:2].isdigit())):
            two = number.replace(".", ", ")
            raise source.error(
                tokens[at].start, f"this may be a decimal comma. Write {number}, or {two} for two items."
            )


def refuse_broken_line(source: Source, before: list[Token], line: list[Token]) -> None:
    """Refuse a line that starts with an operator and does not use the line before, which it probably continues."""
    first = line[0]
    if first.text in ("+", "-", "*", "/", "^") and before[-1].text != ";":
        if all(token.text != before[0].text for token in line):
            message = f"this may continue the line before. If so, move the '{first.text}' to the end of that line."
            raise source.error(first.start, f"{message} If not, begin this one with f =.")


def wrong_count(tokens: list[Token], name: str, arity: int, commas: list[int]) -> str:
    message = f"{name} takes {arity} argument{'s' if arity > 1 else ''}, not {len(commas) + 1}."
    if len(commas) >= arity and (number := next(filter(None, (_as_decimal(tokens, at) for at in commas)), "")):
        return f"{message} Decimals take a point: write {number}."
    hints = {"log": " For another base, write log(x)/log(base).", "atan": " For an angle, write atan2(y, x)."}
    hints |= dict.fromkeys(["max", "min"], " It acts entry by entry. For a smooth maximum, write logsumexp(x).")
    return message + hints.get(ALIASES.get(name, name), "")


# What to write in place of a function that other systems have.
_INSTEAD = {
    "transpose": "Write A' or A.T.",
    "diff": "For differences, write x[1:] - x[:-1].",
    "cumsum": "Write [sum(x[j] for j in range(i + 1)) for i in range(n)].",
    "prod": "For positive items, write exp(sum(log(x))).",
    "zeros": "Write 0*ones(n).",
    "psi": "For the digamma function, write digamma(x). For a product, write psi*(...).",
    **dict.fromkeys(["normcdf", "pnorm"], "Write ndtr(x), and log_ndtr(x) for its logarithm."),
    **dict.fromkeys(["norminv", "qnorm", "probit"], "Write ndtri(p)."),
    "lbeta": "Write betaln(a, b).",
    "expm": "The matrix exponential is not available.",
    "vec": "Use the matrix itself: vec(A)'@vec(B) is sum(A.*B).",
    **dict.fromkeys(["eig", "eigvals", "eigh"], "For a symmetric matrix, write eigvalsh(S)."),
    **dict.fromkeys(["chol", "cholesky"], "Write logdet(S), inv(S) or solve(S, b), or make the factor a variable."),
    **dict.fromkeys(["len", "length", "size", "numel"], "Write the size's own name, such as n."),
}


def no_function(name: str) -> str:
    if name in _INSTEAD:
        return f"there is no function '{name}'. {_INSTEAD[name]}"
    product = f"For a product, write {name}*(...)."
    if name in CALLABLE or name in SPECIAL:
        return f"{name} is a variable here, and also a function. {product} For the function, rename the variable."
    alike = sorted(
        known for known in (*CALLABLE, *ARRAY_FUNCTIONS) if known.startswith(name) or len(known) <= len(name) + 2
    )
    undefined = f" For an undefined function, declare {name}: function."
    near = " For Γ(x), write tgamma(x)." if name in ("gamma", "Gamma", "Γ") else suggestion(name, alike)
    return f"there is no function '{name}'.{near if len(name) > 1 or name == 'Γ' else ''} {product}{undefined}"


def is_applied(tokens: list[Token], at: int) -> bool:
    """Say whether a name that could be a variable is used as a function here, as in √x, ln x or sec^2(x)."""
    ahead = [token.text for token in tokens[at + 1 : at + 4]]
    return not tokens[at].text.isidentifier() or tokens[at + 1].kind in ("name", "number") or ahead[::2] == ["^", "("]


def without_brackets(tokens: list[Token], at: int) -> str:
    """Write the message for a function's name that is not followed by a bracket."""
    name, after = tokens[at].text, [token.text for token in tokens[at + 1 : at + 4]]
    if after[0] in ("^", "**") and after[1:] == ["-", "1"]:
        inverse = f"a{name}(x) for the inverse, or " if f"a{name}" in CALLABLE else ""
        return f"{name} is a function. Write {inverse}1/{name}(x) for the reciprocal."
    if after[0] in ("^", "**") and tokens[at + 2].kind == "number":
        return f"{name} is a function. Write {name}(x)^{after[1]}, with the power after the brackets."
    operand = after[0] if tokens[at + 1].kind == "name" and after[0] not in CALLABLE else "x"
    return f"{name} is a function. Write {name}({operand}), with brackets."


def on_a_scalar(tokens: list[Token], at: int) -> str:
    """Write the message for an index or a transpose after a scalar."""
    name = tokens[at - 1].text if tokens[at - 1].kind == "name" else "x"
    declare = f"To make a vector, declare it first: {name}: [n]."
    if tokens[at].text == "[":
        return f"a scalar cannot be indexed. {declare} For a product, write *."
    return f"a scalar has no transpose. {declare} Write a primed name as {name}_prime, and leave quotes out."


def _as_product(name: str, names: Collection[str]) -> str:
    """Return x*y for the name xy, if each of its letters is a different one of the names. Otherwise return ""."""
    return "*".join(name) if 1 < len(name) == len(set(name)) and set(name) <= set(names) else ""


def handwriting(statements: list[list[Token]]) -> Iterator[str]:
    """Yield a warning for each name that is likely to mean what it would on paper: e in e^x, and xy beside x and y."""
    lines = {tokens[0].text for tokens in statements if tokens[1].text in ("=", ":")}
    tokens = [token for statement in statements for token in statement]
    names = {token.text for token, after in itertools.pairwise(tokens) if token.kind == "name" and after.text != "("}
    triples = zip(tokens, tokens[1:], tokens[2:], strict=False)
    bases = {base.text for base, sign, exponent in triples if sign.text in ("^", "**") and exponent.kind != "number"}
    if "e" in bases - lines:
        yield "e is read as a variable. For Euler's number to the power x, write exp(x)."
    for name in sorted(names - lines - {"pi"}):
        if product := _as_product(name, names):
            yield f"{name} is read as one variable. For a product, write {product}."


def missing_operator(tokens: list[Token], at: int) -> str:
    previous, token = tokens[at - 1], tokens[at]
    if token.text == "=":
        return "a line has one '='. To compare, write ==; to begin another line, write ';'."
    if token.text in ("[", "'"):
        return on_a_scalar(tokens, at)
    if token.text == ":":
        return f"':' stands only in a declaration such as x: [n], or in a slice. {CHOICE}"
    if previous.kind == token.kind == "number":
        return "two numbers stand together. A number has one point, and no spaces: write 1000.5 or 1_000.5."
    if previous.text == "'":
        return "an operator is missing. For a matrix product, write @, as in x'@A@x."
    right = "(...)" if token.text == "(" else _as_product(token.text, [own.text for own in tokens]) or token.text
    product = f"{'(...)' if previous.text == ')' else previous.text}*{right}"
    # After / or ^, as in 1/2x, it is not clear how far the product is meant to reach, so both forms are offered.
    before = ["", "", *(token.text for token in tokens[max(at - 3, 0) : at - 1])]
    sign = before.pop() if before[-1] in ("+", "-") else ""
    if (operator := before[-1]) in ("/", "^", "**") and previous.text != ")":
        product = sign + product
        return f"an operator is missing. Write {operator}({product}) or {operator}{product}, whichever is meant."
    return f"an operator is missing. For a product, write {product}."
