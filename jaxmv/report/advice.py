"""What to do today and later, in words that a saver understands."""

import numpy as np

from jaxmv.problem import Market
from jaxmv.report import steps
from jaxmv.report.assumptions import market_cautions, money_basis, safe_asset
from jaxmv.report.blocks import Block, Table
from jaxmv.report.steps import Today
from jaxmv.report.words import exact, money, payment, percent, rounded, when
from jaxmv.strategies.outcome import QUANTILES, Outcome
from jaxmv.strategies.policy import Policy

# Columns of the tables by date. The CSV has every date, and finer steps of wealth.
_DATES = 5
# If wealth may grow by more than this factor, its levels rise geometrically.
_WIDE = 5


def premise(market: Market, doubt: str = "") -> list[Block]:
    """What the promise rests on most. A reader may never reach the full assumptions."""
    other = market.rate if market.bond is None else market.bond.mu
    words = (
        f"It assumes that stocks return {percent(market.stock.mu, 3)} a year on average and "
        f"{safe_asset(market)} {percent(other, 2)}. {money_basis(market)} {doubt}"
    )
    return [words.strip(), *(f"Caution: {caution}" for caution in market_cautions(market))]


def holdings(policy: Policy, now: Today) -> list[Block]:
    """Today's payments and trade."""
    wealth, scale = now.stock + now.cash, now.stock + abs(now.cash)

    def amount(value: float) -> str:
        return money(abs(value), scale or value, 4)

    def row(name: str, value: float) -> list[str]:
        return [name, money(value, scale, 4), f"{value / wealth:.1%}" if wealth > 0 else "-"]

    actions = []
    if now.contribution:
        verb = "pay in" if now.contribution > 0 else "take out"
        actions.append(f"{verb} {payment(abs(now.contribution))}")
    if now.spend:
        actions.append(f"take out {money(now.spend, now.spend, 4)} to spend")
    if now.surplus:
        actions.append(f"take out the surplus of {amount(now.surplus)}")
    cost = money(now.cost, now.cost, 4)
    if now.bought:
        trade = f"{'buy' if now.bought > 0 else 'sell'} {amount(now.bought)} of the stock index"
        actions.append(trade + f", at a cost of {cost}" * bool(now.cost))
    else:
        fee = f" (the model pays the fee of {cost} all the same, as it is past its target)"
        actions.append("make no trade" + fee * bool(now.cost))
    other = safe_asset(policy.market).capitalize() if now.cash >= 0 else "Loan"
    rows = [row("Stock", now.stock), row(other, now.cash)]
    return [f"Today, {', then '.join(actions)}. That leaves:", Table(["", "Amount", "Share"], rows)]


def later(policy: Policy, outcome: Outcome, first: int, age: float | None) -> list[Block]:
    """The share in stock and the spending on some dates after `first`, at likely wealth."""
    plan = policy.plan
    if first == plan.periods - 1:
        return ["Nothing more is traded until the end."]
    if not float(policy.std) and not first and plan.spending is None:
        return ["Cash alone meets this target, so the plan never needs stock."]
    dates = spread(np.arange(first + 1, plan.periods))
    levels = _likely_wealth(outcome, dates[0], dates[-1])
    if levels is None:
        return ["The money is all but sure to be gone by the next date."]
    found = {date: steps.decided(policy, date, 0.0, levels) for date in dates}

    def table(columns: dict[int, list[str]]) -> Table:
        header = ["Wealth", *(when(date * float(plan.dt), age).capitalize() for date in columns)]
        rows = {exact(w): cells for w, *cells in zip(levels, *columns.values(), strict=True)}
        return Table(header, [[level, *cells] for level, cells in rows.items()], labelled=False)

    words = "On each date, hold this share in stock."
    if plan.spending is not None:
        words += " Look up your wealth before that date's spending."
    if np.any(plan.contribution):
        words += " Count wealth after that date's payment."
    if plan.fixed_cost or plan.proportional_cost:
        words += " As trades cost money, do not trade when you are already near it."
    shares = {
        date: [f"{s / (s + c):.0%}" if s > 0 else "0%" for s, c in zip(stock, cash, strict=True)]
        for date, (_, _, stock, cash) in found.items()
    }
    blocks: list[Block] = [words, table(shares)]
    most = np.broadcast_to(plan.spending[1], plan.spending_dates) if plan.spending else np.zeros(0)
    if (open_dates := np.flatnonzero(most[first + 1 : plan.periods]) + first + 1).size:
        amounts = {
            date: [rounded(x) for x in steps.decided(policy, date, 0.0, levels)[0]]
            for date in spread(open_dates)
        }
        blocks += ["On each date, spend this.", table(amounts)]
    return blocks


def spread(dates: np.ndarray) -> list[int]:
    """A few of the dates, evenly spaced from the first to the last."""
    return np.unique(dates[np.linspace(0, dates.size - 1, _DATES).round().astype(int)]).tolist()


def _likely_wealth(outcome: Outcome, first: int, last: int) -> np.ndarray | None:
    """Round amounts, falling, that span the middle 90% of wealth between two dates."""
    fan = outcome._fan
    during = (fan.periods >= first) & (fan.periods <= last + 1)
    low, high = (fan.wealth[QUANTILES.index(q), during] for q in (0.05, 0.95))
    if (top := float(high.max())) <= 0:
        return None
    # Wealth that is on its way to nothing does not stretch the table, but a small start does.
    start = float(low[0]) if low[0] > 0 else top
    bottom = min(max(float(low.min()), top / steps.LEVELS), start, 0.9 * top)
    spacing = np.geomspace if top > _WIDE * start else np.linspace
    return np.array([float(f"{x:.2g}") for x in spacing(top, bottom, steps.LEVELS)])
