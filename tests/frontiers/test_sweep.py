"""A sweep gives each scenario what `frontier` gives it alone."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmv
from jaxmv import GBM, FrontierWarning, Market, Plan, Status
from jaxmv.frontiers import spread
from jaxmv.frontiers.scenarios import read_scenarios
from jaxmv.problem import PRESETS
from jaxmv.problem.objectives import MeanVariance
from tests.frontiers.sweep_problem import GAMMA, GRID, MU, PLAN, gradient, markets, solved
from tests.helpers import compilations

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::jaxmv.FrontierWarning")]


def assert_as_alone(result, index, market, plan=PLAN, **query):
    alone = jaxmv.frontier(market, plan, **(query or {"gamma": GAMMA}), grid=GRID)
    for found, expected in zip(jax.tree.leaves(result), jax.tree.leaves(alone), strict=True):
        np.testing.assert_allclose(found[index], expected, rtol=1e-7, atol=1e-10)


def test_many_markets_take_one_call_and_the_program_of_a_few(on_cpu):
    solved(markets(MU[:2]))
    calls = []
    mu, sigma = np.linspace(0.05, 0.1, 20)[:, None], np.linspace(0.18, 0.25, 5)
    with compilations() as compiled:
        result = solved(markets(mu, sigma), progress=lambda *counts: calls.append(counts))
    assert compiled == []
    assert result.std.shape == (20, 5)
    assert (calls[0], calls[-1]) == ((0, 100), (100, 100))
    assert len(calls) > 10
    assert calls == sorted(calls)
    for i, j in [(0, 0), (3, 4), (19, 2)]:
        assert_as_alone(result, (i, j), markets(mu[i, 0], sigma[j]))


def test_lists_pair_up_with_batches(capsys):
    plans = [Plan(horizon=3, wealth=wealth) for wealth in (9, 10, 11)]
    result = jaxmv.sweep(markets(MU[:3]), plans, gamma=GAMMA, grid=GRID, progress=True)
    assert "3/3" in capsys.readouterr().err
    for k, plan in enumerate(plans):
        assert_as_alone(result, k, markets(MU[k]), plan)


def test_a_query_out_of_reach_spoils_only_its_own_points():
    means, mu = np.array([10.4, 10.8]), np.array([0.08, 0.02, 0.09, 0.0])
    with pytest.warns(FrontierWarning) as caught:
        result = solved(markets(mu), gamma=None, mean=means)
    messages = "\n".join(str(warning.message) for warning in caught)
    assert "2 of 4 scenarios cannot reach the mean" in messages
    assert "index 1)" in messages
    lost = np.array([[0, 0], [0, 1], [0, 0], [1, 1]], bool)
    np.testing.assert_array_equal(np.isnan(result.std), lost)
    np.testing.assert_array_equal(result.status & Status.OUT_OF_REACH.value != 0, lost)
    assert_as_alone(result, 2, markets(0.09), mean=means)


def test_only_inaccurate_scenarios_are_refined():
    first = solved(markets())
    errors = np.maximum(first.mean_error / first.mean, first.std_error / first.std)
    rtol = float(np.median(errors)) * 1.001
    result = solved(markets(), grid=jaxmv.Grid(rtol=rtol))
    np.testing.assert_array_equal(np.abs(result.std / first.std - 1) > 1e-12, errors > rtol)
    assert np.all(result.std_error <= rtol * result.std)


def test_gradients_are_those_of_each_scenario():
    def central(mu=0.0, sigma=0.0):
        up, down = (solved(markets(MU + k * mu, 0.2 + k * sigma)).std for k in (1, -1))
        return (up - down) / (2 * (mu + sigma))

    expected = np.append(central(mu=1e-3), central(sigma=1e-3).sum())
    np.testing.assert_allclose(gradient(), expected, rtol=0.01, atol=0.02)


def test_frontier_works_inside_a_callers_own_shard_map():
    def std(mu):
        return jaxmv.frontier(markets(mu[0]), PLAN, gamma=GAMMA, grid=GRID).std[None]

    mesh, split = jax.sharding.Mesh(jax.devices()[:1], "x"), jax.sharding.PartitionSpec("x")
    own = jax.jit(jax.shard_map(std, mesh=mesh, in_specs=split, out_specs=split))
    np.testing.assert_allclose(own(MU[:1]), solved(markets(MU[:1])).std, rtol=1e-7)


def fingerprint(problem, values, setting):
    """Stands in for the solver, where the subject is which task goes where."""
    market, plan = problem[:2]
    mark = values * market.stock.mu * plan.periods + plan.schedule @ np.arange(plan.periods)
    return {
        "mean": mark,
        "std": mark,
        "error": 0 * mark,
        "status": jnp.zeros(mark.shape, jnp.int32),
    }


@pytest.fixture(params=["cpu", "gpu"])
def marked(request, monkeypatch):
    monkeypatch.setitem(jaxmv.sweep.__globals__, "differentiable", fingerprint)
    monkeypatch.setattr(spread, "_platform", lambda mesh: request.param)


def test_every_task_returns_to_its_place(marked):
    gammas = np.arange(1.0, 107).reshape(2, 53)
    stocks = [markets(0.05), PRESETS["kou"], markets(0.07), markets(0.08)]
    plans = [PLAN, Plan(2, wealth=1), Plan(3, wealth=1, contribution=[1, 2, 3]), PLAN]
    expected = [fingerprint(pair, gammas, None)["std"] for pair in zip(stocks, plans, strict=True)]
    np.testing.assert_allclose(jaxmv.sweep(stocks, plans, gamma=gammas).std, expected)
    np.testing.assert_allclose(jaxmv.sweep(stocks[0], PLAN, gamma=gammas).std, expected[0])
    staged = jax.jit(lambda stocks, gammas: jaxmv.sweep(stocks, plans, gamma=gammas).std)
    np.testing.assert_allclose(staged(stocks, gammas), expected)


def test_a_thousand_markets_each_get_their_own_gradient(marked):
    scale = np.arange(1000.0)
    found = jax.grad(lambda mu: solved(markets(mu)).std @ scale)(np.full(1000, 0.05))
    np.testing.assert_allclose(found, GAMMA * PLAN.periods * scale)


def test_the_last_axis_of_a_contribution_is_its_dates(marked):
    schedules = np.arange(9.0).reshape(3, 3)
    one = jaxmv.sweep(markets(MU[:3]), Plan(3, wealth=1, contribution=schedules[1]), gamma=0)
    each = jaxmv.sweep(markets(0.05), Plan(3, wealth=1, contribution=schedules), gamma=0)
    np.testing.assert_allclose(one.std, [14, 14, 14])
    np.testing.assert_allclose(each.std, [5, 14, 23])


def test_each_scenario_gets_the_cheapest_method_that_is_right():
    def methods(plan):
        groups = read_scenarios(markets(0.05), plan, MeanVariance(1.0))[1]
        return {(g.known.costs, g.known.homogeneous): list(g.places) for g in groups}

    fees = np.array([0, 0.1, 0])
    free, costly = (False, True), (True, False)
    assert methods(Plan(3, wealth=1, fixed_cost=fees)) == {free: [0, 2], costly: [1]}

    found = []
    jax.eval_shape(lambda x: found.append(methods(Plan(3, wealth=x))), fees)
    jax.eval_shape(lambda x: found.append(methods(Plan(3, wealth=x, fixed_cost=fees))), fees)
    assert found == [{free: [0, 1, 2]}, {(None, None): [0, 1, 2]}]


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"market": []}, ValueError, "market .* is empty"),
        ({"market": "kou"}, TypeError, "market='kou'"),
        ({"plan": [PLAN, None]}, TypeError, r"plan\[1\]=None"),
        ({"market": [markets()]}, ValueError, r"market\[0\] is itself a batch"),
        ({"plan": [PLAN, PLAN]}, ValueError, r"market \(37,\) and plan \(2,\)"),
        ({"market": markets(MU, np.full(2, 0.2))}, ValueError, r"mu \(37,\) and sigma \(2,\)"),
        (
            {"market": eqx.tree_at(lambda m: m.stock.sigma, markets(), 0.0555 - MU)},
            ValueError,
            r"sigma=-.* \(scenario 4\)",
        ),
        (
            {"market": Market(GBM(np.zeros((2000, 1)), np.ones(2000)), 0)},
            ValueError,
            "4,000,000 scenarios",
        ),
        ({"gamma": np.ones(300_000)}, ValueError, "limit is 10,000,000"),
        ({"mean": 11.0}, ValueError, "gamma and mean"),
        ({"mesh": "cpu"}, TypeError, "mesh='cpu'"),
        ({"progress": "yes"}, TypeError, "progress='yes'"),
    ],
)
def test_bad_input_is_refused_by_name(change, error, message):
    with pytest.raises(error, match=message):
        jaxmv.sweep(**{"market": markets(), "plan": PLAN, "gamma": GAMMA} | change)
