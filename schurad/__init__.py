"""Jacobians and Hessians as Schur complements, in symbols or in numbers."""

import importlib
from typing import TYPE_CHECKING

from schurad.api.derivative import Derivative, gradient, hessian, jacobian
from schurad.api.system import Elimination, System, extended_jacobian, gradient_system
from schurad.derive.higher_order import derivative
from schurad.errors import SchuradError

__all__ = [
    "Derivative",
    "Elimination",
    "Problem",
    "SchuradError",
    "System",
    "derivative",
    "extended_jacobian",
    "gradient",
    "gradient_system",
    "hessian",
    "jacobian",
    "read",
    "textbook",
    "worksheet",
]

if TYPE_CHECKING:
    from schurad import textbook
    from schurad.files import read
    from schurad.problem import Problem
    from schurad.teach.worksheets import worksheet
else:
    # These need SciPy or SymPy, which a small problem should not wait for.
    _ON_DEMAND = {"read": "files", "worksheet": "teach.worksheets", "Problem": "problem"}

    def __getattr__(name: str) -> object:
        if name == "textbook":
            return importlib.import_module("schurad.textbook")
        if name in _ON_DEMAND:
            return getattr(importlib.import_module(f"schurad.{_ON_DEMAND[name]}"), name)
        raise AttributeError(f"module 'schurad' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
