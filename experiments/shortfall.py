"""Published points of the two shortfall objectives, beside jaxmv's and a simulation of each."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

import jaxmv
from experiments import recording
from experiments.objective_cases import OBJECTIVE_CASES, ObjectiveCase

PAGE = recording.DOCS / "paper.md"
PATHS = 1_000_000
HEADER = "Problem", "Figure", "jaxmv", "Published", "Difference", "Limit", "Simulated"
LABELS = {
    "value": "Value",
    "mean": "Mean",
    "yearly_spending": "Spending a year",
    "expected_shortfall": "Expected shortfall",
}


def _with_yearly(figures: dict[str, Any], plan: jaxmv.Plan) -> dict[str, Any]:
    """The authors spend on every date and at the horizon, and give the mean over those."""
    return figures | {"yearly_spending": (figures.get("spending") or 0) / (plan.periods + 1)}


def simulated(policy: jaxmv.Policy, paths: int) -> tuple[dict[str, Any], float]:
    """The figures of following a policy, and half the width of its value's 95% interval."""
    aim: Any = policy.objective
    outcome = jaxmv.simulate(policy, jax.random.key(0), paths)
    reward = outcome.wealth if outcome.income is None else outcome.income.total
    tail = np.minimum(outcome.wealth - outcome.quantile(aim.level), 0) / aim.level
    figures = {"value": outcome.value, aim.REWARD: reward.mean()}
    figures["expected_shortfall"] = outcome.expected_shortfall(aim.level)
    return figures, float(1.96 * np.std(reward + aim.weight * tail) / paths**0.5)


def rows(name: str, case: ObjectiveCase, paths: int) -> Iterator[list[str]]:
    """A line for each published figure, the value first."""
    policy = jaxmv.solve(case.market, case.plan, **case.query)
    sampled, reach = simulated(policy, paths)
    solved = {figure: getattr(policy, figure) for figure in case.answer}
    ours, limit, sampled = (_with_yearly(x, case.plan) for x in (solved, case.answer, sampled))
    for figure in (figure for figure in LABELS if figure in case.published):
        printed, leads = case.published[figure], figure == "value"
        yield [
            f"`{name}`" * leads,
            LABELS[figure],
            f"{ours[figure]:.2f}",
            f"{printed:g}",
            f"{ours[figure] - printed:+.2f}",
            f"{limit[figure]:.2f}",
            f"{sampled[figure]:.2f}" + f" ± {reach:.2f}" * leads,
        ]


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table in float64, and put it in the docs if asked."""
    parser = argparse.ArgumentParser("python -m experiments.shortfall", description=__doc__)
    parser.add_argument("--write-docs", action="store_true", help="rewrite the docs page's table")
    options = parser.parse_args(argv)
    jax.config.update("jax_enable_x64", True)
    lines: list[list[str]] = []
    for name, case in OBJECTIVE_CASES.items():
        if case.published:
            print(f"{name}: {case.source}", file=sys.stderr)
            lines += rows(name, case, PATHS)
    print(table := recording.table(HEADER, lines, text_columns=2))
    if options.write_docs:
        recording.write_page(PAGE, {"shortfall": table})


if __name__ == "__main__":
    main()
