"""Labels in several Unicode forms, labels that look alike, and labels that are awkward to write."""

import json
import pickle
import random
import unicodedata
import warnings

import networkx
import numpy as np
import pytest
import sympy

import schurad as sa

NFC, NFD = "caf\u00e9", "cafe\u0301"
SUFFIXES = ["json", "dot", "csv", "tsv", "mtx"]
BANNER = "%%MatrixMarket matrix coordinate real general\n"


def read(folder, suffix, text):
    (folder / f"g.{suffix}").write_text(text, "utf-8")
    return sa.read(folder / f"g.{suffix}")


def numbers(system, *point):
    return system.eliminate().result.dense(*point).tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        ("csv", "source,target,weight\nx,{a},2\n{b},y,3\n"),
        ("csv", "source,target,weight,role\nx,{a},2\n{a},y,3\n{b},,,pivot\n"),
        ("dot", "digraph {{ x -> {a} [weight=2]; {b} -> y [weight=3] }}"),
        ("json", '{{"edges": [["x", "{a}", 2], ["{b}", "y", 3]], "sizes": {{"{b}": 1}}}}'),
        ("json", '{{"edges": [["x", "{a}", 2], ["{a}", "y", 3]], "vertices": ["x", "{b}", "y"]}}'),
        (
            "mtx",
            BANNER + '% schurad vertices {{"labels": ["x", "{a}", "y"], "inputs": ["x"], "outputs": ["y"], '
            '"sizes": {{"{b}": 1}}}}\n3 3 2\n2 1 2\n3 2 3\n',
        ),
    ],
)
@pytest.mark.parametrize(("a", "b"), [(NFC, NFD), (NFD, NFC), (NFD, NFD)], ids=ascii)
def test_files_are_normalised(suffix, text, a, b, tmp_path):
    system = read(tmp_path, suffix, text.format(a=a, b=b))
    assert system.labels == ("x", NFC, "y") and numbers(system, [0]) == [[6]]


@pytest.mark.parametrize(("a", "b"), [(NFC, NFD), (NFD, NFC)], ids=ascii)
def test_roles_weights_and_nonlinear_edges_find_a_label(a, b, tmp_path):
    members = {"edges": [[a, [a, 1], f"`{b}`*{b}"]], "inputs": [b], "outputs": [[b, 1]]}
    system = read(tmp_path, "json", json.dumps(members))
    assert system.labels == (NFC, (NFC, 1)) and numbers(system, [3]) == [[9]]
    second_order = read(tmp_path, "json", json.dumps({"edges": [[a, "f", 1]], "curvature": [[b, b, 4]]}))
    assert numbers(second_order, [0]) == [[4]]


@pytest.mark.parametrize("make", [list, networkx.DiGraph])
def test_python_graphs_have_one_vertex_for_both_forms(make):
    assert sa.System.from_edges(make([("x", NFD), (NFC, "y")])).labels == ("x", NFC, "y")


def test_a_python_label_in_one_form_is_still_the_callers_key():
    system = sa.System.from_edges([(NFD, "y", sympy.Symbol(NFC) * sympy.Symbol(NFD))], inputs=[NFC])
    assert system.labels == (NFD, "y") and numbers(system, {NFD: 3}) == [[9]]


@pytest.mark.parametrize(("a", "b"), [(NFC, NFD), (NFD, NFC), (NFD, NFD)], ids=ascii)
def test_an_order_finds_a_label(a, b):
    system = pickle.loads(pickle.dumps(sa.System.from_edges([("x", a), (a, (a, 1)), ((a, 1), "y")])))
    assert system.eliminate([(b, 1), b]).order == [(a, 1), a]
    assert system.eliminate([("backward", "x", b), (b, 1)]).order[0] == ("backward", "x", a)
    assert sa.gradient(f"{a} = x*y; f = sin({a})", order=[b])([0, 2]).tolist() == [2, 0]


@pytest.mark.filterwarnings("ignore:These labels look alike")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_two_forms_that_a_file_lists_as_two_vertices_stay_two(suffix, tmp_path):
    """Version 0.1 wrote such files."""
    members = {"inputs": [NFC, NFD], "outputs": ["y"], "vertices": [NFC, NFD, "y"]}
    with pytest.warns(UserWarning, match=r"'caf\\xe9' and 'cafe\\u0301'"):
        system = read(tmp_path, "json", json.dumps(members | {"edges": [[NFC, "y", 2], [NFD, "y", 3]]}))
    system.write(tmp_path / f"again.{suffix}")
    again = sa.read(tmp_path / f"again.{suffix}")
    assert again.labels == (NFC, NFD, "y") and numbers(again, [0, 0]) == [[2, 3]]


@pytest.mark.parametrize("other", ["Mass 1", "mass 1 ", "mass1", "mass\u00a01", "ｍass 1", "maß 1", "mass\u200b 1"])
def test_labels_that_look_alike(other, tmp_path):
    with pytest.warns(UserWarning, match="look alike.*'mass 1'") as said:
        system = read(tmp_path, "json", json.dumps([["mass 1", "y"], [other, "y"]]))
    assert len(system.labels) == 3 and [warning.filename for warning in said] == [__file__]


