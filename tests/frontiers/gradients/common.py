"""Problems, differences, and one Jacobian that is slow to compile and so serves many tests."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from experiments.baselines import wealth_programme
from experiments.cases import CASES, changed
from jaxmv import Market, Plan, frontier

PAPER = CASES["paper_kou_20"]
MODEL = ("mu", "sigma", "lam", "p_up", "eta_up", "eta_down")
SPREAD = Market(PAPER.market.stock, 0.01, 0.03)
SHORT = Plan(horizon=6, wealth=10, max_leverage=1.5)
EVERYTHING = (
    *MODEL,
    "rate",
    "borrow_rate",
    "horizon",
    "wealth",
    "max_leverage",
    "contribution",
    "initial_stock",
)
COSTS = ("fixed_cost", "proportional_cost")


def problem(market, plan, values):
    queries = "gamma", "mean", "std", "risk_aversion"
    return changed(market, plan, **{k: v for k, v in values.items() if k not in queries})


def values_of(market, plan, names, **query):
    parts = market.stock, market, plan
    return {n: next(getattr(p, n) for p in parts if hasattr(p, n)) for n in names} | query


def figures(market, plan, kind, values, grid=None):
    point = frontier(*problem(market, plan, values), **{kind: values[kind]}, grid=grid)
    return jnp.stack([point.mean, point.std, point.gamma])


def programme(market, plan, values):
    mean, std = wealth_programme.point(*problem(market, plan, values), values["gamma"], 480, 12)
    return np.array([mean, std, values["gamma"]])


def difference(function, values, name, share=0.01):
    # Over a shorter step in a rate, the noise of the grid would show.
    step = max(share * abs(values[name]) or 0.01, 1e-3)
    high, low = (function(values | {name: values[name] + sign * step}) for sign in (1, -1))
    return (np.asarray(high) - np.asarray(low)) / (2 * step)


def assert_near(derivative, truth, rtol, name):
    """A component that is near zero by chance is judged by the size of the other."""
    np.testing.assert_allclose(
        derivative[:2], truth[:2], rtol, rtol * np.max(np.abs(truth[:2])) / 10 + 1e-12, err_msg=name
    )


def assert_within(derivative, truth, share, name):
    """Both components are judged by the size of the larger."""
    np.testing.assert_allclose(
        derivative[:2], truth[:2], 0, share * np.abs(truth[:2]).max(), err_msg=name
    )


# With no `jit` the values are known, and each kind of plan has its own compiled program.
full_jacobian = jax.jacrev(functools.partial(figures, SPREAD, SHORT, "gamma"))


def everything(**changes):
    values = values_of(SPREAD, SHORT, EVERYTHING + COSTS, gamma=40.0) | changes
    return {name: np.float64(value) for name, value in values.items()}


def assert_as_released(case):
    solve = functools.partial(figures, plan=case.plan, kind="gamma", values={"gamma": case.gamma})
    slopes = jax.jacrev(solve)(case.market).parameters
    for name, truth in case.gradients.items():
        assert_within(slopes[name], np.array(truth), case.gradient_rtol, name)
