"""How the public objects are pickled: as plain data with a format version, and without the user's Python function.

A pickle names one function, `schurad.stored.restore`, so everything else in the package is free to move. Elimination
and compilation are not stored, and are done again on first use. Importing this package registers it with `pickle`.

Format 2 is written. In format 1 only a `Derivative` was plain data, the same as now; `format_1.py` opens the rest.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from schurad.api.array_derivative import array_derivative, arrays_of
from schurad.api.comparison import Comparison
from schurad.api.derivative import Derivative, derivative_from
from schurad.api.elimination import Elimination
from schurad.api.family import FamilyComparison
from schurad.api.handle import unwrap
from schurad.api.joint_derivative import JointDerivative
from schurad.api.system import System, elimination_on
from schurad.api.traced_derivative import bound_values, traced_derivative, traced_of
from schurad.errors import SchuradError
from schurad.stored.array_data import array_definition_data, array_definition_from_data
from schurad.stored.format_1 import accept_format_1
from schurad.stored.plain_data import (
    Data,
    definition_from_data,
    derivative_data,
    order_data,
    order_from_data,
    system_data,
    system_from_data,
)
from schurad.stored.traced_data import traced_data, traced_from_data
from schurad.system.matrix_pattern import MatrixPattern

FORMAT = 2
Public = TypeVar("Public")


def restore(data: Data) -> Derivative | System | Elimination | Comparison | FamilyComparison:
    """Make the object that a pickle describes."""
    if data.get("format") not in range(1, FORMAT + 1):
        raise SchuradError(
            f"This pickle has format {data.get('format')}, and this schurad reads up to format {FORMAT}. "
            "Upgrade schurad."
        )
    if data["kind"] == "system":
        return System(system_from_data(data["system"]))
    if data["kind"] == "elimination":
        return elimination_on(data["system"], order_from_data(data["order"]))
    if data["kind"] == "comparison":
        return Comparison(data["eliminations"], data["pivots"], data["rows"], data.get("notes", ()))
    if data["kind"] == "family":
        return FamilyComparison(data["tables"], data["cost"])
    if data["kind"].startswith("matrix "):  # "matrix" alone is a kind of derivative
        from schurad.stored.matrix_data import restore_matrix

        return restore_matrix(data)
    if data["kind"] == "joint":
        return JointDerivative(data["parts"])
    if data["kind"] == "arrays":
        return array_derivative(array_definition_from_data(data), data["bound"])
    if data["kind"] == "traced":
        return traced_derivative(traced_from_data(data), data["bound"])
    derivative = derivative_from(replace(definition_from_data(data), source=data.get("source")))
    still_open = {argument.name for argument in unwrap(derivative).signature.open}
    return derivative.bind(**{name: value for name, value in data["bound"].items() if name in still_open})


def _derivative(derivative: Derivative) -> Data:
    if arrays := arrays_of(derivative):
        return {"kind": "arrays", **array_definition_data(arrays.definition), "bound": dict(arrays.signature.bound)}
    if traced := traced_of(derivative):
        return {"kind": "traced", **traced_data(traced.lazy), "bound": bound_values(traced.signature)}
    inner = unwrap(derivative)
    return derivative_data(inner.lazy) | {"bound": bound_values(inner.signature), "source": inner.definition.source}


def _system(system: System) -> Data:
    if isinstance(unwrap(system).labelled, MatrixPattern):
        from schurad.stored.matrix_data import matrix_data

        return matrix_data(system)
    return {"kind": "system", "system": system_data(unwrap(system).labelled)}


def _elimination(elimination: Elimination) -> Data:
    """The `System` is pickled as an object of its own, so that it is stored once for all its eliminations."""
    inner = unwrap(elimination)
    if isinstance(inner.labelled, MatrixPattern):
        from schurad.stored.matrix_data import matrix_elimination_data

        return matrix_elimination_data(elimination)
    return {"kind": "elimination", "system": inner.system, "order": order_data(inner.order)}


def _comparison(table: Comparison) -> Data:
    eliminations = {name: table[name] for name in table}
    kind = "matrix comparison" if isinstance(unwrap(table.best).labelled, MatrixPattern) else "comparison"
    return {
        "kind": kind,
        "eliminations": eliminations,
        "pivots": table.pivots,
        "rows": table.rows,
        "notes": table.notes,
    }


def _register(kind: type[Public], as_data: Callable[[Public], Data]) -> None:
    """Unlike `copyreg`, this holds for subclasses too, so those need not be imported."""

    def reduce(item: Public) -> tuple[object, ...]:
        return restore, ({"format": FORMAT, **as_data(item)},)

    kind.__reduce__ = reduce  # type: ignore[method-assign, assignment]


_register(Derivative, _derivative)
_register(JointDerivative, lambda joint: {"kind": "joint", "parts": joint.parts})
_register(System, _system)
_register(Elimination, _elimination)
_register(Comparison, _comparison)
_register(
    FamilyComparison,
    lambda family: {"kind": "family", "tables": {name: family[name] for name in family}, "cost": family.cost},
)
accept_format_1()
