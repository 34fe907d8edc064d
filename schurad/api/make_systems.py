"""The public functions that make a `System`."""

from __future__ import annotations

from collections.abc import Sequence

from schurad.api.reading import read_any
from schurad.api.system import System
from schurad.errors import SchuradError
from schurad.hints import FilePath, FunctionLike, Variables
from schurad.set_up import setting_up
from schurad.system.labelled import FunctionSystem


def extended_jacobian(
    f: FunctionLike, wrt: Variables = None, *, args: Sequence[object] = (), level: str = "operation"
) -> System:
    """Make the extended Jacobian C of a function. Its Schur complement is the Jacobian.

    Parameters
    ----------
    f, wrt, args
        As for `gradient`. The function may be a vector.
    level : {"operation", "statement"}, optional
        What a vertex is: each operation, or each named line. Of a Python function, the statements are the values that
        are used more than once.

    Returns
    -------
    System
        The lower triangular matrix C, with a row for each input, intermediate value and output.

    Examples
    --------
    >>> C = sa.extended_jacobian("u = x*y; f = sin(u)")
    >>> C.labels, C.pivots
    (('x', 'y', 'u', 'f'), ('u',))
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
    if level not in ("operation", "statement"):
        raise SchuradError(f"level is 'operation' or 'statement', not {level!r:.40}.")
    function = read_any(f, wrt, args)
    with setting_up("differentiating"):
        return System(FunctionSystem(function, second_order, by_statement=level == "statement"))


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
