"""Lognormal funds from their history: the means and covariance of log returns, with errors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmv.history.asset import unaveraged
from jaxmv.history.bootstrap import resampled_rows, usual_block
from jaxmv.history.fitted import Fit, data_cautions
from jaxmv.history.fund_history import FundHistory
from jaxmv.history.periods import Floats
from jaxmv.history.tables.grid import listed
from jaxmv.problem import Funds, Market, Provenance
from jaxmv.problem.rules import ArgumentError, as_parameter, shown

# A yearly volatility under this is rounding, and the fund is cash.
_STILL = 1e-7
# Returns that follow their last ones this closely, as those of bills do, are far from independent.
_PERSISTENT = 0.6


def fund_market(history: FundHistory, mu: Any, bounds: Any) -> Market:
    """The funds' market, with any means in `mu` in place of the fitted ones."""
    names, given = history.names, _given_means(history.names, mu)
    if len(history) <= len(names):
        raise ValueError(
            f"history has only {len(history)} returns for {len(names)} funds, so some mix of them "
            "would seem to have no risk: give more rows than funds"
        )
    means, sigma, correlation = _estimate(_returns(history), history.periods_per_year)
    try:
        Funds(names, means, sigma, correlation)
    except ValueError as error:
        remedy = "print the history to check that its units and frequency were read right"
        raise ValueError(f"history: in {history.source}, {error}; {remedy}") from None
    cautions = data_cautions(history)
    if fitted := [k for k, name in enumerate(names) if name not in given and sigma[k]]:
        years, worst = len(history) / history.periods_per_year, max(fitted, key=sigma.__getitem__)
        cautions += (
            f"Means from a short history make extreme portfolios: after {years:.3g} years, that of "
            f"{names[worst]!r} has a standard error of {sigma[worst] / years**0.5:.1%} a year. "
            "Replace the means with your own when you calibrate, or set bounds.",
        )
    means = np.array([given.get(name, mean) for name, mean in zip(names, means, strict=True)])
    dates = str(history.dates[0]), str(history.dates[-1])
    origin = Provenance(history.real, history.source, *dates, cautions)
    return Market(funds=Funds(names, means, sigma, correlation, bounds), provenance=origin)


def fit_funds(history: FundHistory, mu: Any, bounds: Any, resamples: int, seed: int) -> Fit:
    """The same, with the errors from resampling whole rows. A mean that is given has none."""
    import pandas as pd

    market, returns = fund_market(history, mu, bounds), _returns(history)
    random, pairs = np.random.default_rng(seed), np.triu_indices(len(history.names), 1)
    block, draws = usual_block(len(history), history.periods_per_year), []
    for _ in range(resamples):
        rows = resampled_rows(random, len(history), block)
        means, sigma, correlation = _estimate(returns[rows], history.periods_per_year)
        draws.append(np.r_[means, sigma, correlation[pairs]])
    names = list(market.parameters)
    given = [f"mu[{name}]" for name in _given_means(history.names, mu)]
    covariance = pd.DataFrame(np.cov(draws, rowvar=False), names, names)

    assert market.provenance is not None
    notes = list(market.provenance.cautions)
    if history.real:
        notes.append("Returns are real, so a plan's amounts are in today's money.")
    if given and history.real is not None:
        money = "after" if history.real else "before"
        notes.append(f"The means that were given are taken as {money} inflation, like the history.")
    if np.any(history.averaged):
        factor = (1 - np.max(history.averaged) / 3) ** -0.5
        notes.append(f"Prices are averages, so their volatility was multiplied by {factor:.2f}.")
    centred = returns - returns.mean(axis=0)
    follows = (centred[1:] * centred[:-1]).sum(axis=0) > _PERSISTENT * (centred**2).sum(axis=0)
    if smooth := np.array(history.names)[follows & (returns.std(axis=0) > _STILL)].tolist():
        notes.append(
            f"The returns of {listed(smooth)} persist from one period to the next, so the fit "
            "understates their risk over many years, and their standard errors."
        )
    jumps = pd.Series([], pd.DatetimeIndex([], name="date"), float, name="log_return")
    return Fit(
        market, history, "mle", covariance.drop(index=given, columns=given), jumps, tuple(notes)
    )


def _returns(history: FundHistory) -> Floats:
    shares = np.broadcast_to(history.averaged, len(history.names))
    return np.column_stack(list(map(unaveraged, history.log_returns.T, shares)))


def _estimate(returns: Floats, periods_per_year: float) -> tuple[Floats, Floats, Floats]:
    """Mu, sigma and the correlations by maximum likelihood, with mu = growth + sigma^2 / 2."""
    covariance = np.cov(returns, rowvar=False, ddof=0) * periods_per_year
    sigma = np.sqrt(np.diag(covariance))
    sigma[sigma < _STILL] = 0
    scale = np.where(sigma > 0, sigma, np.inf)
    correlation = np.clip(covariance / np.outer(scale, scale), -1, 1)
    np.fill_diagonal(correlation, 1)
    return returns.mean(axis=0) * periods_per_year + sigma**2 / 2, sigma, correlation


def _given_means(names: tuple[str, ...], mu: Any) -> dict[str, float]:
    if mu is None:
        return {}
    if isinstance(mu, Mapping) or hasattr(mu, "to_dict"):  # A pandas Series goes by name too.
        given, known = {}, {name.casefold(): name for name in names}
        for name, mean in mu.items():
            if (key := str(name).strip().casefold()) not in known or known[key] in given:
                demand = f"names {shown(name)}: give each of {listed(names, 50)} at most once"
                raise ArgumentError({"mu": ""}, demand)
            given[known[key]] = mean
        names, mu = tuple(given), list(given.values())
    means = np.asarray(as_parameter("mu", mu), float)
    if means.shape != (len(names),):
        demand = f"must give one mean for each of {listed(names, 50)}, or some of them by name"
        raise ArgumentError({"mu": shown(mu)}, demand)
    return dict(zip(names, means.tolist(), strict=True))
