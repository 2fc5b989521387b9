"""`jaxmv review`: a saved plan, some way along."""

import math
from pathlib import Path

import jaxmv
from jaxmv.cli import flags, following, market, terminal
from jaxmv.cli.parsing import Given, refuse
from jaxmv.cli.problem import what_was_read
from jaxmv.cli.result import Result
from jaxmv.report import aims, assumptions, steps
from jaxmv.report.blocks import Block, Facts, Heading

HELP = """What a saved plan trades and spends today, and the outlook from here.

Give the file from jaxmv plan --save, the years since the plan started, and what you hold once \
today's contribution is in. It follows the plan that was made then: solving again for the same \
target would give another strategy.
"""
ARGUMENT = "policy", "A plan saved by jaxmv plan --save."
EXAMPLES = (
    "jaxmv review plan.json --year 7 --stock 300k --cash 100k",
    "jaxmv review plan.json --year 7 --stock 0 --cash 400k --report review.html",
)
OPTIONS = (
    *flags.Today.options(),
    *flags.Output.options("report", "csv", "json", "plot"),
    *flags.Sampling.options("against", "below", "paths", "seed", "block_years"),
    *flags.History.options("history", "cpi", "bond"),
    *flags.Market.options("real"),
    *flags.Reading.options(),
    *flags.Computing.options("device", "precision"),
)


def run(given: Given) -> Result:
    """Follow the saved policy from today's holdings."""
    needs = {
        "the saved plan": {"policy"},
        "--year or --period": {"year", "period"},
        "--stock": {"stock"},
        "--cash": {"cash"},
    }
    if missing := [words for words, names in needs.items() if not names & given.keys()]:
        raise ValueError(f"a review needs {'; and '.join(missing)} (as in {EXAMPLES[0]})")
    following.check_sampling(given)
    if "history" not in given:
        reading = [*flags.History.among(given), *flags.Reading.among(given), "real"]
        refuse(given, reading, "needs --history FILE")

    policy = jaxmv.load_policy(given["policy"])
    plan, known = policy.plan, market.reworded(policy.market)
    start = _period(given, plan), given["stock"], given["cash"]
    year = start[0] * float(plan.dt)
    if given.get("age", year) < year:
        raise ValueError(f"--age {given['age']:g} is today's, so it must be at least {year:g}")
    history = market.history_for(known, given) if "history" in given else None
    source = market.Source(known, assumptions.origin(known), history)
    with terminal.working("Reviewing"):
        review = policy.review(*start)
        today = steps.on_date(policy, *start)
    trials = following.read_trials(given, source, plan, start)

    facts = [("Plan", f"from {Path(given['policy']).name}"), *source.facts()]
    facts += [*assumptions.plan_facts(plan), ("Aim", aims.aim(policy.objective)), trials.futures()]
    blocks: list[Block] = [Heading("Assumptions"), Facts(facts), *what_was_read(source)]
    held = dict(zip(("period", "stock", "cash"), start, strict=True))
    record = source.record() | {"plan": vars(plan), "objective": policy.objective, "held": held}
    age = given["age"] - year if "age" in given else None
    return following.follow(policy, trials, today, (blocks, record), age, review)


def _period(given: Given, plan: jaxmv.Plan) -> int:
    if "period" in given:
        refuse(given, ["year"], "and --period both give the date: keep one")
        return given["period"]
    year, dt = given["year"], float(plan.dt)
    # A month typed as 7.08 is a date of a monthly plan.
    if (period := round(year / dt)) in range(plan.periods) and math.isclose(
        year / dt, period, abs_tol=0.1
    ):
        return period
    raise ValueError(
        f"--year {year:g} is not a date of this plan, which trades every {dt:.4g} years from 0 to "
        f"{(plan.periods - 1) * dt:.4g}: give the years since it started"
    )
