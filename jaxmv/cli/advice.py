"""A policy and its outcomes, in words that a saver understands."""

from typing import Any, NamedTuple

import numpy as np

from jaxmv import Comparison, ConstantMix, Outcome, Policy
from jaxmv.cli.document import Block, Table
from jaxmv.cli.market import Source
from jaxmv.cli.wording import exact, money, percent, rounded
from jaxmv.frontiers import compiled
from jaxmv.history.fitted import dividend_reminder
from jaxmv.schemes.decisions import Decisions
from jaxmv.strategies.outcome import QUANTILES, total
from jaxmv.strategies.shares import round_levels

LIMITS = (
    "These figures come from a model, and hold only as far as its assumptions do. The expected "
    "return is the least certain of them. Taxes and fund charges are left out."
)

_RANKS = {
    0.95: "Very good: 1 in 20 ends above",
    0.75: "Good: 1 in 4 ends above",
    0.5: "Middle: half end above",
    0.25: "Poor: 1 in 4 ends below",
    0.05: "Bad: 1 in 20 ends below",
    0.01: "Very bad: 1 in 100 ends below",
}
# The size of the table of later holdings. The CSV has every date, and finer steps of wealth.
_LEVELS, _DATES = 6, 5
# A trade or a spread smaller than this share of wealth is rounding.
_ROUNDING = 1e-6


class Today(NamedTuple):
    """The first date: what is paid in and taken out, the trade, and the holdings after it."""

    contribution: float
    surplus: float
    bought: float
    cost: float
    stock: float
    cash: float


def today(policy: Policy) -> Today:
    """Follow the policy on its first date."""
    plan = policy.plan
    paid = float(np.ravel(plan.contribution)[0])
    stock, cash = plan.initial_stock, plan.wealth - plan.initial_stock + paid
    surplus = 0.0
    if plan.withdraw_surplus and not float(policy.stock_weight):
        first: Any = 0
        surplus = float(policy._strategy.surplus(first, stock, cash))
    held, left = (float(amount[0]) for amount in _rebalanced(policy, 0, stock, cash - surplus))
    bought = held - stock if abs(held - stock) > _ROUNDING * (held + abs(left)) else 0.0
    cost = plan.fixed_cost + plan.proportional_cost * abs(bought) if bought else 0.0
    return Today(paid, surplus, bought, cost, held, left)


def summary(policy: Policy) -> str:
    """The promise, in a paragraph."""
    plan, mean, std = policy.plan, float(policy.mean), float(policy.std)
    amounts = np.broadcast_to(plan.contribution, plan.periods)
    paid, taken = amounts[amounts > 0].sum(), -amounts[amounts < 0].sum()
    flows = [f"start with {exact(plan.wealth)}"] if plan.wealth else []
    flows += [f"pay in {exact(paid)} over the years"] if paid else []
    flows += [f"take out {exact(taken)} over the years"] if taken else []
    return (
        f"You {' and '.join(flows)}. On average the plan ends with {rounded(mean, 4)}, give or "
        f"take {rounded(std, 4)} (the standard deviation). In this model, no strategy within your "
        "limits has the same average with a smaller spread."
    )


def premise(source: Source) -> str:
    """What the promise rests on most. A reader may never reach the full assumptions."""
    market = source.market
    words = [
        f"It assumes that stocks return {percent(market.stock.mu, 3)} a year on average and cash "
        f"{percent(market.rate, 2)}"
        + (", after inflation, so amounts are in today's money." if source.is_real else "."),
        *source.doubt(),
        dividend_reminder(source.fit.history) if source.fit else None,
    ]
    return " ".join(filter(None, words))


def holdings(now: Today) -> list[Block]:
    """Today's trade."""
    wealth, scale = now.stock + now.cash, now.stock + abs(now.cash)

    def amount(value: float) -> str:
        return money(abs(value), scale, 4)

    def row(name: str, value: float) -> list[str]:
        share = f"{value / wealth:.1%}" if wealth > 0 else "-"
        return [name, money(value, scale, 4), share]

    steps = []
    if now.contribution:
        steps.append(
            f"{'pay in' if now.contribution > 0 else 'take out'} {exact(abs(now.contribution))}"
        )
    if now.surplus:
        steps.append(f"take out the surplus of {amount(now.surplus)}")
    trade = f"{'buy' if now.bought > 0 else 'sell'} {amount(now.bought)} of the stock index"
    trade += f", at a cost of {money(now.cost, now.cost, 4)}" if now.cost else ""
    steps.append(trade if now.bought else "make no trade")
    rows = [row("Stock", now.stock), row("Cash" if now.cash >= 0 else "Loan", now.cash)]
    return [f"Today, {', then '.join(steps)}. That leaves:", Table(["", "Amount", "Share"], rows)]


