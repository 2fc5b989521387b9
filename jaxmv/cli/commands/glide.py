"""`jaxmv glide`: the best path that is the same for everybody, whatever their wealth."""

from typing import Any

import jaxmv
from jaxmv.cli import flags, following, records, terminal
from jaxmv.cli.aim import one_point, require_basics
from jaxmv.cli.parsing import Given
from jaxmv.cli.problem import read_problem
from jaxmv.cli.result import Result, point_rows
from jaxmv.report import glide
from jaxmv.report.account import heading
from jaxmv.report.assumptions import money_basis
from jaxmv.report.blocks import figure_of
from jaxmv.report.words import Units, counted, percent
from jaxmv.strategies.glide import best_glide_path
from jaxmv.strategies.inflation import as_day

HELP = """The best glide path: shares by date that are the same for everybody.

Give --funds, or a stock with cash or a bond; --wealth or --contribution; --horizon; and an aim, \
as for jaxmv plan. The path is shown beside the strategy that adapts to wealth, and beside any \
current default that --against gives. --csv writes the path as a file that --against reads.
"""
EXAMPLES = (
    "jaxmv glide --funds funds.csv --contribution 6k --horizon 30 --mean 400k",
    "jaxmv glide --contribution 6k --horizon 30 --power-utility 4 --never-rises",
    "jaxmv glide --contribution 6k --horizon 30 --std 150k --against 90%:30%",
)
OPTIONS = (
    *flags.Plan.options("wealth", "horizon", "periods", "contribution"),
    *flags.Plan.options("stock_bounds", "max_leverage", "charge"),
    *flags.Ages.options("age", "retire_at", "contribution_growth"),
    *flags.Glide.options(),
    *flags.Query.options(),
    *flags.Aim.options("goal", "protect_worst", "expected_shortfall", "weight", "power_utility"),
    *flags.Market.options(),
    *flags.Stock.options(),
    *flags.Bond.options(),
    *flags.Output.options("csv", "json", "plot", "report"),
    *flags.Sampling.options("stress", "against", "below", "paths", "seed", "block_years"),
    *flags.Report.options(),
    *flags.History.options(),
    *flags.Reading.options(),
    *flags.Computing.options("level", "device", "precision"),
)


def run(given: Given) -> Result:
    """Find the path and the adaptive strategy, and simulate both beside the rivals."""
    require_basics(given, "--mean, --std, --goal, --protect-worst or --power-utility")
    following.check_sampling(given)
    given, more = one_point(given)
    problem, shape = read_problem(given, back_tests=True), flags.Glide.among(given)
    market, plan, age = problem.market, problem.plan, given.get("age")
    trials = following.read_trials(given, problem.source, plan)
    with terminal.working("Solving"):
        path = best_glide_path(market, plan, **problem.query, **shape, grid=problem.grid)
        policy = jaxmv.solve(market, plan, **problem.query, grid=problem.grid)
    simulated = trials.simulate(path, [policy, *trials.rivals])
    priced = trials.compare(policy, [path, *trials.rivals], "Comparing")
    with terminal.working("Comparing"):
        fee, *fees = priced.fees

    units, day = Units(age, given.get("currency", "")), as_day(given.get("date"))
    tested, record = following.back_tested(simulated, trials, False, units)
    blocks = [
        *heading(f"A glide path for {counted(plan.horizon, 'year')}", given.get("title"), day),
        *glide.blocks(simulated, priced, units, given.get("below"), problem.source.doubt()),
        *tested,
        *following.closing(simulated, trials, [*problem.facts(), *more, _limits(shape)]),
    ]
    figures = {name: getattr(path, name) for name in ("mean", "std", "value", "expected_shortfall")}
    rows, sampling = _rows(path, age), {"paths": trials.checked.paths, "seed": trials.seed}
    document = {
        "assumptions": problem.record() | shape | sampling,
        "date": str(day),
        "money": money_basis(market),
        "path": figures | {"fee": fee, "shares": rows},
        "adaptive": point_rows(policy)[0],
        "simulated": records.comparison(simulated, False, given.get("below"), age, [None, *fees]),
    }
    return Result(
        blocks,
        document | record,
        lambda: rows,
        lambda: figure_of(path.plot(age=age)),
        market=market,
    )


def _limits(shape: Given) -> tuple[str, str]:
    words = ["its risk never rises"] * ("never_rises" in shape)
    if "max_change" in shape:
        words.append(f"it moves at most {percent(shape['max_change'])} of wealth a year")
    return "Path", ", and ".join(words) or "it may move freely from date to date"


def _rows(path: Any, age: float | None) -> list[dict[str, float]]:
    """A row for each date: the age or the year, and then each share."""
    plan, funds = path.plan, path.market.funds
    names, label = funds.names if funds else ("stock_share",), "year" if age is None else "age"
    label = "time" if label in map(str.casefold, names) else label
    return [
        {label: round((age or 0) + date * float(plan.dt), 6)}
        | dict(zip(names, shares.round(6).tolist(), strict=True))
        for date, shares in enumerate(path.shares.reshape(plan.periods, -1) + 0.0)
    ]
