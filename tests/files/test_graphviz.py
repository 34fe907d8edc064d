"""DOT is read as Graphviz reads it. The oracle is its program gvpr, which parses a graph without a layout."""

import itertools
import random
import re
import shutil
import subprocess
from collections import Counter

import pytest

import schurad as sa
from schurad.files.dot_parser import DotParser

pytestmark = pytest.mark.skipif(not (shutil.which("dot") and shutil.which("gvpr")), reason="Graphviz is not installed")

# Each field ends with a tab and a bar, and each graph with a form feed.
LISTER = r"""
N { printf("node\t|%s\t|\t|%s\t|", $.name, aget($, "role")) }
E { printf("edge\t|%s\t|%s\t|%s\t|", $.tail.name, $.head.name, aget($, "weight")) }
END_G { printf("\f") }
"""


def as_graphviz_reads(texts):
    """Return the nodes with their roles and the edges with their weights, for each graph."""
    done = subprocess.run(["gvpr", "-q", LISTER], input="\n".join(texts).encode(), capture_output=True, check=True)
    assert not done.stderr
    fields = [graph.split("\t|")[:-1] for graph in done.stdout.decode().split("\f")[:-1]]
    return [Counter(zip(*[iter(graph)] * 4, strict=True)) for graph in fields]


def as_we_read(text):
    graph = DotParser(text)
    graph.parse()
    nodes = [("node", name, "", given.get("role", "")) for name, given in graph.nodes.items()]
    return Counter(nodes + [("edge", edge.tail, edge.head, edge.attributes.get("weight", "")) for edge in graph.edges])


# The spellings in each row are one node.
NODES = [
    ["a", '"a"', "<a>"],
    ["bc", '"b" + "c"', '"b\\\nc"', '<b> + "c"'],
    ["é_1", '"é_1"'],
    ["-1.5", '"-1.5"'],
    [".5"],
    ["1"],
    ["1.0"],
    ['"node"', '"no" + "de"'],
    ['"q\\"r"', '<q"r>'],
    ['"s\\\\"'],
    ['"t\\n"'],
    ['"u -> v; // {"'],
    ["<<b>w</b>>", '"<b>w</b>"'],
    ['""'],
    ['"x\n```\n# y"'],
]
GAPS = [" "] * 12 + ["\n", "\t", " /* -> } */ ", " // ] {\n", "\n# 7 -> z\n"]


class RandomDot:
    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.nodes = self.rng.sample(NODES, 4)
        self.is_strict = self.rng.random() < 0.4

    def keyword(self, word):
        return self.rng.choice([word, word, word.upper(), word.title()])

    def some(self, make, least, most):
        return [make() for _ in range(self.rng.randint(least, most))]

    def node(self):
        return self.rng.choice(self.rng.choice(self.nodes)) + self.rng.choice(["", "", "", ":n", ':"p q":sw'])

    def attributes(self, depth, least):
        choices = ["weight=2", "weight = -.5", '"weight"="p" + "*q"', "weight=<7>", 'weight=""', "role=input"]
        choices += ["role=output", "color=red", 'label=<<i>"]</i>>']
        if not (self.is_strict and depth):  # there Graphviz lets a key make a second edge, against its own rule
            choices += ["key=1", "key=k"]

        def one_list():
            items = self.some(lambda: self.rng.choice(choices) + self.rng.choice([",", ";", " "]), 0, 3)
            return f"[{''.join(items)}]"

        return self.some(one_list, least, 2)

    def end(self, depth):
        if depth > 2 or self.rng.random() < 0.7:
            return ", ".join(self.some(self.node, 1, self.rng.choice([1, 1, 3])))
        name = self.rng.choice(["", " s", ' "s"', " cluster_t"])
        return (self.keyword("subgraph") + name if name or self.rng.random() < 0.3 else "") + self.body(depth + 1)

    def statement(self, depth):
        kind = self.rng.random()
        if kind < 0.3:
            words = [self.keyword(self.rng.choice(["edge", "edge", "node", "graph"])), *self.attributes(depth, 1)]
        elif kind < 0.35:
            words = ["weight", "=", "9"]
        else:
            words = [" -> ".join(self.some(lambda: self.end(depth), 1, 3)), *self.attributes(depth, 0)]
        return "".join(word + self.rng.choice(GAPS) for word in words) + self.rng.choice([";", ""])

    def body(self, depth):
        return "{" + " ".join(self.some(lambda: self.statement(depth), 0, 3 if depth else 7)) + "}"

    def graph(self):
        strict = self.keyword("strict") if self.is_strict else ""
        return f"{strict} {self.keyword('digraph')} {self.rng.choice(['', 'G', '<G>'])}{self.body(0)}"


def test_random_graphs():
    texts = [RandomDot(seed).graph() for seed in range(1500)]
    expected = as_graphviz_reads(texts)
    assert sum(map(len, expected)) > 10_000
    for text, graph in zip(texts, expected, strict=True):
        assert as_we_read(text) == graph, text


def test_graphviz_reads_what_we_write(tmp_path):
    labels = ['a "b"', "node", "x\ny", "<i>", "é", "1.0", "1", "w" * 20_000]
    sa.System.from_edges([(a, b, k) for k, (a, b) in enumerate(itertools.pairwise(labels))]).write(tmp_path / "g.dot")
    (graph,) = as_graphviz_reads([(tmp_path / "g.dot").read_text("utf-8")])
    assert {item[1:] for item in graph if item[0] == "edge"} == {(*labels[k : k + 2], str(k)) for k in range(7)}


def test_we_read_what_graphviz_writes(tmp_path):
    """Its output has positions, default attributes, and long strings that are continued on the next line."""
    system = sa.System.from_edges([("x " * 90, "u", 2), ("y", "u", 3), ("u", "f\\", 5)])
    system.write(tmp_path / "g.dot")
    subprocess.run(["dot", "-Tdot", "-o", tmp_path / "drawn.dot", tmp_path / "g.dot"], check=True)
    drawn = sa.read(tmp_path / "drawn.dot")
    assert drawn.labels == system.labels and drawn.eliminate().result.dense([0, 0]).tolist() == [[10, 15]]


@pytest.mark.parametrize("content", [b"charset=latin1; \xc3\xa9 -> b", b'\xe9 -> b; graph [charset="ISO-8859-1"]'])
def test_charsets(content, tmp_path):
    (path := tmp_path / "g.dot").write_bytes(b"digraph { " + content + b" }")
    drawn = subprocess.check_output(["dot", "-Tsvg", path]).decode(errors="replace")  # its titles are not recoded
    assert sa.read(path).labels == tuple(re.findall(">([^<]*)</text>", drawn))
