"""Uniformisation: its matrix of diagonals, its two threads, and its early stop."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from srn.markov import diagonals, jumps
from srn.markov.rates import Rates
from srn.markov.uniformisation import Uniformisation
from srn.native import threads

TOLERANCE = 4e-10


def tangle(n, degree, distinct, seed=0):
    """Edges near the diagonal and far from it, with loops, repeats, a hub and absorbing states."""
    random = np.random.default_rng(seed)
    sources = random.integers(n, size=degree * n)
    near = (sources + random.integers(-3, 4, len(sources))) % n
    targets = np.choose(random.integers(4, size=len(near)), [near, near, n - 1 - near, n // 2])
    values = random.choice(random.random(distinct) + 0.1, len(sources))
    return Rates.from_edges(n, sources, targets, values)


def jump_matrix(rates):
    moves = rates.sources() != rates.targets
    edges, n = (rates.sources()[moves], rates.targets[moves]), rates.size
    matrix = csr_array((rates.values[moves], edges), (n, n))
    totals = matrix.sum(axis=1)
    return (matrix + csr_array((totals.max() - totals, (range(n), range(n))))) / totals.max()


def first_state(n):
    return np.eye(1, n)[0]


@pytest.mark.kernels
@pytest.mark.parametrize(
    ("n", "degree", "distinct"),
    [(7, 3, 2), (256, 2, 3), (257, 4, 999), (9001, 7, 5), (9001, 7, 50_000)],
)
def test_jumps_are_products_with_the_matrix(n, degree, distinct, monkeypatch):
    monkeypatch.setattr(diagonals, "_MOST_BITS", 6)  # So that the table fills, and rows run out.
    monkeypatch.setattr(diagonals, "_SLICE", 100)
    rates = tangle(n, degree, distinct)
    x, matrix = np.random.default_rng(1).dirichlet(np.ones(n)), jump_matrix(rates)
    run = Uniformisation(rates, x, np.empty((n, 0)), 0.0)
    for _, found in zip(range(5), run.iterates(), strict=False):
        assert found == pytest.approx(x, rel=1e-12, abs=1e-18)
        x = x @ matrix


@pytest.mark.parametrize("step", [1, -1, 300])
def test_a_pulse_leaves_nothing_behind_and_what_is_dropped_is_counted(step):
    n = 3000
    rates = Rates.from_edges(n, np.arange(n), (np.arange(n) + step) % n, np.ones(n))
    rates = rates.with_row(np.array([0]), np.array([1.25]))
    x, matrix = np.eye(1, n + 1, 1500)[0], jump_matrix(rates)
    jumper, dropped = jumps.Jumper(rates, x, [], 1e-12, False), 0.0
    while jumper.done < 2500:
        dropped += jumper.advance(2500)[0].sum()
    for _ in range(2500):
        x = x @ matrix
    assert (jumper.x <= x * (1 + 1e-11)).all()
    assert (x - jumper.x).sum() == pytest.approx(dropped, abs=1e-12) and dropped < 1e-8


@pytest.mark.parametrize("patience", [10**7, 1], ids=["quiet", "busy"])
def test_one_thread_gives_the_same_numbers(patience, monkeypatch):
    monkeypatch.setattr(jumps, "_PATIENCE", patience)
    monkeypatch.setattr(jumps, "_PATIENCE_A_DIAGONAL", 0)
    pairs, together = [], threads.together
    monkeypatch.setattr(threads, "together", lambda *a: pairs.append(a) or together(*a))
    rates, results = tangle(6000, 5, 9), []
    rewards = np.column_stack([np.arange(6000.0), np.arange(6000) == 77])
    for count in "12":
        monkeypatch.setenv("SRN_THREADS", count)
        run = Uniformisation(rates, np.full(6000, 1 / 6000), rewards, 1e-30)
        results.append(run.means(80, True, math.inf))
        assert bool(pairs) == (count == "2")
    assert results[0] == results[1]


def held(rows, reward, time, cumulative, threshold=1e-40):
    """The run, if its error holds the exact value and is within the tolerance."""
    matrix = np.array(rows, float)
    np.fill_diagonal(matrix, 0)
    n, reward = len(matrix), np.array(reward, float)
    rates = Rates.from_edges(n, *matrix.nonzero(), matrix[matrix > 0])
    run = Uniformisation(rates, first_state(n), reward[:, None], threshold)
    ((value, error),) = run.means(time, cumulative, math.inf, TOLERANCE, [0])
    with mpmath.workdps(80):
        whole = mpmath.zeros(n + 1)
        for i, row in enumerate(matrix.tolist()):
            for j, rate in enumerate(row):
                whole[i, j] = rate
            whole[i, i], whole[i, n] = -mpmath.fsum(row), float(reward[i])
        row = mpmath.expm(whole * time)[0, :]
        exact = row[n] / time if cumulative else mpmath.fdot(row[:n], reward.tolist())
        assert abs(value - exact) <= error <= TOLERANCE * exact + 1e9 * threshold
    return run


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize(
    ("rows", "reward"),
    [
        ([[0, 1e-3], [1, 0]], [0, 1]),
        ([[0, 1e-9, 0], [1, 0, 1e-9], [0, 0, 0]], [0, 0, 1]),
        ([[0, 1e-2, 0], [0.99, 0, 1e-2], [0, 0, 0]], [1, 1, 0]),
        ([[0, 1, 0], [0, 0, 1], [1, 0, 0]], [1, 0, 0]),
        ([[0, 1e-2, 0, 0], [0.9, 0, 1e-3, 1e-4], [0] * 4, [0] * 4], [1, 0, 2, 7]),
    ],
    ids=["limit", "rare goal", "survival", "periodic jumps", "two ends"],
)
def test_a_settled_run_stops_early(rows, reward, cumulative):
    assert held(rows, reward, 2e5, cumulative).done < 2000


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("slow", [1e-5, 1e-13, 1e-25])
def test_a_slow_drift_is_not_taken_for_settled(slow, cumulative):
    rows = [[0, 1, slow, 0], [1, 0, 0, 0], [slow, 0, 0, 0.5], [0, 0, 0.5, 0]]
    assert held(rows, [0, 0, 1, 1], 1e4, cumulative, 1e-60).done > 9000
    held(rows, [1, 0, 0, 0], 1e4, cumulative)


def test_what_a_settled_run_drops_stays_in_its_error():
    rows = [[0, 1, 1e-13], [1, 0, 0], [1e-7, 0, 0]]
    assert held(rows, [0, 0, 1], 1e5, False, 1e-12).done < 2000


def test_a_run_that_is_too_long_gives_way_before_it_takes_memory():
    run = Uniformisation(tangle(9, 3, 2), first_state(9), np.ones((9, 1)), 1e-17)
    assert run.means(1e12, False, 1e9, 1e-3, [0]) is None and run.work_needed > 1e12


rate = st.sampled_from([0, 0, 0, 1, 3, 0.25, 2.0**-6, 2.0**-12, 2.0**-40])


@settings(max_examples=25)
@given(st.lists(st.lists(rate, min_size=4, max_size=4), min_size=4, max_size=4), st.booleans())
def test_any_early_stop_holds_the_exact_value(rows, cumulative):
    rows[0][1] = 1
    held(rows, [0, 1, 0, 5], 1000, cumulative)
