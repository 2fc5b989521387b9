"""What to do today and later, in words that a saver understands."""

import numpy as np

from jaxmv.report.assumptions import safe_asset
from jaxmv.report.blocks import Block, Table
from jaxmv.report.words import Units, exact, runs
from jaxmv.strategies.decided import Decider, Today
from jaxmv.strategies.sample import QUANTILES, Sample
from jaxmv.strategies.solved import Solved
from jaxmv.strategies.spending import income_by_date

# Columns and rows of the tables by date. The CSV has every date, and finer steps of wealth.
_DATES, _LEVELS = 5, 8
# If wealth may grow by more than this factor, its levels rise geometrically.
_WIDE = 5


def holdings(policy: Solved, now: Today, units: Units) -> list[Block]:
    """Today's payments and trade."""
    wealth, scale = now.stock + now.cash, now.stock + abs(now.cash)
    income = float(income_by_date(policy.plan)[now.period])

    def row(name: str, value: float) -> list[str]:
        return [name, units.amount(value, scale), f"{value / wealth:.1%}" if wealth > 0 else "-"]

    actions = []
    if now.contribution and not income:
        verb = "pay in" if now.contribution > 0 else "take out"
        actions.append(f"{verb} {units.stated(abs(now.contribution))}")
    if income:
        rest, spend = now.spend - income, units.amount(now.spend)
        if rest < 0:
            actions.append(
                f"spend {spend} of your income of {units.stated(income)} and save the rest"
            )
        else:
            more = f" and {units.amount(rest, now.spend)} from savings" * bool(rest)
            actions.append(f"spend your income of {units.stated(income)}{more}")
    elif now.spend:
        actions.append(f"take out {units.amount(now.spend)} to spend")
    if now.surplus:
        actions.append(f"take out the surplus of {units.amount(now.surplus, scale)}")
    trade = "make no trade"
    if now.bought:
        size = units.amount(abs(now.bought), scale)
        trade = f"{'buy' if now.bought > 0 else 'sell'} {size} of the stock index"
    actions.append(trade + f", at a cost of {units.amount(now.cost)}" * bool(now.cost))
    other = safe_asset(policy.market).capitalize() if now.cash >= 0 else "Loan"
    rows = [row("Stock", now.stock), row(other, now.cash)]
    return [f"Today, {', then '.join(actions)}. That leaves:", Table(["", "Amount", "Share"], rows)]


def later(policy: Solved, outcome: Sample, first: int, units: Units) -> list[Block]:
    """The share in stock and the spending on some dates after `first`, at likely wealth."""
    plan, decide = policy.plan, Decider(policy)
    if first == plan.periods - 1:
        return ["Nothing more is traded until the end."]
    if not float(policy.std) and not first and plan.spending is None:
        return ["Cash alone meets this target, so the plan never needs stock."]
    dates = spread(np.arange(first + 1, plan.periods))
    levels = _likely_wealth(outcome, dates[0], dates[-1])
    if levels is None:
        return ["The money is all but sure to be gone by the next date."]

    def table(columns: dict[int, list[str]]) -> Table:
        header = ["Wealth", *(units.when(date * float(plan.dt)).capitalize() for date in columns)]
        names = [units.signed(exact(level)) for level in levels]
        rows = list(zip(names, *columns.values(), strict=True))
        merged = [
            [" to ".join(dict.fromkeys([names[low], names[high]])), *rows[high][1:]]
            for high, low in runs(rows)
        ]
        return Table(header, merged)

    def shares(date: int) -> list[str]:
        _, _, stock, cash = decide(date, 0.0, levels)
        return [f"{s / (s + c):.0%}" if s > 0 else "0%" for s, c in zip(stock, cash, strict=True)]

    words = "On each date, hold this share in stock."
    if plan.spending is not None:
        words += " Look up your wealth before that date's spending."
    if np.any(plan.contribution):
        paid = "income" if income_by_date(plan)[first + 1 :].any() else "payment"
        words += f" Count wealth after that date's {paid}."
    if plan.fixed_cost or plan.proportional_cost:
        words += " As trades cost money, do not trade when you are already near it."
    blocks: list[Block] = [words, table({date: shares(date) for date in dates})]
    spends = np.flatnonzero(plan.spending_range[1, first + 1 : plan.periods]) + first + 1
    if spends.size:
        amounts = {k: list(map(units.about, decide(k, 0.0, levels).spend)) for k in spread(spends)}
        including = ", including your income" * bool(income_by_date(plan)[first + 1 :].any())
        blocks += [f"On each date, spend this{including}.", table(amounts)]
    return blocks


def spread(dates: np.ndarray) -> list[int]:
    """A few of the dates, evenly spaced from the first to the last."""
    return np.unique(dates[np.linspace(0, dates.size - 1, _DATES).round().astype(int)]).tolist()


def _likely_wealth(outcome: Sample, first: int, last: int) -> np.ndarray | None:
    """Round amounts, falling, that span the middle 90% of wealth between two dates."""
    fan = outcome._fan
    during = (fan.periods >= first) & (fan.periods <= last + 1)
    low, high = (fan.wealth[QUANTILES.index(q), during] for q in (0.05, 0.95))
    if (top := float(high.max())) <= 0:
        return None
    # Wealth that is on its way to nothing does not stretch the table, but a small start does.
    start = float(low[0]) if low[0] > 0 else top
    bottom = min(max(float(low.min()), top / _LEVELS), start, 0.9 * top)
    spacing = np.geomspace if top > _WIDE * start else np.linspace
    return np.unique([float(f"{x:.2g}") for x in spacing(top, bottom, _LEVELS)])[::-1]
