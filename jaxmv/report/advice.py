"""What to do today and later, in words that a saver understands."""

from typing import Any

import numpy as np

from jaxmv.problem import Plan
from jaxmv.problem.mortality import ALIVE
from jaxmv.report import funds
from jaxmv.report.assumptions import safe_asset
from jaxmv.report.blocks import Block, Picture, Table, figure_of
from jaxmv.report.dates import last_shown, likely_wealth, spread
from jaxmv.report.words import Units, exact, runs
from jaxmv.strategies.decided import Decided, Decider, Today
from jaxmv.strategies.policy import Policy
from jaxmv.strategies.sample import Sample
from jaxmv.strategies.solved import Solved
from jaxmv.strategies.spending import income_by_date

# What spending leaves, up to this share of itself, is rounding.
_ROUNDING = 1e-5


def in_brief(policy: Solved, now: Today, state: int) -> str:
    """What to hold today, as in "60% in stock"."""
    wealth, share = now.stock + now.cash, in_stock(now.spend, now.stock, now.cash)
    if share == "-":
        return "no savings"
    if (menu := policy.market.funds) is None:
        return f"{share} in stock"
    return funds.chiefly(menu, funds.weights(policy, now.period, wealth, state))


def holdings(
    policy: Solved, now: Today, units: Units, state: int = 0, annuity: float = 0.0
) -> list[Block]:
    """Today's payments and trade, after buying an annuity for that amount."""
    wealth, scale = now.stock + now.cash, now.stock + abs(now.cash)
    income = float(income_by_date(policy.plan)[now.period]) * _share_of_income(policy.plan, state)

    def row(name: str, value: float) -> list[str]:
        return [name, units.amount(value, scale), f"{value / wealth:.1%}" if wealth > 0 else "-"]

    actions = [f"buy the annuity for {units.amount(annuity)}"] * bool(annuity)
    if now.contribution and not income:
        verb = "pay in" if now.contribution > 0 else "take out"
        actions.append(f"{verb} {units.stated(abs(now.contribution))}")
    if income:
        rest, spend = now.spend - income, units.amount(now.spend)
        rest *= abs(rest) > _ROUNDING * income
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
    if in_stock(now.spend, now.stock, now.cash) == "-":
        return [f"Today, {', then '.join(actions)}. That leaves no savings."]
    if (menu := policy.market.funds) is not None:
        shares = zip(menu.names, funds.weights(policy, now.period, wealth, state), strict=True)
        rows = [row(name, share * wealth) for name, share in shares if abs(share) >= 5e-4]
        steps = ", then ".join([*actions, "trade to these holdings"])
        return [f"Today, {steps}:", Table(["", "Amount", "Share"], rows)]
    trade = "make no trade"
    if now.bought:
        size = units.amount(abs(now.bought), scale)
        trade = f"{'buy' if now.bought > 0 else 'sell'} {size} of the stock index"
    actions.append(trade + f", at a cost of {units.amount(now.cost)}" * bool(now.cost))
    other = safe_asset(policy.market).capitalize() if now.cash >= 0 else "Loan"
    rows = [row("Stock", now.stock), row(other, now.cash)]
    return [f"Today, {', then '.join(actions)}. That leaves:", Table(["", "Amount", "Share"], rows)]


def later(policy: Solved, outcome: Sample, first: int, units: Units, state: int = 0) -> list[Block]:
    """What to hold and to spend on some dates after `first`, at likely wealth."""
    plan, decide = policy.plan, Decider(policy, state)
    if first == plan.periods - 1:
        return ["Nothing more is traded until the end."]
    if not float(policy.std) and not first and plan.spending is None:
        return ["Cash alone meets this target, so the plan never needs stock."]
    end = min(max(last_shown(outcome), first + 1) + 1, plan.periods)
    dates = spread(np.arange(first + 1, end))
    levels = likely_wealth(outcome, dates[0], dates[-1])
    if levels is None or levels[0] < _ROUNDING * np.max(plan.contribution):
        if plan.mortality is not None:
            return ["The plan keeps no savings: it spends your income as it comes."]
        return ["The money is all but sure to be gone by the next date."]

    # Savings may be far smaller than a life's income, so they are looked up without it.
    for_life = plan.mortality is not None
    paid = _share_of_income(plan, state) * np.broadcast_to(plan.contribution, plan.periods)

    def decided(date: int) -> Decided:
        return decide(date, 0.0, levels + for_life * paid[date])

    def shares(date: int) -> list[str]:
        spend, _, stock, cash = decided(date)
        return list(map(in_stock, spend, stock, cash))

    def table(columns: dict[int, list[str]]) -> Table:
        header = [units.when(date * float(plan.dt)).capitalize() for date in columns]
        names = [units.signed(exact(level)) for level in levels]
        rows = list(zip(names, *columns.values(), strict=True))
        merged = [
            [" to ".join(dict.fromkeys([names[low], names[high]])), *rows[high][1:]]
            for high, low in runs(rows)
        ]
        return Table(["Savings" if for_life else "Wealth", *header], merged)

    whose = " while you are both alive" * (plan.partner is not None and not state)
    has_income = bool(income_by_date(plan)[first + 1 :].any())
    wealth = " Look up your wealth before that date's spending." * (plan.spending is not None)
    if for_life:
        wealth = " Look up your savings before that date's income and spending."
    elif np.any(plan.contribution):
        wealth += f" Count wealth after that date's {'income' if has_income else 'payment'}."
    if policy.market.funds is None:
        words, wealth = f"On each date{whose}, hold this share in stock.{wealth}", ""
        if plan.fixed_cost or plan.proportional_cost:
            words += " As trades cost money, do not trade when you are already near it."
        blocks: list[Block] = [words, table({date: shares(date) for date in dates})]
    else:
        blocks = funds.later(policy, outcome, dates, units, state)
    spends = np.flatnonzero(plan.spending_range[1, first + 1 : end]) + first + 1
    if spends.size:
        amounts = {date: list(map(units.about, decided(date).spend)) for date in spread(spends)}
        including = ", including your income" * has_income
        blocks += [f"On each date{whose}, spend this{including}.{wealth}", table(amounts)]
    return blocks


def picture(policy: Policy, outcome: Sample, units: Units, state: int) -> Picture:
    """The policy's own figure, up to the last age that is shown."""
    plan, has_stock = policy.plan, policy.market.funds is None

    def draw() -> Any:
        figure = figure_of(policy._plot(None, units.age, units.currency, ALIVE[state]))
        if (dates := last_shown(outcome) + 1) < plan.periods:
            for ax in figure.axes[: 1 + has_stock]:
                ax.set_xlim(right=(units.age or 0) + dates * float(plan.dt))
            if has_stock:  # the last years spend all that is left, and would wash out the colours
                amounts: Any = figure.axes[1].collections[0]
                amounts.set_clim(vmax=amounts.get_array()[:, :dates].filled(0).max() or None)
        return figure

    spends = " and spend" * (plan.spending is not None and has_stock)
    return Picture(draw, f"What to hold{spends}, by date and wealth.")


def in_stock(spend: float, stock: float, cash: float) -> str:
    """The share in stock, or a dash if the date's spending leaves nothing to hold."""
    if spend and abs(stock) + abs(cash) <= _ROUNDING * spend:
        return "-"
    return f"{stock / (stock + cash):.0%}" if stock > 0 else "0%"


def _share_of_income(plan: Plan, state: int) -> float:
    return 1.0 if plan.lives is None else float(plan.lives.shares[0][state])
