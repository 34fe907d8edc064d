"""The types of the functions in a row of the table of operations. `operations.py` says how to write them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Protocol, TypeAlias

from schurad.tape.arithmetic import Arithmetic, Number

if TYPE_CHECKING:
    import sympy


class RuleOperand(Protocol):
    """What a derivative rule computes with: a placeholder whose operators are recorded (see `rules.py`)."""

    def __add__(self, other: RuleOperand | float, /) -> RuleOperand: ...
    def __radd__(self, other: float, /) -> RuleOperand: ...
    def __sub__(self, other: RuleOperand | float, /) -> RuleOperand: ...
    def __rsub__(self, other: float, /) -> RuleOperand: ...
    def __mul__(self, other: RuleOperand | float, /) -> RuleOperand: ...
    def __rmul__(self, other: float, /) -> RuleOperand: ...
    def __truediv__(self, other: RuleOperand | float, /) -> RuleOperand: ...
    def __rtruediv__(self, other: float, /) -> RuleOperand: ...
    def __neg__(self) -> RuleOperand: ...


class RuleFunctions(Protocol):
    """The `t` of a derivative rule. It has the constant `pi`, and a method for the name of each row."""

    @property
    def pi(self) -> RuleOperand: ...
    def __getattr__(self, name: str) -> Callable[..., RuleOperand]: ...


Partials: TypeAlias = Sequence[RuleOperand | float | None]

# Each kind of rule has three forms, for one, two and three operands.
PartialsRule: TypeAlias = (
    Callable[[RuleFunctions, RuleOperand, RuleOperand], Partials]
    | Callable[[RuleFunctions, RuleOperand, RuleOperand, RuleOperand], Partials]
    | Callable[[RuleFunctions, RuleOperand, RuleOperand, RuleOperand, RuleOperand], Partials]
)
EvaluationRule: TypeAlias = (
    Callable[[Arithmetic, Number], Number]
    | Callable[[Arithmetic, Number, Number], Number]
    | Callable[[Arithmetic, Number, Number, Number], Number]
)
SympyRule: TypeAlias = (
    Callable[[ModuleType, "sympy.Basic"], "sympy.Basic"]
    | Callable[[ModuleType, "sympy.Basic", "sympy.Basic"], "sympy.Basic"]
    | Callable[[ModuleType, "sympy.Basic", "sympy.Basic", "sympy.Basic"], "sympy.Basic"]
)
