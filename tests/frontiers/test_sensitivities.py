"""`sensitivities` against differences, closed forms and identities."""

import dataclasses

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxmv
from experiments.cases import CASES, changed
from experiments.studies.common import PLAN
from jaxmv.problem import PRESETS

pytestmark = pytest.mark.slow
KOU = PRESETS["kou"]
SPREAD = dataclasses.replace(KOU, borrow_rate=0.03)
SAVER = dataclasses.replace(PLAN, contribution=np.linspace(1.5, 0.5, 20))
FINER = jaxmv.Grid(level=4)
GROWTH = np.exp(KOU.rate * 20)
FIGURES = ("mean", "std", "gamma")


def differences(solve, value, step):
    above, below = solve(value + step), solve(value - step)
    return [float(getattr(above, of) - getattr(below, of)) / (2 * step) for of in FIGURES]


def derivatives(found, name):
    return [found.derivative(of, name) for of in FIGURES]


@pytest.fixture(scope="module")
def point():
    return jaxmv.sensitivities(KOU, PLAN, mean=36)


@pytest.fixture(scope="module")
def along():
    # Six points in place of fifty keep the test short.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxmv.frontiers.query.DEFAULT_POINTS", 6)
        return jaxmv.sensitivities(KOU, PLAN)


@pytest.mark.parametrize(
    ("market", "held", "value"),
    [
        pytest.param(KOU, "gamma", 100, id="gamma"),
        pytest.param(KOU, "mean", 30, id="mean"),
        pytest.param(KOU, "std", 12, id="std"),
        pytest.param(KOU, "risk_aversion", 0.04, id="risk_aversion"),
        pytest.param(SPREAD, "gamma", 100, id="the first trade rests where loans begin"),
    ],
)
def test_every_query_agrees_with_differences(market, held, value):
    found = jaxmv.sensitivities(market, PLAN, **{held: value})
    assert found.held == held
    # A searched query treats every parameter alike, so a few of them test it.
    for name in found.parameters if held == "gamma" else ("sigma", "rate", held):

        def solve(x, name=name):
            if name == held:
                return jaxmv.frontier(market, PLAN, **{held: x}, grid=FINER)
            return jaxmv.frontier(*changed(market, PLAN, **{name: x}), **{held: value}, grid=FINER)

        if (at := found.parameters[name]) != 0:
            # Shorter steps would measure the grid's noise.
            expected = differences(solve, at, max(0.04 * at, 2e-3))
            for of, slope in zip(FIGURES, expected, strict=True):
                # One that nearly cancels is held to an elasticity of 5e-4 instead.
                least = 5e-4 * float(getattr(found.point, of)) / at
                close = pytest.approx(slope, rel=0.01, abs=least)
                assert found.derivative(of, name) == close, (of, name)


def test_the_strategy_is_not_held_still():
    found = jaxmv.sensitivities(KOU, PLAN, gamma=100)
    assert derivatives(found, "sigma") == pytest.approx([-64.9, 19.9, 0], rel=0.01)


def test_rate_moves_both_rates_unless_a_loan_has_its_own():
    point = jaxmv.sensitivities(KOU, PLAN, gamma=100)
    apart = jaxmv.sensitivities(dataclasses.replace(KOU, borrow_rate=KOU.rate), PLAN, gamma=100)
    both = apart.derivative("std", "rate") + apart.derivative("std", "borrow_rate")
    assert point.derivative("std", "rate") == pytest.approx(both, rel=2e-3)  # on another grid
    assert apart.derivative("mean", "borrow_rate") < 0
    assert "borrow_rate" not in point.parameters
    assert "together" in point.notes["rate"]
    assert "one-sided" in apart.notes["borrow_rate"]


