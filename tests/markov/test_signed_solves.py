"""Sweeps and factors with a right-hand side of either sign, against dense linear algebra."""

import numpy as np
import pytest

from srn.markov import incoming
from srn.markov.gth import Factors
from srn.markov.rates import Rates


def leaking(n, slowest):
    """Random rates with loops and repeated targets, their negated generator, and a vector."""
    random = np.random.default_rng(n)
    sources = np.append(random.integers(n, size=3 * n), np.arange(n))
    targets = np.append(random.integers(n, size=3 * n), np.full(n, n))
    values = np.append(random.choice([slowest, 1, 3], 3 * n), np.ones(n))
    moves = np.zeros((n, n + 1))
    np.add.at(moves, (sources, targets), values)
    matrix = np.diag(moves.sum(axis=1)) - moves[:, :n]
    return Rates.from_edges(n, sources, targets, values), matrix, random.standard_normal(n)


@pytest.mark.kernels
@pytest.mark.parametrize("mode", ["interpreted", "checked"])
@pytest.mark.parametrize(("n", "slowest"), [(1, 1), (33, 0.5), (130, 1e-90)])
def test_factors_solve_on_both_sides(n, slowest, mode, monkeypatch):
    monkeypatch.setenv("SRN_KERNELS", mode)
    rates, matrix, b = leaking(n, slowest)
    factors = Factors.of(rates, 1e9)
    np.testing.assert_allclose(factors.solve(b, False), np.linalg.solve(matrix.T, b), atol=1e-14)
    np.testing.assert_allclose(factors.solve(b, True), np.linalg.solve(matrix, b), atol=1e-14)


@pytest.mark.parametrize("coded", [False, True])
@pytest.mark.parametrize("stride", [1, -1])
def test_sweeps_with_an_inflow(coded, stride, monkeypatch):
    monkeypatch.setenv("SRN_KERNELS", "checked")
    monkeypatch.setattr(incoming, "_WORTH_CODING", 0 if coded else 1e9)
    rates, matrix, b = leaking(70, 0.5)
    assert bool(rates.incoming.bits) == coded
    x = np.zeros(70)
    rates.incoming.sweep(1 / rates.totals, x, stride=stride, inflow=0 * b)
    assert not x.any()
    for _ in range(300):
        rates.incoming.sweep(1 / rates.totals, x, stride=stride, inflow=b)
    np.testing.assert_allclose(x, np.linalg.solve(matrix.T, b), atol=1e-13)
