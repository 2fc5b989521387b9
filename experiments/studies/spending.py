"""What optimal spending gains over the four usual rules, and where it loses."""

from collections.abc import Mapping

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import jaxmv
from experiments.objective_cases import OBJECTIVE_CASES
from experiments.studies.common import Findings, main, with_progress
from jaxmv import SpendingRule

RETIREE = OBJECTIVE_CASES["spending_bonds_one"]
MARKET, PLAN = RETIREE.market, RETIREE.plan
DATES = PLAN.periods + 1
RULES = {
    "4% rule": SpendingRule.fixed(),
    "5% of wealth": SpendingRule.share_of_wealth(),
    "Variable percentage": SpendingRule.annuity(),
    "Guardrails": SpendingRule.guardrails(),
}
# Each rule is tried with every share in stock, and judged at the best for its expected shortfall.
SHARES, QUICK_SHARES = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8), (0.4,)
WEIGHTS = np.geomspace(0.1, 10, 13)
PATHS, QUICK_PATHS = 200_000, 10_000


def described(outcome: jaxmv.Outcome) -> dict[str, float]:
    """The objective's two sides, and what it does not weigh."""
    assert outcome.income is not None
    return {
        "yearly": outcome.income.total.mean() / DATES,
        "received": outcome.income.received.mean() / DATES,
        "shortfall": outcome.expected_shortfall(0.05),
        "ruin": outcome.chance_of_ruin,
        "years_at_least": outcome.income.at_least.mean(),
        "median_cut": float(np.median(outcome.income.largest_cut)),
        "cut_over_20%": np.mean(outcome.income.largest_cut > 0.2),
        "median_left": outcome.quantile(0.5),
    }


def run(quick: bool) -> Findings:
    """Every strategy is followed on the same returns."""
    key, paths = jax.random.key(0), QUICK_PATHS if quick else PATHS
    policy = jaxmv.solve(MARKET, PLAN, **RETIREE.query)
    aim = jaxmv.SpendingShortfall(np.array([0.5, 2.0]) if quick else WEIGHTS)
    front = jaxmv.frontier(MARKET, PLAN, objective=aim).table()
    outcomes = {"Optimal": jaxmv.simulate(policy, key, paths)}
    rows = [{"strategy": "Optimal", "share": np.nan} | described(outcomes["Optimal"])]
    for name in with_progress(list(RULES)[: 1 if quick else None], "Rules"):
        shares = QUICK_SHARES if quick else SHARES
        mixes = (jaxmv.ConstantMix(MARKET, PLAN, share, RULES[name]) for share in shares)
        tried = [jaxmv.simulate(mix, key, paths) for mix in mixes]
        for share, outcome in zip(shares, tried, strict=True):
            rows.append({"strategy": name, "share": share} | described(outcome))
        outcomes[name] = max(tried, key=lambda outcome: outcome.expected_shortfall(0.05))
    table = pd.DataFrame(rows)
    curve = front["expected_shortfall"], front["spending"] / DATES
    table["frontier_yearly"] = np.interp(table["shortfall"], *curve, left=np.nan, right=np.nan)
    return Findings(table, draw(table, curve, policy, outcomes))


def draw(
    table: pd.DataFrame,
    curve: tuple[pd.Series, pd.Series],
    policy: jaxmv.Policy,
    outcomes: Mapping[str, jaxmv.Outcome],
) -> Figure:
    """The frontier and the rules under it, the optimal spending, and the largest cuts."""
    figure = Figure(figsize=(12, 3.9), layout="constrained")
    frontier, amounts, cuts = figure.subplots(1, 3)
    frontier.plot(*curve, color="C0")
    sizes = np.linspace(0, 0.45, 200)
    for k, (name, outcome) in enumerate(outcomes.items()):
        assert outcome.income is not None
        rows = table[table["strategy"] == name]
        frontier.plot(rows["shortfall"], rows["yearly"], "o-", ms=3 if k else 7, color=f"C{k}")
        chances = [np.mean(outcome.income.largest_cut > size + 1e-6) for size in sizes]
        cuts.plot(sizes, chances, label=name)
    frontier.set(xlabel="Mean of the worst 5% of final wealth", ylabel="Mean spending a year")
    wealth = np.linspace(100, 1700, 800)
    for period, style in (5, "-"), (15, "--"), (25, ":"):
        amounts.plot(wealth, policy.spend(period, wealth), f"C0{style}", label=f"Year {period}")
    amounts.set(xlabel="Wealth", ylabel="Optimal spending")
    amounts.legend(loc="center right")
    cuts.set(xlabel="Largest cut from one year to the next", ylabel="Chance of a larger one")
    for axis in cuts.xaxis, cuts.yaxis:
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.legend(handles=cuts.get_lines(), loc="outside upper center", ncols=len(outcomes))
    for ax in figure.axes:
        ax.grid(True, alpha=0.3)
    return figure


if __name__ == "__main__":
    main("spending", __doc__, run)
