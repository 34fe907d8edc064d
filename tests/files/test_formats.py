"""Files come back as the same system, however they were saved."""

from fractions import Fraction

import numpy as np
import pytest
import sympy

import schurad as sa
from schurad.tape.operations import TABLE
from tests.graphs import BAT, with_fractions
from tests.support import assert_close

TEXTS = ["json", "dot", "csv", "TSV"]
FORMULA = "u = x*y^p; v = where(u > 1, sin(u), -u)/max(x, 2); [v*u, tanh(v) - x, u]"

pytestmark = pytest.mark.filterwarnings("ignore:The parameters")  # these tests pass them by name


def again(system, path):
    system.write(path)
    return sa.read(path)


def result(system):
    return system.eliminate().result


@pytest.mark.parametrize("suffix", [*TEXTS, "mtx"])
def test_graphs_come_back(suffix, tmp_path):
    odd = ['a "b"', "=1+1", "c\\", "é;,", "node", "-x", "#", "a:b", "<i>", "'", "01"]
    quarters = [(odd[j], odd[i], Fraction(round(4 * w), 4)) for j, i, w in with_fractions(BAT, 0)]
    for system in (
        sa.System.from_edges(BAT),
        sa.System.from_edges(quarters),
        sa.System.from_edges([(3, 2, 0.1 + 0.2), (-1, 2, 1e-30), (2, 0, 4), (2, 1, -1)], [3, -1], [1, 2, 0]),
        sa.System.from_edges([("a", "b"), ("b", "c")], sizes={"a": 2, "b": 3}),
    ):
        copy = again(system, tmp_path / f"graph.{suffix}")
        assert copy.labels == system.labels and copy.pivots == system.pivots
        numbers = {
            name: 1 + len(name) / 7 + k for k, name in enumerate(result(system).parameters + result(system).variables)
        }
        assert (copy(numbers) != system(numbers)).nnz == 0


@pytest.mark.parametrize("suffix", TEXTS)
def test_blocks_come_back(suffix, tmp_path):
    system = sa.System.from_edges([("a", "b", [[1, "p"], [Fraction(1, 3), 0]]), ("b", "c", [[2.5, -1]])])
    assert again(system, tmp_path / f"graph.{suffix}").to_sympy() == system.to_sympy().applyfunc(sympy.nsimplify)


@pytest.mark.parametrize("suffix", TEXTS)
@pytest.mark.parametrize("make", [sa.extended_jacobian, sa.gradient_system])
def test_formulas_come_back(make, suffix, tmp_path):
    system = make(FORMULA, "x y")
    copy = again(system, tmp_path / f"graph.{suffix}")
    for x in (0.3, 2.5):
        point = dict.fromkeys(result(system).parameters, 1.5) | {"x": x, "y": 1.2}
        assert_close(result(copy)(point), result(system)(point))
    if suffix == "json":
        assert copy.labels == system.labels and copy.search().multiplications == system.search().multiplications
        assert again(system.unsymmetric(), tmp_path / "both.json").pivots == system.unsymmetric().pivots


@pytest.mark.parametrize("operation", [op for op in TABLE.values() if op.in_text], ids=lambda op: op.name)
def test_the_weights_of_every_function_come_back(operation, tmp_path):
    system = sa.gradient_system(f"{operation.name}({', '.join('xyz'[: operation.arity])})^3")
    point = np.array([1.6 if operation.name == "acosh" else 0.6, 0.4, 0.2])[: operation.arity]
    assert_close(again(system, tmp_path / "h.json")(point), system(point))


def test_a_long_recurrence_is_written_by_its_parts(tmp_path):
    def f(x):
        u = x[0]
        for _ in range(40):
            u = np.sin(u) * u + x[1]
        return u

    system = sa.extended_jacobian(f, np.ones(2))
    assert_close(result(again(system, tmp_path / "f.json"))([0.3, 0.1]), result(system)([0.3, 0.1]))
    with pytest.raises(sa.SchuradError, match=r"Write \.json"):
        system.write(tmp_path / "f.csv")
    with pytest.warns(UserWarning, match="just the pattern"):
        assert again(system, tmp_path / "f.mtx").labels == system.labels


