"""A user's matrix, as it is typed and saved, gives the same matrix or a message that names the cause."""

import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import sympy

import schurad as sa

pytestmark = pytest.mark.filterwarnings("error")
EXPECTED = sympy.Matrix([[2, sympy.Rational(-3, 2)], [sympy.Rational(1, 4), 3]])


def from_file(tmp_path, content, name="a.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return sa.matrix_system(tmp_path / name)


@pytest.mark.parametrize(
    "text",
    [
        "2 -1.5; 0.25 3",
        "[2 -3/2; 1/4 3]",
        "A = [2, -1.5;\n     .25, 3];  % a comment",
        "2 -3/2\n1/4 3\n",
        "2,-1.5;0.25,3",
        "[[2, -1.5], [0.25, 3]]",
        "np.array([[ 2.  , -1.5 ],\n       [ 0.25,  3.  ]])",
        "[[ 2.   -1.5 ]\n [ 0.25  3.  ]]",
        "{{2, -3/2}, {1/4, 3}}",
        "[2 -1.5]\n[0.25 3]",
        "[1 + 1 -3 / 2; 25e-2 ...\n 5 - 2]",
        "2\u00a0−1.5; (1)/(2^2) sqrt(9)",
        r"\begin{pmatrix} 2 & -\frac{3}{2} \\ 0.25 & 3 \end{pmatrix}",
        sympy.latex(EXPECTED),
        r"\left(\begin{array}{cc} \sqrt{4} & \frac{-3}{\sqrt{2^{2}}} \\ "
        r"\frac{\frac{1}{2}}{2} & a_{1} - a_1 + 3 \end{array}\right)",
        "2\t-1,5\n0,25\t3",
        r"$$ A_1 = \left[ \begin{array}{c|c} 2 & -\tfrac32 \\[2pt] \hline\frac14&3\,000/1000 \end{array} \right]. $$",
        r"2 & -1.5 \\ 0.25 & 3 + 2\alpha\beta - \beta \cdot \alpha 2",
        "array([[ 2.  , -1.5 ],\n       [ 0.25,  3.  ]], dtype=float32)",
    ],
)
def test_typed(text):
    assert sa.matrix_system(text).to_sympy() == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "2,-1.5\n0.25,3",
        "\ufeff2;-1,5\r\n0,25;3\r\n",
        '2,"-1,5"\n"0,25",3\n',
        "sep=;\n2;-3/2\n1/4;3",
        "x,y\n2,-1.5\n0.25,3",
        ",0,1\n0,2,-1.5\n1,0.25,3",
        '"","V1","V2"\n"1",2,-1.5\n"2",0.25,3',
        "V1 V2\nr1 2 -1.5\nr2 0.25 3",
        "node,a,b\na,2,-1.5\nb,0.25,3",
        "From/To,1,2\n1,2,-1.5\n2,0.25,3",
        "id,a,b\n1,2,-1.5\n2,0.25,3",
        "id,2020,2021\n1,2,-1.5\n2,0.25,3",
        "a,2,-1.5\nb,0.25,3",
        "Stiffness\n2,-1.5\n0.25,3",
        "Stiffness matrix of 2024;;\n;;\n;a;b\na;2;-1,5\n;;\nb;0,25;3\n;;\nSource: ours;;",
        ",,,\n,2,-1.5,\n\n,0.25,3,\n",
        "# saved by NumPy\n2.0e+00 -1.5e+00\n2.5e-01 3.0e+00\n",
        "| a | b |\n|---|---|\n| 2 | -1.5 |\n| 0.25 | 3 |",
        "2 -1,5\n0,25 3",
        "node,a,b\na,２,-1.5\nb,0.25,３",
    ],
)
def test_tables(text, tmp_path):
    assert from_file(tmp_path, text).to_sympy() == EXPECTED
    assert from_file(tmp_path, text.encode("utf-16")).to_sympy() == EXPECTED


def test_data_frames():
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame({"name": ["u", "v"], "a": [1, 2], "b": [3, 4]})
    assert sa.matrix_system(table.set_index("name")).eliminate().determinant == -2
    with pytest.raises(sa.SchuradError, match="'name' holds text"):
        sa.matrix_system(table)


