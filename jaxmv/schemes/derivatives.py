"""Derivatives of a frontier point, for both schemes. Only optimised values are differentiated.

By the envelope theorem, a value's derivative needs no response of the strategy. Every other figure
does, but it is itself a slope of the value, in the number that weighs it:

    E[W] = T - (dV/dT) / 2    for V = min E[(W - T)^2],
    E[h] = dS/de              for S = max E[payoff + e h], at e = 0.

So its derivative is a central difference of the value's gradient, between two probes of the
problem. No control, boundary or kink then needs a derivative of its own. Figures that are no such
slope, like `stock_weight`, follow the refined control instead.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmv.problem import Market, Plan
from jaxmv.problem.objectives import Expectations, MeanVariance, Objective, Shortfall
from jaxmv.schemes import holdings, wealth
from jaxmv.schemes.arrays import divide
from jaxmv.schemes.calendar import Money, Scalar
from jaxmv.schemes.charge import net_market, net_money
from jaxmv.schemes.wealth.dates import ABOVE_ZERO

Vector = Float[Array, " parameters"]
Rows = dict[str, Vector]
"""The gradient of each figure."""
Problem = Callable[[Vector], tuple[Market, Plan, Objective]]
"""A problem from its parameters, of which the last is the objective's swept one."""

# Probes are this share of their range apart at the default level. The step divides the grid's
# noise, so it shrinks more slowly than the grid does; but it shrinks, so that levels show its bias.
STEP = 0.02


class Linear(NamedTuple):
    """A point's figures on one grid, and their gradients."""

    figures: dict[str, Scalar]
    rows: Rows


class Probe(NamedTuple):
    """A nearby problem, and the one of its results that is differentiated."""

    result: str
    shift: Scalar | float = 0.0  # of the target
    tilt: tuple[str, Scalar | float] | None = None  # a field, and its multiple in the score


def step(level: int) -> float:
    """`STEP` for any level."""
    return STEP * 2 ** ((holdings.DEFAULT_LEVEL - level) / 2)


def held(rows: Rows, row: Vector) -> Rows:
    """The rows if the last parameter k moves so that the figure F with gradient `row` stays fixed.

    By the implicit function theorem dk/dx = -(dF/dx) / (dF/dk). The last column becomes d/dF.
    """
    moves = divide(jnp.append(-row[:-1], 1), row[-1], row[-1] != 0)
    return {name: each.at[-1].set(0) + each[-1] * moves for name, each in rows.items()}


def _gradients(
    solve: Callable[[Vector, Expectations], Expectations],
    at: Vector,
    probes: list[Probe],
    side_by_side: bool,
) -> tuple[Expectations, Float[Array, "probes parameters"]]:
    """Each probe's results, and the gradient of its own. The target's shift is a last parameter."""
    tilted = {probe.tilt[0] for probe in probes if probe.tilt}

    def stacked(parts: Iterable[Scalar | float]) -> Array:
        return jnp.stack([jnp.asarray(part, at.dtype) for part in parts])

    def each(inputs: tuple[Scalar, Expectations, Expectations]) -> tuple[Expectations, Vector]:
        shift, tilt, seeds = inputs

        def result(x: Vector) -> tuple[Scalar, Expectations]:
            found = solve(x, tilt)
            return jnp.asarray(sum(seed * found[name] for name, seed in seeds.items())), found

        gradient, found = jax.grad(result, has_aux=True)(jnp.append(at, shift))
        return found, gradient

    inputs = (
        stacked(p.shift for p in probes),
        {n: stacked(p.tilt[1] if p.tilt and p.tilt[0] == n else 0 for p in probes) for n in tilted},
        {q.result: stacked(p.result == q.result for p in probes) for q in probes},
    )
    return jax.vmap(each)(inputs) if side_by_side else lax.map(each, inputs)


def _by_wealth(
    problem: Problem, at: Vector, threshold: Scalar | None, method: wealth.Method
) -> Callable[[Vector, Expectations], Expectations]:
    def solve(x: Vector, tilt: Expectations) -> Expectations:
        # The table must not seem to depend on the probe, or each would build its own.
        market, plan, objective = problem(_same(at, x[:-1]))
        target = (objective.target if threshold is None else threshold) + x[-1]
        table = wealth.Table(market, plan, objective, method)
        found = wealth.expectations(table, market, plan, objective, target, tilt)
        value = objective.figures(found, target, found["scale"]).get("value")
        return found | {"value": found["second"] * found["scale"] ** 2 if value is None else value}

    return solve


@jax.custom_jvp
def _same(known: Vector, x: Vector) -> Vector:
    """`x`, which equals `known`."""
    return known


_same.defjvp(lambda primals, tangents: (primals[0], tangents[1]))


