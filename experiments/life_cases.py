"""Lives and menus of funds with known answers.

The lives' answers are from Carroll's endogenous grid in NumPy, and are good to about 2e-4. The
funds' are from a programme on log wealth with 101 efficient portfolios, and good to 1e-4.
"""

from typing import Any, NamedTuple

import numpy as np

from experiments.objective_cases import ObjectiveCase
from jaxmv import (
    GBM,
    Empirical,
    Funds,
    Goal,
    Gompertz,
    LifeTable,
    LifetimeUtility,
    Market,
    MeanShortfall,
    Partner,
    Plan,
    PowerUtility,
    growing,
)
from jaxmv.problem import PRESETS


class LifeCase(NamedTuple):
    """`decisions` are (period, wealth, spending, share of the rest in stock), with all alive."""

    market: Market
    plan: Plan
    objective: LifetimeUtility
    answer: dict[str, float]
    decisions: list[tuple[int, float, float, float]]

    @property
    def query(self) -> dict[str, Any]:
        """The keyword arguments of `frontier` or `solve`."""
        return {"objective": self.objective}


def _from_65(chances: str) -> LifeTable:
    return LifeTable(65, np.array(chances.split(), float))


def _life(horizon: int, age: float = 65, **terms: Any) -> Plan:
    usual: dict[str, Any] = {"spending": (0, None), "mortality": Gompertz(88, 10)}
    return Plan(horizon, age=age, **usual | terms)


_KOU = PRESETS["kou"]
_HEIRS = LifetimeUtility(4, 0.01, bequest=10, bequest_floor=20)
_COUPLE: dict[str, Any] = {
    "wealth": 1000,
    "contribution": 30,
    "mortality": Gompertz(86, 10),
    "partner": Partner(62, Gompertz(91, 9), survivor_income=0.65, survivor_need=0.7),
}
_COCCO = _from_65("""
0.02397 0.02586 0.02793 0.0303 0.03301 0.03607 0.03945 0.0431 0.0469 0.05079 0.05492 0.05943
0.0643 0.06969 0.07576 0.08283 0.09078 0.09911 0.10718 0.11497 0.12378 0.13424 0.1456 0.1577
0.17058 0.1846 0.19998 0.21596 0.23158 0.24618 0.26004 0.27536 0.28943 0.3039 0.3191 0.5
""")
_LOCKWOOD = _from_65("""
0.01874 0.02046 0.02227 0.02428 0.02646 0.0289 0.03165 0.03462 0.03786 0.0414 0.04543 0.04997
0.05481 0.05991 0.06546 0.07169 0.07879 0.08682 0.09583 0.10592 0.11703 0.12914 0.14239 0.15669
0.1721 0.18861 0.2064 0.2252 0.24533 0.26625 0.28748 0.30794 0.32801 0.3472 0.36411 0.38241
0.40066 0.41989 0.44762 0.46552 0.48387 0.5 0.5 0.5 0.5 0.5
""")

LIFE_CASES = {
    "hark": LifeCase(
        Market(GBM(0.05826891, 0.18), 0.009950331),
        _life(35, wealth=19, contribution=1),
        LifetimeUtility(4, 0.03045921),
        {"value": 1.95808, "spend": 2.183577, "stock_weight": 0.8399974, "spending": 44.04779},
        [(0, 5.0, 1.3101, 1.0), (15, 5.0, 1.4989, 1.0), (30, 5.0, 2.0766, 0.8626)],
    ),
    "cocco_gomes_maenhout": LifeCase(
        Market(Empirical.of([-0.2381709, *[0.05826891] * 4, 0.2866305], 1), 0.01980263),
        _life(36, wealth=83.0837, contribution=16.9163, mortality=_COCCO),
        LifetimeUtility(10, 0.04082199),
        {"value": 21.86124, "spend": 23.22359, "stock_weight": 0.8195346},
        [(0, 40.0, 19.2408, 1.0), (15, 100.0, 25.7472, 0.6899), (30, 200.0, 53.5816, 0.2556)],
    ),
    "no_income": LifeCase(
        _KOU,
        _life(40, wealth=1000),
        LifetimeUtility(3, 0.02),
        {"value": 45.65012, "spend": 50.16965, "stock_weight": 0.578315, "spending": 1263.224},
        [(10, 40.0, 2.5769, 0.5783), (20, 150.0, 13.8428, 0.5783), (37, 500.0, 196.286, 0.5783)],
    ),
    "pension_and_heirs": LifeCase(
        _KOU,
        _life(40, wealth=1000, contribution=[0] * 2 + [12] * 38),
        _HEIRS,
        {"value": 58.12689, "spend": 56.99396, "stock_weight": 0.6240814, "spending": 1412.203},
        [(10, 58.24, 15.7403, 1.0), (20, 218.4, 29.8182, 0.939), (37, 728.0, 80.4991, 0.5823)],
    ),
    "save_then_spend": LifeCase(
        _KOU,
        _life(
            70,
            35,
            wealth=80,
            contribution=[12] * 30 + [10] * 40,
            spending=(0, [0] * 30 + [70] * 40),
            stock_bounds=(0.2, 0.9),
            charge=0.004,
        ),
        LifetimeUtility(5, 0, bequest=1, bequest_floor=30),
        {"value": 43.97151, "spend": 0.0, "stock_weight": 0.8999998, "spending": 1103.12},
        [(17, 33.6, 0.0, 0.9), (35, 126.0, 17.4419, 0.9), (67, 420.0, 70.0, 0.2799)],
    ),
    "whole_life": LifeCase(
        _KOU,
        _life(80, 25, wealth=5, contribution=np.append(growing(40, 0.015, 40), [15] * 40)),
        LifetimeUtility(8, 0.02),
        {"value": 43.91595, "spend": 40.40501, "stock_weight": 0.9999998, "spending": 2890.472},
        [
            (20, 111.0286, 43.5208, 1.0),
            (40, 416.3574, 34.4918, 0.4864),
            (77, 1387.858, 506.4267, 0.2293),
        ],
    ),
    "log_with_bond_quarterly": LifeCase(
        Market(GBM(0.05, 0.22), bond=GBM(0.02, 0.07), correlation=0.2),
        _life(30, 70, periods=120, wealth=400, contribution=3),
        LifetimeUtility(1, 0.03, bequest=3),
        {"value": 37.0563, "spend": 10.407, "stock_weight": 0.938492, "spending": 605.1154},
        [(30, 30.4, 2.8746, 1.0), (60, 114.0, 5.7195, 1.0), (117, 380.0, 26.555, 0.6851)],
    ),
    "couple": LifeCase(
        _KOU,
        _life(45, 66, **_COUPLE),
        LifetimeUtility(4, 0.01),
        {"value": 83.22464, "spend": 83.50739, "stock_weight": 0.7635103, "spending": 2640.375},
        [(11, 94.0, 33.795, 1.0), (22, 352.5, 66.3283, 0.9126), (42, 1175.0, 521.7443, 0.471)],
    ),
    "couple_with_heirs": LifeCase(
        _KOU,
        _life(45, 66, **_COUPLE, stock_bounds=(0.2, 0.7)),
        _HEIRS,
        {"value": 77.16955, "spend": 72.96002, "stock_weight": 0.6999999, "spending": 2318.212},
        [(11, 94.0, 28.464, 0.7), (22, 352.5, 46.4075, 0.7), (42, 1175.0, 121.9633, 0.5326)],
    ),
}

