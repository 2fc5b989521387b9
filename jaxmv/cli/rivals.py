"""From --against to the strategies that a plan is set beside."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import jaxmv
from jaxmv.cli import fund_shares, ranges, values
from jaxmv.history.tables.text import decode, split_text
from jaxmv.problem import Market, Plan
from jaxmv.problem.plan import MAX_PERIODS
from jaxmv.problem.rules import ArgumentError, shown
from jaxmv.report import funds
from jaxmv.report.words import printable
from jaxmv.strategies.sample import Strategy
from jaxmv.strategies.spending import SpendingRule, has_choice, usual_rules

_MOST_BYTES = 200 * MAX_PERIODS
_FORMS = "give a mix such as 60%, a glide path such as 90%:30%, or a file with a share a line"


def read_rivals(
    texts: list[str], market: Market, plan: Plan, age: float | None = None
) -> list[Strategy]:
    """One strategy for each text or, if spending is a choice, one for each of the usual rules."""
    rules: Sequence[SpendingRule | None] = usual_rules(market, plan) if has_choice(plan) else [None]
    rivals = []
    for text in texts:
        try:
            rivals += _rivals(text, market, plan, rules, age)
        except ArgumentError as error:
            reason = f"the share {' '.join(error.arguments.values())} {error.demand}"
            raise ValueError(f"--against {shown(text)}: {reason}") from None
        except ValueError as error:
            raise ValueError(f"--against {shown(text)}: {error}") from None
    return rivals


def _rivals(
    text: str, market: Market, plan: Plan, rules: Sequence[SpendingRule | None], age: float | None
) -> list[Strategy]:
    path = os.path.expanduser(text)
    if market.funds is not None:
        if os.path.exists(path):
            table = fund_shares.by_date(_text_of(path), market.funds, plan, age)
            return _custom(market, plan, table, rules, printable(Path(path).name))
        mix = fund_shares.mix(text, market.funds)
        name = printable(funds.chiefly(market.funds, mix))
        return _custom(market, plan, np.tile(mix, (plan.periods, 1)), rules, name)
    if not os.path.exists(path):
        try:
            ends = [values.fraction(side) for side in ranges.sides(text)]
        except ValueError:
            raise ValueError(f"there is no such file; {_FORMS}") from None
        if len(ends) > 2:
            raise ValueError(_FORMS)
        if len(ends) == 1:
            return [jaxmv.ConstantMix(market, plan, ends[0], rule) for rule in rules]
        return [jaxmv.GlidePath(market, plan, ends[0], ends[1], rule) for rule in rules]
    shares, name = _shares_in(path), printable(Path(path).name)
    if len(shares) != plan.periods:
        raise ValueError(
            f"it has {len(shares):,} shares but the plan has {plan.periods:,} dates: "
            "give one share a line for each date"
        )
    return _custom(market, plan, shares, rules, name)


def _custom(
    market: Market, plan: Plan, shares: Any, rules: Sequence[SpendingRule | None], name: str
) -> list[Strategy]:
    return [
        jaxmv.CustomStrategy(market, plan, shares, rule, f"{rule}, {name}" if rule else name)
        for rule in rules
    ]


def _text_of(path: str) -> str:
    try:
        with open(path, "rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read it: {error.strerror}") from None
    if len(content) > _MOST_BYTES:
        raise ValueError(f"it is over {_MOST_BYTES // 10**6} MB, so no list of shares")
    return decode(content, None)


def _shares_in(path: str) -> list[float]:
    """One share a line, alone or after a label such as the age. The first line may be a header."""
    # A single column has no separator to detect, so all of them are taken as commas.
    grid = split_text(_text_of(path).translate(str.maketrans(";\t", ",,")), ",")
    rows = [list(map(str, row.cells)) for row in grid.rows]
    if rows and re.search(r"[^\W\d_eE]", rows[0][-1]):
        rows = rows[1:]
    if any(len(row) > 2 for row in rows):
        raise ValueError("it has more than two columns: keep the shares, and at most a label")
    labels = [row[0] for row in rows if len(row) == 2]
    if len(labels) not in (0, len(rows)) or len(set(labels)) < len(labels):
        raise ValueError("its labels repeat or are missing: give one a line, and decimals a point")
    shares = []
    for row in rows:
        try:
            shares.append(values.fraction(row[-1]))
        except ValueError as error:
            raise ValueError(f"{shown(row[-1])} {error}") from None
    return shares
