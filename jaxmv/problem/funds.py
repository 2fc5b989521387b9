"""`Funds`: several lognormal assets, and what may be held of each."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PRNGKeyArray

from jaxmv.problem.menu import Menu, efficient_menu, given_menu
from jaxmv.problem.rules import (
    ArgumentError,
    Parameter,
    Rule,
    all_hold,
    as_parameter,
    enforce,
    fraction,
    is_concrete,
    rule,
    shown,
)

MAX_FUNDS, MAX_PORTFOLIOS = 50, 101
# What typing to a few decimals, or float32, can leave in a sum of shares or in a correlation.
_TYPED, _ROUNDING = 1e-4, 1e-5
# A share larger than this in size was typed in percent.
_LARGEST_SHARE = 3.0

Rows = tuple[tuple[float, ...], ...]


class Funds(eqx.Module):
    """Up to 50 funds, each as a `GBM`. A portfolio keeps its mix between dates.

    A strategy holds one of the efficient portfolios within `bounds`, or one of the `portfolios`.

    Args:
        names: one for each fund.
        mu: expected returns, continuously compounded, a year (0.06 for 6%).
        sigma: volatilities, a year. A fund with 0 is cash.
        correlation: the matrix, with ones on its diagonal.
        bounds: (least, most) share of wealth for each fund, or one pair for all: 0 and 1.
        portfolios: rows of shares that sum to 1, at most 101. They are then the only choices.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    mu: Parameter
    sigma: Parameter
    correlation: Parameter
    bounds: Rows | None = eqx.field(static=True)
    portfolios: Rows | None = eqx.field(static=True)

    AXES: ClassVar[dict[str, int]] = {"mu": 1, "sigma": 1, "correlation": 2}
    """The last axes of each parameter that run over the funds. Any before them are a batch."""
    RULES: ClassVar[tuple[Rule, ...]] = (
        *fraction("mu", 1.0, "0.06 for 6% a year"),
        *fraction("sigma", 3.0, "0.15 for 15% a year"),
        rule("sigma", lambda sigma: sigma >= 0, "must be positive, or 0 for cash"),
        rule("correlation", lambda x: abs(x) <= 1 + _ROUNDING, "must be from -1 to 1, as 0.75"),
    )

    def __init__(
        self,
        names: Sequence[str],
        mu: Parameter,
        sigma: Parameter,
        correlation: Parameter,
        bounds: Any = None,
        portfolios: Any = None,
    ) -> None:
        self.names = _as_names(names)
        self.mu, self.sigma = as_parameter("mu", mu), as_parameter("sigma", sigma)
        self.correlation = as_parameter("correlation", correlation)
        self.bounds = None if bounds is None else _as_bounds(bounds, self.names)
        self.portfolios = None
        if portfolios is not None:
            self.portfolios = _as_portfolios(portfolios, self.names, self.bounds)
        self.check()

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Each number by name, as in "mu[Bonds]" and "correlation[Bonds, Stocks]"."""
        names = list(enumerate(self.names))
        found = {
            f"{x}[{name}]": getattr(self, x)[..., k] for x in ("mu", "sigma") for k, name in names
        }
        pairs = ((i, a, j, b) for i, a in names for j, b in names[i + 1 :])
        return found | {
            f"correlation[{a}, {b}]": self.correlation[..., i, j] for i, a, j, b in pairs
        }

    @property
    def covariance(self) -> Any:
        """That of a year's log returns."""
        return self.sigma[..., :, None] * self.correlation * self.sigma[..., None, :]

    @property
    def limits(self) -> np.ndarray:
        """Two rows: the least and the most share of each fund, in any `portfolios` too."""
        if self.portfolios is not None:
            return np.array([np.min(self.portfolios, 0), np.max(self.portfolios, 0)])
        return np.array(self.bounds or [(0.0, 1.0)] * len(self.names)).T

    @property
    def menu(self) -> Menu:
        """The portfolios to choose from, for the parameters as they are now."""
        if self.portfolios is not None:
            return given_menu(self.mu, self.sigma, self.correlation, np.array(self.portfolios))
        return efficient_menu(self.mu, self.sigma, self.correlation, self.limits)

    def sample(self, key: PRNGKeyArray, dt: Parameter, shape: tuple[int, ...]) -> Array:
        """Log returns over `dt` years, with the funds along a last axis."""
        values, vectors = jnp.linalg.eigh(jnp.asarray(self.correlation))
        root = jnp.matmul(
            vectors * jnp.sqrt(jnp.maximum(values, 0))[None], vectors.T, precision="highest"
        )
        normal = jax.random.normal(key, (*shape, len(self.names)), root.dtype)
        drift, scale = (
            jnp.broadcast_to(x, normal.shape)
            for x in ((self.mu - self.sigma**2 / 2) * dt, self.sigma * dt**0.5)
        )
        return drift + scale * jnp.matmul(normal, root, precision="highest")

    def check(self) -> None:
        """Raise ValueError unless the parameters that are known fit the names and make sense."""
        count = len(self.names)
        for name, axes in self.AXES.items():
            if (shape := np.shape(getattr(self, name)))[-axes:] != (count,) * axes:
                wanted = "one value for each" if axes == 1 else f"a {count} by {count} matrix"
                raise ArgumentError(
                    {name: ""}, f"has shape {shape}, but there are {count} names: give {wanted}"
                )
        enforce(self, self.RULES)
        if is_concrete(self.sigma) and not np.any(self.sigma, axis=-1).all():
            raise ArgumentError({"sigma": ""}, "is 0 for every fund: give one that has some risk")
        if is_concrete(self.correlation):
            for matrix in np.reshape(self.correlation, (-1, count, count)):
                _require_correlation(np.asarray(matrix, float), self.names)

    def is_valid(self) -> Bool[Array, ""]:
        """The same as a verdict, for use under `jit`."""
        matrix = jnp.asarray(self.correlation)
        flaws = abs(matrix - matrix.T).max(), abs(jnp.diag(matrix) - 1).max()
        least = jnp.linalg.eigvalsh(matrix)[0]
        # A step of finite differences in one entry is let through.
        return all_hold(self, self.RULES) & (jnp.maximum(*flaws) < 0.05) & (least > -_TYPED)