def mean_variance(
    problem: Problem, at: Vector, amounts: Money, method: wealth.Method | holdings.Method
) -> Linear:
    """From probes at a target on each side. With D = T - E[W], the variance is V - D^2."""
    target = problem(at)[2].target
    free = isinstance(method, wealth.Method)
    riskless = not isinstance(method, wealth.Method) or method.stops_at_target
    gap = jnp.maximum(jnp.abs(target - amounts.all_cash), 0 if riskless else amounts.paid_in / 4)
    h = step(method.level) * gap
    probes = [Probe("value", h), Probe("value", -h), Probe("stock_weight")]

    if isinstance(method, wealth.Method):
        probes += [Probe("ruin")] * method.debt
        found, gradients = _gradients(_by_wealth(problem, at, None, method), at, probes, True)
        shortfall = -(found["first"] * found["scale"])[:2]
    else:

        def solve(x: Vector, _: Expectations) -> Expectations:
            market, plan, objective = problem(x[:-1])
            gamma = 2 * (objective.target + x[-1])
            value, weight = holdings.value(net_market(market, plan), plan, gamma, method.level)
            return {"value": value, "stock_weight": weight}

        found, gradients = _gradients(solve, at, probes, False)
        shortfall = gradients[:2, -1] / 2

    # The slopes in gamma, the last parameter, are known without a gradient.
    gradients, mean_shortfall = gradients[:, :-1], shortfall.mean()
    d_value = gradients[:2].mean(axis=0).at[-1].set(mean_shortfall)
    d_shortfall = (gradients[0] - gradients[1]).at[-1].set(shortfall[0] - shortfall[1]) / (4 * h)
    variance = jnp.mean(found["value"][:2] - shortfall**2)
    rounding = (64 if free else 1e4) * jnp.finfo(at.dtype).eps * found["value"][0]
    risky = variance > jnp.minimum(rounding, 1e-4 * found["value"][0])
    std = jnp.sqrt(jnp.where(risky, variance, 0))
    rows = {
        "mean": (-d_shortfall).at[-1].add(0.5),
        "std": divide(d_value / 2 - mean_shortfall * d_shortfall, std, risky),
        "stock_weight": gradients[2],
        "chance_of_ruin": gradients[3] if len(probes) > 3 else jnp.zeros_like(at),
    }
    figures = {
        "mean": target - mean_shortfall,
        "std": std,
        "stock_weight": found["stock_weight"][2],
    }
    return Linear(figures, rows)


def any_objective(
    problem: Problem, at: Vector, threshold: Scalar | None, method: wealth.Method
) -> Linear:
    """For an objective other than mean-variance, with its best `threshold` if it has one.

    An expected shortfall makes controls jump, so each of its fields comes from two tilted probes.
    The threshold keeps the value's slope in it at zero, unless it rests on the kink at no wealth.
    That optimum is flat, so its probes are far apart. The reward is what the value leaves.
    """
    market, plan, objective = problem(at)
    assert not isinstance(objective, MeanVariance)
    own = jax.eval_shape(objective.payoffs, at, at[0], at[0])
    fields = ["first", "second", *["ruin"] * method.debt, *(own.keys() - {"spending"})]
    probes, size = [Probe("value"), Probe("stock_weight")], step(method.level)
    if isinstance(objective, Shortfall):
        assert threshold is not None
        paid_in = net_money(market, plan).paid_in
        h = 5 * size * jnp.hypot(threshold, paid_in / 5)
        rests = (threshold > 0) & (threshold < 1.01 * ABOVE_ZERO * paid_in)
        tilts = dict.fromkeys(fields, size) | {"second": size / 20}
        tilts["tail"] = 5 * size * objective.weight / objective.level
        probes += [Probe("value", h), Probe("value", -h)]
        probes += [Probe("score", tilt=(n, sign * tilts[n])) for n in fields for sign in (1, -1)]
    else:
        probes += map(Probe, fields)

    found, gradients = _gradients(_by_wealth(problem, at, threshold, method), at, probes, True)
    slopes = {"stock_weight": gradients[1]}
    if isinstance(objective, Shortfall):
        changes = gradients[4::2] - gradients[5::2]
        slopes |= {n: change / (2 * tilts[n]) for n, change in zip(fields, changes, strict=True)}
    else:
        slopes |= dict(zip(fields, gradients[2:], strict=True))
    centre = {name: x[0] for name, x in found.items()}

    def figures(move: Vector) -> dict[str, Scalar]:
        objective = problem(at + move[:-1])[2]
        target = (objective.target if threshold is None else threshold) + move[-1]
        moved = {name: centre[name] + jnp.sum(slope * move) for name, slope in slopes.items()}
        return wealth.figures(centre | moved, objective, target, plan.periods)

    still = jnp.zeros_like(gradients[0])
    rows = jax.jacfwd(figures)(still) | {"value": gradients[0]}
    if isinstance(objective, Shortfall):
        rows = held(rows, jnp.where(rests, 0, gradients[2] - gradients[3])) | {
            "value": gradients[0]
        }
        d_weight = still.at[-2].set(figures(still)["expected_shortfall"])
        weighed = objective.weight * rows["expected_shortfall"] + d_weight
        rows[objective.REWARD] = rows["value"] - weighed
    return Linear(figures(still), {name: row[:-1] for name, row in rows.items()})
