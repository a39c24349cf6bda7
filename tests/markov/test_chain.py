"""The numerics on bare generators, with each method made to take its turn."""

import math
from fractions import Fraction

import numpy as np
import pytest
from exact import ExactChain, solve_linear
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

import srn
from srn.markov import Chain, linear, transient, uniformisation
from srn.markov.iteration import GaussSeidel
from srn.markov.multilevel import Multilevel
from srn.markov.rates import Rates

rate = st.sampled_from([0, 0, 0, 1, 3, 0.25, 2.0**-20, 2.0**20])
matrices = st.integers(2, 7).flatmap(
    lambda n: st.lists(st.lists(rate, min_size=n, max_size=n), min_size=n, max_size=n)
)


def both(rows):
    matrix = np.array(rows, float)
    np.fill_diagonal(matrix, 0)
    exact = ExactChain([[*map(Fraction, row)] for row in matrix], [1] + [0] * (len(rows) - 1))
    return Chain(csr_array(matrix - np.diag(matrix.sum(axis=1)))), exact


def holds(estimate, exact):
    value, error = estimate
    return value == exact or abs(value - float(exact)) <= error + 2e-16 * exact + 1e-70


@settings(max_examples=60)
@given(matrices, st.sampled_from([1e-3, 2, 1e9]))
def test_every_operator_holds_its_exact_value(rows, time):
    chain, exact = both(rows)
    reward, goal = list(range(len(rows))), [k == len(rows) - 1 for k in range(len(rows))]
    assert holds(chain.steady(reward), exact.steady(reward))
    assert holds(chain.frequency(goal), exact.frequency(goal))
    assert holds(chain.at(time, reward), exact.at(time, reward))
    assert holds(chain.accumulated(time, reward), exact.at(time, reward, cumulative=True))
    assert holds(chain.reached(time, goal), exact.reached(time, goal))
    assert holds(chain.reached(math.inf, goal), exact.reached(math.inf, goal))
    assert holds(chain.time_to(goal), exact.until(goal, [1] * len(rows)))
    assert holds(chain.until(goal, reward), exact.until(goal, reward))
    np.testing.assert_allclose(chain.distribution(), np.array(exact.limit(), float), rtol=1e-13)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # A lone state is never iterated in use.
@pytest.mark.parametrize("step", [GaussSeidel, Multilevel])
@settings(max_examples=40)
@given(rows=matrices)
def test_an_iteration_is_right_or_says_that_it_is_not(step, rows):
    chain, exact = both(rows)
    reward, goal = list(range(len(rows))), [k == 1 for k in range(len(rows))]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(linear, "_STAGES", [(step, 1, 0)])
        try:
            assert holds(chain.steady(reward), exact.steady(reward))
            assert holds(chain.time_to(goal), exact.until(goal, [1] * len(rows)))
        except srn.ToleranceError:
            assert step is GaussSeidel


@settings(max_examples=40)
@given(matrices, st.sampled_from([1e-3, 2, 1e7]), st.booleans())
def test_the_methods_for_large_transients_hold_the_exact_value(rows, time, cumulative):
    chain, exact = both(rows)
    reward = np.arange(len(rows), dtype=float)
    wanted = exact.at(time, reward, cumulative) / (time if cumulative else 1)
    given = chain.rates, chain.initial, reward[:, None].copy()
    jumps = time * chain.rates.totals.max()
    if 0 < jumps < 1e4:
        run = uniformisation.Uniformisation(*given, 1e-18)
        assert holds(run.means(time, cumulative, math.inf)[0], wanted)
    if jumps > 100:
        steps = transient._Steps(transient.Transient(*given[:2], [reward]), time, 1e-10, 1e-40)
        (mean,) = steps.means(time, cumulative, math.inf)
        assert holds(mean, wanted) and mean.error <= 1e-9 * wanted + 1e-40


@pytest.mark.parametrize("stages", [linear._STAGES, [(GaussSeidel, 1, 0)]])
def test_left_and_right_solves_with_signs(monkeypatch, stages):
    monkeypatch.setattr(linear, "_STAGES", stages)
    moves = np.array([[0, 2, 0, 1], [1, 0, 3, 0], [0, 5, 0, 0.5]])
    negated = np.diag(moves.sum(axis=1)) - moves[:, :3]
    chain = linear.Absorbing(Rates.from_edges(3, *moves.nonzero(), moves[moves > 0]))
    given = np.array([1.0, -2, 4])
    for solve, matrix in ((chain.left, negated.T), (chain.right, negated)):
        wanted = np.array(solve_linear(matrix.tolist(), [[Fraction(g)] for g in given]), float)
        values, errors, _ = solve(given)
        assert (abs(values - wanted[:, 0]) <= errors).all()
        assert errors.max() < 1e-10


def test_one_thread_gives_the_same_numbers(monkeypatch):
    random = np.random.default_rng(1)
    n = 30_000
    sources = np.repeat(np.arange(n), 8)
    targets = np.where(np.arange(8 * n) % 8, random.integers(n, size=8 * n), (sources + 1) % n)
    moves = sources != targets
    matrix = csr_array((random.random(8 * n)[moves], (sources[moves], targets[moves])))
    results = []
    for threads in "12":
        monkeypatch.setenv("SRN_THREADS", threads)
        results.append(Chain(matrix).steady(np.arange(n)))
    assert results[0] == results[1]


@pytest.mark.parametrize(
    ("generator", "text"),
    [
        ([[-1, 1, 0], [1, -1, 0]], "square"),
        ([[1, -1], [1, -1]], "from state 0 to 1 is -1"),
        ([[-1, 2], [1, -2]], "transposed"),
    ],
)
def test_a_wrong_generator_is_refused(generator, text):
    with pytest.raises(srn.ModelError, match=text):
        Chain(np.array(generator))
