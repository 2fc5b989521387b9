"""Programs that `optimise` and `evaluate` several points side by side, and a point's policy."""

from collections.abc import Iterable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmv._jit import program
from jaxmv.problem import Market
from jaxmv.problem.model import with_fields
from jaxmv.problem.objectives import Expectations, Objective
from jaxmv.problem.padding import PaddedPlan, Scalar
from jaxmv.schemes.arrays import divide, mapped, take
from jaxmv.schemes.decisions import Tabulated
from jaxmv.schemes.wealth.axis import STENCIL, interpolated
from jaxmv.schemes.wealth.dates import Date
from jaxmv.schemes.wealth.evaluate import Today, evaluate
from jaxmv.schemes.wealth.lifetime import recursion_of
from jaxmv.schemes.wealth.optimise import optimise
from jaxmv.schemes.wealth.recursion import Decisions, Holding, Recursion
from jaxmv.schemes.wealth.sizes import Method
from jaxmv.schemes.wealth.transition import Transition, laws_of, transition

# Roundings of the second moment that add up in the variance, for each square root of a date.
_ROUNDINGS = 4.0

Points = Float[Array, " points"]


class Solution(NamedTuple):
    """The decisions for each of some points, along a leading axis.

    A homogeneous plan has one set of decisions, for a target of 1, which serves every target.
    """

    swept: Points
    target: Points
    dates: Array  # the `table` of the recursion
    decisions: Decisions
    score: Points
    scale: Points
    figures: dict[str, Points] | None  # None while a threshold is sought: see `evaluated`


def _for_targets(
    transition: Transition, plan: PaddedPlan, objective: Objective, target: Points
) -> Recursion:
    """A homogeneous plan's recursion, in units of the target, from each target's own wealth."""
    one = jnp.ones(())
    steps = Recursion.of(transition, with_fields(plan, wealth=one), objective, one)
    return Recursion(transition, plan, objective, steps.table, plan.wealth / target)


@program(flat=True)
def optimised(
    transition: Transition, plan: PaddedPlan, objective: Objective, swept: Points, target: Points
) -> Solution:
    """The best decisions for these values of the objective's swept field, and of its target."""

    def solve(steps: Recursion, target: Array, size: Array | float) -> tuple:
        payoffs = steps.payoffs()
        score, (spending, holding), today = optimise(
            steps, payoffs, evaluated=not objective.SEEKS_THRESHOLD
        )
        nothing = dict.fromkeys(payoffs, jnp.zeros(()))
        score += steps.objective.score(nothing | steps.most_rewards(), steps.scale)
        decided = Decisions(spending, Holding(holding.stock))
        found = today and _figures_of(steps, today, payoffs, target, size)
        return steps.table, decided, score[0], steps.scale, found

    def one(swept: Scalar, target: Scalar) -> tuple:
        return solve(recursion_of(transition, plan, objective.at(swept), target), target, 1.0)

    if transition.method.homogeneous:
        steps = _for_targets(transition, plan, objective.at(swept), target)
        return Solution(swept, target, *solve(steps, target, target))
    found = Solution(swept, target, *mapped(one, swept, target))
    return found._replace(figures=jax.tree.map(jnp.ravel, found.figures))


def evaluated(
    transition: Transition, plan: PaddedPlan, objective: Objective, solution: Solution
) -> dict[str, Points]:
    """The figures of each point."""
    return solution.figures or _evaluated(transition, plan, objective, solution)


@program(flat=True)
def _evaluated(
    transition: Transition, plan: PaddedPlan, objective: Objective, solution: Solution
) -> dict[str, Points]:
    def one(found: Solution) -> dict[str, Array]:
        aim = objective.at(found.swept)
        steps = Recursion(transition, plan, aim, found.dates, plan.wealth[None])
        today = evaluate(steps, found.decisions, payoffs := steps.payoffs())
        return _figures_of(steps, today, payoffs, found.target, 1.0)

    return jax.tree.map(jnp.ravel, jax.vmap(one)(solution))


