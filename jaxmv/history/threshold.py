"""Estimates in closed form: GBM by maximum likelihood, and jump models by iterated thresholding.

Returns are log returns over `dt` years. Estimates are plain dictionaries, named as the model's
arguments, because a resample's may lie outside what a model accepts.
"""

import math

import numpy as np

from jaxmv.history.periods import Floats, Mask

_MOST_PASSES = 200
"""Far more than real series need to settle. The limit ends a cycle over a borderline return."""


class TooFewJumpsError(ValueError):
    """The returns do not support a model with jumps."""


def find_jumps(returns: Floats, threshold: float) -> Mask:
    """Mark returns more than `threshold` standard deviations from the mean of the unmarked ones.

    Marking a jump lowers that standard deviation, so the rule is repeated until nothing changes.
    """
    jumps = np.zeros(len(returns), bool)
    for _ in range(_MOST_PASSES):
        calm = returns[~jumps]
        marked = np.abs(returns - calm.mean()) > threshold * calm.std()
        if np.array_equal(marked, jumps) or marked.all():
            break
        jumps = marked
    return jumps


def estimate(model: str, returns: Floats, jumps: Mask, dt: float) -> dict[str, float]:
    """The parameters of `model`, given which returns are jumps (none, for "gbm").

    The calm returns give the drift and sigma. A jump's size is its return less that drift, so
    the model's mean log return is the sample's. Then mu = drift + sigma^2 / 2 + lam kappa.
    """
    calm = returns[~jumps]
    variance = float(calm.var()) / dt
    diffusion = {"mu": float(calm.mean()) / dt + variance / 2, "sigma": math.sqrt(variance)}
    if model == "gbm":
        return diffusion
    sizes = returns[jumps] - calm.mean()
    lam = len(sizes) / (len(returns) * dt)
    law, kappa = _normal_jumps(sizes) if model == "merton" else _exponential_jumps(sizes)
    return {**diffusion, "mu": diffusion["mu"] + lam * kappa, "lam": lam, **law}


def match_moments(model: str, returns: Floats, jumps: Mask, dt: float) -> dict[str, float]:
    """The thresholding estimate, changed to have the sample's mean m and variance v of log returns.

    Marked jumps all exceed the threshold, so a law fitted to their mean has the wrong variance.
    With Y a log jump, all sizes are scaled by one factor so that sigma^2 + lam E[Y^2] = v / dt, and
    mu = m / dt + sigma^2 / 2 + lam (E[e^Y - 1] - E[Y]).
    """
    calm, lam = returns[~jumps], float(jumps.mean()) / dt
    variance, sizes = float(calm.var()) / dt, returns[jumps] - calm.mean()
    if model == "merton":
        square = sizes.mean() ** 2 + sizes.var(ddof=1)
    else:
        sides = sizes[sizes > 0], sizes[sizes <= 0]
        square = 2 * sum(side.sum() ** 2 / len(side) for side in sides if len(side)) / len(sizes)
    sizes = sizes * math.sqrt(max(returns.var() / dt - variance, 1e-12) / (lam * square))
    law, kappa = _normal_jumps(sizes) if model == "merton" else _exponential_jumps(sizes)
    mu = float(returns.mean()) / dt + variance / 2 + lam * (kappa - float(sizes.mean()))
    return {"mu": mu, "sigma": math.sqrt(variance), "lam": lam, **law}


def _normal_jumps(sizes: Floats) -> tuple[dict[str, float], float]:
    mean, std = float(sizes.mean()), float(sizes.std(ddof=1))
    kappa = math.expm1(min(mean + std**2 / 2, 700))  # absurd sizes are refused by the model
    return {"jump_mean": mean, "jump_std": std}, kappa


def _exponential_jumps(sizes: Floats) -> tuple[dict[str, float], float]:
    rises, falls = sizes[sizes > 0], -sizes[sizes <= 0]
    p_up = len(rises) / len(sizes)
    # A side with no jumps has no effect on the model, but still needs a valid rate.
    eta_up = 1 / float(rises.mean()) if len(rises) else max(1 / float(falls.mean()), 3.0)
    eta_down = 1 / float(falls.mean()) if len(falls) else eta_up
    kappa = p_up / (eta_up - 1) - (1 - p_up) / (eta_down + 1) if eta_up > 1 else math.inf
    return {"p_up": p_up, "eta_up": eta_up, "eta_down": eta_down}, kappa