def test_a_spreadsheet_runs_no_cell(tmp_path):
    sa.System.from_edges([("=A1", "@b", "-p"), ("@b", "+c", -2)]).write(tmp_path / "g.csv")
    assert (tmp_path / "g.csv").read_text() == "source,target,weight\n'=A1,'@b,(-p)\n'@b,'+c,-2\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        ("csv", "source,target,weight\nx,ü,1.5\nü,y,-4\n"),
        ("CSV", "My graph, 2nd try;;\n;;\n Target ;SOURCE;Weight\n\nü;x;1,5\n;;\ny;ü;-4"),
        (
            "csv",
            'sep=\t\n\t"from"\t"to"\tweight\tnote\n\t"x"\tü\t3/2\ta, b\n# so far\n\tü\ty\t-4,000.0\t\n\tü\ty\t3996\n',
        ),
        ("dot", 'My graph\n\ndigraph { edge [Weight=-4]; x:n -> "ü" [weight=1.5]\n subgraph s { "ü" -> {y} } }'),
        ("gv", '// a note\nstrict digraph { x -> "ü" -> y [weight=-4]; x -> "ü" [weight="3/2"] }'),
        ("csv", "| source | target | weight |\n|:---|---|---:|\n| x | ü | 1.5 |\n| ü | y | -4 |"),
        ("json", '{"Edges": [["x", "ü", 1.5], {"Source": "ü", "Target": "y", "Weight": -4}], "name": "mine"}'),
        ("mtx", "Title\n%%matrixmarket MATRIX coordinate real general\n% ü\n\n3 3 2\n\n2;1;1,5\n3\t2  -4\n"),
        ("mtx", "%%MatrixMarket matrix array real general\n3 3\n-1\n1.5\n0\n0\n-1\n-4\n0\n0\n-1"),
    ],
)
def test_files_as_people_save_them(suffix, text, newline, encoding, tmp_path):
    path = tmp_path / f"graph.{suffix}"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    assert result(sa.read(path))([0]).toarray().tolist() == [[-6]]


DATES = ["2024-01-02", "1/2/2024", "2-Jan", "Jan-02", "02-Jan-24"]
BANNER = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("suffix", "text", "message"),
    [
        ("csv", "a,b\nb,c", "No row names the columns"),
        ("csv", "source;target;weight\na;b;1,234", "Line 2: 1,234 may mean 1234 or 1.234"),
        ("csv", "source,target,weight\na,b,1,5", "Line 2 has more cells"),
        ("csv", "source,target\na,b\nc,", "Line 3 .* no target"),
        ("csv", 'source,target\na,"b\nc,d', "quote"),
        ("csv", "source,target,weight\na,b,NaN", "edge a -> b"),
        ("csv", "source,target,Source\na,b,c", "Two columns"),
        ("csv", "source,target\na,b\nb,a", "cycle: a -> b -> a"),
        ("csv", "source,target\n0,1\n#N/A,1", "one is '#N/A'"),
        ("csv", "\n", "empty"),
        ("csv", "PK\x03\x04", "workbook"),
        ("json", '{"edges": [[1, 2]], "version": 2}', "version 2"),
        ("json", '{"edges": [[1, 2]], "output": [2]}', 'Did you mean "outputs"'),
        ("json", '{"edges": [[1, 2]],\n"inputs" 1}', "Line 2"),
        ("json", '{"edges": 3}', "must be a list"),
        ("dot", "graph { a -- b }", "undirected"),
        ("dot", "digraph { a -> }", "not valid DOT"),
        ("dot", "digraph { a -> b\n c -> [ }", "Line 2, column 7 .* a node belongs here, but there is '\\['"),
        ("dot", 'digraph { a -> b\n "c }', 'Line 2 .* " is never closed'),
        ("dot", "digraph { a -> b /* }", "never closed"),
        ("dot", "digraph { a -> <b }", "never closed"),
        ("dot", "digraph { a -> b", "the file ends"),
        ("dot", "digraph { a ->\u00a0b }", "unusual space"),
        ("dot", "digraph { a -> b } digraph { }", "several graphs"),
        pytest.param("dot", "digraph " + "{" * 5000, "nested too deeply", id="nested"),
        ("dot", "digraph { a -> b; a [role=start] }", "role of a"),
        ("mtx", "3 3 1\n2 1 5", "banner"),
        ("mtx", BANNER + "2 2 1\n1 2 5", "transposed"),
        ("mtx", BANNER + "2 2 2\n2 1 5", "do not fit"),
        ("mtx", BANNER + "2 2 1\n3 1 5", "do not fit"),
        ("mtx", BANNER + "2 2 1\n2 1 5x", "Line 3"),
        ("mtx", BANNER.replace("general", "symmetric") + "2 2 1\n2 1 5", "symmetric"),
        *(("csv", f"source,target,weight\na,b,{day}", "Line 2.* a date") for day in DATES),
        ("csv", "Source,Target,Type\na,b,Undirected", "line 2 is undirected"),
        ("dot", "digraph { a -> b\n b -- c }", "line 2 is undirected"),
        ("dot", "digraph { a -> b }\nb -> c", "Line 2 goes on"),
        ("dot", "digraph { a -> b [weight=1,5] }", "'5' stands alone"),
        ("dot", "digraph { a -> b [weight=p-1] }", "'-1' stands alone"),
        ("txt", "", "must end in"),
    ],
)
def test_bad_files(suffix, text, message, tmp_path):
    (tmp_path / f"graph.{suffix}").write_text(text, "utf-8")
    with pytest.raises(sa.SchuradError, match=message):
        sa.read(tmp_path / f"graph.{suffix}")


