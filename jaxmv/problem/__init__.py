"""What is to be solved: the stock's model, the market around it and the investor's plan."""

from jaxmv.problem.checks import check_problem, is_valid
from jaxmv.problem.empirical import Empirical
from jaxmv.problem.funds import Funds
from jaxmv.problem.gbm import GBM
from jaxmv.problem.kou import Kou
from jaxmv.problem.market import Market
from jaxmv.problem.merton import Merton
from jaxmv.problem.model import Model
from jaxmv.problem.mortality import Gompertz, LifeTable, Partner
from jaxmv.problem.plan import Plan
from jaxmv.problem.presets import PRESETS
from jaxmv.problem.provenance import Provenance

__all__ = [
    "GBM",
    "PRESETS",
    "Empirical",
    "Funds",
    "Gompertz",
    "Kou",
    "LifeTable",
    "Market",
    "Merton",
    "Model",
    "Partner",
    "Plan",
    "Provenance",
    "check_problem",
    "is_valid",
]
