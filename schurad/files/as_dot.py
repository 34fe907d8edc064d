"""Graphviz's DOT. Edges may have the attribute weight, and nodes the attributes role and dimension."""

from __future__ import annotations

import contextlib
import io
import itertools
import re
from collections.abc import Hashable, Mapping
from typing import Any

from schurad.errors import SchuradError
from schurad.files.description import Description, describe, from_text_cells, weight_text
from schurad.system.labelled import LabelledSystem

_STRING = r'"((?:[^"\\]|\\.)*)"'
_Defaults = dict[str, dict[str, str]]  # the default attributes of each kind of statement: node, edge and graph

_ANGLE = re.compile("[<>]")
_TOKEN = re.compile(
    rf"{_STRING}|(?P<comment>/\*.*?\*/|(?://|#)[^\n]*)|->|--|(?P<numeral>-?\.?[0-9](?:[eE][+-][0-9]|[\w.])*)|\w+|\S",
    re.DOTALL,
)


def _prepare_for_pydot(text: str) -> tuple[str, int | None]:
    """Put quotes around numerals that pydot would split or refuse, such as 1e3 and -2, and return the new text.

    Also return the number of the first line that has anything after the graph, if any, because pydot would ignore that.
    """
    parts, copied, braces, angles, closed, beyond = [], 0, 0, 0, False, None
    position = 0
    while match := (_ANGLE if angles else _TOKEN).search(text, position):
        token, position = match[0], match.end()
        if angles or token == "<":  # an HTML label is skipped whole
            angles += 1 if token == "<" else -1
        elif match["comment"] or token == ";":
            continue
        elif closed:
            beyond = text.count("\n", 0, position) + 1
            break
        elif token == "--":
            line = text.count("\n", 0, position) + 1
            raise SchuradError(f"The edge on line {line} is undirected. Write digraph, and -> for its edges.")
        elif token in "{}":
            braces += 1 if token == "{" else -1
            closed = not braces
        elif match["numeral"] and not re.fullmatch(r"[0-9]+(\.[0-9]+)?", token):
            parts += [text[copied : match.start()], f'"{token}"']
            copied = position
    return "".join([*parts, text[copied:]]), beyond


def _unquoted(text: object) -> str:
    match = re.fullmatch(_STRING, str(text), re.DOTALL)
    return re.sub(r'\\(["\\])', r"\1", match[1].replace("\\\n", "")) if match else str(text)


def _node(text: object) -> str:
    """Return a node's name, without the port that may follow it after a colon."""
    match = re.match(rf"{_STRING}|<.*>|[^:]*", str(text), re.DOTALL)
    return _unquoted(match[0] if match else text)


def _attributes(statement: Mapping[str, Any]) -> dict[str, str]:
    given = statement["attributes"].items()
    found = {_unquoted(key).lower(): _unquoted(value).strip() for key, value in given if value is not None}
    if "weight" in found and (stray := [_unquoted(key) for key, value in given if value is None]):
        raise SchuradError(
            f"'{stray[0]:.40}' stands alone beside weight={found['weight']:.40}. "
            'Put the whole weight in quotes, with a point for decimals: weight="1.5".'
        )
    return found