ANNUITY_CASES = {
    "now": (
        *LIFE_CASES["pension_and_heirs"][:3],
        0.1,
        65,
        {"price": 21.09809, "amount": 322.5531, "value": 59.81649, "value_without": 58.12666},
    ),
    "from_85": (
        *LIFE_CASES["pension_and_heirs"][:3],
        0.15,
        85,
        {"price": 4.023857, "amount": 87.35772, "value": 59.69935, "value_without": 58.12666},
    ),
    "lockwood": (
        Market(GBM(0.05, 0.2), 0.0295588),
        _life(46, wealth=500, contribution=38.9975, mortality=_LOCKWOOD, stock_bounds=(0, 0)),
        LifetimeUtility(2, 0.0295588),
        0.0,
        65,
        {"price": 12.82126, "amount": 499.4069, "value": 77.9946, "value_without": 68.13673},
    ),
}
"""The market, plan, objective, load, start age and answer."""

# Das, Ostrov, Radhakrishnan and Srivastav (2020): 15 portfolios in equal steps. They report 0.669.
_DAS = Market(
    funds=Funds(
        ["US bonds", "World stocks", "US stocks"],
        [0.0493, 0.077, 0.0886],
        [0.04123106, 0.1989975, 0.1979899],
        [[1.0, -0.2071939, -0.2572479], [-0.2071939, 1.0, 0.7842741], [-0.2572479, 0.7842741, 1.0]],
        portfolios=np.linspace([0.909782, 0.021171, 0.069047], [0.072707, -0.246327, 1.17362], 15),
    )
)
FIVE_FUNDS = Market(
    funds=Funds(
        ["Home equity", "World equity", "Long bonds", "Bills", "Property"],
        [0.065, 0.07, 0.022, 0.005, 0.048],
        [0.17, 0.19, 0.08, 0.0, 0.14],
        [
            [1, 0.75, 0.1, 0, 0.55],
            [0.75, 1, 0.05, 0, 0.45],
            [0.1, 0.05, 1, 0, 0.2],
            [0, 0, 0, 1, 0],
            [0.55, 0.45, 0.2, 0, 1],
        ],
        [[0, 0.5], [0, 0.5], [0, 1], [0, 1], [0, 0.15]],
    )
)
_SAVER: dict[str, Any] = {"horizon": 25, "wealth": 100, "contribution": 10}

FUND_CASES = {
    "das_goal": ObjectiveCase(_DAS, Plan(10, wealth=100), {"value": 0.6701484}, Goal(200)),
    "das_goal_withdrawing": ObjectiveCase(
        _DAS, Plan(10, wealth=100, contribution=[0] + [-5] * 9), {"value": 0.3865987}, Goal(200)
    ),
    "five_goal": ObjectiveCase(FIVE_FUNDS, Plan(**_SAVER), {"value": 0.8104628}, Goal(700)),
    "five_power": ObjectiveCase(
        FIVE_FUNDS, Plan(**_SAVER, charge=0.004), {"value": 578.7614}, PowerUtility(4)
    ),
    "five_shortfall": ObjectiveCase(
        FIVE_FUNDS, Plan(**_SAVER), {"value": 2238.127}, MeanShortfall(3)
    ),
    "five_lifetime": ObjectiveCase(
        FIVE_FUNDS,
        _life(40, wealth=1000, contribution=12),
        {"value": 58.94551},
        LifetimeUtility(4, 0.01),
    ),
}
