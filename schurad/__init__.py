"""Jacobians and Hessians as Schur complements, in symbols or in numbers.

Begin with `gradient`, `jacobian` or `hessian`. To study the elimination itself, begin with `extended_jacobian`,
or with `matrix_system` for a matrix of your own.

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
from schurad.api.differential_equations import bvp_jacobians, ivp_jacobian
from schurad.api.elimination import Elimination
from schurad.api.family import compare
from schurad.api.functions import derivative, gradient, hessian, jacobian
from schurad.api.implicit import implicit
from schurad.api.make_systems import extended_jacobian, gradient_system, matrix_system, read, schur
from schurad.api.system import System
from schurad.errors import SchuradError
from schurad.problem import Problem
from schurad.readers.tracing.geometry import rotation, signed_svdvals
from schurad.readers.tracing.primitives import primitive

__all__ = [
    "Derivative",
    "Elimination",
    "Problem",
    "SchuradError",
    "System",
    "bvp_jacobians",
    "compare",
    "derivative",
    "extended_jacobian",
    "families",
    "gradient",
    "gradient_system",
    "hessian",
    "implicit",
    "ivp_jacobian",
    "jacobian",
    "matrix_system",
    "primitive",
    "read",
    "rotation",
    "schur",
    "signed_svdvals",
    "textbook",
    "worksheet",
]

if TYPE_CHECKING:
    from schurad import families, textbook
    from schurad.teach.worksheets import worksheet
else:

    def __getattr__(name: str) -> object:
        """Import these names only when they are used, since SymPy is slow to import."""
        if name in ("families", "textbook"):
            return importlib.import_module(f"schurad.{name}")
        if name == "worksheet":
            return importlib.import_module("schurad.teach.worksheets").worksheet
        raise AttributeError(f"module 'schurad' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
