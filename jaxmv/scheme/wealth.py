"""Functions of wealth alone: their nodes, and interpolation between them.

Wealth has three stretches, split at zero and at the target, where the fields have kinks. Nodes
cluster towards both, and no interpolation crosses either. What is interpolated is each field over
its power of the shortfall, which is constant wherever no constraint is felt.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float, Int

from jaxmv.scheme.arrays import divide, index, log, runs, stored, take, weighed
from jaxmv.scheme.calendar import Date, Scalar
from jaxmv.scheme.domain import DEEPEST_DEBT, MOST_SURPLUS, Domain
from jaxmv.scheme.fields import COST, MEAN, Fields, is_field, powers
from jaxmv.scheme.sizes import Sizes

DEBT, MIDDLE, SURPLUS = range(3)
# Debt nodes are evenly spaced up to this share of the target: about one contribution.
DEBT_SCALE = 0.05
# The nodes on either side of zero wealth stand this far from it, as a share of the target.
NUDGE = 1e-9

Polynomials = Float[Array, "fields nodes 4"]


def _polynomial_weights() -> np.ndarray:
    """[field, k, node, power]: from values at four nodes to a polynomial that starts at node k.

    The cost gets the straight line to the next node, which keeps its step monotone. The other
    fields get the cubic.
    """
    vandermonde = (np.arange(4.0) - np.arange(4)[:, None])[..., None] ** np.arange(4)
    weights = np.stack([np.linalg.inv(vandermonde).transpose(0, 2, 1)] * 3)
    weights[COST] = 0
    weights[COST, :, :, 0] = np.eye(4)
    weights[COST, :3, :, 1] = (np.eye(4, k=1) - np.eye(4))[:3]
    return weights


class Spot(NamedTuple):
    """A place among the nodes. It has no derivative."""

    cell: Int[Array, "*points"]  # the node before it
    offset: Float[Array, "*points"]  # the share of the cell that it has passed
    pace: Float[Array, "*points"]  # cells passed for each unit of wealth

    def in_row(self, row: Array | np.ndarray, length: int) -> "Spot":
        """The same place in one of several rows of nodes, laid end to end."""
        return self._replace(cell=self.cell + row * length)

    def line(self, values: Float[Array, " nodes"]) -> Array:
        """Interpolate linearly."""
        after = jnp.minimum(self.cell + 1, values.size - 1)
        return (1 - self.offset) * take(values, self.cell) + self.offset * take(values, after)

    def fields(self, polynomials: Polynomials, shortfall: Array) -> Fields:
        """Interpolate the fields. Their derivative follows the shortfall, and wealth against it."""
        return _interpolate(self, polynomials, shortfall)


@jax.custom_jvp
def _interpolate(spot: Spot, polynomials: Polynomials, shortfall: Array) -> Fields:
    c0, c1, c2, c3 = (runs(polynomials[..., k], spot.cell, 1)[..., 0] for k in range(4))
    t = spot.offset[..., None]
    ratios = stored(c0 + t * (c1 + t * (c2 + t * c3)))
    return jnp.moveaxis(ratios, -1, 0) * powers(shortfall, len(polynomials))


def _interpolate_jvp(primals: Any, tangents: Any) -> tuple[Fields, Fields]:
    (spot, polynomials, shortfall), (_, changed, moved) = primals, tangents
    t, scale = spot.offset, powers(shortfall, len(polynomials))

    def near(polynomials: Polynomials) -> Float[Array, "*points fields 4"]:
        return runs(polynomials.reshape(len(polynomials), -1), 4 * spot.cell, 4)

    c0, c1, c2, c3 = jnp.unstack(jnp.moveaxis(near(polynomials), -2, 0), axis=-1)
    ratios = c0 + t * (c1 + t * (c2 + t * c3))
    tangent = jnp.zeros_like(ratios)
    if not isinstance(changed, SymbolicZero):
        tangent = weighed(near(changed), [jnp.ones_like(t), t, t**2, t**3]) * scale
    if not isinstance(moved, SymbolicZero):
        slopes = jnp.where(is_field(MEAN, ratios), 1, 2 * shortfall) * ratios
        slopes -= (c1 + t * (2 * c2 + 3 * t * c3)) * spot.pace * scale
        tangent += stored(slopes) * jnp.stack([moved] * len(polynomials))
    return stored(ratios * scale), stored(tangent)


_interpolate.defjvp(_interpolate_jvp, symbolic_zeros=True)


class Axis(eqx.Module):
    """The wealth nodes, in shares of each date's target."""

    floor_scale: Scalar
    least_shortfall: Scalar
    spans: Float[Array, "3"]  # of each stretch, in its logarithmic coordinate
    cells: Float[Array, "3"]
    wealth: Float[Array, " nodes"]  # outside the middle stretch, both are measured from its end
    shortfall: Float[Array, " nodes"]
    stencil: Int[Array, " nodes"]  # the first of the four nodes that each cell interpolates
    to_polynomial: Float[Array, "3 nodes 4 4"]
    sizes: Sizes = eqx.field(static=True)

    def nodes(self, date: Date) -> tuple[Float[Array, " nodes"], Float[Array, " nodes"]]:
        """Wealth and shortfall. Each is formed on its own, to keep its digits when small."""
        low, high = jnp.minimum(date.target, 0), jnp.maximum(date.target, 0)
        stretch, _ = self.sizes.stretch_and_count()
        scale = jnp.where(stretch == MIDDLE, date.target, date.outer_unit)
        debt, surplus = stretch == DEBT, stretch == SURPLUS
        return (
            scale * self.wealth + debt * low + surplus * high,
            scale * self.shortfall + debt * high + surplus * low,
        )

    def locate(self, date: Date, wealth: Array, shortfall: Array) -> Spot:
        """Where each point lies. Beyond the last node of a stretch, it lies on that node."""
        wealth, shortfall = lax.stop_gradient((wealth, shortfall))
        in_debt = (wealth <= 0) & (shortfall > 0)
        in_surplus = (wealth > 0) & (shortfall <= 0)

        def by_stretch(debt: Array | float, middle: Array | float, surplus: Array | float) -> Array:
            return jnp.where(in_debt, debt, jnp.where(in_surplus, surplus, middle))

        unit = by_stretch(date.outer_unit, date.target, date.outer_unit)
        top = by_stretch(
            jnp.minimum(-wealth, shortfall) * (1 / DEBT_SCALE) + unit,
            wealth * (1 / self.floor_scale) + unit,
            jnp.minimum(wealth, -shortfall) * (1 / self.least_shortfall),
        )
        near_target = jnp.abs(shortfall) < self.least_shortfall * jnp.abs(unit)
        bottom = by_stretch(
            unit, jnp.where(near_target, self.least_shortfall * unit, shortfall), unit
        )
        ratio = stored(top / bottom)
        pace, last = by_stretch(*(self.cells / self.spans)), by_stretch(*self.cells)
        passed = stored(log(jnp.where(ratio < 1, 1, ratio))) * pace
        debt, middle, _ = self.sizes.stretches
        position = jnp.where(passed > last, last, passed)
        position = stored(position + by_stretch(0.0, debt + 1.0, debt + middle + 2.0))
        cell = stored(index(position, 0, self.wealth.size - 1))

        pace *= by_stretch(-1 / DEBT_SCALE, 1 / self.floor_scale + ratio, 1 / self.least_shortfall)
        return Spot(cell, position - cell, divide(pace, top, (ratio >= 1) & (passed <= last)))

    def fit(self, date: Date, fields: Float[Array, "fields *sides nodes"]) -> Array:
        """Each cell's polynomials, from fields at the nodes; shaped (fields, *sides, nodes, 4)."""
        per_field = (len(fields), *[1] * (fields.ndim - 2), -1)
        ratios = stored(fields / powers(self.nodes(date)[1], len(fields)).reshape(per_field))
        first, *rest = jnp.split(jnp.moveaxis(runs(ratios, self.stencil, 4), 0, -2), 4, axis=-1)
        weights = self.to_polynomial[-len(fields) :].reshape(*per_field, 4, 4)
        # Differences from one node keep a constant exact, whatever the rounding in the weights.
        terms = [(value - first) * weights[..., k, :] for k, value in enumerate(rest, 1)]
        return stored(sum(terms) + first * (np.arange(4) == 0))

    def interpolate(
        self, date: Date, fitted: Polynomials, wealth: Array, shortfall: Array
    ) -> Fields:
        """The fields at any wealth."""
        return self.locate(date, wealth, shortfall).fields(fitted, shortfall)


