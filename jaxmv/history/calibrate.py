"""From a history of returns to a market: `calibrate` for the estimate, `fit` with its errors."""

import math
import numbers
import warnings
from typing import Any, NamedTuple

import numpy as np

from jaxmv.history.asset import Asset, Column, Rows, fit_asset
from jaxmv.history.bootstrap import resampled_rows, usual_block
from jaxmv.history.deflation import CPI_ARGUMENTS
from jaxmv.history.fitted import Fit, data_cautions, fit_notes
from jaxmv.history.fund_fit import fit_funds, fund_market
from jaxmv.history.fund_history import FundHistory
from jaxmv.history.history import History
from jaxmv.history.periods import Floats
from jaxmv.history.reader import read_history
from jaxmv.history.threshold import TooFewJumpsError
from jaxmv.problem import GBM, Market, Provenance
from jaxmv.problem.presets import MODELS
from jaxmv.problem.rules import ArgumentError, as_parameter, shown

MODEL_NAMES = (*MODELS, "empirical")
METHODS = ("moments", "threshold", "mle")

_FEWEST_RETURNS = 10
"""With fewer, even sigma has a standard error above a fifth of it."""

_LOWEST_THRESHOLD = 2.0
"""Near sqrt(3) the passes never settle: each one marks more, until every return is a jump."""

_RESAMPLES = range(10, 10_001)
"""Fewer say nothing; at the most, a standard error is itself good to under 1%."""


class _Estimate(NamedTuple):
    history: History
    market: Market
    stock: Asset
    bond: Asset | None


def calibrate(
    history: Any,
    model: str | None = None,
    *,
    rate: float | None = None,
    borrow_rate: float | None = None,
    method: str = "moments",
    threshold: float = 3.0,
    cpi: Any = None,
    start: Any = None,
    end: Any = None,
    bond_model: str | None = None,
    column: Any = None,
    mu: Any = None,
    bounds: Any = None,
    **cpi_reading: Any,
) -> Market:
    """Estimate a market from historical returns. `fit` adds standard errors and a plot.

    Args:
        history: from `read_history`. An open doubt is refused. Each caution gives a warning, and
            stays in the market's `provenance`. With a bond column, the market holds a bond in place
            of cash. With several columns it holds `Funds`. With `column`, it is the file to read.
        model: "gbm", "merton" or "kou" (the default); or "empirical", for the history's own
            returns. Funds are always "gbm".
        rate: the cash rate, continuously compounded, a year; a real rate if `cpi` is given.
            By default the mean of the history's cash returns.
        borrow_rate: the rate on loans, if it is higher.
        method: "moments" marks jumps by a threshold and keeps the sample's growth and variance.
            "threshold" is the paper's estimator, and "mle" is maximum likelihood started from it.
            GBM is always fitted by maximum likelihood.
        threshold: a return this many diffusion standard deviations from the drift is a jump.
        cpi: a consumer price index (a file, pandas object or History) to make returns real.
        start, end: the first and last year, month or day to use, such as "2014-12".
        bond_model: the bond's model. By default the stock's, or "gbm" if it has too few jumps.
        column: the column to read from the file, or a list with one for each fund.
        mu: for funds, expected returns in place of the fitted ones: a list of all, or a dict of
            some by name. The covariance stays the history's.
        bounds: for funds, the least and the most share of each, as `Funds` takes them.
        cpi_reading: how to read the CPI, such as `cpi_column=`. See `History.deflated`.
    """
    history = _prepared(history, column, cpi, start, end, cpi_reading)
    _require_use(history, model, bond_model, rate, borrow_rate, method, threshold, mu, bounds)
    if isinstance(history, FundHistory):
        market = fund_market(history, mu, bounds)
    else:
        market = _estimate(history, model, bond_model, rate, borrow_rate, method, threshold).market
    assert market.provenance is not None
    for caution in market.provenance.cautions:
        warnings.warn(caution, stacklevel=2)
    return market


