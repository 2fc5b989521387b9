"""A saved policy makes the same decisions, and a bad file gets a clear error."""

import dataclasses
import json
import tracemalloc
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxmv
from jaxmv import Market, Plan, load_policy
from jaxmv.strategies.serialization import dates, policy_file
from tests.strategies.aims import AIMS, aimed
from tests.strategies.policies import MARKET, policy

pytestmark = pytest.mark.slow
DATA = Path(__file__).parent / "data"
KEY = jax.random.key(0)


class Crashes(jaxmv.Model):
    lam: float

    def jump_exponent(self, u):
        return self.lam * (0.8**u - 1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "policy.json"


def reloaded(solved, path, **options):
    solved.save(path)
    return load_policy(path, **options)


def share_that_differs(solved, loaded):
    """Of many holdings, those whose trades differ by 0.1% of wealth."""
    random, misses = np.random.default_rng(0), []
    top = max(solved._strategy.targets.max(), solved.plan.wealth)
    for period in (0, solved.plan.periods // 2, solved.plan.periods - 1):
        wealth = top * random.uniform(-0.2, 1.0 if solved._strategy.has_costs else 3.0, 2400)
        stock = np.abs(wealth) * np.maximum(random.uniform(-0.2, 1.7, wealth.size), 0)
        ours, theirs = (
            np.array(p.rebalance(period, stock, wealth - stock)) for p in (solved, loaded)
        )
        misses.append(np.abs(ours - theirs).max(axis=0) > 1e-3 * np.abs(wealth))
    return np.mean(misses)


@pytest.mark.parametrize("kind", AIMS)
def test_every_objective_comes_back(kind, path):
    solved = aimed(kind)
    loaded = reloaded(solved, path)
    assert share_that_differs(solved, loaded) == 0
    assert str(loaded) == str(solved)
    assert loaded.market == solved.market
    np.testing.assert_equal(jax.tree.leaves(loaded.plan), jax.tree.leaves(solved.plan))


def test_spending_comes_back_and_a_second_save_changes_nothing(path):
    solved, wealth = aimed("spending"), np.linspace(-100, 3000, 3101)
    loaded, first = reloaded(solved, path), path.read_text()
    for period in range(11):
        np.testing.assert_allclose(loaded.spend(period, wealth), solved.spend(period, wealth))
    loaded.save(path)
    assert path.read_text() == first


@pytest.mark.parametrize("kind", ["plain", "surplus", "proportional", "both"])
def test_mean_variance_comes_back(kind, path):
    solved = policy(kind)
    # With a fee, a holding on the very edge of the band may fall on its other side.
    assert share_that_differs(solved, reloaded(solved, path)) <= 1e-3 * (kind == "both")


def test_the_cash_kept_for_withdrawals_still_saves_its_fees(path):
    plan = Plan(20, wealth=100, contribution=-4.0, fixed_cost=0.1, proportional_cost=0.005)
    solved = jaxmv.solve(MARKET, plan, gamma=300.0)
    loaded, first = reloaded(solved, path), path.read_text()
    assert share_that_differs(solved, loaded) <= 1e-3
    ours, theirs = (jaxmv.simulate(each, KEY, 16_000) for each in (solved, loaded))
    assert theirs.costs.mean() == pytest.approx(ours.costs.mean(), abs=plan.fixed_cost / 10)
    assert theirs.mean == pytest.approx(ours.mean, rel=1e-3)
    loaded.save(path)
    assert path.read_text() == first


def test_a_utility_is_reviewed_without_its_function(path):
    solved = aimed("utility")
    ours, theirs = (p.review(2, 50.0, 80.0, paths=1000) for p in (solved, reloaded(solved, path)))
    assert theirs.mean == pytest.approx(ours.mean)
    assert theirs.value is None
    assert "utility" not in str(theirs.outcome)


def test_an_empirical_market_keeps_its_rows_and_its_origin(path):
    stock = jaxmv.Empirical.of(np.random.default_rng(0).normal(0.006, 0.04, 240), 12)
    market = Market(stock, 0.01, provenance=jaxmv.Provenance(real=True, source="prices.csv"))
    loaded = reloaded(dataclasses.replace(aimed("goal"), market=market), path)
    assert loaded.market == market
    assert loaded.market.provenance == market.provenance


def test_a_users_model_is_kept_by_name_until_it_is_given(path):
    market = Market(Crashes(0.08, 0.15, 0.2), 0.01)
    solved = dataclasses.replace(aimed("goal"), market=market)
    loaded = reloaded(reloaded(solved, path), path)
    assert share_that_differs(solved, loaded) == 0
    assert loaded.market.parameters == market.parameters
    assert loaded.table().wealth.equals(solved.table().wealth)
    with pytest.raises(ValueError, match=r"Crashes.*load_policy\(path, market="):
        jaxmv.simulate(loaded, KEY, 10)
    assert load_policy(path, market=market).market == market
    with pytest.raises(ValueError, match=r"^market has lam=0.3, but .* 0.2"):
        load_policy(path, market=Market(Crashes(0.08, 0.15, 0.3), 0.01))


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("name", ["free", "costs", "spending"])
def test_files_of_version_1_make_the_decisions_of_the_policies_that_were_saved(name, x64):
    expected = json.loads((DATA / "decisions_v1.json").read_text())[name]
    with jax.enable_x64(x64):
        loaded = load_policy(DATA / f"policy_v1_{name}.json")
        for period, stock, cash, *decided in expected:
            spent = loaded.spend(period, stock + cash)
            found = spent, *loaded.rebalance(period, stock, cash - spent)
            np.testing.assert_allclose(found, decided, atol=1e-3 * abs(stock + cash))


@pytest.mark.parametrize("name", ["free", "costs", "spending"])
def test_a_file_of_version_1_opens_whole_and_is_saved_as_version_3(name, path):
    old = json.loads((DATA / f"policy_v1_{name}.json").read_text())
    loaded = reloaded(load_policy(DATA / f"policy_v1_{name}.json"), path)
    new = json.loads(path.read_text())
    assert (old["version"], new["version"], loaded.age) == (1, 3, None)
    assert new["figures"] == old["figures"] | {"chance_of_ruin_error": None, "estate": None}
    assert new["plan"] == old["plan"] | dict.fromkeys(("age", "mortality", "partner"))
    assert all(new[field] == old[field] for field in ("market", "objective"))


def test_a_file_of_version_2_has_the_age_and_the_error_of_ruin(path):
    stored = json.loads((DATA / "policy_v2.json").read_text())
    loaded = load_policy(DATA / "policy_v2.json")
    assert (stored["version"], loaded.age, loaded.table().age[0]) == (2, 65, 65)
    assert loaded.chance_of_ruin_error == stored["figures"]["chance_of_ruin_error"] > 0
    curve = stored["dates"][1]["spend"]
    np.testing.assert_allclose(loaded.spend(1, np.array(curve["wealth"])), curve["amount"])
    assert reloaded(loaded, path).age == 65
    loaded.save(path, age=70)
    assert load_policy(path).age == 70
    with pytest.raises(ValueError, match=r"^age=1960"):
        loaded.save(path, age=1960)


@pytest.mark.parametrize("head", ["[", '{"format": "jaxmv policy", "dates": ['])
@pytest.mark.parametrize("item", ["[],", "0,", '"",'])
def test_a_large_file_that_is_no_policy_is_refused_unparsed(head, item, path):
    path.write_text(head + item * 2_000_000)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"policy\.json.*not a policy"):
            load_policy(path)
        assert tracemalloc.get_traced_memory()[1] < 3 * path.stat().st_size
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["plain", "both", "withdrawals"])
def test_no_true_file_is_taken_for_one_of_those(kind, path, monkeypatch):
    monkeypatch.setattr(policy_file, "_SMALL_BYTES", 0)
    assert reloaded(policy(kind), path).mean == policy(kind).mean


