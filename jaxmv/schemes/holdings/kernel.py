"""Non-negative weights for one period's return, from the series density of section 3.2.

A convolved column is read between its nodes with a cubic B-spline. That has non-negative weights
too, and wherever it is read it adds a variance of exactly step^2 / 3 to the log return. The
density gives up that much of its diffusion in advance, so the two together keep the mass and the
first two moments of the return, and are accurate to fourth order.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmv._xla import fusion_barrier
from jaxmv.problem import Model
from jaxmv.problem.padding import Scalar
from jaxmv.schemes.arrays import index

# Variances in squared steps.
SPLINE_VARIANCE = 1 / 3
LEAST_SAMPLED = 0.3  # a narrower Gaussian aliases by more than the centre weights can correct
LEAST_VARIANCE = 0.03  # below this the correction would make a weight negative
# A tail beyond the last weight holds at most that weight's density times this log distance.
TAIL_LENGTH = 200.0
# Log returns and log moments are cut off here, so that float32 does not overflow.
LONGEST = 40.0


class Kernel(NamedTuple):
    """The log return is `shift` + m x step + the spline's noise, for m = -n ... n - 1."""

    weights: Float[Array, " 2n"]
    shift: Scalar
    under: Scalar  # the chance of a return below the first weight
    over: Float[Array, "2"]  # E[exp(k m step)], for k = 1 and 2, from beyond the last


def excess_variance(model: Model, dt: Scalar, step: Scalar) -> Scalar:
    """The share by which a grid overstates the variance of a period that diffuses too little."""
    lacking = (SPLINE_VARIANCE + LEAST_VARIANCE) * step**2 - model.sigma**2 * dt
    return jnp.maximum(lacking, 0) / model.log_variance(dt)


def kernel(model: Model, dt: Scalar, step: Scalar, n: int) -> Kernel:
    """The weights for `n` nodes at intervals of `step`."""
    wanted = jnp.maximum(model.sigma**2 * dt / step**2 - SPLINE_VARIANCE, LEAST_VARIANCE)
    sampled = jnp.maximum(wanted, LEAST_SAMPLED)
    narrow = eqx.tree_at(lambda m: m.sigma, model, step * jnp.sqrt(sampled / dt))
    # The paths with no jump, whose density may be a narrow peak, are centred on this node.
    peak = index(jnp.round(lax.stop_gradient(model.drift) * dt / step), 2 - n, n - 2)
    samples = step * narrow.density(
        fusion_barrier(narrow.drift * dt + (jnp.arange(-n, n) - peak) * step), dt
    )
    return _with_exact_moments(model, dt, step, samples, peak, sampled, wanted)


def _with_exact_moments(
    model: Model,
    dt: Scalar,
    step: Scalar,
    weights: Array,
    peak: Array,
    sampled: Scalar,
    wanted: Scalar,
) -> Kernel:
    """Correct samples of a density whose diffusion has variance `sampled`, in squared steps."""
    n = weights.size // 2
    offsets = jnp.arange(-n, n)

    # By Poisson summation, samples that overstate a Gaussian's mass by `alias` overstate its
    # variance v by alias (v - 4 pi^2 v^2). The three weights at the peak take up both.
    most_alias = 2.001 * jnp.exp(-2 * jnp.pi**2 * sampled)
    surplus = jnp.sum(weights) - 1
    alias = jnp.clip(surplus, -most_alias, most_alias)
    widen = wanted - sampled - alias * (sampled - 4 * jnp.pi**2 * sampled**2)
    before, top, after = lax.dynamic_slice_in_dim(weights, n + peak - 1, 3)
    widen, alias = fusion_barrier(
        (jnp.clip(widen, -2 * jnp.minimum(before, after), top / 2), alias)
    )
    away = abs(offsets - peak)
    centre = jnp.where(away == 0, -alias - widen, jnp.where(away == 1, widen / 2, 0))
    under = jnp.clip(alias - surplus, 0, weights[0] * TAIL_LENGTH / step)
    weights, under = fusion_barrier((jnp.maximum(weights + centre, 0), under))
    weights = weights * ((1 - under) / jnp.sum(weights))

    # As eta_up nears 2, much of the second moment lies beyond any grid.
    k = jnp.array([1.0, 2.0])
    spline = 4 * jnp.log(jnp.sinh(k * step / 2) / (k * step / 2))
    diffusion = (model.drift * dt - peak * step) * k
    diffusion += (model.sigma**2 * dt - wanted * step**2) * k**2 / 2
    exact = jnp.exp(jnp.minimum(model.cumulant(k, dt) - diffusion, LONGEST))
    terms = weights * jnp.exp(k[:, None] * jnp.minimum(offsets * step, LONGEST))
    inside = jnp.sum(terms, axis=1)
    # A small remainder that the last weight cannot account for is only the samples' error.
    most = jnp.where(exact > 1.01 * inside, exact, terms[:, -1] * TAIL_LENGTH / step)
    over = jnp.clip(exact - inside, 0, most)
    return Kernel(weights, model.mu * dt - jnp.log(inside[0] + over[0]) - spline[0], under, over)
