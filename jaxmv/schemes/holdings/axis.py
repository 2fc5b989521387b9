"""Functions of wealth alone: their nodes, and interpolation between them.

Wealth has three segments, split at zero and at the target, where the fields have kinks. Nodes
cluster towards both, and no interpolation crosses either. What is interpolated is each field over
its power of the shortfall, which is constant wherever no constraint is felt:

    field(w) = cubic(log((w + floor_scale) / (1 - w))) x (1 - w)^k,  for a target of 1.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxmv._xla import fusion_barrier, log
from jaxmv.problem.padding import Scalar
from jaxmv.schemes.arrays import divide, index, runs, take, with_tangent
from jaxmv.schemes.holdings.dates import Date
from jaxmv.schemes.holdings.domain import DEEPEST_DEBT, MOST_SURPLUS, Domain
from jaxmv.schemes.holdings.fields import VALUE, Fields, powers
from jaxmv.schemes.holdings.sizes import Sizes

DEBT, MIDDLE, SURPLUS = range(3)
# Debt nodes are evenly spaced up to this share of the target: about one contribution.
DEBT_SCALE = 0.05
# The nodes on either side of zero wealth stand this far from it, as a share of the target.
NUDGE = 1e-9

Polynomials = Float[Array, "fields nodes 4"]


def _polynomial_weights() -> np.ndarray:
    """[field, k, node, power]: from values at four nodes to a polynomial that starts at node k.

    The value gets the straight line to the next node, which keeps its step monotone. The other
    fields get the cubic.
    """
    vandermonde = (np.arange(4.0) - np.arange(4)[:, None])[..., None] ** np.arange(4)
    weights = np.stack([np.linalg.inv(vandermonde).transpose(0, 2, 1)] * 3)
    weights[VALUE] = 0
    weights[VALUE, :, :, 0] = np.eye(4)
    weights[VALUE, :3, :, 1] = (np.eye(4, k=1) - np.eye(4))[:3]
    return weights


class Spot(NamedTuple):
    """A place among the nodes."""

    cell: Int[Array, "*points"]  # the node before it
    offset: Float[Array, "*points"]  # the share of the cell that it has passed

    def in_row(self, row: Array | np.ndarray, length: int) -> "Spot":
        """The same place in one of several rows of nodes, laid end to end."""
        return self._replace(cell=self.cell + row * length)

    def line(self, values: Float[Array, " nodes"]) -> Array:
        """Interpolate linearly."""
        after = jnp.minimum(self.cell + 1, values.size - 1)
        return (1 - self.offset) * take(values, self.cell) + self.offset * take(values, after)

    def fields(self, polynomials: Polynomials, shortfall: Array) -> Fields:
        """Interpolate the fields."""
        c0, c1, c2, c3 = (runs(polynomials[..., k], self.cell, 1)[..., 0] for k in range(4))
        t = self.offset[..., None]
        ratios = fusion_barrier(c0 + t * (c1 + t * (c2 + t * c3)))
        return jnp.moveaxis(ratios, -1, 0) * powers(shortfall, len(polynomials))


class Axis(eqx.Module):
    """The wealth nodes, in shares of each date's target."""

    floor_scale: Scalar
    least_shortfall: Scalar
    spans: Float[Array, "3"]  # of each segment, in its logarithmic coordinate
    cells: Float[Array, "3"]
    wealth: Float[Array, " nodes"]  # outside the middle segment, both are measured from its end
    shortfall: Float[Array, " nodes"]
    stencil: Int[Array, " nodes"]  # the first of the four nodes that each cell interpolates
    to_polynomial: Float[Array, "3 nodes 4 4"]
    sizes: Sizes = eqx.field(static=True)

    @property
    def middle(self) -> slice:
        """The nodes between zero wealth and the target."""
        return slice(self.sizes.debt + 1, self.sizes.debt + self.sizes.wealth + 2)

    def nodes(self, date: Date) -> tuple[Float[Array, " nodes"], Float[Array, " nodes"]]:
        """Wealth and shortfall. Each is formed on its own, to keep its digits when small."""
        low, high = jnp.minimum(date.target, 0), jnp.maximum(date.target, 0)
        segment, _ = self.sizes.segment_and_count()
        scale = jnp.where(segment == MIDDLE, date.target, date.outer_unit)
        debt, surplus = segment == DEBT, segment == SURPLUS
        return (
            scale * self.wealth + debt * low + surplus * high,
            scale * self.shortfall + debt * high + surplus * low,
        )

    def locate(self, date: Date, wealth: Array, shortfall: Array) -> Spot:
        """Where each point lies. Beyond the last node of a segment, it lies on that node."""
        moving, (wealth, shortfall) = shortfall, lax.stop_gradient((wealth, shortfall))
        in_debt = (wealth <= 0) & (shortfall > 0)
        in_surplus = (wealth > 0) & (shortfall <= 0)

        def by_segment(debt: Array | float, middle: Array | float, surplus: Array | float) -> Array:
            return jnp.where(in_debt, debt, jnp.where(in_surplus, surplus, middle))

        unit = by_segment(date.outer_unit, date.target, date.outer_unit)
        top = by_segment(
            jnp.minimum(-wealth, shortfall) * (1 / DEBT_SCALE) + unit,
            wealth * (1 / self.floor_scale) + unit,
            jnp.minimum(wealth, -shortfall) * (1 / self.least_shortfall),
        )
        near_target = jnp.abs(shortfall) < self.least_shortfall * jnp.abs(unit)
        bottom = by_segment(
            unit, jnp.where(near_target, self.least_shortfall * unit, shortfall), unit
        )
        ratio = fusion_barrier(top / bottom)
        pace, last = by_segment(*(self.cells / self.spans)), by_segment(*self.cells)
        passed = fusion_barrier(log(jnp.where(ratio < 1, 1, ratio))) * pace
        debt, middle, _ = self.sizes.segments
        position = jnp.where(passed > last, last, passed)
        position = fusion_barrier(position + by_segment(0.0, debt + 1.0, debt + middle + 2.0))
        cell = fusion_barrier(index(position, 0, self.wealth.size - 1))

        pace *= by_segment(-1 / DEBT_SCALE, 1 / self.floor_scale + ratio, 1 / self.least_shortfall)
        per_wealth = divide(pace, top, (ratio >= 1) & (passed <= last))
        return Spot(cell, with_tangent(position - cell, -per_wealth, moving))

    def fit(self, date: Date, fields: Float[Array, "fields *sides nodes"]) -> Array:
        """Each cell's polynomials, from fields at the nodes; shaped (fields, *sides, nodes, 4)."""
        per_field = (len(fields), *[1] * (fields.ndim - 2), -1)
        ratios = fusion_barrier(
            fields / powers(self.nodes(date)[1], len(fields)).reshape(per_field)
        )
        first, *rest = jnp.split(jnp.moveaxis(runs(ratios, self.stencil, 4), 0, -2), 4, axis=-1)
        weights = self.to_polynomial[-len(fields) :].reshape(*per_field, 4, 4)
        # Differences from one node keep a constant exact, whatever the rounding in the weights.
        terms = [(value - first) * weights[..., k, :] for k, value in enumerate(rest, 1)]
        return fusion_barrier(sum(terms) + first * (np.arange(4) == 0))

    def interpolate(
        self, date: Date, fitted: Polynomials, wealth: Array, shortfall: Array
    ) -> Fields:
        """The fields at any wealth."""
        return self.locate(date, wealth, shortfall).fields(fitted, shortfall)


