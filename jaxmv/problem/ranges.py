"""A plan's (least, most) pairs: `spending` and `stock_bounds`.

Each bound is a scalar or an array whose last axis is the dates.
"""

from typing import Any

import numpy as np

from jaxmv.problem.rules import ArgumentError, Parameter, Rule, as_parameter, finite, rule, shown

_PERCENT = 5.0
"""A share this large was typed in percent, unless a finite `max_leverage` allows it."""

_ROUNDING = 1 + 2e-7
"""Equal bounds may differ by this factor when one of them has been through float32."""

_EXAMPLES = {
    "spending": "(35_000, 60_000), or the same amount twice to fix it",
    "stock_bounds": "(0.2, 0.8)",
}


def _largest(bound: Parameter) -> Parameter:
    return bound.max(-1) if np.ndim(bound) else bound


def _is_fraction(bound: Parameter, cap: Parameter) -> Any:
    if np.ndim(bound):  # inf is no bound, and says nothing of the unit
        xp = bound.__array_namespace__()
        bound = xp.where(bound == np.inf, 0.0, bound).max(-1)
    return (bound < _PERCENT) | (bound == np.inf) | ((bound <= cap) & (cap < np.inf))


def _ordered(name: str) -> Rule:
    return Rule(
        (f"{name}[0]", f"{name}[1]"),
        lambda least, most: least <= most * _ROUNDING,
        "puts the least above the most: give the least first",
    )


RULES = (
    finite("spending[0]"),
    *(
        rule(
            name,
            lambda amount: amount >= 0,
            "must not be negative: money paid in is a contribution",
        )
        for name in ("spending[0]", "spending[1]")
    ),
    _ordered("spending"),
    finite("stock_bounds[0]"),
    *(
        rule(name, lambda share: share >= 0, "must be zero or more: no short sales")
        for name in ("stock_bounds[0]", "stock_bounds[1]")
    ),
    *(
        Rule(
            (name, "max_leverage"),
            _is_fraction,
            "looks like a percentage: give shares as fractions, 0.2 for 20%",
        )
        for name in ("stock_bounds[0]", "stock_bounds[1]")
    ),
    _ordered("stock_bounds"),
    Rule(
        ("stock_bounds[0]", "max_leverage"),
        lambda least, cap: _largest(least) <= cap * _ROUNDING,
        "asks for more stock than the cap allows: lower the least share or raise max_leverage",
    ),
)


def as_range(name: str, value: Any) -> tuple[Parameter, Parameter] | None:
    """The argument as a tuple of two parameters, or None."""
    if value is None:
        return None
    if hasattr(value, "ndim") and value.ndim and len(value) == 2:
        value = tuple(value)
    if name == "spending" and isinstance(value, tuple | list) and len(value) == 2:
        value = value[0], _with_no_most(value[1])
    require_pair(name, value)
    return as_parameter(f"{name}[0]", value[0]), as_parameter(f"{name}[1]", value[1])


def _with_no_most(most: Any) -> Any:
    if isinstance(most, tuple | list):
        return [_with_no_most(each) for each in most]
    return np.inf if most is None else most


def require_pair(name: str, value: Any) -> None:
    """Raise TypeError unless `value` is None or has two bounds."""
    if value is None:
        return
    if not isinstance(value, tuple | list) or len(value) != 2 or any(b is None for b in value):
        raise TypeError(
            f"{name}={shown(value)} must be a pair (least, most), such as {_EXAMPLES[name]}"
        )


def length(bound: Parameter) -> int:
    """The number of dates that a bound lists; 0 for a scalar."""
    return (getattr(bound, "shape", ()) or (0,))[-1]


def require_lengths(name: str, pair: Any, periods: int, *, at_horizon: bool) -> None:
    """Raise ValueError unless the bounds that are schedules cover the same, right dates."""
    lengths = {
        k: length(bound) for k, bound in enumerate(pair or ()) if getattr(bound, "shape", ())
    }
    for k, count in lengths.items():
        if not periods <= count <= periods + at_horizon:
            extra = f" ({periods + 1} to spend at the horizon too)" * at_horizon
            raise ArgumentError(
                {f"{name}[{k}]": ""},
                f"has {count} values but periods={periods}: "
                f"give one value a date{extra}, or a single number",
            )
    if len(set(lengths.values())) > 1:
        raise ValueError(
            f"{name}[0] has {lengths[0]} values and {name}[1] has {lengths[1]}: "
            "give both the same dates, or make one a single number"
        )
