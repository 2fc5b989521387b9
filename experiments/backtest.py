"""Calibrate on the earlier years of the Fama-French series, and test the plan on the later ones.

A saver asks for the mean that a 60% constant mix has in the calibrated market. The optimal strategy
and that mix are then followed in the model, on each half of the data resampled, and through the
later years as they happened. The data are those that the `arch` package ships.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray

import jaxmv
from experiments import recording
from jaxmv._files import atomic_write

Floats = NDArray[np.floating]

PLAN = jaxmv.Plan(horizon=20, wealth=100, contribution=10)
"""In thousands."""

WEIGHT = 0.6
STRATEGIES = ("optimal", "constant mix")
AS_IT_HAPPENED = "later, as it happened"


class Split(NamedTuple):
    """A history cut in two halves."""

    money: str
    earlier: jaxmv.History
    later: jaxmv.History


def splits() -> list[Split]:
    """The real series, which starts with the core CPI in 1957, and the whole nominal one."""
    from arch.data import core_cpi, frenchdata

    nominal = jaxmv.read_history(frenchdata.load())
    real = nominal.between("1957-02").deflated(core_cpi.load())
    return [
        Split("real", real.between(end=1987), real.between(1988)),
        Split("nominal", nominal.between(end=1972), nominal.between(1973)),
    ]


def mean_of_mix(market: jaxmv.Market) -> float:
    """The constant mix's mean final wealth, in closed form."""
    growth = WEIGHT * math.exp(market.stock.mu * PLAN.dt)
    growth += (1 - WEIGHT) * math.exp(market.rate * PLAN.dt)
    paid_in = sum(growth**left for left in range(1, PLAN.periods + 1)) * PLAN.contribution
    return PLAN.wealth * growth**PLAN.periods + paid_in


def tried(split: Split, paths: int) -> tuple[jaxmv.Policy, dict[str, Sequence[Floats]]]:
    """The policy, and the final wealth of both strategies on each kind of returns."""
    market = jaxmv.calibrate(split.earlier, "kou")
    policy = jaxmv.solve(market, PLAN, mean=mean_of_mix(market))
    mix, key = jaxmv.ConstantMix(market, PLAN, WEIGHT), jax.random.key(0)
    sources = {"model": None, "earlier, resampled": split.earlier, "later, resampled": split.later}
    results: dict[str, Sequence[Floats]] = {}
    for name, history in sources.items():
        outcomes = jaxmv.compare(policy, key, paths, against=mix, history=history).outcomes
        results[name] = [outcome.wealth.astype(float) for outcome in outcomes]
    results[AS_IT_HAPPENED] = [each.replay.wealth for each in outcomes if each.replay]  # the later
    return policy, results


def run(quick: bool) -> tuple[pd.DataFrame, Figure, list[str]]:
    """The table of outcomes, its figure, and what was calibrated."""
    chosen = splits()[: 1 if quick else None]
    size = 10, 3.3 * len(chosen)
    figure, axes = plt.subplots(len(chosen), 2, figsize=size, layout="constrained", squeeze=False)
    rows, remarks = [], []
    for split, (left, right) in zip(chosen, axes, strict=True):
        policy, results = tried(split, 2_000 if quick else 200_000)
        for returns, pair in results.items():
            for name, wealth, other in zip(STRATEGIES, pair, pair[::-1], strict=True):
                worst = np.sort(wealth)[: math.ceil(0.05 * wealth.size)]
                figures = wealth.mean(), wealth.std(ddof=1), np.median(wealth), worst.mean()
                rows.append((split.money, returns, name, *figures, 100 * np.mean(wealth > other)))

        shares = np.linspace(0.001, 0.99, 400)
        for number, name in enumerate(STRATEGIES):
            style = {"color": f"C{number}", "label": name}
            left.plot(np.quantile(results["later, resampled"][number], shares), shares, **style)
            style |= {"label": f"{name}, in the model", "linestyle": ":"}
            left.plot(np.quantile(results["model"][number], shares), shares, **style)
            wealth = results[AS_IT_HAPPENED][number]
            right.plot(split.later.dates[: wealth.size], wealth, label=name)
        right.axhline(float(policy.mean), color="grey", linestyle=":", label="mean asked for")
        title = f"{split.money.capitalize()}, {_years(split.later)}"
        left.set(title=f"{title}, resampled", xlabel="Final wealth", ylabel="Chance of less")
        right.set(title=f"{title}, as it happened", xlabel="Start", ylabel="Final wealth")
        for ax in (left, right):
            ax.grid(True, alpha=0.3)
            ax.legend(fontsize="small")
        remarks.append(
            f"{split.money}: mean asked for {policy.mean:.0f}, target {policy.gamma / 2:.0f}; "
            + "; ".join(map(_described, (split.earlier, split.later)))
        )
    columns = ["money", "returns", "strategy", "mean", "std", "median", "worst 5%", "ahead, %"]
    return pd.DataFrame(rows, columns=columns), figure, remarks


def _years(history: jaxmv.History) -> str:
    return "-".join(str(date)[:4] for date in history.dates[[0, -1]])


def _described(history: jaxmv.History) -> str:
    logs = history.log_returns, history.cash_log_returns
    stock, cash = (np.mean(np.asarray(each)) * history.periods_per_year for each in logs)
    return f"in {_years(history)} stock grew {stock:.1%} and cash {cash:.1%} a year"


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table, and write backtest.csv and backtest.png."""
    parser = recording.command("backtest", __doc__)
    options = parser.parse_args(argv)
    try:
        import arch.data  # noqa: F401
    except ImportError:
        parser.error("the data come with the arch package: pip install '.[data]'")
    stem = recording.output_stem("backtest", parser, options)

    jax.config.update("jax_enable_x64", True)
    table, figure, remarks = run(options.quick)
    print(table.to_string(index=False, float_format="{:.0f}".format), *remarks, sep="\n")
    with atomic_write(f"{stem}.csv") as file:
        table.to_csv(file, index=False)
    with atomic_write(f"{stem}.png", "wb") as file:
        figure.savefig(file, format="png", dpi=80)
    plt.close(figure)
    print(f"Wrote {stem}.csv and {stem}.png")


if __name__ == "__main__":
    main()
