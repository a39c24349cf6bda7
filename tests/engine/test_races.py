"""`reached(t, c, d)`: one condition before another."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from exact import ExactChain
from hypothesis import given, settings
from hypothesis import strategies as st

import srn
from srn.markov import Chain
from srn.translators.formats import render

SIZE = 5
flags = st.lists(st.booleans(), min_size=SIZE, max_size=SIZE)
row = st.lists(st.sampled_from([0, 0, 1e-12, 0.5, 3, 1e4]), min_size=SIZE, max_size=SIZE)


@settings(max_examples=60)
@given(st.lists(row, min_size=SIZE, max_size=SIZE), flags, flags, st.sampled_from([0, 2, 1e9]))
def test_chains_hold_the_exact_value(rows, goal, before, time):
    matrix, start = np.array(rows) * (1 - np.eye(SIZE)), [0.75, 0.25] + [0] * (SIZE - 2)
    exact = ExactChain([[*map(Fraction, row)] for row in matrix], [*map(Fraction, start)])
    for t in (time, math.inf):
        value, error = Chain(matrix, start).reached(t, goal, before)
        wanted = float(exact.stopped(before).reached(t, goal))
        assert abs(value - wanted) <= error + 2e-16 * wanted + 1e-70


def walk(top):
    net = srn.Net()
    level = net.place("level", 3)
    net.timed("rise", net.parameter("up", 1), outputs=level, guard=level < top)
    net.timed("fall", net.parameter("down", 2), inputs=level)
    net.measure("top", srn.reached(math.inf, level == top, before=level == 0))
    return net


@pytest.mark.parametrize("top", [10, 600])
def test_the_gamblers_ruin_and_its_derivative(top):
    def exact(down):
        return (down**3 - 1) / (down**top - 1)

    result = srn.solve(walk(top), measures={"plain": f"reached(inf, level == {top})"})
    assert result["top"] == pytest.approx(exact(2), rel=1e-9, abs=0)
    assert result["plain"] == 1
    slope = srn.sensitivity(walk(top)).derivatives["top"]["down"]
    assert slope == pytest.approx(float(mpmath.diff(exact, 2)), rel=1e-7, abs=0)


def rivals():
    """Two failures, of which the second is mended, so that the first always comes in the end."""
    net = srn.Net()
    a, b = net.place("a"), net.place("b")
    net.timed("first", net.parameter("lam", 1), outputs=a, inhibitors=a)
    net.timed("second", net.parameter("mu", 3), outputs=b, inhibitors=b)
    net.timed("mend", net.parameter("fix", 5), inputs=b)
    net.parameter("t", 0.25)
    return net


def first_wins(lam=1, mu=3, t=0.25):
    return lam / (lam + mu) * -mpmath.expm1(-(lam + mu) * t)


RACES = {
    "reached(t, a, b)": float(first_wins()),
    "reached(t, 2 * a, a + b)": float(first_wins()),
    "reached(t, a, false)": -math.expm1(-0.25),
    "reached(inf, a, b)": 0.25,
    "reached(inf, a, b == 0)": 0,
    "reached(t, a == 0, b == 0)": 1,
}


def test_solved_and_simulated():
    measures = {text: text for text in RACES}
    assert dict(srn.solve(rivals(), measures=measures)) == pytest.approx(RACES, rel=1e-9, abs=0)
    result = srn.simulate(rivals(), measures=measures, confidence=0.9999, replications=20_000)
    for text, exact in RACES.items():
        low, high = result.intervals[text]
        assert low <= exact <= high < low + 0.03, text


def test_derivatives_within_a_time():
    found = srn.sensitivity(rivals(), measures={"p": "reached(t, a, b)"}).derivatives["p"]
    for name, value in {"lam": 1, "mu": 3, "t": 0.25}.items():
        exact = mpmath.diff(lambda x, name=name: first_wins(**{name: x}), value)
        assert found[name] == pytest.approx(float(exact), rel=1e-8)
    assert found["fix"] == 0


def test_it_is_written_as_an_until():
    text = render(rivals().with_measures({"p": "reached(2, a > 0, b > 0)"}), "prism")
    assert 'P=? [ !"p_target" U<=2 "p_target_1" ]' in text
    assert 'label "p_target" = b > 0;' in text


def test_a_fourth_argument_is_refused():
    with pytest.raises(srn.ModelError, match=r"write reached\(time, condition, before\)"):
        srn.solve(rivals(), measures={"p": "reached(1, a, b, b)"})
