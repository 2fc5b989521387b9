"""The holdings scheme: mean-variance over stock and cash, with trading costs or without.

It follows H. Zhang and D.-M. Dang's monotone numerical integration method (2023), which these
modules call the paper. Start at `recursion.step`, which is one date.
"""

from jaxmv.schemes.holdings.adjoint import value
from jaxmv.schemes.holdings.rules import decisions
from jaxmv.schemes.holdings.sizes import DEFAULT_LEVEL, stored_size, table_size
from jaxmv.schemes.holdings.solver import COARSE, FINE, Method, Moments, Solver

__all__ = [
    "COARSE",
    "DEFAULT_LEVEL",
    "FINE",
    "Method",
    "Moments",
    "Solver",
    "decisions",
    "stored_size",
    "table_size",
    "value",
]