@pytest.mark.filterwarnings("error")
def test_labels_that_do_not_look_alike():
    assert len(sa.System.from_edges([("e", "é"), ("x1", "x_1"), (1, "1.0"), ((1, 2), (12,))]).labels) == 8


PIECES = [
    *"`'\"\\,;|#%=+-@:{}[]()<>/*. \t\nxXπλé−😀１\u0301\u2028\u200b",
    *["``", "```", "\n```\n", "\\\\", "\\n", "->", "//", "source", "To", "node", "nan", "pi", "sin", "t1", "x[0]"],
    *["1", "1.0", "01", "1e3", "1,5", "2-Jan", "---", "_quoted_0_", "schurad vertices ", "long" * 400],
]
RARE_PIECES = ["", "\r", "\0", "\ud800", "\x1a", "\ufeff"]


def random_system(seed):
    """Return a graph with odd labels, whose weights are numbers or formulas in its inputs and in odd parameters."""
    rng = random.Random(seed)

    def name():
        pieces = rng.choices(PIECES if rng.random() < 0.97 else RARE_PIECES, k=rng.choice([1, 1, 2, 3]))
        return unicodedata.normalize("NFC", "".join(pieces))

    numerals = ["1", "1.0", "2.0", "-1", "1e+01", "10", "nan", "None", "１", "0"]
    labels = rng.sample(numerals, 3) if seed % 8 == 0 else list(dict.fromkeys(name() for _ in range(5)))
    symbols = [sympy.Symbol(text) for text in (labels[0], name())]
    weights = [2, -0.1, 1e-300, 1.234, 10**30, sympy.Rational(-1, 4)]
    if seed % 2:
        weights += [None, *symbols, -symbols[0] * symbols[1], sympy.sin(symbols[0]) + symbols[1]] * 2
    edges = [(rng.choice(labels[:k]), labels[k], rng.choice(weights)) for k in range(1, len(labels))]
    return sa.System.from_edges(edges)


@pytest.fixture(scope="module")
def random_systems():
    """Each system with its derivative, which all the formats share."""
    return [(system, system.eliminate().result) for system in map(random_system, range(400))]


@pytest.mark.filterwarnings("ignore:These labels look alike")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_is_written_reads_back(suffix, random_systems, tmp_path):
    path, written = tmp_path / f"g.{suffix}", 0
    for seed, (system, ours) in enumerate(random_systems):
        try:
            with warnings.catch_warnings(record=True, action="always") as said:
                system.write(path)
        except sa.SchuradError as error:
            assert suffix not in ("json", "mtx") and "cannot hold" in str(error), seed
            continue
        written += 1
        copy = sa.read(path)
        assert sorted(map(str, copy.labels)) == sorted(system.labels), seed
        assert suffix != "mtx" or max(map(len, path.read_bytes().splitlines())) <= 1024
        theirs = copy.eliminate().result
        assert ours.variables == theirs.variables and ours.shape == theirs.shape, seed
        if not said:  # Matrix Market warns if it keeps only the pattern
            point = {name: 1.5 + k for k, name in enumerate(ours.variables + ours.parameters)}
            np.testing.assert_allclose(theirs.dense(point), ours.dense(point), 1e-14, err_msg=str(seed))
    assert written > 150


def test_a_backtick_in_a_name_is_written_twice(tmp_path):
    sa.System.from_edges([("a`b", "y", "2*`a``b`")]).write(tmp_path / "g.csv")
    assert "a`b,y,2*`a``b`" in (tmp_path / "g.csv").read_text()
    assert numbers(sa.read(tmp_path / "g.csv"), [4]) == [[8]]


@pytest.mark.parametrize("suffix", SUFFIXES[:4])
def test_a_large_block_reads_back(suffix, tmp_path):
    block = np.random.default_rng(0).random((90, 90))
    sa.System.from_edges([("x", "y", block)]).write(tmp_path / f"g.{suffix}")
    assert numbers(sa.read(tmp_path / f"g.{suffix}"), np.zeros(90)) == block.tolist()


def test_matrix_market_with_one_long_comment(tmp_path):
    """Version 0.1 wrote all the labels on one line."""
    labels = ["x" * 2000, "y"]
    comment = json.dumps({"labels": labels, "inputs": labels[:1], "outputs": ["y"], "sizes": {}})
    assert read(tmp_path, "mtx", f"{BANNER}% schurad vertices {comment}\n2 2 1\n2 1 5\n").labels == tuple(labels)


@pytest.mark.parametrize("ending", ["json", "csv", "dot"])
def test_a_warning_if_the_parameters_change_their_order(ending, tmp_path):
    system = sa.extended_jacobian(lambda x, k, a: k * x + a * x**2, np.ones(1), args=(2.0, 3.0))
    with pytest.warns(UserWarning, match=r"another order \(a, k\)"):
        system.write(tmp_path / f"g.{ending}")


def test_a_decomposed_label_keeps_its_place_in_csv(tmp_path):
    sa.System.from_edges([("e\u0301cart", "f", 2), ("gain", "f", 3)]).write(tmp_path / "g.csv")
    assert sa.read(tmp_path / "g.csv").eliminate().result.dense([0, 0]).tolist() == [[2, 3]]
