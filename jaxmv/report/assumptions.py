"""The market, the plan and the history that results rest on, in words."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Any, cast

import jax
import numpy as np

from jaxmv._jit import program
from jaxmv.history.fund_history import FundHistory
from jaxmv.history.history import History
from jaxmv.problem import GBM, Market, Model, Plan
from jaxmv.report import funds, lives
from jaxmv.report.words import counted, exact, marked, payment, percent, printable
from jaxmv.strategies.returns import on_device
from jaxmv.strategies.spending import income_by_date

Rows = list[tuple[str, str]]

_MONEY = {
    True: "Amounts are in today's money: returns are after inflation.",
    False: "Amounts are not in today's money: returns are before inflation, so later amounts will "
    "buy less.",
    None: "Amounts are in today's money only if the returns are after inflation, which is not "
    "known.",
}
_IN_PERCENT = ("mu", "sigma", "p_up")
_RHYTHMS: dict[float, str] = {
    1: "a year",
    2: "a half-year",
    4: "a quarter",
    12: "a month",
    52: "a week",
}
# A schedule with more runs of equal values than this is summed up.
_MOST_RUNS = 6


def money_basis(market: Market) -> str:
    """Whether amounts are in today's money, as a sentence."""
    return _MONEY[market.real]


def market_cautions(market: Market) -> tuple[str, ...]:
    """The doubts that the market carries from its data."""
    return market.provenance.cautions if market.provenance else ()


def safe_asset(market: Market) -> str:
    """What is held beside the stock."""
    if market.funds is not None:
        return "the safest funds"
    return "cash" if market.bond is None else "bonds"


def risky_asset(market: Market) -> str:
    """What a plan holds more of to take more risk."""
    return "stock" if market.funds is None else "in risky funds"


def stressed_assets(market: Market) -> str:
    """What earns less in a stress test."""
    return "stocks" if market.funds is None else "the riskiest funds"


def volatility(model: Model) -> float:
    """That of a year's log return, jumps included."""
    return math.sqrt(model.log_variance(1.0))


def compound_growth(model: Model) -> float:
    """The mean log return a year, which is what a typical future compounds at."""
    with jax.set_mesh(None):
        return float(np.asarray(_log_mean(on_device(model))))


@program(optimise=False)
def _log_mean(model: Model) -> Any:
    return model.log_mean(1.0)


def origin(market: Market) -> str:
    """Where the market came from, as far as it knows."""
    record = market.provenance
    if record is None or record.source is None:
        return "as given"
    return record.source + f", {record.first_date} to {record.last_date}" * bool(record.first_date)


def market_facts(market: Market, source: str, money: str = "") -> Rows:
    """The market's parameters, under its `source`. A review says which `money` it is in."""
    basis = "Money", money or money_basis(market)
    if market.funds is not None:
        return [("Market", source), *funds.facts(market.funds), basis]
    if market.bond is None:
        loans = "the same" if market.borrow_rate is None else percent(market.borrow_rate)
        name, other = "Cash", f"earns {percent(market.rate)} a year and loans cost {loans}"
    else:
        name, other = "Bond", f"{_model(market.bond)}; correlation {market.correlation:.3g}"
    return [
        ("Market", source),
        ("Stock", _model(market.stock)),
        (name, f"{other}; all rates compound continuously"),
        basis,
    ]


