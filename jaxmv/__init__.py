"""Dynamic mean-variance frontiers for long-horizon investing, on JAX."""

from jaxmv import _process  # noqa: F401 (first, as the command must hear Ctrl-C while JAX loads)
from jaxmv.frontiers.derivative_table import Sensitivities
from jaxmv.frontiers.device_check import check_device
from jaxmv.frontiers.frontier import frontier
from jaxmv.frontiers.grid import Grid
from jaxmv.frontiers.result import Frontier
from jaxmv.frontiers.sensitivities import sensitivities
from jaxmv.frontiers.status import FrontierWarning, Status
from jaxmv.frontiers.sweep import sweep
from jaxmv.history.calibrate import calibrate, fit
from jaxmv.history.fitted import Fit
from jaxmv.history.fund_history import FundHistory
from jaxmv.history.funds_file import read_funds
from jaxmv.history.history import History
from jaxmv.history.life_table import read_life_table
from jaxmv.history.market_file import load_market, save_market
from jaxmv.history.reader import read_history
from jaxmv.problem import (
    GBM,
    Empirical,
    Funds,
    Gompertz,
    Kou,
    LifeTable,
    Market,
    Merton,
    Model,
    Partner,
    Plan,
    Provenance,
)
from jaxmv.problem.objectives import (
    Goal,
    LifetimeUtility,
    MeanShortfall,
    PowerUtility,
    SpendingShortfall,
    TimeConsistent,
    Utility,
)
from jaxmv.problem.schedules import growing
from jaxmv.report.plan import write_report
from jaxmv.strategies.annuity import Annuity, best_annuity
from jaxmv.strategies.comparison import Comparison, compare
from jaxmv.strategies.custom import CustomStrategy
from jaxmv.strategies.glide import best_glide_path
from jaxmv.strategies.mixes import ConstantMix, GlidePath
from jaxmv.strategies.outcome import Outcome
from jaxmv.strategies.policy import Policy, load_policy
from jaxmv.strategies.review import Review
from jaxmv.strategies.simulation import simulate
from jaxmv.strategies.solve import solve
from jaxmv.strategies.spending import SpendingRule

__all__ = [
    "GBM",
    "Annuity",
    "Comparison",
    "ConstantMix",
    "CustomStrategy",
    "Empirical",
    "Fit",
    "Frontier",
    "FrontierWarning",
    "FundHistory",
    "Funds",
    "GlidePath",
    "Goal",
    "Gompertz",
    "Grid",
    "History",
    "Kou",
    "LifeTable",
    "LifetimeUtility",
    "Market",
    "MeanShortfall",
    "Merton",
    "Model",
    "Outcome",
    "Partner",
    "Plan",
    "Policy",
    "PowerUtility",
    "Provenance",
    "Review",
    "Sensitivities",
    "SpendingRule",
    "SpendingShortfall",
    "Status",
    "TimeConsistent",
    "Utility",
    "best_annuity",
    "best_glide_path",
    "calibrate",
    "check_device",
    "compare",
    "fit",
    "frontier",
    "growing",
    "load_market",
    "load_policy",
    "read_funds",
    "read_history",
    "read_life_table",
    "save_market",
    "sensitivities",
    "simulate",
    "solve",
    "sweep",
    "write_report",
]