def fit(
    history: Any,
    model: str | None = None,
    *,
    rate: float | None = None,
    borrow_rate: float | None = None,
    method: str = "moments",
    threshold: float = 3.0,
    cpi: Any = None,
    start: Any = None,
    end: Any = None,
    resamples: int = 200,
    seed: int = 0,
    bond_model: str | None = None,
    column: Any = None,
    mu: Any = None,
    bounds: Any = None,
    **cpi_reading: Any,
) -> Fit:
    """Estimate a market as `calibrate` does, with standard errors, the jumps and notes.

    The errors are the spread of the estimates over `resamples` (10 to 10,000) stationary block
    bootstrap resamples, drawn from `seed`.
    """
    import pandas as pd

    for name, value in (("resamples", resamples), ("seed", seed)):
        if not isinstance(value, numbers.Integral) or isinstance(value, bool):
            raise TypeError(f"{name}={shown(value)} must be a whole number")
    if int(resamples) not in _RESAMPLES:
        raise ValueError(
            f"resamples={resamples} must be from {_RESAMPLES[0]} to {_RESAMPLES[-1]:,}"
        )
    if seed < 0:
        raise ValueError(f"seed={seed} must not be negative")
    history = _prepared(history, column, cpi, start, end, cpi_reading)
    _require_use(history, model, bond_model, rate, borrow_rate, method, threshold, mu, bounds)
    if isinstance(history, FundHistory):
        return fit_funds(history, mu, bounds, resamples, seed)
    found = _estimate(history, model, bond_model, rate, borrow_rate, method, threshold)
    market, stock, bond = found.market, found.stock, found.bond
    given = {"borrow_rate"} | (set() if rate is None else {"rate"})
    names = [name for name in market.parameters if name not in given]
    draws = _bootstrap(found, resamples, seed)[:, : len(names)]
    usable = draws[np.isfinite(draws).all(axis=1)]

    notes = fit_notes(history, market, stock, bond, float(threshold), rate_given=rate is not None)
    if len(usable) < resamples / 2:
        covariance = np.full((len(names), len(names)), np.nan)
        notes.append("The data do not pin down every parameter, so there are no standard errors.")
    else:
        covariance = np.cov(usable, rowvar=False)
        if len(usable) < resamples:
            notes.append(
                f"{resamples - len(usable)} of {resamples} resamples gave no valid model and were "
                "left out, so the standard errors are on the low side."
            )

    def jumps(asset: Asset, returns: Any) -> pd.Series:
        dates = pd.DatetimeIndex(history.dates[asset.jumps], name="date")
        return pd.Series(returns[asset.jumps], dates, name="log_return")

    table = pd.DataFrame(covariance, names, names)
    stock_jumps = jumps(stock, history.log_returns)
    bond_jumps = None if bond is None else jumps(bond, history.bond_log_returns)
    return Fit(market, history, stock.method, table, stock_jumps, tuple(notes), bond_jumps)


def _bootstrap(found: _Estimate, resamples: int, seed: int) -> Floats:
    """For each resample, the stock's parameters and then the bond's or the cash rate."""
    history, random = found.history, np.random.default_rng(seed)
    mean_block = usual_block(len(history), history.periods_per_year)
    draws = []
    for _ in range(resamples):
        rows = resampled_rows(random, len(history), mean_block)
        stock, cash = found.stock.refit(rows), history.cash_log_returns
        if found.bond is None:
            rest = [math.nan if cash is None else cash[rows].mean() * history.periods_per_year]
        else:
            bond = found.bond.refit(rows)
            rest = [*bond, _correlation(history, found.stock, found.bond, rows, stock[1] * bond[1])]
        draws.append([*stock, *rest])
    return np.array(draws)


def _require_use(
    history: History | FundHistory,
    model: str | None,
    bond_model: str | None,
    rate: float | None,
    borrow_rate: float | None,
    method: str,
    threshold: float,
    mu: Any,
    bounds: Any,
) -> None:
    """Refuse the arguments that this kind of history would ignore."""
    unused: dict[str, Any] = {"mu": mu, "bounds": bounds}
    why = "is for a history of several funds: list their columns, or leave it out"
    if isinstance(history, FundHistory):
        unused = {
            "model": None if str(model).lower() == "gbm" else model,
            "method": None if method in ("moments", "mle") else method,
            "threshold": None if threshold == 3 else threshold,
            "bond_model": bond_model,
            "rate": rate,
            "borrow_rate": borrow_rate,
        }
        why = "cannot go with funds, which have no jumps and hold cash as a fund: leave it out"
    for name, value in unused.items():
        if value is not None:
            raise ArgumentError({name: shown(value)}, why)


