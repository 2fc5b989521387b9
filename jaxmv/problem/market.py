"""The market: a stock index, and the rates at which cash is lent and borrowed."""

from typing import ClassVar

import equinox as eqx

from jaxmv.problem.model import Model
from jaxmv.problem.rules import Parameter, Rule, as_parameter, enforce, fraction, shown

_ROUNDING = 1e-7
"""Equal rates may differ by this much when one of them has been through float32."""


class Market(eqx.Module):
    """A stock index and a cash account. Rates are continuously compounded, a year, as fractions.

    Args:
        stock: the model of the index: `GBM`, `Merton` or `Kou`.
        rate: what cash earns. It may be zero or negative.
        borrow_rate: what a loan costs, at least `rate`. None means the same as `rate`, and a
            derivative in `rate` then moves both.
    """

    stock: Model
    rate: Parameter
    borrow_rate: Parameter | None = None

    RULES: ClassVar[tuple[Rule, ...]] = (
        *fraction("rate", 0.5, "0.02 for 2% a year"),
        *fraction("borrow_rate", 1.0, "0.04 for 4% a year"),
        Rule(
            ("borrow_rate", "rate"),
            lambda borrow_rate, rate: borrow_rate >= rate - _ROUNDING,
            "makes loans cheaper than cash: raise borrow_rate to at least rate, or leave it out",
        ),
    )

    def __post_init__(self) -> None:
        require_model(self.stock)
        object.__setattr__(self, "rate", as_parameter("rate", self.rate))
        if self.borrow_rate is not None:
            object.__setattr__(self, "borrow_rate", as_parameter("borrow_rate", self.borrow_rate))
        enforce(self, self.RULES)

    @property
    def loan_rate(self) -> Parameter:
        """The rate at which a loan grows: `borrow_rate`, or `rate` if that is None."""
        return self.rate if self.borrow_rate is None else self.borrow_rate


def require_model(stock: object) -> None:
    """Raise TypeError unless `stock` is a model."""
    if not isinstance(stock, Model):
        raise TypeError(f"stock={shown(stock)} must be a model, such as jaxmv.GBM(0.08, 0.15)")