def plan_facts(plan: Plan, market: Market, defaults: frozenset[str] = frozenset()) -> Rows:
    """The plan's terms. Those in `defaults` are marked as such."""
    wealth = marked(f"{_given(plan.wealth)} at the start", "wealth", defaults)
    if plan.initial_stock:
        wealth += f", of which {_given(plan.initial_stock)} is in stock"
    rhythm = _RHYTHMS.get(round(1 / float(plan.dt), 6))
    dates = counted(plan.periods, "rebalancing date") + (f", one {rhythm}" if rhythm else "")
    fees = [f"{_given(plan.fixed_cost)} a trade"] * bool(plan.fixed_cost)
    fees += [f"{percent(plan.proportional_cost)} of each trade"] * bool(plan.proportional_cost)
    fees += [f"{percent(plan.charge)} of the holdings a year"] * bool(plan.charge)
    rules = "no stock once wealth is gone" if plan.solvency else "trading goes on in debt"
    rules += "; surplus " + ("is withdrawn" if plan.withdraw_surplus else "stays in the plan")
    horizon = marked(counted(plan.horizon, "year"), "horizon", defaults)
    rows = [("Wealth", wealth), ("Horizon", f"{horizon}, with {dates}")]
    if plan.mortality is not None:
        rows += lives.facts(plan, defaults)
    else:
        rows.append(("Payments", _payments(plan)))
        if plan.spending is not None:
            rows.append(("Spending", _range(plan.spending, plan.spending_dates, payment)))
    if plan.stock_bounds is not None:
        rows.append(("In stock", _range(plan.stock_bounds, plan.periods, percent)))
    if market.funds is None:
        cap = _leverage(float(plan.max_leverage))
        rows.append(("Leverage", marked(cap, "max_leverage", defaults)))
    rows.append(("Costs", " plus ".join(fees) or "none"))
    return rows + [("Rules", rules)] * (market.funds is None and plan.mortality is None)


def history_facts(history: History | FundHistory, reword: Callable[[str], str] = str) -> Rows:
    """What was read. The file's own names stay as they are, and `reword` is for the notes."""
    # Notes are added below, and a line break in a name must not pass for the next label.
    names = {name: printable(text) for name, text in vars(history).items() if isinstance(text, str)}
    plain = dataclasses.replace(history, notes=(), **cast(Any, names))
    lines = plain.summary().split("\n")
    rows = [(label, text.strip()) for label, _, text in (line.partition(" ") for line in lines)]
    return rows + [("Note", reword(note)) for note in history.notes]


def flows(plan: Plan, first: int = 0) -> tuple[float, float]:
    """All that is paid in, and all that is taken out, from the date `first` on."""
    amounts = np.broadcast_to(plan.contribution, plan.periods)[first:]
    return float(amounts[amounts > 0].sum()), float(abs(amounts[amounts < 0].sum()))


def _model(model: Model) -> str:
    values = ", ".join(
        f"{name} {percent(value) if name in _IN_PERCENT else format(value, '.5g')}"
        for name, value in model.parameters.items()
        if value is not None and not np.ndim(value)
    )
    if not isinstance(model, GBM) and hasattr(model, "lam"):
        values += f"; volatility with the jumps {percent(volatility(model), 3)}"
    return f"{type(model).__name__}: {values}"


def _given(amount: float) -> str:
    """Whole cents, as an amount that was raised with prices has many digits."""
    return exact(round(float(amount), 2) if abs(amount) >= 100 else float(f"{amount:.6g}"))


def _leverage(cap: float) -> str:
    if math.isinf(cap):
        return "borrowing without a cap"
    if cap > 1:
        return f"borrowing allowed, with stock up to {exact(cap)} times wealth"
    return f"no borrowing, with stock up to {percent(cap)} of wealth"


def _payments(plan: Plan) -> str:
    def words(amount: float, income: float) -> str:
        direction = "of income" if income else "paid in" if amount > 0 else "taken out"
        return f"{payment(abs(amount))} {direction}" if amount else "nothing"

    amounts = np.broadcast_to(plan.contribution, plan.periods)
    if not amounts.any():
        return "none"
    totals = zip(("brings in", "takes out"), flows(plan), strict=True)
    in_all = " and ".join(f"{verb} {payment(total)}" for verb, total in totals if total) + " in all"
    return _by_date(list(map(words, amounts, income_by_date(plan))), in_all)


def _range(pair: tuple[Any, Any], dates: int, show: Callable[[float], str]) -> str:
    def words(least: float, most: float) -> str:
        if least == most:
            return show(least) if least else "nothing"
        return f"at least {show(least)}" if math.isinf(most) else f"{show(least)} to {show(most)}"

    texts = list(map(words, *(np.broadcast_to(bound, dates) for bound in pair)))
    return _by_date(texts, f"ends with {texts[-1]}")


def _by_date(texts: list[str], summary: str) -> str:
    runs = [(text, len(list(run))) for text, run in itertools.groupby(texts)]
    if len(runs) > _MOST_RUNS:
        return f"a schedule that starts with {texts[0]}, and {summary}"
    return ", then ".join(
        f"{text} on {'1 date' if dates == 1 else f'each of {dates:,} dates'}"
        for text, dates in runs
    )
