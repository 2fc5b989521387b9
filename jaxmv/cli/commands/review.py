"""`jaxmv review`: a saved plan, some way along."""

import math
import warnings
from pathlib import Path

import jaxmv
from jaxmv.cli import flags, following, market
from jaxmv.cli.parsing import Given, picked, refuse
from jaxmv.cli.result import Result
from jaxmv.history.deflation import CPI_ARGUMENTS
from jaxmv.report import aims, assumptions
from jaxmv.strategies.inflation import Prices, in_prices, price_level, which_money
from jaxmv.strategies.review import as_start

HELP = """What a saved plan trades and spends today, and the outlook from here.

Give the file from jaxmv plan --save, the years since the plan started, and what you hold once \
today's contribution or pension is in. For a couple's survivor, add --alive. A real plan also \
needs the inflation since then, as --inflation or --cpi: amounts are then taken and given in the \
money of the review's day. It follows the plan that was made at the start: solving again for the \
same target would give another strategy.
"""
ARGUMENT = "policy", "A plan saved by jaxmv plan --save."
EXAMPLES = (
    "jaxmv review plan.json --year 7 --stock 300k --cash 100k --inflation 3%",
    "jaxmv review plan.json --year 7 --stock 0 --cash 1m --cpi cpi.csv --date 2019",
)
OPTIONS = (
    *flags.Today.options(),
    *flags.Output.options("report", "csv", "json", "plot"),
    *flags.Sampling.options("stress", "against", "below", "paths", "seed", "block_years"),
    *flags.Report.options(),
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
        "--stock": {"stock", "wealth"},
        "--cash": {"cash", "wealth"},
    }
    if missing := [words for words, names in needs.items() if not names & given.keys()]:
        raise ValueError(f"a review needs {'; and '.join(missing)} (as in {EXAMPLES[0]})")
    following.check_sampling(given)
    if "history" not in given:
        reading = [*flags.History.among(given), *flags.Reading.among(given), "real"]
        for_prices = ("cpi", *CPI_ARGUMENTS) if "cpi" in given else ()
        refuse(given, [name for name in reading if name not in for_prices], "needs --history FILE")

    policy = jaxmv.load_policy(given["policy"])
    if policy.plan.partner is None:
        refuse(given, ["alive"], "is for a couple's plan, and this one has no partner: drop it")
    held, alive = _holdings(given, policy.market), given.get("alive", "both")
    start = as_start(policy, _period(given, policy.plan), *held, alive)
    year, prices = start.period * float(policy.plan.dt), _prices(given, policy, start.period)
    age = _first_age(given, policy, year)
    policy = policy if prices is None else in_prices(policy, prices.level)
    plan, known = policy.plan, market.reworded(policy.market)
    history = market.history_for(known, given) if "history" in given else None
    source = market.Source(known, assumptions.origin(known), history)
    trials = following.read_trials(given, source, plan, start)

    money = which_money(known.real, start.period, prices)
    facts = [("Plan", f"from {Path(given['policy']).name}"), *source.facts(money)]
    facts += [*assumptions.plan_facts(plan, known), *aims.aim_facts(policy.objective)]
    holdings = {"period": start.period, "stock": start.stock, "cash": start.cash, "alive": alive}
    problem = {"plan": vars(plan), "objective": policy.objective, "held": holdings}
    return following.follow(policy, trials, (facts, source.record() | problem), age, prices)


def _holdings(given: Given, market: jaxmv.Market) -> tuple[float, float]:
    """The stock and the cash. Funds are traded at no cost, so only their sum matters."""
    if "wealth" not in given:
        return given["stock"], given["cash"]
    if market.funds is None:
        raise ValueError("--wealth is for a plan with funds: give --stock and --cash")
    refuse(given, ["stock", "cash"], "has no use beside --wealth, which is all that is held")
    return 0.0, given["wealth"]


def _first_age(given: Given, policy: jaxmv.Policy, year: float) -> float | None:
    if "age" not in given:
        return policy._age(None)
    age, planned = given["age"], policy.plan.age
    if policy.plan.mortality is not None and abs(age - planned - year) >= 1:
        raise ValueError(
            f"--age {age:g} is not the plan's, which is {planned + year:.4g} on that date: drop "
            f"it, or give --year {age - planned:g}"
        )
    if age < year:
        raise ValueError(f"--age {age:g} is today's, so it must be at least {year:g}")
    return age - year if policy.plan.mortality is None else planned


def _prices(given: Given, policy: jaxmv.Policy, period: int) -> Prices | None:
    """The rise in prices since the plan began. A statement's balance is in today's money."""
    real, date = policy.market.real, given.get("date")
    if "history" not in given and "inflation" in given:
        refuse(given, ["cpi"], "and --inflation both give the rise in prices: keep one")
    if "inflation" in given:
        return price_level(policy, period, given["inflation"], date, {})
    if "cpi" in given and real is not False:
        return price_level(policy, period, given["cpi"], date, picked(given, CPI_ARGUMENTS))
    if real is False and "history" not in given:
        refuse(given, ["cpi"], "has no use, as this plan is nominal: drop it")
    if real and period:
        raise ValueError(
            "this plan is in the money of its first date, so a review needs the inflation since "
            "then: add a yearly rate, as in --inflation 3%, or --cpi FILE"
        )
    if real is None and period:
        warnings.warn(
            "the plan does not say whether its returns are after inflation, and is taken as "
            "nominal: if they are, add --inflation or --cpi",
            stacklevel=1,
        )
    return None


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
