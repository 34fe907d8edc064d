"""`Derivative`, and the functions that make one."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np

from schurad.backend.evaluator import Evaluator
from schurad.derive.differentiate import DerivativeProgram, Request, schur_program, settled
from schurad.derive.partitioned import LARGE, PartitionedProgram
from schurad.errors import SchuradError
from schurad.orders.rules import Order, checked_rule, places
from schurad.progress import setting_up
from schurad.readers import read_function
from schurad.readers.names import wrt_items
from schurad.simplify.stabilise import stabilise
from schurad.system.labelled import FunctionSystem
from schurad.tape.derive_again import as_vector, weights_as_parameter
from schurad.tape.function import Function
from schurad.tape.signature import Buffers, Signature, real_array
from schurad.tape.tape import DIRECTION, VARIABLES, WEIGHTS
from schurad.tape.undefined import prepared

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from schurad.writers.result import Result

Form = Literal["gradient", "jacobian", "hessian", "tensor"]
_Made = TypeVar("_Made")
_MOST_DENSE = 2**31  # entries
_SHARES = 8  # of a batch, for an executor


class Derivative:
    """A gradient, Jacobian, Hessian or higher derivative, to be evaluated at points or written in symbols.

    A point is an array followed by the parameters, `D(x, *args)`, or one mapping from names to numbers.
    """

    __module__ = "schurad"
    _has_function = True  # false for a bare graph whose weights depend on its inputs: products then use its entries

    def __init__(self, function: Function, form: Form, order: Order, lower: bool = False) -> None:
        self._function, self._form, self._order, self._lower = function, form, order, lower
        self._signature: Signature = function.signature
        self._weighted = form == "hessian" and function.shape != ()
        if self._weighted:
            self._signature = self._signature.weighted(function.shape)
        self._degree = 1 + (form == "hessian")  # it is symmetric in that many last axes
        n = self._signature.size
        self._matrix_shape = (n if form == "hessian" else len(function.program.outputs), n)
        self._made: dict[str, Any] = {}  # what is built on first use, and shared with bound copies

    @property
    def shape(self) -> tuple[int, ...]:
        return self._matrix_shape[1:] if self._form == "gradient" else self._matrix_shape

    @property
    def variables(self) -> tuple[str, ...]:
        return self._signature.variables

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of what follows x in a call, item by item. The weights of a vector's Hessian come first."""
        return self._signature.parameters

    @property
    def pattern(self) -> Any:
        """The stored entries as a boolean `csr_array` with sorted indices, valid at every point."""
        entries = self._entries()
        pattern = entries.pattern.matrix(np.ones(entries.size, bool))
        return type(pattern)((pattern.data, pattern.indices, pattern.indptr), shape=self.shape)

    @property
    def operations(self) -> Counter[str]:
        """How often the program performs each operation."""
        with setting_up("counting"):
            return self._entries().operations()

    def __call__(self, x: Any, *args: Any) -> Any:
        """A `csr_array` on the fixed pattern, or an `ndarray` for a gradient."""
        values, pattern = self.values(x, *args), self._entries().pattern
        if self._form != "gradient":
            return pattern.matrix(values)
        if len(values) == self._signature.size:
            return values
        gradient = np.zeros(self._signature.size)
        gradient[pattern.indices] = values
        return gradient

    def values(self, x: Any, *args: Any, out: np.ndarray | None = None) -> np.ndarray:
        """The stored entries alone, in the order of `pattern`."""
        buffers, entries = self._signature.buffers(x, args), self._entries()
        if out is None:
            return entries.values(buffers, np.empty(entries.size))
        if not (
            isinstance(out, np.ndarray) and out.shape == (entries.size,) and out.dtype == float and out.flags.writeable
        ):
            raise SchuradError(f"out must be a writable float64 array of shape ({entries.size},).")
        if out.flags.carray and not any(np.may_share_memory(out, array) for array in buffers.values()):
            return entries.values(buffers, out)
        out[:] = entries.values(buffers, np.empty(entries.size))
        return out

    def dense(self, x: Any, *args: Any, executor: Executor | None = None) -> np.ndarray:
        """The whole result as an `ndarray`. Leading axes on `x` make a batch, whose points share the parameters."""
        buffers = self._signature.buffers(x, args, batch=True)
        batch = buffers[VARIABLES].shape[:-1]
        if math.prod(batch + self.shape) > _MOST_DENSE:
            raise SchuradError(f"A dense array of shape {batch + self.shape} is too large. Use D(x), which is sparse.")
        buffers[VARIABLES] = buffers[VARIABLES].reshape(math.prod(batch), self._signature.size)
        if executor is None or not batch:
            return self._dense(buffers).reshape(batch + self.shape)
        shares = np.array_split(buffers[VARIABLES], max(1, min(math.prod(batch), _SHARES)))
        futures = [executor.submit(_dense_share, self, {**buffers, VARIABLES: share}) for share in shares]
        return np.concatenate([future.result() for future in futures]).reshape(batch + self.shape)

    def matvec(self, x: Any, v: Any, *args: Any) -> Any:
        """The matrix times v, without forming the matrix."""
        buffers = self._signature.buffers(x, args)
        buffers[DIRECTION] = self._signature.point(v, "v")
        if not self._has_function:
            return self(x, *args) @ buffers[DIRECTION]
        if self._form == "hessian":
            return self._product(Request("hessian_product", self._weighted), buffers, self._signature.size)
        product = self._product(Request("jacobian_product"), buffers, self._matrix_shape[0])
        return product[0] if self._form == "gradient" else product

    def rmatvec(self, x: Any, u: Any, *args: Any) -> Any:
        """The transposed matrix times u, without forming the matrix."""
        if self._form == "hessian":
            return self.matvec(x, u, *args)
        buffers = self._signature.buffers(x, args)
        u = buffers[WEIGHTS] = real_array(u, "u")
        if u.shape not in (self._function.shape, self._matrix_shape[:1]):
            raise SchuradError(f"u must have shape {self._matrix_shape[:1]}, but has shape {u.shape}.")
        if not self._has_function:
            return self(x, *args).T @ u
        return self._product(Request("jacobian", weighted=True), buffers, self._signature.size)

    def factor(self, x: Any, *args: Any, shift: float = 0.0) -> Any:
        """A function that solves with this square matrix plus `shift` times the identity."""
        from schurad.solvers.factor import factor

        return factor(self, x, args, shift)

    def check(self, x: Any, *args: Any) -> Any:
        """Compare with finite differences. The report is true if they agree, and names the worst entry."""
        from schurad.solvers.check import check

        if not self._has_function:
            raise SchuradError("This is the result of a bare graph, which has no function to take differences of.")
        return check(self, x, args)

    def bind(self, /, *args: Any, **named: Any) -> Derivative:
        """The same derivative with some parameters fixed: the leading ones by position, any by name."""
        bound = object.__new__(type(self))
        bound.__dict__.update(self.__dict__, _signature=self._signature.bind(args, named))
        return bound

    def to_sympy(self) -> Any:
        """A SymPy `Matrix` in the inputs alone, or an `Array` for more than two axes. A gradient is a column."""
        with setting_up("writing symbols"):
            return self._result().expanded()

    def closed_form(self) -> tuple[list[tuple[Any, Any]], Any]:
        """`(steps, matrix)`, as `sympy.cse` gives: `(symbol, expression)` pairs, then the matrix in their terms."""
        with setting_up("writing symbols"):
            result = self._result()
            return result.closed_form[0], result.arranged(result.closed_form[1])

    def latex(self) -> str:
        """The closed form as `align*` displays, for the body of a document that loads `amsmath`."""
        with setting_up("writing symbols"):
            return self._result().latex()

    def code(self, language: str, name: str = "derivative", sparse: bool = False) -> str:
        """Source in "c" or "python" that gives what `dense` does or, if `sparse`, what `values` does."""
        from schurad.writers.code import Target, source

        self._signature.require_numbers()
        entries = self._entries()
        shape = (entries.size,) if sparse else self.shape
        layout = f"the {entries.size} stored entries, in the order of the pattern" if sparse else "row-major"
        description = f"the {self._form} of shape {self.shape}; {'lower triangle; ' * (sparse and self._lower)}{layout}"
        target = Target(description, shape, lambda rows, columns: self._places(rows, columns, sparse))
        with setting_up("writing code"):
            rest = entries.parts.stages[-1].rest
            lines = self._whole()[1] if self._is_whole and rest and rest.tape is self._whole()[0].tape else {}
            return source(language, name, entries.parts, self._signature, target, lines)

    def __str__(self) -> str:
        return self._text() if self._is_readable else repr(self)

    def __repr__(self) -> str:
        return f"<schurad.Derivative: {self._form} of shape {self.shape}>"

    def _repr_latex_(self) -> str | None:
        return self.latex() if self._is_readable else None

    def __reduce_ex__(self, protocol: Any) -> Any:
        from schurad.stored import reduced

        return reduced(self)

    @property
    def _is_readable(self) -> bool:
        return self._function.program.tape.size < LARGE and math.prod(self.shape) <= 10_000

    def _text(self) -> str:
        with setting_up("writing symbols"):
            return self._result().text()

    def _axes(self) -> list[tuple[str, ...]]:
        """The labels along each axis."""
        outputs = tuple(f"f{k}" for k in range(self._matrix_shape[0])) if self._function.shape else ("f",)
        return [outputs] * (len(self.shape) - self._degree) + [self.variables] * self._degree

    def _indices(self) -> np.ndarray:
        """The index of each output of the whole program."""
        program = self._whole()[0]
        return np.column_stack([program.rows, program.columns])[:, 2 - len(self.shape) :]

    def _result(self) -> Result:
        from schurad.writers.result import Result
        from schurad.writers.symbolic import check_size

        check_size(self.shape)
        symbol = {"gradient": "g", "jacobian": "J", "hessian": "H", "tensor": "T" if self._degree else "f"}[self._form]
        function = replace(self._function, signature=self._signature)
        return Result(function, *self._whole(), self._indices(), self._axes(), self._degree, symbol)

    def _places(self, rows: np.ndarray, columns: np.ndarray, sparse: bool) -> list[np.ndarray]:
        """Where entries go in the flat result. Reflected ones go to a second place, or -1 on the diagonal."""
        width, rows = self._signature.size, rows.astype(np.int64)
        places = [rows * width + columns]
        if self._form == "hessian" and not (sparse and self._lower):
            places.append(np.where(rows == columns, -1, columns.astype(np.int64) * width + rows))
        if not sparse:
            return places
        pattern = self._entries().pattern
        stored = self._once("keys", lambda: pattern.rows.astype(np.int64) * width + pattern.indices)
        return [np.where(place < 0, -1, np.searchsorted(stored, place)) for place in places]

    def _dense(self, buffers: Buffers) -> np.ndarray:
        return self._entries().dense(buffers, self._form == "hessian")

    def _source(self, wrt: Any, args: Any) -> Function:
        """The function that this is a derivative of, with the same arguments."""
        if self._signature.names is None:
            same = wrt is None or np.shape(wrt) == self._signature.shape
        else:
            same = wrt is None or tuple(map(str, wrt_items(wrt))) == self.variables
        if not same or len(args):
            raise SchuradError("A Derivative keeps its variables and arguments. Leave wrt and args out.")
        if not self._has_function:
            raise SchuradError("This is the result of a bare graph, which has no function to differentiate again.")
        function = replace(self._function, signature=self._signature)
        return weights_as_parameter(function) if self._weighted else function

    def _as_function(self, wrt: Any, args: Any) -> Function:
        """This derivative's own entries as a function."""
        signature = self._source(wrt, args).signature
        program, lines = self._whole()
        with setting_up("reading"):
            places = self._places(program.rows, program.columns, sparse=False)
            function = replace(self._function, program=program, lines=lines, signature=signature, original=None)
            return prepared(as_vector(function, self.shape, places))

    def _once(self, name: str, make: Callable[[], _Made]) -> _Made:
        if name not in self._made:
            with setting_up("differentiating"):
                if name not in self._made:
                    self._made[name] = make()
        return self._made[name]

    @property
    def _request(self) -> Request:
        return Request("hessian" if self._form == "hessian" else "jacobian", self._weighted, self._order)

    def _whole(self) -> tuple[DerivativeProgram, dict[str, int]]:
        """The elimination of the whole function as one system, and the user's lines on its tape."""

        def make() -> tuple[DerivativeProgram, dict[str, int]]:
            function = self._function
            if isinstance(self._order, str):  # a listed order is one of the graph as written
                function = function.on(stabilise(function.program))
            labelled = FunctionSystem(function, self._form == "hessian")
            program = schur_program(self._order, labelled.system, np.arange(self._signature.size))
            return settled(program, function, labelled.lines)

        return self._once("whole", make)

    @property
    def _is_whole(self) -> bool:
        """Whether numbers come from `_whole`, not from blocks of like terms."""
        return not isinstance(self._order, str) or self._function.program.tape.size < LARGE

    def _entries(self) -> Evaluator:
        return self._made.get("entries") or self._once("entries", self._make_entries)

    def _make_entries(self) -> Evaluator:
        parts = (
            PartitionedProgram.of(self._whole()[0])
            if self._is_whole
            else PartitionedProgram.split(self._function.program, self._request)
        )
        return Evaluator(parts, self._matrix_shape, sparse=True, mirror=self._form == "hessian" and not self._lower)

    def _product(self, request: Request, buffers: Buffers, size: int) -> np.ndarray:
        evaluator = self._made.get(request.kind) or self._once(
            request.kind,
            lambda: Evaluator(PartitionedProgram.split(self._function.program, request), (size, 1), sparse=False),
        )
        return evaluator.values(buffers, np.empty(size))


