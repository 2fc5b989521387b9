"""From flags to a whole problem, with the defaults of the command line and a statement of them."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

from jaxmv.cli import flags, life, runtime
from jaxmv.cli.aim import read_aim
from jaxmv.cli.lifespan import tables_read
from jaxmv.cli.market import Source, about_history, read_market
from jaxmv.cli.parsing import Given, picked
from jaxmv.cli.schedules import scheduled
from jaxmv.frontiers.grid import Grid
from jaxmv.problem import Market, Plan
from jaxmv.report import aims, annuity, assumptions
from jaxmv.report.blocks import Block, Facts, Heading
from jaxmv.report.lives import outliving
from jaxmv.strategies.annuity import Annuity

PAPER_PLAN: Given = {"horizon": 20.0, "wealth": 10.0, "max_leverage": 1.5}
# Whoever names their own money is not lent any, and has none that they did not name.
OWN_PLAN: Given = {"horizon": 20.0, "wealth": 0.0, "max_leverage": 1.0}
_ANNUITY = "start_age", "price", "amount", "income", "value", "value_without"


@dataclasses.dataclass(frozen=True)
class Problem:
    """The arguments of the library's solvers.

    Attributes:
        defaults: what the user left to us.
        annuity: the best one, if it was asked for. The `plan` has bought it.
        more: assumptions that the other attributes do not tell.
    """

    source: Source
    plan: Plan
    query: Given
    grid: Grid
    defaults: frozenset[str]
    annuity: Annuity | None = None
    more: Sequence[tuple[str, str]] = ()

    @property
    def market(self) -> Market:
        """The market to solve in."""
        return self.source.market

    def facts(self) -> list[tuple[str, str]]:
        """Everything that the results rest on, in words."""
        grid, computing = self.grid, runtime.described()
        accuracy = "default grid" if grid.level is None else f"grid level {grid.level}"
        accuracy += f", refined to rtol {grid.rtol:g}" if grid.rtol else ""
        accuracy += f", {computing['precision']} on the {computing['device'].upper()}"
        accuracy += f", {grid.scheme} scheme" if grid.scheme else ""
        plan = assumptions.plan_facts(self.plan, self.market, self.defaults)
        plan += annuity.facts(self.annuity)
        aim = aims.aim_facts(self.query.get("objective"), self.defaults)
        return [*self.source.facts(), *plan, *self.more, *aim, ("Solver", accuracy)]

    def assumptions(self, *more: tuple[str, str]) -> list[Block]:
        """The same as a section of its own."""
        return [Heading("Assumptions"), Facts([*self.facts(), *more]), *what_was_read(self.source)]

    def record(self) -> dict[str, Any]:
        """The same for JSON."""
        problem = {"plan": vars(self.plan), "query": self.query, "grid": vars(self.grid)}
        if self.annuity is not None:
            problem["annuity"] = {name: getattr(self.annuity, name) for name in _ANNUITY}
        return self.source.record() | problem | runtime.described()


def read_problem(given: Given, back_tests: bool = False, for_life: bool = False) -> Problem:
    """Check the quick things first: a history may take seconds to read and fit.

    The plan is `for_life` anyway if one of the flags for that was typed.
    """
    grid = Grid(**picked(given, ["level", "rtol", "scheme"]))
    if for_life or life.typed(given):
        return _for_life(given, back_tests, grid)
    query = read_aim(given)
    chosen = flags.Plan.among(given)
    defaults = OWN_PLAN if chosen.keys() & {"wealth", "contribution", "spending"} else PAPER_PLAN
    plan = Plan(**scheduled(defaults | chosen, given))
    source = read_market(given, back_tests)
    if not source.market.has_cash and "max_leverage" not in given:
        plan = dataclasses.replace(plan, max_leverage=1.0)
    return Problem(source, plan, query, grid, frozenset(defaults.keys() - chosen.keys()))


def _for_life(given: Given, back_tests: bool, grid: Grid) -> Problem:
    aim, plan = life.read_aim(given), life.read_plan(given)
    source = read_market(given, back_tests)
    life.check_market(source.market)
    best = life.read_annuity(given, source.market, plan, aim, grid)
    plan = plan if best is None else best.plan
    if caution := outliving(plan):
        warnings.warn(f"{caution}: give a longer --horizon, or none", stacklevel=1)
    return Problem(
        source, plan, {"objective": aim}, grid, life.defaults(given), best, tables_read(given)
    )


def what_was_read(source: Source) -> list[Block]:
    """The history, if there is one."""
    if source.history is None:
        return []
    return [
        Heading("What was read"),
        Facts(assumptions.history_facts(source.history, about_history)),
    ]


def paper_case(given: Given) -> list[Block]:
    """A sentence that says so, if the flags leave the whole problem to us."""
    about_the_problem = (
        given.keys() - flags.Query.among(given).keys() - flags.Computing.among(given).keys()
    )
    if about_the_problem - {"csv", "json", "plot", "currency"}:
        return []
    return ["This is the Kou case of Zhang and Dang's paper. For your own, see --help."]
