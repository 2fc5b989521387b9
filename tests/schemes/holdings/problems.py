"""Problems as the holdings scheme takes them."""

from jaxmv.problem.padding import padded
from jaxmv.schemes.calendar import Guide, money, outlook


def prepared(market, plan):
    """The market, the padded plan, and the guide that sizes their grid."""
    plan = padded(plan)
    return market, plan, Guide(money(market, plan), outlook(market, plan))


def in_unit_money(market, plan):
    """The same with a guide by which a target of 1 makes the grid's unit of money 1."""
    market, plan, guide = prepared(market, plan)
    return market, plan, guide._replace(money=guide.money._replace(all_cash=guide.money.paid_in))
