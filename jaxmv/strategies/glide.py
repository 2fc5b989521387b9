"""`best_glide_path`: the best strategy that depends on the date alone."""

import dataclasses
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import ArrayLike

from jaxmv.frontiers import wording
from jaxmv.frontiers.glide.solve import Options, solve_path
from jaxmv.frontiers.grid import Grid
from jaxmv.frontiers.query import read_query, require_one_point
from jaxmv.problem import Market, Plan, check_problem
from jaxmv.problem.objectives import Objective
from jaxmv.problem.rules import as_parameter, shown
from jaxmv.strategies.custom import CustomStrategy
from jaxmv.strategies.solved import as_age

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

NAME = "Best glide path"
_PRINTED_DATES = 5


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BestGlidePath(CustomStrategy):
    """The result of `best_glide_path`, which `simulate` and `compare` take as any other strategy.

    Attributes:
        shares: the share in stock on each date. With funds, a row of their shares for each date.
        mean, std: of final wealth.
        objective: the one that was given, or None for mean-variance.
        value: that of the objective. None for mean-variance, and for a shortfall with no weight.
        expected_shortfall: None unless the objective is a shortfall.
        mean_error, std_error, value_error: estimates of the grids' errors in those figures.
    """

    shares: np.ndarray
    objective: Objective | None
    mean: float
    std: float
    value: float | None
    expected_shortfall: float | None
    mean_error: float
    std_error: float
    value_error: float | None

    def table(self, age: float | None = None) -> "pd.DataFrame":
        """One row a date: `period`, `year`, any `age`, and `stock_share` or each fund's share.

        Args:
            age: the age on the first date. By default, the plan's.
        """
        import pandas as pd

        years, first_age = self._years[:-1], self._age(age)
        dates = {"period": np.arange(years.size), "year": years}
        dates |= {} if first_age is None else {"age": first_age + years}
        names = ("stock_share",) if self.market.funds is None else self.market.funds.names
        headings = [f"{name} (fund)" if name in dates else name for name in names]
        shares = dict(zip(headings, self.shares.reshape(years.size, -1).T, strict=True))
        return pd.DataFrame(dates | shares)

    def plot(self, ax: "Axes | None" = None, age: float | None = None) -> "Axes":
        """Draw the share in stock by date, or the funds' shares stacked.

        Args:
            ax: where to draw, by default on a new figure. It is returned.
            age: the age on the first date, to give ages in place of years. By default, the plan's.
        """
        from jaxmv.plot.glide import plot_glide_path

        names = None if self.market.funds is None else self.market.funds.names
        return plot_glide_path(
            self._years, self.shares, names, self.name or NAME, ax, self._age(age)
        )

    @property
    def _years(self) -> np.ndarray:
        return np.arange(self.plan.periods + 1) * float(self.plan.horizon) / self.plan.periods

    def _age(self, age: float | None) -> float | None:
        return as_age(self.plan.age if age is None else age)

    def __repr__(self) -> str:
        figures = {x: getattr(self, x) for x in ("value", "expected_shortfall", "mean", "std")}
        words = [f"{x.replace('_', ' ')} {wording.amount(y)}" for x, y in figures.items() if y]
        return f"<BestGlidePath for {wording.aim(self.objective)}: {', '.join(words)}>"

    def summary(self) -> str:
        """The figures, and the shares on a few dates, as text. `str` gives only the name."""
        labels = {"mean": "Mean of final wealth", "std": "Standard deviation"}
        labels |= self.objective.labels() if self.objective else {}
        chance = self.objective is not None and self.objective.IS_CHANCE
        rows = [
            (label, (wording.percent if chance and name == "value" else wording.amount)(figure))
            for name, label in labels.items()
            if (figure := getattr(self, name, None)) is not None
        ]
        dates = np.unique(np.linspace(0, self.plan.periods - 1, _PRINTED_DATES).round().astype(int))
        age, shares = self._age(None), self.shares.reshape(self.plan.periods, -1)[dates]
        times = "".join(f"{time:>7.4g}" for time in self._years[dates] + (age or 0))
        names = ("Share in stock",) if self.market.funds is None else self.market.funds.names
        path = [("Year" if age is None else "Age", times)]
        for name, row in zip(names, shares.T, strict=True):
            path.append((name, "".join(f"{share:>7.0%}" for share in row)))
        title = f"{self.name or NAME} for {wording.aim(self.objective)}"
        return "\n".join([title, *wording.aligned(rows), "", *wording.aligned(path)])


def best_glide_path(
    market: Market,
    plan: Plan,
    *,
    gamma: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    std: ArrayLike | None = None,
    risk_aversion: ArrayLike | None = None,
    objective: Objective | None = None,
    expected_shortfall: ArrayLike | None = None,
    grid: Grid | None = None,
    never_rises: bool = False,
    max_change: float | None = None,
) -> BestGlidePath:
    """Find the best shares by date: one path for everybody, whatever their wealth.

    Give one query on final wealth, as for `solve`. The path keeps to the plan's `stock_bounds` and
    cap, and with funds to their menu. A menu of `portfolios` has nothing between them, so a stated
    mean, std or expected shortfall is then met or bettered.

    Args:
        market, plan: the problem, with free trading and a finite cap.
        gamma, mean, std, risk_aversion, objective, expected_shortfall, grid: as for `frontier`.
        never_rises: whether the share in stock, or the risk of the funds, may only fall or stay.
        max_change: the most that the share may move in a year (0.03 for 3 points), spread evenly
            over that year's dates. With funds it is the share of the money that moves.

    Raises:
        ValueError, TypeError: naming the argument at fault. A figure that is out of reach gets the
            range that can be reached.
    """
    asked = {"gamma": gamma, "mean": mean, "std": std, "risk_aversion": risk_aversion}
    asked["expected_shortfall"] = expected_shortfall
    given = {"market": market, "plan": plan, "objective": objective, "max_change": max_change}
    for name, value in (given | asked).items():
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
            raise TypeError(f"{name} is traced: call best_glide_path outside jit, vmap and grad")
    check_problem(market, plan)
    query = read_query(objective, **asked)
    require_one_point(query, "best_glide_path", "a glide path", "and call it once for each")
    shares, figures = solve_path(market, plan, query, grid, _options(never_rises, max_change))
    names = "mean", "std", "value", "expected_shortfall", "mean_error", "std_error", "value_error"
    own: dict[str, Any] = {name: figures.get(name) for name in names}
    return BestGlidePath(market, plan, shares=shares, name=NAME, objective=objective, **own)


def _options(never_rises: Any, max_change: Any) -> Options:
    if not isinstance(never_rises, bool | np.bool_):
        raise TypeError(f"never_rises={shown(never_rises)} must be True or False")
    change = None if max_change is None else as_parameter("max_change", max_change)
    if change is not None and not (isinstance(change, float) and 0 <= change <= 1):
        raise ValueError(
            f"max_change={shown(max_change)} must be one share a year from 0 to 1 "
            "(0.03 for 3 points), or None for no limit"
        )
    return Options(bool(never_rises), change)
