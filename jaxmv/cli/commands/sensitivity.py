"""`jaxmv sensitivity`: how frontier points move with each parameter."""

from typing import Any

import numpy as np

import jaxmv
from jaxmv.cli import terminal
from jaxmv.cli.commands import frontier
from jaxmv.cli.parsing import Given
from jaxmv.cli.problem import paper_case, read_problem
from jaxmv.cli.result import Result, point_rows
from jaxmv.frontiers.sensitivities import Sensitivities
from jaxmv.report.blocks import Block, Facts, Heading, Table, figure_of
from jaxmv.report.words import exact, money

HELP = """How the frontier moves with each parameter.

The target is held fixed and the strategy is optimised anew. One target gives a tornado plot. With \
none, it follows the whole frontier, holding each mean or weight. The defaults are those of \
jaxmv frontier.
"""
EXAMPLES = (
    "jaxmv sensitivity --mean 36 --plot tornado.png",
    "jaxmv sensitivity --wealth 250k --std 100k",
    "jaxmv sensitivity --wealth 250k --goal 600k",
    "jaxmv sensitivity --mean 20,30,40 --csv sensitivities.csv",
)
OPTIONS = frontier.OPTIONS

# Points that fit side by side in 80 columns. A query of up to this many shows each in full.
_ACROSS = 4
_SHORT = {"expected_shortfall": "ES"}
_FOR_LIFE = (
    "The value is the steady, certain spending a year that is as good as the plan. The parameters "
    "have their Python names: risk_aversion is --caution, mode is --modal-age, bequest is --heirs, "
    "and contribution and least_spending are the income and the essentials on each date."
)


def run(given: Given) -> Result:
    """Differentiate, and set the derivatives and elasticities out."""
    problem = read_problem(given)
    with terminal.working("Differentiating") as progress:
        found = jaxmv.sensitivities(
            problem.market, problem.plan, **problem.query, grid=problem.grid, progress=progress
        )
    points = point_rows(found.point)
    blocks = [*paper_case(given), *problem.assumptions()]
    if len(points) <= _ACROSS:
        for index, point in enumerate(points):
            blocks += _at_one_point(found, index, point)
    else:
        blocks += _along_frontier(found, points)
    blocks.append(
        "A derivative is the change for one unit more of the parameter, with rates as fractions. "
        "An elasticity is the change in percent for 1% more."
        + " The figure called value is what the aim maximises."
        * ("value" in found.figures)
    )
    if problem.plan.mortality is not None:
        blocks.append(_FOR_LIFE)
    if found.notes:
        blocks.append(Facts(list(found.notes.items())))
    records = [point | {"parameters": _record(found, k)} for k, point in enumerate(points)]
    document = {"held": found.held, "points": records, "notes": found.notes}
    return Result(
        blocks,
        {"assumptions": problem.record(), **document},
        lambda: found.table().to_dict("records"),
        lambda: figure_of(found.plot()),
        market=problem.market,
    )


def _record(found: Sensitivities, index: int) -> dict[str, dict[str, float]]:
    """Each parameter's figures at one point, under the names that `table()` gives them."""
    measures = {"d": found.derivative, "elasticity": found.elasticity, "error": found.error}
    return {
        name: {"value": float(np.ravel(value)[index if np.ndim(value) else 0])}
        | {
            f"{prefix}_{of}": float(np.ravel(measure(of, name))[index])
            for prefix, measure in measures.items()
            for of in found.figures
        }
        for name, value in found.parameters.items()
    }


def _at_one_point(found: Sensitivities, index: int, point: dict[str, Any]) -> list[Block]:
    moving = _moving(found)[:2]
    keys = ["value", *(f"{prefix}_{of}" for of in moving for prefix in ("d", "elasticity"))]
    titles = [
        f"{word}\nof {_SHORT.get(of, of)}" for of in moving for word in ("Derivative", "Elasticity")
    ]
    record = _record(found, index)
    names = sorted(record, key=lambda name: -abs(record[name][f"elasticity_{moving[0]}"]))
    rows = [[name, *(_figure(record[name][key]) for key in keys)] for name in names]
    scale = max(abs(point["mean"]), point["std"])
    place = ", ".join(f"{of} {_level(point, of, scale)}" for of in found.figures)
    held = (
        found.held
        if found.held in found.figures
        else f"{found.held} {exact(point[str(found.held)])}"
    )
    heading = Heading(f"With {held} held fixed")
    return [heading, f"At {place}.", Table(["Parameter", "Value", *titles], rows)]


def _along_frontier(found: Sensitivities, points: list[dict[str, Any]]) -> list[Block]:
    moving = _moving(found)
    of = "std" if "gamma" in found.figures and "std" in moving else moving[0]
    across = ("mean", "std") if "gamma" in found.figures else (str(found.held), of)
    # The first point of a whole frontier is all cash, where the std has no elasticity.
    shown = [round((len(points) - 1) * (k + 1) / _ACROSS) for k in range(_ACROSS)]
    records = [_record(found, index) for index in shown]
    names = sorted(
        records[0], key=lambda name: -abs(records[_ACROSS // 2][name][f"elasticity_{of}"])
    )
    scale = max(abs(point["mean"]) for point in points)
    header = [f"At {across[0]}\nand {across[1]}"] + [
        "\n".join(_level(points[index], name, scale, 4) for name in across) for index in shown
    ]
    blocks: list[Block] = []
    for prefix, word in (("elasticity", "Elasticity"), ("d", "Derivative")):
        rows = [[name, *(_figure(r[name][f"{prefix}_{of}"]) for r in records)] for name in names]
        heading = f"{word} of {of} along the frontier, with {found.held} held fixed"
        blocks += [Heading(heading), Table(header, rows)]
    return [*blocks, f"These are {_ACROSS} of {len(points):,} points; --csv and --json have all."]


def _moving(found: Sensitivities) -> list[str]:
    """The figures that are shown, the chief one first."""
    hidden = {found.held, "value"} if found.held == "expected_shortfall" else {found.held}
    return [of for of in found.figures if of not in hidden]


def _level(point: dict[str, Any], name: str, scale: float, digits: int = 6) -> str:
    is_money = name not in ("weight", "risk_aversion") and not (
        name == "value" and "amount" in point
    )
    return money(point[name], scale, digits) if is_money else f"{point[name]:.4g}"


def _figure(value: float) -> str:
    return f"{float(f'{value:.4g}'):,.0f}" if 1e3 <= abs(value) < 1e8 else f"{value:.4g}"
