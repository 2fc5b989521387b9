"""The backward recursion on wealth alone.

Let f_n(w) be the fields, the expected payoffs, from wealth w just before date n's trade. Then

    g(w)      = f_(n+1)(w after the next date's cash flows),
    Q(w, S)   = E[g(S X + (w - S) Y)]                            for each column S,
    f_n(w)    = Q(w, S*),    where S* maximises the objective's score of Q.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmv import _loops
from jaxmv.problem.model import with_fields
from jaxmv.problem.objectives import Expectations, Objective
from jaxmv.schemes import arrays
from jaxmv.schemes.calendar import Scalar, Terms
from jaxmv.schemes.wealth import costs, flows
from jaxmv.schemes.wealth.axis import Fields
from jaxmv.schemes.wealth.columns import Columns, most_stock
from jaxmv.schemes.wealth.control import Control, best_control
from jaxmv.schemes.wealth.dates import Date
from jaxmv.schemes.wealth.returns import Arrivals, WithCash
from jaxmv.schemes.wealth.table import Table


class Stage(NamedTuple):
    """One date's solution at the nodes, or every date's along a leading axis."""

    fields: Float[Array, "fields nodes"]
    stock: Float[Array, " nodes"]  # in the date's unit


class Recursion(eqx.Module):
    """The steps, for one objective and one target."""

    table: Table
    objective: Objective
    terms: Terms
    trading: costs.Costs
    scale: Scalar  # of the payoffs
    tilt: Expectations  # these multiples of some fields are added to the score
    names: tuple[str, ...] = eqx.field(static=True)  # of the fields
    withdraw_surplus: bool = eqx.field(static=True)

    def named(self, fields: Fields) -> Expectations:
        """The fields by name."""
        return dict(zip(self.names, jnp.unstack(fields), strict=True))

    def rewarded(self, fields: Fields, date: Date, spent: Array) -> Fields:
        """The fields with a date's spending counted, as what it lacks of the most."""
        if "spending" not in self.names:
            return fields
        reward = date.discount * (spent - date.most_spending) / self.scale
        return fields.at[self.names.index("spending")].add(reward)

    def score(self, fields: Fields) -> Array:
        """What each control maximises."""
        expected = self.named(fields)
        tilts = (weight * expected[name] for name, weight in self.tilt.items())
        return sum(tilts, self.objective.score(expected, self.scale))

    def grown(self, date: Date, nodes: Array) -> Array:
        """The money that arrives on the next date at some of this date's nodes."""
        return self.terms.interest(date.wealth(nodes))

    def spending(self, fields: Fields, date: Date, wealth: Array) -> Array:
        """The amount spent from `wealth`, after the contribution."""
        if not self.objective.REWARDS_SPENDING:
            return jnp.broadcast_to(date.least_spending, wealth.shape)
        return flows.best_spending(self.table.axis, self.score(fields), date, wealth, self.scale)

    def left(self, date: Date, wealth: Array) -> Array:
        """The place of wealth after spending, once any surplus has been withdrawn."""
        if self.withdraw_surplus:
            wealth = jnp.where(wealth < date.target, wealth, date.target)
        return date.place(wealth)

    def before_flows(self, fields: Fields, later: Date, date: Date) -> Fields:
        """g, at this date's nodes, from the fields of the `later` one."""
        axis = self.table.axis
        nodes = jnp.asarray(axis.nodes)
        if self.objective.NEEDS_POSITIVE_WEALTH and self.table.method.debt:
            deepest = self.objective.deepest_debt(jnp.maximum(-date.target, 0))
            nodes = jnp.maximum(nodes, -deepest / date.unit)
        wealth = self.grown(date, nodes) + later.contribution
        spent = self.spending(fields, later, wealth)
        before = axis.read(fields, self.left(later, wealth - spent))
        if self.table.method.debt:
            edges = self.grown(date, jnp.asarray(axis.edges)) + later.contribution
            places = (later.place(x - later.least_spending) for x in (wealth, edges))
            before += flows.across_zero(axis, fields, *places)
        return self.rewarded(before, later, spent)

    def trade(self, expected: Fields, columns: Columns, date: Date, wealth: Array) -> Control:
        """The best holding from the fields `expected` in each column, within the date's bounds."""
        if not self.objective.NEEDS_POSITIVE_WEALTH:  # the columns take a tiny origin for zero
            wealth -= lax.stop_gradient(date.origin)
        least = date.least_share * jnp.where(wealth > 0, wealth, 0)
        most = most_stock(date.most_share, wealth, self.table.solvency)
        if self.objective.NEEDS_POSITIVE_WEALTH:  # even a total loss must leave enough
            most = jnp.where(
                wealth - date.target < most, jnp.maximum(wealth - date.target, 0), most
            )
        bounds = least / date.unit, most / date.unit
        score, aim = self.score(expected), self.objective
        return best_control(
            score, expected, columns, *bounds, aim.INDIFFERENCE, concave=aim.NEEDS_POSITIVE_WEALTH
        )

    def with_ruin(self, fields: Fields, date: Date, wealth: Array) -> Fields:
        """The fields, with a certain ruin wherever the money has run out."""
        if "ruin" not in self.names:
            return fields
        floor = jnp.minimum(date.target, 0) if self.withdraw_surplus else 0
        row = self.names.index("ruin")
        return fields.at[row].set(jnp.where(date.started & (wealth < floor), 1, fields[row]))

    def step(self, later: Stage, following: Date, date: Date) -> tuple[Stage, Fields]:
        """One date, and its g."""
        table, nodes = self.table, jnp.asarray(self.table.axis.nodes)
        arrived = self.before_flows(later.fields, following, date)
        wealth = date.wealth(nodes)
        control = self.trade(table.expected(arrived), table.columns, date, wealth[table.investing])

        # At the other nodes all is in cash, and stays on its node.
        fields = arrived.at[:, table.investing].set(control.expected)
        stock = jnp.zeros_like(nodes).at[table.investing].set(lax.stop_gradient(control.stock))
        if table.method.marginal_costs:
            fields += self.next_costs(arrived, later, following, date, nodes, stock)
        return Stage(self.with_ruin(fields, date, wealth), stock), arrived

    def welcomes_fee(self, date: Date, wealth: Array) -> Array:
        """Whether less wealth would be better."""
        overshoots = self.table.method.stops_at_target and not self.withdraw_surplus
        return overshoots & (wealth > jnp.maximum(date.target, 0))

    def arrivals_less_costs(
        self, later: Stage, following: Date, date: Date, nodes: Array, stock: Array
    ) -> Arrivals:
        """Where some holdings arrive, less the cost of the next date's trade, which is zero."""
        law, lend = self.table.law, self.terms.lend
        assert isinstance(law, WithCash)
        wealth, chances = law.arrivals(nodes, stock)
        money = self.grown(date, wealth) + following.contribution - following.least_spending
        wanted = self.table.axis.read(later.stock[None], following.place(money))[0] * following.unit
        held = stock[..., None] * law.growth * (lend * date.unit)
        # The final sale pays its fee even with nothing to sell.
        welcome = self.welcomes_fee(following, money) | following.is_horizon
        cost = costs.paid(self.trading, held, wanted, welcome)
        return Arrivals(wealth - cost / lax.stop_gradient(lend * date.unit), chances)

    def next_costs(self, arrived: Fields, *holdings: Any) -> Fields:
        """Zero, with the derivative in the costs of `arrivals_less_costs`, and in nothing else."""
        still, arrived, holdings = lax.stop_gradient((self, arrived, holdings))
        arrivals = with_fields(still, trading=self.trading).arrivals_less_costs(*holdings)
        expected = still.table.expected_at(arrived, arrivals)
        zero = 0 * (arrived + sum(still.trading))
        return arrays.following(zero, jnp.ones_like(zero), expected)

    def run(self, final: Fields, dates: Date) -> tuple[Stage, Fields]:
        """Every date's stage and then the horizon's, and the first date's g."""

        # Derivatives redo each step, which compiles faster than keeping all that it computes.
        @functools.partial(jax.checkpoint, prevent_cse=False)
        def turn(
            state: tuple[Stage, Fields], pair: tuple[Date, Date]
        ) -> tuple[tuple[Stage, Fields], Stage]:
            stage, arrived = self.step(state[0], *pair)
            return (stage, arrived), stage

        horizon = Stage(final, jnp.zeros_like(final[0]))
        pairs = dates.at(slice(1, None)), dates.at(slice(-1))
        (_, arrived), stages = _loops.scan(turn, (horizon, final), pairs, reverse=True)
        return jax.tree.map(lambda x, last: jnp.append(x, last[None], 0), stages, horizon), arrived