@pytest.mark.parametrize(
    ("body", "value"),
    [
        ("a -> b [weight=1e3]", 1000),
        ("a -> b [weight=-2.5E-1]", -0.25),
        ("-1 -> 0 -> -2 [weight=.5]", 0.25),
        ("a -> 1a -> b [weight=3]", 9),
        ('a -> b [label=<<b>"}--1e3</b>>, tooltip="} --", weight=2e1] /* } -- */ // --', 20),
        ("a -> {b -> c [weight=5]} -> d [weight=1]", 7),
        ("subgraph s {edge [weight=2]} subgraph s {a -> b}", 2),
        ("edge [weight=2]; subgraph s {b c} a -> subgraph s {} -> d", 8),
        ("edge [weight=2]; {edge [weight=3]; a -> b} {b -> c}", 6),
    ],
)
def test_dot_weights(body, value, tmp_path):
    (tmp_path / "graph.dot").write_text(f"digraph {{ {body}\n}} // the end")
    assert result(sa.read(tmp_path / "graph.dot")).dense([0]).tolist() == [[value]]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("strict digraph { a -> b [weight=2]; edge [weight=5]; a -> b }", 2),
        ("digraph { a -> b [key=k, weight=2]; a -> b [weight=3]; a -> b [key=k; weight=4] }", 7),
        ("DiGraph { Edge [weight=2] a -> {b, c} -> d; a -> e, f -> d }", 16),
        ('digraph { <a> -> "b" + "c" [weight=<2>]; "b\\\nc":n -> d [weight=3]; a -> d [weight=1] }', 7),
        ('digraph { edge [weight=2]; 1 -> 1.0 -> nan -> "a\\b" -> "a\\\\b" }', 16),
        ("```dot\ndigraph { a -> b [weight=2] };\n```", 2),
    ],
)
def test_dot_as_graphviz_reads_it(text, value, tmp_path):
    (tmp_path / "graph.dot").write_text(text)
    assert result(sa.read(tmp_path / "graph.dot")).dense([0]).tolist() == [[value]]


@pytest.mark.parametrize(("charset", "label"), [("latin1", "Ã©\x81"), ("big5", "中")])
def test_dot_in_the_charset_that_it_names(charset, label, tmp_path):
    (tmp_path / "graph.dot").write_bytes(f'digraph {{ charset={charset}; "{label}" -> y }}'.encode(charset))
    assert sa.read(tmp_path / "graph.dot").labels == (label, "y")


def test_numbers_as_labels(tmp_path):
    (tmp_path / "graph.csv").write_text("source,target\n0,1.0\n1E+00,10\n")
    assert sa.read(tmp_path / "graph.csv").labels == (0, 1, 10)


def test_paths_that_do_not_work(tmp_path):
    with pytest.raises(sa.SchuradError, match="Cannot read"):
        sa.read(tmp_path / "absent.json")
    with pytest.raises(sa.SchuradError, match="Cannot write"):
        sa.System.from_edges(BAT).write(tmp_path / "absent" / "bat.json")
