"""The error of derivatives at default settings, against fine solves of random problems."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxmv
from experiments import recording
from experiments.cases import changed
from experiments.studies.common import with_progress
from jaxmv.problem import PRESETS

PAGE = recording.DOCS / "gradients.md"
# A parameter with a smaller elasticity than this is judged as if it had this one.
LEAST_ELASTICITY = 1e-3
# Differences of values with costs are noisy, so their steps are long, and longest in the costs.
STEP, COSTLY_STEP, COST_STEP = 0.01, 0.04, 0.2
# One-sided slopes that differ by more than this share, and than the step, have a bend between them.
MOST_BEND = 0.1

Values = dict[str, Any]


class Family(NamedTuple):
    """Problems that share compiled code."""

    title: str
    problems: int
    periods: int
    level: int = 5  # of the solves that give the truth
    years_a_period: tuple[float, ...] = (0.5, 1.0, 2.0)
    spread: bool = False
    costs: bool = False
    rough: bool = False  # larger fees, and often a cap just over 1
    withdrawals: bool = False
    cap: float | None = None  # for every problem
    by_autodiff: bool = False  # the truth too, where differences would depend on their step
    seed: int = 2026


FAMILIES = {
    "plain": Family("No costs", 24, 12),
    "spread": Family("A borrowing spread", 24, 12, spread=True),
    "dates": Family("120 dates", 6, 120, 4, (1 / 12, 1 / 6)),
    "costs": Family("A fixed and a proportional cost", 10, 8, costs=True),
    "rough": Family(
        "Fees with low caps or a spread",
        32,
        8,
        spread=True,
        costs=True,
        rough=True,
        by_autodiff=True,
        seed=2027,
    ),
}
FAMILIES["rough-again"] = FAMILIES["rough"]._replace(
    title="The same, a second draw", problems=54, seed=77
)
FAMILIES["rough-dates"] = FAMILIES["rough"]._replace(
    title="The same with 120 dates",
    problems=8,
    periods=120,
    level=4,
    years_a_period=(1 / 12, 1 / 6),
)
FAMILIES["retired"] = FAMILIES["rough"]._replace(
    title="Fees and withdrawals, a cap of 1", problems=16, withdrawals=True, cap=1.0, seed=2029
)
FAMILIES["retired-capped"] = FAMILIES["retired"]._replace(
    title="The same with other caps", problems=24, cap=None, seed=2031
)


def draw(family: Family, random: np.random.Generator) -> Values:
    """A Kou problem with a wealth of 10, a cap that binds, and a target well above all cash."""
    between = random.uniform
    horizon = family.periods * random.choice(family.years_a_period)
    values = {
        "mu": between(0.06, 0.1),
        "sigma": between(0.12, 0.22),
        "lam": between(0.1, 0.5),
        "rate": between(0.005, 0.025),
        "horizon": horizon,
        "wealth": 10.0,
        "contribution": between(1, 10) / family.periods,
        "max_leverage": random.choice([between(0.6, 0.9), between(1.1, 1.6), between(1.6, 2.5)]),
    }
    if family.spread:
        values["borrow_rate"] = values["rate"] + between(0.005, 0.025)
    if family.costs:
        values |= {"fixed_cost": 0.01 * 15 ** between(), "proportional_cost": between(0.001, 0.01)}
    if family.rough:
        values["fixed_cost"] *= between(1, 2)
        values["max_leverage"] = random.choice([values["max_leverage"], between(1.02, 1.15)])
        values["contribution"] *= random.integers(2)
        values["borrow_rate"] = random.choice([values["borrow_rate"], values["rate"]])
    if family.withdrawals:
        values["contribution"] = -between(2, 7) / family.periods
    values["max_leverage"] = family.cap or values["max_leverage"]
    cash = (10 + family.periods * values["contribution"]) * np.exp(values["rate"] * horizon)
    values["gamma"] = 2 * cash * (1 + 0.08 * 10 ** between() * horizon**0.5)
    return {name: float(value) for name, value in values.items()}


def _problem(family: Family, values: Values) -> tuple[jaxmv.Market, jaxmv.Plan]:
    values = {name: value for name, value in values.items() if name != "gamma"}
    return changed(PRESETS["kou"], jaxmv.Plan(1.0, family.periods, 1.0), **values)


def _solved(family: Family, values: Values, level: int | None = None) -> jax.Array:
    grid = jaxmv.Grid(level=level)
    point = jaxmv.frontier(*_problem(family, values), gamma=values["gamma"], grid=grid)
    return jnp.stack([point.mean, point.std])


def _true(family: Family, values: Values) -> np.ndarray:
    return np.asarray(_solved(family, values, family.level))


def _difference(family: Family, values: Values, name: str, middle: np.ndarray) -> np.ndarray:
    """A central difference. Its step is cut once if the slopes on its two sides disagree."""
    value = values[name]
    step = COST_STEP if "cost" in name else COSTLY_STEP if family.costs else STEP
    for move in (step * value, step * value / 4):
        up, down = ((_true(family, values | {name: value + x}) - middle) / x for x in (move, -move))
        if np.abs(up - down).max() < max(MOST_BEND, step) * _size((up + down) / 2, middle, value):
            break
    return (up + down) / 2


def _size(derivatives: np.ndarray, middle: np.ndarray, value: float) -> float:
    return max(*np.abs(derivatives), LEAST_ELASTICITY * middle[1] / abs(value))


@functools.cache
def _jacobian(family: Family, level: int | None = None) -> Callable[[Values], Values]:
    return jax.jacrev(functools.partial(_solved, family, level=level))


def errors(family: Family, values: Values, precisions: Sequence[bool]) -> Values:
    """For each parameter, the error in float64 and float32 over the larger of its derivatives."""
    found, result, middle = [], {}, _true(family, values)
    if middle[1] == 0:  # a fee can make all cash best
        return {}
    for float64 in precisions:
        with jax.enable_x64(float64):
            found.append(jax.device_get(_jacobian(family)(values)))
    finer = jax.device_get(_jacobian(family, family.level)(values)) if family.by_autodiff else None
    for name, value in values.items():
        if value == 0 or (name == "max_leverage" and value == 1):  # a fee leaves it no derivative
            continue
        true = finer[name] if finer else _difference(family, values, name, middle)
        size = _size(true, middle, value)
        result[name] = [float(np.abs(each[name] - true).max() / size) for each in found]
    return result


def survey(family: Family, quick: bool) -> list[Values]:
    """`errors` for each problem of a family. The quick form has two, and no float32."""
    precisions = (True, False)[: 2 - quick]
    random = np.random.default_rng(family.seed)
    problems = [draw(family, random) for _ in range(2 if quick else family.problems)]
    return [errors(family, values, precisions) for values in with_progress(problems, family.title)]


def summary(results: recording.Results) -> str:
    """A row for each family and precision."""
    rows = []
    for key, family in FAMILIES.items():
        names = [name for problem in results.get(key, []) for name in problem]
        found = np.array([pair for problem in results.get(key, []) for pair in problem.values()])
        for precision, each in zip(("float64", "float32"), found.T, strict=False):
            aim = 0.03 if family.costs or precision == "float32" else 0.01
            worst = f"{each.max():.1%} (`{names[each.argmax()]}`)"
            within = f"{(each <= aim).sum()} of {each.size}"
            rows.append(
                [family.title, precision, f"{np.median(each):.2%}", worst, f"{aim:.0%}", within]
            )
    header = "Problems", "Precision", "Median error", "Worst", "Aim", "Within it"
    return recording.table(header, rows, text_columns=2)


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table, and put it in the docs if asked."""
    command = recording.parser("derivatives", __doc__, tuple(FAMILIES))
    options = command.parse_args(argv)
    results = recording.open_results("derivatives", command, options)
    with jax.enable_x64(True):
        for key in options.only:
            results.keep(key, survey(FAMILIES[key], options.quick))
    page = PAGE if options.write_docs else None
    recording.publish(results, {"errors": summary(results)}, None, page)


if __name__ == "__main__":
    main()
