"""Parse DOT into nodes and edges with their attributes, as Graphviz does.

pydot refuses some valid files and leaves default attributes to its caller, and PyGraphviz needs Graphviz's C library.
So this is a recursive descent through the grammar, with a method for each of its rules.
"""

from __future__ import annotations

import itertools
import re
from collections import ChainMap
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from schurad.errors import SchuradError
from schurad.files.dot_tokens import KEYWORDS, DotToken, line_of, tokens

Attributes = dict[str, str]

_HEADER_LINE = re.compile(r"(?im)^[ \t]*(?:strict\s+)?(?:di)?graph\b[^{\n]*+\s*+\{")
_NAMES = ("word", "string")
# {a b} -> {c d} stands for four edges, so a small file can ask for any number. These many are allowed, and one more for
# each character of the file.
_MOST_IMPLIED_WEIGHTS = 250_000


@dataclass
class DotEdge:
    tail: str
    head: str
    attributes: Attributes


@dataclass
class _Subgraph:
    """The graph or one of its subgraphs. A subgraph with a name can be opened again, and then goes on where it was."""

    defaults: dict[str, ChainMap[str, str]]  # for "graph", "node" and "edge"; its own come before its parent's
    nodes: dict[str, None] = field(default_factory=dict)  # an ordered set, which includes the nodes of its subgraphs
    children: dict[str, _Subgraph] = field(default_factory=dict)