def _figures_of(
    steps: Recursion, today: Today, names: Iterable[str], target: Array, size: Array | float
) -> dict[str, Array]:
    """The figures, if the recursion calls this `size` of money 1."""
    expected = expectations(steps, today, names)
    expected["scale"] *= size
    return figures(expected, steps.objective, target, steps.plan.periods)


@program("method", flat=True)
def chance_of_ruin(
    market: Market, plan: PaddedPlan, objective: Objective, target: Points, method: Method
) -> Points:
    """That figure alone, for mean-variance with one target."""
    table = transition(laws_of(market, plan, method)[0], plan, method)
    steps = Recursion.of(table, plan, objective, target[0])
    today = optimise(steps, steps.payoffs(), evaluated=True, owes=True).today
    return cast(Today, today).expected["ruin"]


@program(flat=True)
def true_shortfall(
    transition: Transition, plan: PaddedPlan, objective: Objective, solution: Solution
) -> tuple[Points, Points]:
    """The expected shortfall of each point's strategy, and the wealth at which it begins.

    `evaluate` is linear in its payoff, so its transpose gives the law of final wealth at the nodes.
    """

    def one(found: Solution) -> tuple[Scalar, Scalar]:
        steps = Recursion(transition, plan, objective, found.dates, plan.wealth[None])
        wealth = steps.final_wealth

        def expected(payoff: Array) -> Scalar:
            return evaluate(steps, found.decisions, {"": payoff}).expected[""][0]

        probabilities = jax.grad(expected)(jnp.zeros_like(wealth))
        tails = jnp.sum(jnp.minimum(wealth - wealth[:, None], 0) * probabilities, axis=1)
        shortfalls = wealth + tails / objective.parameters["level"]
        return shortfalls.max(), wealth[shortfalls.argmax()]

    return jax.vmap(one)(solution)


def expectations(steps: Recursion, today: Today, names: Iterable[str]) -> Expectations:
    """Today's expectations with every reward counted, their `scale`, and the `stock_weight`.

    Where the cap ceases to bind, the stock S has a kink, and so has each expectation f. The cubic I
    that gave today's values rounds both off, so there f = I[f] + (S - I[S]) I[df / dS].
    """
    date, grid, place = Date(*steps.table[:, 0]), steps.transition.axis, today.place
    nodes = jnp.asarray(grid.nodes)
    held, slopes = (steps.everywhere(x)[..., : steps.size] for x in today.trade[:2])
    wealth = date.wealth(nodes) / date.unit

    # The stock is that of the policy: linear between nodes, and then within the bounds.
    stock, cell = _past_the_cap(wealth, held, date.most_share), grid.cell(place)
    (low, high), (less, more) = ([take(x, cell + k) for k in (0, 1)] for x in (nodes, stock))
    stock = less + (more - less) * (place - low) / (high - low)
    least, cap = steps.stock_range(date, place)
    stock = jnp.where(stock >= cap, cap, jnp.where(stock <= least, least, stock))

    start, weights = grid.stencil(place, cell)
    cubic = interpolated(jnp.concatenate([held[None], slopes]), start, weights)
    capped = _capped(wealth, held, date.most_share)
    kink = take(capped, start) != take(capped, start + STENCIL - 1)
    if steps.transition.method.portfolios:  # the nearer node's choice, with nothing to round off
        nearest = cell + (2 * place > low + high)
        kink, stock = jnp.zeros_like(kink), jnp.maximum(place, 0) * take(held / nodes, nearest)
    unrounded = dict(zip(names, jnp.where(kink, stock - cubic[0], 0) * cubic[1:], strict=True))
    most = steps.most_rewards()
    expected = {name: x + unrounded[name] for name, x in today.expected.items()}
    expected |= {name: expected.get(name, 0 * place) + x for name, x in most.items()}

    share = divide(stock * date.unit, date.wealth(place), (stock > 0) & (date.wealth(place) != 0))
    return expected | {"stock_weight": share, "scale": jnp.broadcast_to(steps.scale, share.shape)}


