"""A Kou market estimated from 92 years of monthly returns, with its bootstrap covariance."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

import jaxmv
from experiments.studies.coordinates import NAMES, stretch, to_vector
from jaxmv.problem import PRESETS

RESAMPLES = 1000
FIRST_MONTH, MONTHS = np.datetime64("1926-07"), 1109  # as in the Fama-French series


class Estimate(NamedTuple):
    """With z standard normal, `centre + spread @ z` has the estimate's law, in coordinates."""

    market: jaxmv.Market
    centre: Float[np.ndarray, " 7"]
    spread: Float[np.ndarray, "7 7"]
    remarks: tuple[str, ...]


def estimate() -> Estimate:
    """Fit the US market's nominal returns as `arch` ships them, or else simulated ones."""
    try:
        from arch.data import frenchdata
    except ImportError:
        history, source = _simulated(), "simulated from the paper's Kou market, as arch is missing"
    else:
        history = jaxmv.read_history(frenchdata.load())
        source = "Fama and French's US market and Treasury bill returns, not deflated"

    fit = jaxmv.fit(history, "kou", resamples=RESAMPLES)
    centre = to_vector(fit.market)
    covariance = fit.covariance.loc[NAMES, NAMES].to_numpy() / np.outer(*[stretch(centre)] * 2)
    # Unlike Cholesky's, this root exists when a parameter is known exactly.
    variances, axes = np.linalg.eigh(covariance)
    spread = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
    return Estimate(fit.market, centre, spread, (f"Data: {source}.", repr(fit)))


def _simulated() -> jaxmv.History:
    market = PRESETS["kou"]
    returns = np.asarray(market.stock.sample(jax.random.key(0), 1 / 12, (MONTHS,)))
    dates = FIRST_MONTH + np.arange(MONTHS)
    return jaxmv.History(dates, returns, 12, np.full(MONTHS, market.rate / 12))