def _dense_share(derivative: Derivative, buffers: Buffers) -> np.ndarray:
    return derivative._dense(buffers)


def read_any(f: Any, wrt: Any, args: Any) -> Function:
    return f._as_function(wrt, args) if isinstance(f, Derivative) else read_function(f, wrt, args)


def derivative_order(order: Any, function: Function) -> Order:
    if isinstance(order, str):
        return order if order == "best" else checked_rule(order)
    with setting_up("reading the order"):
        named = FunctionSystem(function, False)
        return named.system.pivots[places(order, named.pivots, named.aliases)]


def _make(form: Form, f: Any, wrt: Any, args: Any, order: Any, lower: bool = False) -> Derivative:
    if form == "jacobian" and isinstance(f, Derivative) and f._form == "gradient":
        form, function = "hessian", f._source(wrt, args)
    else:
        function = read_any(f, wrt, args)
    if form == "gradient" and function.shape:
        raise SchuradError(
            f"A gradient needs a scalar function, but this one has shape {function.shape}. Use jacobian."
        )
    return Derivative(function, form, derivative_order(order, function), lower)


def gradient(f: Any, wrt: Any = None, *, args: Any = (), order: Any = "auto") -> Derivative:
    """The gradient of a scalar `f`: formula text, a SymPy expression, or a function `f(x, *args)` on NumPy arrays.

    `wrt` lists the variables, or is an example array for a function. `order` is "auto", "best" (which searches for
    a few seconds), the name of a rule such as "reverse", or a list of pivot labels.
    """
    return _make("gradient", f, wrt, args, order)


def jacobian(f: Any, wrt: Any = None, *, args: Any = (), order: Any = "auto") -> Derivative:
    """The Jacobian of `f`, with a row for each output. The arguments are those of `gradient`."""
    return _make("jacobian", f, wrt, args, order)


def hessian(f: Any, wrt: Any = None, *, args: Any = (), order: Any = "auto", lower: bool = False) -> Derivative:
    """The Hessian of a scalar `f`, or of Σ wᵢ fᵢ for a vector, whose weights then come first among the parameters.

    With `lower`, `D(x)`, `values` and `pattern` hold one triangle. The other arguments are those of `gradient`.
    """
    return _make("hessian", f, wrt, args, order, bool(lower))
