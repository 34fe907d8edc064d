"""Graphviz's DOT. Edges may have the attribute weight, and nodes the attributes role and dimension."""

from __future__ import annotations

import codecs
import contextlib
import re

from schurad.errors import SchuradError
from schurad.files.description import Description, describe, from_text_cells, weight_text
from schurad.files.dot_parser import DotParser
from schurad.files.text import WESTERN, decode
from schurad.system.labelled import LabelledSystem

# The values of Graphviz's attribute charset, other than UTF-8.
_CHARSETS = {
    **dict.fromkeys(["latin1", "latin-1", "l1", "iso-8859-1", "iso_8859-1", "iso8859-1", "iso-ir-100"], "latin-1"),
    **dict.fromkeys(["big5", "big-5"], "big5"),
}
_UNWRITABLE = re.compile(r"[\0\r\ud800-\udfff]")


def parse(content: bytes) -> Description:
    graph = DotParser(decode(content, _declared_encodings(content) or WESTERN))
    graph.parse()
    label = {name: _as_drawn(name) for name in graph.nodes}
    if len(set(label.values())) < len(label):  # "a\b" and "a\\b" are two nodes
        label = {name: name for name in graph.nodes}
    rows = [
        (label[name], given.get("role", "").strip(), given.get("dimension", "").strip())
        for name, given in graph.nodes.items()
    ]
    edges = [
        (label[edge.tail], label[edge.head], _as_drawn(edge.attributes.get("weight", "")).strip() or None)
        for edge in graph.edges
    ]
    return from_text_cells(edges, rows, from_spreadsheet=False)


def _declared_encodings(content: bytes) -> list[str]:
    """Return the encoding that the graph's attribute charset names, if any. A byte order mark overrules it."""
    if content.isascii() or b"charset" not in content or content.startswith(codecs.BOM_UTF8):
        return []
    graph = DotParser(content.decode("latin-1"))
    with contextlib.suppress(SchuradError):  # it is reported when the text is parsed in its own encoding
        graph.parse()
    charset = graph.attributes.get("charset", "").lower()
    return [_CHARSETS[charset]] if charset in _CHARSETS else []


def _as_drawn(text: str) -> str:
    """Graphviz draws two backslashes as one. No quoted string could end in a backslash otherwise."""
    return text.replace("\\\\", "\\")


def _quoted(text: str) -> str:
    if _UNWRITABLE.search(text):
        raise SchuradError(f"DOT cannot hold the text {text!r:.60}. Write .json.")
    # Some versions of Graphviz read no string of over 16,384 bytes, but join any number of shorter ones.
    pieces = [text[start : start + 4000] for start in range(0, len(text) or 1, 4000)]
    return " + ".join('"' + piece.replace("\\", "\\\\").replace('"', '\\"') + '"' for piece in pieces)


def dump(system: LabelledSystem) -> str:
    found, lines = describe(system, whole=False), ["digraph {"]
    for label, role, size in found.vertex_rows():
        lines.append(f"  {_quoted(label)} [role={role}{f', dimension={size}' if size else ''}];")
    for source, target, weight in found.edges:
        attribute = "" if weight is None else f" [weight={_quoted(weight_text(weight))}]"
        lines.append(f"  {_quoted(str(source))} -> {_quoted(str(target))}{attribute};")
    return "\n".join([*lines, "}"])
