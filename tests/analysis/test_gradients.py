"""Derivatives against published values and finite differences of other programmes.

Gradients are slow to compile, so each compiled function serves several tests.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from experiments.baselines import wealth_programme
from experiments.cases import CASES, changed
from jaxmv import GBM, Grid, Market, Plan, frontier
from jaxmv._xla import packing
from jaxmv.scheme import derivatives, sweep
from tests.helpers import near

PAPER = CASES["paper_kou_20"]
MODEL = ("mu", "sigma", "lam", "p_up", "eta_up", "eta_down")
SPREAD = Market(PAPER.market.stock, 0.01, 0.03)
SHORT = Plan(horizon=6, wealth=10, max_leverage=1.5)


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


@functools.cache
def market_jacobian(name):
    case = CASES[name]
    return jax.jit(
        jax.jacrev(
            lambda market, gamma: figures(market, case.plan, "gamma", {"gamma": gamma}), (0, 1)
        )
    )


def assert_published(name, rtol):
    market, _ = market_jacobian(name)(CASES[name].market, CASES[name].gamma)
    for parameter, truth in CASES[name].gradients.items():
        derivative = market.rate if parameter == "rate" else getattr(market.stock, parameter)
        np.testing.assert_allclose(derivative[:2], truth, rtol=rtol, err_msg=parameter)


@pytest.mark.parametrize("name", ["paper_kou_20", "no_borrowing"])
def test_reference_gradients(name):
    assert_published(name, 0.01)


def test_reference_gradients_in_float32(float32):
    assert_published("paper_kou_20", 0.03)


def test_the_derivative_of_the_cost_in_gamma_is_the_shortfall():
    point = frontier(PAPER.market, PAPER.plan, gamma=100.0)
    _, (d_mean, d_std, _) = market_jacobian("paper_kou_20")(PAPER.market, 100.0)
    shortfall = 50 - point.mean
    assert 2 * point.std * d_std + 2 * shortfall * (0.5 - d_mean) == near(shortfall, rel=2e-3)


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


# The plan is traced, so this one program has the methods with and without costs.
full_jacobian = jax.jit(jax.jacrev(functools.partial(figures, SPREAD, SHORT, "gamma")))


def everything(**changes):
    values = values_of(SPREAD, SHORT, EVERYTHING + COSTS, gamma=40.0) | changes
    return {name: np.float64(value) for name, value in values.items()}


@pytest.mark.parametrize(
    "changes",
    [dict(max_leverage=1.3, gamma=80.0), dict(max_leverage=0.7, horizon=1.5, gamma=24.0)],
    ids=["binding cap and spread", "quarterly"],
)
def test_every_parameter_against_differences_of_another_programme(changes):
    values = everything(**changes)
    jacobian = full_jacobian(values)
    for name in (*EVERYTHING[:-1], "gamma"):
        truth = difference(functools.partial(programme, SPREAD, SHORT), values, name)
        assert_near(jacobian[name], truth, 0.01, name)
    np.testing.assert_allclose(jacobian["initial_stock"], 0, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("max_leverage", dict(max_leverage=3.0, horizon=18, contribution=0.6, gamma=70.0)),
        ("borrow_rate", dict(max_leverage=1.06, horizon=12, gamma=55.0)),
    ],
    ids=["a high cap, with debts that are paid off", "two kinks close together"],
)
def test_narrow_features_are_followed(name, changes):
    values = everything(**changes)
    truth = difference(functools.partial(programme, SPREAD, SHORT), values, name)
    assert_near(full_jacobian(values)[name], truth, 0.01, name)


@pytest.mark.parametrize(
    ("changes", "solve", "atol"),
    [
        pytest.param(
            dict(max_leverage=np.inf, gamma=45.0),
            functools.partial(figures, SPREAD, SHORT, "gamma", grid=Grid(level=5)),
            0.1,  # the std's slope in borrow_rate is 0.7, and its differences vary by 0.05
            marks=pytest.mark.slow,
        ),
        (dict(gamma=21.6), functools.partial(programme, SPREAD, SHORT), 1e-4),
    ],
    ids=["no cap", "next to all cash"],
)
def test_the_columns_suit_the_target_and_the_cap(changes, solve, atol):
    values = everything(mu=0.11, sigma=0.13, lam=0.1, **changes)
    jacobian = full_jacobian(values)
    for name in ("mu", "sigma", "lam", "borrow_rate"):
        truth = difference(solve, values, name)
        np.testing.assert_allclose(jacobian[name][:2], truth[:2], 0.01, atol, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("numbers", "step"),
    [
        ((0.0865, 0.1475, 0.1552, 0.0208, 6.0, 0.5861, 1.02, 0.0454, 50.6944), 1e-3),
        ((0.0841, 0.144, 0.349, 0.0121, 12.0, 0.6344, 1.08, 0.0282, 93.982), 2e-4),
    ],
    ids=["loans end within one wealth cell", "the first trade is near two kinks"],
)
def test_the_derivative_in_the_loan_rate_under_a_low_cap(numbers, step):
    names = "mu sigma lam rate horizon contribution max_leverage borrow_rate gamma"
    values = dict(zip(names.split(), numbers, strict=True))
    solve = functools.partial(figures, SPREAD, Plan(12, wealth=10), "gamma")
    found = jax.jacfwd(lambda rate: solve(values | dict(borrow_rate=rate)))(values["borrow_rate"])
    high, low = (
        solve(values | dict(borrow_rate=values["borrow_rate"] + move), Grid(level=6))
        for move in (step, -step)
    )
    assert_near(found, (high - low) / (2 * step), 0.01, "borrow_rate")


@pytest.mark.parametrize(("gamma", "trades"), [(38.3, False), (39.0, True)])
def test_each_side_of_a_jump_in_the_first_trade_has_its_own_derivative(gamma, trades):
    rates = dict(rate=PAPER.market.rate, borrow_rate=PAPER.market.rate)
    values = everything(fixed_cost=0.05, initial_stock=6, gamma=gamma, **rates)
    weight = frontier(*problem(SPREAD, SHORT, values), gamma=gamma).stock_weight
    assert (weight > 0.7) == trades
    truth = difference(functools.partial(figures, SPREAD, SHORT, "gamma"), values, "gamma", 0.002)
    assert_near(full_jacobian(values)["gamma"], truth, 0.02, "gamma")


@pytest.mark.parametrize("initial_stock", [0, 9], ids=["a purchase", "a sale"])
def test_the_proportional_cost_of_a_first_trade_that_moves_with_the_target(initial_stock):
    terms = dict(fixed_cost=0.02, proportional_cost=0.006, initial_stock=initial_stock)
    values = everything(borrow_rate=0.01, gamma=26.0, **terms)
    solve = functools.partial(figures, SPREAD, SHORT, "gamma")
    truth = difference(solve, values, "proportional_cost", 0.3)[:2]
    found = full_jacobian(values)["proportional_cost"][:2]
    assert np.abs(found - truth).max() < 0.02 * np.abs(truth).max()


@pytest.mark.parametrize(
    ("name", "growth", "rtol"), [("proportional_cost", 2, 0.03), ("fixed_cost", 4, 0.1)]
)
@pytest.mark.slow
def test_a_cost_of_zero_has_its_one_sided_derivative(name, growth, rtol):
    """A secant's error doubles when a proportional cost does, and when a fee grows fourfold."""
    values = everything(borrow_rate=0.01)
    solve = functools.partial(figures, SPREAD, SHORT, "gamma", grid=Grid(level=4))
    short, long = (
        (solve(values | {name: x}) - solve(values | {name: 1e-9})) / x
        for x in (2e-3, growth * 2e-3)
    )
    assert_near(full_jacobian(values)[name], 2 * short - long, rtol, name)


