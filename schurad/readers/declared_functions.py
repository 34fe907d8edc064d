"""The declarations `V: function` of formula text. Such a function has no definition, so its slopes stay symbols."""

from __future__ import annotations

from schurad.readers.spellings import FUNCTIONS
from schurad.readers.tokens import Source, Token


def take_function_declarations(source: Source, statements: list[list[Token]]) -> tuple[set[str], list[list[Token]]]:
    """Return the declared names, and the other statements. In those, V'' is one token, so that it is no transpose."""
    names: set[str] = set()
    others: list[list[Token]] = []
    for tokens in statements:
        texts = [token.text for token in tokens[:-1]]
        is_list = set(texts[1:-2:2]) <= {","} and all(token.kind == "name" for token in tokens[:-3:2])
        if texts[-2:] != [":", "function"] or len(texts) % 2 == 0 or not is_list:
            others.append(_with_primes_joined(tokens, names))
            continue
        if tokens is statements[-1]:
            raise source.error(tokens[-1].start, "the formula ends with a declaration. Add the result: f(x) = ...")
        for token in tokens[:-3:2]:
            if token.text in FUNCTIONS or token.text == "pi":
                raise source.error(token.start, f"{token.text} is built in. Give this function another name.")
            if any(earlier.text == token.text for line in others for earlier in line):
                raise source.error(token.start, f"{token.text} is already in use. Declare it before its first use.")
            names.add(token.text)
    return names, others


def _with_primes_joined(tokens: list[Token], names: set[str]) -> list[Token]:
    joined: list[Token] = []
    for token in tokens:
        if token.text == "'" and joined and joined[-1].text.rstrip("'") in names:
            joined[-1] = joined[-1]._replace(text=joined[-1].text + "'")
        else:
            joined.append(token)
    return joined