def later(policy: Policy) -> list[Block]:
    """How the strategy behaves, with a few rows of its table."""
    plan = policy.plan
    if not float(policy.std):
        return ["Cash alone meets this target, so the plan never needs stock."]
    if plan.periods == 1:
        return ["Nothing is traded until the end."]
    words = (
        f"The plan aims at {rounded(float(policy.gamma) / 2, 4)}. It moves to cash as that comes "
        "within reach, and holds more stock when it falls behind. So it gives up the best "
        "outcomes, and a long fall in stocks can hurt badly."
    )
    fine = round_levels(policy._top_wealth())
    levels = fine[0] * (fine.size // _LEVELS) * np.arange(_LEVELS, 0, -1)
    dates = sorted({max(1, round(k * (plan.periods - 1) / (_DATES - 1))) for k in range(_DATES)})
    columns = []
    for date in dates:
        stock, cash = _rebalanced(policy, date, 0.0, levels)
        columns.append(
            [f"{s / (s + c):.0%}" if s else "0%" for s, c in zip(stock, cash, strict=True)]
        )
    header = ["Wealth", *(f"Year {date * plan.dt:.3g}" for date in dates)]
    rows = [[exact(level), *cells] for level, *cells in zip(levels, *columns, strict=True)]
    words += " On each date, hold this share in stock"
    words += ", counting wealth after that date's payment." if np.any(plan.contribution) else "."
    if plan.fixed_cost or plan.proportional_cost:
        words += " As trades cost money, do not trade when you are already near it."
    return [
        words,
        Table(header, rows, labelled=False),
        "jaxmv plan --csv gives every date and wealth.",
    ]


def outcomes(comparison: Comparison, below: float | None, explained: bool = True) -> list[Block]:
    """The range of outcomes, and what the plan gains and loses against the constant mix."""
    ours, *others = every = comparison.outcomes
    scale = max(abs(ours.mean), ours.std)

    def amounts(label: str, values: Any) -> list[str]:
        return [label, *(rounded(value, 3, scale) for value in values)]

    rows = [amounts(label, (o.quantile(share) for o in every)) for share, label in _RANKS.items()]
    rows += [
        amounts("Average", (o.mean for o in every)),
        amounts("Spread (standard deviation)", (o.std for o in every)),
        amounts("Average of the worst 1 in 20", (o.expected_shortfall() for o in every)),
        ["Chance that the money runs out", *(_chance(o.chance_of_ruin) for o in every)],
    ]
    if below is not None:
        label = f"Chance of ending below {exact(below)}"
        rows.append([label, *(_chance(o.chance_below(below)) for o in every)])
    for name, label in (("surplus", "Surplus taken out"), ("costs", "Trading costs")):
        if any(getattr(o, name).any() for o in every):
            rows.append([f"{label}, on average", *(rounded(_mean(o, name)) for o in every)])
    header = ["", "This plan", *(f"Constant mix\n{_weight(o):.0%} stock" for o in others)]
    blocks: list[Block] = [Table(header, rows)]
    if others:
        blocks.append(_against(ours, others[0], scale, explained))
    if explained:
        low, high = ours.mean_interval()
        words = (
            f"Chance may move the plan's simulated average by about {rounded((high - low) / 2, 1)}."
        )
        if any(o.quantile(min(_RANKS)) < 0 for o in every):
            words += " A negative amount is a debt: loans or withdrawals that were not covered."
        if ours.surplus.any():
            words += " Surplus, with its interest, comes on top of the other amounts."
        blocks += [words] if ours.std > _ROUNDING * scale else []
    return blocks


def record(comparison: Comparison, below: float | None) -> dict[str, Any]:
    """The same figures for JSON."""

    def figures(outcome: Outcome) -> dict[str, Any]:
        names = ("mean", "std", "chance_of_ruin")
        found = {name: getattr(outcome, name) for name in names} | {
            "mean_interval": outcome.mean_interval(),
            "std_interval": outcome.std_interval(),
            "quantiles": {str(share): outcome.quantile(share) for share in QUANTILES},
            "expected_shortfall": outcome.expected_shortfall(),
            "mean_surplus": _mean(outcome, "surplus"),
            "mean_costs": _mean(outcome, "costs"),
        }
        if below is not None:
            found |= {"below": below, "chance_below": outcome.chance_below(below)}
        return found

    ours, *others = comparison.outcomes
    mix = {"weight": _weight(others[0]), **figures(others[0])} if others else None
    return {"policy": figures(ours), "constant_mix": mix, "notes": comparison.notes}


def _rebalanced(policy: Policy, period: int, stock: Any, cash: Any) -> list[np.ndarray]:
    """`policy.rebalance` as one stored program, which a later run need not trace."""
    held = (np.full(_LEVELS, amount, policy.mean.dtype) for amount in (stock, cash))
    after = compiled.call(_rebalance, None, policy._strategy, np.asarray(period, np.int32), *held)
    return [np.asarray(amount) for amount in after]


def _rebalance(rules: Decisions, period: Any, stock: Any, cash: Any, _: None) -> Any:
    return rules.rebalance(period, stock, cash)


def _against(ours: Outcome, mix: Outcome, scale: float, explained: bool) -> str:
    if not _weight(mix):
        return "The constant mix with the same average is all cash."
    words = (
        f"The constant mix goes back to {_weight(mix):.0%} in stock on every date, which gives "
        "the same average. "
    ) * explained
    words += (
        f"The plan ends ahead of the mix in {np.mean(total(ours) > total(mix)):.0%} of futures."
    )

    def gap(share: float) -> str:
        more = float(np.quantile(total(ours), share) - np.quantile(total(mix), share))
        return f"{rounded(abs(more), 2, scale)} {'higher' if more >= 0 else 'lower'}"

    words += (
        f" Its middle outcome is {gap(0.5)}, its very bad one {gap(0.01)}, and its very good one "
        f"{gap(0.95)}."
    )
    return words + " These gaps count the surplus." * bool(ours.surplus.any())


def _weight(outcome: Outcome) -> float:
    assert isinstance(outcome.strategy, ConstantMix)
    return outcome.strategy.weight


def _mean(outcome: Outcome, name: str) -> float:
    return float(getattr(outcome, name).mean(dtype=float))


def _chance(share: float) -> str:
    """Rare is not the same as never."""
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}" if share else "none seen"
