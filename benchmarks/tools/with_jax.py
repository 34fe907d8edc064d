"""JAX: `jax.jit(jax.hessian(f))` in float64, with the point already on the device."""

import jax
import jax.numpy as jnp
import numpy as np

from ..cases import Case
from . import Built

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_platforms", "cpu")
jax.devices()  # starting the backend counts as an import


def build(case: Case) -> Built:
    hessian, x = jax.jit(jax.hessian(lambda x: case.f(x, jnp))), jax.device_put(case.x)

    def evaluate() -> jax.Array:
        return hessian(x).block_until_ready()

    evaluate()
    return Built(evaluate, lambda: np.asarray(evaluate()))
