"""One date of the recursion for a whole life. Only the cash flows differ from `recursion.py`.

The function "equivalent" is a certainty equivalent of yearly spending, which is nearly linear in
wealth. With M a mean of the power 1 - a, and A the weight of all utility from a date on,

    g(w)   = M[(q - essentials) / years, f(w + c - q);  years, A - years],    years = need x dt,
    g_s(w) = M[g of each next state, the estate;  its chance from state s x its A].

The other functions take plain means over deaths. A couple's three states run side by side.

Spending needs no search (Carroll's endogenous grid). Euler's equation gives the amount q_k after
which it is best to keep node k, and so q_k is best at that node's wealth plus q_k.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmv._xla import fusion_barrier
from jaxmv.problem.model import with_fields
from jaxmv.problem.objectives import Expectations, LifetimeUtility, Objective
from jaxmv.problem.padding import PaddedPlan, Scalar
from jaxmv.schemes.arrays import divide, interp, mapped, take
from jaxmv.schemes.dated_loop import on_date
from jaxmv.schemes.wealth.axis import Values, interpolated, rising
from jaxmv.schemes.wealth.dates import Date
from jaxmv.schemes.wealth.functions import Functions
from jaxmv.schemes.wealth.life_dates import Weights, date_tables, date_weights
from jaxmv.schemes.wealth.no_debt import Shortcut
from jaxmv.schemes.wealth.recursion import Recursion, Row
from jaxmv.schemes.wealth.transition import Transition

_STATE = "alive"
# No amount of spending needs to be more than this many units: it is then all the wealth.
_MOST_SPENT = 1e4


class Lifetime(Recursion):
    """The steps for `LifetimeUtility`. Its `table` is that of one state, at first of everyone."""

    objective: LifetimeUtility
    tables: Float[Array, "states fields dates"]
    weights: Weights  # of every state, or inside `each_state` of one
    essentials: Scalar  # their yearly mean

    def __post_init__(self) -> None:
        """There is no target."""

    @classmethod
    def of(cls, transition: Transition, plan: PaddedPlan, objective: Any, target: Scalar) -> Any:
        tables = date_tables(plan, transition.terms.lend)
        found = fusion_barrier(
            (tables, *date_weights(plan, objective, Date(*tables.swapaxes(0, 1))))
        )
        return cls(transition, plan, objective, found[0][0], plan.wealth[None], *found)

    def each_state(self, step: Callable[..., Any], *arguments: Any) -> Any:
        def one(table: Array, weights: Weights, *arguments: Any) -> Any:
            return step(with_fields(self, table=table, weights=weights), *arguments)

        return mapped(one, self.tables, self.weights, *arguments, axis_name=_STATE)

    def in_each_state(self, tree: Any) -> Any:
        return jax.tree.map(lambda x: jnp.broadcast_to(x, (len(self.tables), *x.shape)), tree)

    def in_first_state(self, tree: Any) -> Any:
        return jax.tree.map(lambda x: x[0], tree)

    def payoffs(self) -> Expectations:
        return self.at_death(self.final_wealth)

    def at_death(self, wealth: Array) -> Expectations:
        """What an estate adds to each expectation."""
        estate, none = wealth / self.scale, jnp.zeros_like(wealth)
        own = self.objective.payoffs(wealth, none, self.scale)
        return {"first": estate, "second": estate**2, "spending": none} | own

    def most_rewards(self) -> Expectations:
        return {"essentials": self.essentials, "ruin": 0 * self.essentials}

    @property
    def indifference(self) -> Any:
        """It is in proportion to the wealth at stake, and to the time for which it is."""
        return self.objective.INDIFFERENCE * self.plan.dt * self.transition.nodes

    def blank_spending(self, rows: int) -> Array:
        return self.blank(rows, self.size - self._zero)

    @property
    def _zero(self) -> int:
        return int(self.transition.axis.after_breaks[1])

    def first_order_spending(self, score: Array, row: Row) -> Float[Array, " nodes"]:
        """The amount above the essentials after which it is best to keep each node from zero up."""
        years, now, *_ = on_date(self.weights, row.period)
        grid, unit = self.transition.axis, row.date.unit
        slope = grid.slopes(score)[self._zero :] * self.scale / unit
        odds = years * (1 - now) / jnp.where(now > 0, now, 1)
        yearly = self.objective.best_amount(score[self._zero :], slope, odds)
        yearly = yearly.at[0].multiply(jnp.where(self.objective.always_leaves, 0, 1))
        return lax.cummax(jnp.minimum(years * self.scale * yearly, _MOST_SPENT * unit))

    def _curve(self, date: Date, amounts: Array) -> tuple[Array, Array]:
        """The wealth that is free to spend, and the amounts. Up to the first, all is spent."""
        kept = self.transition.axis.nodes[self._zero :]
        free = amounts + date.unit * np.append(np.zeros_like(kept[:1]), kept[1:])
        return jnp.pad(free, (1, 0)), jnp.pad(amounts, (1, 0))

    def spent(self, row: Row, spending: Any) -> Array:
        date = row.date
        free = jnp.maximum(row.wealth - date.origin - date.least_spending, 0)
        knots, amounts = self._curve(date, spending)
        cell = jnp.sum(knots[1:-1, None] <= free[None], axis=0, dtype=np.int32)
        (low, high), (less, more) = ([take(x, cell + k) for k in (0, 1)] for x in (knots, amounts))
        amount = (
            date.least_spending + less + (free - low) * divide(more - less, high - low, high > low)
        )
        return fusion_barrier(jnp.where(amount < date.most_spending, amount, date.most_spending))

    def spending_curve(self, period: Array, spending: Any) -> tuple[Array, Array]:
        date = self.row(period).date
        knots, amounts = self._curve(date, spending)
        room = date.most_spending - date.least_spending
        knots = jnp.minimum(knots, interp(room, amounts, knots))
        least = date.least_spending
        return date.origin + least + knots, least + jnp.minimum(amounts, room)

    def left(self, row: Row, spent: Array) -> Array:
        place = row.date.place(row.wealth - spent)
        return jnp.where(place > 0, place, 0)

    def grown(self, row: Row) -> Array:
        """The wealth at the earlier date's nodes, before this date's contribution."""
        return row.wealth[: self.size] - row.date.contribution


class _LifeFunctions(Functions):
    recursion: Lifetime

    def before_flows(self, values: Values, row: Row, spent: Array) -> Values:
        steps, date = self.recursion, row.date
        years, now, *_ = on_date(steps.weights, row.period)
        stencil = fusion_barrier(steps.transition.axis.stencil(steps.left(row, spent)))
        found = self.named(interpolated(values, *stencil))
        later = rising(self.score(values), *stencil)
        yearly = (spent - date.least_spending) / (years * steps.scale)
        found["equivalent"] = self._mean([yearly, later], jnp.stack([now, 1 - now]))
        if "spending" in found:
            found["spending"] += spent
        arrived = fusion_barrier(jnp.stack([found[name] for name in self.names]))
        nodes = self._before_deaths(arrived[:, : steps.size], row)
        return jnp.concatenate([nodes, arrived[:, steps.size :]], axis=1)

    def _before_deaths(self, arrived: Values, row: Row) -> Values:
        steps = self.recursion
        _, _, chances, later = on_date(steps.weights, row.period)
        following = [arrived]
        if len(steps.tables) > 1:  # a survivor's nodes stand on a set-aside of their own
            each, origins = lax.all_gather((arrived, row.earlier.origin), _STATE)
            shift = (row.earlier.origin - origins[1]) / row.earlier.unit
            grid, both = steps.transition.axis, each[1:].reshape(-1, steps.size)
            following = [each[0], *grid.read(both, grid.nodes + shift).reshape(each[1:].shape)]
        dead = steps.at_death(steps.grown(row))
        following.append(jnp.stack([dead[name] for name in self.names]))
        means: Any = sum(chance * x for chance, x in zip(chances, following, strict=True))
        k = self.names.index("equivalent")
        return fusion_barrier(means.at[k].set(self._mean([x[k] for x in following], later)))

    def _mean(self, amounts: list[Array], weights: Array) -> Array:
        """Their certainty equivalent. One that has no weight may be anything."""
        stacked, weights = jnp.stack(amounts, axis=-1), weights[None]
        usual = lax.stop_gradient(jnp.sum(weights * stacked, axis=-1, keepdims=True))
        stacked = fusion_barrier(jnp.where(weights > 0, stacked, usual))
        return self.recursion.objective.certainty_equivalent(stacked, weights)


def recursion_of(
    transition: Transition, plan: PaddedPlan, objective: Objective, target: Scalar
) -> Recursion:
    """The steps that suit an objective, from the plan's own wealth."""
    return (Lifetime if objective.FOR_LIFE else Recursion).of(transition, plan, objective, target)


def functions_of(
    steps: Recursion, names: tuple[str, ...], combined: bool = False, shortcuts: bool = False
) -> Functions:
    """The functions that some steps carry. With `shortcuts`, they may skip the nodes of debt."""
    if isinstance(steps, Lifetime):
        return _LifeFunctions(steps, ("equivalent",) if combined else names, combined)
    shortcut = Shortcut.of(steps.transition, steps.plan) if shortcuts else None
    return Functions(steps, names, combined, shortcut)
