"""`Elimination`, the public face of one order on a system."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from schurad.api.array_derivative import array_derivative
from schurad.api.derivative import Derivative, derivative_from
from schurad.api.handle import Handle, unwrap
from schurad.derive.array_programs import ArrayDefinition
from schurad.derive.definition import Definition
from schurad.hints import Label, PointWithArguments
from schurad.orders.moves import plain_order
from schurad.orders.race import eliminate
from schurad.orders.steps import Step, permuted_pattern, steps_of
from schurad.orders.study import CountedOrder, OrderStudy, count_order
from schurad.set_up import set_up_once, setting_up
from schurad.system.array_system import ArraySystem
from schurad.system.labelled import LabelledSystem
from schurad.system.replay import Scalars

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from schurad.explain.lesson import Lesson


@dataclass(frozen=True)
class EliminationOnSystem:
    """The inside of an `Elimination`."""

    system: Handle[OrderStudy]  # the public `System`
    order: CountedOrder

    @property
    def labelled(self) -> LabelledSystem:
        return unwrap(self.system).labelled


class Elimination(Handle[EliminationOnSystem]):
    """What one order costs on a `System`, and what it leaves. `System.eliminate` and `System.search` make it.

    Attributes
    ----------
    multiplications : int
        Every product, as papers count them: those with ±1 are not free.
    additions : int
        The products that were added to an entry that was there already.
    fill : int
        The products that made a new entry.

    If the vertices have sizes, these count numbers and not blocks. At level="array" they count blocks for as long as
    a size is open.

    Examples
    --------
    >>> E = sa.extended_jacobian("u = x*y; f = sin(u)").eliminate()
    >>> E.order, E.multiplications, E.fill
    (['u'], 2, 2)
    >>> E.result.to_sympy()
    Matrix([[y*cos(x*y), x*cos(x*y)]])
    """

    __module__ = "schurad"

    def __init__(self, inner: EliminationOnSystem) -> None:
        super().__init__(inner)
        self._labelled, self._plan = inner.labelled, inner.order.plan
        self.multiplications = inner.order.multiplications
        self.additions = inner.order.additions
        self.fill = inner.order.fill

    @property
    def flops(self) -> int | None:
        """The multiplications and additions together, or None if those count blocks because a size is open."""
        is_open = isinstance(self._labelled, ArraySystem) and self._labelled.open_sizes
        return None if is_open else self.multiplications + self.additions

    @cached_property
    def order(self) -> list[Label]:
        """The labels or moves, as plain data that `System.eliminate` takes back."""
        return plain_order(self._plan, self._labelled.labels)

    @cached_property
    def result(self) -> Derivative[csr_array]:
        """The Schur complement, as a `Derivative`. It is computed in this order, except at level="array"."""
        if isinstance(labelled := self._labelled, ArraySystem):
            definition = ArrayDefinition(labelled.differentiated, "hessian" if labelled.is_second_order else "jacobian")
            return array_derivative(definition, labelled.array_signature.bound)
        return derivative_from(Definition.of_elimination(self._labelled, self._plan))

    @property
    def lower_bound(self) -> int:
        """A cost that no order with this kind of move can go below: multiplications, or at level="array" flops.

        While a size is open, it counts block products. After a search for the fill or the peak, it bounds that.
        """
        return unwrap(self._inner.system).certificate(self._inner.order)["bound"]

    @property
    def certificate(self) -> dict[str, Any]:
        """The evidence for `lower_bound`, as plain data that survives JSON. `System.verify` checks it."""
        return copy.deepcopy(unwrap(self._inner.system).certificate(self._inner.order))

    @property
    def proved_optimal(self) -> bool:
        """Whether this order meets the `lower_bound`."""
        return self._inner.order.cost_in(self._inner.order.measure) == self.lower_bound

    @set_up_once
    def nontrivial_multiplications(self) -> int:
        """The products in which neither factor is the constant 1 or −1. If the entries are blocks, all products."""
        system = self._labelled.system
        has_blocks = system.sizes is not None or isinstance(self._labelled, ArraySystem)
        if has_blocks:
            return self.multiplications
        if isinstance(self._plan, np.ndarray) and system.nonlinear_edges is None:
            return eliminate(system, self._plan, "multiplications").nontrivial
        return Scalars(system, self._plan).nontrivial

    @set_up_once
    def peak_entries(self) -> int:
        """The most entries off the diagonal at one time. A step's fill arrives before its pivot's entries go."""
        return self._inner.order.peak or count_order(self._labelled.system, self._plan).cost_in("peak")

    @set_up_once
    def steps(self) -> list[Step]:
        """A `Step` for each move, with its pivot, its cost and the entries that it changes."""
        return steps_of(self._labelled, self._plan)

    def permuted(self) -> tuple[tuple[Label, ...], csr_array]:
        """Permute the matrix so that the pivots come first, in the order of their elimination.

        Returns
        -------
        labels : tuple
            The labels of the rows, in the new order.
        pattern : scipy.sparse.csr_array
            The permuted pattern, with 1 for an entry of the matrix and 2 for fill.

        Examples
        --------
        >>> labels, pattern = sa.extended_jacobian("u = x^2; f = sin(u)").eliminate().permuted()
        >>> labels, pattern.toarray().tolist()
        (('u', 'x', 'f'), [[1, 1, 0], [0, 1, 0], [1, 2, 1]])
        """
        return permuted_pattern(self._labelled, self.steps)

    def text(self, at: PointWithArguments | None = None) -> str:
        """Work out every step, as plain text.

        Parameters
        ----------
        at : array, mapping or tuple, optional
            A point at which to work in exact fractions: the variables, a mapping from names to numbers, or
            `(x, *args)`. Without one, the steps are in symbols, as they always are at level="array".

        Returns
        -------
        str
            The program, its matrix, each step and the result. A large system gets a summary.

        Examples
        --------
        >>> print(sa.extended_jacobian("u = x*y; f = sin(u)").eliminate().text().splitlines()[-1])
        In all: 2 multiplications, 0 additions and 2 entries of fill.
        """
        with setting_up("explaining"):
            return self._lesson().document(at).text()

    def latex(self, at: PointWithArguments | None = None) -> str:
        r"""Work out every step, as LaTeX.

        Parameters
        ----------
        at : array, mapping or tuple, optional
            As for `text`.

        Returns
        -------
        str
            A whole document, for pdflatex.

        Examples
        --------
        >>> sa.extended_jacobian("sin(x*y)").eliminate().latex().startswith(r"\documentclass")
        True
        """
        with setting_up("explaining"):
            return self._lesson().document(at).latex()

    def html(self, at: PointWithArguments | None = None) -> str:
        """Work out every step, as an interactive web page.

        Parameters
        ----------
        at : array, mapping or tuple, optional
            As for `text`.

        Returns
        -------
        str
            One page, which needs no other file and no network.

        Examples
        --------
        >>> page = sa.extended_jacobian("sin(x*y)").eliminate().html({"x": 1, "y": 2})
        >>> "</html>" in page
        True
        """
        with setting_up("explaining"):
            return self._lesson().document(at).html()

    def __repr__(self) -> str:
        return f"<schurad.Elimination: {len(self._plan)} steps, {self._cost_text()}{self._verdict()}>"

    def _cost_text(self) -> str:
        order = self._inner.order
        searched = "" if order.measure == "multiplications" else f", {order.measure} {order.cost_in(order.measure)}"
        return f"{order.cost} {self._labelled.cost_unit}s{searched}"

    def _verdict(self) -> str:
        if self._inner.order.certificate is None:
            return ""
        return ", optimal" if self.proved_optimal else f", lower bound {self.lower_bound}"

    def _repr_html_(self) -> str:
        with setting_up("explaining"):
            return self._lesson().display()

    def _lesson(self) -> Lesson:
        from schurad.explain.lesson import Lesson

        result = None if isinstance(self._labelled, ArraySystem) else unwrap(self.result).lazy
        return Lesson(self._labelled, self._inner.order, result)
