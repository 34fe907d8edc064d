"""What a teacher sets: a topic, and perhaps her own formula or matrix. It is plain data, which files can hold."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from schurad.errors import SchuradError, listing, suggestion
from schurad.files.user_matrix import read_matrix, read_right_side

TOPICS = {
    "jacobian": "the Jacobian",
    "hessian": "the Hessian",
    "lu": "LU factorisation",
    "cholesky": "Cholesky factorisation",
    "schur": "the Schur complement",
    "fill": "fill",
}
_OPTIONS = {  # the topics that each option is for
    "formula": ("jacobian", "hessian"),
    "at": ("jacobian", "hessian"),
    "matrix": ("lu", "cholesky", "schur", "fill"),
    "keep": ("schur",),
    "rhs": ("lu", "schur"),
    "order": ("jacobian", "hessian", "lu", "fill"),
}
MOST_ROWS = 10  # of a teacher's matrix


@dataclass(frozen=True)
class SheetAssignment:
    """The fields are the arguments of `worksheet`. The entries of `matrix` and `rhs` are text."""

    topic: str
    formula: str | None = None
    at: dict[str, Any] | None = None
    matrix: list[list[str]] | None = None
    keep: list[int] | None = None
    rhs: list[str] | None = None
    order: str | list[Any] | None = None

    @property
    def is_on_derivatives(self) -> bool:
        return self.topic in _OPTIONS["formula"]

    def data(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


def assignment_of(topic: object, hessian: bool, **options: Any) -> SheetAssignment:
    """Check the arguments of `worksheet`, and turn them into plain data."""
    given = {name: value for name, value in options.items() if value is not None}
    if topic is None:
        topic = "hessian" if hessian else "jacobian" if "matrix" not in given else "schur" if "keep" in given else "lu"
    if not isinstance(topic, str) or (topic := topic.lower()) not in TOPICS:
        raise SchuradError(
            f"There is no topic {topic!r:.40}.{suggestion(str(topic), TOPICS)} The topics are {listing(list(TOPICS))}."
        )
    if hessian and topic != "hessian":
        raise SchuradError(f"hessian is short for the topic hessian, but the topic is {topic}. Leave one of them out.")
    own = "formula" if topic in _OPTIONS["formula"] else "matrix"
    for name in given:
        if topic not in _OPTIONS[name]:
            raise SchuradError(f"{name} goes with the topics {listing(_OPTIONS[name])}, and not with {topic}.")
        if own not in given:
            raise SchuradError(f"{name} goes with a {own} of your own. A random sheet chooses it by itself.")
    if not isinstance(given.get("formula", ""), str):
        raise SchuradError('The formula must be text, such as "u = x*y; f = u*sin(u)".')
    if "at" in given:
        given["at"] = _point(given["at"])
    if "matrix" in given:
        given["matrix"] = _as_text(read_matrix(given["matrix"], None), "matrix")
    if "rhs" in given:
        sides = _as_text(read_right_side(given["rhs"], len(given["matrix"]), None)[0], "right-hand side")
        if len(sides[0]) > 1:
            raise SchuradError("A sheet takes one right-hand side.")
        given["rhs"] = [row[0] for row in sides]
    for name in {"keep", "order"} & given.keys():
        if not (name == "order" and isinstance(given[name], str)):
            given[name] = np.atleast_1d(np.array(given[name], object if name == "order" else None)).tolist()
    return SheetAssignment(topic, **given)


def _point(at: object) -> dict[str, Any]:
    try:
        if isinstance(at, Mapping):
            return {str(name): np.array(value, float).tolist() for name, value in at.items()}
    except (TypeError, ValueError):
        pass
    raise SchuradError('at must give numbers by name, as in {"x": 1, "y": 2}.')


def _as_text(matrix: Any, what: str) -> list[list[str]]:
    """A float stands for the decimal that it prints as. A bare pattern has ones."""
    if max(matrix.shape) > MOST_ROWS or matrix.kind == "blocks":
        raise SchuradError(f"A sheet is worked by hand, so its {what} has up to {MOST_ROWS} rows, and no blocks.")
    values = matrix.pattern.toarray().astype(int) if matrix.kind == "pattern" else matrix.dense()
    return [[str(sympy.Rational(str(v)) if isinstance(v, float) else v) for v in row] for row in values.tolist()]
