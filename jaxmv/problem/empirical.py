"""A history's own returns as a model: a period's log return is a sum of rows drawn independently.

With e the rows standardised to mean 0 and variance 1, and dt = (n + f) rows for 0 < f <= 1,

    x = c + sigma sqrt(dt / (n + f)) (e_1 + ... + e_n + sqrt(f) e_(n+1)),

where c sets E[X] = exp(mu dt). A part of a row thus has its share of the variance. With the
sample's own mu and sigma, and a whole number of rows, x is exactly a sum of the history's returns.
"""

import math
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Complex, Float, PRNGKeyArray

from jaxmv import _loops
from jaxmv.problem import lattice
from jaxmv.problem.model import Model
from jaxmv.problem.rules import Parameter, Rule, as_parameter, rule, shown

MAX_ROWS = 100_000
"""Four centuries of trading days."""

_EXPONENTS = np.geomspace(0.02, 50.0, 24)
"""Those tried in Chernoff's bound on a sum of standardised rows."""


class Empirical(Model):
    """Returns drawn from a history's rows, with no parametric law. `Empirical.of` makes one.

    The rows are data, and static: only `mu` and `sigma` are parameters. As a market's stock and
    bond, two of these are drawn from the same rows.

    Args:
        mu: expected return, continuously compounded, a year. Changing it shifts every row.
        sigma: volatility of the log return, a year. Changing it scales every row.
        log_returns: the rows, as fractions.
        periods_per_year: rows in a year.
    """

    log_returns: tuple[float, ...] = eqx.field(static=True, repr=False)
    periods_per_year: float = eqx.field(static=True)

    RULES: ClassVar[tuple[Rule, ...]] = (
        *Model.RULES,
        rule("sigma", lambda sigma: sigma > 0, "must be positive (0.15 for 15% a year)"),
    )

    def __post_init__(self) -> None:
        rows, frequency = _checked(self.log_returns, self.periods_per_year)
        object.__setattr__(self, "log_returns", tuple(rows.tolist()))
        object.__setattr__(self, "periods_per_year", frequency)
        super().__post_init__()

    @classmethod
    def of(cls, log_returns: Any, periods_per_year: float) -> Self:
        """The model whose rows are exactly these."""
        rows, frequency = _checked(log_returns, periods_per_year)
        mu, sigma = sample_parameters(rows, frequency).values()
        return cls(mu, sigma, tuple(rows.tolist()), frequency)

    @property
    def has_diffusion(self) -> bool:
        return False

    @property
    def shocks(self) -> np.ndarray:
        """The rows, standardised to mean 0 and variance 1."""
        rows = np.array(self.log_returns)
        return (rows - rows.mean()) / rows.std()

    @property
    def drift(self) -> Float[Array, ""]:
        """The mean log return over a year of whole rows."""
        return self.log_mean(1 / self.periods_per_year) * self.periods_per_year

    def cumulant(self, u: ArrayLike, dt: Parameter) -> Float[Array, "..."]:
        return self.cumulant_with(self.shocks, self._real(u), dt)

    def characteristic(self, w: ArrayLike, dt: Parameter) -> Complex[Array, "..."]:
        with jax.numpy_dtype_promotion("standard"):
            return jnp.exp(self.cumulant_with(self.shocks, 1j * jnp.asarray(w), dt))

    def log_mean(self, dt: Parameter) -> Float[Array, ""]:
        return self.shift_with(self.shocks, dt)

    def log_variance(self, dt: Parameter) -> Float[Array, ""]:
        return jnp.asarray(self.sigma**2 * dt)

    def sample(self, key: PRNGKeyArray, dt: Parameter, shape: tuple[int, ...]) -> Array:
        return self.sample_with(self.shocks, key, dt, shape)

    def largest_atom(self, dt: Parameter) -> Float[Array, ""]:
        """Any order of the same n whole rows gives one return, so it has a chance of n! / N^n."""
        whole, part = self.rows_in(dt)
        rows, count = len(self.log_returns), whole + jnp.floor(part + 1e-3)
        orders = jax.scipy.special.gammaln(jnp.minimum(count, rows) + 1)
        return jnp.exp(orders - (whole + 1) * math.log(rows))

    def cumulant_with(self, shocks: ArrayLike, u: Array, dt: Parameter) -> Array:
        """`cumulant`, for these standardised rows in place of the model's own."""
        return u * self.shift_with(shocks, dt) + self._noise_cumulant(shocks, u, dt)

    def shift_with(self, shocks: ArrayLike, dt: Parameter) -> Array:
        """The constant c, for these standardised rows."""
        return self.mu * dt - self._noise_cumulant(shocks, self._real(1.0), dt)

    def sample_with(
        self, shocks: ArrayLike, key: PRNGKeyArray, dt: Parameter, shape: tuple[int, ...]
    ) -> Array:
        """`sample`, for these standardised rows. The same key draws the same row numbers."""
        table = jnp.asarray(shocks, float)
        whole, part = self.rows_in(dt)

        def drawn(k: Array) -> Array:
            return table[jax.random.randint(jax.random.fold_in(key, k), shape, 0, len(table))]

        last = whole.astype(jnp.int32)
        total = _loops.fori_loop(
            jnp.int32(0), last, lambda k, total: total + drawn(k), jnp.zeros(shape, table.dtype)
        )
        total += jnp.sqrt(part) * drawn(last)
        return self.shift_with(shocks, dt) + self._row_std * total

    def rows_in(self, dt: Parameter) -> tuple[Array, Array]:
        """n and f: a period holds n whole rows and the part f of one more."""
        rows = jnp.asarray(dt * self.periods_per_year, float)
        # A rounding error above a whole number must not start a row, where sqrt(f) has no slope.
        whole = jnp.maximum(jnp.ceil(lax.stop_gradient(rows) - 1e-3) - 1, 0)
        return whole, rows - whole

    @property
    def _row_std(self) -> Parameter:
        return self.sigma / math.sqrt(self.periods_per_year)

    def _noise_cumulant(self, shocks: ArrayLike, u: Array, dt: Parameter) -> Array:
        whole, part = self.rows_in(dt)
        scaled = u * self._row_std
        return whole * _row_cumulant(shocks, scaled) + _row_cumulant(shocks, scaled * part**0.5)

    def _lattice(self, dt: Parameter) -> tuple[Float[Array, " cells"], Float[Array, " cells"]]:
        values, chances = sum_of_rows(self.shocks[None], *self.rows_in(dt), lattice.CELLS)
        return self.log_mean(dt) + self._row_std * values, chances

    def _require_law(self) -> None:
        """Finitely many rows have every moment."""


