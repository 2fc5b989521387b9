"""One small batch, which the tests solve on one device, on several, and in two processes."""

import jax
import numpy as np

import jaxmv

PLAN = jaxmv.Plan(horizon=3, wealth=10)
GRID = jaxmv.Grid(level=3)
GAMMA = 24.0
# A prime count, and more than one chunk on four devices.
MU = np.linspace(0.05, 0.11, 37)


def markets(mu=MU, sigma=0.2):
    return jaxmv.Market(jaxmv.GBM(mu, sigma), rate=0.01)


def solved(market, **options):
    return jaxmv.sweep(market, PLAN, **{"gamma": GAMMA, "grid": GRID} | options)


def gradient(**options):
    """The derivatives of the summed std: in each scenario's mu, and in the sigma that all share."""
    found = jax.grad(lambda *p: solved(markets(*p), **options).std.sum(), (0, 1))(MU, 0.2)
    return np.append(*found)
