"""A policy some way along: what it does today, and the outlook if it is kept to."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxmv._jit import program
from jaxmv.frontiers import wording
from jaxmv.strategies import accounts
from jaxmv.strategies.books import Books, Start, books
from jaxmv.strategies.income import Income
from jaxmv.strategies.outcome import Outcome
from jaxmv.strategies.paths import optimal
from jaxmv.strategies.policy import Policy
from jaxmv.strategies.returns import on_device
from jaxmv.strategies.simulation import simulate
from jaxmv.strategies.traders import Optimal

# An error is this many standard errors, which hold the truth with this chance.
_STANDARD_ERRORS, _LEVEL = 3, 0.9973
# The default number of paths takes about this many steps in all, within these limits.
_STEPS, _LEAST_PATHS, _MOST_PATHS = 20_000_000, 100_000, 1_000_000
# The error of an objective's figures comes from their spread over this many batches of paths.
_BATCHES = 50
# A trade smaller than this share of the holdings is rounding.
_ROUNDING = 1e-6


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Review:
    """The result of `Policy.review`. A figure that does not apply is None.

    Each figure of the outlook has an error, such as `mean_error`: three standard errors of the
    simulation.

    Attributes:
        period: the date.
        spend, surplus: what leaves the plan today, as spending and as withdrawn surplus.
        bought: the stock to buy; negative for a sale.
        costs: of that trade.
        stock, cash: the holdings after all of that.
        mean, std: of final wealth, from here.
        chance_of_ruin: that the money runs out, today or later.
        value: the policy's objective, from here.
        expected_shortfall: the mean of the objective's worst `level` of final wealth, from here.
        spending: the expected total from today on, with the objective's `discount` weights.
        outcome: the simulation behind the outlook, with its quantiles, tables and figures.
    """

    period: int
    spend: float
    surplus: float
    bought: float
    costs: float
    stock: float
    cash: float
    outcome: Outcome
    mean: float
    mean_error: float
    std: float
    std_error: float
    chance_of_ruin: float
    chance_of_ruin_error: float
    value: float | None = None
    value_error: float | None = None
    expected_shortfall: float | None = None
    expected_shortfall_error: float | None = None
    spending: float | None = None
    spending_error: float | None = None

    def __str__(self) -> str:
        policy: Any = self.outcome.strategy
        other, wealth = "cash" if policy.market.bond is None else "bonds", self.stock + self.cash
        trade = "Sell stock" if self.bought < 0 else "Buy stock"
        steps = {"Spend": self.spend, "Take out as surplus": self.surplus}
        steps |= {trade: abs(self.bought), "Pay in costs": self.costs}
        today = [(label, wording.amount(size)) for label, size in steps.items() if size]
        today += [("Trade", "none")] * (not self.bought)
        share = f" ({wording.percent(self.stock / wealth)})" if wealth > 0 else ""
        today.append(("Then hold in stock", wording.amount(self.stock) + share))
        today.append((f"and in {other}", wording.amount(self.cash)))
        lines = wording.aligned(today + wording.figure_rows(self, policy.objective, errors=True))
        year = self.period * float(policy.plan.dt)
        return "\n".join(
            [
                f"Year {year:.4g} of {float(policy.plan.horizon):g} (period {self.period})",
                *lines[: len(today)],
                f"From here, on {self.outcome.wealth.size:,} simulated paths",
                *lines[len(today) :],
                wording.money(policy.market.real),
            ]
        )

    def __repr__(self) -> str:
        names = ["spend"] * bool(self.spend) + ["bought", "stock", "cash", "mean", "std"]
        figures = ", ".join(f"{name} {wording.amount(getattr(self, name))}" for name in names)
        return f"<Review of period {self.period}: {figures}>"


def reviewed(policy: Policy, start: Start, key: PRNGKeyArray | None, paths: int | None) -> Review:
    """Follow the policy from checked holdings."""
    if paths is None:
        paths = min(max(_STEPS // (policy.plan.periods - start.period), _LEAST_PATHS), _MOST_PATHS)
    outcome = simulate(policy, jax.random.key(0) if key is None else key, paths, start=start)
    today = _today(*on_device((optimal(policy), books(policy.plan, start))))
    spend, surplus, costs, stock, cash = (np.asarray(amount).item() for amount in today)
    bought = stock - start.stock
    if abs(bought) <= _ROUNDING * (start.stock + abs(start.cash)):
        bought = 0.0
    return Review(
        start.period, spend, surplus, bought, costs, stock, cash, outcome, **_outlook(outcome)
    )


@program(optimise=False)
def _today(trader: Optimal, books: Books) -> tuple[Any, ...]:
    after = accounts.rebalanced(accounts.opened(books, 1), trader, books, books.first)
    return after.spent, after.surplus, after.costs, after.stock, after.cash


def _outlook(outcome: Outcome) -> dict[str, float]:
    paths, ruin = outcome.wealth.size, outcome.chance_of_ruin
    found = {"mean": outcome.mean, "std": outcome.std, "chance_of_ruin": ruin}
    for name, ends in (("mean", outcome.mean_interval), ("std", outcome.std_interval)):
        found[f"{name}_error"] = max(abs(end - found[name]) for end in ends(_LEVEL))
    # A ruin that no path met may still be as likely as a few paths.
    variance = max(ruin * (1 - ruin), _STANDARD_ERRORS / paths) / paths
    found["chance_of_ruin_error"] = _STANDARD_ERRORS * math.sqrt(variance)

    count = max(min(_BATCHES, paths // 2), 1)
    batches = [_figures(_batch(outcome, slice(k, None, count))) for k in range(count)]
    for name, value in _figures(outcome).items():
        spread = np.std([batch[name] for batch in batches], ddof=1) if count > 1 else math.inf
        found |= {name: value, f"{name}_error": _STANDARD_ERRORS * float(spread) / math.sqrt(count)}
    return found


def _figures(outcome: Outcome) -> dict[str, float]:
    return {each.figure: each.value for each in outcome._estimates}


def _batch(outcome: Outcome, paths: slice) -> Outcome:
    """Enough of some paths for `_figures`."""
    income = outcome.income and Income(*(each[paths] for each in vars(outcome.income).values()))
    return dataclasses.replace(outcome, wealth=outcome.wealth[paths], income=income)
