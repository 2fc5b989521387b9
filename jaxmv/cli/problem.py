"""From flags to a whole problem, with the defaults of the command line and a statement of them."""

import dataclasses
import itertools
import math
from typing import Any

import numpy as np

from jaxmv.cli import runtime
from jaxmv.cli.document import Block, Facts, Heading
from jaxmv.cli.flags import COMPUTING, PLAN, QUERY, Given, listed
from jaxmv.cli.market import Source, history_facts, read_market
from jaxmv.cli.wording import counted, exact, percent
from jaxmv.frontiers.grid import Grid
from jaxmv.problem import Market, Plan

PAPER_PLAN: Given = {"horizon": 20.0, "wealth": 10.0, "max_leverage": 1.5}
# Whoever names their own money is not lent any, and has none that they did not name.
OWN_PLAN: Given = {"horizon": 20.0, "wealth": 0.0, "max_leverage": 1.0}

_RHYTHMS = {1: "a year", 2: "a half-year", 4: "a quarter", 12: "a month", 52: "a week"}
# A schedule with more runs of equal amounts than this is summed up.
_MOST_RUNS = 6


@dataclasses.dataclass(frozen=True)
class Problem:
    """The arguments of the library's solvers. `defaults` names what the user left to us."""

    source: Source
    plan: Plan
    query: Given
    grid: Grid
    defaults: frozenset[str]

    @property
    def market(self) -> Market:
        """The market to solve in."""
        return self.source.market

    def assumptions(self, *more: tuple[str, str]) -> list[Block]:
        """Everything that the results rest on, in words."""
        grid, computing = self.grid, runtime.described()
        accuracy = "default grid" if grid.level is None else f"grid level {grid.level}"
        accuracy += f", refined to rtol {grid.rtol:g}" if grid.rtol else ""
        accuracy += f", {computing['precision']} on the {computing['device'].upper()}"
        facts = Facts([*self.source.facts(), *self._plan_facts(), ("Solver", accuracy), *more])
        blocks: list[Block] = [Heading("Assumptions"), facts]
        if self.source.history is not None:
            blocks += [Heading("What was read"), Facts(history_facts(self.source.history))]
        return blocks

    def record(self) -> dict[str, Any]:
        """The same for JSON."""
        problem = {"plan": vars(self.plan), "query": self.query, "grid": vars(self.grid)}
        return self.source.record() | problem | runtime.described()

    def _plan_facts(self) -> list[tuple[str, str]]:
        plan = self.plan

        def mark(name: str) -> str:
            return " (default)" if name in self.defaults else ""

        wealth = f"{exact(plan.wealth)} today{mark('wealth')}"
        if plan.initial_stock:
            wealth += f", of which {exact(plan.initial_stock)} is in stock"
        rhythm = _RHYTHMS.get(round(1 / plan.dt, 9))
        dates = counted(plan.periods, "rebalancing date") + (f", one {rhythm}" if rhythm else "")
        fees = [f"{exact(plan.fixed_cost)} a trade"] * bool(plan.fixed_cost)
        fees += [f"{percent(plan.proportional_cost)} of each trade"] * bool(plan.proportional_cost)
        rules = "no stock once wealth is gone" if plan.solvency else "trading goes on in debt"
        rules += "; surplus " + ("is withdrawn" if plan.withdraw_surplus else "stays in the plan")
        return [
            ("Wealth", wealth),
            ("Horizon", f"{counted(plan.horizon, 'year')}{mark('horizon')}, with {dates}"),
            ("Payments", _payments(plan)),
            ("Leverage", _leverage(plan.max_leverage) + mark("max_leverage")),
            ("Costs", " plus ".join(fees) or "none"),
            ("Rules", rules),
        ]


def read_problem(given: Given, back_tests: bool = False) -> Problem:
    """Check the quick things first: a history may take seconds to read and fit."""
    query = QUERY.among(given)
    if len(query) > 1:
        raise ValueError(f"{listed(query)} were given together: ask for one of them at a time")
    grid = Grid(**COMPUTING.only("level", "rtol").among(given))
    chosen = PLAN.among(given)
    defaults = OWN_PLAN if chosen.keys() & {"wealth", "contribution"} else PAPER_PLAN
    plan = Plan(**defaults | chosen)
    source = read_market(given, back_tests)
    return Problem(source, plan, query, grid, frozenset(defaults.keys() - chosen.keys()))


def paper_case(given: Given) -> list[Block]:
    """A sentence that says so, if the flags leave the whole problem to us."""
    about_the_problem = given.keys() - QUERY.among(given).keys() - COMPUTING.among(given).keys()
    if about_the_problem - {"csv", "json", "plot"}:
        return []
    return ["This is the Kou case of Zhang and Dang's paper. For your own, see --help."]


def _leverage(cap: float) -> str:
    if math.isinf(cap):
        return "borrowing without a cap"
    if cap > 1:
        return f"borrowing allowed, with stock up to {exact(cap)} times wealth"
    return f"no borrowing, with stock up to {percent(cap)} of wealth"


def _payments(plan: Plan) -> str:
    amounts = np.broadcast_to(plan.contribution, plan.periods)
    if not amounts.any():
        return "none"
    runs = [(float(amount), len(list(run))) for amount, run in itertools.groupby(amounts)]
    if len(runs) > _MOST_RUNS:
        paid, taken = amounts[amounts > 0].sum(), abs(amounts[amounts < 0].sum())
        return f"a schedule that pays in {exact(paid)} and takes out {exact(taken)} in all"

    def words(amount: float, dates: int) -> str:
        what = f"{exact(abs(amount))} {'paid in' if amount > 0 else 'taken out'}"
        when = "1 date" if dates == 1 else f"each of {dates:,} dates"
        return f"{what} on {when}" if amount else f"nothing on {counted(dates, 'date')}"

    return "from today, " + ", then ".join(itertools.starmap(words, runs))
