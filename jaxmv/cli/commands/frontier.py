"""`jaxmv frontier`: the efficient points, as a table."""

import dataclasses
from typing import Any

import numpy as np

import jaxmv
from jaxmv.cli import flags, terminal
from jaxmv.cli.parsing import Given
from jaxmv.cli.problem import Problem, paper_case, read_problem
from jaxmv.cli.result import Result, point_rows
from jaxmv.report import aims, funds
from jaxmv.report.blocks import Heading, Table, figure_of
from jaxmv.report.words import money

HELP = """What can be had: the trade-off between reward and risk.

With no flags it solves the paper's Kou case: wealth 10, 20 years, and stock up to 1.5 times \
wealth. Once you give --wealth or --contribution, there is no borrowing unless you add \
--max-leverage. With no target it gives 50 points; a target may be a list, such as "20, 30". \
With --protect-worst or --spending, it sets wealth or spending against the worst outcomes. With \
--caution, --pension or another flag of a plan for life, it has a row for each level of caution.
"""
EXAMPLES = (
    "jaxmv frontier --gamma 100",
    "jaxmv frontier --wealth 250k --mu 7% --rate 2% --plot frontier.png",
    "jaxmv frontier --mean 20,30,40 --max-leverage 2 --csv -",
    "jaxmv frontier --wealth 1m --horizon 30 --spending 35k:60k",
    "jaxmv frontier --age 65 --wealth 1m --pension 30k",
)
OPTIONS = (
    *flags.Plan.options(),
    *flags.Ages.options(),
    *(option for group in flags.FOR_LIFE for option in group.options()),
    *flags.Query.options(),
    *flags.Aim.options(),
    *flags.Market.options(),
    *flags.Stock.options(),
    *flags.Bond.options(),
    *flags.Output.options("csv", "json", "plot"),
    *flags.Computing.options(),
    *flags.History.options(),
    *flags.Reading.options(),
)

_TITLES = {
    "mean": "Mean",
    "std": "Std",
    "gamma": "Gamma",
    "risk_aversion": "Risk\naversion",
    "weight": "Weight",
    "spending": "Spending",
    "expected_shortfall": "Expected\nshortfall",
    "amount": "Goal",
    "reached": "Chance",
    "equivalent": "Sure\nequivalent",
    "value": "Value",
    "caution": "Caution",
    "steady": "Worth\na year",
    "estate": "Estate",
    "volatility": "Volatility",
    "stock_weight": "Stock",
    "chance_of_ruin": "Runs\nout",
    "mean_error": "Mean\nerror",
    "std_error": "Std\nerror",
    "value_error": "Value\nerror",
}
_LEGENDS = {
    "spending": "Spending is the expected total over all the years.",
    "expected_shortfall": "The expected shortfall is what the worst outcomes end with, on average.",
    "reached": "Chance is that of ending with at least the goal.",
    "equivalent": "The sure equivalent is the certain amount that has the same utility.",
    "steady": "The worth is the steady, certain spending that is as good as the plan.",
    "estate": "The estate is what is left, on average.",
    "volatility": "Volatility is that of the funds to hold today; --json has their shares.",
    "stock_weight": "Stock is the share of wealth to hold in it today.",
    "chance_of_ruin": "Runs out is the chance that the money does.",
    "value_error": "The value is what the aim maximises.",
}
_VALUES = {"power_utility": "equivalent"}
# The figures that some columns show under another name.
_SOURCES = {
    "reached": "value",
    "equivalent": "value",
    "steady": "value",
    "caution": "risk_aversion",
}
_CAUTIONS = np.array([1.0, 2.0, 4.0, 8.0, 16.0])
# A smaller chance would be shown as 0.0%.
_VISIBLE_RUIN = 0.0005


def run(given: Given) -> Result:
    """Solve, and set the points out."""
    problem = read_problem(given)
    if "caution" in problem.defaults and problem.annuity is None:
        aim = problem.query["objective"].at(_CAUTIONS)
        problem = dataclasses.replace(problem, query={"objective": aim})
    with terminal.working("Solving") as progress:
        front = jaxmv.frontier(
            problem.market, problem.plan, **problem.query, grid=problem.grid, progress=progress
        )
    rows = point_rows(front)
    if (menu := problem.market.funds) is not None:
        for row in rows:
            shares = menu.menu.weights(np.float64(row["stock_weight"]))
            row["volatility"] = funds.moments(menu, shares)[1]
            row["weights"] = dict(zip(menu.names, shares.tolist(), strict=True))
    columns = _columns(problem, rows)
    words = [_LEGENDS[name] for name in columns if name in _LEGENDS] + ["The errors are estimates."]
    words += ["A warning applies to the rows marked !."] * any(row["status"] for row in rows)
    title = "Efficient frontier of final wealth" if front.objective is None else "Frontier"
    blocks = [
        *paper_case(given),
        *problem.assumptions(*_ages(problem, given)),
        Heading(title),
        _table(rows, columns),
        " ".join(words),
    ]
    document = {"assumptions": problem.record(), "points": rows}
    return Result(
        blocks,
        document,
        lambda: front.table().to_dict("records"),
        lambda: figure_of(front.plot()),
        market=problem.market,
    )


def _ages(problem: Problem, given: Given) -> list[tuple[str, str]]:
    if "age" not in given or problem.plan.mortality is not None:
        return []
    return [
        ("Age", f"{given['age']:g} today, and {given['age'] + problem.plan.horizon:g} at the end")
    ]


def _columns(problem: Problem, rows: list[dict[str, Any]]) -> list[str]:
    objective = problem.query.get("objective")
    names = ["mean", "std", "gamma", "risk_aversion"]
    if aims.is_for_life(objective):
        names = ["caution", "steady", "spending", "estate"]
    elif objective is not None:
        own = ["reached" if objective.IS_CHANCE else _VALUES.get(objective.NAME, "value")]
        if objective.SEEKS_THRESHOLD:
            own = [objective.REWARD, "expected_shortfall"]
        names = list(dict.fromkeys([objective.SWEPT, *own, "mean", "std"]))[:4]
    can_fail = max(row.get("chance_of_ruin", 0) for row in rows) >= _VISIBLE_RUIN
    errors = ["value_error"] if "objective" in problem.query else ["mean_error", "std_error"]
    if can_fail and "gamma" in names:
        names.remove("risk_aversion")  # for room; --csv has it
    risk = "stock_weight" if problem.market.funds is None else "volatility"
    return [*names, risk, *["chance_of_ruin"] * can_fail, *errors]


def _table(rows: list[dict[str, Any]], columns: list[str]) -> Table:
    scale = max(max(abs(row["mean"]), row["std"], row.get("spending", 0)) for row in rows)

    def cell(row: dict[str, Any], name: str) -> str:
        value = row[_SOURCES.get(name, name)]
        if name in ("reached", "stock_weight", "volatility", "chance_of_ruin"):
            return f"{value:.1%}"
        if name in ("weight", "risk_aversion", "caution"):
            return f"{value:.4g}"
        return _error(value) if name.endswith("error") else money(value, scale)

    header = [_TITLES[name] for name in columns]
    cells = [[cell(row, name) for name in columns] for row in rows]
    if any(row["status"] for row in rows):
        header.append("")
        for line, row in zip(cells, rows, strict=True):
            line.append("!" if row["status"] else "")
    return Table(header, cells, labelled=False)


def _error(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.0f}" if 10 <= value < 1e6 else f"{value:.2g}"