def test_a_schedule_is_shifted_scaled_or_moved_by_date():
    found = jaxmv.sensitivities(KOU, SAVER, mean=70)
    by_date = found.by_date("std")
    for direction, derivative in [
        (np.ones(20), found.derivative("std", "contribution")),
        (np.eye(20)[7], by_date[7]),
        (SAVER.contribution, found.elasticity("std", "contribution") * found.point.std),
    ]:

        def solve(x, direction=direction):
            problem = changed(KOU, SAVER, contribution=SAVER.contribution + x * direction)
            return jaxmv.frontier(*problem, mean=70)

        assert derivative == pytest.approx(differences(solve, 0, 0.03)[1], rel=0.01)
    assert by_date[0] == pytest.approx(found.derivative("std", "wealth"), rel=1e-3)
    # The currency does not matter: 1% more of every amount is 1% more std.
    amounts = ("wealth", "contribution", "mean")
    assert sum(found.elasticity("std", name) for name in amounts) == pytest.approx(1, abs=2e-3)


def test_the_default_frontier_holds_each_mean(along):
    assert along.held == "mean"
    np.testing.assert_allclose(along.point.std[::5], jaxmv.frontier(KOU, PLAN).std[::49])
    assert np.isfinite(along.table().select_dtypes("number")).all(axis=None)
    np.testing.assert_allclose(along.derivative("mean", "mu"), 0, atol=1e-9)
    # Where E[(W - gamma/2)^2] is least, the frontier's slope is (gamma/2 - mean) / std.
    mean, std, gamma = (getattr(along.point, of)[1:] for of in FIGURES)
    slope = along.derivative("std", "mean")[1:]
    np.testing.assert_allclose(slope, (gamma / 2 - mean) / std, rtol=5e-3)


def test_at_all_cash_derivatives_are_the_limits_along_the_frontier(along):
    near = jaxmv.sensitivities(KOU, PLAN, mean=10.001 * GROWTH)
    for name in ("mean", "rate", "wealth", "horizon", "contribution"):
        limit = along.derivative("std", name)[0]
        assert limit == pytest.approx(near.derivative("std", name), rel=5e-3), name
    assert along.derivative("std", "sigma")[0] == 0
    assert "all cash" in along.notes["mean"]


@pytest.mark.parametrize("query", [{"gamma": 5}, {"std": 0}, {"risk_aversion": np.inf}], ids=str)
def test_all_cash_grows_at_the_rate(query):
    found = jaxmv.sensitivities(KOU, PLAN, **query)
    expected = {"wealth": GROWTH, "rate": 200 * GROWTH, "horizon": 10 * KOU.rate * GROWTH, "mu": 0}
    for name, value in expected.items():
        assert derivatives(found, name)[:2] == pytest.approx([value, 0], abs=1e-9), name
    assert np.isfinite(found.table().filter(regex="^(d|elasticity)_")).all(axis=None)


def test_with_no_premium_the_strategy_is_held():
    with pytest.warns(jaxmv.FrontierWarning, match="all cash"):
        found = jaxmv.sensitivities(*changed(KOU, PLAN, mu=0.001), std=0)
    assert derivatives(found, "wealth") == pytest.approx([GROWTH, 0, 2 * GROWTH])
    assert "strategy is held" in found.notes["std"]


def test_no_cap_and_no_jumps_are_finite():
    found = jaxmv.sensitivities(*changed(KOU, PLAN, lam=0, sigma=0.3, max_leverage=None), gamma=30)
    assert "max_leverage" not in found.parameters
    assert np.isfinite(found.table().select_dtypes("number")).all(axis=None)
    assert found.derivative("mean", "lam") < 0
    assert "one-sided" in found.notes["lam"]


def test_costs_of_zero_are_flagged(point):
    assert point.derivative("std", "proportional_cost") > 0
    assert point.derivative("std", "initial_stock") == 0
    assert "one-sided" in point.notes["proportional_cost"]
    assert "approximate" in point.table().set_index("parameter").loc["fixed_cost", "note"]
    assert "approximate" in repr(point)
    assert "mean held fixed" in repr(point)


