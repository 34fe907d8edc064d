"""The table of orders, in Python and on the command line."""

import json
from fractions import Fraction

import pytest
from click.testing import CliRunner

import schurad as sa
from schurad.cli import main
from schurad.tape.operations import TABLE
from tests.graphs import BAT, LION
from tests.system.test_schur import EXAMPLE


def backwards(system):
    return system.pivots[::-1]


def test_rows_and_their_names():
    system = sa.extended_jacobian(EXAMPLE)
    table = system.compare(["forward", backwards, ["v1", "v3", "v2"], system.search()])
    assert [(row["name"], row["multiplications"], row["gap"]) for row in table.rows] == [
        ("forward", 10, 3),
        ("backwards", 10, 3),
        ("order 3", 14, 7),
        ("order 4", 7, 0),
    ]
    assert table.best is table["order 4"] and len(str(table).splitlines()) == 5
    assert table.rows[0]["operations"] == sa.jacobian(EXAMPLE, order="forward").operations.total()
    with pytest.raises(sa.SchuradError, match="put it in a list"):
        system.compare(["v1", "v2", "v3"])


def test_a_bound_holds_only_for_its_kind_of_move():
    system = sa.System.from_edges(LION)
    rows = system.compare({"vertices": system.search(), "edges": "edge_forward"}).rows
    assert [(row["multiplications"], row["lower_bound"]) for row in rows] == [(12, 12), (12, 8)]
    rows = system.compare({"vertices": "forward", "edges": system.search("edge", 60)}).rows
    assert [row["lower_bound"] for row in rows] == [12, 11]


def test_rounding_error_tells_orders_apart():
    """The two paths nearly cancel. Summed first they do so exactly; multiplied by 0.1 first, they do not."""
    big = 2.0**30
    system = sa.System.from_edges([("x", "a"), ("a", "b"), ("a", "y"), ("b", "y")])
    rows = system.compare(["forward", "reverse"], at=([0], 0.1, big + 1, -big, 1.0)).rows
    computed = 0.1 * (big + 1) - 0.1 * big
    assert rows[0]["rounding_error"] == pytest.approx(float(abs(Fraction(computed) / Fraction(0.1) - 1)))
    assert rows[0]["rounding_error"] > 1e-9 and rows[1]["rounding_error"] == 0


@pytest.mark.parametrize("operation", [op for op in TABLE.values() if op.in_text], ids=lambda op: op.name)
def test_every_function_has_a_precise_value(operation):
    system = sa.gradient_system(f"{operation.name}({', '.join('xyz'[: operation.arity])})^3")
    point = [{"acosh": 1.6, "cbrt": -0.6, "fmod": -0.6}.get(operation.name, 0.6), 0.4, 0.2][: operation.arity]
    assert system.compare(["reverse"], at=point).rows[0]["rounding_error"] < 1e-13


def test_names_stay_text(tmp_path):
    table = sa.extended_jacobian(EXAMPLE).compare({"<b>$\\x$": "forward"}, at=[1, 2])
    assert "&lt;b&gt;" in table._repr_html_() and "<b>" not in table._repr_html_()
    pytest.importorskip("matplotlib")
    figure = table.plot(tmp_path / "orders.png")
    assert (tmp_path / "orders.png").read_bytes()[1:4] == b"PNG" and figure.axes[0].patches[0].get_width() == 10


def run(*words):
    return CliRunner().invoke(main, ["order", *map(str, words)])


def test_the_command_on_a_file(tmp_path):
    sa.System.from_edges(BAT).write(tmp_path / "bat.csv")
    done = run(tmp_path / "bat.csv", "--moves", "face", "--seconds", 60, "--order", "6,4,5", "--format", "json")
    rows = {row["name"]: row for row in json.loads(done.output)["orders"]}
    assert rows["given"]["order"] == [6, 4, 5] and rows["search"]["multiplications"] == 24
    assert rows["face search"]["multiplications"] == 22 and rows["face search"]["proved_optimal"]
    done = run(tmp_path / "bat.csv", "--seconds", 0, "--order", json.dumps(rows["face search"]["order"]))
    assert "Best: 22 multiplications, by given, at most 6 above" in done.output


def test_the_command_on_a_formula():
    assert "H with 10 rows and 2 pivots" in run("-sin(x)*y", "--hessian").output
    assert "unsymmetric H" in run("sin(x*y)", "--hessian", "--moves", "edge").output
    assert " error" in run("0.5*sin(x*y)", "--at", "x=1,y=2").output


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([EXAMPLE, "--order", "v1,v1"], "Step 2"),
        ([EXAMPLE, "--order", "[v1"], "not valid JSON"),
        ([EXAMPLE, "--at", "x1=1"], "x2"),
        (["absent.dot"], "Cannot read"),
        (["graph.xlsx"], "must end in"),
    ],
)
def test_the_command_reports_bad_input(words, message):
    done = run(*words)
    assert done.exit_code == 2 and message in done.output


def test_an_error_that_is_not_finite():
    table = sa.gradient_system("exp(exp(exp(x)))*y").compare(["forward"], at=[900, 1])
    assert json.loads(table.to_json())["orders"][0]["rounding_error"] is None


@pytest.mark.parametrize("order", [[2, 3], [("forward", 3, 7), 2, 3]])
def test_one_order_in_place_of_a_list_of_orders(order):
    with pytest.raises(sa.SchuradError, match="put it in a list"):
        sa.System.from_edges(LION).compare(order)


def test_a_mapping_to_ranks_is_not_read_by_its_keys():
    with pytest.raises(sa.SchuradError, match="not dict"):
        sa.System.from_edges(LION).eliminate({2: 1, 3: 0})


def test_the_verdict_is_for_the_moves_that_were_searched():
    assert "optimal for edge moves" in CliRunner().invoke(main, ["order", "sin(x*y)", "--moves", "edge"]).output
