"""Jacobians and Hessians as Schur complements, in symbols or in numbers.

Begin with `gradient`, `jacobian` or `hessian`. To study the elimination itself, begin with `extended_jacobian`.

Examples
--------
>>> import schurad as sa
>>> sa.hessian("x^2*y").dense([1, 2])
array([[4., 2.],
       [2., 0.]])
"""

import importlib
from typing import TYPE_CHECKING

from schurad import orders as orders
from schurad import stored  # noqa: F401  # importing it registers the pickle formats
from schurad.api.derivative import Derivative
from schurad.api.elimination import Elimination
from schurad.api.functions import derivative, gradient, hessian, jacobian
from schurad.api.make_systems import extended_jacobian, gradient_system, read
from schurad.api.system import System
from schurad.errors import SchuradError
from schurad.problem import Problem
from schurad.readers.tracing.geometry import rotation, signed_svdvals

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
    "rotation",
    "signed_svdvals",
    "textbook",
    "worksheet",
]

if TYPE_CHECKING:
    from schurad import textbook
    from schurad.teach.worksheets import worksheet
else:

    def __getattr__(name: str) -> object:
        """Import the two names that need SymPy only when they are used, since SymPy is slow to import."""
        if name == "textbook":
            return importlib.import_module("schurad.textbook")
        if name == "worksheet":
            return importlib.import_module("schurad.teach.worksheets").worksheet
        raise AttributeError(f"module 'schurad' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
