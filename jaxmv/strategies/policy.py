"""`Policy`: one frontier point with its strategy, which can be shown, reviewed and saved."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray

from jaxmv._files import atomic_write
from jaxmv.problem import Market
from jaxmv.problem.model import with_fields
from jaxmv.problem.mortality import as_state
from jaxmv.problem.rules import as_parameter
from jaxmv.strategies.extent import default_levels, rough_wealth, target_line, top_wealth
from jaxmv.strategies.inflation import in_prices, price_level
from jaxmv.strategies.review import Review, as_start, reviewed
from jaxmv.strategies.serialization import policy_file
from jaxmv.strategies.shares import shares
from jaxmv.strategies.solved import Solved, as_age, require_concrete
from jaxmv.strategies.trial import STRESS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MAX_TABLE_ROWS = 5_000_000
# Cells of wealth in the heat map.
_PLOTTED_LEVELS = 200


class Policy(Solved):
    """The optimal strategy for one frontier point. Its figures are those of `Frontier`."""

    def review(
        self,
        period: int,
        stock: float,
        cash: float = 0.0,
        *,
        inflation: Any = None,
        date: Any = None,
        stress: float = STRESS,
        key: PRNGKeyArray | None = None,
        paths: int | None = None,
        alive: str = "both",
        **reading: Any,
    ) -> Review:
        """What to spend and trade on one date, and the outlook from there under this policy.

        Args:
            period: the date, from 0 to `plan.periods - 1`.
            stock, cash: amounts held after that date's contribution, before anything else. With
                funds, only their sum counts.
            inflation: since the plan's first date, as a yearly rate (0.03 for 3%) or as a CPI: a
                file or a pandas Series. With it, the holdings and the results are in the money of
                the review's day. Without it, a real plan's are in the money of its first date.
            date: the review's day, up to which a CPI is read. By default, today.
            stress: how much less stocks earn a year in `Review.stressed`. 0 leaves that out.
            key: for the simulation behind the outlook. By default, always the same one.
            paths: by default from 100,000 to 1,000,000: more when fewer dates are left.
            alive: of a couple, "both", or the survivor: "first" or "partner".
            reading: what the CPI's file leaves open, as for `History.deflated`.
        """
        start = as_start(self, period, stock, cash, alive)
        prices = price_level(self, start.period, inflation, date, reading)
        policy = self if prices is None else in_prices(self, prices.level)
        return reviewed(policy, start, prices, stress, key, paths)

    def save(self, path: str | os.PathLike[str], age: float | None = None) -> None:
        """Write the decisions and the assumptions to a JSON file, for `load_policy`.

        Args:
            path: the file. It is replaced only by a complete one.
            age: the age on the plan's first date, for the loaded policy to remember.
        """
        with atomic_write(path) as file:  # first, so that a bad path costs no work
            file.write(policy_file.as_text(with_fields(self, age=self._age(age))))

    def table(
        self, wealth: ArrayLike | None = None, age: float | None = None, alive: str = "both"
    ) -> "pd.DataFrame":
        """What to spend and hold, one row for each date and level of wealth.

        Args:
            wealth: positive amounts of stock plus cash, after the date's contribution and before
                its spending. By default, round amounts: for mean-variance up to the one that
                secures the target, and otherwise over what the plan is likely to have.
            age: the age on the plan's first date, which adds the column `age`. By default,
                the one that was saved, or the plan's.
            alive: as for `spend`.

        Returns:
            The columns `period`, `year`, `wealth`, any `spending`, and `stock_share`, which is a
            share of what is left after spending. With costs, that is the share to buy to from all
            cash; nothing is traded between the shares `buy_below` and `sell_above`, and a sale ends
            at `sell_to`. A plan that spends at the horizon has rows for that too. With funds, each
            has a column in place of `stock_share`.
        """
        import pandas as pd

        require_concrete("policy", self, self.mean)
        first_age, plan = self._age(age), self.plan
        levels = default_levels(self) if wealth is None else _as_levels(wealth)
        dates = max(plan.periods, plan.spending_dates)
        if (rows := levels.size * dates) > MAX_TABLE_ROWS:
            raise ValueError(
                f"wealth has {levels.size:,} values, which makes {rows:,} rows, and the limit is "
                f"{MAX_TABLE_ROWS:,}: give fewer"
            )
        period = np.repeat(np.arange(dates), levels.size)
        year = period * float(plan.horizon) / plan.periods
        columns: dict[str, Any] = {
            "period": period,
            "year": year,
            "age": None if first_age is None else first_age + year,
            "wealth": np.tile(levels, dates),
            "spending": None,
        } | shares(self, levels, as_state(alive, plan.states))._asdict()
        if funds := self.market.funds:
            names = (f"{x} (fund)" if x in columns else x for x in funds.names)
            columns |= zip(list(names), np.moveaxis(columns.pop("stock_share"), -1, 0), strict=True)
        return pd.DataFrame({k: v.ravel() for k, v in columns.items() if v is not None})

    def plot(
        self, ax: "Axes | None" = None, age: float | None = None, alive: str = "both"
    ) -> "Axes":
        """Draw the share in stock as a heat map, and beside it the spending or the no-trade band.

        With funds, it stacks their shares by date and by wealth.

        Args:
            ax: where to draw, by default on a new figure. It is returned.
            age: the age on the plan's first date, to give ages in place of years.
            alive: as for `spend`.
        """
        return self._plot(ax, age, alive=alive)

    def _plot(
        self, ax: "Axes | None", age: float | None, currency: str = "", alive: str = "both"
    ) -> "Axes":
        from jaxmv.plot.funds import plot_funds
        from jaxmv.plot.policy import plot_policy

        require_concrete("policy", self, self.mean)
        first_age, step = self._age(age), 1.1 * top_wealth(self) / _PLOTTED_LEVELS
        levels = (np.arange(_PLOTTED_LEVELS) + 0.5) * step
        found = shares(self, levels, as_state(alive, self.plan.states))._asdict()
        years = np.linspace(0, float(self.plan.horizon), self.plan.periods + 1)
        if funds := self.market.funds:
            table, times, middle = (
                found["stock_share"],
                years + (first_age or 0),
                len(years) // 2 - 1,
            )
            nearest = np.clip(rough_wealth(self, 0.5) // step, 0, levels.size - 1).astype(int)
            held = table[np.arange(nearest.size), nearest]
            by_date = np.repeat(times, 2)[1:-1], np.repeat(held, 2, axis=0)
            clock = ("Years from the start", "year") if first_age is None else ("Age", "age")
            words = clock[0], f"{clock[1]} {times[middle]:.3g}"
            return plot_funds(funds.names, by_date, (levels, table[middle]), words, ax, currency)
        return plot_policy(years, levels, found, target_line(self), ax, first_age, currency)

    def _age(self, age: float | None) -> float | None:
        return as_age(next((x for x in (age, self.age, self.plan.age) if x is not None), None))


def load_policy(path: str | os.PathLike[str], market: Market | None = None) -> Policy:
    """Read a policy that `Policy.save` wrote. Any fault of the file is a ValueError that names it.

    Args:
        path: the file.
        market: the policy's own market, if that has a `Model` class of yours, which a file cannot
            hold. Without it such a policy trades and spends, but cannot be simulated or reviewed.
    """
    return Policy(**policy_file.read_fields(path, market))


def _as_levels(wealth: Any) -> np.ndarray:
    require_concrete("wealth", wealth)
    levels = np.ravel(np.asarray(as_parameter("wealth", wealth), float))
    if not levels.size:
        raise ValueError("wealth is empty: give at least one amount")
    if not (sound := np.isfinite(levels) & (levels > 0)).all():
        raise ValueError(f"wealth={levels[~sound][0]:g} must be positive and finite to have shares")
    return levels