def test_results_are_shaped_like_the_query(point):
    calls = []
    found = jaxmv.sensitivities(
        KOU, PLAN, mean=[[20, 25], [36, 40]], progress=lambda *call: calls.append(call)
    )
    assert calls == [(done, 4) for done in range(5)]
    assert found.elasticity("std", "mu").shape == (2, 2)
    assert found.by_date("gamma").shape == (2, 2, 20)
    row = found.table().set_index(["point", "parameter"]).loc[2, "sigma"]
    assert row["mean"] == 36
    assert row["d_std"] == pytest.approx(point.derivative("std", "sigma"), rel=1e-4)
    assert row["elasticity_std"] == pytest.approx(row["d_std"] * row["value"] / row["std"])


def test_the_tornado_has_the_largest_effect_on_top(point):
    ax = point.plot(Figure().subplots())
    names = [label.get_text() for label in ax.get_yticklabels()]
    widths = [bar.get_width() for bar in ax.containers[0]]
    assert widths == [point.elasticity("std", name) for name in names]
    assert names[-2:] == ["mu", "mean"]
    assert "mean held fixed" in ax.get_title()
    assert not jaxmv.sensitivities(KOU, PLAN, gamma=5).plot(Figure().subplots()).containers


def test_a_frontier_is_drawn_as_curves(along):
    lines = {line.get_label(): line for line in along.plot(Figure().subplots()).lines}
    expected = along.derivative("std", "mu")[1:] * KOU.stock.mu / 100
    np.testing.assert_allclose(lines["mu"].get_ydata(), expected)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ({"mean": 5}, "mean=5 is out of reach"),
        ({"mean": 30, "std": 5}, "mean and std"),
        ({"gamma": np.nan}, "gamma=nan"),
        ({"gamma": np.ones(60_000)}, "gamma has 60,000 values"),
    ],
)
def test_bad_queries_are_refused(query, message):
    with pytest.raises(ValueError, match=message):
        jaxmv.sensitivities(KOU, PLAN, **query)


def test_misuse_is_explained(point):
    with pytest.raises(TypeError, match=r"jax\.grad"):
        jax.jit(lambda mean: jaxmv.sensitivities(KOU, PLAN, mean=mean))(30.0)
    with pytest.raises(ValueError, match="parameter='vol' must be one of mu, sigma"):
        point.derivative("std", "vol")
    with pytest.raises(ValueError, match="of='sigma'"):
        point.elasticity("sigma", "std")
    with pytest.raises(ValueError, match="held fixed"):
        point.plot(of="mean")


def test_the_derivatives_are_those_of_jax_grad_and_their_errors_are_estimated():
    found = jaxmv.sensitivities(KOU, PLAN, gamma=100)
    slopes = jax.grad(lambda m: jaxmv.frontier(m, PLAN, gamma=100.0).std)(KOU)
    for name, (_, truth) in CASES["paper_kou_20"].gradients.items():
        assert found.derivative("std", name) == pytest.approx(float(slopes.parameters[name]), 1e-7)
        error = found.error("std", name)
        assert abs(found.derivative("std", name) - truth) < 5 * error + 2e-3 * abs(truth)
        assert error < 0.03 * abs(truth)


def test_with_a_fee_rough_derivatives_are_named():
    market = dict(mu=0.0851, sigma=0.1736, lam=0.2582, rate=0.0208, borrow_rate=0.0454)
    terms = dict(
        contribution=1.1076, max_leverage=1.047, fixed_cost=0.2523, proportional_cost=0.0031
    )
    rough = changed(KOU, jaxmv.Plan(16, 8, wealth=10), **market, **terms)
    with pytest.warns(
        jaxmv.FrontierWarning, match="trading costs make the derivatives in .*max_leverage"
    ):
        found = jaxmv.sensitivities(*rough, gamma=191.0975, grid=jaxmv.Grid(level=3))
    assert "uncertain" in found.notes["max_leverage"]
    assert "any derivative" in found.notes["fixed_cost"]
    assert "mu" not in found.notes
