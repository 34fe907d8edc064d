"""`Derivative`, the public face of a gradient, Jacobian, Hessian or higher derivative."""

from __future__ import annotations

import inspect
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from schurad.api.calls import CheckedCalls
from schurad.api.calls import check_out as check_out
from schurad.api.handle import Handle, unwrap
from schurad.backend.lazy import LazyDerivative, check_dense_size, lazy_derivative
from schurad.backend.thin_call import ThinCall
from schurad.derive.definition import Definition
from schurad.derive.simplification import at_fixed_values
from schurad.errors import SchuradError
from schurad.hints import FloatArray, Point, Symbols
from schurad.set_up import setting_up
from schurad.tape.batches import at_points
from schurad.tape.signature import Buffers, Signature
from schurad.tape.tape import VARIABLES

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import sympy
    import typing_extensions
    from scipy.sparse import csr_array

    from schurad.matrix_form.form import MatrixForm
    from schurad.solvers.check import Report
    from schurad.solvers.factor import Factorisation
    from schurad.writers.closed_form import ClosedForm
    from schurad.writers.results import ResultLayout

    # What a call gives: `csr_array` for a Jacobian or Hessian, and an array for a gradient.
    Value = typing_extensions.TypeVar("Value", covariant=True, default=Any)
else:
    Value = TypeVar("Value", covariant=True)

MOST_SHARES = 8  # into which a batch is cut for an executor


@dataclass(frozen=True)
class BoundDerivative:
    """The inside of a `Derivative`: the work that its bound copies share, and the signature that is its own."""

    lazy: LazyDerivative
    signature: Signature

    @staticmethod
    def of(definition: Definition) -> BoundDerivative:
        return BoundDerivative(lazy_derivative(definition), definition.signature)

    @property
    def definition(self) -> Definition:
        return self.lazy.definition

    @cached_property
    def _checked(self) -> CheckedCalls:
        return CheckedCalls(self.lazy, self.signature)

    @cached_property
    def values(self) -> Callable[..., FloatArray]:
        return _ValuesMethod(self._checked).builtin()

    @cached_property
    def evaluate(self) -> Callable[..., Any]:
        """What a call of the derivative gives: a sparse matrix if there are two axes, and otherwise an array."""
        if self.definition.form in ("gradient", "tensor"):
            return ThinCall(self._checked.evaluate, self._checked.usual_dense, "evaluate").builtin()
        lazy, values = self.lazy, self.values

        def matrix(x: Point, *args: object) -> csr_array:
            entries = values(x, *args)  # first, so that a wrong point is refused before any set-up
            return lazy.evaluator.pattern.matrix(entries)

        return matrix

    @cached_property
    def dense(self) -> Callable[..., FloatArray]:
        return ThinCall(self._checked.dense, self._checked.usual_dense, "dense").builtin()

    @cached_property
    def matvec(self) -> Callable[..., FloatArray]:
        return ThinCall(self._checked.matvec, self._checked.usual_matvec, "matvec").builtin()

    @cached_property
    def rmatvec(self) -> Callable[..., FloatArray]:
        return ThinCall(self._checked.rmatvec, self._checked.usual_rmatvec, "rmatvec").builtin()

    def closed_form(self) -> ClosedForm:
        from schurad.writers.closed_form import ClosedForm
        from schurad.writers.symbolic import check_size

        check_size(self.definition.shape)
        return ClosedForm(self.definition, self.signature, self.lazy.program)

    def text(self) -> str:
        with setting_up("writing symbols"):
            return self.closed_form().text()


class _ValuesMethod(ThinCall):
    """The thin call that stands in for the method `Derivative.values`. It has the method's help, and it pickles."""

    def __init__(self, checked: CheckedCalls) -> None:
        super().__init__(checked.values, checked.usual_values, "values", _help_for_values())
        self._parts = checked.lazy, checked.signature

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        """Python pickles a builtin as getattr(its self, its name), so this object is pickled as its derivative."""
        return Derivative(BoundDerivative(*self._parts)).bind, ()


@cache
def _help_for_values() -> str:
    """Return the docstring in the form from which Python reads a builtin's signature."""
    return f"values($self, /, x, *args, out=None)\n--\n\n{inspect.getdoc(Derivative.values)}"