@pytest.mark.parametrize(
    "changes",
    [
        dict(gamma=1.0),
        dict(gamma=20 * np.exp(0.06)),
        dict(lam=0.0),
        dict(max_leverage=np.inf),
        dict(mu=0.0),
        dict(p_up=1.0),
        dict(gamma=0.0, wealth=1.0, contribution=-1.0),
        dict(gamma=1.0, fixed_cost=0.05),
    ],
)
def test_derivatives_are_finite_at_the_edges(changes):
    assert np.isfinite(list(full_jacobian(everything(**changes)).values())).all()


def test_the_all_cash_point_has_the_derivatives_of_cash():
    jacobian = full_jacobian(everything(gamma=1.0))
    np.testing.assert_allclose(jacobian["rate"], [60 * np.exp(0.06), 0, 0])
    np.testing.assert_allclose(jacobian["sigma"], 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "query", "held"),
    [("std", 15.0, [0, 1, 0]), ("risk_aversion", 0.03, np.array([2, 0, -1]) * 0.03**2)],
)
def test_a_searched_query_follows_the_implicit_function_theorem(kind, query, held, monkeypatch):
    """`held` is the query's slope in the mean, the std and gamma."""
    solve = functools.partial(figures, PAPER.market, PAPER.plan)
    values = {"sigma": 0.1452, kind: query}
    jacobian = jax.jacfwd(functools.partial(solve, kind))(values)

    same_grid = derivatives.traits(PAPER.plan)._replace(dense=kind == "risk_aversion")
    given = {"sigma": 0.1452, "gamma": float(solve(kind, values)[2])}
    monkeypatch.setattr(derivatives, "traits", lambda plan: same_grid)
    partials = jax.jacfwd(functools.partial(solve, "gamma"))(given)
    by_query = partials["gamma"] / np.dot(held, partials["gamma"])
    expected = partials["sigma"] - by_query * np.dot(held, partials["sigma"])
    np.testing.assert_allclose(jacobian["sigma"], expected, rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(jacobian[kind], by_query, rtol=1e-5)


@pytest.mark.slow
def test_a_risk_aversion_query_where_the_shortfall_is_a_small_share_of_the_gain():
    solve = functools.partial(figures, PAPER.market, PAPER.plan, "risk_aversion")
    fine = functools.partial(solve, grid=Grid(level=5))
    for risk_aversion in (0.03, 3.0, 8.0, 20.0):
        values = dict(mu=0.11, sigma=0.12, lam=0.1, risk_aversion=risk_aversion)
        jacobian = jax.jacfwd(solve)(values)
        for name in ("mu", "sigma", "risk_aversion"):
            step = 0.01 * values[name] / (3 if name == "mu" else 1)
            high, low = (fine(values | {name: values[name] + x}) for x in (step, -step))
            np.testing.assert_allclose(jacobian[name], (high - low) / (2 * step), rtol=0.01)


@pytest.mark.slow
def test_a_mean_query_with_contributions_under_vmap():
    market = Market(GBM(0.08, 0.18), 0.01)

    def std(contribution, mean):
        return frontier(market, Plan(20, wealth=0, contribution=contribution), mean=mean).std

    means = np.array([30.0, 40.0])
    slopes = jax.vmap(jax.grad(std, (0, 1)), (None, 0))(1.0, means)
    np.testing.assert_allclose(slopes[0], (std(1.01, means) - std(0.99, means)) / 0.02, rtol=0.01)
    np.testing.assert_allclose(
        slopes[1], (std(1.0, means + 0.2) - std(1.0, means - 0.2)) / 0.4, rtol=0.01
    )


@pytest.mark.parametrize(
    ("changes", "names"),
    [
        (
            dict(initial_stock=2, contribution=0.2, proportional_cost=0.005, gamma=40),
            ("mu", "sigma", "rate", "max_leverage", "contribution", *COSTS),
        ),
        (dict(max_leverage=0.75, gamma=44), ("sigma", "max_leverage", "fixed_cost")),
    ],
    ids=["borrowing", "a cap under 1"],
)
@pytest.mark.slow
def test_with_costs_the_moving_boundary_counts(changes, names):
    values = everything(rate=0.006, borrow_rate=0.006, fixed_cost=0.05, **changes)
    jacobian = full_jacobian(values)
    jacobian["rate"] += jacobian["borrow_rate"]

    def fine(values, level):
        values = values | {"borrow_rate": values["rate"]}
        return figures(SPREAD, SHORT, "gamma", values, Grid(level=level))

    for name in names:
        # The values are rough in the cap: at level 4 their differences are off by several percent.
        solve = functools.partial(fine, level=5 if name == "max_leverage" else 4)
        truth = difference(solve, values, name, 0.2 if name in COSTS else 0.04)[:2]
        # The std is near its peak, so some of its derivatives are close to zero.
        assert np.abs(jacobian[name][:2] - truth).max() < 0.03 * np.abs(truth).max(), name


@pytest.mark.slow
def test_a_fee_that_is_large_beside_the_first_purchase():
    market = Market(GBM(0.0644, 0.2145), 0.0279)
    plan = Plan(10, wealth=10, max_leverage=1.092, fixed_cost=0.1134)
    solve, values = functools.partial(figures, market, plan, "gamma"), dict(gamma=32.59)
    truth = difference(functools.partial(solve, grid=Grid(level=5)), values, "gamma", 0.02)
    assert_near(jax.jacfwd(solve)(values)["gamma"], truth, 0.02, "gamma")


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.filterwarnings("ignore::jaxmv.FrontierWarning")
def test_many_dates_with_fees_that_could_spend_any_surplus():
    plan = Plan(30, 360, wealth=10, max_leverage=1.5, fixed_cost=0.05)
    solve = functools.partial(figures, PAPER.market, plan, "gamma", grid=Grid(level=2))
    values = dict(sigma=0.1452, gamma=100.0)
    found = jax.jacfwd(lambda sigma: solve(values | dict(sigma=sigma)))(values["sigma"])
    assert_near(found, difference(solve, values, "sigma", 0.04), 0.03, "sigma")


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.parametrize(
    ("name", "cases"),
    [
        ("rate", [dict(gamma=gamma) for gamma in np.linspace(90, 110, 9).tolist()]),
        (
            "max_leverage",
            [dict(horizon=4.0, contribution=0.3, gamma=gamma) for gamma in (56.0, 58.0, 60.0)],
        ),
    ],
    ids=["a small loan, where the columns are closest", "just under the cap"],
)
def test_float32_keeps_the_response_of_a_first_trade_with_a_fee(name, cases):
    plan = Plan(16, 8, wealth=10, fixed_cost=0.02)
    jacobian = jax.jacfwd(functools.partial(figures, PAPER.market, plan, "gamma"))
    usual = dict(rate=0.02, max_leverage=1.28, horizon=16.0, contribution=1.0)
    cases = [usual | changes for changes in cases]
    exact = [jacobian(values)[name] for values in cases]
    with jax.enable_x64(False):
        rounded = [np.asarray(jacobian(values)[name]) for values in cases]
    for found, truth in zip(rounded, exact, strict=True):
        assert np.abs(found - truth).max() < 0.03 * np.abs(truth).max()


@pytest.mark.slow
def test_packing_changes_no_derivative(monkeypatch):
    def jacobian():
        values = dict(sigma=0.15, contribution=0.1, gamma=40.0)
        function = jax.jacrev(functools.partial(figures, SPREAD, SHORT, "gamma"))
        lowered = jax.jit(function).lower(values)
        assert ("small_call" in lowered.as_text()) == (jax.lib.__version__ in packing.TESTED)
        return lowered.compile()(values)

    packed = jacobian()
    monkeypatch.setattr(packing, "TESTED", ())
    for name, plain in jacobian().items():
        np.testing.assert_allclose(packed[name], plain, rtol=1e-8, atol=1e-12)


SAVER = Market(GBM(0.08, 0.15), 0.01), Plan(5.5, 11, wealth=10, contribution=np.arange(11) / 10)
SAVER_VALUES = dict(sigma=0.15, rate=0.01, max_leverage=0.7, gamma=42.0)


@pytest.fixture(scope="module")
def jacobian_by_blocks():
    """As in a long plan. The count of dates is prime, so some are left over."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sweep, "MOST_KEPT", 0)
        jacobian = jax.jit(jax.jacrev(functools.partial(figures, *SAVER, "gamma")))
        return jacobian.lower(SAVER_VALUES).compile()


@pytest.mark.slow
def test_a_sweep_by_blocks_of_dates(jacobian_by_blocks):
    jacobian = jacobian_by_blocks(SAVER_VALUES)
    for name in SAVER_VALUES:
        truth = difference(functools.partial(programme, *SAVER), SAVER_VALUES, name)
        assert_near(jacobian[name], truth, 0.01, name)


@pytest.mark.slow
def test_the_derivative_in_the_cap_is_smooth_as_its_kinks_pass_the_nodes(jacobian_by_blocks):
    caps = np.linspace(0.67, 0.73, 41).tolist()
    slopes = [jacobian_by_blocks(SAVER_VALUES | {"max_leverage": cap}) for cap in caps]
    slopes = [float(each["max_leverage"][0]) for each in slopes]
    assert slopes == near(np.polyval(np.polyfit(caps, slopes, 3), caps), rel=2e-3)


@pytest.mark.parametrize("in_a_loop", [False, True])
def test_second_derivatives_are_refused(in_a_loop):
    def std(sigma):
        return frontier(Market(GBM(0.08, sigma), 0.01), Plan(3, wealth=10), gamma=40.0).std

    function = (lambda sigma: jax.lax.map(std, sigma[None])[0]) if in_a_loop else std
    with pytest.raises(NotImplementedError, match="central differences of its gradient"):
        jax.eval_shape(jax.grad(jax.grad(function)), 0.2)
