"""From flags to the library's objects. Nothing here is solved."""

import math
import shlex

import pytest

import jaxmv
from jaxmv.problem import PRESETS


def test_every_plan_flag_arrives(problem):
    found = problem(
        "--wealth $1.5m --horizon 1.5 --periods 3 --max-leverage none --no-solvency "
        "--initial-stock 250,000 --contribution -30kx2 --contribution 1,500 --withdraw-surplus "
        "--fixed-cost 9.99 --proportional-cost 0.1% --level 2 --rtol 1e-4 --std 1k --std 2k"
    )
    plan = vars(found.plan)
    assert list(plan.pop("contribution")) == [-3e4, -3e4, 1500]
    assert plan == {
        "horizon": 1.5,
        "periods": 3,
        "wealth": 1.5e6,
        "max_leverage": math.inf,
        "solvency": False,
        "initial_stock": 2.5e5,
        "withdraw_surplus": True,
        "fixed_cost": 9.99,
        "proportional_cost": 0.001,
        "spending": None,
        "stock_bounds": None,
        "charge": 0,
        "age": None,
        "mortality": None,
        "partner": None,
    }
    assert (found.grid, found.query) == (jaxmv.Grid(level=2, rtol=1e-4), {"std": [1e3, 2e3]})


def test_defaults(problem):
    assert problem("--horizon 30").plan == jaxmv.Plan(30, wealth=10, max_leverage=1.5)
    assert problem("--contribution 5k").plan == jaxmv.Plan(20, wealth=0, contribution=5000)


@pytest.mark.parametrize("name", PRESETS)
def test_presets(problem, name):
    assert problem(f"--preset {name}").market == PRESETS[name]


def test_models(problem):
    assert problem("--model Merton").market == PRESETS["merton"]
    gbm = problem("--model gbm --mu 7% --sigma 0.2 --rate -0.5% --borrow-rate 3%")
    assert gbm.market == jaxmv.Market(jaxmv.GBM(0.07, 0.2), -0.005, 0.03)
    assert gbm.source.origin == "as given"
    variance = float(PRESETS["kou"].stock.log_variance(1.0))
    assert problem("--model gbm").market.stock.sigma ** 2 == pytest.approx(variance, rel=1e-3)
    assert "--model gbm" in problem("--sigma 15%").source.notes[0]


def test_a_saved_market_may_be_changed(problem):
    jaxmv.save_market(jaxmv.Market(jaxmv.GBM(0.07, 0.2), 0.01, 0.03), "my market.json")
    found = problem(f"--market {shlex.quote('my market.json')} --mu 6%")
    assert found.market == jaxmv.Market(jaxmv.GBM(0.06, 0.2), 0.01, 0.03)


def test_a_working_life(problem):
    plan = problem(
        "--age 35 --retire-at 38 --horizon 5 --periods 10 --contribution 1k --charge 0.4% "
        "--contribution-growth 10% --spending 35k-60k --stock-bounds 20%:80%x6,50%x4"
    ).plan
    assert plan.contribution == pytest.approx([1000, 1000, 1100, 1100, 1210, 1210, 0, 0, 0, 0])
    assert [list(bound) for bound in plan.spending] == [[0] * 6 + [x] * 4 for x in (35e3, 60e3)]
    assert (plan.stock_bounds[0], list(plan.stock_bounds[1])) == (0.2, [0.8] * 6 + [0.5] * 4)
    assert plan.charge == 0.004


@pytest.mark.parametrize("text", ["35k:60k", "35,000..60,000", "'35k to 60k'", "£35k-£60k"])
def test_ways_to_write_a_range(problem, text):
    assert problem(f"--wealth 1m --spending {text}").plan.spending == (35_000, 60_000)


@pytest.mark.parametrize(
    ("flags", "objective"),
    [
        ("--goal 1m", jaxmv.Goal([1e6])),
        ("--protect-worst 10%", jaxmv.MeanShortfall(None, 0.1)),
        ("--weight 2", jaxmv.MeanShortfall([2.0])),
        ("--spending 1:2", jaxmv.SpendingShortfall()),
        ("--spending 1 --protect-worst 5%", jaxmv.MeanShortfall()),
        ("--spending 1:2 --discount 0.9", jaxmv.SpendingShortfall(discount=0.9)),
        ("--power-utility 3", jaxmv.PowerUtility([3.0])),
        ("--time-consistent 0.1", jaxmv.TimeConsistent([0.1])),
    ],
)
def test_aims(problem, flags, objective):
    assert problem(f"--wealth 30 {flags}").query == {"objective": objective}


def test_bonds_take_the_place_of_cash(problem, prices):
    found = problem("--bond-mu 2% --bond-sigma 5% --correlation 0.1 --scheme wealth")
    assert found.market == jaxmv.Market(
        PRESETS["kou"].stock, bond=jaxmv.GBM(0.02, 0.05), correlation=0.1
    )
    assert (found.plan.max_leverage, found.grid.scheme) == (1, "wealth")
    prices.assign(Fund=100 * prices["Close"].to_numpy()[::-1] ** 0.2).to_csv("both.csv")
    market = problem("--history both.csv --column Close --bond Fund --model empirical").market
    assert type(market.stock) is type(market.bond) is jaxmv.Empirical