def _estimate(
    history: History,
    model: str | None,
    bond_model: str | None,
    rate: float | None,
    borrow_rate: float | None,
    method: str,
    threshold: float,
) -> _Estimate:
    model = _choice("model", "kou" if model is None else model, MODEL_NAMES)
    method = _choice("method", method, METHODS)
    threshold = _number("threshold", threshold)
    if not _LOWEST_THRESHOLD <= threshold < math.inf:
        raise ValueError(
            f"threshold={threshold:g} must be at least {_LOWEST_THRESHOLD:g}: "
            "it counts standard deviations, and 3 is usual"
        )
    dates = str(history.dates[0]), str(history.dates[-1])
    origin = Provenance(history.real, history.source, *dates, data_cautions(history))

    if history.bond_log_returns is None:
        if bond_model is not None:
            raise ValueError(
                f"bond_model={shown(bond_model)} has no use, as no bond was read from "
                f"{history.source}: name its column with bond= when reading it"
            )
        rates = _rates(history, rate, borrow_rate)
        stock = fit_asset(Column.stock(history), model, method, threshold)
        return _Estimate(history, Market(stock.model, *rates, provenance=origin), stock, None)

    for name, value in (("rate", rate), ("borrow_rate", borrow_rate)):
        if value is not None:
            raise ValueError(
                f"{name}={shown(value)} cannot go with the bond of {history.source}, which takes "
                f"the place of cash: leave out {name}, or read the history without bond="
            )
    choices = ("empirical",) if model == "empirical" else tuple(MODELS)
    chosen = model if bond_model is None else _choice("bond_model", bond_model, choices)
    stock = fit_asset(Column.stock(history), model, method, threshold)
    try:
        bond = fit_asset(Column.bond(history), chosen, method, threshold)
    except TooFewJumpsError:
        if bond_model is not None:
            raise
        bond = fit_asset(Column.bond(history), "gbm", method, threshold)
    sigmas = stock.model.sigma * bond.model.sigma
    correlation = _correlation(history, stock, bond, np.arange(len(history)), sigmas)
    market = Market(stock.model, bond=bond.model, correlation=correlation, provenance=origin)
    return _Estimate(history, market, stock, bond)


def _correlation(history: History, stock: Asset, bond: Asset, rows: Rows, sigmas: float) -> float:
    """That of the Brownian motions, from these rows. `sigmas` is the product of their volatilities.

    Thresholding takes the rows where neither asset jumps. Otherwise it is set to give the sample's
    covariance, to which independent jumps add nothing.
    """
    returns: Any = np.stack([Column.stock(history).returns, Column.bond(history).returns])
    if {"moments", "threshold"} & {stock.method, bond.method}:
        return float(np.corrcoef(returns[:, rows[~(stock.jumps | bond.jumps)[rows]]])[0, 1])
    covariance = np.cov(returns[:, rows], ddof=0)[0, 1] * history.periods_per_year
    return float(np.clip(covariance / sigmas, -1, 1))


def _choice(name: str, value: object, choices: tuple[str, ...]) -> str:
    if isinstance(value, str) and value.lower() in choices:
        return value.lower()
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"{name}={shown(value)} must be one of {', '.join(map(repr, choices))}")


def _number(name: str, value: object) -> float:
    number = as_parameter(name, value)
    if not isinstance(number, float):
        raise TypeError(f"{name}={shown(value)} must be a single number")
    return number


def _prepared(
    history: Any, column: Any, cpi: Any, start: Any, end: Any, reading: dict[str, Any]
) -> History | FundHistory:
    if column is not None:
        if isinstance(history, History | FundHistory):
            raise TypeError("column= is for a file, and this history is read already: leave it out")
        history = read_history(history, column=column)
    if not isinstance(history, History | FundHistory):
        raise TypeError(f"history={shown(history)} must be the result of jaxmv.read_history(...)")
    if isinstance(history, History) and history.kind == "cpi":
        raise ValueError(f"history: {history.source} is a consumer price index; pass it as cpi=")
    history = history.between(start, end)  # first, so the CPI need cover only what is used
    if len(history) < _FEWEST_RETURNS:
        raise ValueError(
            f"history has only {len(history)} returns from {history.dates[0]} to "
            f"{history.dates[-1]}; calibration needs at least {_FEWEST_RETURNS}"
        )
    for name in reading:
        if name not in CPI_ARGUMENTS:
            raise TypeError(f"{name}= is not an argument of a fit; see those of read_history")
        if cpi is None:
            raise ValueError(f"{name}={shown(reading[name])} has no use without cpi=")
    history.check()
    return history if cpi is None else history.deflated(cpi, **reading)


def _rates(
    history: History, rate: float | None, borrow_rate: float | None
) -> tuple[float, float | None]:
    if rate is None:
        if history.cash_log_returns is None:
            raise ArgumentError(
                {"rate": ""},
                f"is needed, as {history.source} has no cash returns: "
                "give what cash earns, such as rate=0.02 for 2% a year",
            )
        rate = float(history.cash_log_returns.mean()) * history.periods_per_year
    rates = (
        _number("rate", rate),
        None if borrow_rate is None else _number("borrow_rate", borrow_rate),
    )
    Market(GBM(0.0, 1.0), *rates)  # refuses bad rates before any long work
    return rates
