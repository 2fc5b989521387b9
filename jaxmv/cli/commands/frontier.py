"""`jaxmv frontier`: the efficient points, as a table."""

from typing import Any

import numpy as np

import jaxmv
from jaxmv.cli import flags, terminal
from jaxmv.cli.document import Heading, Result, Table, figure_of
from jaxmv.cli.problem import paper_case, read_problem
from jaxmv.cli.wording import money

HELP = """The least risk for each mean of final wealth.

With no flags it solves the paper's Kou case: wealth 10, 20 years, and stock up to 1.5 times \
wealth. Once you give --wealth or --contribution, there is no borrowing unless you add \
--max-leverage. With no target it gives 50 points; a target may be a list, such as "20, 30".
"""
EXAMPLES = (
    "jaxmv frontier --gamma 100",
    "jaxmv frontier --wealth 250k --mu 7% --rate 2% --plot frontier.png",
    "jaxmv frontier --mean 20,30,40 --max-leverage 2 --csv -",
)
FLAGS = (
    flags.PLAN,
    flags.QUERY,
    flags.MARKET,
    flags.STOCK,
    flags.OUTPUT.only("csv", "json", "plot"),
    flags.COMPUTING,
    flags.HISTORY,
    flags.READING,
)


def run(given: flags.Given) -> Result:
    """Solve, and set the points out."""
    problem = read_problem(given)
    with terminal.working("Solving") as progress:
        front = jaxmv.frontier(
            problem.market, problem.plan, **problem.query, grid=problem.grid, progress=progress
        )
    rows = point_rows(front)
    blocks = [
        *paper_case(given),
        *problem.assumptions(),
        Heading("Efficient frontier of final wealth"),
        _table(rows),
        "Stock is the share of wealth to hold in it today. The errors are estimates."
        + (" A warning applies to the rows marked !." if any(r["status"] for r in rows) else ""),
    ]
    document = {"assumptions": problem.record(), "points": rows}
    return Result(blocks, document, lambda: rows, lambda: figure_of(front.plot()))


def point_rows(front: jaxmv.Frontier) -> list[dict[str, Any]]:
    """The rows of `front.table()`, without the time that pandas takes to load."""
    columns = {name: np.asarray(values).ravel().tolist() for name, values in vars(front).items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _table(rows: list[dict[str, Any]]) -> Table:
    scale = max(max(abs(row["mean"]), row["std"]) for row in rows)
    cells = [
        [
            *(money(row[name], scale) for name in ("mean", "std", "gamma")),
            f"{row['risk_aversion']:.4g}",
            f"{row['stock_weight']:.1%}",
            *(_error(row[name]) for name in ("mean_error", "std_error")),
        ]
        for row in rows
    ]
    header = ["Mean", "Std", "Gamma", "Risk\naversion", "Stock", "Mean\nerror", "Std\nerror"]
    if any(row["status"] for row in rows):
        header.append("")
        for line, row in zip(cells, rows, strict=True):
            line.append("!" if row["status"] else "")
    return Table(header, cells, labelled=False)


def _error(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.0f}" if 10 <= value < 1e6 else f"{value:.2g}"
