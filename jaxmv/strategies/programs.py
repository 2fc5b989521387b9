"""The two compiled programs of a simulation: one draws returns, and one follows a strategy on them.

Each takes `CHUNK` paths through up to `BLOCK` dates. So all strategies share the draws, any number
of paths and dates fits in memory, and neither number is compiled in.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, UInt32

from jaxmv._jit import program
from jaxmv.strategies import accounts
from jaxmv.strategies.accounts import Account, Returns
from jaxmv.strategies.books import Books
from jaxmv.strategies.income import Diary, Judge, Tally
from jaxmv.strategies.returns import Rows, Source
from jaxmv.strategies.traders import Trader

CHUNK, BLOCK = 2**14, 32

Span = Int[Array, " 2"]
"""The first date of a block, and the one after its last."""


class Follower(NamedTuple):
    """A strategy, as the program takes it."""

    trader: Trader
    books: Books
    diary: Diary | None  # None if the plan has no spending
    judge: Judge | None  # None unless the objective rewards spending
    drag: Float[Array, ""]  # the share of the stock that a stress test takes in each period


class State(NamedTuple):
    """The paths of one chunk on some date."""

    account: Account
    tally: Tally | None


@program("generator")
def drawn(
    source: Source,
    words: UInt32[Array, " words"],
    chunk: Int[Array, ""],
    span: Span,
    rows: Rows,
    generator: str,
) -> tuple[Returns, Rows]:
    """A chunk's returns by date, and the rows at which a history goes on. Rows start negative."""
    key = jax.random.fold_in(jax.random.wrap_key_data(words, impl=generator), chunk)
    first_key, key = jax.random.split(key)

    def date(period: Array, state: tuple[Returns, Rows]) -> tuple[Returns, Rows]:
        table, rows = state
        found, rows = source.draw(jax.random.fold_in(key, period), period, rows)
        return jax.tree.map(lambda x, row: x.at[period - span[0]].set(row), table, found), rows

    rows = jnp.where(rows < 0, source.first_rows(first_key, CHUNK, chunk * CHUNK), rows)
    blank = Returns._make([jnp.zeros((BLOCK, CHUNK))] * len(Returns._fields))
    return lax.fori_loop(span[0], span[1], date, (blank, rows))


def advance(follower: Follower, state: State, returns: Returns, span: Span) -> tuple[Any, ...]:
    """The state after a block, its trace, and the state if the plan were to end there.

    The trace has a row for each date, of wealth after the trade and then of any spending.
    """
    trader, books, diary, judge, drag = follower

    def tallied(account: Account, tally: Tally | None, period: Array) -> Tally | None:
        return tally and diary and tally.with_date(diary, period, account, judge)

    def date(period: Array, carry: tuple[State, Any]) -> tuple[State, Any]:
        (account, tally), trace = carry
        account, slot = accounts.rebalanced(account, trader, books, period), period - span[0]
        noted = account.stock + account.cash, account.received
        trace = [table.at[slot].set(row) for table, row in zip(trace, noted, strict=False)]
        stock, cash, loan = (table[slot] for table in returns)
        later = accounts.grown(account, Returns(stock - drag * (1 + stock), cash, loan), books)
        return State(later, tallied(account, tally, period)), trace

    blank = [jnp.zeros_like(returns.stock)] * (1 + (diary is not None))
    state, trace = lax.fori_loop(span[0], span[1], date, (state, blank))
    end = accounts.closed(state.account, trader, books)
    return state, trace, State(end, tallied(end, state.tally, books.horizon))


advanced = program()(advance)
