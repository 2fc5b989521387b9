"""What a strategy is chosen for. Each objective is one subclass of `Objective`."""

from jaxmv.problem.objectives.base import Expectations, Objective
from jaxmv.problem.objectives.goal import Goal
from jaxmv.problem.objectives.lifetime import LifetimeUtility
from jaxmv.problem.objectives.power import PowerUtility
from jaxmv.problem.objectives.shortfall import MeanShortfall, Shortfall, SpendingShortfall
from jaxmv.problem.objectives.utility import Utility
from jaxmv.problem.objectives.variance import MeanVariance, TimeConsistent

__all__ = [
    "Expectations",
    "Goal",
    "LifetimeUtility",
    "MeanShortfall",
    "MeanVariance",
    "Objective",
    "PowerUtility",
    "Shortfall",
    "SpendingShortfall",
    "TimeConsistent",
    "Utility",
]
