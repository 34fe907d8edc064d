"""Split formula text into statements of tokens. Other spellings, such as × and x², become plain ones here."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from schurad.arrays.library import ARRAY_FUNCTIONS
from schurad.errors import SchuradError
from schurad.readers.spellings import (
    CALLABLE,
    LINEAR_ALGEBRA,
    MODULES,
    OPERATORS,
    PLAIN,
    SUPERSCRIPTS,
    advice,
    plain_name,
)

LONGEST_TEXT, LONGEST_NAME = 8_000_000, 1000  # characters
NAME = rf"[^\W\d{SUPERSCRIPTS}ᵀ](?:[^\W{SUPERSCRIPTS}ᵀ]|[\u0300-\u036f])*+"
_DIGITS = "[0-9]++(?:_[0-9]++)*+"
_TOKEN = re.compile(
    rf"""(?P<space>[^\S\r\n]+|\#[^\r\n]*|\\[^\S\r\n]*(?:\r\n?|\n))
       | (?P<number>(?:{_DIGITS}(?:\.(?![/^]|\*(?!\*)))?(?:{_DIGITS})?|\.{_DIGITS})(?:[eE][+-]?[0-9]+)?)
       | (?P<qualified>(?:{"|".join(map(re.escape, LINEAR_ALGEBRA + MODULES))}){NAME})
       | (?P<name>{NAME}|[√∛])
       | (?P<end>[;\r\n])
       | (?P<symbol>\*\*|[<>=!]=|\.[*/^]|(?!\.T\w)(?:{"|".join(map(re.escape, OPERATORS))})|[-+*/^<>=(),\[\]@':])
       | (?P<power>[⁺⁻]?[{SUPERSCRIPTS}]+)
       | (?P<other>.)""",
    re.VERBOSE,
)
_FROM_SUPERSCRIPT = str.maketrans(f"⁺⁻{SUPERSCRIPTS}", "+-0123456789")
_POWER_AHEAD = re.compile(r"\s*(\^|\*\*)")
_RAISED_AHEAD = re.compile(rf"[^\S\r\n]*[⁺⁻{SUPERSCRIPTS}]|[*./][⁺⁻{SUPERSCRIPTS}]")
# A raised dot between digits may be a decimal point, unless a power of ten follows.
_DECIMAL_DOT = re.compile(rf"(?<=[0-9])[·∙](?!10(?:\^|\*\*|[⁻{SUPERSCRIPTS}]))[0-9]")
CLOSERS = {"(": ")", "[": "]"}


class Token(NamedTuple):
    kind: str  # "number", "name", "symbol" or "end"
    text: str  # in its plain spelling
    start: int  # the position of its first character in the formula


class Source:
    """The text of a formula. It makes the tokens, and the errors that point at a place in the text."""

    def __init__(self, text: str) -> None:
        if len(text) > LONGEST_TEXT:
            raise SchuradError(
                f"The formula has over {LONGEST_TEXT:,} characters. Name its repeated parts on lines of their own, "
                "or write it as a Python function."
            )
        self.text = text
        self._plain = text.translate(PLAIN)
        self._names: dict[str, str] = {}

    def _lines_before(self, at: int) -> list[str]:
        return re.split(r"\r\n|[\r\n\v\f\x85\u2028\u2029]", self.text[:at].lstrip("\ufeff"))

    def place(self, at: int) -> str:
        before = self._lines_before(at)
        return f"Line {len(before)}, column {len(before[-1]) + 1}"

    def error(self, at: int, message: str) -> SchuradError:
        """Make an error that gives the line and column of character `at`, and shows the line with a mark under it."""
        left, right = self._lines_before(at)[-1], re.split(r"\r|\n", self.text[at : at + 40])[0]
        shown = left if len(left) <= 60 else "..." + left[-57:]
        line = "".join(character if character.isprintable() else " " for character in shown + right)
        return SchuradError(f"{self.place(at)}: {message}\n  {line}\n  {' ' * len(shown)}^")

    def name(self, name: str) -> str:
        """Return a name's plain spelling. The micro sign µ and the letter μ are one name, spelt as it first appears."""
        name = plain_name(name)
        return self._names.setdefault(name.replace("µ", "μ"), name)

    def _unexpected_character(self, at: int) -> SchuradError:
        character = self._plain[at]
        return self.error(at, f"{character!r} cannot stand in a formula. {advice(character)}")

    def _checked_name(self, text: str, at: int) -> str:
        """Return a name's plain spelling, or refuse one that is likely to be a mistake, such as πr for π*r."""
        if len(text) > LONGEST_NAME:
            raise self.error(at, f"this name has over {LONGEST_NAME} characters. Is an operator missing?")
        if text.isascii() or text in CALLABLE:
            return text
        if text in ("ℯ", "ⅇ"):  # Unicode's signs for Euler's number, which must not pass for variables
            raise self.error(at, f"for Euler's number write exp(1), and exp(x) for {text}^x.")
        for k, character in enumerate(text):
            if not ("_" * k + character).isidentifier() or unicodedata.decomposition(character).startswith("<super>"):
                raise self._unexpected_character(at + k)
        if len(text) > 1 and text.isalpha() and "π" in text and text.replace("π", "").isascii():
            product = "*".join(filter(None, re.split("(π)", text)))
            raise self.error(at, f"an operator is missing. For a product, write {product}.")
        return self.name(text)

    def _qualified(self, text: str, at: int) -> Iterator[Token]:
        """Yield the tokens for a name with a module before it, such as np.sin or math.pi."""
        name = re.split(r"[.:]", text)[-1]
        is_call = self._plain[at + len(text) : at + len(text) + 99].lstrip()[:1] == "("
        if name in ("e", "E"):
            yield from (Token("name", "exp", at), Token("symbol", "(", at), Token("number", "1", at))
            yield Token("symbol", ")", at)
        elif name in ("pi", "PI"):
            yield Token("name", "pi", at)
        elif is_call and name in ARRAY_FUNCTIONS and text.startswith(("np.", "numpy.", "jnp.", "scipy.", "special.")):
            yield Token("name", name, at)
        elif is_call and name in (*CALLABLE, "gamma"):
            yield Token("name", "tgamma" if name == "gamma" else name, at)
        else:
            raise self.error(
                at, f"{text:.60} is not a call of a known function. Use one of {', '.join(sorted(CALLABLE))}."
            )

    def _tokens(self) -> Iterator[Token]:
        for match in _TOKEN.finditer(self._plain + "\n"):
            kind, text, at = match.lastgroup or "", match.group(), match.start()
            if kind == "symbol":
                if text == "*" and _DECIMAL_DOT.match(self.text, at):
                    raise self.error(at, "this may be a decimal point or a product. Write . or * in its place.")
                yield Token(kind, OPERATORS.get(text, text), at)
            elif kind == "name":
                yield Token(kind, self._checked_name(text, at), at)
            elif kind == "number" or kind == "end":
                yield Token(kind, text, at)
            elif kind == "qualified":
                yield from self._qualified(text, at)
            elif kind == "power":
                if _POWER_AHEAD.match(self._plain, match.end()):
                    raise self.error(match.end(), "this power of a power needs brackets: (x^2)^y or x^(2^y).")
                if _RAISED_AHEAD.match(self._plain, match.end()):
                    raise self.error(at, "a raised exponent is one whole number. Write others as x^(2 + 1) or x^2.5.")
                exponent = text.translate(_FROM_SUPERSCRIPT)
                yield from (Token("symbol", symbol, at) for symbol in "^" + exponent.rstrip("0123456789"))
                yield Token("number", exponent.lstrip("+-"), at)
            elif kind == "other":
                raise self._unexpected_character(at)
        yield Token("end", "\n", len(self.text))

    def statements(self) -> list[list[Token]]:
        """Return the tokens of each statement, of which the last is an "end".

        A statement continues on the next line inside brackets, and after an operator.
        """
        statements: list[list[Token]] = [[]]
        brackets: list[Token] = []
        for token in self._tokens():
            line = statements[-1]
            if token.kind != "end":
                line.append(token)
                if token.text in CLOSERS:
                    brackets.append(token)
                elif token.text in ")]" and (not brackets or CLOSERS[brackets.pop().text] != token.text):
                    raise self.error(token.start, f"this '{token.text}' has no matching opening bracket.")
            elif brackets:
                if token.text == ";":
                    break
            elif line and (token.text == ";" or line[-1].kind != "symbol" or line[-1].text in ")],'"):
                line.append(token)
                statements.append([])
        if brackets:
            hint = " A vector is written [a, b]." if token.text == ";" and brackets[-1].text == "[" else ""
            raise self.error(brackets[-1].start, f"this '{brackets[-1].text}' is never closed.{hint}")
        if last := statements.pop():
            statements.append([*last, Token("end", "\n", last[-1].start + len(last[-1].text))])
        return statements
