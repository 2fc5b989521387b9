"""More cash columns in the band beside each corner, where a withdrawal may break the cap.

A holding breaks a cap of L when its cash is under (1/L - 1) x stock. So beside the cash that just
pays for some withdrawals lies a band in which the chance of a forced sale goes from 0 to 1. Near a
cap of 1 that band is far narrower than a cell, and the best trade often ends on its edge.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmv import _loops
from jaxmv._xla import fusion_barrier, log
from jaxmv.problem.padding import Scalar
from jaxmv.schemes.arrays import between, divide, interp
from jaxmv.schemes.holdings.columns import Columns
from jaxmv.schemes.holdings.discretisation import Discretisation

# Cubics overshoot without end if steps change abruptly. So a band is laid out at least this share
# of a mean cell wide, and fades out past its corner over this share of its width.
LEAST_WIDTH, FADE = 0.5, 0.6
# A band that is under this share of a mean cell wide, even with the target in stock, is a jump.
WIDEST_JUMP = 0.2
# Closer corners count as one.
LEAST_APART = 1e-4
# The first band adds up to this share to the columns. All together at most double them.
FIRST_SHARE = 0.25
# The odds that a band's column lies within x widths of its corner are about x to this power.
POWER = 1.3
# A withdrawal takes a small loan past the cap, so loans give up to this share of their columns.
FROM_LOANS = 0.9
# A holding whose cash just pays for some withdrawals has about this share of the target in stock.
USUAL_STOCK = 0.25
# Columns are counted at this many places in each cell.
PARTS = 8


class Bands(NamedTuple):
    """One date's bands, in its unit."""

    corners: Float[Array, " corners"]
    width: Scalar  # for the usual stock; negative if the bands lie under their corners
    weights: Float[Array, " corners"]  # from 0 to 1: how sharp each is
    shares: Float[Array, " corners"]  # what each adds to the columns, before they are rescaled
    jump: Scalar  # if the bands are too narrow for any columns, the most `width` can be; else 0

    def depth(self, cash: Array) -> Float[Array, "corners amounts"]:
        """How many widths each amount lies into each band."""
        return (cash - self.corners[:, None]) / self.width


def _passed(depth: Array) -> Array:
    """The share of a band's columns that lie less deep than this."""
    bend = log((jnp.abs(depth) + jnp.sqrt(depth**2 + FADE**2)) / FADE)  # arcsinh, but vectorised
    return jax.nn.sigmoid(POWER * (jnp.where(depth > 0, bend, -bend) + math.log(FADE / 2)))


def bands(grid: Discretisation, corners: Array) -> Bands:
    """The bands beside those corners that withdrawals make. Without a fee they need no columns."""
    per_stock, cell = 1 / grid.terms.cap - 1, 1 / jnp.sum(grid.columns.gap > 0)
    width = jnp.sqrt((per_stock * USUAL_STOCK) ** 2 + (LEAST_WIDTH * cell) ** 2)
    width *= jnp.where(per_stock > 0, 1, -1)
    drawn = (jnp.diff(corners, prepend=0) > LEAST_APART) & (corners > 0) & (corners < 1)
    drawn &= grid.terms.fixed_cost > 0
    narrow = jnp.abs(per_stock) < WIDEST_JUMP * cell
    jump = jnp.where(narrow & drawn[0], per_stock, 0)
    drawn &= ~narrow
    # The layout already serves a band that reaches zero cash, and each return smooths a band more.
    weights = divide(corners, corners + jnp.abs(width), drawn) * lax.rsqrt(
        jnp.maximum(jnp.cumsum(drawn), 1.0)
    )
    shares = grid.domain.band_need * weights / jnp.maximum(weights.sum(), 1 / FIRST_SHARE)
    return Bands(corners, width, weights, shares, jump)


def banded(columns: Columns, found: Bands) -> Columns:
    """`columns`, shifted along their own layout into any bands. One stays at zero cash."""
    columns, found = _loops.varying((columns, found), found)
    return lax.cond(jnp.any(found.weights > 0), _shifted, lambda plain, _: plain, columns, found)


def _shifted(columns: Columns, found: Bands) -> Columns:
    number = jnp.arange(columns.cash.size)
    zero, last = jnp.sum(columns.cash < 0), jnp.sum(columns.gap > 0) - 1

    places = jnp.arange((number.size - 1) * PARTS + 1) / PARTS
    passed = _passed(found.depth(between(columns.cash, places)))
    passed = jnp.sign(found.width) * jnp.sum(found.shares[:, None] * passed, axis=0)
    given_up = FROM_LOANS * found.weights[0] * jnp.minimum(places, zero)
    count = fusion_barrier(places - given_up + last * (passed - passed[0]))

    at_zero, at_last = count[zero * PARTS], count[last * PARTS]
    loans = jnp.clip(jnp.round(last * at_zero / at_last), jnp.minimum(zero, 4), last - 4)
    wanted = jnp.where(
        number < loans,
        at_zero * number / jnp.maximum(loans, 1),
        at_zero + (at_last - at_zero) * (number - loans) / (last - loans),
    )
    place = jnp.where(number == loans, zero, interp(wanted, count, places))
    kink = jnp.where(columns.kink > 0, loans.astype(jnp.int32), columns.kink)
    return columns.shifted(number < last, place)._replace(kink=kink)
