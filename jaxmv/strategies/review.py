"""A policy some way along: what it does today, and the outlook if it is kept to."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxmv.frontiers import wording
from jaxmv.problem.mortality import ALIVE, as_state
from jaxmv.strategies.books import Start
from jaxmv.strategies.comparison import Comparison, compare
from jaxmv.strategies.decided import on_date
from jaxmv.strategies.income import Income
from jaxmv.strategies.inflation import Prices, which_money
from jaxmv.strategies.outcome import Outcome
from jaxmv.strategies.solved import Solved, as_holding, as_period, require_concrete

# An error is this many standard errors, which hold the truth with this chance.
_STANDARD_ERRORS, _LEVEL = 3, 0.9973
# The default number of paths takes about this many steps in all, within these limits.
_STEPS, _LEAST_PATHS, _MOST_PATHS = 20_000_000, 100_000, 1_000_000
# The error of an objective's figures comes from their spread over this many batches of paths.
_BATCHES = 50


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
        value: the policy's objective, from here. It is in the money of the plan's first date, as
            the objective is.
        expected_shortfall: the mean of the objective's worst `level` of final wealth, from here.
        spending: the expected total from today on, with the objective's `discount` weights.
        outcome: the simulation behind the outlook, with its quantiles, tables and figures.
        stressed: the same when stocks earn `stress` less a year. None if that is 0.
        money: which money the amounts are in, as a sentence.
        price_level: what 1 of the plan's first date is in that money.
        weights: with funds, the share of each to hold, by name. All wealth then counts as `stock`.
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
    stressed: Outcome | None = None
    stress: float = 0.0
    money: str = ""
    price_level: float = 1.0
    weights: dict[str, float] | None = None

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
        if self.weights is not None:
            today = today[: bool(self.spend)] + [
                (f"Hold in {name}", f"{wording.amount(wealth * share)} ({wording.percent(share)})")
                for name, share in self.weights.items()
            ]
        lines = wording.aligned(today + wording.figure_rows(self, policy.objective, errors=True))
        year = self.period * float(policy.plan.dt)
        age = "" if policy.plan.age is None else f", age {float(policy.plan.age) + year:.4g}"
        return "\n".join(
            [
                f"Year {year:.4g} of {float(policy.plan.horizon):g} (period {self.period}){age}",
                *lines[: len(today)],
                f"From here, on {self.outcome.wealth.size:,} simulated paths",
                *lines[len(today) :],
                *self._beside("At the plan's start", policy),
                *self._beside(f"If stocks earn {100 * self.stress:g} points less", self.stressed),
                *["The certainty equivalent is what two would spend to live as well."]
                * (policy.plan.partner is not None),
                self.money,
                *["The objective and its value are in the money of the plan's first date."]
                * (self.value is not None and self.price_level != 1),
            ]
        )

    def _beside(self, title: str, result: Any) -> list[str]:
        """The chief figures of another outlook."""
        if result is None:
            return []
        rows = wording.figure_rows(result, None)
        if self.outcome.utility is not None:
            rows = [("Expected estate", rows[0][1])]
            rows.append(("Certainty equivalent, a year", wording.amount(result.value)))
        return [title, *wording.aligned(rows)]

    def __repr__(self) -> str:
        names = ["spend"] * bool(self.spend) + ["bought", "stock", "cash", "mean", "std"]
        figures = ", ".join(f"{name} {wording.amount(getattr(self, name))}" for name in names)
        return f"<Review of period {self.period}: {figures}>"


def as_start(policy: Solved, period: Any, stock: Any, cash: Any, alive: str = "both") -> Start:
    """The date and the holdings of a review, checked."""
    require_concrete("policy", policy, policy.mean)
    require_concrete("period", period)
    period, held = int(as_period(period, policy.plan.periods)), []
    for name, amount, least in (("stock", stock, 0.0), ("cash", cash, -np.inf)):
        require_concrete(name, amount)
        if shape := np.shape(amount := as_holding(name, amount, least)):
            raise ValueError(f"{name} has shape {shape}, but a review takes one amount")
        held.append(float(amount))
    return Start(period, held[0], held[1], as_state(alive, policy.plan.states))


def reviewed(
    policy: Solved,
    start: Start,
    prices: Prices | None,
    stress: float,
    key: PRNGKeyArray | None,
    paths: int | None,
) -> Review:
    """Follow a policy that is in the money of these `prices`, from checked holdings."""
    if paths is None:
        paths = min(max(_STEPS // (policy.plan.periods - start.period), _LEAST_PATHS), _MOST_PATHS)
    key = jax.random.key(0) if key is None else key
    simulated = compare(
        policy, key, paths, against=[], start=start[:3], stress=stress, alive=ALIVE[start.state]
    )
    return review_of(policy, start, prices, simulated)


def review_of(policy: Solved, start: Start, prices: Prices | None, simulated: Comparison) -> Review:
    """The review whose outlook is that of a simulation from `start`."""
    now, outcome = on_date(policy, *start), simulated.outcomes[0]
    today = now.spend, now.surplus, now.bought, now.cost, now.stock, now.cash
    weights = None
    if funds := policy.market.funds:
        shares = policy.weights(start.period, now.stock + now.cash, ALIVE[start.state])
        weights = dict(zip(funds.names, np.asarray(shares).tolist(), strict=True))
    return Review(
        start.period,
        *today,
        outcome,
        money=which_money(policy.market.real, start.period, prices),
        price_level=1.0 if prices is None else prices.level,
        weights=weights,
        stress=simulated.stress,
        stressed=simulated.stressed,
        **_outlook(outcome),
    )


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
    utility = outcome.utility and outcome.utility[paths]
    return dataclasses.replace(
        outcome, wealth=outcome.wealth[paths], income=income, utility=utility
    )
