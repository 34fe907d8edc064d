"""Split DOT into tokens, by the rules of https://graphviz.org/doc/info/lang.html.

A name may also have a point in it or begin with a digit, as 1e-3 does. Graphviz would refuse or split such a name.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from schurad.errors import SchuradError
from schurad.files.text import FENCE

KEYWORDS = ("strict", "digraph", "graph", "subgraph", "node", "edge")

_LETTER = r"[A-Za-z_\x80-\U0010ffff]"
_TOKEN = re.compile(
    rf"""(?P<skipped>[ \t\n\f\v]+ | /\*.*?\*/ | (?://|\#)[^\n]* | {FENCE})
       | "(?P<string>(?:[^"\\]++|\\.)*+)"
       | (?P<word>-?\.?[0-9](?:[eE][+-][0-9]|{_LETTER}|[0-9.])*+ | {_LETTER}(?:{_LETTER}|[0-9.])*+)
       | (?P<sign>-> | -- | /\* | .)""",
    re.VERBOSE | re.DOTALL | re.MULTILINE,
)
_ANGLE = re.compile("[<>]")
_ESCAPE = re.compile(r"\\.", re.DOTALL)
_UNESCAPED = {'\\"': '"', "\\\n": ""}  # any other backslash stays in the string


class DotToken(NamedTuple):
    kind: str  # "word", "string", "end", a keyword in lower case, or a sign such as "->"
    text: str  # without the quotes or angle brackets of a string
    start: int


def line_of(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def tokens(text: str, position: int) -> Iterator[DotToken]:
    """Yield the tokens from this position on, and then "end" for ever."""
    while match := _TOKEN.match(text, position):
        start, position = match.span()
        if match.lastgroup == "string":
            yield DotToken("string", _ESCAPE.sub(lambda pair: _UNESCAPED.get(pair[0], pair[0]), match["string"]), start)
        elif word := match["word"]:
            if word != word.strip():  # Graphviz would make it part of the name, which is never what is meant
                raise SchuradError(
                    f"Line {line_of(text, start)} has an unusual space in {word!r:.40}. Type a plain one."
                )
            yield DotToken(word.lower() if word.lower() in KEYWORDS else "word", word, start)
        elif match["sign"] == "<":
            position = _end_of_html(text, start)
            yield DotToken("string", text[start + 1 : position - 1], start)
        elif match["sign"] in ('"', "/*"):
            raise _never_closed(text, start, match["sign"])
        elif sign := match["sign"]:
            yield DotToken(sign, sign, start)
    while True:
        yield DotToken("end", "", len(text))


def _end_of_html(text: str, start: int) -> int:
    """Return the position after an HTML string, in which angle brackets come in pairs."""
    depth = 0
    for angle in _ANGLE.finditer(text, start):
        depth += 1 if angle[0] == "<" else -1
        if not depth:
            return angle.end()
    raise _never_closed(text, start, "<")


def _never_closed(text: str, start: int, opening: str) -> SchuradError:
    return SchuradError(f"Line {line_of(text, start)} is not valid DOT: its {opening} is never closed.")