def resealed(text, change):
    document = json.loads(text, parse_int=float)
    change(document)
    return json.dumps(document | {"checksum": policy_file.checksum(document)})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged or cut short"),
        (lambda text: text.replace("7", "8", 1), "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 4', 1), "version=4 is newer"),
        (lambda text: "", "not JSON"),
        (lambda text: "[]", "not a policy"),
        (lambda text: json.dumps(json.loads(text)["market"]), "a market, not a policy"),
        (lambda text: resealed(text, lambda d: d.pop("plan")), "missing the field 'plan'"),
        (lambda text: resealed(text, lambda d: d["dates"].pop()), '"dates" has'),
        (
            lambda text: resealed(text, lambda d: d["dates"][0]["stock"]["wealth"].reverse()),
            "rising",
        ),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_fault(spoil, message, path):
    path.write_text(spoil((DATA / "policy_v1_free.json").read_text()))
    with pytest.raises(ValueError, match=rf"policy\.json.*{message}"):
        load_policy(path)


def test_an_editors_layout_and_encoding_are_no_damage(path):
    sample = DATA / "policy_v1_free.json"
    path.write_text(json.dumps(json.loads(sample.read_text()), indent=4), "utf-16", newline="\r\n")
    assert str(load_policy(path)) == str(load_policy(sample))


def test_size_limits_refuse_and_leave_the_old_file(path, monkeypatch):
    loaded, before = reloaded(load_policy(DATA / "policy_v1_free.json"), path), path.read_text()
    monkeypatch.setattr(dates, "MOST_NUMBERS", 100)
    with pytest.raises(ValueError, match="the limit is 100"):
        load_policy(path)
    monkeypatch.setattr(policy_file, "MOST_BYTES", 1000)
    with pytest.raises(ValueError, match="it is over"):
        load_policy(path)
    with pytest.raises(ValueError, match=r"^periods"):
        loaded.save(path)
    assert path.read_text() == before
