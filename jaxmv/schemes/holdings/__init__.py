"""The holdings scheme: mean-variance over stock and cash, with trading costs or without.

It follows H. Zhang and D.-M. Dang's monotone numerical integration method (2023), which these
modules call the paper. Start at `recursion.step`, which is one date.
"""

from jaxmv.schemes.holdings.adjoint import value
from jaxmv.schemes.holdings.policy import costly_policy, free_policy
from jaxmv.schemes.holdings.sizes import DEFAULT_LEVEL, table_size
from jaxmv.schemes.holdings.solver import COARSE, FINE, Method, moments

__all__ = [
    "COARSE",
    "DEFAULT_LEVEL",
    "FINE",
    "Method",
    "costly_policy",
    "free_policy",
    "moments",
    "table_size",
    "value",
]
