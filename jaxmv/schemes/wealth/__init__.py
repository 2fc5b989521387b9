"""The wealth scheme: any objective, market and bounds, when trading is free.

Wealth alone is then the state. Start at `recursion.Recursion.step`, which is one date.
"""

from jaxmv.schemes.wealth.sizes import Method, table_size
from jaxmv.schemes.wealth.solver import decisions, expectations, figures
from jaxmv.schemes.wealth.table import Table

__all__ = ["Method", "Table", "decisions", "expectations", "figures", "table_size"]
