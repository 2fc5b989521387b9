"""`Outcome`: what a simulation found, with its tables and figures."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxmv.strategies import charts, tables
from jaxmv.strategies.sample import Sample, named

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Outcome(Sample):
    """The result of `simulate`.

    Attributes:
        strategy: what was followed.
        wealth: (paths,) final wealth, after the costs of selling and without any surplus. With
            `mortality`, the estate.
        surplus: (paths,) the surplus withdrawn, with the interest of cash up to the horizon.
        costs: (paths,) the sum of trading costs, those of the final sale too, without interest.
        ruined: (paths,) whether the money ran out on any date, or was gone at the horizon.
            With `spending`, whether wealth after spending was ever negative, or a rule's draw could
            not be paid. Only the living count.
        constant_mix: in a back-test of a policy, the outcome of the constant mix that has the same
            mean in the policy's own market, on the same returns; with a range of spending, that
            of the 4% rule. Otherwise None.
        notes: cautions, as sentences.
        chance_of_ruin_by_date: (periods + 1,) the share of paths ruined by each date and by the
            horizon.
        income: what was spent, if the plan has `spending`: for each path its `total`, what of that
            was `received`, the share of dates `at_least`, and the `largest_cut` from one year to
            the next, and the `years` in which it could be spent. Otherwise None.
        pot_at_retirement: (paths,) the wealth on reaching the first date of spending or of
            withdrawals, if that is still to come. Otherwise None.
        replay: in a back-test, the same strategy on history in its true order, from each start
            that has enough years, for someone who lives to the horizon. None if there is no start.
        chance_alive: (periods + 1,) the share of paths on which someone is alive, if the plan has
            `mortality`. Quantiles by date are then of those paths.
    """

    def table(self, below: float | None = None, age: float | None = None) -> "pd.DataFrame":
        """One row a statistic, one column a strategy.

        Args:
            below: adds the chance of ending with less than this.
            age: the age on the first date simulated, to give ages in place of years.
        """
        return tables.as_table(self._columns(), below, age)

    def by_date(self, age: float | None = None) -> "pd.DataFrame":
        """The fan charts as a table: quantiles of wealth and spending, and the chance of ruin."""
        return tables.by_date(self, age)

    def plot(
        self, axes: "Sequence[Axes] | None" = None, age: float | None = None
    ) -> "tuple[Axes, Axes]":
        """Draw the fan of wealth and its final distribution, and return those two Axes.

        Args:
            axes: two, a third for the chance of ruin by date, and a fourth for
                spending. By default, a new figure with the panels that suit the plan.
            age: the age on the first date simulated, to give ages in place of years.
        """
        return charts.draw(self._columns(), axes, age)

    def __str__(self) -> str:
        return tables.as_text(self._columns(), self.notes)

    def _columns(self) -> dict[str, Sample]:
        return named([self] if self.constant_mix is None else [self, self.constant_mix])
