"""`check_device`: accuracy and speed on the current device, against independently known answers.

The answers are a closed form, and the converged values of programmes that share no code with the
solver. Those are good to about 4e-5, and the gradient to about 0.1%.
"""

import functools
import math
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmv.frontiers.frontier import frontier
from jaxmv.frontiers.refinement import Progress
from jaxmv.frontiers.status import FrontierWarning
from jaxmv.problem import GBM, PRESETS, Kou, Market, Plan

# float32 is allowed this multiple of a problem's tolerance.
FLOAT32_ALLOWANCE = 3
# The warm time is the least of this many calls, as other work on the machine only ever adds to it.
WARM_CALLS = 3


class DeviceCheck(NamedTuple):
    """The outcome on one problem.

    Attributes:
        name: what was solved.
        error: the largest relative error among its figures.
        tolerance: the error allowed in the current precision.
        passed: whether the error is within that. A NaN fails.
        first_seconds: the time of the first call, with any compilation.
        warm_seconds: the time of a later call.
    """

    name: str
    error: float
    tolerance: float
    passed: bool
    first_seconds: float
    warm_seconds: float


class _Problem(NamedTuple):
    name: str
    solve: Callable[[], Any]
    truth: tuple[float, ...]
    tolerance: float


def check_device(*, progress: Progress | None = None) -> list[DeviceCheck]:
    """Solve five problems with known answers, on JAX's default device and in its precision.

    Args:
        progress: called as `progress(done, total)` with counts of problems.
    """
    problems, report = _problems(), progress or (lambda done, total: None)
    rows: list[DeviceCheck] = []
    report(0, len(problems))
    for problem in problems:
        rows.append(_check(problem))
        report(len(rows), len(problems))
    return rows


def _check(problem: _Problem) -> DeviceCheck:
    seconds = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FrontierWarning)  # the true error is measured instead
        for _ in range(1 + WARM_CALLS):
            start = time.perf_counter()
            found = np.array(problem.solve(), float)  # reading the values waits for the device
            seconds.append(time.perf_counter() - start)
    error = float(np.max(np.abs(found / problem.truth - 1)))
    single = jax.dtypes.canonicalize_dtype(float) == np.float32
    tolerance = round(problem.tolerance * (FLOAT32_ALLOWANCE if single else 1), 12)
    return DeviceCheck(
        problem.name, error, tolerance, error <= tolerance, seconds[0], min(seconds[1:])
    )


def _problems() -> list[_Problem]:
    """One problem for each of the solver's methods, and a gradient."""
    kou, paper = PRESETS["kou"], Plan(horizon=20, wealth=10, max_leverage=1.5)
    gbm, one_date = Market(GBM(mu=0.07, sigma=0.2), rate=0.02), Plan(horizon=1, wealth=100)
    saver = Market(Kou(0.08889, 0.14771, 0.32222, 0.27586, 4.4273, 5.2613), rate=0.00827)
    pension = Plan(horizon=30, wealth=0, contribution=10)
    costly = Plan(horizon=10, periods=2, wealth=100, fixed_cost=1, proportional_cost=0.01)
    gradient = jax.jit(jax.grad(lambda market: frontier(market, paper, gamma=100.0).std))
    return [
        _Problem(
            "One date, closed form",
            functools.partial(_last_point, gbm, one_date, 250.0),
            _one_date(gbm, one_date, 250.0),
            1e-4,
        ),
        _Problem(
            "Kou, 20 years, 50 points",
            functools.partial(_last_point, kou, paper, np.linspace(30, 100, 50)),
            (36.22707, 15.58816),
            1e-4,
        ),
        _Problem(
            "Contributions, 30 years",
            functools.partial(_last_point, saver, pension, 1610.0),
            (696.57775, 163.25243),
            2e-4,
        ),
        _Problem(
            "Trading costs, 2 dates",
            functools.partial(_last_point, kou, costly, 400.0),
            (147.51084, 47.94115),
            5e-4,
        ),
        _Problem(
            "Gradient, Kou, 20 years",
            lambda: jax.tree.leaves(gradient(kou)),
            # d std / d (mu, sigma, lam, p_up, eta_up, eta_down, rate)
            (-81.73, 19.94, 5.716, 2.715, -0.7443, -0.2711, -27.51),
            1e-2,
        ),
    ]


def _last_point(market: Market, plan: Plan, gamma: Any) -> tuple[float, float]:
    found = frontier(market, plan, gamma=gamma)
    return np.asarray(found.mean).flat[-1], np.asarray(found.std).flat[-1]


def _one_date(market: Market, plan: Plan, gamma: float) -> tuple[float, float]:
    """Mean and std for GBM over one year, where the cap does not bind.

    With Y the stock's return over cash, the best amount is (gamma/2 - all cash) E[Y] / E[Y^2].
    """
    stock, cash = math.exp(market.stock.mu), math.exp(market.rate)
    excess, variance = stock - cash, stock**2 * math.expm1(market.stock.sigma**2)
    amount = (gamma / 2 - plan.wealth * cash) * excess / (variance + excess**2)
    return plan.wealth * cash + amount * excess, amount * math.sqrt(variance)
