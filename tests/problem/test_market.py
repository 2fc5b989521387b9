"""A market holds cash or a bond, and remembers where it came from."""

import dataclasses
import pickle

import equinox as eqx
import jax
import pytest

from jaxmv.problem import GBM, Market, Merton, Plan, Provenance, check_problem, is_valid

STOCK, BOND = GBM(0.08, 0.2), Merton(0.02, 0.05, 0.5, 0.0, 0.03)
PLAN = Plan(3, wealth=10)


def test_correlation_is_a_leaf_only_with_a_bond():
    cash = Market(STOCK, 0.01)
    assert jax.tree.leaves(cash) == [0.08, 0.2, 0.01]
    assert jax.tree.leaves(dataclasses.replace(cash, rate=None, bond=STOCK)) == [0.08, 0.2] * 2 + [
        0
    ]
    assert Market(STOCK, bond=BOND, correlation=-1).correlation == -1


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({}, TypeError, "rate is missing"),
        ({"rate": 0.01, "bond": BOND}, ValueError, "rate=0.01 cannot go with a bond"),
        ({"borrow_rate": 0.03, "bond": BOND}, ValueError, "borrow_rate=0.03 cannot go with a bond"),
        ({"rate": 0.01, "correlation": 0.1}, ValueError, "correlation=0.1 needs a bond"),
        ({"bond": 0.02}, TypeError, "bond=0.02 must be a model"),
        ({"bond": BOND, "correlation": 5}, ValueError, "correlation=5 must be from -1 to 1"),
        ({"rate": 0.01, "provenance": "real"}, TypeError, "provenance='real'"),
    ],
)
def test_bad_markets(arguments, error, message):
    with pytest.raises(error, match=message):
        Market(STOCK, **arguments)


@pytest.mark.parametrize(
    ("where", "value", "message"),
    [
        (lambda p: p[1].max_leverage, 1.5, "max_leverage=1.5 cannot go with a bond"),
        (lambda p: p[0].bond.sigma, -0.1, "the bond's sigma=-0.1"),
        (lambda p: p[0].bond.lam, 300.0, "the bond's lam=300"),
        (lambda p: p[0].correlation, 1.1, "correlation=1.1"),
    ],
)
def test_problems_with_a_bond_are_checked(where, value, message):
    problem = Market(STOCK, bond=BOND), PLAN
    check_problem(*problem)
    assert jax.jit(is_valid)(*problem)
    edited = eqx.tree_at(where, problem, value)
    with pytest.raises(ValueError, match=message):
        check_problem(*edited)
    assert not jax.jit(is_valid)(*edited)


def test_provenance_survives_edits_but_never_passes_to_another_market():
    real = Market(STOCK, 0.01, provenance=Provenance(True, "a.csv", cautions=["A split?"]))
    nominal, plain = Market(STOCK, 0.03, provenance=Provenance(False)), Market(STOCK, 0.01)
    assert (real.real, nominal.real, plain.real) == (True, False, None)
    for kept in (
        eqx.tree_at(lambda m: m.rate, real, 0.02),
        dataclasses.replace(real, rate=0.02),
        pickle.loads(pickle.dumps(real)),
    ):
        assert kept.provenance.cautions == ("A split?",)
    assert real.without_provenance().provenance is None and real == plain
    same = jax.jit(lambda market: market)
    assert [same(market).provenance for market in (real, nominal)] == [None, None]
    batch = jax.tree.map(lambda *leaves: list(leaves), real, nominal, plain)
    assert batch.rate == [0.01, 0.03, 0.01]


def test_parameters_by_name():
    assert Market(STOCK, 0.01).parameters == {"mu": 0.08, "sigma": 0.2, "rate": 0.01}
    names = ["mu", "sigma", "bond_mu", "bond_sigma", "correlation"]
    assert list(Market(STOCK, bond=STOCK).parameters) == names
