"""The public functions that make a `System`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from schurad.api.derivative import Derivative
from schurad.api.reading import read_any_source
from schurad.api.system import System
from schurad.arrays.function import ArrayFunction
from schurad.errors import SchuradError
from schurad.hints import FilePath, FunctionLike, Variables
from schurad.readers import is_python_function, on_tape
from schurad.set_up import setting_up
from schurad.system.array_system import ArraySystem
from schurad.system.labelled import FunctionSystem

if TYPE_CHECKING:
    from schurad.api.matrix_system import MatrixSystem


def extended_jacobian(
    f: FunctionLike, wrt: Variables = None, *, args: Sequence[object] = (), level: str = "operation"
) -> System:
    """Make the extended Jacobian C of a function. Its Schur complement is the Jacobian.

    Parameters
    ----------
    f, wrt, args
        As for `gradient`. The function may be a vector.
    level : {"operation", "statement", "array"}, optional
        What a vertex is: each operation, each named line, or each vector and matrix of a formula. Of a Python function,
        the statements are the values that are used more than once. Between arrays, the entries are blocks.

    Returns
    -------
    System
        The lower triangular matrix C, with a row for each input, intermediate value and output.

    Examples
    --------
    >>> C = sa.extended_jacobian("u = x*y; f = sin(u)")
    >>> C.labels, C.pivots
    (('x', 'y', 'u', 'f'), ('u',))
    >>> sa.extended_jacobian("A: [m, n]; x: [n]; z = A@x; f(x) = tanh(z)", level="array").labels
    ('x', 'z', 'f')
    """
    return _system(f, wrt, args, level, second_order=False)


def gradient_system(
    f: FunctionLike, wrt: Variables = None, *, args: Sequence[object] = (), level: str = "operation"
) -> System:
    """Make the matrix H of a function's gradient graph. Its Schur complement is the Hessian.

    Parameters
    ----------
    f, wrt, args, level
        As for `extended_jacobian`.

    Returns
    -------
    System
        The lower triangular matrix H. It has the rows of C, and then those of their adjoints in reverse order.

    Examples
    --------
    >>> sa.gradient_system("u = x*y; f = sin(u)").labels
    ('x', 'y', 'u', 'f', 'f_bar', 'u_bar', 'y_bar', 'x_bar')
    """
    return _system(f, wrt, args, level, second_order=True)


def _system(f: FunctionLike, wrt: Variables, args: Sequence[object], level: str, second_order: bool) -> System:
    if level not in ("operation", "statement", "array"):
        raise SchuradError(f"level is 'operation', 'statement' or 'array', not {level!r:.40}.")
    if level == "array":
        arrays = _read_arrays(f, wrt, args)
        with setting_up("differentiating"):
            return System(ArraySystem(arrays, second_order, {}))
    function = on_tape(read_any_source(f, wrt, args, with_origins=True), ', or use level="array" (--level array)')
    with setting_up("differentiating"):
        return System(FunctionSystem(function, second_order, by_statement=level == "statement"))


def _read_arrays(f: FunctionLike, wrt: Variables, args: Sequence[object]) -> ArrayFunction:
    function = None if is_python_function(f) else read_any_source(f, wrt, args, as_arrays=True)
    if not isinstance(function, ArrayFunction):
        kind = "a Derivative" if isinstance(f, Derivative) else "a Python function, which is traced entry by entry"
        raise SchuradError(
            f'level="array" needs formula text or SymPy, but f is {kind}. Pass a formula such as '
            '"A: [m, n]; x: [n]; f(x) = sum(exp(A@x))", or use level="statement".'
        )
    return function


def read(path: FilePath) -> System:
    """Read a system from a file.

    Parameters
    ----------
    path : str or path
        A graph or matrix in JSON, DOT, Matrix Market or CSV. The ending of the name says which: .json, .dot or .gv,
        .mtx, and .csv or .tsv.

    Returns
    -------
    System
        The system that the file describes.

    Examples
    --------
    >>> sa.extended_jacobian("u = x*y; f = sin(u)").write("graph.json")
    >>> sa.read("graph.json")
    <schurad.System: C with 4 rows and 1 pivots>
    """
    from schurad.files import read_system

    return System(read_system(path))


def matrix_system(A: object, keep: Iterable[int] | int = (), *, entries: str | None = None) -> MatrixSystem:
    """Make a system of any matrix, whose pivots may be anything that can be inverted.

    Parameters
    ----------
    A : matrix, text or path
        Nested lists; text such as "2 1; 4 3"; a NumPy, SciPy or SymPy matrix; a SymPy `BlockMatrix`; or the path of a
        .mtx, .csv or .txt file. Whole numbers, fractions, text and SymPy are exact. SciPy's matrices are floats.
    keep : list of int, optional
        The rows and columns that are not eliminated, counted from 0. The Schur complement is left on them.
    entries : {"floats", "blocks"}, optional
        Round the entries to floats, or read the names in text as square blocks, which do not commute.

    Returns
    -------
    System
        Its labels are 0, 1 and so on, for the rows or for the rows of blocks.

    Examples
    --------
    >>> E = sa.matrix_system("2 1 1; 4 3 3; 8 7 9").eliminate("partial")
    >>> E.order, E.determinant
    ([(2, 0), (0, 1), (1, 2)], 4)
    """
    from schurad.api.matrix_system import system_of  # these import SymPy and SciPy, which takes time
    from schurad.files.user_matrix import read_matrix

    with setting_up("reading"):
        return system_of(read_matrix(A, entries), keep)


def schur(A: object, keep: Iterable[int] | int, *, entries: str | None = None) -> Any:
    """Eliminate all other rows and columns of a matrix, and give what is left on these.

    Parameters
    ----------
    A, keep, entries
        As for `matrix_system`.

    Returns
    -------
    matrix
        The Schur complement, in the order of `keep`: a SymPy matrix if A is exact, and otherwise of A's own kind.

    Examples
    --------
    >>> sa.schur("2 1; 4 3", [1])
    Matrix([[1]])
    >>> sa.schur("A B; C D", [1], entries="blocks")
    -C*A**(-1)*B + D
    """
    return matrix_system(A, keep, entries=entries).eliminate().result
