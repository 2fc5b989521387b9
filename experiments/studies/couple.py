"""What the plan, an annuity and the usual rules are each worth to a couple, in two markets."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import jaxmv
from experiments.studies.common import Findings, main, with_progress
from experiments.studies.spending import RULES
from jaxmv.problem import PRESETS

MARKET = PRESETS["kou"]
PLAN = jaxmv.Plan(
    horizon=45,
    wealth=1000,
    contribution=30,
    spending=(0, None),
    age=66,
    mortality=jaxmv.Gompertz(86, 10),
    partner=jaxmv.Partner(62, jaxmv.Gompertz(91, 9), survivor_income=0.65, survivor_need=0.7),
)
AIM = jaxmv.LifetimeUtility(risk_aversion=4, impatience=0.01)
# How much less stocks earn a year than was assumed.
MARKETS = {"Assumed market": 0.0, "Stocks earn 4 points less": 0.04}
ANNUITIES = {"Plan, annuity from 85": 85, "Plan, annuity now": 66}
SHARE = 0.6
FEES, QUICK_FEES = np.arange(-0.015, 0.06, 0.0025), np.array([-0.01, 0, 0.02, 0.04])
PATHS, QUICK_PATHS = 400_000, 10_000


def lowered(market: Any, stocks: float, cash: float = 0.0) -> jaxmv.Market:
    """The market with returns that are so much lower."""
    stock = dataclasses.replace(market.stock, mu=market.stock.mu - stocks)
    return jaxmv.Market(stock, rate=market.rate - cash)


def as_fees(market: jaxmv.Market, values: np.ndarray, fees: np.ndarray) -> Any:
    """The fees at which the market's own best plan has these values. A negative one is a gain."""
    curve = [jaxmv.frontier(lowered(market, x, x), PLAN, objective=AIM).value for x in fees]
    return np.interp(-np.log(values), -np.log(np.array(curve)), fees, left=np.nan, right=np.nan)


def judged(
    market: jaxmv.Market, strategies: dict[str, Any], paths: int, fees: np.ndarray
) -> pd.DataFrame:
    """Each value is the exact one of the market's own best plan, plus a simulated gap."""
    best: Any = jaxmv.solve(market, PLAN, objective=AIM)
    found = jaxmv.compare(best, jax.random.key(0), paths, against=list(strategies.values()))
    first, *outcomes = found.outcomes
    values = float(best.value) + np.array([x.value for x in outcomes]) - first.value
    columns = {
        "strategy": list(strategies),
        "value": values,
        "fee": as_fees(market, values, fees),
        "ruin": [x.chance_of_ruin for x in outcomes],
        "median_cut": [np.median(x.income.largest_cut) for x in outcomes if x.income],
        "mean_estate": [x.mean for x in outcomes],
        "best_value": float(best.value),
        "best_simulated": first.value,
    }
    return pd.DataFrame(columns)


def run(quick: bool) -> Findings:
    """Every strategy is chosen in the assumed market, and followed unchanged in both."""
    some = slice(1 if quick else None)
    strategies: dict[str, Any] = {"Plan": jaxmv.solve(MARKET, PLAN, objective=AIM)}
    remarks = []
    for name, age in list(ANNUITIES.items())[some]:
        annuity = jaxmv.best_annuity(MARKET, PLAN, AIM, load=0.1, start_age=age)
        strategies[name] = jaxmv.solve(MARKET, annuity.plan, objective=AIM)
        remarks.append(str(annuity))
    for name, rule in list(RULES.items())[some]:
        strategies[name] = jaxmv.ConstantMix(MARKET, PLAN, SHARE, rule)
    sizes = (QUICK_PATHS, QUICK_FEES) if quick else (PATHS, FEES)
    tables = {
        name: judged(lowered(MARKET, MARKETS[name]), strategies, *sizes)
        for name in with_progress(list(MARKETS), "Markets")
    }
    table = pd.concat(tables, names=["market"]).reset_index("market")
    return Findings(table, draw(table), tuple(remarks))


def draw(table: pd.DataFrame) -> Figure:
    """For each strategy, a bar in each market: its certainty equivalent, and its fee."""
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    values, fees = figure.subplots(1, 2, sharey=True)
    for k, (name, rows) in enumerate(table.groupby("market", sort=False)):
        places = np.arange(len(rows)) + 0.4 * k - 0.2
        values.bar_label(values.barh(places, rows["value"], 0.4, label=name), fmt="%.1f", padding=2)
        labels = [f"{round(fee, 4) + 0:.2%}" for fee in rows["fee"]]
        fees.bar_label(fees.barh(places, rows["fee"], 0.4), labels, padding=2)
    values.set_yticks(np.arange(len(rows)), rows["strategy"])
    values.invert_yaxis()
    values.set(xlabel="Certainty equivalent of spending, a year")
    fees.set(xlabel="As a yearly fee on that market's best plan")
    fees.xaxis.set_major_formatter(PercentFormatter(1))
    fees.axvline(0, color="black", linewidth=0.8)
    for ax in values, fees:
        ax.margins(x=0.22)
    figure.legend(loc="outside upper center", ncols=len(MARKETS))
    return figure


if __name__ == "__main__":
    main("couple", __doc__, run)
