"""`System`, the public face of the triangular matrix C or H."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import ArrayLike

from schurad.api.comparison import Comparison, compare_eliminations
from schurad.api.elimination import Elimination, EliminationOnSystem
from schurad.api.handle import Handle, unwrap
from schurad.backend.system_matrix import SystemMatrix
from schurad.errors import SchuradError, listing, takes
from schurad.hints import FilePath, Label, ListedOrder, Point, PointWithArguments
from schurad.orders import GreedyRule
from schurad.orders.costs import Measure
from schurad.orders.moves import pivot_positions
from schurad.orders.scores import order_by_score
from schurad.orders.study import CountedOrder, DaskClient, OrderStudy, SearchOptions
from schurad.set_up import setting_up
from schurad.system.array_system import ArraySystem, needs_scalars
from schurad.system.labelled import LabelledSystem, UnsymmetricSystem, as_first_order
from schurad.system.matrices import BLOCKS
from schurad.tape.signature import Buffers

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import networkx
    import sympy
    from scipy.sparse import csr_array, sparray, spmatrix

    from schurad.explain.stepper import Board

OrderLike: TypeAlias = "str | ListedOrder | Elimination | Callable[[System], str | ListedOrder | Elimination]"


class System(Handle[OrderStudy]):
    """The extended Jacobian C, or the matrix H of the gradient graph.

    Entry (i, j) is ∂vᵢ/∂vⱼ, and the diagonal is −1. Eliminating the `pivots`, in any order, leaves the Jacobian or the
    Hessian. Make a system with `extended_jacobian`, `gradient_system`, `read`, `from_edges` or `from_matrix`.
    `matrix_system` makes one of any other matrix.

    At level="array" each vertex is a whole array, the entries are blocks, and the diagonal is −I.

    Examples
    --------
    >>> C = sa.extended_jacobian("v1=x1*x2; v2=sin(v1); v3=v1*v2; [v3+x1, v3*x2]")
    >>> C.eliminate("forward").multiplications, C.eliminate(["v2", "v1", "v3"]).multiplications
    (10, 7)
    """

    __module__ = "schurad"

    def __init__(self, labelled: LabelledSystem) -> None:
        super().__init__(OrderStudy(labelled))
        self._labelled, self._matrix = labelled, SystemMatrix(labelled)

    @classmethod
    def from_edges(
        cls,
        edges: Iterable[Sequence[object]] | networkx.DiGraph,
        inputs: Iterable[Label] | Label = None,
        outputs: Iterable[Label] | Label = None,
        sizes: Mapping[Any, int] | None = None,
    ) -> System:
        """Make C from the edges of a graph without cycles.

        Parameters
        ----------
        edges : list or networkx.DiGraph
            Items `(source, target)` or `(source, target, weight)`, with any labels. A weight is a number, formula text
            or a SymPy expression. An edge without a weight becomes a parameter.
        inputs, outputs : list of labels, optional
            By default, the sources and the sinks of the graph, in natural order.
        sizes : mapping, optional
            The dimension of each vertex that is a vector. The entries are then dense blocks.

        Returns
        -------
        System
            The matrix C of the graph.

        Examples
        --------
        >>> sa.System.from_edges([("x", "u", 2), ("u", "y", "p")]).eliminate().result.to_sympy()
        Matrix([[2*p]])
        """
        from schurad.readers.graph import read_graph

        with setting_up("reading"):
            return cls(read_graph(edges, inputs, outputs, sizes))

    @classmethod
    def from_matrix(
        cls,
        matrix: ArrayLike | Sequence[Sequence[object]] | sparray | spmatrix | sympy.MatrixBase,
        inputs: Iterable[int] | int | None = None,
        outputs: Iterable[int] | int | None = None,
    ) -> System:
        """Make C from a square matrix that some permutation makes triangular.

        Parameters
        ----------
        matrix : nested lists, or a NumPy, SciPy or SymPy matrix
            Entry (i, j) is the weight of the edge from j to i. The diagonal is all −1 or all 0.
        inputs, outputs : list of int, optional
            By default, the sources and the sinks of the graph.

        Returns
        -------
        System
            The matrix C, whose labels are the row numbers 0, 1 and so on.

        Examples
        --------
        >>> sa.System.from_matrix([[-1, 0, 0], [2, -1, 0], [1, 3, -1]]).eliminate().result.to_sympy()
        Matrix([[7]])
        """
        from schurad.readers.graph import read_graph
        from schurad.readers.matrix import matrix_edges

        with setting_up("reading"):
            edges, vertices = matrix_edges(matrix)
            return cls(read_graph(edges, inputs, outputs, vertices=vertices))

    @property
    def labels(self) -> tuple[Label, ...]:
        """The labels of all rows, in matrix order."""
        return self._labelled.row_labels

    @property
    def pivots(self) -> tuple[Label, ...]:
        """The labels of the rows to be eliminated, in matrix order. On H, each stands for its adjoint too."""
        return self._labelled.pivots

    @property
    def sources(self) -> dict[Label, str]:
        """For each vertex that a Python function made, its "file:line: code"."""
        return dict(self._labelled.sources)

    def __call__(self, x: Point, *args: object) -> csr_array:
        """Evaluate the whole matrix.

        Parameters
        ----------
        x, *args
            An array of the variables followed by the parameters, or one mapping from their names to numbers.

        Returns
        -------
        scipy.sparse.csr_array
            The matrix, with its rows and columns in the order of `labels`.

        Examples
        --------
        >>> sa.extended_jacobian("x^2")([3]).toarray()
        array([[-1.,  0.],
               [ 6., -1.]])
        """
        self._check_scalars("Evaluating the whole matrix", "E.result evaluates the Schur complement. ")
        return self._matrix.evaluate(None, self._labelled.signature.buffers(x, args))

    def to_sympy(self) -> sympy.Matrix:
        """Write the whole matrix in terms of the variables and parameters.

        Returns
        -------
        sympy.Matrix
            The matrix, with its rows and columns in the order of `labels`.

        Examples
        --------
        >>> sa.extended_jacobian("x^2").to_sympy()
        Matrix([
        [ -1,  0],
        [2*x, -1]])
        """
        self._check_scalars("System.to_sympy", _SEE_BLOCKS)
        return self._symbols(None)

    def block(self, name: str, at: PointWithArguments | None = None) -> sympy.Matrix | Any:
        """Give one block of the matrix, in symbols or at a point.

        Parameters
        ----------
        name : {"B", "L", "R", "T", "X", "Y", "Z"}
            The rows of the pivots hold B in the columns of the inputs, and L in those of the pivots. The rows of the
            outputs hold R and T. H also has the second derivatives: X on the inputs, Y on the pivots, and Z between.
        at : array, mapping or tuple, optional
            A point: the variables, a mapping from names to numbers, or `(x, *args)`.

        Returns
        -------
        sympy.Matrix or scipy.sparse.csr_array
            The block in symbols, or its numbers if a point is given.

        Examples
        --------
        >>> sa.extended_jacobian("u = x*y; f = sin(u)").block("B")
        Matrix([[y, x]])
        """
        self._check_scalars("System.block", _SEE_BLOCKS)
        names = list(BLOCKS) if self._labelled.is_second_order else list(BLOCKS)[:4]
        if name not in names:
            hint = " X, Y and Z belong to gradient_system." if name in list(BLOCKS) else ""
            raise SchuradError(f"There is no block {name!r}. The blocks are {listing(names)}.{hint}")
        if at is None:
            return self._symbols(name)
        return self._matrix.evaluate(name, self._labelled.signature.buffers_at(at))

    def unsymmetric(self) -> System:
        """Make each row of H a pivot of its own, so that a vertex need not go with its adjoint.

        Returns
        -------
        System
            The same matrix, to which edge and face moves apply. C is in that form already, and gives itself.

        Examples
        --------
        >>> sa.gradient_system("u = x*y; f = sin(u)").unsymmetric().pivots
        ('u', 'u_bar')
        """
        if self._labelled.is_second_order:
            self._check_scalars("System.unsymmetric")
        with setting_up("differentiating"):
            labelled = as_first_order(self._labelled)
        return self if labelled is self._labelled else System(labelled)

    def bind(self, /, **values: object) -> System:
        """Fix sizes of a system at level="array". Once all have numbers, costs are in flops and not block products.

        Parameters
        ----------
        **values
            Sizes by name. Parameters may be bound too: they settle their sizes, and are bound in each result.

        Returns
        -------
        System
            A new system, with the same vertices.

        Examples
        --------
        >>> C = sa.extended_jacobian("A: [m, n]; x: [n]; z = A@x; f(x) = tanh(z)", level="array")
        >>> C.eliminate(), C.bind(m=30, n=20).eliminate()
        (<schurad.Elimination: 1 steps, 1 block products>, <schurad.Elimination: 1 steps, 600 flops>)
        """
        if not isinstance(self._labelled, ArraySystem):
            raise SchuradError(
                'System.bind fixes the sizes of a system at level="array", but this one has no open size. '
                "To fix a parameter, use E.result.bind."
            )
        with setting_up("differentiating"):
            return System(self._labelled.bind(values))

    def eliminate(self, order: OrderLike = "auto") -> Elimination:
        """Eliminate all the pivots in a given order.

        Parameters
        ----------
        order : str, list or callable, optional
            The name of a rule; a list of pivots, or of moves such as `("forward", i, j)`; or a function from the
            system to such an order. "auto" takes the cheapest of forward, reverse and markowitz, and "best" searches.

        Returns
        -------
        Elimination
            The order with its cost, its steps and its result.

        Examples
        --------
        >>> sa.extended_jacobian("u = x*y; v = sin(u); f = v^2").eliminate("reverse").order
        ['v', 'u']
        """
        if isinstance(order, GreedyRule):
            with setting_up("ordering"):
                order = order_by_score(self._labelled, order.score)
        if callable(order) and not takes(order, 1):
            raise SchuradError("A rule takes one argument, the system. Wrap a score(graph, v) in sa.orders.greedy.")
        given = order(self) if callable(order) else order
        return self._elimination(self._count(given.order if isinstance(given, Elimination) else given))

    def after(self, pivots: Iterable[Label]) -> System:
        """Eliminate only some of the pivots.

        Parameters
        ----------
        pivots : list of labels
            The pivots to eliminate, in this order.

        Returns
        -------
        System
            What is left. Its rows keep their labels, and its Schur complement is this system's.

        Examples
        --------
        >>> sa.extended_jacobian("u = x*y; v = sin(u); f = v^2").after(["v"]).labels
        ('x', 'y', 'u', 'f')
        """
        if isinstance(pivots, str):
            raise SchuradError(f"after takes a list of pivots, such as [{pivots!r:.40}].")
        return self._after(pivots)

    def search(
        self,
        moves: str = "vertex",
        seconds: float = 2,
        seed: int = 0,
        executor: Executor | DaskClient | None = None,
        *,
        cost: Measure = "multiplications",
        start: OrderLike | None = None,
    ) -> Elimination:
        """Search for the order that costs least.

        Parameters
        ----------
        moves : {"vertex", "edge", "forward", "backward", "face"}, optional
            The kind of move that the order may use.
        seconds : float, optional
            About how long to search. The search stops sooner if it proves its order optimal.
        seed : int, optional
            The seed of the annealing.
        executor : concurrent.futures.Executor or a Dask client, optional
            Workers for the annealing.
        cost : {"multiplications", "fill", "peak"}, optional
            What to make least. At level="array", the first stands for flops or block products.
        start : str, list, callable or Elimination, optional
            An order to begin with. The result is never worse.

        Returns
        -------
        Elimination
            The best order that was found, with the `lower_bound` that was proved.

        Examples
        --------
        >>> sa.extended_jacobian("v1=x1*x2; v2=sin(v1); v3=v1*v2; [v3+x1, v3*x2]").search()
        <schurad.Elimination: 3 steps, 7 multiplications, optimal>
        """
        options = SearchOptions(moves, seconds, seed, executor, cost)
        return self._elimination(self._search(options, None if start is None else unwrap(self._own(start)).order))

    def verify(self, certificate: Mapping[str, Any]) -> bool:
        """Check the evidence for a lower bound, by simple code that shares nothing with the search.

        Parameters
        ----------
        certificate : dict
            The `certificate` of an elimination.

        Returns
        -------
        bool
            True. If the certificate does not prove its bound for this system, an error says where it fails.

        Examples
        --------
        >>> C = sa.extended_jacobian("v1=x1*x2; v2=sin(v1); v3=v1*v2; [v3+x1, v3*x2]")
        >>> certificate = C.search().certificate
        >>> certificate["bound"], C.verify(certificate)
        (7, True)
        """
        self._inner.verify(certificate)
        return True

    def compare(
        self,
        orders: Iterable[OrderLike] | Mapping[Any, OrderLike] | OrderLike | None = None,
        at: PointWithArguments | None = None,
        *,
        timed: bool = False,
    ) -> Comparison:
        """Compare several orders in one table.

        Parameters
        ----------
        orders : list or mapping, optional
            Orders or eliminations, or a mapping from names to them. By default, every rule that applies and a search
            of one second.
        at : array, mapping or tuple, optional
            A point at which to measure each order's rounding error.
        timed : bool, optional
            Whether to measure the time of each order's generated program or, for a matrix of your own, of SuperLU.

        Returns
        -------
        Comparison
            A table with a row for each order.

        Examples
        --------
        >>> sa.extended_jacobian("u = x*y; v = sin(u); f = v^2").compare(["forward", "reverse"])
        order    mults  not ±1  adds  fill  peak  operations  bound  gap
        forward      4       4     0     4     6           8      3    1
        reverse      3       3     0     3     5           7      3    0
        """
        if at is not None:
            self._check_scalars("Measuring the rounding error at a point", "Leave the point out. ")
        buffers = None if at is None else self._labelled.signature.buffers_at(at)
        named = named_orders(usual_rules(self) | {"search": self._usual_search()} if orders is None else orders)
        if not named:
            raise SchuradError("There are no orders to compare. List some, or leave `orders` out.")
        return self._table(
            {name: self._eliminate_for_table(name, order) for name, order in named.items()}, buffers, timed
        )

    def stages(self, moves: str = "edge") -> int:
        """Count the patterns that elimination can pass through, which are the vertices of Naumann's metagraph.

        Parameters
        ----------
        moves : {"vertex", "edge", "forward", "backward", "face"}, optional
            The kind of move.

        Returns
        -------
        int
            The number of patterns, with the first and the last. It grows exponentially with the system.

        Examples
        --------
        >>> sa.extended_jacobian("u = x*y; v = sin(u); f = v^2").stages("vertex")
        4
        """
        if self._labelled.system.has_cycles:
            self._check_scalars("System.stages")
        return self._inner.stages(moves)

    def to_networkx(self) -> networkx.DiGraph:
        """Give the graph of the whole matrix, which has an edge from j to i for each entry (i, j) off the diagonal.

        Returns
        -------
        networkx.DiGraph
            Its nodes are the `labels`. Each has a "role" and, where they apply, a "size" and a "source".

        Examples
        --------
        >>> list(sa.extended_jacobian("u = x*y; f = sin(u)").to_networkx().edges)
        [('x', 'u'), ('y', 'u'), ('u', 'f')]
        """
        try:
            import networkx
        except ImportError:
            raise SchuradError("to_networkx needs NetworkX. Run: pip install networkx") from None
        graph = networkx.DiGraph()
        with setting_up("writing"):
            graph.add_nodes_from(self._labelled.vertex_attributes().items())
            graph.add_edges_from(self._labelled.labelled_edges())
        return graph

    def to_tikz(self) -> str:
        r"""Draw the graph, for a paper.

        Returns
        -------
        str
            A tikzpicture with a node for each row. A graph of more than 200 rows is refused.

        Examples
        --------
        >>> print(sa.extended_jacobian("f = sin(x)").to_tikz().splitlines()[-2])
          \draw[->] (n0) -- (n1);
        """
        if len(self.labels) > _MOST_DRAWN_ROWS:
            raise SchuradError(f"A drawing takes up to {_MOST_DRAWN_ROWS} rows. For more, use to_networkx or Graphviz.")
        with setting_up("drawing"):
            board = self._board()
            return board.drawings(board.all_entries)[0].tikz()

    def write(self, path: FilePath) -> None:
        """Save the system in a file.

        Parameters
        ----------
        path : str or path
            Its ending chooses the format. `read` opens .json, which holds everything, and .dot, .mtx and .csv. The
            ending .tikz gives the drawing, and .lp the integer programme that bounds the multiplications on C.

        Examples
        --------
        >>> sa.extended_jacobian("u = x*y; f = sin(u)").write("graph.dot")
        """
        from schurad.files import write_system
        from schurad.files.text import save

        ending = os.path.splitext(path)[1].lower() if isinstance(path, str | os.PathLike) else ""
        if (text := self.to_tikz() if ending == ".tikz" else self._as_file(ending)) is None:
            write_system(self._labelled, path)
        else:
            save(text, path)

    def __repr__(self) -> str:
        labelled = self._labelled
        name = "unsymmetric H" if isinstance(labelled, UnsymmetricSystem) else "H" if labelled.is_second_order else "C"
        rows = "block rows" if isinstance(labelled, ArraySystem) else "rows"
        return f"<schurad.System: {name} with {labelled.row_count} {rows} and {len(labelled.system.pivots)} pivots>"

    def _repr_html_(self) -> str:
        from schurad.explain.lesson import system_display

        with setting_up("explaining"):
            return system_display(self._labelled)

    # A matrix of the user's own does the following in its own ways.

    def _count(self, order: str | ListedOrder) -> CountedOrder:
        return self._inner.eliminate(order)

    def _search(self, options: SearchOptions, start: CountedOrder | None) -> CountedOrder:
        return self._inner.search(options, start)

    def _usual_search(self) -> Elimination:
        return self.search(seconds=1)

    def _elimination(self, order: CountedOrder) -> Elimination:
        return Elimination(EliminationOnSystem(self, order))

    def _table(self, eliminations: dict[str, Elimination], point: Buffers | None, timed: bool) -> Comparison:
        if timed:
            self._check_scalars("Timing the generated program", "Leave timed out. ")
        return compare_eliminations(eliminations, self.pivots, point, timed)

    def _after(self, pivots: Iterable[Label]) -> System:
        from schurad.files.description import describe

        with setting_up("eliminating"):
            labelled = self._labelled
            if isinstance(labelled, UnsymmetricSystem):  # what is left is no longer an H, but a graph like any other
                labelled = describe(labelled, whole=False).system()
            return System(labelled.after(labelled.system.pivots[pivot_positions(pivots, labelled, is_whole=False)]))

    def _board(self) -> Board:
        from schurad.explain.lesson import valued
        from schurad.explain.system_board import SystemBoard

        return SystemBoard(valued(self._labelled, None))

    def _as_file(self, ending: str) -> str | None:
        """Return the text of a file with this ending, or None if it is one of the formats of `files/`."""
        self._check_scalars("System.write", "To keep this system, pickle it. ")
        return self._inner.programme_text() if ending == ".lp" else None

    def _check_scalars(self, what: str, remedy: str = "") -> None:
        if isinstance(self._labelled, ArraySystem):
            raise needs_scalars(what, remedy)

    def _symbols(self, block: str | None) -> sympy.Matrix:
        from schurad.writers.symbolic import sparse_matrix

        with setting_up("writing symbols"):
            function = replace(self._labelled.function, signature=self._labelled.signature)
            return sparse_matrix(*self._matrix.program(block), function)

    def _own(self, order: OrderLike) -> Elimination:
        return order if isinstance(order, Elimination) and unwrap(order).system is self else self.eliminate(order)

    def _eliminate_for_table(self, name: str, order: OrderLike) -> Elimination:
        try:
            return self._own(order)
        except SchuradError as error:
            is_move = isinstance(order, tuple | list) and len(order) == 3 and str(order[0]) in _MOVE_NAMES
            is_one_step = is_move or str(order) in map(str, self.pivots)
            hint = " To compare one list of pivots or moves, put it in a list." if is_one_step else ""
            raise SchuradError(f"{name}: {error}{hint}") from None


_SEE_BLOCKS = "E.text() shows them, and E.result.to_sympy() gives the Schur complement. "
_MOST_DRAWN_ROWS = 200
_MOVE_NAMES = ("forward", "backward", "edge", "face")


def elimination_on(system: System, order: CountedOrder) -> Elimination:
    return system._elimination(order)  # noqa: SLF001


def usual_rules(system: System) -> dict[str, Elimination]:
    """Eliminate by each rule that applies, is installed, and is quick on a system of this size."""
    return {name: elimination_on(system, order) for name, order in unwrap(system).usual_rules().items()}


def named_orders(orders: Iterable[OrderLike] | Mapping[Any, OrderLike] | OrderLike) -> dict[str, OrderLike]:
    """Give each order a name of its own: its key in a mapping, the name of its rule or function, or else its number."""
    is_one = isinstance(orders, str) or not isinstance(orders, Iterable) or getattr(orders, "ndim", None) == 1
    listed: Any = [orders] if is_one else orders
    named: dict[str, OrderLike] = {}
    for number, (key, order) in enumerate(
        listed.items() if isinstance(listed, Mapping) else ((None, o) for o in listed), 1
    ):
        own = order if isinstance(order, str) else getattr(order, "__name__", "").partition("<")[0]  # not <lambda>
        name = str(key) if isinstance(listed, Mapping) else own or f"order {number}"
        while name in named:
            name += "'"
        named[name] = order
    return named
