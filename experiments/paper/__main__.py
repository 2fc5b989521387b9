"""Reproduce the four result tables and the frontier figure of Zhang and Dang (2023)."""

import argparse
import sys
from collections.abc import Callable, Sequence
from functools import partial

import jax

from experiments import recording
from experiments.paper import report, rows
from experiments.published import PUBLISHED

SECTIONS = ("levels", "monte-carlo", "differences", "figure")
PAGE = recording.DOCS / "paper.md"
PATHS = 1_000_000
# The finest finite-difference grids that take about a minute, for yearly dates and for 160.
YEARLY_LEVEL, FREQUENT_LEVEL = 5, 4
FIGURE_LEVEL, FIGURE_POINTS = 3, 6
# One table of each kind, and the fewest levels that give a ratio.
QUICK_PROBLEMS, QUICK_LEVELS = ("paper_kou_20", "paper_merton_160_dates"), 3
QUICK_PATHS = 20_000


def steps(options: argparse.Namespace, names: Sequence[str]) -> dict[str, Callable[[], rows.Row]]:
    """What to compute, by the name of its result. Each name starts with its section."""
    quick = options.quick

    def level(usual: int) -> int:
        return options.fd_level if options.fd_level is not None else 1 if quick else usual

    work: dict[str, Callable[[], rows.Row]] = {}
    for name in names:
        printed = PUBLISHED[name]
        for k in range(QUICK_LEVELS if quick else len(printed.levels)):
            work[f"levels/{name}/{k}"] = partial(rows.at_level, name, k)
        if printed.monte_carlo:
            paths = QUICK_PATHS if quick else PATHS
            work[f"monte-carlo/{name}"] = partial(rows.monte_carlo, name, paths)
        finest = level(YEARLY_LEVEL if len(set(printed.periods)) == 1 else FREQUENT_LEVEL)
        work[f"differences/{name}"] = partial(rows.finite_differences, name, finest)
    for model in ["Kou"] if quick else rows.FIGURE_MARKETS:
        coarse = min(level(FIGURE_LEVEL), FIGURE_LEVEL)
        work[f"figure/{model}"] = partial(rows.curve, model, coarse, FIGURE_POINTS)
    return {key: step for key, step in work.items() if key.split("/")[0] in options.only}


def main(argv: Sequence[str] | None = None) -> None:
    """Run the chosen sections in float64, and report all results so far."""
    parser = recording.parser("paper", __doc__, SECTIONS)
    parser.add_argument(
        "--fd-level",
        type=int,
        choices=range(YEARLY_LEVEL + 1),
        help=f"of finite differences ({YEARLY_LEVEL} for yearly dates, {FREQUENT_LEVEL} for 160)",
    )
    options = parser.parse_args(argv)
    results = recording.open_results("paper", parser, options)
    names = QUICK_PROBLEMS if options.quick else tuple(PUBLISHED)

    jax.config.update("jax_enable_x64", True)
    work = steps(options, names)
    for count, (key, step) in enumerate(work.items(), 1):
        print(f"[{count}/{len(work)}] {key}", file=sys.stderr)
        results.keep(key, step())
    page = PAGE if options.write_docs else None
    recording.publish(results, report.blocks(results, names), report.figure(results), page)


if __name__ == "__main__":
    main()
