"""Each distribution on random chains, against exact arithmetic. Errors are tested too."""

import math
from fractions import Fraction
from itertools import pairwise

import exact_laws as laws
import mpmath
import numpy as np
import pytest
from exact import ExactChain, _mp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import srn
from srn.markov import accumulation, transform

MILD = [0, 0, 0.25, 1, 3]
STIFF = [*MILD, 2.0**-30, 2.0**10]


@st.composite
def chains(draw, rates=STIFF, rewards=(0, 0, 1, 2, 0.5)):
    n = draw(st.integers(2, 4))
    rows = [[draw(st.sampled_from(rates)) * (i != j) for j in range(n)] for i in range(n)]
    rows[0][1] = rows[0][1] or 1
    vectors = [
        draw(st.lists(st.sampled_from(v), min_size=n, max_size=n))
        for v in (rewards, (0, 1), (0, 1))
    ]
    formulas = {
        name: " + ".join(f"{v} * s{i}" for i, v in enumerate(vector))
        for name, vector in zip("rab", vectors, strict=True)
    }
    states = {f"s{i}": {f"s{j}": r for j, r in enumerate(row) if r} for i, row in enumerate(rows)}
    exact = ExactChain([[*map(Fraction, row)] for row in rows], [1] + [0] * (n - 1))
    return laws.chain(states, **formulas), exact, [*map(Fraction, vectors[0])], *vectors[1:]


def near(net, measure, exact):
    value, error = laws.solved(net, measure)
    assert value == exact or abs(value - exact) <= error + 4e-16 * exact + 1e-24, measure


def check_total(net, text, exact, goal, reward, level, chance):
    near(net, f"variance({text})", float(laws.variance_until(exact, goal, reward)))
    below = laws.at_most_until(exact, goal, reward, level)
    near(net, f"probability({text} <= {level})", float(below))
    near(net, f"probability({text} >= {level})", float(1 - below))
    value, error = laws.solved(net, f"quantile({chance}, {text})")
    if value == math.inf:
        assert laws.at_most_until(exact, goal, reward, 1e30) < chance
    else:
        assert laws.at_most_until(exact, goal, reward, value + error + 1e-20) >= chance
        assert not value or laws.at_most_until(exact, goal, reward, value - error) <= chance


@settings(max_examples=10)
@given(chains(), st.sampled_from([0.5, 30]), st.sampled_from([0.01, 0.55, 0.999]), st.booleans())
def test_totals_until_a_condition(case, level, chance, timed):
    net, exact, reward, _, goal = case
    text, reward = ("time_to(b)", [1] * exact.n) if timed else ("until(b, r)", reward)
    check_total(net, text, exact, goal, reward, level, chance)


@settings(max_examples=10)
@given(chains(STIFF[1:]), st.sampled_from([0.5, 30]), st.sampled_from([0.01, 0.55, 0.999]))
def test_passages(case, level, chance):
    net, exact, _, entry, goal = case
    if not (started := laws.on_entry(exact, entry)):
        with pytest.raises(srn.ModelError, match="never entered"):
            laws.solved(net, "passage(a, b)")
        return
    near(net, "passage(a, b)", float(started.until(goal, [1] * exact.n)))
    check_total(net, "passage(a, b)", started, goal, [1] * exact.n, level, chance)


@settings(max_examples=10)
@given(chains(rewards=(0, 1, -2, 1000)), st.sampled_from([0.5, math.inf]), st.floats(0.01, 0.99))
def test_a_reward_at_a_time(case, time, chance):
    net, exact, reward, *_ = case

    units = np.eye(exact.n, dtype=int).tolist()
    chances = exact.limit() if time == math.inf else [exact.at(time, unit) for unit in units]

    def mean(values):
        with mpmath.workdps(90):
            return sum(
                p * (v if time == math.inf else _mp(v))
                for p, v in zip(chances, values, strict=True)
            )

    centre = Fraction(float(mean(reward)))
    spread = mean([(r - centre) ** 2 for r in reward]) - mean([r - centre for r in reward]) ** 2
    near(net, f"variance(at({time}, r))", float(spread))
    near(net, f"probability(at({time}, r) > 0)", float(mean([r > 0 for r in reward])))
    least = min(v for v in reward if float(mean([r <= v for r in reward])) >= chance)
    assert laws.solved(net, f"quantile({chance}, at({time}, r))") == (least, 0)


@settings(max_examples=12)
@given(chains(rewards=(0, 1, -2, 0.5)), st.sampled_from([0.5, 1e4]))
def test_the_variance_of_a_total_by_a_time(case, time):
    net, exact, reward, *_ = case
    near(net, f"variance(accumulated({time}, r))", laws.variance_by(exact, time, reward))


@settings(max_examples=8)
@given(chains(MILD, (0, 1, -2, 0.5)))
def test_the_tails_of_a_total_add_up_to_its_moments(case):
    net, exact, reward, *_ = case
    assume(len(set(reward)) > 1)
    points, weights = np.polynomial.legendre.leggauss(14)
    bands = [(float(a), float(b - a) / 2) for a, b in pairwise(sorted(set(reward)))]
    levels = np.concatenate([a + half * (1 + points) for a, half in bands])
    weights = np.concatenate([half * weights for _, half in bands])
    measures = {str(x): f"probability(accumulated(1, r) > {x})" for x in levels}
    tails, least = np.array([*srn.solve(net, measures=measures).values()]), float(min(reward))
    mean = weights @ tails
    assert mean + least == pytest.approx(float(exact.at(1, reward, True)), abs=1e-10)
    spread = 2 * weights @ (tails * (levels - least)) - mean**2
    assert spread == pytest.approx(laws.variance_by(exact, 1, reward), abs=1e-9)


@settings(max_examples=12)
@given(chains([*MILD, 2.0**-30], (0, 1, 2)), st.floats(0.01, 1.99), st.sampled_from("<>"))
def test_the_inversion_is_within_its_error_of_the_recursion(case, share, side):
    net, measure = case[0], f"probability(accumulated(20, r) {side} {20 * share})"
    value, error = laws.solved(net, measure)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(accumulation.Sericola, "seconds", lambda *_: math.inf)
        patch.setattr(transform, "_MOST_TERMS", 128)
        try:
            other, other_error = laws.solved(net, measure, tolerance=1e-3)
        except srn.ToleranceError:
            assume(False)
    assert abs(value - other) <= error + other_error
