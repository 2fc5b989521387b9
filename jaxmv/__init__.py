"""Dynamic mean-variance frontiers for long-horizon investing, on JAX."""

from jaxmv.analysis.comparison import Comparison, compare
from jaxmv.analysis.device_check import check_device
from jaxmv.analysis.frontier import Frontier, frontier
from jaxmv.analysis.grid import Grid
from jaxmv.analysis.mixes import ConstantMix, GlidePath
from jaxmv.analysis.outcome import Outcome
from jaxmv.analysis.policy import Policy, solve
from jaxmv.analysis.sensitivities import Sensitivities, sensitivities
from jaxmv.analysis.simulation import simulate
from jaxmv.analysis.status import FrontierWarning, Status
from jaxmv.analysis.sweep import sweep
from jaxmv.history.calibrate import calibrate, fit
from jaxmv.history.fitted import Fit
from jaxmv.history.history import History
from jaxmv.history.market_file import load_market, save_market
from jaxmv.history.reading import read_history
from jaxmv.problem import GBM, Kou, Market, Merton, Plan

__all__ = [
    "GBM",
    "Comparison",
    "ConstantMix",
    "Fit",
    "Frontier",
    "FrontierWarning",
    "GlidePath",
    "Grid",
    "History",
    "Kou",
    "Market",
    "Merton",
    "Outcome",
    "Plan",
    "Policy",
    "Sensitivities",
    "Status",
    "calibrate",
    "check_device",
    "compare",
    "fit",
    "frontier",
    "load_market",
    "read_history",
    "save_market",
    "sensitivities",
    "simulate",
    "solve",
    "sweep",
]
