"""Type hints for what users pass in and get back. SciPy and SymPy are named, but not imported at run time."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import os
    from fractions import Fraction

    import sympy

FloatArray: TypeAlias = NDArray[np.float64]

# What can be differentiated: formula text, SymPy expressions, or a Python function on NumPy arrays.
Formula: TypeAlias = "str | float | sympy.Basic | sympy.MatrixBase | sympy.NDimArray | Sequence[sympy.Expr | float]"
FunctionLike: TypeAlias = "Formula | Callable[..., object]"

# The argument `wrt`: the names or symbols of a formula's variables, or an example of x for a Python function.
Variables: TypeAlias = "str | sympy.Basic | Iterable[str | sympy.Basic] | ArrayLike | Mapping[str, Any] | None"

# The argument `symbols`: the user's own, which replace those of the same names.
Symbols: TypeAlias = "sympy.Basic | Iterable[sympy.Basic]"

# The values of the variables, or one mapping that holds the parameters too. Its keys are names or symbols.
Point: TypeAlias = "ArrayLike | Sequence[float | Fraction] | Mapping[Any, object]"
# The argument `at`: a point, or a tuple `(x, *args)`.
PointWithArguments: TypeAlias = "Point | tuple[object, ...]"

Label: TypeAlias = Hashable  # of a vertex
# An order as a user lists it: labels of pivots, or moves such as ("forward", i, j), which JSON turns into lists.
ListedOrder: TypeAlias = "Iterable[Label | Sequence[Label]]"

FilePath: TypeAlias = "str | os.PathLike[str]"
