"""The benchmark's tables. Each section measures all that its ratios need."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from experiments.benchmark import hark_race, measure, races
from experiments.benchmark.measure import Measured
from experiments.benchmark.problems import KOU, LIFE_ANSWER, MEMBER_AIMS, MENUS

Rows = Iterator[list[str]]

HEADER = "", "First call", "Ratio", "Warm", "Ratio", "Peak memory", "Error"
# The published methods' levels, at which a point takes about a second.
PAPER_LEVEL, DIFFERENCES_LEVEL = 2, 3
# jaxmv and the converged shortfall programme agree to about half of this, so less is not ranked.
SHORTFALL_ERROR = 5e-5
ROUGH_ERROR = 2e-4
PENSION_ERROR = 5e-4


def _three_digits(x: float) -> str:
    return f"{x:,.0f}" if x >= 99.95 else f"{x:#.3g}"


def seconds(time: float) -> str:
    """A time, to three digits."""
    return f"{_three_digits(time)} s" if time >= 0.9995 else f"{_three_digits(1e3 * time)} ms"


def row(
    label: str, found: Measured, base: Measured | None = None, error: float | None = None
) -> list[str]:
    """A line of a table. Its ratios are its times over those of `base`."""
    return [
        label,
        seconds(found.first),
        _three_digits(found.first / base.first) if base else "",
        seconds(found.warm),
        _three_digits(found.warm / base.warm) if base else "",
        f"{found.memory / 1e6:,.0f} MB",
        "" if error is None else f"{error:.1e}",
    ]


def race(problem: str, what: str, enough: float = 0.0, *level: int) -> Rows:
    """jaxmv over the Numba programme, which must be as accurate or within `enough`."""
    ours = measure.fresh("solve", problem, *level)
    match = races.matched(problem, ours.figures, enough)
    rival = measure.fresh("rival", problem, match.setting, match.points)
    yield row(f"{what}: jaxmv", ours, rival, match.our_error)
    yield row(f"{what}: Numba, {match.words}", rival, None, match.rival_error)


def shortfall(problem: str) -> Rows:
    """Races for one point, and for a frontier at two accuracies."""
    yield from race(f"{problem} point", "One point", SHORTFALL_ERROR)
    yield from race(problem, "20 points", SHORTFALL_ERROR)
    yield from race(problem, "20 points, level 2", ROUGH_ERROR, 2)


def published() -> Rows:
    """The paper's two methods on one point, over jaxmv's whole frontier."""
    ours, truth = measure.fresh("solve", "paper"), {"mean": KOU.mean, "std": KOU.std}
    yield row("jaxmv, 50 points", ours)
    for label, module, level in (
        ("The paper's algorithm", "paper_scheme", PAPER_LEVEL),
        ("Finite differences", "finite_differences", DIFFERENCES_LEVEL),
    ):
        found = measure.fresh("published_method", module, level)
        error = races.error(found.figures, truth)
        yield row(f"{label}, one point at level {level}", found, ours, error)


def hark(python: str) -> Rows:
    """HARK at its cheapest settings for two accuracies and at a fine one, over jaxmv."""

    def line(label: str, found: Measured, base: Measured | None = None) -> list[str]:
        share, spending = hark_race.errors(found.figures)
        return row(f"{label}; spending off by {spending:.3%}", found, base, share)

    yield line("jaxmv, level 2", ours := measure.fresh("life_policy", 2))
    yield line("jaxmv, default", measure.fresh("life_policy"), ours)
    settings = [*measure.output(python, "hark_race"), hark_race.FINE]
    for setting in dict.fromkeys(map(tuple, settings)):
        label = "HARK, {} assets, {} shares, {} returns".format(*setting)
        yield line(label, measure.fresh("hark", setting, python=python), ours)


def life() -> Rows:
    """What else is done with a life, over its one point."""
    base = measure.fresh("solve", "life")
    yield row("One life", base, error=races.error(base.figures, {"value": LIFE_ANSWER["value"]}))
    yield row("A couple", measure.fresh("solve", "couple"), base)
    yield row("`jit(grad)` of one life's value", measure.fresh("gradient", "life", True), base)
    yield row("`best_annuity` for one life", measure.fresh("annuity"), base)
    yield row("A `SpendingShortfall` point", measure.fresh("solve", "spending point"), base)


def funds() -> Rows:
    """Menus of funds, over a stock and a bond."""
    for aim in MEMBER_AIMS:
        base = None
        for holdings in MENUS:
            yield row(f"{aim}: {holdings}", found := measure.fresh("menu", holdings, aim), base)
            base = base or found


def glide() -> Rows:
    """The best glide path of 40 dates."""
    for holdings in "Kou stock and cash", "5 funds":
        yield row(holdings, measure.fresh("glide_path", holdings))


GRADIENTS = {
    "`grad`": ("gradient", "paper point", False),
    "`jit(grad)`": ("gradient", "paper point", True),
    "`sensitivities`": ("sensitivities",),
    "`jit(grad)`, whole plan traced": ("gradient", "paper point", True, True),
}


def gradients() -> Rows:
    """Derivatives without costs, over the paper's frontier."""
    yield row("The paper's frontier", base := measure.fresh("solve", "paper"))
    for label, task in GRADIENTS.items():
        found = measure.fresh(*task)
        errors = [found.figures[name] / slopes[1] - 1 for name, slopes in KOU.gradients.items()]
        yield row(label, found, base, float(np.abs(errors).max()))


def costs() -> Rows:
    """A gradient with a fixed cost, over the point that it differentiates."""
    yield row("One point", base := measure.fresh("solve", "fee"))
    yield row("`jit(grad)`", measure.fresh("gradient", "fee", True), base)


def dates() -> Rows:
    """Ten times the dates, on the same grid."""
    yield row("30 dates", base := measure.fresh("dates", 30))
    yield row("300 dates", measure.fresh("dates", 300), base)


def other_python(python: str) -> Rows:
    """Another interpreter and its JAX, over this one."""
    for label, task in (
        ("The paper's frontier", ("solve", "paper")),
        ("`jit(grad)`", GRADIENTS["`jit(grad)`"]),
        ("A spending point", ("solve", "spending point")),
    ):
        base, found = measure.fresh(*task), measure.fresh(*task, python=python)
        yield row(f"{label}: {base.versions}", base)
        yield row(f"{label}: {found.versions}", found, base)


SECTIONS: dict[str, Callable[..., Rows]] = {
    "paper": partial(race, "paper", "50 points"),
    "published": published,
    "pension": partial(race, "pension", "50 points", PENSION_ERROR),
    "shortfall": partial(shortfall, "shortfall"),
    "spending": partial(shortfall, "spending"),
    "hark": hark,
    "life": life,
    "funds": funds,
    "glide": glide,
    "gradients": gradients,
    "costs": costs,
    "dates": dates,
    "python": other_python,
}
INTERPRETERS = {"hark": "an interpreter that also has econ-ark", "python": "a second interpreter"}
"""The sections that run only when an option of their own name gives them an interpreter."""
