"""Mean-variance problems with known answers, shared by the tests and the benchmarks.

The answers in `CASES` are the converged values of programmes that share no code with jaxmv, and are
good to about 4e-5. The exception is `paper_gbm_160_dates`, whose std is uncertain by 0.5%: without
a cap, the best bet near bankruptcy is very large and converges slowly.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxmv.problem import GBM, Kou, Market, Merton, Plan


@dataclass(frozen=True)
class Case:
    """One frontier point, and the relative error `rtol` that default settings may leave in it.

    `gradients` maps a market parameter to (d mean, d std) at fixed gamma. Each is to be met
    within `gradient_rtol` of the larger of the two.
    """

    market: Market
    plan: Plan
    gamma: float
    mean: float
    std: float
    rtol: float
    gradients: dict[str, tuple[float, float]] = field(default_factory=dict)
    gradient_rtol: float = 0.01


_KOU = Kou(mu=0.0874, sigma=0.1452, lam=0.3483, p_up=0.2903, eta_up=4.7941, eta_down=5.4349)
_MERTON = Merton(mu=0.0817, sigma=0.1453, lam=0.3483, jump_mean=-0.07, jump_std=0.1924)
_PENSION_KOU = Kou(
    mu=0.08889, sigma=0.14771, lam=0.32222, p_up=0.27586, eta_up=4.4273, eta_down=5.2613
)

CASES: dict[str, Case] = {
    "paper_kou_20": Case(
        Market(stock=_KOU, rate=0.00623),
        Plan(horizon=20, periods=20, wealth=10, max_leverage=1.5),
        gamma=100.0,
        mean=36.22707,
        std=15.58816,
        rtol=1e-4,
        gradients={
            "mu": (306.3, -81.73),
            "sigma": (-64.88, 19.94),
            "lam": (-17.1, 5.716),
            "p_up": (-5.477, 2.715),
            "eta_up": (1.57, -0.7443),
            "eta_down": (1.034, -0.2711),
            "rate": (-58.28, -27.51),
        },
    ),
    "paper_kou_30": Case(
        Market(stock=_KOU, rate=0.00623),
        Plan(horizon=30, periods=30, wealth=10, max_leverage=1.5),
        gamma=100.0,
        mean=42.4015,
        std=12.84619,
        rtol=1e-4,
    ),
    "paper_merton_20": Case(
        Market(stock=_MERTON, rate=0.00623),
        Plan(horizon=20, periods=20, wealth=10, max_leverage=3.0),
        gamma=250.0,
        mean=74.01571,
        std=46.52536,
        rtol=3e-4,
    ),
    "paper_merton_30": Case(
        Market(stock=_MERTON, rate=0.00623),
        Plan(horizon=30, periods=30, wealth=10, max_leverage=3.0),
        gamma=250.0,
        mean=93.7168,
        std=41.71797,
        rtol=3e-4,
    ),
    "paper_gbm_160_dates": Case(
        Market(stock=GBM(mu=0.15, sigma=0.15), rate=0.04),
        Plan(horizon=10, periods=160, wealth=10, max_leverage=None),
        gamma=80.0,
        mean=38.47835,
        std=5.00529,
        rtol=1e-2,
    ),
    "paper_merton_160_dates": Case(
        Market(
            stock=Merton(
                mu=0.0795487, sigma=0.1765, lam=0.0585046, jump_mean=-0.788325, jump_std=0.4505
            ),
            rate=0.0445,
        ),
        Plan(horizon=10, periods=160, wealth=10, max_leverage=2.0),
        gamma=200.0,
        mean=24.63721,
        std=22.2574,
        rtol=5e-4,
    ),
    "no_borrowing": Case(
        Market(stock=_MERTON, rate=0.00623),
        Plan(horizon=25, periods=25, wealth=250000, max_leverage=1.0),
        gamma=2400000.0,
        mean=950235.23177,
        std=318884.30636,
        rtol=1e-4,
        gradients={
            "mu": (7826000.0, -3307000.0),
            "sigma": (-1677000.0, 957400.0),
            "jump_mean": (168900.0, -105800.0),
            "jump_std": (-717300.0, 420500.0),
        },
    ),
    "dear_borrowing": Case(
        Market(stock=_KOU, rate=0.00623, borrow_rate=0.03),
        Plan(horizon=20, periods=20, wealth=10, max_leverage=2.0),
        gamma=100.0,
        mean=35.16205,
        std=15.47932,
        rtol=3e-4,
    ),
    "one_date": Case(
        Market(stock=_KOU, rate=0.00623),
        Plan(horizon=1, periods=1, wealth=100, max_leverage=1.5),
        gamma=250.0,
        mean=103.18527,
        std=7.47347,
        rtol=1e-4,
    ),
    "monthly_negative_rate": Case(
        Market(stock=GBM(mu=0.05, sigma=0.2), rate=-0.005),
        Plan(horizon=10, periods=120, wealth=1, max_leverage=1.0),
        gamma=5.0,
        mean=1.4499,
        std=0.60454,
        rtol=5e-4,
    ),
    "many_small_jumps": Case(
        Market(
            stock=Kou(mu=0.09, sigma=0.11, lam=14.0, p_up=0.38, eta_up=30.0, eta_down=31.0),
            rate=0.02,
        ),
        Plan(horizon=20, periods=20, wealth=10, max_leverage=1.0),
        gamma=100.0,
        mean=35.92715,
        std=14.043,
        rtol=2e-4,
    ),
    "no_constraints": Case(
        Market(stock=_KOU, rate=0.00623),
        Plan(horizon=20, periods=20, wealth=10, max_leverage=None, solvency=False),
        gamma=100.0,
        mean=44.30542,
        std=13.70396,
        rtol=2e-3,
    ),
    "pension": Case(
        Market(stock=_PENSION_KOU, rate=0.00827),
        Plan(horizon=30, periods=30, wealth=0, max_leverage=1.0, contribution=10.0),
        gamma=1610.0,
        mean=696.57775,
        std=163.25243,
        rtol=2e-4,
    ),
    "pension_surplus_withdrawn": Case(
        Market(stock=_PENSION_KOU, rate=0.00827),
        Plan(
            horizon=30,
            periods=30,
            wealth=0,
            max_leverage=1.0,
            contribution=10.0,
            withdraw_surplus=True,
        ),
        gamma=1610.0,
        mean=704.72578,
        std=152.20249,
        rtol=2e-4,
    ),
    "two_dates_with_costs": Case(
        Market(stock=_KOU, rate=0.00623),
        Plan(
            horizon=10,
            periods=2,
            wealth=100,
            max_leverage=1.0,
            fixed_cost=1.0,
            proportional_cost=0.01,
        ),
        gamma=400.0,
        mean=147.51084,
        std=47.94115,
        rtol=5e-4,
    ),
}

# Awkward plans, with the answers of version 0.1.0 at level 5 and central differences of those.
# They guard against regression, and are not independent.
RELEASED: dict[str, Case] = {
    "fee": Case(
        Market(stock=_KOU, rate=0.01),
        Plan(horizon=10, periods=10, wealth=100, fixed_cost=0.3),
        gamma=500.0,
        mean=179.1806,
        std=63.58512,
        rtol=1e-3,
        gradients={"mu": (964.4, -64.5), "sigma": (-181.7, 39.54), "rate": (-2.153, -230.1)},
        gradient_rtol=0.05,
    ),
    "both_costs_saver": Case(
        Market(stock=_KOU, rate=0.01),
        Plan(
            horizon=10,
            periods=10,
            wealth=50,
            contribution=10,
            fixed_cost=0.2,
            proportional_cost=0.005,
        ),
        gamma=640.0,
        mean=233.1208,
        std=68.93623,
        rtol=1e-3,
        gradients={"mu": (1083.0, 10.33), "sigma": (-174.1, 35.01), "rate": (-1.969, -289.4)},
        gradient_rtol=0.05,
    ),
    "proportional_initial_stock": Case(
        Market(stock=_KOU, rate=0.01, borrow_rate=0.03),
        Plan(
            horizon=10,
            periods=10,
            wealth=100,
            max_leverage=1.5,
            initial_stock=90,
            proportional_cost=0.008,
        ),
        gamma=560.0,
        mean=189.8078,
        std=74.83719,
        rtol=1e-3,
        gradients={"mu": (1212.0, 25.25), "sigma": (-225.7, 17.57), "rate": (-64.84, -274.4)},
        gradient_rtol=0.05,
    ),
    "retiree": Case(
        Market(stock=_KOU, rate=0.01),
        Plan(horizon=10, periods=10, wealth=100, contribution=-8),
        gamma=200.0,
        mean=60.95437,
        std=33.15662,
        rtol=5e-4,
        gradients={"mu": (516.8, 4.328), "sigma": (-106.4, 4.533), "rate": (31.62, -226.0)},
    ),
    "target_is_a_debt": Case(
        Market(stock=_KOU, rate=0.01, borrow_rate=0.03),
        Plan(horizon=10, periods=10, wealth=100, contribution=-14),
        gamma=-20.0,
        mean=-26.79294,
        std=13.58164,
        rtol=5e-4,
        gradients={"mu": (198.2, 26.35), "sigma": (-44.35, -5.159), "rate": (80.53, -179.7)},
    ),
    "save_then_draw": Case(
        Market(stock=_KOU, rate=0.01),
        Plan(horizon=10, periods=10, wealth=30, contribution=np.repeat([15.0, -18.0], 5)),
        gamma=150.0,
        mean=50.38182,
        std=25.05253,
        rtol=5e-4,
        gradients={"mu": (398.3, -42.4), "sigma": (-86.74, 11.15), "rate": (44.32, -264.5)},
    ),
    "fee_retiree": Case(
        Market(stock=_KOU, rate=0.01),
        Plan(horizon=10, periods=10, wealth=100, contribution=-6, fixed_cost=0.2),
        gamma=260.0,
        mean=86.53234,
        std=37.53289,
        rtol=1e-3,
    ),
}


def changed(market: Market, plan: Plan, **values: Any) -> tuple[Market, Plan]:
    """The problem with new values for parameters of the model, the market or the plan."""

    def update(part: Any) -> Any:
        return replace(part, **{k: values.pop(k) for k in vars(part) if k in values})

    market, plan = update(replace(market, stock=update(market.stock))), update(plan)
    if values:
        raise ValueError(f"{', '.join(values)} is not a parameter of this problem")
    return market, plan
