"""The wealth scheme: any objective, market and bounds, when trading is free.

Wealth alone is then the state. `optimise` finds every date's decisions, and `evaluate` gives the
expectations under any decisions. Start at `recursion.py`, which states one date in equations.
"""

from jaxmv.schemes.wealth.sizes import Method, table_size
from jaxmv.schemes.wealth.solver import chance_of_ruin, evaluated, optimised, policy, true_shortfall
from jaxmv.schemes.wealth.transition import Transition, laws_of, transition

__all__ = [
    "Method",
    "Transition",
    "chance_of_ruin",
    "evaluated",
    "laws_of",
    "optimised",
    "policy",
    "table_size",
    "transition",
    "true_shortfall",
]
