"""The law of the stock's return in NumPy, written apart from jaxmv's so that it can check it."""

import math
from typing import Any

import numpy as np

from experiments.baselines.inputs import require
from jaxmv.problem import GBM, Kou, Market, Merton, Model

# Fourier inversion leaves about 1e-17 of rounding in each weight; thinner tails cannot be seen.
_THINNEST_TAIL = 1e-12


def jump_rate(model: Model) -> float:
    """Jumps a year."""
    return float(model.lam) if isinstance(model, Merton | Kou) else 0.0


def jump_moment(model: Model, u: Any) -> Any:
    """E[exp(u Y)] for one log jump Y and real or complex u."""
    if isinstance(model, Merton):
        return np.exp(u * float(model.jump_mean) + (u * float(model.jump_std)) ** 2 / 2)
    if isinstance(model, Kou):
        p, up, down = float(model.p_up), float(model.eta_up), float(model.eta_down)
        return p * up / (up - u) + (1 - p) * down / (down + u)
    require(isinstance(model, GBM), "GBM, Merton or Kou")
    return 1.0


def cumulant(model: Model, u: Any, dt: float) -> Any:
    """log E[R^u] for the gross return R over dt years."""
    mu, sigma, lam = float(model.mu), float(model.sigma), jump_rate(model)
    drift = mu - sigma**2 / 2 - lam * (jump_moment(model, 1.0) - 1)
    return dt * (u * drift + (u * sigma) ** 2 / 2 + lam * (jump_moment(model, u) - 1))


def moment(model: Model, u: Any, dt: float) -> Any:
    """E[R^u]."""
    return np.exp(cumulant(model, u, dt))


def quadrature(
    model: Model, dt: float, points_per_sigma: float, tail: float
) -> tuple[np.ndarray, np.ndarray]:
    """Rising gross returns, evenly spaced in the log, and their trapezoidal weights.

    The density is the inverse FFT of the characteristic function. At most `tail` of probability is
    left out on each side.
    """
    require(float(model.sigma) > 0, "sigma > 0")
    if points_per_sigma < 2:
        raise ValueError(f"points_per_sigma={points_per_sigma} aliases the density; use 2 or more")
    tail = max(tail, _THINNEST_TAIL)
    step = float(model.sigma) * math.sqrt(dt) / points_per_sigma
    centre = float(model.mu) * dt
    size = 2 ** math.ceil(math.log2(128 * points_per_sigma))
    while True:
        w = 2 * np.pi * np.fft.rfftfreq(size, step)
        transform = moment(model, -1j * w, dt) * np.exp(1j * w * centre)
        weights = np.fft.fftshift(np.fft.irfft(transform, size))
        first = int(np.argmax(np.cumsum(weights) > tail))
        last = size - int(np.argmax(np.cumsum(weights[::-1]) > tail))
        # The inversion is periodic: clear margins show that neither tail has wrapped round.
        if first > size // 16 and last < size - size // 16:
            logs = centre + step * (np.arange(first, last) - size // 2)
            return np.exp(logs), weights[first:last]
        size *= 2


def joint_quadrature(
    market: Market, dt: float, points_per_sigma: float, tail: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of gross returns of the stock and the bond, and their weights, as three flat arrays.

    The pairs are those of each asset's `quadrature`. Their joint characteristic function is the
    product of the two, times exp(-correlation sigma sigma' u v dt).
    """
    assert market.bond is not None
    logs, frequencies, transforms = [], [], []
    for model in (market.stock, market.bond):
        logs.append(x := np.log(quadrature(model, dt, points_per_sigma, tail / 10)[0]))
        w = 2 * np.pi * np.fft.fftfreq(x.size, x[1] - x[0])
        frequencies.append(float(model.sigma) * w)
        transforms.append(cumulant(model, -1j * w, dt) + 1j * w * x[0])
    crossed = float(market.correlation) * dt * np.outer(*frequencies)
    weights = np.fft.ifft2(np.exp(np.add.outer(*transforms) - crossed)).real
    stock, bond = np.meshgrid(*map(np.exp, logs), indexing="ij")
    kept = weights > 10 * tail / weights.size
    return stock[kept], bond[kept], weights[kept]
