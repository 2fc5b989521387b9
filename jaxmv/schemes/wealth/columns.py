"""The columns: the amounts of stock that are tried at each wealth, and quartics through them."""

import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxmv._xla import fusion_barrier
from jaxmv.problem.padding import PaddedPlan, Scalar
from jaxmv.problem.rules import array_library
from jaxmv.schemes.arrays import HUGE, divide, index
from jaxmv.schemes.wealth.axis import Values
from jaxmv.schemes.wealth.laws import WithCash, WithFunds
from jaxmv.schemes.wealth.sizes import Method, Sizes

NEIGHBOURS = 5
# Columns span at least this range of shares, so that bounds which meet still have derivatives.
_LEAST_RANGE = 0.05


class Columns(NamedTuple):
    """Stock = `first` + `width` x `places`, in one segment that lends and any that borrows.

    The score has a kink where loans begin, so no polynomial spans both segments.
    """

    first: Float[Array, "segments nodes"]
    width: Float[Array, "segments nodes"]
    places: Float[Array, "columns segments nodes"]  # rising from 0 to 1

    @property
    def stock(self) -> Float[Array, "columns segments nodes"]:
        """The amount in each column."""
        return self.first + self.width * self.places

    def interpolate(
        self, values: Float[Array, "functions columns segments nodes"], stock: Array
    ) -> Values:
        """Value functions at one amount of stock for each node, from the nearest five columns."""
        still = lax.stop_gradient(stock)
        borrows = (still > self.first[-1]) & (self.width[-1] > 0)

        def in_segment(x: Array) -> Array:
            lent = x[..., 0, :]
            return lent if len(self.first) == 1 else jnp.where(borrows, x[..., 1, :], lent)

        first, width, places = (in_segment(x) for x in self)
        place = divide(stock - first, width, width > 0)
        passed = (places[1:] + places[:-1] < 2 * lax.stop_gradient(place)).astype(place.dtype)
        rows = neighbours(functools.reduce(lax.add, jnp.unstack(passed)), len(places))
        nodes = list(fusion_barrier(on_rows(places, rows)))
        weights = [
            functools.reduce(operator.mul, [place - x for x in nodes if x is not node])
            / functools.reduce(operator.mul, [node - x for x in nodes if x is not node])
            for node in nodes
        ]
        near = on_rows(in_segment(values), rows)
        weights = fusion_barrier(weights)
        return functools.reduce(operator.add, (near[:, k] * w for k, w in enumerate(weights)))

    def with_slopes(self, values: Values, stock: Array) -> tuple[Values, Values]:
        """`interpolate`, and the functions' slopes in the stock."""
        at = functools.partial(self.interpolate, values)
        return jax.jvp(at, (stock,), (jnp.ones_like(stock),))


