"""The market: a stock index beside cash or a bond index, or else a menu of funds."""

from typing import Any, ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxmv.problem.empirical import Empirical
from jaxmv.problem.funds import Funds
from jaxmv.problem.joint import joint_sample
from jaxmv.problem.model import Model, with_fields
from jaxmv.problem.provenance import Provenance, ProvenanceField
from jaxmv.problem.rules import (
    Parameter,
    Rule,
    as_parameter,
    enforce,
    fraction,
    is_concrete,
    rule,
    shown,
)

_ROUNDING = 1e-7
"""Equal rates may differ by this much when one of them has been through float32."""

_UNPAIRED_RULES = (
    rule(
        "correlation",
        lambda rho: rho == 0,
        "cannot join an empirical model to a parametric one: "
        "make both empirical or both parametric, or leave correlation out",
    ),
)


class Market(eqx.Module):
    """A stock index and either a cash account or a bond index, or else some funds.

    Rates are continuously compounded, a year, as fractions.

    Args:
        stock: the model of the index, such as `GBM`, `Merton` or `Kou`.
        rate: what cash earns. It may be zero or negative. Give this or `bond`.
        borrow_rate: what a loan costs, at least `rate`. None means the same as `rate`, and a
            derivative in `rate` then moves both.
        bond: the model of a bond index that is held in place of cash. Debt follows it too, and
            nobody borrows to buy stock.
        correlation: that of the stock's and the bond's Brownian motions; jumps are independent.
            By default 0, or for two `Empirical` models that of their rows. None without a bond.
        provenance: whether the returns are real or nominal, their source, dates and cautions.
            `calibrate` and `load_market` set it. It plays no part in equality, and a market
            that passes through `jit` or `vmap` comes out without it.
        funds: a `Funds`, in place of all the other assets.
    """

    stock: Model = None  # type: ignore[assignment]
    rate: Parameter = None
    borrow_rate: Parameter = None
    bond: Model | None = None
    correlation: Parameter = None
    provenance: Provenance | None = eqx.field(static=True, default=None)
    funds: Funds | None = None

    RULES: ClassVar[tuple[Rule, ...]] = (
        *fraction("rate", 0.5, "0.02 for 2% a year"),
        *fraction("borrow_rate", 1.0, "0.04 for 4% a year"),
        Rule(
            ("borrow_rate", "rate"),
            lambda borrow_rate, rate: borrow_rate >= rate - _ROUNDING,
            "makes loans cheaper than cash: raise borrow_rate to at least rate, or leave it out",
        ),
        rule("correlation", lambda rho: abs(rho) <= 1, "must be from -1 to 1 (0.05 for 5%)"),
    )

    def __post_init__(self) -> None:
        for name in ("rate", "borrow_rate", "correlation"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, as_parameter(name, value))
        if self.bond is None:
            if is_concrete(self.correlation) and not np.any(self.correlation):
                object.__setattr__(self, "correlation", None)
        else:
            paired = isinstance(self.stock, Empirical) and isinstance(self.bond, Empirical)
            default = _correlation_of_rows(self.stock, self.bond) if paired else 0.0
            if self.correlation is None:
                object.__setattr__(self, "correlation", default)
        self.require_assets()
        enforce(self, self.RULES)

    @property
    def loan_rate(self) -> Parameter:
        """The rate at which a loan grows: `borrow_rate`, or else `rate`. None with a bond."""
        return self.rate if self.borrow_rate is None else self.borrow_rate

    @property
    def has_cash(self) -> bool:
        """Whether what is not in stock earns a sure `rate`, and can be borrowed."""
        return self.bond is None and self.funds is None

    @property
    def safe_rates(self) -> tuple[Parameter, Parameter]:
        """The expected yearly return of the safest holding, and the rate at which debt grows."""
        if self.funds is not None:
            return (self.funds.menu.moments()[0][0],) * 2
        return (self.rate, self.loan_rate) if self.bond is None else (self.bond.mu, self.bond.mu)

    @property
    def real(self) -> bool | None:
        """Whether returns are after inflation, so amounts are in today's money. None if unknown."""
        return None if self.provenance is None else self.provenance.real

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Every parameter by name: the stock's, then the rates or the bond's, as in `bond_mu`."""
        if self.funds is not None:
            return self.funds.parameters
        bond = {} if self.bond is None else self.bond.parameters
        rest = {name: getattr(self, name) for name in ("rate", "borrow_rate", "correlation")}
        return (
            self.stock.parameters
            | {f"bond_{name}": value for name, value in bond.items()}
            | {name: value for name, value in rest.items() if value is not None}
        )

    def without_provenance(self) -> "Market":
        """The same market with no record of its origin."""
        bare = with_fields(self)
        object.__setattr__(bare, "provenance", None)
        return bare

    def sample(
        self, key: PRNGKeyArray, dt: Parameter, shape: tuple[int, ...]
    ) -> tuple[Array, Array | None]:
        """Joint draws of the stock's and the bond's log returns over `dt` years; None for cash.

        With funds, the first has all their log returns along a last axis.
        """
        if self.funds is not None:
            return self.funds.sample(key, dt, shape), None
        if self.bond is None:
            return self.stock.sample(key, dt, shape), None
        return joint_sample(self.stock, self.bond, self.correlation, key, dt, shape)

    def require_assets(self) -> None:
        """Raise TypeError or ValueError unless there are funds, or a stock and one other asset."""
        fields = vars(self)
        if (funds := fields["funds"]) is not None:
            if not isinstance(funds, Funds):
                raise TypeError(
                    f"funds={shown(funds)} must be a jaxmv.Funds(names, mu, sigma, ...)"
                )
            for name in ("stock", "rate", "borrow_rate", "bond", "correlation"):
                if fields[name] is not None:
                    raise ValueError(
                        f"{name}={shown(fields[name])} cannot go with funds, which are all the "
                        "assets: leave it out, and give any cash as a fund with a sigma of 0"
                    )
            return
        if isinstance(fields["stock"], Funds):
            raise TypeError("stock is a Funds: give it by name, as Market(funds=funds)")
        if not isinstance(stock := fields["stock"], Model):
            raise TypeError(f"stock={shown(stock)} must be a model, such as jaxmv.GBM(0.08, 0.15)")
        if (bond := fields["bond"]) is None:
            if fields["rate"] is None:
                raise TypeError(
                    "rate is missing: give what cash earns (0.02 for 2% a year), or a bond model"
                )
            if fields["correlation"] is not None:
                raise ValueError(
                    f"correlation={shown(self.correlation)} needs a bond: "
                    "give bond in place of rate, or leave correlation out"
                )
            return
        if not isinstance(bond, Model):
            raise TypeError(f"bond={shown(bond)} must be a model, such as jaxmv.GBM(0.02, 0.05)")
        for name in ("rate", "borrow_rate"):
            if fields[name] is not None:
                raise ValueError(
                    f"{name}={shown(fields[name])} cannot go with a bond, which takes the place of "
                    f"cash and of loans: leave out {name} or bond"
                )
        if fields["correlation"] is None:
            raise TypeError("correlation=None must be a number when there is a bond")
        if isinstance(stock, Empirical) != isinstance(bond, Empirical):
            enforce(self, _UNPAIRED_RULES)


Market.provenance = ProvenanceField()  # type: ignore[assignment]


def _correlation_of_rows(stock: Any, bond: Any) -> float:
    """That of two empirical models. Raise ValueError unless their rows can be drawn together."""
    sizes = [(len(model.log_returns), model.periods_per_year) for model in (stock, bond)]
    if sizes[0] != sizes[1]:
        has = ["{:,} rows, {:g} a year".format(*size) for size in sizes]
        raise ValueError(
            f"bond has {has[1]}, and stock has {has[0]}: give both the same dates, "
            "as they are drawn from the same rows"
        )
    correlation = float(np.mean(stock.shocks * bond.shocks))
    if abs(correlation) > 1 - 1e-9:
        raise ValueError("bond has the stock's own rows, or a multiple: give it other returns")
    return correlation
