"""The decisions in a policy's file: one JSON object a date, of curves that are linear in wealth."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxmv.problem import Plan
from jaxmv.problem.padding import by_date
from jaxmv.schemes.banded import MOST_EDGES, Banded
from jaxmv.schemes.decisions import Decisions, Tabulated
from jaxmv.strategies.returns import on_device

Floats = NDArray[np.float64]

MOST_NUMBERS = 40_000_000
"""In one table of all dates, once loaded: 320 MB in float64."""

_LETTERS = "hbs"  # for HOLD, BUY and SELL
# Tables are padded to a multiple of this length, so that like policies share compiled programs.
_BLOCK = 128


def dates_to_json(rules: Decisions, plan: Plan) -> Iterator[dict[str, Any]]:
    """Each date's decisions, and then the horizon's if the plan spends there."""
    kept: Any = jax.device_get(rules)
    for period, target in enumerate(kept.targets[: plan.periods].tolist()):
        date: dict[str, Any] = {"target": target}
        if kept.has_costs:
            date["buy_to"] = _curve(*kept.buy_to[period])
            date["sell_to"] = _curve(*kept.sell_to[period])
            date["band"] = _band(kept.wealth[period], kept.edges[period], kept.actions[period])
        else:
            date["stock"] = _curve(kept.wealth[period], kept.stock[period])
        yield date | _spending(kept, plan, period)
    if last := _spending(kept, plan, plan.periods):
        yield last


def _spending(rules: Any, plan: Plan, period: int) -> dict[str, Any]:
    if period >= plan.spending_dates:
        return {}
    return {"spend": _curve(rules.wealth_to_spend[period], rules.spending[period])}


def _needed(wealth: Any, *columns: Any) -> Any:
    """Which levels are neither padding nor inside a run of equal rows."""
    rows = np.column_stack(columns)
    differs = (rows[1:] != rows[:-1]).any(axis=1)
    last = int(np.argmax(wealth == wealth[-1]))
    last = max(last, 1, *np.flatnonzero(differs)[-1:] + 1)
    return np.r_[0, 1 + np.flatnonzero(differs[: last - 1] | differs[1:last]), last]


def _curve(wealth: Any, amounts: Any) -> dict[str, list[float]]:
    wealth = np.maximum.accumulate(wealth)  # rounding may swap the two levels of a jump
    needed = _needed(wealth, amounts)
    return {"wealth": wealth[needed].tolist(), "amount": amounts[needed].tolist()}


def _band(wealth: Any, edges: Any, actions: Any) -> dict[str, list[Any]]:
    needed = _needed(wealth, edges, actions)
    counts = (np.diff(actions[needed]) != 0).sum(axis=1)
    rows = list(zip(edges[needed].tolist(), actions[needed].tolist(), counts, strict=True))
    return {
        "wealth": wealth[needed].tolist(),
        "edges": [cuts[:count] for cuts, _, count in rows],
        "actions": ["".join(_LETTERS[a] for a in acts[: count + 1]) for _, acts, count in rows],
    }


def dates_from_json(dates: Sequence[Any], plan: Plan) -> Decisions:
    """The decisions, on the device and in the working precision."""
    if len(dates) != (count := max(plan.periods, plan.spending_dates)):
        raise ValueError(f'"dates" has {len(dates)} entries, but the plan has {count} dates')
    trading = dates[: plan.periods]
    targets = _finite("target", [date["target"] for date in trading], 1)
    if "band" in dates[0]:
        curves = (_curves(trading, name) for name in ("buy_to", "sell_to"))
        terms = plan.max_leverage, plan.fixed_cost, plan.proportional_cost
        parts = *_on_trading_dates(plan, targets, *_bands(trading), *curves), *terms, plan.solvency
        return on_device(Banded(*parts))  # type: ignore[arg-type]

    spending: Any = None, None
    if plan.spending is not None:
        nothing = [{"spend": {"wealth": [0, 1], "amount": [0, 0]}}] * (plan.periods + 1 - count)
        spending = by_date(_curves([*dates, *nothing], "spend"), plan.periods, 0).swapaxes(0, 1)
    stock = _curves(trading, "stock").swapaxes(0, 1)
    parts = *_on_trading_dates(plan, targets, *stock, *plan.share_range), *spending, plan.solvency
    return on_device(Tabulated(*parts))  # type: ignore[arg-type]


def _on_trading_dates(plan: Plan, *tables: Any) -> list[Any]:
    return [table[:-1] for table in by_date(tables, plan.periods, 0)]


def _curves(dates: Sequence[Any], name: str) -> Floats:
    """(dates, 2, levels): wealth and amounts."""
    curves = [date[name] for date in dates]
    table = np.empty((len(curves), 2, _length(curves, 2)))
    for row, curve in zip(table, curves, strict=True):
        wealth, amounts = _levels(name, curve), _finite(name, curve["amount"], 1)
        if amounts.size != wealth.size:
            raise ValueError(f'"{name}" must have one amount for each level of wealth')
        row[0], row[1] = _padded(wealth, table.shape[-1]), _padded(amounts, table.shape[-1])
    return table


def _bands(dates: Sequence[Any]) -> tuple[Floats, Floats, Any]:
    bands = [date["band"] for date in dates]
    width = max(2, *(len(cuts) for band in bands for cuts in band["edges"]))
    if width > MOST_EDGES:
        raise ValueError(f'"band" has {width} edges at one level, and the limit is {MOST_EDGES}')
    shape = len(bands), _length(bands, width + 1)
    wealth, edges = np.empty(shape), np.empty((*shape, width))
    actions = np.empty((*shape, width + 1), np.int32)
    for period, band in enumerate(bands):
        levels, rows = _levels("band", band), list(zip(band["edges"], band["actions"], strict=True))
        if len(rows) != levels.size or any(
            len(acts) != len(cuts) + 1 or set(acts) - set(_LETTERS) for cuts, acts in rows
        ):
            raise ValueError('"band" must have a letter h, b or s on each side of every edge')
        cuts = [cuts + (cuts[-1:] or [0]) * (width - len(cuts)) for cuts, _ in rows]
        acts = [[_LETTERS.index(a) for a in acts.ljust(width + 1, acts[-1])] for _, acts in rows]
        wealth[period] = _padded(levels, shape[1])
        edges[period] = _padded(_finite("band", cuts, 2), shape[1])
        actions[period] = _padded(np.array(acts), shape[1])
    return wealth, edges, actions


def _length(tables: Sequence[Any], columns: int) -> int:
    length = -(-max(len(table["wealth"]) for table in tables) // _BLOCK) * _BLOCK
    if (size := len(tables) * length * columns) > MOST_NUMBERS:
        raise ValueError(f"a table needs {size:,} numbers, and the limit is {MOST_NUMBERS:,}")
    return length


def _levels(name: str, table: Any) -> Floats:
    wealth = _finite(name, table["wealth"], 1)
    if wealth.size < 2 or (np.diff(wealth) < 0).any():
        raise ValueError(f'"{name}" must have two or more levels of wealth, in rising order')
    return wealth


def _finite(name: str, values: Any, axes: int) -> Floats:
    array = np.array(values, float)
    if array.ndim != axes or not np.isfinite(array).all():
        raise ValueError(f'"{name}" must hold finite numbers')
    return array


def _padded(rows: Any, length: int) -> Any:
    return rows[np.minimum(np.arange(length), len(rows) - 1)]
