"""`jaxmv plan`: one strategy, what to hold now, and how it may turn out."""

import functools
from typing import TYPE_CHECKING, Any

import jax

import jaxmv
from jaxmv.cli import advice, flags, terminal
from jaxmv.cli.document import Block, Heading, Picture, Result, figure_of
from jaxmv.cli.problem import Problem, read_problem
from jaxmv.cli.wording import counted, without_exponents
from jaxmv.strategies import simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HELP = """What to hold now, and how it may turn out.

Give --wealth or --contribution, --horizon, and a target: the average that you want to end with \
(--mean), or the spread that you accept (--std). jaxmv frontier lists what can be had. It does not \
borrow unless --max-leverage is above 1. With --history it also back-tests the plan. --csv writes \
the share to hold in stock for each date and wealth.
"""
EXAMPLES = (
    "jaxmv plan --wealth 250k --horizon 20 --mean 600k --report plan.html",
    "jaxmv plan --contribution 10k --horizon 20 --std 80k --csv policy.csv",
    "jaxmv plan --wealth 1m --contribution -40k --horizon 20 --mean 900k",
    "jaxmv plan --history prices.csv --rate 2% --wealth 1m --horizon 20 --std 1m",
)
FLAGS = (
    flags.PLAN,
    flags.ONE_QUERY,
    flags.MARKET,
    flags.STOCK,
    flags.OUTPUT.only("report", "csv", "json", "plot"),
    flags.SAMPLING.only("below", "paths", "seed", "block_years"),
    flags.HISTORY,
    flags.READING,
    flags.COMPUTING,
)

_PATHS = 100_000
_SEEDS = range(2**32)


def run(given: flags.Given) -> Result:
    """Solve, simulate beside the constant mix, and back-test if there is a history."""
    _require_basics(given)
    problem = read_problem(given, back_tests=True)
    history, seed = problem.source.history, given.get("seed", 0)
    sampling = {"key": jax.random.key(seed), "paths": given.get("paths", _PATHS)}
    resampling: flags.Given = {"history": history, "block_years": given.get("block_years")}
    # Whatever the simulation would refuse is refused before the long work.
    all_cash = jaxmv.ConstantMix(problem.market, problem.plan, 0.0)
    simulation.prepare(all_cash, **sampling, market=None, **resampling)

    with terminal.working("Solving"):
        policy = jaxmv.solve(problem.market, problem.plan, **problem.query, grid=problem.grid)
        today = advice.today(policy)
        try:
            rivals, no_rival = [jaxmv.ConstantMix.matching(policy)], ""
        except ValueError as error:
            rivals, no_rival = [], without_exponents(simulation.as_sentence(error))
    compare = functools.partial(jaxmv.compare, policy, **sampling, against=rivals)
    with terminal.working("Simulating") as progress:
        simulated = compare(progress=progress)

    below = given.get("below")
    blocks: list[Block] = [
        Heading(f"A plan for {counted(problem.plan.horizon, 'year')}"),
        advice.summary(policy),
        advice.premise(problem.source),
        Heading("What to hold now"),
        *advice.holdings(today),
        Heading("What to hold later"),
        *advice.later(policy),
        Picture(
            lambda: figure_of(policy.plot()), "The share to hold in stock, by date and wealth."
        ),
        Heading("How it may turn out"),
        f"Wealth at the end, in {sampling['paths']:,} simulated futures. {no_rival}".strip(),
        *advice.outcomes(simulated, below),
        _outcome_picture(simulated, "simulated"),
    ]
    point = {name: getattr(policy, name) for name in jaxmv.Frontier.__dataclass_fields__}
    document = {
        "assumptions": problem.record() | {"paths": sampling["paths"], "seed": seed},
        "point": point,
        "today": today._asdict(),
        "simulated": advice.record(simulated, below),
    }
    if history is not None:
        with terminal.working("Back-testing") as progress:
            tested = compare(**resampling, progress=progress)
        block_years = given.get("block_years", simulation.BLOCK_YEARS)
        blocks += _back_test(problem, tested, block_years, below)
        document["back_test"] = advice.record(tested, below) | {"block_years": block_years}
    blocks += problem.assumptions(("Futures", f"{sampling['paths']:,} paths from seed {seed}"))
    if fit := problem.source.fit:
        blocks.append(Picture(lambda: figure_of(fit.plot()), "The returns and the fitted model."))
    blocks.append(advice.LIMITS)
    return Result(
        blocks,
        document,
        lambda: policy.table().to_dict("records"),
        lambda: figure_of(simulated.plot()),
    )


def _require_basics(given: flags.Given) -> None:
    """A saver's own figures have no defaults."""
    needs = {
        "--wealth or --contribution": {"wealth", "contribution"},
        "--horizon": {"horizon"},
        "a target, --mean or --std": {flag.name for flag in flags.ONE_QUERY.flags},
    }
    if missing := [words for words, names in needs.items() if not names & given.keys()]:
        raise ValueError(
            f"a plan needs {'; and '.join(missing)} (as in --wealth 250k --horizon 20 --mean 600k)"
        )
    if "history" not in given:
        flags.refuse(given, ["block_years"], "needs --history FILE")
    if given.get("seed", 0) not in _SEEDS:
        raise ValueError(f"--seed {given['seed']} must be from 0 to {_SEEDS[-1]:,}")


def _back_test(
    problem: Problem, tested: jaxmv.Comparison, block_years: float, below: float | None
) -> list[Block]:
    history = problem.source.history
    assert history is not None
    words = [
        f"The same strategies on past returns from {history.source} ({history.column}, "
        f"{history.dates[0]} to {history.dates[-1]}), strung together at random in runs of "
        f"{counted(block_years, 'year')} on average.",
        "Cash earns the market's rate."
        if history.cash_log_returns is None
        else "Cash earns what it did at the time.",
    ]
    if problem.source.fit:
        words.append("The plan was fitted to these same years, so the test may flatter it.")
    elif problem.source.is_real and history.deflator is None:
        words.append(
            "The market is after inflation, but these returns are not unless the file's were: "
            "--cpi takes it out."
        )
    if len(history) < problem.plan.horizon * history.periods_per_year:
        words.append("The history is shorter than the plan, so every future repeats parts of it.")
    return [
        Heading("Back-test"),
        " ".join(words),
        *advice.outcomes(tested, below, explained=False),
        _outcome_picture(tested, "resampled"),
    ]


def _outcome_picture(comparison: jaxmv.Comparison, kind: str) -> Picture:
    def stacked() -> "Figure":
        """One panel above the other, to stay legible on a phone."""
        import matplotlib.pyplot as plt

        axes: Any = plt.subplots(2, 1, figsize=(6.8, 7.6), layout="constrained")[1]
        return figure_of(comparison.plot(axes))

    return Picture(
        stacked, f'Wealth over time and at the end, on {kind} returns. "Optimal" is this plan.'
    )
