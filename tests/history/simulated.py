"""Histories with known parameters, drawn with NumPy and not with the models' own samplers."""

import numpy as np

from jaxmv.history.history import History
from jaxmv.problem import Kou, Merton


def history_of(returns, periods_per_year=12, cash=None, **details):
    unit = "M" if periods_per_year == 12 else "D"
    dates = np.datetime64("1900-01", unit) + np.arange(len(returns))
    return History(dates, returns, periods_per_year, cash, **details)


def simulated_returns(model, years, periods_per_year, seed=0):
    random, n, dt = np.random.default_rng(seed), years * periods_per_year, 1 / periods_per_year
    returns = float(model.drift) * dt + model.sigma * dt**0.5 * random.normal(size=n)
    if isinstance(model, Merton):
        count = random.poisson(model.lam * dt, n)
        returns += random.normal(count * model.jump_mean, count**0.5 * model.jump_std)
    if isinstance(model, Kou):
        up, down = (random.poisson(model.lam * dt * p, n) for p in (model.p_up, 1 - model.p_up))
        returns += random.gamma(up) / model.eta_up - random.gamma(down) / model.eta_down
    return returns


def simulated(model, years, periods_per_year, seed=0):
    return history_of(simulated_returns(model, years, periods_per_year, seed), periods_per_year)
