"""One life by HARK's `PortfolioConsumerType`. It needs the package `econ-ark`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsPortfolioModel import PortfolioConsumerType

from jaxmv import LifetimeUtility, Market, Plan


def solver(
    market: Market, plan: Plan, aim: LifetimeUtility, assets: int, shares: int, returns: int
) -> Callable[[], dict[str, Any]]:
    """A call that gives today's spending and share in stock, with so many points on each grid.

    It is for a GBM and cash, yearly dates, a level pension, and no essentials or bequest.
    """
    assert plan.mortality is not None
    # HARK adds a last date on which everything is spent, and counts money in pensions.
    years, pension = plan.periods - 1, float(plan.contribution)
    agent = PortfolioConsumerType(
        T_cycle=years,
        CRRA=aim.risk_aversion,
        DiscFac=np.exp(-aim.impatience),
        LivPrb=plan.mortality.survival(plan.age + np.arange(years), 1).tolist(),
        Rfree=[np.exp(market.rate)] * years,
        RiskyAvg=np.exp(market.parameters["mu"]),
        RiskyStd=market.parameters["sigma"],
        PermGroFac=[1.0] * years,
        PermShkStd=[0.0] * years,
        TranShkStd=[0.0] * years,
        PermShkCount=1,
        TranShkCount=1,
        UnempPrb=0.0,
        aXtraCount=assets,
        ShareCount=shares,
        RiskyCount=returns,
    )

    def call() -> dict[str, Any]:
        agent.solve()
        today, money = agent.solution[0], plan.wealth / pension + 1
        return {"spend": pension * today.cFuncAdj(money), "stock_weight": today.ShareFuncAdj(money)}

    return call