class DotParser:
    """Reads one directed graph. After `parse`, the result is in `nodes`, `edges` and `attributes`."""

    _tokens: Iterator[DotToken]
    _next: DotToken  # the first token that has not been taken

    def __init__(self, text: str) -> None:
        self.nodes: dict[str, Attributes] = {}
        self.edges: list[DotEdge] = []
        self.attributes: Attributes = {}  # of the whole graph
        self._text, self._is_strict = text, False
        self._weights_left = _MOST_IMPLIED_WEIGHTS + len(text)
        self._known_edges: dict[tuple[str, str, str | None], DotEdge] = {}  # by their ends and their key

    def parse(self) -> None:
        try:
            kind = self._header(0)
        except SchuradError:  # a title may come before the graph
            if not (header := _HEADER_LINE.search(self._text)):
                raise
            kind = self._header(header.start())
        if kind != "digraph":
            raise SchuradError("The graph is undirected. Write digraph, and -> for its edges.")
        try:
            self._statements(_Subgraph({"graph": ChainMap(self.attributes), "node": ChainMap(), "edge": ChainMap()}))
        except RecursionError:
            raise SchuradError("The subgraphs are nested too deeply.") from None
        while self._accept(";"):
            pass
        if self._next.kind in ("strict", "digraph", "graph"):
            raise SchuradError(f"The file holds several graphs: another begins on line {self._line()}. Keep one.")
        if self._next.kind != "end":
            raise SchuradError(
                f"Line {self._line()} goes on after the graph's closing brace. Move that inside, or delete it."
            )

    def _line(self) -> int:
        return line_of(self._text, self._next.start)

    def _accept(self, *kinds: str) -> DotToken | None:
        """Take the next token if it is of one of these kinds."""
        if self._next.kind not in kinds:
            return None
        token, self._next = self._next, next(self._tokens)
        return token

    def _expect(self, what: str, *kinds: str) -> DotToken:
        if token := self._accept(*kinds):
            return token
        if self._next.kind == "--":
            raise SchuradError(f"The edge on line {self._line()} is undirected. Write digraph, and -> for its edges.")
        column = self._next.start - self._text.rfind("\n", 0, self._next.start)
        found = "the file ends" if self._next.kind == "end" else f"there is {self._next.text!r:.40}"
        raise SchuradError(
            f"Line {self._line()}, column {column} is not valid DOT: {what} belongs here, but {found}. "
            'Write digraph { x -> u [weight="2*p"]; u -> y }.'
        )

    def _name(self, what: str) -> str:
        """Read what the grammar calls an ID. Strings may be joined with +."""
        parts = [self._expect(what, *_NAMES, *KEYWORDS)]
        while parts[0].kind == "string" and self._accept("+"):
            parts.append(self._expect("a string in quotes", "string"))
        return "".join(part.text for part in parts)

    def _header(self, position: int) -> str:
        """Read from this position to the opening brace, and return "digraph" or "graph"."""
        self._tokens = tokens(self._text, position)
        self._next = next(self._tokens)
        self._is_strict = bool(self._accept("strict"))
        kind = self._expect("digraph", "digraph", "graph").kind
        if self._next.kind in _NAMES:
            self._name("a name")
        self._expect("{", "{")
        return kind

    def _statements(self, graph: _Subgraph) -> None:
        """Read statements, and the closing brace after them."""
        while not self._accept("}"):
            if keyword := self._accept("graph", "node", "edge"):  # this affects only what is made from here on
                if self._next.kind not in ("[", ";"):
                    self._expect(f"[ after {keyword.text}", "[")
                graph.defaults[keyword.kind].update(self._attribute_lists())
            elif self._next.kind in ("subgraph", "{"):
                self._edges_or_nodes(graph, self._subgraph(graph), is_subgraph=True)
            else:
                name = self._name("a statement or }")
                if self._accept("="):
                    graph.defaults["graph"][name.lower()] = self._name("a value")
                else:
                    self._edges_or_nodes(graph, self._node_list(graph, name), is_subgraph=False)
            self._accept(";")

    def _edges_or_nodes(self, graph: _Subgraph, first: Collection[str], is_subgraph: bool) -> None:
        """Read the rest of a statement that has begun with these nodes."""
        ends = [first]
        while self._accept("->"):
            is_group = self._next.kind in ("subgraph", "{")
            ends.append(self._subgraph(graph) if is_group else self._node_list(graph, self._name("a node")))
        attributes = self._attribute_lists()
        if len(ends) == 1 and not is_subgraph:
            for name in first:
                self.nodes[name] |= attributes
        for tails, heads in itertools.pairwise(ends):
            self._join(tails, heads, dict(graph.defaults["edge"]), attributes)

    def _join(self, tails: Collection[str], heads: Collection[str], defaults: Attributes, given: Attributes) -> None:
        """Make an edge from each tail to each head. An edge that exists takes what is given, but not the defaults."""
        weight = (defaults | given).get("weight", "").lstrip()
        self._weights_left -= len(tails) * len(heads) * (1 + weight.count(",") if weight.startswith("[") else 1)
        if self._weights_left < 0:
            raise SchuradError(
                f"By line {self._line()}, groups of nodes and default weights stand for over "
                f"{_MOST_IMPLIED_WEIGHTS:,} numbers. Give so large a graph to System.from_edges, or use vertex sizes."
            )
        key = given.get("key")
        for tail, head in itertools.product(tails, heads):
            if edge := self._known_edges.get((tail, head, key)):
                edge.attributes |= given
            elif (tail, head, None) not in self._known_edges:  # a strict graph ignores a second edge with another key
                self.edges.append(edge := DotEdge(tail, head, defaults | given))
                if key is not None:
                    self._known_edges[tail, head, key] = edge
                if self._is_strict:
                    self._known_edges[tail, head, None] = edge

    def _node_list(self, graph: _Subgraph, name: str) -> list[str]:
        """Read nodes between commas, of which the first name has been read. Ports only affect a drawing."""
        names = []
        while True:
            names.append(name)
            graph.nodes[name] = None
            if name not in self.nodes:
                self.nodes[name] = dict(graph.defaults["node"])
            for what in ("a port", "a compass point"):
                if self._accept(":"):
                    self._name(what)
            if not self._accept(","):
                return names
            name = self._name("a node")

    def _subgraph(self, parent: _Subgraph) -> Collection[str]:
        """Read a subgraph, and return its nodes. They include any that it gains later in the same statement."""
        graph = _Subgraph({kind: defaults.new_child() for kind, defaults in parent.defaults.items()})
        if self._accept("subgraph") and self._next.kind in _NAMES:
            graph = parent.children.setdefault(self._name("a name"), graph)
        self._expect("{", "{")
        count = len(graph.nodes)
        self._statements(graph)
        parent.nodes |= dict.fromkeys(list(itertools.islice(reversed(graph.nodes), len(graph.nodes) - count))[::-1])
        return graph.nodes

    def _attribute_lists(self) -> Attributes:
        """Read any number of lists such as [a=1, b=2]. Names are put in lower case, so Weight counts as weight."""
        found, without_value = {}, []
        while self._accept("["):
            while not self._accept("]"):
                name = self._name("an attribute or ]")
                if self._accept("="):
                    found[name if name.lower() == "key" else name.lower()] = self._name("a value")
                else:
                    without_value.append(name)
                self._accept(",", ";")
        if "weight" in found and without_value:
            raise SchuradError(
                f"'{without_value[0]:.40}' stands alone beside weight={found['weight']:.40}. "
                'Put the whole weight in quotes, with a point for decimals: weight="1.5".'
            )
        return found
