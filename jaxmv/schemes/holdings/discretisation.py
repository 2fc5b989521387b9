"""The grid that every date shares (section 4.1), and what the steps hand to each other."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmv._xla import fusion_barrier
from jaxmv.problem import Model
from jaxmv.problem.padding import PaddedPlan, Scalar
from jaxmv.schemes.calendar import Terms
from jaxmv.schemes.holdings.axis import Axis, axis
from jaxmv.schemes.holdings.columns import Columns, columns
from jaxmv.schemes.holdings.convolution import Window, window
from jaxmv.schemes.holdings.dates import Date
from jaxmv.schemes.holdings.domain import Domain
from jaxmv.schemes.holdings.kernel import Kernel, kernel
from jaxmv.schemes.holdings.search import Table
from jaxmv.schemes.holdings.sizes import Sizes

# The stock step can be no longer than one period's diffusion, and its error is of high order. So
# where the other steps double, it grows by only this share.
STOCK_COARSENING = 0.45


class Discretisation(eqx.Module):
    """The terms and the grid."""

    terms: Terms
    domain: Domain
    axis: Axis
    columns: Columns
    window: Window
    kernel: Kernel  # with no derivative: the window has its weights in the form that has one
    # Without costs every date also searches from these amounts of wealth, with their shortfalls.
    # The first date's search is then today's trade.
    today: tuple[Float[Array, " points"], Float[Array, " points"]]
    costs: bool = eqx.field(static=True)  # without them every date trades, and only wealth matters
    fields: int = eqx.field(static=True)  # how many the recursion carries
    solvency: bool = eqx.field(static=True)
    withdraw_surplus: bool = eqx.field(static=True)

    def points(self, date: Date) -> list[Array]:
        """The wealth and the shortfall of a date's nodes, and then those of `today`."""
        return [jnp.append(*pair) for pair in zip(self.axis.nodes(date), self.today, strict=True)]

    def fee(self, date: Date) -> Scalar:
        """The fixed cost in a date's amounts."""
        return self.terms.fixed_cost * date.stretch


def discretise(
    stock: Model,
    plan: PaddedPlan,
    terms: Terms,
    domain: Domain,
    sizes: Sizes,
    stride: Scalar,
    *,
    costs: bool,
    fields: int,
) -> Discretisation:
    """Lay out a grid whose steps are `stride` times the finest that `sizes` allows."""
    step = domain.length * (1 + (stride - 1) * STOCK_COARSENING) / sizes.stock
    law = fusion_barrier(kernel(stock, plan.dt, step, sizes.stock))
    weights = window(domain, law, step)
    cash = columns(domain, sizes, stride, terms.loan > terms.lend, costs)
    wealth, cash, weights = fusion_barrier((axis(domain, sizes, stride), cash, weights))
    switches = costs, fields, plan.solvency, plan.withdraw_surplus
    return Discretisation(
        terms, domain, wealth, cash, weights, lax.stop_gradient(law), (jnp.zeros(0),) * 2, *switches
    )


class Holding(NamedTuple):
    """Holdings on a date, after its contribution and before its trade."""

    stock: Array
    cash: Array
    gap: Array  # the date's target less the cash


class PostTradeValue(NamedTuple):
    """The fields just after a date's trade."""

    date: Date
    table: Table
    all_cash: Float[Array, "fields points"]  # with no stock, at the grid's `points`