class Derivative(Handle[BoundDerivative], Generic[Value]):
    """A gradient, Jacobian, Hessian or higher derivative, to be evaluated at points or written in symbols.

    Make one with `gradient`, `jacobian`, `hessian` or `derivative`. It is eliminated and compiled on first use.

    Wherever a method takes `x, *args`, that is a point: an array of the variables followed by the parameters, or one
    mapping from all their names to numbers. No result shares memory with the derivative.

    Examples
    --------
    >>> H = sa.hessian("p*x^2*y", "x y")
    >>> H.variables, H.parameters
    (('x', 'y'), ('p',))
    >>> H.dense([1, 2], 3)
    array([[12.,  6.],
           [ 6.,  0.]])
    >>> print(H)
    H[x, x] = 2*p*y
    H[x, y] = 2*p*x
    H[y, y] = 0
    """

    __module__ = "schurad"

    def __init__(self, inner: BoundDerivative) -> None:
        super().__init__(inner)
        # The builtin hides the method, because even a Python frame can take longer than a small evaluation.
        if type(self) is Derivative and inspect.isbuiltin(inner.values):
            vars(self)["values"] = inner.values

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the result: (n,) for a gradient, (m, n) for a Jacobian and (n, n) for a Hessian.

        A length that depends on a size which is not fixed is a string, such as "p + 1".
        """
        return self._inner.definition.shape

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables, in the order of the result's last axis."""
        return self._inner.signature.variables

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of what follows x in a call, item by item. The weights of a vector's Hessian come first."""
        return self._inner.signature.parameters

    @property
    def pattern(self) -> csr_array | Any:
        """The stored entries, as a boolean `csr_array` with sorted indices. It is valid at every point.

        A result of `derivative` that does not have two axes gives an integer array, with an index in each row.
        """
        return self._inner.lazy.pattern()

    @property
    def operations(self) -> Counter[str]:
        """How often one evaluation performs each operation, such as "mul" or "sin"."""
        with setting_up("counting"):
            return self._inner.lazy.evaluator_in_order.operations()

    def __call__(self, x: Point, *args: object) -> Value:
        """Evaluate the derivative at a point.

        Parameters
        ----------
        x, *args
            The point.

        Returns
        -------
        scipy.sparse.csr_array or numpy.ndarray
            A sparse matrix on the fixed `pattern` if there are two axes, and otherwise an array.

        Examples
        --------
        >>> sa.gradient("x^2*y")({"x": 1, "y": 2})
        array([4., 1.])
        """
        return self._inner.evaluate(x, *args)

    def values(self, x: Point, *args: object, out: FloatArray | None = None) -> FloatArray:
        """Evaluate only the stored entries. With `out`, this is the fastest call.

        Parameters
        ----------
        x, *args
            The point.
        out : numpy.ndarray, optional
            A float64 array to fill, such as the `data` of a matrix from an earlier call.

        Returns
        -------
        numpy.ndarray
            The entries in the order of `pattern`.

        Examples
        --------
        >>> sa.hessian("x^2*y", lower=True).values([1, 2])
        array([4., 2.])
        """
        return self._inner.values(x, *args, out=out)

    def dense(self, x: Point, *args: object, executor: Executor | None = None) -> FloatArray:
        """Evaluate the whole result as an array, at one point or at many.

        Parameters
        ----------
        x, *args
            The point. Leading axes on `x` make a batch. A parameter with the same leading axes has a row for each
            point, and any other is shared by them.
        executor : concurrent.futures.Executor, optional
            Workers among which to share a batch.

        Returns
        -------
        numpy.ndarray
            An array with the axes of the batch, and then those of `shape`. A Hessian has both its triangles.

        Examples
        --------
        >>> sa.gradient("x^2*y").dense([[1, 2], [3, 4]])
        array([[ 4.,  1.],
               [24.,  9.]])
        """
        if executor is None:
            return self._inner.dense(x, *args)
        lazy, buffers = self._inner.lazy, self._inner.signature.buffers(x, args, batch=True)
        batch = buffers[VARIABLES].shape[:-1]
        if not batch:
            return lazy.dense(buffers)
        check_dense_size(batch + lazy.shape)
        points = buffers[VARIABLES].reshape(math.prod(batch), self._inner.signature.size)
        futures = [executor.submit(_dense_share, self, share) for share in shares_of({**buffers, VARIABLES: points})]
        return np.concatenate([future.result() for future in futures]).reshape(batch + lazy.shape)

    def matvec(self, x: Point, v: ArrayLike, *args: object) -> FloatArray:
        """Multiply the matrix by a vector, without forming the matrix.

        Parameters
        ----------
        x, *args
            The point.
        v : array_like
            A number for each variable.

        Returns
        -------
        numpy.ndarray
            The product. That of a gradient is one number.

        Examples
        --------
        >>> sa.hessian("x^2*y").matvec([1, 2], [1, 1])
        array([6., 2.])
        """
        form, product = self._matrix_kind(), self._inner.matvec(x, v, *args)
        return product[0] if form == "gradient" and product.ndim else product

    def rmatvec(self, x: Point, u: ArrayLike, *args: object) -> FloatArray:
        """Multiply the transposed matrix by a vector, without forming the matrix.

        Parameters
        ----------
        x, *args
            The point.
        u : array_like
            A number for each row.

        Returns
        -------
        numpy.ndarray
            The product, with a number for each variable.

        Examples
        --------
        >>> sa.jacobian("[x*y, x, y]").rmatvec([1, 2], [1, 0, 1])
        array([2., 2.])
        """
        product = self._inner.matvec if self._matrix_kind() == "hessian" else self._inner.rmatvec
        return product(x, u, *args)

    def factor(self, x: Point, *args: object, shift: float = 0.0) -> Factorisation:
        """Factor a Hessian or a square Jacobian at a point.

        Parameters
        ----------
        x, *args
            The point.
        shift : float
            The multiple of the identity that is added to the matrix first.

        Returns
        -------
        callable
            A function that solves with the matrix. Its attribute `positive_definite` says whether a Hessian is so.

        Examples
        --------
        >>> solve = sa.hessian("x^2 + 2*y^2").factor([1, 1])
        >>> solve([2, 2]), solve.positive_definite
        (array([1. , 0.5]), True)
        """
        from schurad.solvers.factor import factor

        return factor(self._inner.lazy, self._inner.signature.buffers(x, args), shift)

    def check(self, x: Point, *args: object) -> Report:
        """Compare the derivative with finite differences of the function.

        Parameters
        ----------
        x, *args
            The point.

        Returns
        -------
        Report
            An object that is true if they agree. Its `message` and `entry` name the entry that agrees least.

        Examples
        --------
        >>> bool(sa.hessian("sin(x*y)").check([1, 2]))
        True
        """
        from schurad.solvers.checked import check_on_tape

        if not self._inner.definition.differentiates:
            raise SchuradError("This is the result of a bare graph, which has no function to take differences of.")
        inner = self._inner
        lazy = lazy_derivative(replace(inner.definition, fixed=None)) if inner.definition.fixed else inner.lazy
        lazy.definition.require_plain("check")
        return check_on_tape(lazy, inner.signature.buffers(x, args))

    def bind(self, /, *args: object, **named: object) -> Derivative[Value]:
        """Fix some of the parameters, or of the sizes in a formula with arrays.

        Parameters
        ----------
        *args
            Values for the leading parameters.
        **named
            Values for any parameters or sizes, by name.

        Returns
        -------
        Derivative
            The same derivative, whose calls take only the other parameters. It is not derived or compiled again.

        Examples
        --------
        >>> sa.gradient("p*x^2", "x").bind(p=3)([1])
        array([6.])
        """
        return Derivative(BoundDerivative(self._inner.lazy, self._inner.signature.bind(args, named)))

    def at(self, /, **values: object) -> Derivative[Value]:
        """Fix some of the variables after differentiating, and simplify what that allows.

        Parameters
        ----------
        **values
            Numbers or arrays, by name. Parameters may be among them, as for `bind`.

        Returns
        -------
        Derivative
            A derivative with the same `shape` and `variables`, whose points and code leave the fixed variables out.

        Examples
        --------
        >>> H = sa.hessian("y*cos(x) + sin(x)*y^2").at(x=0)
        >>> H.to_sympy()
        Matrix([
        [ -y, 2*y],
        [2*y,   0]])
        >>> H.dense([3])[0]
        array([-3.,  6.])
        """
        signature = self._inner.signature.at(values)
        definition = replace(self._inner.definition, fixed=signature.fixed, source=None)
        replace(definition, fixed=None).require_plain("at")
        if definition.finished:
            definition = replace(definition, finished=at_fixed_values(definition.finished, definition.request))
        return Derivative(BoundDerivative(lazy_derivative(definition), signature))

    def matrix_form(self) -> MatrixForm:
        """Write the derivative in matrix notation, in the formula's own names.

        Returns
        -------
        MatrixForm
            An object with `str`, `latex()`, `to_sympy()` and a notebook display. If the function has no vectors or
            matrices of its own, it holds the closed form, entry by entry.

        Examples
        --------
        >>> sa.hessian("A: [m, n]; b: [m]; x: [n]; s = b - A@x; f(x) = -sum(log(s))").matrix_form()
        s = b - A@x
        H = A'@diag(1./s.^2)@A
        """
        from schurad.matrix_form.form import MatrixForm, of_fixed_sympy

        with setting_up("writing symbols"):
            return of_fixed_sympy(self._inner.definition, self._inner.signature) or MatrixForm(
                self._inner.closed_form()
            )

    def to_sympy(self, *, symbols: Symbols = ()) -> sympy.Matrix | Any:
        """Write the derivative in terms of the variables and parameters alone.

        Parameters
        ----------
        symbols : list of SymPy symbols, optional
            Your own symbols, which take the places of those with the same names. Formula text otherwise gives symbols
            that are real, and SymPy tells those from plain ones.

        Returns
        -------
        sympy.Matrix or sympy.Array
            A matrix, which for a gradient is a column; or an `Array` if there are more than two axes.

        Examples
        --------
        >>> sa.jacobian("[x*y, sin(x)]").to_sympy()
        Matrix([
        [     y, x],
        [cos(x), 0]])
        """
        from schurad.writers.own_symbols import in_own_symbols

        with setting_up("writing symbols"):
            return in_own_symbols(self._inner.closed_form().expanded(), symbols)

    def closed_form(self, *, symbols: Symbols = ()) -> tuple[list[tuple[sympy.Symbol, sympy.Expr]], sympy.Matrix | Any]:
        """Write the derivative with a name for each part that repeats, as `sympy.cse` does.

        Parameters
        ----------
        symbols : list of SymPy symbols, optional
            As for `to_sympy`.

        Returns
        -------
        steps : list of (sympy.Symbol, sympy.Expr)
            The named parts, each in terms of the inputs and of earlier steps. The user's own lines keep their names.
        matrix : sympy.Matrix or sympy.Array
            The derivative in terms of the steps.

        Examples
        --------
        >>> sa.gradient("u = exp(x*y); u + x").closed_form()
        ([(u, exp(x*y))], Matrix([
        [u*y + 1],
        [    u*x]]))
        """
        from schurad.writers.own_symbols import in_own_symbols

        with setting_up("writing symbols"):
            steps, matrix = self._inner.closed_form().steps_and_matrix()
            return [in_own_symbols(step, symbols) for step in steps], in_own_symbols(matrix, symbols)

    def latex(self) -> str:
        r"""Write the closed form as LaTeX.

        Returns
        -------
        str
            `align*` displays, for the body of a document that loads `amsmath`.

        Examples
        --------
        >>> r"\begin{align*}" in sa.hessian("x^2*y").latex()
        True
        """
        with setting_up("writing symbols"):
            return self._inner.closed_form().latex()

    def code(self, language: str, name: str = "derivative", sparse: bool = False) -> str:
        """Write a function that evaluates the derivative without schurad.

        Parameters
        ----------
        language : {"c", "cpp", "fortran", "r", "matlab", "python"}
            Python needs NumPy, and SciPy for special functions. The others need only their standard libraries.
        name : str
            The name of the function.
        sparse : bool
            Whether the function gives what `values` does. Otherwise it gives what `dense` does.

        Returns
        -------
        str
            The source code.

        Examples
        --------
        >>> "void stiffness(const double *x, const double *p, double *out)" in sa.hessian("x^4").code("c", "stiffness")
        True
        """
        from schurad.writers.code import source

        lazy, signature = self._inner.lazy, self._inner.signature
        signature.require_numbers()
        with setting_up("writing code"):
            return source(language, name, lazy.evaluator.program, signature, self._result_layout(sparse))

    def _result_layout(self, sparse: bool) -> ResultLayout:
        from schurad.writers.results import ResultLayout

        lazy = self._inner.lazy
        return ResultLayout.of(lazy.definition, lazy.evaluator.size if sparse else None, lazy.places)

    def __str__(self) -> str:
        return self._inner.text() if self._is_readable() else repr(self)

    def __repr__(self) -> str:
        return f"<schurad.Derivative: {self._inner.definition.form} of shape {self.shape}>"

    def _repr_latex_(self) -> str | None:
        return self.latex() if self._is_readable() else None

    def _is_readable(self) -> bool:
        return self._inner.definition.is_readable

    def _form(self) -> str:
        return self._inner.definition.form

    def _matrix_kind(self) -> str:
        if (form := self._form()) in ("tensor", "value"):
            raise SchuradError(f"Products need a matrix, and this has shape {self.shape}. Contract D.dense(x) instead.")
        return form


def derivative_from(definition: Definition) -> Derivative:
    return Derivative(BoundDerivative.of(definition))


def shares_of(batch: Buffers) -> list[Buffers]:
    count = len(batch[VARIABLES])
    return [at_points(batch, rows) for rows in np.array_split(np.arange(count), max(1, min(count, MOST_SHARES)))]


def _dense_share(derivative: Derivative, buffers: Buffers) -> FloatArray:
    """Evaluate part of a batch, in a worker. It takes the public object because that can be pickled."""
    return unwrap(derivative).lazy.dense(buffers)