@pytest.mark.parametrize(
    ("flags", "real"),
    [
        ("", True),
        ("--mu 6%", True),
        ("--mu 7% --rate 2%", None),
        ("--mu 7% --rate 2% --nominal", False),
        ("--history prices.csv --rate 0 --model gbm", False),
        ("--history prices.csv --rate 0 --model gbm --real", True),
        ("--history prices.csv --rate 0 --model gbm --cpi cpi.csv", True),
    ],
)
def test_whether_amounts_are_in_todays_money(problem, prices, flags, real):
    assert problem(flags).market.real is real


def test_an_amount_that_may_be_thousands_is_pointed_out(run):
    assert "for thousands write 12345" in run("frontier --wealth 12.345").err


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--mu 8.74", "--mu 8.74 looks like a percentage"),
        ("--sigma nan", "--sigma 'nan' is not a number"),
        ("--sigma -0.1", "--sigma -0.1 must be positive"),
        ("--p-up 1.2", "--p-up 1.2 must be a probability"),
        ("--eta-up 2", "--eta-up 2 must exceed 2"),
        ("--periods 2.5", "--periods '2.5' must be a whole number"),
        ("--periods 1e9", "--periods 1000000000 must be"),
        ("--horizon 2.5", "--periods must be given"),
        ("--fixed-cost -1", "--fixed-cost -1 must not be negative"),
        ("--wealth 0", "leaves no money"),
        ("--wealth 250.000", "could be read in two ways"),
        ("--wealth $5 --mean €9", "use one currency"),
        ("--contribution 1kx3", "--contribution has 3 amounts"),
        ("--contribution 1kx1", "--contribution has 1 amounts"),
        ("--contribution 100,200 --horizon 2", "could be one number or several"),
        ("--mean 30 --std 5", "--mean and --std were given together"),
        ("--rate 1% --rate 2%", "--rate was given 2 times"),
        ("--solvency --no-solvency", "conflict"),
        ("--preset kou --market m.json", "each give a market"),
        ("--preset kou --history p.csv", "each give a market"),
        ("--preset kou --model gbm", "--model gbm conflicts with --preset"),
        ("--preset paper", "must be one of kou, merton"),
        ("--model gbm --lam 1", "--lam does not apply"),
        ("--jump-mean -0.1", "--model merton"),
        ("--month-first", "needs --history"),
        ("--cpi c.csv", "--cpi needs --history"),
        ("--market absent.json", "cannot load a market from 'absent.json'"),
        ("--report r.html", "No such option"),
        ("--csv --json", "--csv needs a value"),
        ("--mu", "--mu"),
        ("--goal 30 --gamma 100", "--gamma and --goal were given together"),
        ("--protect-worst 5", "--protect-worst 5 must be between 0 and 1"),
        ("--power-utility -1", "--power-utility -1 (at index 0) must be above 0"),
        ("--weight 1 --expected-shortfall 0", "keep one"),
        ("--wealth 9 --spending 1:2 --mean 9", "--mean gives spending no reward"),
        ("--wealth 9 --spending 2:1", "--spending (least) 2 with --spending (most) 1 puts"),
        ("--wealth 1m --spending 35-60k", "write both amounts in full"),
        ("--wealth 1m --spending 35k,60k", "write a range as in 35k:60k"),
        ("--wealth 1m --spending 1kx3:2k", "--spending (least) has 3 values"),
        ("--discount 0.9", "needs --spending"),
        ("--stock-bounds 20:80", "--stock-bounds (least) 20 with --max-leverage 1.5 looks like"),
        ("--stock-bounds 80%", "a least and a most"),
        ("--charge 0.4", "--charge 0.4 looks like a percentage"),
        ("--age 200", "from 0 to 120"),
        ("--contribution 1 --retire-at 65", "needs --age"),
        ("--wealth 9 --spending 1:2 --age 35 --retire-at 65", "let --horizon cover"),
        ("--contribution 1x20 --contribution-growth 2%", "is a schedule already"),
        ("--contribution 1 --contribution-growth 2", "--contribution-growth 2 looks like"),
        ("--contribution-growth 2%", "needs --contribution"),
        ("--bond-mu 2%", "needs both"),
        ("--bond-mu 2% --bond-sigma 5", "--bond-sigma 5"),
        ("--bond-mu 2% --bond-sigma 5% --rate 1%", "--rate 0.01 cannot go with a bond"),
        ("--correlation 0.1", "needs a bond"),
        ("--model empirical", "--history"),
        ("--nominal", "conflicts with the market"),
    ],
)
def test_bad_input_gets_one_line(refused, flags, said):
    assert said in refused(f"frontier {flags}")
