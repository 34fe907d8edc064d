"""What the pipeline is asked for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from schurad.derive.programs import DerivativeProgram
from schurad.orders.rules import Order
from schurad.system.labelled import LabelledSystem
from schurad.system.replay import Plan
from schurad.tape.local_models import FixedVariables

# A product is with the vector in the buffer DIRECTION. "value" asks for the function itself.
Kind = Literal["value", "jacobian", "hessian", "tensor", "jacobian_product", "hessian_product"]


@dataclass(frozen=True, eq=False)
class OrderOnSystem:
    """An order that means something only on one particular system, and cannot be repeated from the function alone.

    Examples are edge moves, face moves, and any order on a graph that was given by its edges.
    """

    system: LabelledSystem
    plan: Plan


@dataclass(frozen=True, eq=False)
class Request:
    kind: Kind
    weighted: bool = False  # differentiate Σ wᵢ fᵢ, with w in the buffer WEIGHTS, in place of the vector f
    order: Order | OrderOnSystem = "auto"
    degree: int = 0  # of a tensor, or of the tensor that this is a step of
    as_one_program: bool = False  # do not look for element functions; closed forms need the result in one piece
    for_symbols: bool = False  # leave out the safeguards that only floating point needs
    is_hot: bool = False  # the result will be evaluated very often, so even a short group of elements is worth a loop
    finished: DerivativeProgram | None = None  # the result as one program, if that is known already
    fixed: FixedVariables | None = None  # the values that some variables get after differentiating
    # Lower derivatives come with the result as its border. The index `border` stands for "not differentiated", so that
    # a Hessian's row `border` holds the gradient, and then the value.
    lower_degrees: tuple[int, ...] = ()
    border: int = 0

    # `derive` calls itself to compute values. These two are for that alone.
    depth: int = 1
    work_start: int = 0  # the first item of the buffer WORK that is free

    @property
    def follows_rule(self) -> bool:
        """Whether the order is a rule, which applies to any graph, and not a list for the graph as it is written."""
        return isinstance(self.order, str)

    @property
    def highest_degree(self) -> int:
        """How often the function is going to be differentiated."""
        own = {"jacobian": 1, "jacobian_product": 1, "hessian": 2, "hessian_product": 2}
        return max(self.degree, own.get(self.kind, 0))

    @property
    def is_product(self) -> bool:
        return self.kind in ("jacobian_product", "hessian_product")

    @property
    def has_columns(self) -> bool:
        """Whether the result has a column for each variable. H·v has: it is computed as a row."""
        return self.kind in ("jacobian", "hessian", "hessian_product")

    def nested(self, work_start: int) -> Request:
        """Return a request for values that this one needs."""
        return Request("value", is_hot=self.is_hot, depth=self.depth + 1, work_start=work_start)
