"""The figures of a glide path, which holds the stock p_n max(w, 0) on date n, and their slopes.

The transition's columns must span every share at every node, so its method must not stop at the
target. With funds, a menu has corners, which no polynomial through columns follows. The columns
then lie on a straight line in (sigma, mu), p_n gives the portfolio's sigma, and the rest of its mu
is a sure `drift` d_n:

    f_n(w) = Q(w exp(d_n), p_n).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmv._jit import program
from jaxmv.problem.objectives import Expectations, Objective
from jaxmv.problem.padding import PaddedPlan, Scalar, Schedule
from jaxmv.schemes.wealth.dates import Date
from jaxmv.schemes.wealth.evaluate import evaluate
from jaxmv.schemes.wealth.laws import WithFunds
from jaxmv.schemes.wealth.recursion import Decisions, Holding, Recursion, Row
from jaxmv.schemes.wealth.transition import Transition

Figures = dict[str, Scalar]


class Anchors(NamedTuple):
    """Two amounts of final wealth."""

    target: Scalar  # where the payoff bends: a goal, or a shortfall's threshold
    centre: Scalar  # near the mean, so that a variance measured from it keeps its digits


class Controls(NamedTuple):
    """What is held on each date."""

    shares: Schedule
    drift: Schedule


class _Drifting(Recursion):
    """A recursion in which positive wealth grows by a sure factor just before each trade."""

    growth: Schedule

    def left(self, row: Row, spent: Array) -> Array:
        place = super().left(row, spent)
        return jnp.where(place > 0, place * self.growth[row.period], place)


def _figures(
    steps: Recursion, controls: Controls, anchors: Anchors, payoffs: Expectations
) -> Figures:
    scale, (target, centre) = steps.scale, anchors
    miss = (steps.final_wealth - centre) / scale
    payoffs = payoffs | {"first": miss, "second": miss**2}
    del payoffs["ruin"]

    dates = Date(*steps.table[..., None])._replace(least_share=controls.shares[:, None])
    stock = steps.stock_range(dates, steps.transition.nodes)[0]
    # Row n of the loop makes the trade of date n - 1.
    decisions = Decisions(None, Holding(jnp.concatenate([stock[:1], stock[:-1]])))
    if isinstance(steps.transition.law, WithFunds):
        parts = steps.transition, steps.plan, steps.objective, steps.table, steps.today
        steps = _Drifting(*parts, jnp.exp(controls.drift))
    expected = {name: x[0] for name, x in evaluate(steps, decisions, payoffs).expected.items()}

    variance = expected["second"] - expected["first"] ** 2
    moments = {"mean": centre + scale * expected["first"], "variance": scale**2 * variance}
    first = expected["first"] + (centre - target) / scale
    expected |= {"first": first, "second": variance + first**2}
    return steps.objective.figures(expected, target, scale) | moments


@program(flat=True)
def figures(
    transition: Transition,
    plan: PaddedPlan,
    objective: Objective,
    controls: Controls,
    anchors: Anchors,
) -> Figures:
    """The `mean` and the `variance` of final wealth, and the objective's own figures."""
    steps = Recursion.of(transition, plan, objective, anchors.target)
    return _figures(steps, controls, anchors, steps.payoffs())


@program("names", flat=True)
def figures_with_slopes(
    transition: Transition,
    plan: PaddedPlan,
    objective: Objective,
    controls: Controls,
    anchors: Anchors,
    names: tuple[str, ...],
) -> tuple[Figures, Controls]:
    """The `figures`, and for each of these `names` a row of its slopes in the controls.

    A shortfall, which is the last name, also gets the `quantile` at which its threshold belongs.
    """
    steps = Recursion.of(transition, plan, objective, anchors.target)

    def chosen(controls: Controls, payoffs: Expectations) -> tuple[Array, Figures]:
        found = _figures(steps, controls, anchors, payoffs)
        return jnp.stack([found[name] for name in names]), found

    jacobian = jax.jacrev(chosen, (0, 1), has_aux=True)
    (slopes, in_payoffs), found = jacobian(controls, steps.payoffs())
    if objective.SEEKS_THRESHOLD:
        found["quantile"] = _quantile(steps, in_payoffs["tail"][-1])
    return found, slopes


def _quantile(steps: Recursion, slopes: Float[Array, " nodes"]) -> Scalar:
    """`evaluate` is linear, so its slopes in a payoff are the law of final wealth at the nodes.

    The chance of ending under the target is exact, so the true quantile is a fixed point.
    """
    edges = steps.horizon.wealth(jnp.asarray(steps.transition.axis.edges))
    excess = jnp.append(0, jnp.cumsum(slopes)) / slopes.sum() - steps.objective.parameters["level"]
    cell = jnp.argmax(excess[1:] >= 0)
    way = excess[cell] / (excess[cell] - excess[cell + 1])
    return edges[cell] + way * (edges[cell + 1] - edges[cell])
