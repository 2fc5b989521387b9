"""A menu of funds, and what a policy holds of each."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmv.problem import Funds
from jaxmv.problem.mortality import ALIVE
from jaxmv.report.blocks import Block, Table
from jaxmv.report.dates import LEVELS, likely_wealth, middle_wealth
from jaxmv.report.words import Units, exact, percent
from jaxmv.strategies.decided import first_date
from jaxmv.strategies.sample import Sample
from jaxmv.strategies.solved import Solved

# A smaller share would be shown as 0%.
_VISIBLE = 0.005
# With more funds, their correlations are given by their range.
_FEW = 6


def weights(policy: Solved, period: int, wealth: Any, state: int = 0) -> np.ndarray:
    """`Policy.weights` for up to `LEVELS` amounts, which all share one compiled program."""
    found = policy.weights(period, np.resize(np.asarray(wealth, float), LEVELS), ALIVE[state])
    return np.asarray(found, float)[: np.size(wealth)].reshape(*np.shape(wealth), -1)


def moments(funds: Funds, shares: np.ndarray) -> tuple[float, float]:
    """A portfolio's expected return and volatility, a year."""
    return float(shares @ funds.mu), math.sqrt(max(shares @ funds.covariance @ shares, 0))


def volatility(policy: Solved, period: int, wealth: float, state: int = 0) -> float:
    """That of the portfolio which a policy holds."""
    assert policy.market.funds is not None
    return moments(policy.market.funds, weights(policy, period, wealth, state))[1]


def first_volatility(policy: Solved) -> float:
    """That of today's portfolio."""
    now = first_date(policy)
    return volatility(policy, 0, now.stock + now.cash)


def chiefly(funds: Funds, shares: np.ndarray, most: int = 3) -> str:
    """The largest holdings, as in "60% in Stocks and 40% in Bonds"."""
    order = [k for k in np.argsort(-shares, kind="stable") if abs(shares[k]) >= _VISIBLE]
    parts = [f"{shares[k]:.0%} in {funds.names[k]}" for k in order]
    if len(parts) > most + 1:
        parts[most:] = [f"the rest in {len(parts) - most} other funds"]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def table(
    funds: Funds,
    header: Sequence[str],
    portfolios: Sequence[np.ndarray],
    above: Sequence[Sequence[str]] = (),
) -> Table:
    """A column for each portfolio, and a row for each fund that any of them holds."""
    rows = [
        [name, *(f"{share:.0%}" if abs(share) >= _VISIBLE else "-" for share in shares)]
        for name, shares in zip(funds.names, np.transpose(portfolios), strict=True)
        if np.abs(shares).max() >= _VISIBLE
    ]
    means, spreads = zip(*(moments(funds, shares) for shares in portfolios), strict=True)
    rows.append(["Mix: mean return", *(f"{mean:.1%}" for mean in means)])
    rows.append(["Mix: volatility", *(f"{spread:.1%}" for spread in spreads)])
    return Table(header, [*above, *rows])


def later(
    policy: Solved, outcome: Sample, dates: Sequence[int], units: Units, state: int
) -> list[Block]:
    """The funds to hold by date in the middle future, and by wealth on the middle date."""
    funds, dt, middle = policy.market.funds, float(policy.plan.dt), dates[len(dates) // 2]
    assert funds is not None
    amounts = [float(f"{middle_wealth(outcome, date):.2g}") for date in dates]
    by_date = table(
        funds,
        ["", *(units.when(date * dt).capitalize() for date in dates)],
        [weights(policy, *each, state) for each in zip(dates, amounts, strict=True)],
        [["Wealth", *(units.signed(exact(amount)) for amount in amounts)]],
    )
    words = "In the middle future, hold these shares. Wealth is after that date's payments."
    if (levels := likely_wealth(outcome, middle, middle, count=5)) is None:
        return [words, by_date]
    header = ["Wealth", *(units.signed(exact(level)) for level in levels[::-1])]
    by_wealth = table(funds, header, list(weights(policy, middle, levels[::-1], state)))
    return [words, by_date, f"At {units.when(middle * dt)}, by how you have fared:", by_wealth]


def premise(funds: Funds, stress: float) -> str:
    """The range of the funds' returns, and what the stress test does to them."""
    low, high = (
        f"{percent(funds.mu[k], 3)} for {funds.names[k]}"
        for k in (np.argmin(funds.mu), np.argmax(funds.mu))
    )
    words = f"The plan assumes average returns a year from {low} to {high}."
    if stress:
        riskiest = funds.names[np.argmax(funds.sigma)]
        words += (
            " Nobody knows them well, so the same plan, unchanged, is also shown with "
            f"{100 * stress:g} points less for {riskiest}, and less for the others in proportion "
            "to their volatility."
        )
    return words


def facts(funds: Funds) -> list[tuple[str, str]]:
    """Each fund's parameters and bounds, and their correlations."""
    rows, count = [], len(funds.names)
    for k, (name, (least, most)) in enumerate(zip(funds.names, funds.limits.T, strict=True)):
        text = f"{name}: mu {percent(funds.mu[k])}, sigma {percent(funds.sigma[k])}"
        text += f", from {percent(least)} to {percent(most)}" * bool(least or most != 1)
        if 0 < k < _FEW >= count and funds.sigma[k]:
            earlier = (
                f"{funds.correlation[k, j]:.3g} with {funds.names[j]}"
                for j in range(k)
                if funds.sigma[j]
            )
            text += f"; correlation {joined}" if (joined := ", ".join(earlier)) else ""
        rows.append((f"Fund {k + 1}", text))
    rates = "all rates compound continuously"
    if count > _FEW:
        pairs = np.asarray(funds.correlation)[np.triu_indices(count, 1)]
        rates += f"; correlations from {pairs.min():.2g} to {pairs.max():.2g}"
    choices = "efficient portfolios" if funds.portfolios is None else "portfolios that were given"
    return [*rows, ("Choices", f"the {choices}; {rates}")]