def test_symbols_in_a_table_are_entries(tmp_path):
    for text in ("a,b\nc,d", ",p,q\np,a,b\nq,c,d"):
        assert str(from_file(tmp_path, text).to_sympy()) == "Matrix([[a, b], [c, d]])"
    for text in ("2*a,-1,0\n-1,2,-1\n0,-1,2", "1/r,1,2\n1,3,4\n2,4,5", "k1,1,2\n1,3,4\n2,4,5", "a,b\nb,1"):
        assert from_file(tmp_path, text).to_sympy() == sa.matrix_system(text.replace("\n", ";")).to_sympy()
    with pytest.warns(UserWarning, match="Year, is read as a symbol"):
        assert from_file(tmp_path, "Year,2020,2021\n5,1,2\n7,3,4").to_sympy().shape == (3, 3)
    with pytest.warns(UserWarning, match="Line 1 is read as headers"):
        assert from_file(tmp_path, "a,b\n1,2").to_sympy().shape == (1, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5 2; 3 4", "decimal commas"),
        ("1 2, 3; 4 5 6", "both commas and spaces"),
        ("1,,2; 1,2,3", "empty entry"),
        ("1 - 2; 3 4", "Row 1 has 2 entries, and row 0 has 1"),
        ("[1 2; 3 4", "brackets"),
        ("2x 1; 1 1", r"Row 0: '2x' .* write 2\*x"),
        ("1/0 1", "divides by zero"),
        ("nan 1", "not a finite number"),
        ("__import__('os') 1", "not a number or a formula"),
        (" ", "empty"),
        (str(np.eye(40)), "cut short"),
        (r"-\begin{bmatrix}1&2\\3&4\end{bmatrix}", "outside"),
        (r"\begin{bmatrix}1&2\\3&4\end{bmatrix}^{-1}", "outside"),
        (r"\begin{bmatrix}1&2\end{bmatrix} \begin{bmatrix}3&4\end{bmatrix}", "outside"),
        (r"1 & \ldots \\ \vdots & 2", "ldots is not read"),
        (r"1 & 2 \frac{1}{2}", "added to it or multiply"),
        ("book.xlsx", "Save the matrix as"),
        ("absent.csv", "Cannot read"),
    ],
)
def test_faults_of_typing(text, message):
    with pytest.raises(sa.SchuradError, match=message):
        sa.matrix_system(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,", "Line 2: entry 2 is empty"),
        ("1;2,500\n3;4", "Line 1: 2,500 may mean"),
        ("1,2-Jan\n3,4", "looks like a date"),
        ("#DIV/0!,1\n3,4", "Line 1: .* not a finite number"),
        ("a,b,Remarks\n1,2,good\n3,4,bad", "the column Remarks has no numbers"),
        (",b,a\na,1,2\nb,3,4", "in another order"),
        ("a,b,c\n1,2,\n3,4,\n5,6,", "entry 3 is empty"),
        ("1.000;250\n300;4", "may mean"),
        ("Year,2020,2021\nA,1,2\nB,3,4", "may hold headers"),
        ("a,b\n1,2\n3,4\nTotal,6", "totals"),
        ("10%,20%\n5%,1", "10%"),
        ("1,2,3\n4,5,6\n7;8;9", "Line 3"),
        ("5 kN,-1,0\n-1,2,-1\n0,-1,2", "5 kN"),
        ("alpha,1,2\n1,3,4\n2,4,5", "may hold headers or entries"),
        ("a+b,-a,-b\n-a,1,0\n-b,0,1", "may hold headers or entries"),
        ("TRUE,1\n2,3", "not a finite number"),
        ("a,b,c", "no row of entries"),
        ("1,#DIV/0!\n3,4", "Line 1: .* not a finite number"),
        ("0,1\n2,1\n4,3", "may hold headers or entries"),
        (",a,b\na,1,2\nb,3,4\nTotal,4,6", "totals"),
    ],
)
def test_faults_of_tables(text, message, tmp_path):
    with pytest.raises(sa.SchuradError, match=f"a.csv: .*{message}"):
        from_file(tmp_path, text)


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("layout", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize("kind", [int, float])
def test_matrix_market_as_scipy_writes_it(symmetry, layout, kind, tmp_path):
    A = np.array([[4, 0, 0], [-1, 5, 0], [0, 2, 6]], kind)
    A = {"general": A, "symmetric": A + A.T, "skew-symmetric": A - A.T}[symmetry]
    scipy.io.mmwrite(tmp_path / "a.mtx", layout(A), symmetry=symmetry)
    content = (tmp_path / "a.mtx").read_bytes()
    for system in (
        from_file(tmp_path, gzip.compress(content), "a.mtx.gz"),
        from_file(tmp_path, content + b"\n%\n", "b.mtx"),
    ):
        assert (np.array(system.to_sympy(), float) == A).all()
        assert isinstance(system.eliminate().determinant, float) == (kind is float)
    system.write(tmp_path / "c.mtx")
    assert (scipy.io.mmread(tmp_path / "c.mtx", spmatrix=False).toarray() == A).all()


def test_long_whole_numbers_in_matrix_market_are_not_rounded_silently(tmp_path):
    sa.matrix_system(sympy.Matrix([[2**53 + 1]])).write(tmp_path / "a.mtx")
    assert str(2**53 + 1) in (tmp_path / "a.mtx").read_text()
    with pytest.warns(UserWarning, match="rounded to floats"):
        sa.matrix_system(tmp_path / "a.mtx")


def test_a_pattern_has_orders_but_no_values(tmp_path):
    system = from_file(tmp_path, "%%MatrixMarket matrix coordinate pattern symmetric\n4 4 3\n2 1\n3 1\n4 1\n", "a.mtx")
    assert [system.eliminate(rule).fill for rule in ("forward", "mmd")] == [6, 0]
    assert system.after([0]).eliminate().multiplications == 5 and "6 entries of fill" in system.eliminate().text()
    for needs_values in (lambda: system.eliminate().determinant, lambda: system.eliminate("partial"), system.to_sympy):
        with pytest.raises(sa.SchuradError, match="only a pattern"):
            needs_values()


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("real symmetric\n2 2 2\n1 2 1\n2 1 1", "both triangles"),
        ("real symmetric\n2 3 1\n1 1 1", "size 2 by 3"),
        ("complex hermitian\n1 1 1\n1 1 1 0", "real, integer or pattern"),
        ("real general\n% a comment\n2 2 2\n1 1 1", "line 3, which asks for 2"),
        ("real general\n2 2 1\n3 1 1", "do not fit"),
    ],
)
def test_faults_of_matrix_market(rest, message, tmp_path):
    with pytest.raises(sa.SchuradError, match=message):
        from_file(tmp_path, f"%%MatrixMarket matrix coordinate {rest}\n", "a.mtx")
