"""The chance of ruin of a lump sum, under the trades that the recursion found.

With w' the next date's wealth after the trade from w, the chance of ruin on some later date is

    R(w) = P(w' < 0) + E[R_next(w'); w' > 0].

The first term is read from the distribution of the return, and the second is a quadrature. R keeps
changing as wealth shrinks, far below what the other nodes resolve. So its own are evenly spaced in
log(w / (1 - w)), for a target of 1.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmv import _loops
from jaxmv._xla import fusion_barrier, log
from jaxmv.problem.padding import Scalar
from jaxmv.schemes.arrays import between, divide, index, take
from jaxmv.schemes.dated_loop import on_date
from jaxmv.schemes.holdings.dates import Date
from jaxmv.schemes.holdings.discretisation import Discretisation
from jaxmv.schemes.holdings.kernel import LONGEST, Kernel
from jaxmv.schemes.holdings.trading import most_stock

# In that logarithm, the nodes reach this far under the axis's `floor_scale`, and up to this.
_DEPTH, _HEIGHT = 7.0, 5.0
# The quadrature reaches this normal score on each side.
_FURTHEST = 4.2
# The chance that the cubic B-spline's noise, rounded, is from -2 to 2 steps.
_NOISE = np.array([1, 76, 230, 76, 1]) / 384


class Distribution(NamedTuple):
    """One period's growth X, as the normal score of P(X < x) on an even lattice in log x.

    That is linear for a lognormal law, so a coarse lattice loses little of the tails.
    """

    first: Scalar
    step: Scalar
    scores: Float[Array, " lattice"]

    @classmethod
    def of(cls, kernel: Kernel, step: Scalar) -> "Distribution":
        """From the convolution's weights, with the noise that its spline adds."""
        size, eps = kernel.weights.size, jnp.finfo(step.dtype).eps
        padded = jnp.pad(kernel.weights, 2)
        weights = sum(float(x) * padded[k : k + size] for k, x in enumerate(_NOISE))
        chances = jnp.clip(kernel.under + jnp.cumsum(weights), eps, 1 - eps)
        scores = math.sqrt(2) * lax.erf_inv(2 * chances - 1)
        return fusion_barrier(cls(kernel.shift + (1 - size) / 2 * step, step, scores))

    def under(self, growth: Array) -> Array:
        """P(X < growth)."""
        place = (log(jnp.maximum(growth, math.exp(-LONGEST))) - self.first) / self.step
        score = between(self.scores, fusion_barrier(jnp.clip(place, 0, self.scores.size - 1)))
        chance = lax.erfc(fusion_barrier(score) / -math.sqrt(2)) / 2
        return jnp.maximum(chance - 2 * jnp.finfo(chance.dtype).eps, 0)

    def quantiles(self, scores: Array) -> Array:
        """The growth that has each of these normal scores."""
        passed = (scores[:, None] - self.scores[:-1]) / jnp.maximum(jnp.diff(self.scores), 1e-9)
        place = fusion_barrier(jnp.clip(passed, 0, 1)).sum(axis=1)
        return fusion_barrier(jnp.exp(jnp.minimum(self.first + self.step * place, LONGEST)))


def _cubic(values: Float[Array, " nodes"], place: Array) -> Array:
    """`values[place]`, by the cubic through the four nearest."""
    start = index(place - 1, 0, values.size - 4)
    t = (place - start).astype(values.dtype)
    a, b, c, d = (take(values, start + k) for k in range(4))
    bend = c - 2 * b + a + (t - 2) * (1 / 3) * (d - a + 3 * (b - c))
    return fusion_barrier(a + t * (b - a + (t - 1) / 2 * bend))


def chance_of_ruin(
    grid: Discretisation, wanted: Float[Array, "dates nodes"], count: Array, today: Array
) -> Array:
    """Within `count` dates, from some amounts of wealth `today`. `wanted` is that of `Trades`."""
    nodes, points = grid.axis.sizes.wealth, grid.axis.sizes.returns
    lowest = jnp.log(grid.axis.floor_scale) - _DEPTH
    spacing = (_HEIGHT - lowest) / (nodes - 1)
    odds = jnp.exp(lowest + spacing * np.arange(nodes))
    wealth, shortfall = fusion_barrier((odds / (1 + odds), 1 / (1 + odds)))
    spot = grid.axis.locate(Date(*jnp.ones(5)), wealth, shortfall)
    most = most_stock(grid, wealth, shortfall, 0.0)

    def read(chances: Array, amount: Array) -> Array:
        amount = jnp.clip(amount, wealth[0], wealth[-1])
        odds = (amount / (1 - amount)).astype(np.float32)  # whose logarithm the CPU vectorises
        return _cubic(chances, fusion_barrier((jnp.log(odds) - lowest) * (1 / spacing)))

    # The trapezoidal rule in the normal score. Each return stands for a cell, up to its `top`.
    law = Distribution.of(grid.kernel, grid.window.step)
    scores, half = np.linspace(-_FURTHEST, _FURTHEST, points, retstep=True)
    growth, top = law.quantiles(jnp.asarray(np.r_[scores, scores + half / 2], float)).reshape(
        2, -1, 1
    )
    weights = np.exp(-(scores[:, None] ** 2) / 2).astype(wealth.dtype)
    weights /= weights.sum()

    def step(done: Array, later: Array) -> Array:
        stock = jnp.clip(spot.line(on_date(wanted, count - 1 - done)) * shortfall, 0, most)
        stock, cash = fusion_barrier((stock, grid.terms.interest(wealth - stock)))
        now = fusion_barrier(law.under(divide(-cash, stock, stock > 0)))
        # What survives of the cell that ruin cuts is read at its own middle.
        arrived = read(later, jnp.maximum(stock * growth + cash, (stock * top + cash) / 2))
        survives = jnp.clip(weights.cumsum(axis=0) - now, 0, weights)
        return now + fusion_barrier(survives * arrived).sum(axis=0)

    return read(_loops.fori_loop(jnp.int32(0), count, step, jnp.zeros_like(wealth)), today)
