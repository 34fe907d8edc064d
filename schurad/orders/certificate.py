"""The evidence for a lower bound, as plain data. docs/bounds.md describes the format, and `verify.py` checks it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from schurad.orders.costs import Measure
from schurad.orders.parts import Part, total_bound
from schurad.system.linearise import Linearised

Certificate = dict[str, Any]
FORMAT = 1


def certificate_of_parts(
    system: Linearised, parts: list[Part], moves: str, measure: Measure, first: Sequence[int] = (), constant: int = 0
) -> Certificate:
    """Collect the parts' evidence. `constant` is what the cost has besides the prices of the parts' pivots."""
    described = [
        {
            "copies": [
                [vertices[v] - system.inputs for v in part.system.pivots.tolist()] for vertices in part.occurrences
            ],
            "bound": part.bound,
            **(part.evidence or {}),
        }
        for part in parts
    ]
    bound = max(0, constant + total_bound(parts))
    if any(part["method"] == "search" for part in described):
        return certificate_of_search(moves, measure, bound)
    return _heading(moves, measure, bound) | {"first": [v - system.inputs for v in first], "parts": described}


def certificate_of_search(moves: str, measure: Measure, bound: int) -> Certificate:
    """Describe a bound that has no shorter evidence than the search that found it."""
    return _heading(moves, measure, bound) | {"method": "search"}


def _heading(moves: str, measure: Measure, bound: int) -> Certificate:
    return {"format": FORMAT, "moves": moves, "cost": measure, "bound": int(bound)}
