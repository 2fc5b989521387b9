"""Problems with known answers for the other objectives, and for bonds and bounds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from experiments.cases import CASES
from jaxmv import Goal, MeanShortfall, PowerUtility, SpendingShortfall, TimeConsistent
from jaxmv.problem import Kou, Market, Plan
from jaxmv.problem.objectives import Objective


@dataclass(frozen=True)
class ObjectiveCase:
    """One point of an `objective`, or of mean-variance at `gamma`.

    `answer` maps figures of a `Frontier` to their values. `published` has others' figures for the
    same problem, with their own grid error, and `source` says where those come from.
    """

    market: Market
    plan: Plan
    answer: dict[str, float]
    objective: Objective | None = None
    gamma: float | None = None
    published: dict[str, float] = field(default_factory=dict)
    source: str | None = None

    @property
    def query(self) -> dict[str, Any]:
        """The keyword arguments of `frontier` or `solve`."""
        return {"objective": self.objective} if self.gamma is None else {"gamma": self.gamma}


_KOU = CASES["paper_kou_20"].market.stock
_REAL_STOCK = Kou(mu=0.0877, sigma=0.1459, lam=0.3191, p_up=0.2333, eta_up=4.3608, eta_down=5.504)
_WITH_BILLS = Market(
    _REAL_STOCK,
    bond=Kou(mu=0.0045, sigma=0.013, lam=0.5106, p_up=0.3958, eta_up=65.85, eta_down=57.75),
    correlation=0.08228,
)
_WITH_BONDS = Market(
    _REAL_STOCK,
    bond=Kou(mu=0.0239, sigma=0.0538, lam=0.383, p_up=0.6111, eta_up=16.19, eta_down=17.27),
    correlation=0.04554,
)
_WITH_CASH = Market(_KOU, rate=0.00623)
# Spending on 31 dates, the horizon among them.
_RETIREE = Plan(
    horizon=30, periods=30, wealth=1000, spending=(np.full(31, 35.0), np.full(31, 60.0))
)
_PLOTTING_DATA = "Chen, Shirazi, Forsyth and Li (arXiv 2306.10582), from their plotting data"

# The answers come from a programme on log wealth that shares no code with jaxmv, extrapolated from
# two grids and confirmed by simulation. A value is good to about 1e-4, but to 3e-4 for
# `spending_bonds_five` and 1e-3 for a `Goal`. The optimum in the threshold is flat, so the
# threshold, the expected shortfall and the reward beside it are less certain than the value.
OBJECTIVE_CASES: dict[str, ObjectiveCase] = {
    "mean_shortfall_bills": ObjectiveCase(
        _WITH_BILLS,
        Plan(horizon=5, periods=20, wealth=1000),
        objective=MeanShortfall(weight=1.0, level=0.05),
        answer={
            "value": 2134.931,
            "expected_shortfall": 699.0926,
            "threshold": 788.68,
            "mean": 1435.838,
        },
        published={"mean": 1437.7, "expected_shortfall": 697.6, "value": 2135.3},
        source="Forsyth, from the data files of the repository qcaoab/arva",
    ),
    "mean_shortfall_saver": ObjectiveCase(
        _WITH_CASH,
        Plan(horizon=30, periods=30, wealth=0, contribution=20),
        objective=MeanShortfall(weight=10.0, level=0.05),
        answer={
            "value": 9167.553,
            "expected_shortfall": 675.8003,
            "threshold": 757.2824,
            "mean": 2409.55,
        },
    ),
    "spending_bonds_one_and_a_half": ObjectiveCase(
        _WITH_BONDS,
        _RETIREE,
        objective=SpendingShortfall(weight=1.5, level=0.05),
        answer={
            "value": 1557.772,
            "expected_shortfall": -8.214615,
            "threshold": 114.4161,
            "spending": 1570.093,
        },
        published={"yearly_spending": 50.63, "expected_shortfall": -8.048, "value": 1557.5},
        source=_PLOTTING_DATA,
    ),
    "spending_bonds_one": ObjectiveCase(
        _WITH_BONDS,
        _RETIREE,
        objective=SpendingShortfall(weight=1.0, level=0.05),
        answer={
            "value": 1568.715,
            "expected_shortfall": -41.71318,
            "threshold": 59.74704,
            "spending": 1610.428,
        },
        published={"yearly_spending": 51.97, "expected_shortfall": -42.62, "value": 1568.5},
        source=_PLOTTING_DATA,
    ),
    "spending_bonds_five": ObjectiveCase(
        _WITH_BONDS,
        _RETIREE,
        objective=SpendingShortfall(weight=5.0, level=0.05),
        answer={
            "value": 1612.635,
            "expected_shortfall": 24.15552,
            "threshold": 187.906,
            "spending": 1491.857,
        },
        published={"yearly_spending": 48.12, "expected_shortfall": 24.09, "value": 1612.2},
        source=_PLOTTING_DATA,
    ),
    "spending_cash": ObjectiveCase(
        Market(
            Kou(mu=0.0774, sigma=0.1202, lam=0.3243, p_up=0.3793, eta_up=7.7209, eta_down=5.9989),
            rate=0.0126,
        ),
        _RETIREE,
        objective=SpendingShortfall(weight=1.0, level=0.05),
        answer={
            "value": 1610.32,
            "expected_shortfall": 55.72799,
            "threshold": 131.6399,
            "spending": 1554.592,
        },
        published={"value": 1605.22},
        source="Chen and Dang (arXiv 2603.06563v1), from their Table G.1",
    ),
    "goal_saver": ObjectiveCase(
        _WITH_CASH,
        Plan(horizon=20, periods=20, wealth=100, contribution=10),
        objective=Goal(amount=600.0),
        answer={"value": 0.7896748},
    ),
    "least_ruin": ObjectiveCase(
        _WITH_CASH,
        Plan(horizon=30, periods=30, wealth=1000, contribution=-45, charge=0.004),
        objective=Goal(amount=0.0),
        answer={"value": 0.8985393},
    ),
    "power_saver": ObjectiveCase(
        _WITH_CASH,
        Plan(horizon=30, periods=30, wealth=50, contribution=10),
        objective=PowerUtility(risk_aversion=3.0),
        answer={"mean": 1378.13, "value": 760.3384},
    ),
    "time_consistent": ObjectiveCase(
        _WITH_CASH,
        Plan(horizon=20, periods=20, wealth=10),
        objective=TimeConsistent(risk_aversion=0.05),
        answer={"mean": 30.10684, "std": 13.86523},
    ),
    "variance_bounds_bond": ObjectiveCase(
        _WITH_BONDS,
        Plan(
            horizon=25,
            periods=25,
            wealth=100,
            contribution=10,
            charge=0.004,
            stock_bounds=(0.2, 0.8),
        ),
        gamma=2400.0,
        answer={"mean": 907.0052, "std": 337.489},
    ),
}
