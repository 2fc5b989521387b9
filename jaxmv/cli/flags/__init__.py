"""Every flag, as a Typer option in one of the groups that commands share.

A group's docstring is its title in the help. A flag that was not typed is None.
"""

from jaxmv.cli.flags.life import FOR_LIFE, Annuity, Lifespan, Living, Partner
from jaxmv.cli.flags.market import Bond, History, Market, Reading, Stock
from jaxmv.cli.flags.plan import Ages, Aim, Glide, Plan, Query
from jaxmv.cli.flags.running import Computing, Output, Report, Sampling, Today

__all__ = [
    "FOR_LIFE",
    "Ages",
    "Aim",
    "Annuity",
    "Bond",
    "Computing",
    "Glide",
    "History",
    "Lifespan",
    "Living",
    "Market",
    "Output",
    "Partner",
    "Plan",
    "Query",
    "Reading",
    "Report",
    "Sampling",
    "Stock",
    "Today",
]
