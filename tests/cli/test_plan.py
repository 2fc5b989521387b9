import json
import math
import re
import shlex
from html.parser import HTMLParser
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmv
from jaxmv.cli.rivals import read_rivals
from jaxmv.problem import PRESETS
from jaxmv.strategies.serialization import policy_file

PLAN = "plan --wealth 250k --horizon 20 --paths 10k"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text


def test_the_figures_are_the_librarys_and_the_mix_has_the_same_mean(run):
    found = run(f"{PLAN} --mean 600,000 --below 250k --csv policy.csv --json -").json
    policy = jaxmv.solve(PRESETS["kou"], jaxmv.Plan(20, wealth=250_000), mean=600_000)
    assert found["point"]["std"] == pytest.approx(float(policy.std))
    today = found["today"]
    assert today["stock"] == pytest.approx(250_000 * float(policy.stock_weight), rel=1e-2)
    assert today["stock"] + today["cash"] == pytest.approx(250_000)
    pd.testing.assert_frame_equal(pd.read_csv("policy.csv"), policy.table())

    ours, mix = found["simulated"]["policy"], found["simulated"]["constant_mix"]
    assert ours["mean"] == pytest.approx(600_000, abs=4 * ours["std"] / math.sqrt(10_000))
    growth = mix["weight"] * math.exp(0.0874) + (1 - mix["weight"]) * math.exp(0.00623)
    assert 250_000 * growth**20 == pytest.approx(600_000)
    assert ours["std"] < mix["std"] and 0 < ours["chance_below"] < 0.1


def test_it_speaks_to_a_saver_and_does_not_borrow(run):
    found = run(f"{PLAN} --mean 1m")
    assert (found.status, found.err) == (0, "")
    for said in ("ends with 1,000,000", "buy 250,000", "Cash 0 0.0%", "Very bad", "no borrowing"):
        assert said in found.text
    assert "gamma" not in found.text and "Constant mix" in found.text
    assert max(map(len, found.out.splitlines())) <= 80
    assert "Loan -" in run(f"{PLAN} --mean 2m --max-leverage 1.5").text


def test_a_plan_that_can_fail_says_so_first_and_names_the_remedy(run):
    line = "plan --wealth 1m --initial-stock 1m --contribution -60k --horizon 20 --mean 100k"
    found = run(f"{line} --paths 10k --age 65 --json out.json")
    assert "Today, take out 60,000, then sell" in found.text and "is a debt" in found.text
    ours = json.loads(Path("out.json").read_text())["simulated"]["policy"]
    said = f"runs out in {ours['chance_of_ruin']:.1%} of futures"
    assert f"{said}, typically at age {ours['ruin_age']:.0f}" in found.text[:250]
    assert said in found.err and "--goal 0" in found.err


def test_rivals_of_ones_own(run):
    shares = np.linspace(0.9, 0.3, 20)
    pd.Series(shares, range(45, 65), name="Equity").to_csv("fund.csv")
    rivals = "--against 60% --against 90%:30% --against fund.csv"
    found = run(f"{PLAN} --mean 600k {rivals} --json -").json["simulated"]["rivals"]
    assert [rival["name"] for rival in found] == [
        "Constant mix 60%",
        "Glide path 90% to 30%",
        "fund.csv",
    ]
    for rival, held in zip(found, (np.full(20, 0.6), shares, shares), strict=True):
        mean = 250_000 * np.prod(held * math.exp(0.0874) + (1 - held) * math.exp(0.00623))
        assert rival["mean"] == pytest.approx(mean, abs=4 * rival["std"] / 100)
    assert max(map(len, run(f"{PLAN} --mean 600k {rivals}").out.splitlines())) <= 80


def test_real_and_nominal_do_not_mix_and_cautions_reach_the_plan(run, refused, prices):
    fit = "calibrate prices.csv --rate 1% --resamples 10"
    run(f"{fit} --save nominal.json"), run(f"{fit} --cpi cpi.csv --save real.json")
    line = f"{PLAN} --std 100k --history prices.csv --market"
    assert "add --cpi FILE" in refused(f"{line} real.json")
    assert "drop --cpi" in refused(f"{line} nominal.json --cpi cpi.csv")
    found = run(f"{line} real.json --cpi cpi.csv")
    assert (
        found.status == 0
        and "Amounts are in today's money" in found.text.partition("What to hold")[0]
    )
    assert "Caution: A price index leaves out dividends" in found.text.partition("What to hold")[0]
    assert "not in today's money" in run(f"{PLAN} --std 100k --market nominal.json --csv -").err


def test_the_table_of_holdings_covers_a_small_start(run):
    found = run("plan --wealth 80k --contribution 8k --horizon 20 --mean 900k --paths 10k").out
    rows = re.findall(r"^([\d,]+(?: to [\d,]+)?)(?: +\d+%){5}$", found, re.M)
    levels = [int(level.replace(",", "")) for row in rows for level in row.split(" to ")]
    assert min(levels) < 88_000 and max(levels) > 900_000


@pytest.mark.slow
def test_past_its_target_a_plan_with_a_fee_pays_nothing(run):
    found = run(f"{PLAN} --gamma 200k --fixed-cost 50 --max-leverage 1.5")
    assert "Today, make no trade. That leaves" in found.text and "Cash 250,000" in found.text
    assert "lose money" not in found.err


