"""`jaxmv plan`: one strategy, what to do now, and how it may turn out."""

import jaxmv
from jaxmv.cli import flags, following, terminal
from jaxmv.cli.parsing import Given, picked, spelled
from jaxmv.cli.problem import read_problem
from jaxmv.cli.result import Result

HELP = """What to hold and spend now, and how it may turn out.

Give --wealth or --contribution, --horizon, and an aim: the average that you want to end with \
(--mean), the spread that you accept (--std), a --goal, --protect-worst 5%, or a range of \
--spending. jaxmv frontier lists what can be had. It does not borrow unless --max-leverage is \
above 1. It also shows the same plan when stocks earn two points less. With --history it \
also back-tests the plan. --csv writes what to hold for each date and wealth, and --save keeps \
the plan for jaxmv review.
"""
EXAMPLES = (
    "jaxmv plan --wealth 250k --horizon 20 --mean 600k --report plan.html",
    "jaxmv plan --contribution 10k --horizon 20 --std 80k --against 90%:30%",
    "jaxmv plan --wealth 250k --horizon 20 --goal 600k --charge 0.4%",
    "jaxmv plan --wealth 1m --horizon 30 --age 65 --spending 35k:60k",
    "jaxmv plan --history prices.csv --rate 2% --wealth 1m --horizon 20 --std 1m",
)
OPTIONS = (
    *flags.Plan.options(),
    *flags.Life.options(),
    *flags.Query.options(),
    *flags.Aim.options(),
    *flags.Market.options(),
    *flags.Stock.options(),
    *flags.Bond.options(),
    *flags.Output.options(),
    *flags.Sampling.options("stress", "against", "below", "paths", "seed", "block_years"),
    *flags.Report.options(),
    *flags.History.options(),
    *flags.Reading.options(),
    *flags.Computing.options(),
)

# The flags that pick one point of a frontier.
_POINTS = {*flags.Query.names(), *flags.Aim.names()} - {"protect_worst", "discount"}
# Unless the user says otherwise, the worst outcomes count as much as the average.
_WEIGHT = 1.0


def run(given: Given) -> Result:
    """Solve, simulate beside the rivals, and back-test if there is a history."""
    _require_basics(given)
    for name, (first, *others) in picked(given, _POINTS).items():
        if others:
            raise ValueError(
                f"{spelled(name)} has {1 + len(others)} values, but a plan is for one: keep one, "
                "or use jaxmv frontier"
            )
        given = given | {name: first}
    following.check_sampling(given)
    more = []
    if not given.keys() & _POINTS:
        given = given | {"weight": _WEIGHT}
        more = [("Weight", f"{_WEIGHT:g} (default); --expected-shortfall or --weight changes it")]
    problem = read_problem(given, back_tests=True)
    trials = following.read_trials(given, problem.source, problem.plan)
    with terminal.working("Solving"):
        policy = jaxmv.solve(problem.market, problem.plan, **problem.query, grid=problem.grid)
    facts = [*problem.facts(), *more]
    return following.follow(policy, trials, (facts, problem.record()), given.get("age"))


def _require_basics(given: Given) -> None:
    """A saver's own figures have no defaults."""
    needs = {
        "--wealth or --contribution": {"wealth", "contribution"},
        "--horizon": {"horizon"},
        "a target, such as --mean, --goal, --protect-worst or --spending": _POINTS
        | {"protect_worst", "spending"},
    }
    if missing := [words for words, names in needs.items() if not names & given.keys()]:
        raise ValueError(
            f"a plan needs {'; and '.join(missing)} (as in --wealth 250k --horizon 20 --mean 600k)"
        )
