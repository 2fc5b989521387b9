"""What every date of a sweep shares, and the objects that its steps hand to each other."""

import enum
from typing import NamedTuple

import equinox as eqx
import jax
from jaxtyping import Array, Float

from jaxmv.problem import Market, Plan
from jaxmv.scheme.arrays import stored
from jaxmv.scheme.calendar import Date, Scalar, Terms
from jaxmv.scheme.columns import Columns, columns
from jaxmv.scheme.convolution import Window, window
from jaxmv.scheme.domain import Domain
from jaxmv.scheme.fields import ALL_FIELDS
from jaxmv.scheme.kernel import kernel
from jaxmv.scheme.search import Table
from jaxmv.scheme.sizes import Sizes
from jaxmv.scheme.wealth import Axis, axis

# The stock step can be no longer than one period's diffusion, and its error is of high order. So
# where the other steps double, it grows by only this share.
STOCK_COARSENING = 0.45


class Costs(enum.Enum):
    """How trading costs enter the recursion."""

    NONE = enum.auto()  # every date trades, so the fields depend on wealth alone
    MARGINAL = enum.auto()  # the same values, with the derivatives in costs that are now zero
    FULL = enum.auto()  # each date holds, buys or sells


class Setting(eqx.Module):
    """The terms and the grid."""

    terms: Terms
    domain: Domain
    axis: Axis
    columns: Columns
    window: Window
    costs: Costs = eqx.field(static=True)
    fields: int = eqx.field(static=True)  # how many the sweep carries
    two_rates: bool = eqx.field(static=True)  # loans may be dearer than cash
    solvency: bool = eqx.field(static=True)
    withdraw_surplus: bool = eqx.field(static=True)

    @property
    def rivals(self) -> bool:
        """Whether each search keeps its second best trade too, as derivatives with costs need."""
        return self.costs is Costs.FULL and self.fields < ALL_FIELDS

    def fee(self, date: Date) -> Scalar:
        """The fixed cost in a date's amounts."""
        return self.terms.fixed_cost * date.stretch


def setting(
    market: Market,
    plan: Plan,
    terms: Terms,
    domain: Domain,
    sizes: Sizes,
    stride: Scalar,
    costs: Costs,
    fields: int = ALL_FIELDS,
) -> Setting:
    """Lay out a grid whose steps are `stride` times the finest that `sizes` allows."""
    step = domain.length * (1 + (stride - 1) * STOCK_COARSENING) / sizes.stock
    # Costs take the nodes far over the target, and derivatives need the most digits.
    apart = costs is Costs.FULL and fields < ALL_FIELDS and not jax.enable_x64.value
    weights = window(domain, stored(kernel(market.stock, plan.dt, step, sizes.stock)), step, apart)
    cash = columns(domain, sizes, stride, terms.loan > terms.lend, costs is Costs.FULL)
    grid = stored((axis(domain, sizes, stride), cash, weights))
    two_rates = market.borrow_rate is not None
    return Setting(
        terms, domain, *grid, costs, fields, two_rates, plan.solvency, plan.withdraw_surplus
    )


class Holding(NamedTuple):
    """Holdings on a date, after its contribution and before its trade."""

    stock: Array
    cash: Array
    gap: Array  # the date's target less the cash


class Prospect(NamedTuple):
    """The fields just after a date's trade."""

    date: Date
    table: Table
    all_cash: Float[Array, "fields nodes"]  # with no stock, at the wealth nodes
