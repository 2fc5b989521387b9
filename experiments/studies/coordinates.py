"""Kou markets as vectors, every one of them valid, for samplers and optimisers to move freely."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

import jaxmv
from experiments.studies.common import PLAN

# With this unit for drifts and rates, a step of 1 is a large change in every coordinate.
RATE_UNIT = 0.04
# Points of one call of `std_and_jacobian`. They share a sweep, so more cost next to nothing.
POINTS = 12

# Each parameter's way to its coordinate, and back.
_MAPS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "mu": (lambda x: x / RATE_UNIT, lambda x: x * RATE_UNIT),
    "sigma": (jnp.log, jnp.exp),
    "lam": (jnp.log, jnp.exp),
    "p_up": (jax.scipy.special.logit, jax.nn.sigmoid),
    "eta_up": (lambda eta: jnp.log(eta - 2), lambda x: 2 + jnp.exp(x)),
    "eta_down": (jnp.log, jnp.exp),
    "rate": (lambda x: x / RATE_UNIT, lambda x: x * RATE_UNIT),
}
NAMES = list(_MAPS)


def to_vector(market: jaxmv.Market) -> Float[np.ndarray, " 7"]:
    """The coordinates of a market, in the order of `NAMES`."""
    values = vars(market.stock) | {"rate": market.rate}
    return np.array([there(values[name]) for name, (there, _) in _MAPS.items()])


def parameters(vector: ArrayLike) -> Float[Array, " 7"]:
    """The parameters at these coordinates, in the order of `NAMES`."""
    vector = jnp.asarray(vector)
    return jnp.stack([back(x) for x, (_, back) in zip(vector, _MAPS.values(), strict=True)])


def to_market(vector: ArrayLike) -> jaxmv.Market:
    """The inverse of `to_vector`."""
    *stock, rate = parameters(vector)
    return jaxmv.Market(jaxmv.Kou(*stock), rate)


def stretch(vector: ArrayLike) -> Float[np.ndarray, " 7"]:
    """The derivative of each parameter in its own coordinate."""
    return np.asarray(jax.jvp(parameters, (jnp.asarray(vector),), (jnp.ones(len(NAMES)),))[1])


@jax.jit
def _std_and_jacobian(vector: Array, means: Array) -> tuple[Array, Array]:
    def std(vector: Array) -> tuple[Array, Array]:
        found = jaxmv.frontier(to_market(vector), PLAN, mean=means).std
        return found, found

    jacobian, found = jax.jacfwd(std, has_aux=True)(vector)
    return found, jacobian


def std_and_jacobian(
    vector: ArrayLike, means: Sequence[float] | np.ndarray
) -> tuple[Float[np.ndarray, " points"], Float[np.ndarray, "points 7"]]:
    """The least std for up to `POINTS` means under `PLAN`, and its derivatives in the coordinates.

    A mean that the market cannot reach gives NaN.
    """
    padded = np.resize(np.asarray(means, float), POINTS)
    std, jacobian = _std_and_jacobian(np.asarray(vector), padded)
    return np.asarray(std)[: np.size(means)], np.asarray(jacobian)[: np.size(means)]