def axis(domain: Domain, sizes: Sizes, stride: Scalar) -> Axis:
    """Lay out the nodes, with steps `stride` times the finest. Spare slots repeat the last node."""
    a, least = domain.floor_scale, domain.least_shortfall
    stretch, slot = sizes.stretch_and_count()
    cells = jnp.asarray(sizes.stretches, float) / stride
    spans = jnp.log(
        jnp.stack(
            [1 + DEEPEST_DEBT / DEBT_SCALE, (1 - least + a) / (least * a), MOST_SURPLUS / least]
        )
    )

    last = np.array(sizes.stretches, np.float32)[stretch] / stride
    count = jnp.minimum(slot, last)
    rise = jnp.expm1(count / last * take(spans, stretch))
    outside = jnp.where(stretch == DEBT, -DEBT_SCALE * rise - NUDGE, least * (1 + rise))
    whole = 1 + a + a * rise
    wealth = jnp.where(stretch == MIDDLE, jnp.maximum(a * rise / whole, NUDGE), outside)
    shortfall = jnp.where(stretch == MIDDLE, (1 + a) / whole, -outside)

    start = index(count - 1, 0, last - 3)
    weights = take(
        jnp.asarray(_polynomial_weights().swapaxes(0, 1), float), index(count - start, 0, 3)
    )
    stencil = start + np.arange(slot.size, dtype=np.int32) - slot
    return Axis(a, least, spans, cells, wealth, shortfall, stencil, weights.swapaxes(0, 1), sizes)