def sample_parameters(log_returns: np.ndarray, periods_per_year: float) -> dict[str, float]:
    """The mu and sigma with which an `Empirical` model leaves these rows as they are."""
    mu = (np.logaddexp.reduce(log_returns) - math.log(len(log_returns))) * periods_per_year
    return {"mu": float(mu), "sigma": float(log_returns.std()) * math.sqrt(periods_per_year)}


def sum_of_rows(
    shocks: Float[np.ndarray, "axes rows"], whole: Array, part: Array, cells: int
) -> tuple[Float[Array, " cells"], Array]:
    """The law of e_1 + ... + e_n + sqrt(f) e_(n+1) on a lattice with `cells` values on each axis.

    It is the values along an axis and the chance of each cell, which has no derivative. Each row is
    split between the cells around it, and the FFT turns the convolutions into a power.
    """
    axes, rows = shocks.shape
    whole, fixed_part = lax.stop_gradient((whole, part))
    sides = np.concatenate([shocks, -shocks])
    cumulants = [np.logaddexp.reduce(u * sides, axis=1).max() - math.log(rows) for u in _EXPONENTS]
    bounds = (whole + 1) * jnp.asarray(cumulants, float) + lattice.TAIL_DEPTH
    reach = jnp.min(bounds / jnp.asarray(_EXPONENTS, float))
    reach = jnp.minimum(reach, (whole + jnp.sqrt(fixed_part)) * float(sides.max()))
    step = 2.05 * reach / cells

    def transform(scale: Array | float) -> Array:
        place = jnp.asarray(shocks, float) * (scale / step)
        below = jnp.floor(place)
        corners = jnp.asarray(list(np.ndindex((2,) * axes)), float).T[:, :, None]
        cell = below[:, None] + corners
        weights = jnp.prod(1 - jnp.abs(place[:, None] - cell), axis=0) / rows
        table = jnp.zeros((cells,) * axes).at[tuple(cell.astype(jnp.int32) % cells)].add(weights)
        return jnp.fft.rfftn(table)

    row = transform(1.0)
    power = jnp.where(row == 0, 0, row ** whole.astype(row.dtype))
    product = jnp.where(whole > 0, power, 1) * transform(jnp.sqrt(fixed_part))
    chances = jnp.fft.fftshift(jnp.fft.irfftn(product, (cells,) * axes))
    rounding = 2 * (whole + 2) * float(jnp.finfo(chances.dtype).eps) * chances.max()
    chances = jnp.where(chances > rounding, chances, 0)
    stretch = jnp.sqrt((whole + part) / (whole + fixed_part))  # 1, with the derivative in dt
    return stretch * step * (jnp.arange(cells, dtype=float) - cells // 2), chances / chances.sum()


def _row_cumulant(shocks: ArrayLike, u: Array) -> Array:
    """log E[exp(u e)] over the rows e. It keeps its digits when small, and does not overflow."""
    shocks = jnp.asarray(shocks, float)
    terms = u[..., None] * shocks.reshape((1,) * u.ndim + (-1,))
    top = lax.stop_gradient(terms.real.max(-1))
    top = jnp.where(top > 20, top, 0)
    terms -= top[..., None]
    # The rows' mean is 0, so the first-order terms add only rounding.
    small = jnp.log1p(jnp.mean(jnp.expm1(terms) - jnp.where(top[..., None] > 0, 0, terms), -1))
    return jnp.where(top > 0, top + jnp.log(jnp.mean(jnp.exp(terms), -1)), small)


def _checked(log_returns: Any, periods_per_year: Any) -> tuple[np.ndarray, float]:
    frequency = as_parameter("periods_per_year", periods_per_year)
    if not (isinstance(frequency, float) and 0 < frequency <= 366):
        raise ValueError(
            f"periods_per_year={shown(periods_per_year)} must be the rows in a year, "
            "above 0 and at most 366"
        )
    if hasattr(log_returns, "__len__") and len(log_returns) > MAX_ROWS:
        raise ValueError(
            f"log_returns has {len(log_returns):,} rows, and {MAX_ROWS:,} is the most: "
            "use a lower frequency"
        )
    rows = np.asarray(as_parameter("log_returns", log_returns), float)
    if rows.ndim != 1 or rows.size < 2 or not (np.abs(rows) < 20).all() or rows.std() <= 1e-9:
        raise ValueError(
            f"log_returns={shown(log_returns)} must be a list of log returns, as fractions, "
            "that are not all the same"
        )
    return rows, frequency