def neighbours(column: Array, count: int) -> Int[Array, "5 *nodes"]:
    """The five columns around each of these, out of `count`."""
    start = fusion_barrier(index(column - NEIGHBOURS // 2, 0, count - NEIGHBOURS))
    return start + np.arange(NEIGHBOURS, dtype=np.int32).reshape(-1, *[1] * start.ndim)


def on_rows(values: Array, rows: Int[Array, "5 *nodes"]) -> Array:
    """The entries of `values` in these columns. Its last axes are (columns, *nodes)."""
    spread = rows.reshape(*[1] * (values.ndim - rows.ndim), *rows.shape)
    return jnp.take_along_axis(values, spread, axis=-rows.ndim, mode="promise_in_bounds")


class Layout(NamedTuple):
    """What the columns at any wealth follow from."""

    least: Scalar  # the least share of any date,
    most: Scalar  # and the most
    exposure: Scalar  # stock held for each unit of shortfall by mean-variance with no constraints
    volatility: Scalar  # of one period's return
    has_kink: Array  # the score has one where loans begin
    least_risk: Scalar | float = 0.0  # the volatility with no stock, over that with all


def most_stock(share: Array, wealth: Array, solvency: bool) -> Array:
    """The most stock under a cap of `share`. Without solvency or a cap, even debt may hold it."""
    free = share >= HUGE
    capped = jnp.where(free, 1, share) * jnp.where(wealth > 0, wealth, 0)
    return jnp.where(free & ((wealth > 0) | (not solvency)), HUGE, capped)


def layout(
    plan: PaddedPlan, method: Method, law: WithCash | None, funds: WithFunds | None
) -> Layout:
    """Size the columns from the problem. `law` is None with a bond or with `funds`."""
    plan, law, funds = lax.stop_gradient((plan, law, funds))
    least, most = plan.share_range
    most = jnp.maximum(jnp.max(most), _LEAST_RANGE)
    least = jnp.clip(jnp.min(least), 0, most - _LEAST_RANGE)
    if funds is not None:
        risk = funds.volatility.max() + 1e-6
        return Layout(
            least, most, jnp.ones(()), risk, jnp.asarray(False), funds.volatility[0] / risk
        )
    if law is None:
        return Layout(least, most, jnp.ones(()), jnp.ones(()), jnp.asarray(False))
    if method.positive:  # shares are then of the wealth that may be risked
        most = jnp.maximum(most, 1)

    # The K that minimises E[(1 - K e)^2]. Returns that lead to a withdrawn surplus drop out.
    excess, exposure = law.growth - 1, jnp.zeros(())
    for _ in range(5 if plan.withdraw_surplus else 1):
        counted = jnp.where(exposure * excess < 1, law.probabilities * excess, 0)
        exposure = jnp.abs(counted.sum()) / (jnp.sum(counted * excess) + 1e-6)
    volatility = jnp.sqrt(jnp.sum(law.probabilities * excess**2))
    has_kink = jnp.asarray(method.positive) | (law.loan is not None and law.loan > 1)
    # Beside a gamble of 1 / volatility, a far smaller K would spread the columns over so many
    # orders of magnitude that interpolation between them magnifies rounding.
    exposure += 1e-6 / (volatility * jnp.minimum(volatility, 1))
    return Layout(least, most, exposure, volatility, has_kink)


def columns(
    extent: Layout,
    wealth: Array | np.ndarray,
    sizes: Sizes,
    method: Method,
    *,
    cash: bool,
    solvency: bool,
) -> Columns:
    """The columns at these amounts of wealth, which are in units of the target.

    If `cash` can secure a target, the best holding near it is in proportion to the distance from
    it, and so then are the columns. Mean-variance goes up to a multiple of the holding that is best
    with no constraints, and near ruin of a bet that could win the target at once. That multiple
    grows with the level, so that the error estimate covers it.
    """
    xp = array_library(wealth)
    held, gap = xp.maximum(wealth, 0), xp.abs(1 - wealth)
    first, last = extent.least * held, most_stock(extent.most, jnp.asarray(wealth), solvency)
    if method.stops_at_target:
        gamble = 0.5 / extent.volatility * xp.minimum(gap, 1) ** 2
        reach = sizes.most_exposure * (extent.exposure + gamble) * xp.maximum(1 - wealth, 0)
        last, even = jnp.minimum(last, reach), extent.exposure * gap
        if solvency:  # near ruin, the score changes over the stock that could lose all wealth
            even = jnp.minimum(even, 0.5 * held / extent.volatility + extent.exposure / 50)
    elif method.bends and cash:
        even = 0.25 * gap / extent.volatility + (0.005 + extent.least_risk) * held
    else:  # a high risk aversion holds a few percent
        even = jnp.asarray((0.1 if method.positive and not method.on_menu else 0.5) * held)

    ends = [first, last]
    if method.borrows:
        ends.insert(1, jnp.where(extent.has_kink, jnp.clip(wealth, first, last), last))
    firsts, width = jnp.stack(ends[:-1]), jnp.diff(jnp.stack(ends), axis=0)

    # The columns are evenly spaced up to the stock `even`, and geometrically from there.
    spread = width / jnp.maximum(even + firsts - first, jnp.finfo(gap.dtype).tiny)
    span = jnp.arcsinh(jnp.maximum(spread, 0.1))
    steps = np.linspace(0, 1, sizes.columns, dtype=span.dtype)[:, None, None]
    places = steps + 0 * span if method.portfolios else jnp.sinh(steps * span) / jnp.sinh(span)
    return fusion_barrier(Columns(firsts, width, places))