def axis(domain: Domain, sizes: Sizes, stride: Scalar) -> Axis:
    """Lay out the nodes, with steps `stride` times the finest. Spare slots repeat the last node."""
    a, least = domain.floor_scale, domain.least_shortfall
    segment, slot = sizes.segment_and_count()
    cells = jnp.asarray(sizes.segments, float) / stride
    spans = jnp.log(
        jnp.stack(
            [1 + DEEPEST_DEBT / DEBT_SCALE, (1 - least + a) / (least * a), MOST_SURPLUS / least]
        )
    )

    last = take(cells, segment)
    count = jnp.minimum(slot, last)
    rise = jnp.expm1(count / last * take(spans, segment))
    outside = jnp.where(segment == DEBT, -DEBT_SCALE * rise - NUDGE, least * (1 + rise))
    whole = 1 + a + a * rise
    wealth = jnp.where(segment == MIDDLE, jnp.maximum(a * rise / whole, NUDGE), outside)
    shortfall = jnp.where(segment == MIDDLE, (1 + a) / whole, -outside)

    start = index(count - 1, 0, last - 3)
    weights = take(
        jnp.asarray(_polynomial_weights().swapaxes(0, 1), float), index(count - start, 0, 3)
    )
    stencil = start + np.arange(slot.size, dtype=np.int32) - slot
    return Axis(a, least, spans, cells, wealth, shortfall, stencil, weights.swapaxes(0, 1), sizes)
