"""Simulation bears out each objective's figures, and a review gives the figures from any date."""

import numpy as np
import pytest

from tests.strategies.aims import AIMS, aimed, opening
from tests.strategies.policies import policy

pytestmark = pytest.mark.slow
PATHS = 200_000
FIGURES = "mean", "std", "chance_of_ruin", "value", "expected_shortfall", "spending"


def disagreements(solved):
    """The figures that differ by more than the review's error and the solver's together."""
    review, wrong = solved.review(*opening(solved.plan), paths=PATHS), {}
    for name in FIGURES:
        if (figure := getattr(solved, name)) is None:
            assert getattr(review, name) is None or name == "chance_of_ruin"
            continue
        # Figures with no estimate of their own are held to 0.1% of the plan's money, or of 1.
        unit = 1 if name == "chance_of_ruin" else solved.plan.wealth
        allowed = getattr(review, f"{name}_error") + getattr(solved, f"{name}_error", 1e-3 * unit)
        if not abs(getattr(review, name) - figure) <= allowed:
            wrong[name] = float(figure), getattr(review, name), float(allowed)
    return wrong


@pytest.mark.parametrize("kind", AIMS)
def test_simulation_agrees_with_the_figures_of_each_objective(kind):
    assert disagreements(aimed(kind)) == {}


@pytest.mark.parametrize("kind", ["withdrawals", "surplus", "initial_stock"])
def test_a_review_of_the_start_agrees_with_mean_variance(kind):
    assert disagreements(policy(kind)) == {}


def test_the_last_date_has_a_closed_form():
    solved = policy("plain")
    review = solved.review(19, 30.0, 10.0, paths=PATHS)
    np.testing.assert_allclose([review.stock, review.cash], solved.rebalance(19, 30.0, 10.0))
    assert review.bought == pytest.approx(review.stock - 30)
    first, second = (np.exp(solved.market.stock.cumulant(u, 1.0)) for u in (1, 2))
    mean = review.stock * first + review.cash * np.exp(solved.market.rate)
    assert abs(review.mean - mean) < review.mean_error < 1e-3 * mean
    assert abs(review.std - review.stock * np.sqrt(second - first**2)) < review.std_error


def test_today_accounts_for_all_the_money():
    sale = policy("both").review(10, 30.0, 0.0, paths=100)
    assert sale.bought < 0
    assert sale.costs == pytest.approx(0.05 - 0.01 * sale.bought)
    assert sale.stock + sale.cash + sale.costs == pytest.approx(30)
    rich = policy("surplus").review(10, 40.0, 30.0, paths=100)
    assert (rich.stock, rich.cash + rich.surplus, rich.mean) == pytest.approx((0, 70, 50))
    retiree = aimed("spending").review(3, 200.0, 300.0, paths=100)
    assert retiree.spend == aimed("spending").spend(3, 500.0)
    assert retiree.spend + retiree.stock + retiree.cash == pytest.approx(500)
    assert all(words in str(retiree) for words in ("Year 3 of 10", "Spend ", "worst 5%", "+-"))


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("period", (20, 1, 1)), ("stock", (0, -1, 1)), ("cash", (0, 1, [1, 2]))],
)
def test_bad_holdings_are_refused_by_name(name, arguments):
    with pytest.raises(ValueError, match=f"^{name}"):
        policy("plain").review(*arguments)