def _as_names(names: Any) -> tuple[str, ...]:
    listed: list[Any] = (
        list(names) if hasattr(names, "__iter__") and not isinstance(names, str) else [None]
    )
    if not all(isinstance(name, str) and name.strip() for name in listed):
        raise TypeError(f"names={shown(names)} must be a list with a name for each fund")
    if not 2 <= len(listed) <= MAX_FUNDS:
        raise ValueError(f"names has {len(listed)} funds: give from 2 to {MAX_FUNDS}")
    name, times = Counter(name.strip().casefold() for name in listed).most_common(1)[0]
    if times > 1:
        typed = next(each for each in listed if each.strip().casefold() == name)
        raise ValueError(f"names has {typed!r} {times} times: give each fund a name of its own")
    return tuple(map(str, listed))


def _as_shares(name: str, value: Any) -> np.ndarray:
    shares = as_parameter(name, value)
    if not is_concrete(shares):
        raise TypeError(f"{name} is traced, but it has no derivative: give plain numbers")
    shares = np.asarray(shares, float)
    if not (sound := np.abs(shares) <= _LARGEST_SHARE).all():
        raise ArgumentError(
            {name: f"{shares[~sound][0]:g}"}, "must be a share as a fraction: 0.5 for 50%"
        )
    return shares


def _as_bounds(value: Any, names: tuple[str, ...]) -> Rows:
    bounds, count = _as_shares("bounds", value), len(names)
    if bounds.shape not in ((2,), (count, 2)):
        raise ValueError(
            f"bounds has shape {bounds.shape}, but there are {count} names: "
            "give a pair (least, most) for each fund"
        )
    least, most = (bounds := np.broadcast_to(bounds, (count, 2))).T
    if (least - most)[worst := int(np.argmax(least - most))] > 0:
        raise ValueError(
            f"bounds of {names[worst]!r} are {least[worst]:g} and {most[worst]:g}: "
            "give the least first"
        )
    if least.sum() > 1 + _ROUNDING or most.sum() < 1 - _ROUNDING:
        raise ValueError(
            f"bounds allow the shares to sum to {least.sum():g} to {most.sum():g}, and never to 1: "
            + ("lower some least shares" if least.sum() > 1 else "raise some most shares")
        )
    return tuple(map(tuple, bounds.tolist()))


def _as_portfolios(value: Any, names: tuple[str, ...], bounds: Rows | None) -> Rows:
    rows = _as_shares("portfolios", value)
    if rows.ndim != 2 or rows.shape[1] != len(names) or not 0 < len(rows) <= MAX_PORTFOLIOS:
        raise ValueError(
            f"portfolios has shape {rows.shape}, but there are {len(names)} names: give from 1 to "
            f"{MAX_PORTFOLIOS} rows, each with a share for every fund"
        )
    misses = np.abs(rows.sum(axis=1) - 1)
    if misses.max() > _TYPED:
        worst = int(misses.argmax())
        raise ValueError(f"portfolios[{worst}] sums to {rows[worst].sum():.6g}: make it sum to 1")
    if bounds is not None:
        least, most = np.transpose(bounds)
        for row, fund in np.argwhere((rows < least - _TYPED) | (rows > most + _TYPED))[:1]:
            raise ValueError(
                f"portfolios[{row}] holds {rows[row, fund]:g} of {names[fund]!r}, outside its "
                "bounds: change that share, or leave bounds out"
            )
    return tuple(map(tuple, rows.tolist()))


def _require_correlation(matrix: np.ndarray, names: tuple[str, ...]) -> None:
    own = np.diag(matrix)
    if abs(own[worst := int(np.abs(own - 1).argmax())] - 1) > _ROUNDING:
        raise ValueError(
            f"correlation of {names[worst]!r} with itself is {own[worst]:g}: put ones on the "
            "diagonal, and give correlations, not covariances"
        )
    i, j = np.unravel_index(np.abs(matrix - matrix.T).argmax(), matrix.shape)
    if abs(matrix[i, j] - matrix[j, i]) > _ROUNDING:
        raise ValueError(
            f"correlation is not symmetric: {names[i]!r} with {names[j]!r} is {matrix[i, j]:g}, "
            f"but the reverse is {matrix[j, i]:g}; make them equal"
        )
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_ROUNDING:
        chief = ", ".join(repr(names[k]) for k in sorted(np.argsort(-np.abs(vectors[:, 0]))[:3]))
        raise ValueError(
            f"correlation is not positive semi-definite, as its least eigenvalue is "
            f"{values[0]:.3g}: no returns can have it, so move the entries among {chief} toward 0"
        )