class _DotReader:
    """Collects the nodes and edges from pydot's parse tree. It applies DOT's default attributes, as pydot does not."""

    def __init__(self, strict: bool) -> None:
        self.strict = strict  # in a strict graph, a repeated edge is the same edge
        self.nodes: dict[str, dict[str, str]] = {}  # the attributes of each node
        self.edges: dict[Hashable, tuple[str, str, str | None]] = {}
        # The nodes of each subgraph that is the end of an edge, by its id. In a -> {...} -> b, two edges share one.
        self.end_nodes: dict[int, list[str]] = {}
        # The nodes and defaults of each subgraph, by its path of names. DOT can open the same subgraph again later.
        self.subgraphs: dict[tuple[str | int, ...], tuple[list[str], _Defaults]] = {}
        self.path: tuple[str | int, ...] = ()

    def read_end(self, end: object, defaults: _Defaults) -> list[str]:
        """Read one end of an edge, which is a node or a whole subgraph, and return its nodes."""
        if isinstance(end, Mapping):
            if id(end) not in self.end_nodes:
                self.end_nodes[id(end)] = self.read_graph(end, defaults)
            return self.end_nodes[id(end)]
        self.nodes.setdefault(_node(end), dict(defaults["node"]))
        return [_node(end)]

    def read_graph(self, graph: Mapping[str, Any], outer: _Defaults) -> list[str]:
        """Read the statements of a graph or subgraph in their order, and return the nodes that they name."""
        self.path += (_unquoted(graph["name"]) or len(self.subgraphs),)
        named, own = self.subgraphs.setdefault(self.path, ([], {kind: {} for kind in outer}))
        defaults = {kind: values | own[kind] for kind, values in outer.items()}
        groups = (group for kind in ("nodes", "edges", "subgraphs") for group in graph[kind].values())
        for statement in sorted(itertools.chain.from_iterable(groups), key=lambda s: s["sequence"]):
            if "points" in statement:  # an edge
                sources, targets = (self.read_end(end, defaults) for end in statement["points"])
                weight = (defaults["edge"] | _attributes(statement)).get("weight") or None
                for a, b in itertools.product(sources, targets):
                    key = (a, b) if self.strict else len(self.edges)
                    self.edges[key] = a, b, weight or self.edges.get(key, (a, b, None))[2]
                named += sources + targets
            elif "nodes" in statement:  # a subgraph
                named += self.read_graph(statement, defaults)
            elif statement["name"].lower() in defaults:  # node [...], edge [...] or graph [...]
                for scope in (defaults, own):
                    scope[statement["name"].lower()] |= _attributes(statement)
            else:  # a node
                named += self.read_end(statement["name"], defaults)
                self.nodes[named[-1]] |= _attributes(statement)
        self.path = self.path[:-1]
        return list(dict.fromkeys(named))


def parse(text: str) -> Description:
    import pydot

    start = re.search(r"(?im)^[ \t]*(?:strict\s+)?(?:di)?graph\b[^{\n]*\s*\{", text)  # a title may come first
    if start and "/*" not in text[: start.start()]:
        text = "\n" * text.count("\n", 0, start.start()) + text[start.start() :]
    checked, beyond = _prepare_for_pydot(text)
    try:
        with contextlib.redirect_stdout(io.StringIO()) as complaint:  # pydot prints its errors
            graphs = pydot.graph_from_dot_data(checked)
    except RecursionError:
        raise SchuradError("The subgraphs are nested too deeply.") from None
    if not graphs:
        place = re.search(r"line:(\d+), col:(\d+)", complaint.getvalue())
        where = f"Line {place[1]}, column {place[2]}" if place else "This"
        if place and len({version.split("\n")[int(place[1]) - 1] for version in (text, checked)}) > 1:
            where = f"Line {place[1]}"  # the quotes have moved its columns
        raise SchuradError(f'{where} is not valid DOT. Write digraph {{ x -> u [weight="2"]; u -> y }}.')
    if len(graphs) > 1:
        raise SchuradError(f"The file holds {len(graphs)} graphs. Keep one.")
    if beyond:
        raise SchuradError(f"Line {beyond} goes on after the graph's closing brace. Move that inside, or delete it.")
    if str(graphs[0].get_type()).lower() != "digraph":
        raise SchuradError("The graph is undirected. Write digraph, and -> for its edges.")
    reader = _DotReader(bool(graphs[0].get_strict()))
    reader.read_graph(graphs[0].obj_dict, {"node": {}, "edge": {}, "graph": {}})
    rows = [(name, given.get("role", ""), given.get("dimension", "")) for name, given in reader.nodes.items()]
    return from_text_cells(list(reader.edges.values()), rows)


def _quoted(text: object) -> str:
    return '"' + str(text).replace("\\", "\\\\").replace('"', '\\"') + '"'


def dump(system: LabelledSystem) -> str:
    found, lines = describe(system, whole=False), ["digraph {"]
    for label, role, size in found.vertex_rows():
        lines.append(f"  {_quoted(label)} [role={role}{f', dimension={size}' if size else ''}];")
    for source, target, weight in found.edges:
        attribute = "" if weight is None else f" [weight={_quoted(weight_text(weight))}]"
        lines.append(f"  {_quoted(source)} -> {_quoted(target)}{attribute};")
    return "\n".join([*lines, "}"])