def figures(
    expected: Expectations, objective: Objective, target: Array, periods: Scalar
) -> dict[str, Array]:
    """The figures of a `Frontier`, and the `hidden_error` that rounding puts into the std."""
    scale, second = expected["scale"], expected["second"]
    variance = second - expected["first"] ** 2
    rounding = _ROUNDINGS * periods**0.5 * jnp.finfo(scale.dtype).eps * jnp.abs(second)
    risky = variance > rounding
    std = jnp.where(risky, jnp.sqrt(jnp.where(risky, variance, 1)), 0)
    found = {
        "mean": target + scale * expected["first"],
        "std": scale * std,
        "stock_weight": expected["stock_weight"],
        "chance_of_ruin": expected["ruin"],
        "hidden_error": lax.stop_gradient(scale * (jnp.sqrt(jnp.abs(variance) + rounding) - std)),
    }
    spending = {"spending": expected["spending"]} if objective.rewards_spending else {}
    return found | spending | objective.figures(expected, target, scale)


def _capped(wealth: Array, stock: Array, share: Array) -> Array:
    return (wealth > 0) & (stock >= 0.9999 * share * wealth)


def _past_the_cap(wealth: Array, stock: Array, share: Array) -> Array:
    """The stock, continued in a line from the free nodes to a capped one before them (last axis).

    The cap is applied after interpolation, so its kink then falls where it should within the cell.
    """
    capped = _capped(wealth, stock, share)
    (near, far), (near_stock, far_stock), (near_capped, far_capped) = (
        [jnp.roll(x, -k, -1) for k in (1, 2)] for x in (wealth, stock, capped)
    )
    leaves = capped & ~near_capped & ~far_capped & (far - near > (near - wealth) / 2)
    line = near_stock + divide(far_stock - near_stock, far - near, leaves) * (wealth - near)
    return jnp.where(leaves & (line > stock), line, stock)


@program("spends", optimise=False, flat=True)
def policy(
    transition: Transition,
    plan: PaddedPlan,
    objective: Objective,
    solution: Solution,
    invests: Array,
    spends: bool,
) -> tuple[Tabulated, ...]:
    """The first point's decisions in money, by state of life. It `invests` or holds cash."""
    size: Array | float = solution.target[0]
    if not transition.method.homogeneous:
        solution, size = jax.tree.map(lambda x: x[0], solution), 1.0
    steps = Recursion(transition, plan, objective, solution.dates, plan.wealth[None])
    if objective.FOR_LIFE:
        steps = recursion_of(transition, plan, objective, solution.target)

    def tabulated(steps: Recursion, decisions: Decisions) -> Tabulated:
        date = Date(*steps.table[:, :-1, None])
        wealth = size * date.wealth(jnp.asarray(transition.axis.nodes))
        stock = invests * size * steps.everywhere(decisions.holding.stock[1:]) * date.unit
        if not transition.method.portfolios:
            stock = _past_the_cap(wealth, stock, date.most_share)
        periods = jnp.arange(plan.capacity + 1, dtype=jnp.int32)
        curves: tuple[Array | None, Array | None] = None, None
        if spends:
            curves = jax.vmap(steps.spending_curve)(periods, decisions.spending)
        shares = date.least_share[:, 0], date.most_share[:, 0]
        return Tabulated(size * date.target[:, 0], wealth, stock, *shares, *curves, plan.solvency)

    found = steps.each_state(tabulated, solution.decisions)
    if not objective.FOR_LIFE:
        return (found,)
    return tuple(jax.tree.map(lambda x, k=k: x[k], found) for k in range(len(found.targets)))
