"""What to know before using a derivative from `sensitivities`."""

import numpy as np

from jaxmv.frontiers.derivative_table import Sensitivities
from jaxmv.problem import Market, Plan

# A derivative is uncertain if its error is this share of the parameter's largest derivative,
TOLERANCE = 0.03
# or of the one that has this elasticity, if that is more.
LEAST_ELASTICITY = 1e-2


def rough_derivatives(found: Sensitivities) -> dict[str, str]:
    """A note for each parameter in which the derivatives that matter most are uncertain."""
    figures = ["value"] if "value" in found.figures else ["mean", "std"]
    scale = np.min([np.abs(getattr(found.point, of)) for of in figures], axis=0)
    scale = np.maximum(scale, LEAST_ELASTICITY * np.abs(getattr(found.point, figures[0])))
    notes = {}
    for name, value in found.parameters.items():
        least = np.where(
            value != 0, LEAST_ELASTICITY * scale / np.abs(value + (value == 0)), np.inf
        )
        size = np.max([least, *(np.abs(found.derivative(of, name)) for of in figures)], axis=0)
        error = np.max([found.error(of, name) for of in figures], axis=0)
        share = error / np.where(size > 0, size, np.inf)
        if count := np.count_nonzero(share > TOLERANCE):
            notes[name] = f"uncertain by {share.max():.0%}"
            if share.size > 1:
                notes[name] = (
                    f"uncertain by up to {share.max():.0%}, at {count} of {share.size} points"
                )
    return notes


def notes_on(market: Market, plan: Plan, found: Sensitivities) -> dict[str, str]:
    """What is special about the derivative in each parameter."""
    values, notes = found.parameters, {}
    floors = "lam", "p_up", "jump_std", "initial_stock", "proportional_cost", "charge"
    for name in (*floors, "least_stock_share", "least_spending", "bequest_floor"):
        if values.get(name) == 0:
            notes[name] = "one-sided, as it cannot fall below 0"
    if values.get("p_up") == 1:
        notes["p_up"] = "one-sided, as it cannot rise above 1"
    if market.borrow_rate is None:
        notes["rate"] = "moves the lending and the borrowing rate together"
    elif market.borrow_rate <= market.rate:
        notes["rate"] = notes["borrow_rate"] = "one-sided, as borrow_rate cannot fall below rate"
    elif plan.max_leverage == 1:
        notes["max_leverage"] = "has a kink at 1, where loans begin: ask just above or below it"
    if plan.max_leverage == 1 and plan.fixed_cost > 0:
        notes["max_leverage"] = "not reliable at 1 with a fixed cost: ask just above or below it"
    notes["horizon"] = f"the {plan.periods} dates spread out, and their number stays"
    if np.ndim(plan.contribution):
        notes["contribution"] = (
            "the derivative adds the same amount to every date, and the elasticity scales them all"
        )
    if plan.fixed_cost == 0:
        notes["fixed_cost"] = "one-sided and only approximate at 0: even a small fee stops trades"
    else:
        notes["fixed_cost"] = "a fee can make any derivative rough"

    if found.held in ("mean", "std", "risk_aversion") and "gamma" in found.figures:
        cash = np.asarray(found.point.std) == 0
        if np.any(
            cash & (found.derivative("gamma", found.held) == 0) & np.isfinite(values[found.held])
        ):
            notes[found.held] = (
                "no efficient point adjoins all cash, so there the strategy is held instead"
            )
        elif cash.any():
            notes[found.held] = (
                "at all cash, derivatives are one-sided: the limits from along the frontier"
            )
    return notes
