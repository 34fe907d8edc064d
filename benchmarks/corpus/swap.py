"""Makes a package that is already imported call JAX where it called NumPy and SciPy."""

import functools
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType, SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy
import numpy as np
import scipy.linalg
import scipy.special
import scipy.stats

from . import adapters

COUNTERPARTS = {
    math: jnp,
    np: jnp,
    np.linalg: jnp.linalg,
    scipy.special: jax.scipy.special,
    scipy.stats: jax.scipy.stats,
    scipy.linalg: jax.scipy.linalg,
}
BUILT_ON = {"ht": ["fluids"], "chemicals": ["fluids"]}  # packages whose imports are swapped too
LEFT_ALONE = ("._lib", ".externals")  # the array API's own helpers, which must tell NumPy from JAX


class _EitherArrayType(type):
    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, np.ndarray | jax.Array)


class EitherArray(metaclass=_EitherArrayType):
    """Stands for `np.ndarray` in `isinstance`."""


class Swapped:
    """A module or function of JAX's, which falls back on the original for missing names and for calls on constants."""

    def __init__(self, original: Any, counterpart: Any) -> None:
        self._original, self._counterpart = original, counterpart

    def __getattr__(self, name: str) -> Any:
        return stand_in(getattr(self._original, name), getattr(self._counterpart, name, None))

    def __call__(self, *args: Any, **options: Any) -> Any:
        traced = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves((args, list(options.values()))))
        return (self._counterpart if traced and callable(self._counterpart) else self._original)(*args, **options)


def stand_in(original: Any, counterpart: Any) -> Any:
    if original is np.ndarray:
        return EitherArray
    if original is np.float64:  # both a dtype and a cast
        return jnp.float64
    if original is np.asanyarray or original is np.ascontiguousarray:  # JAX has one kind of array
        counterpart = jnp.asarray
    if counterpart is None or isinstance(original, type):
        return original
    return Swapped(original, counterpart) if callable(original) or isinstance(original, ModuleType) else original


@functools.cache
def stand_ins() -> dict[int, Any]:
    """By the `id` of the original, which finds it under any name, also after `from numpy import exp`."""
    found = {}
    for module, counterpart in COUNTERPARTS.items():
        for name, original in list(vars(module).items()):
            if callable(original) and not name.startswith("_"):
                replacement = stand_in(original, getattr(counterpart, name, None))
                if replacement is not original:
                    found[id(original)] = replacement
        found[id(module)] = Swapped(module, counterpart)
    parts = SimpleNamespace(special=jax.scipy.special, stats=jax.scipy.stats, linalg=jax.scipy.linalg)
    return found | {id(scipy): Swapped(scipy, parts)}


@contextmanager
def imports_swapped(package: str) -> Iterator[None]:
    """Swaps the globals of the package's modules and of its adapters."""
    roots = {package, *BUILT_ON.get(package, [])}
    own = adapters(package)
    namespaces = [
        vars(module)
        for name, module in list(sys.modules.items())
        if (name.partition(".")[0] in roots or module is own)
        and not any(part in name for part in LEFT_ALONE)
        and isinstance(module, ModuleType)
        and module not in COUNTERPARTS
        and module is not scipy
    ]
    table = stand_ins()
    originals = [(space, key, value) for space in namespaces for key, value in space.items() if id(value) in table]
    for space, key, value in originals:
        space[key] = table[id(value)]
    try:
        yield
    finally:
        for space, key, value in originals:
            space[key] = value
