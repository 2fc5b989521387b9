"""Today's expectations under any decisions. There is no search, and this is what is differentiated.

A derivative holds the decisions still, except that one on a bound moves with its bound. By the
envelope theorem that is exact for the score that they maximise. For any other figure, a free
holding S also moves so that the score stays level in it, by the implicit function theorem:

    dS = mobility x d (d score / dS),    mobility = -1 / (d^2 score / dS^2).
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmv import _loops
from jaxmv.problem.objectives import Expectations
from jaxmv.schemes.arrays import divide, tangent_only
from jaxmv.schemes.wealth import costs
from jaxmv.schemes.wealth.axis import Values
from jaxmv.schemes.wealth.functions import Functions
from jaxmv.schemes.wealth.recursion import Decisions, Recursion, Spending


class Today(NamedTuple):
    """What follows from each amount of wealth today."""

    expected: Expectations  # with the rewards counted from those of the most spending
    place: Float[Array, " amounts"]  # of that wealth among the first date's nodes, after spending
    stock: Float[Array, " nodes"]  # held at those nodes, in their unit


class _State(NamedTuple):
    values: Values  # f, at the nodes of the date whose trade was made last,
    stock: Float[Array, " nodes"]  # and the stock that it leaves
    today: Today


def _spending_response(
    functions: Functions, after: Callable[[Array], Values], spent: Array, spending: Spending
) -> Array:
    """Zero, with the derivative of a free amount of spending. It moves as a free holding does."""

    def slope(amount: Array) -> Array:
        return jax.jvp(lambda q: functions.score(after(q)), (amount,), (jnp.ones_like(amount),))[1]

    level, curvature = jax.jvp(slope, (spent,), (jnp.ones_like(spent),))
    free = (spending.share > 0) & (spending.share < 1) & ~spending.to_target & (curvature < 0)
    return -divide(tangent_only(level), lax.stop_gradient(curvature), free)


def evaluate(
    recursion: Recursion, decisions: Decisions, payoffs: Expectations, marginal_costs: bool = False
) -> Today:
    """The expectations of some `payoffs`, and of the rewards that have the same names.

    With `marginal_costs`, they have derivatives in the plan's trading costs, which must be zero.
    """
    transition, size, investing = recursion.transition, recursion.size, recursion.investing
    functions, nodes = Functions(recursion, tuple(payoffs)), jnp.asarray(transition.axis.nodes)

    def everywhere(stock: Array) -> Array:
        return jnp.pad(stock, (investing.start, size - investing.stop))

    def turn(later: _State, period: Array, decided: Decisions) -> _State:
        row, (stock, bound, mobility) = recursion.row(period), decided.holding
        spent = recursion.spent(row, decided.spending)
        after = functools.partial(functions.before_flows, later.values, row)
        if bound is not None and decided.spending and not recursion.objective.LINEAR_REWARD:
            spent += _spending_response(functions, after, spent, decided.spending)
        arrived = after(spent)
        arrived, today = arrived[:, :size], functions.named(arrived[:, size:])
        at = functools.partial(transition.columns.interpolate, transition.expected(arrived))

        paid: Array | float = 0.0
        if bound is None:
            invested = at(stock)
        else:
            least, most = recursion.stock_range(row.earlier, nodes[investing])
            stock += jnp.abs(bound) * tangent_only(jnp.where(bound > 0, most, least))
            invested, slopes = jax.jvp(at, (stock,), (jnp.ones_like(stock),))
            if marginal_costs:
                held = everywhere(stock), later.stock
                paid, steeper = costs.next_trade(recursion, row, arrived, *held)
                slopes += steeper[:, investing]
            moved = mobility * tangent_only(jax.jvp(functions.score, (invested,), (slopes,))[1])
            invested, stock = invested + lax.stop_gradient(slopes) * moved, stock + moved

        values = functions.with_ruin(recursion.before_trade(arrived, invested) + paid, row.earlier)
        place = recursion.left(row, spent)[size:]
        return _State(values, everywhere(stock), Today(today, place, later.stock))

    # Derivatives redo each turn, which compiles faster than keeping all that it computes.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def step(later: _State, row: tuple[Array, Decisions]) -> tuple[_State, None]:
        return _loops.when(row[0] <= recursion.plan.count, turn, later, *row), None

    none, unknown = jnp.zeros_like(nodes), jnp.zeros_like(recursion.today)
    today = Today(dict.fromkeys(payoffs, unknown), unknown, none)
    horizon = _State(functions.stacked(payoffs, nodes), none, today)
    periods = jnp.arange(recursion.plan.capacity + 1, dtype=jnp.int32)
    return _loops.scan(step, horizon, (periods, decisions), reverse=True)[0].today
