"""JAX on an entry: in float64, and without `jit`, so that it follows the branches anew at each point."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import jax
import jax.numpy as jnp
import numpy as np

from . import adapters
from .check import RIGHT, Task, Tool, Verdict, judge
from .entry import Function
from .swap import imports_swapped

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_disable_most_optimizations", True)  # each operation is compiled to run only a few times


def in_mode(outer: Callable[[Function], Function]) -> Tool:
    """`outer` is `jax.jacfwd` or `jax.jacrev`. It is applied once for a Jacobian, and twice for a Hessian."""

    def differentiate(kind: str, f: Function, example: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        first = outer(lambda x: jnp.asarray(f(x)))
        derivative = first if kind == "jacobian" else outer(first)
        return lambda x: np.asarray(derivative(jnp.asarray(x)))

    return differentiate


@contextmanager
def own_backend(package: str) -> Iterator[None]:
    """Turns on a package's own support for JAX, and makes JAX arrays of the adapters' data, as the array API needs."""
    with ExitStack() as stack:
        if package == "sklearn":
            import sklearn

            stack.enter_context(sklearn.config_context(array_api_dispatch=True))
        if package == "pymoo":
            import pymoo.gradient

            pymoo.gradient.activate("jax")
            stack.callback(pymoo.gradient.deactivate)
        space = vars(adapters(package))
        data = {name: value for name, value in space.items() if isinstance(value, np.ndarray)}
        space.update({name: jnp.asarray(value) for name, value in data.items()})
        stack.callback(space.update, data)
        yield


ATTEMPTS = (
    (jax.jacfwd, [imports_swapped]),
    (jax.jacrev, [imports_swapped]),
    (jax.jacfwd, [own_backend]),  # code for the array API needs no swap, and may suffer from it
    (jax.jacfwd, [own_backend, imports_swapped]),
)


def verdict(package: str, tasks: list[Task]) -> Verdict:
    """Right if any attempt is. Otherwise the first attempt says why not."""
    failures = []
    for mode, aids in ATTEMPTS:
        with ExitStack() as stack:
            for aid in aids:
                stack.enter_context(aid(package))
            found = judge(in_mode(mode), tasks)
        if found.outcome == RIGHT:
            return found
        failures.append(found)
    return failures[0]
