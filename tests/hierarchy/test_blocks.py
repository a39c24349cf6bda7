"""Blocks against exact arithmetic over every state of their parts."""

from fractions import Fraction
from itertools import product
from math import comb, prod

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import srn


def close(value, rel=1e-12):
    return pytest.approx(float(value), rel=rel, abs=0)


def enumerated(k, rates):
    """The unavailability and failure frequency of k out of units that are repaired at rate 1."""
    down = frequency = Fraction(0)
    rates = [Fraction(rate) for rate in rates]
    for state in product((True, False), repeat=len(rates)):
        pairs = list(zip(state, rates, strict=True))
        chance = prod((1 if good else rate) / (1 + rate) for good, rate in pairs)
        down += chance * (sum(state) < k)
        frequency += chance * (sum(state) == k) * sum(rate for good, rate in pairs if good)
    return down, frequency


@settings(max_examples=40)
@given(st.lists(st.integers(-35, 20), min_size=1, max_size=6), st.data())
def test_k_of_n_keeps_the_digits_of_both_probabilities(unit, exponents, data):
    rates = [1.3 * 10.0**exponent for exponent in exponents]
    k = data.draw(st.integers(1, len(rates)))
    model = srn.Hierarchy()
    parts = [model.submodel(f"u{i}", unit, {"lam": lam, "mu": 1}) for i, lam in enumerate(rates)]
    block = model.k_of_n("block", k, parts)
    measures = {"up": block, "down": 1 - block, "failures": srn.frequency(block)}
    result = srn.solve(model, measures=measures)
    down, frequency = enumerated(k, rates)
    for name, exact in {"up": 1 - down, "down": down, "failures": frequency}.items():
        assert result[name] == close(exact)
        assert abs(Fraction(result[name]) - exact) <= result.errors[name]


def test_series_of_parallel_at_1e_minus_30(unit):
    model = srn.Hierarchy()
    a = model.submodel("a", unit, {"lam": 1e-15, "mu": 1})
    b = model.submodel("b", unit, {"lam": 2e-30, "mu": 1})
    pair = model.parallel("pair", a, copies=2)
    model.measure("availability", model.series("all", [pair, b]))
    model.measure("unavailability", "1 - availability")
    result = srn.solve(model)
    assert result["unavailability"] == close(3e-30)
    assert result["availability"] == 1


def test_the_complement_of_a_product_keeps_its_digits(unit):
    model = srn.Hierarchy()
    a, b = (model.submodel(name, unit, {"lam": 1e-25, "mu": 1}) for name in "ab")
    model.measure("either_down", 1 - a["availability"] * b["availability"])
    model.measure("no_probabilities", 1 - a["mttf"] * b["busy"] / 4)
    model.measure("nor_these", 1 - 0.25 * a["mttf"] * b["busy"])
    assert dict(srn.solve(model)) == {
        "either_down": close(2e-25),
        "no_probabilities": close(0.75),
        "nor_these": close(0.75),
    }


def test_a_thousand_copies_match_the_binomial_sum():
    model = srn.Hierarchy()
    k, n = model.parameter("k", 980), model.parameter("n", 1000)
    model.measure("down", 1 - model.k_of_n("farm", k, 1 - 2**-7, copies=n))
    q = Fraction(1, 128)
    exact = sum(comb(1000, j) * q**j * (1 - q) ** (1000 - j) for j in range(21, 1001))
    assert srn.solve(model)["down"] == close(exact)
    assert srn.solve(model, {"k": 1, "n": 3})["down"] == close(q**3)


def test_blocks_take_reliabilities(unit):
    model = srn.Hierarchy()
    model.submodel("a", unit, {"lam": 1e-14})
    model.parallel("pair", "1 - reached(10, a.down > 0)", copies=2)
    assert srn.solve(model, measures={"lost": "1 - pair"})["lost"] == close(1e-26, 1e-9)


def test_a_result_below_the_range_of_floats_is_noted():
    model = srn.Hierarchy()
    model.measure("down", 1 - model.parallel("all", 0.999, copies=200))
    result = srn.solve(model)
    assert result["down"] == 0
    assert "too small" in result.notes[0]


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda h: h.series("s", ["a", 1.5]), "'1.5' is 1.5"),
        (lambda h: h.series("s", [0.5, "-a.busy"]), "is -0.1"),
        (lambda h: h.k_of_n("s", 3, ["a", 0.5]), "blocks.s.k: must be a whole number from 1 to 2"),
        (lambda h: h.k_of_n("s", "a.mttf", ["a"]), "not a parameter"),
        (lambda h: h.series("s", "a", copies=0.5), "blocks.s.copies"),
        (lambda h: h.series("s", []), "at least one part"),
        (lambda h: h.series("s", ["s"]), "in terms of itself"),
        (lambda h: h.k_of_n("s", 5000, "a", copies=10000), "300,000 at most"),
        (lambda h: h.measure("f", srn.frequency(h.series("s", ["a", 0.5]))), "'0.5' has none"),
    ],
)
def test_faulty_blocks_are_refused(unit, declare, message):
    model = srn.Hierarchy()
    model.submodel("a", unit)
    with pytest.raises(srn.ModelError, match=message):
        declare(model)
        srn.solve(model)
