"""Richardson's extrapolation from a fine and a coarse grid, and the estimates of its errors."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxmv.frontiers.execution import Figures
from jaxmv.frontiers.guides import Guides
from jaxmv.frontiers.traits import Traits
from jaxmv.problem.objectives import Objective
from jaxmv.problem.padding import PaddedPlan
from jaxmv.schemes.holdings import DEFAULT_LEVEL

# Kinks that fall between nodes leave noise, on which two grids can agree by chance. This is its
# usual size at the default level, as a share of the std or the value. It is of second order.
KINK_NOISE = 5e-5
# With no cap a nearly bankrupt investor bets heavily, and a menu of funds has corners that fall
# between columns. The noise is then this many times as large.
ROUGH = 4.0
# Ruin is a jump, and the strategy is not chosen to keep it level. So a chance p of it has this
# multiple of that noise, times sqrt(p (1 - p)), and more if the coarse grid alone gives it.
RUIN_NOISE, ONE_GRID = 60.0, 3.0
# Roundings in the law's mass and mean. They are the same on every date, and so add up in full.
DRIFT_ROUNDINGS = 4.0


class Order(NamedTuple):
    """Shares of the change from the coarse grid to the fine one."""

    remaining: float  # what a scheme of order k has still to go: about 1 / (2^k - 1)
    error: float  # the estimate, which allows for a lower order


HOLDINGS_ORDER, WEALTH_ORDER = Order(1 / 7, 0.4), Order(1 / 15, 0.25)


class Grids(Protocol):
    """What the estimates need to know of a problem and of its grids."""

    xp: Any
    plan: PaddedPlan
    objective: Objective
    known: Traits
    guide: Guides

    @property
    def noise(self) -> float:
        """`KINK_NOISE` on the fine grid."""


def noise(level: int) -> float:
    """`KINK_NOISE` at any level."""
    return KINK_NOISE * 4.0 ** (DEFAULT_LEVEL - level)


def extrapolated(
    fine: Figures, coarse: Figures, target: Any, grids: Grids, order: Order
) -> Figures:
    """The figures of the fine grid, moved on by a share of their change from the coarse one."""
    xp, objective = grids.xp, grids.objective
    names = {"mean", "std", "value", "expected_shortfall", "spending", "estate"} & set(fine)
    change = {name: fine[name] - coarse[name] for name in names}
    found = fine | {name: fine[name] + order.remaining * change[name] for name in names}
    found["std"], hidden = xp.maximum(found["std"], 0), found.pop("hidden_error")
    found.setdefault("on_edge", xp.zeros(hidden.shape, bool))

    drift = DRIFT_ROUNDINGS * grids.plan.periods * float(np.finfo(hidden.dtype).eps)
    # An error in the strategy moves both moments, so neither is trusted much more.
    mean, std = abs(change["mean"]), abs(change["std"])
    shared = grids.noise * fine["std"] + hidden
    level = xp.maximum(abs(target), abs(fine["mean"])) * (fine["std"] > 0)
    found["mean_error"] = order.error * xp.maximum(mean, std / 3) + shared + drift * level
    found["std_error"] = order.error * xp.maximum(std, mean / 3) + shared + drift * fine["std"]
    if "value" in found:
        size = found["size"] = found.get("size", abs(fine["value"]))
        found["value_error"] = order.error * abs(change["value"]) + (grids.noise + drift) * size
        if objective.IS_CHANCE:
            found["value"] = xp.clip(found["value"], 0, 1)
            found["value_error"] += _by_atoms(found["value"], grids)
    return found


def chance_of_ruin(chance: Any, change: Any, grids: Grids) -> Figures:
    """The chance of ruin with its error. `change` is None if there was only the coarse grid."""
    xp = grids.xp
    if not grids.known.debt:
        return dict.fromkeys(("chance_of_ruin", "chance_of_ruin_error"), xp.zeros_like(chance))
    chance = xp.clip(chance, 0, 1)
    error = RUIN_NOISE * grids.noise * xp.sqrt(chance * (1 - chance))
    error = ONE_GRID * error if change is None else error + change
    return {"chance_of_ruin": chance, "chance_of_ruin_error": error + _by_atoms(chance, grids)}


def _by_atoms(chance: Any, grids: Grids) -> Any:
    """A law with few atoms makes a chance a staircase, which both grids smooth in the same way.

    The best holding then puts a return just on the edge of a step, and either side may be reported.
    """
    return grids.xp.minimum(grids.guide.largest_atom, grids.xp.minimum(chance, 1 - chance))
