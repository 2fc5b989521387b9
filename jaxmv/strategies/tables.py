"""Outcomes on the same paths, side by side, as a DataFrame or as text."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxmv.strategies.sample import QUANTILES, Sample, as_number, clock, total

if TYPE_CHECKING:
    import pandas as pd

Rows = dict[str, float]
Fees = Sequence[float] | None

# How a row is printed, by the start of its label. All others are money.
_FORMATS = {
    "chance": ".2%",
    "cost as": ".2%",
    "years lived": ".1f",
    "share of": ".1%",
    "largest yearly cut": ".1%",
    "median year": ".1f",
    "median age": ".1f",
    "expected utility": ".6g",
}


def as_table(
    outcomes: Mapping[str, Sample], below: float | None, age: float | None, fees: Fees = None
) -> "pd.DataFrame":
    """One row a statistic, one column a strategy."""
    import pandas as pd

    return pd.DataFrame(_statistics(outcomes, below, age, fees)).rename_axis("statistic")


def as_text(outcomes: Mapping[str, Sample], notes: Sequence[str], fees: Fees = None) -> str:
    """The same table for a reader, with its notes."""
    columns = _statistics(outcomes, None, None, fees)
    first = next(iter(outcomes.values()))
    spent = 0.0 if first.income is None else float(first.income.total.mean())
    size = max(abs(first.mean), first.std, spent)
    decimals = max(4 - math.floor(math.log10(size)), 0) if size > 0 else 2

    def cell(label: str, value: float) -> str:
        forms = (form for start, form in _FORMATS.items() if label.startswith(start))
        return "-" if math.isnan(value) else format(value, next(forms, f",.{decimals}f"))

    ending = "Final wealth" if first.utility is None else "A life"
    rows = [[f"{ending}, {first.wealth.size:,} paths", *columns]]
    for label in next(iter(columns.values())):
        rows.append(
            [label, *(cell(label, column.get(label, math.nan)) for column in columns.values())]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]
    return "\n".join([*lines, *notes])


def by_date(outcome: Sample, age: float | None) -> "pd.DataFrame":
    """One row for each date of the fan."""
    import pandas as pd

    fan, (name, offset) = outcome._fan, clock(outcome, age)
    columns = {"period": fan.periods, name: fan.years + offset}
    for kind, quantiles in (("wealth", fan.wealth), ("spending", fan.spending)):
        if quantiles is not None:
            columns |= {f"{kind} {q:.0%}": row for q, row in zip(QUANTILES, quantiles, strict=True)}
    if outcome.chance_alive is not None:
        columns["chance alive"] = outcome.chance_alive[fan.periods]
    return pd.DataFrame(columns | {"chance of ruin": outcome.chance_of_ruin_by_date[fan.periods]})


def _statistics(
    outcomes: Mapping[str, Sample], below: float | None, age: float | None, fees: Fees
) -> dict[str, Rows]:
    first, *others = every = list(outcomes.values())
    withdraws = any(outcome.surplus.any() for outcome in every)
    pays = any(outcome.costs.any() for outcome in every)
    fails = any(not math.isnan(outcome.ruin_year) for outcome in every)
    spends = any(outcome.income is not None for outcome in every)
    unit, offset = clock(first, age)

    def column(outcome: Sample) -> Rows:
        rows = {"mean": outcome.mean}
        rows["mean, 95% low"], rows["mean, 95% high"] = outcome.mean_interval()
        rows["std"] = outcome.std
        rows["std, 95% low"], rows["std, 95% high"] = outcome.std_interval()
        rows |= {f"{share:.0%} quantile": outcome.quantile(share) for share in QUANTILES}
        rows["expected shortfall, 5%"] = outcome.expected_shortfall()
        rows["chance of ruin"] = outcome.chance_of_ruin
        if fails:
            rows[f"median {unit} of ruin"] = outcome.ruin_year + offset
        if below is not None:
            amount = as_number("below", below)
            rows[f"chance below {amount:,.10g}"] = outcome.chance_below(amount)
        if first.pot_at_retirement is not None:
            pot = outcome.pot_at_retirement
            rows["pot at retirement, median"] = math.nan if pot is None else float(np.median(pot))
        if withdraws:
            rows["mean surplus"] = float(outcome.surplus.mean(dtype=float))
            rows["mean with surplus"] = float(total(outcome).mean())
            rows["std with surplus"] = float(total(outcome).std(ddof=1))
        if pays:
            rows["mean costs"] = float(outcome.costs.mean(dtype=float))
        if others and first.utility is None:
            ahead = math.nan if outcome is first else float(np.mean(total(outcome) > total(first)))
            rows["chance of beating the first"] = ahead
        if spends:
            rows |= _income(outcome, first if others else None)
        rows |= {each.label: each.value for each in outcome._estimates if each.label}
        if first.utility is not None and others:
            behind = math.nan if outcome.value is None else (first.value or 0) - outcome.value
            rows["gain of the first, a year"] = math.nan if outcome is first else behind
        if fees is not None:
            rows["cost as a yearly fee"] = dict(zip(others, fees, strict=False)).get(
                outcome, math.nan
            )
        if first.utility is None:
            return rows
        # A life is judged by its certainty equivalent, and the estate comes last.
        lead = [x for x in rows if x.startswith(("certainty", "gain", "cost as"))]
        estate = [x for x in rows if x.startswith(("mean,", "std", "expected")) or x[0].isdigit()]
        estate.insert(0, "mean")
        rest = {x: rows[x] for x in (*lead, *rows) if x not in estate}
        return rest | {f"estate, {x}": rows[x] for x in estate}

    return {name: column(outcome) for name, outcome in outcomes.items()}


def _income(outcome: Sample, first: Sample | None) -> Rows:
    """The rows on spending. They are NaN for a rival whose plan has none."""

    def of(each: Sample, name: str) -> np.ndarray:
        values = math.nan if each.income is None else getattr(each.income, name)
        return np.asarray(values, float)

    spent, cut = of(outcome, "received"), of(outcome, "largest_cut")
    rows = {"total spending, mean": spent.mean()}
    rows |= {f"total spending, {q:.0%} quantile": np.quantile(spent, q) for q in (0.05, 0.5, 0.95)}
    if outcome.chance_alive is not None:
        rows["years lived while spending, mean"] = of(outcome, "years").mean()
    if outcome.utility is None or outcome.utility.essentials.any():
        rows["least spending left unmet, mean"] = (of(outcome, "total") - spent).mean()
        rows["share of dates at the least"] = of(outcome, "at_least").mean()
    rows |= {f"largest yearly cut, {q:.0%} quantile": np.quantile(cut, q) for q in (0.5, 0.95)}
    if first is not None:
        more = spent - of(first, "received")
        unknown = outcome is first or np.isnan(more).any()
        rows["chance of spending more than the first"] = math.nan if unknown else np.mean(more > 0)
    return {label: float(value) for label, value in rows.items()}
