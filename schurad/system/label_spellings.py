"""Labels that Unicode can spell in several ways, and labels that a reader might take for each other.

The letter é is one character in the normal form NFC, but some programs write it as e and an accent. Unicode calls the
two spellings canonically equivalent. They look the same, so they must name the same vertex.
"""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable

from schurad.errors import listing, warn
from schurad.hints import Label


def composed(label: Label) -> Label:
    """Return the label with its text in NFC."""
    if isinstance(label, tuple):
        return tuple(map(composed, label))
    return unicodedata.normalize("NFC", label) if type(label) is str else label


def one_spelling_each(labels: Collection[Label], prefer_given: bool, distinct: Iterable[Label]) -> dict[Label, Label]:
    """Map each label to the spelling that its vertex gets, which is NFC.

    With `prefer_given`, a label that occurs in only one spelling keeps it, so that it is still a key of the caller's
    own data. Equivalent labels that are both among the `distinct` ones keep their spellings, and stay two vertices.
    """
    spelling = {label: composed(label) for label in labels}
    spellings_of = Counter(spelling.values())
    if prefer_given:
        spelling |= {label: label for label, normal in spelling.items() if spellings_of[normal] == 1}
    if len(spellings_of) < len(spelling):
        distinct = set(distinct)
        vertices_of = Counter(map(composed, distinct))
        spelling |= {label: label for label in distinct if vertices_of[composed(label)] > 1}
    return spelling


class Spellings:
    """Finds a text among known ones, however it is spelt. An exact match comes first."""

    def __init__(self, known: Collection[str]) -> None:
        self._known = {unicodedata.normalize("NFC", text): text for text in known} | {text: text for text in known}

    def of(self, label: Label) -> str:
        """Return the known spelling of the label's text. A text that is not known yet is known from now on."""
        text = str(label)
        if text in self._known:
            return self._known[text]
        return self._known.setdefault(unicodedata.normalize("NFC", text), text)


def warn_of_look_alikes(texts: Iterable[str]) -> None:
    """Warn if some labels differ only in case, spaces or width, because then one is probably a slip for the other."""
    groups: dict[str, list[str]] = {}
    for text in texts:
        groups.setdefault(_skeleton(text), []).append(text)
    if alike := [_shown(group) for group in groups.values() if len(group) > 1]:
        warn(
            f"These labels look alike, but are different vertices: {listing(alike, 5)}. "
            "If one vertex is meant, spell it in one way."
        )


def _skeleton(text: str) -> str:
    """Reduce a text to what is left without case, width, spaces and invisible formatting characters."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())
        text = "".join(character for character in text if unicodedata.category(character) != "Cf")
    return "".join(text.lower().split())


def _shown(texts: list[str]) -> str:
    """Quote a few labels, with escape sequences if nothing else would show the difference."""
    quote = ascii if len(set(map(composed, texts))) < len(texts) else repr
    return " and ".join(f"{quote(text):.60}" for text in texts[:3])