def test_the_same_plan_is_shown_when_stocks_earn_less(run):
    for flag, less in (("", 0.02), ("--stress 3.5%", 0.035)):
        found = run(f"{PLAN} --mean 600k {flag} --json -").json["simulated"]["stressed"]
        worse = jaxmv.Market(
            jaxmv.Kou(**vars(PRESETS["kou"].stock) | {"mu": 0.0874 - less}), 0.00623
        )
        policy = jaxmv.solve(PRESETS["kou"], jaxmv.Plan(20, wealth=250_000), mean=600_000)
        mean = jaxmv.simulate(policy, jax.random.key(0), 10_000, market=worse).mean
        assert (found["stress"], found["mean"]) == pytest.approx((less, mean))
    text = run(f"{PLAN} --mean £600k --title 'For Ann' --date 2030-01-02").text
    assert text.startswith("For Ann A plan for 20 years, 2 January 2030.")
    assert "If stocks earn 2 points a year less, the plan ends with £5" in text


def test_a_failed_save_names_the_users_file(refused, monkeypatch):
    monkeypatch.setattr(policy_file, "MOST_BYTES", 1000)
    assert "--save: cannot write 'mine.json': --periods 20" in refused(
        f"{PLAN} --std 0 --save mine.json"
    )
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "content",
    [
        "0.8\n0.6\n0.4\n",
        "Equity\n80%\n60%\n40%",
        "age;share\n45;0.8\n46;0.6\n47;0.4",
        "\ufeffage\tshare in stock\r\n45\t80%\r\n46\t60%\r\n47\t40%\r\n",
        "Age 45,80%\nAge 46,60%\nAge 47,40%",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_files_of_shares(content, encoding, tmp_path):
    (path := tmp_path / "fund.csv").write_text(content, encoding, newline="")
    (rival,) = read_rivals([str(path)], PRESETS["kou"], jaxmv.Plan(3, wealth=1))
    assert rival.shares.tolist() == [0.8, 0.6, 0.4]


def test_a_target_that_cash_meets(run):
    found = run(f"{PLAN} --std 0")
    assert found.status == 0 and "make no trade" in found.text and "never needs stock" in found.text


def test_a_history_gives_a_back_test_and_a_report_in_which_names_stay_text(run, prices):
    name, column = "<img src=x>&amp; $x^$.csv", "<script>alert(1)</script>"
    prices.rename(columns={"Close": column}).to_csv(name)
    flags = f"--history {shlex.quote(name)} --column 2 --rate 1% --std 100k"
    found = run(f"{PLAN} {flags} --report r.html --plot p.png --json p.json")
    assert found.status == 0, found.err
    page = Page("r.html")
    for said in (
        name,
        column,
        "Back-test",
        "flatter",
        "dividends",
        "Appendix",
        "The worst start is",
    ):
        assert said in page.text and said in found.text
    assert not page.tags & {"script", "link", "iframe"}
    assert len(page.links) == 4
    assert all(link.startswith("data:image/png;base64,") for link in page.links)


def test_a_back_test_on_known_returns(run):
    months = pd.date_range("1990-01-01", periods=240, freq="MS")
    pd.Series(0.005, months, name="r").rename_axis("Date").to_csv("flat.csv")
    flags = "--preset kou --history flat.csv --real --kind log_returns --unit fraction"
    mix = run(f"{PLAN} --mean 600k {flags} --json -").json["back_test"]["constant_mix"]
    assert mix["replay"]["starts"] == [mix["replay"]["worst_start"]] == ["1990-01"]
    assert mix["replay"]["wealth"] == [pytest.approx(mix["mean"])]
    growth = mix["weight"] * math.exp(0.06) + (1 - mix["weight"]) * math.exp(0.00623)
    assert mix["mean"] == pytest.approx(250_000 * growth**20)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("", "needs --wealth or --contribution; and --horizon; and a target"),
        ("--wealth 1 --horizon 20", "needs a target"),
        ("--wealth 1 --horizon 20 --mean 2,3,4", "--mean has 3 values, but a plan is for one"),
        ("--wealth 1 --horizon 20 --mean 2 --paths 1", "--paths 1 must be"),
        ("--wealth 1 --horizon 20 --mean 2 --stress 2", "--stress 2 must be"),
        ("--wealth 1 --horizon 20 --mean 2 --date soon", "--date soon is not a date"),
        ("--wealth 1 --horizon 20 --mean 2 --seed -1", "--seed -1 must be"),
        ("--wealth 1 --horizon 20 --mean 2 --block-years 1", "needs --history"),
        ("--wealth 1 --horizon 20 --mean 2 --against 60", "--against '60': the share 60 must be"),
        ("--wealth 1 --horizon 20 --mean 2 --against absent.csv", "there is no such file"),
        ("--wealth 1 --horizon 20 --mean 2 --against prices.csv", "721 shares but the plan has 20"),
        ("--wealth 1 --horizon 20 --mean 2 --against cpi.csv --csv cpi.csv", "is read by this run"),
        ("--wealth 1 --horizon 1 --mean 2 --preset kou --history p --method mle", "has no use"),
        (
            "--wealth 1 --horizon 1 --periods 52 --std 1 --history prices.csv --rate 0",
            "--periods 12",
        ),
    ],
)
def test_bad_input_is_refused_before_solving(refused, prices, monkeypatch, flags, said):
    monkeypatch.setattr(jaxmv, "solve", pytest.fail)
    assert said in refused(f"plan {flags}")


def test_a_target_out_of_reach_gives_the_range_in_plain_numbers(refused):
    said = refused(f"{PLAN} --mean 5m")
    assert "--mean 5000000 is out of reach" in said.replace(",", "") and "e+" not in said
