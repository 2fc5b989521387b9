"""`jaxmv plan`: one strategy, what to do now, and how it may turn out."""

import jaxmv
from jaxmv.cli import flags, following, life, terminal
from jaxmv.cli.aim import AIMS, one_point, require_basics
from jaxmv.cli.parsing import Given
from jaxmv.cli.problem import read_problem
from jaxmv.cli.result import Result

HELP = """What to hold and spend now, and how it may turn out.

With --age and no other aim, it plans spending and investing for life. Otherwise \
give --wealth or --contribution, --horizon, and an aim: the average that you want to end with \
(--mean), the spread that you accept (--std), a --goal, --protect-worst 5%, or a range of \
--spending. jaxmv frontier lists what can be had. It does not borrow unless --max-leverage is \
above 1. It also shows the same plan when stocks earn two points less. With --history it \
also back-tests the plan. --csv writes what to hold for each date and wealth, and --save keeps \
the plan for jaxmv review.
"""
EXAMPLES = (
    "jaxmv plan --age 65 --wealth 1m --pension 30k",
    "jaxmv plan --age 66 --partner-age 63 --wealth 800k --pension 35k --annuity",
    "jaxmv plan --wealth 250k --horizon 20 --mean 600k --report plan.html",
    "jaxmv plan --contribution 10k --horizon 20 --std 80k --against 90%:30%",
    "jaxmv plan --wealth 250k --horizon 20 --goal 600k --charge 0.4%",
    "jaxmv plan --wealth 1m --horizon 30 --age 65 --spending 35k:60k",
    "jaxmv plan --history prices.csv --rate 2% --wealth 1m --horizon 20 --std 1m",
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
    *flags.Output.options(),
    *flags.Sampling.options("stress", "against", "below", "paths", "seed", "block_years"),
    *flags.Report.options(),
    *flags.History.options(),
    *flags.Reading.options(),
    *flags.Computing.options(),
)


def run(given: Given) -> Result:
    """Solve, simulate beside the rivals, and back-test if there is a history."""
    for_life = bool(life.typed(given)) or ("age" in given and not given.keys() & AIMS)
    if not for_life:
        require_basics(given, "--mean, --goal, --spending, or --age for a plan for life")
    following.check_sampling(given)
    given, more = one_point(given, weighs=not for_life)
    problem = read_problem(given, back_tests=True, for_life=for_life)
    trials = following.read_trials(given, problem.source, problem.plan)
    with terminal.working("Solving"):
        policy = jaxmv.solve(problem.market, problem.plan, **problem.query, grid=problem.grid)
    assumptions = [*problem.facts(), *more], problem.record()
    return following.follow(policy, trials, assumptions, given.get("age"), annuity=problem.annuity)
