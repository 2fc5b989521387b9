"""From flags to the library's objects. Nothing here is solved."""

import math
import shlex

import pytest

import jaxmv
from jaxmv.cli.commands import frontier
from jaxmv.cli.problem import read_problem
from jaxmv.problem import PRESETS


@pytest.fixture
def problem(run, monkeypatch):
    def problem(flags):
        found = []

        def keep(given):
            found.append(read_problem(given))
            raise ValueError("read")

        monkeypatch.setattr(frontier, "run", keep)
        assert run(f"frontier {flags}").err == "error: read\n"
        return found[0]

    return problem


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
    ],
)
def test_bad_input_gets_one_line(refused, flags, said):
    assert said in refused(f"frontier {flags}")
