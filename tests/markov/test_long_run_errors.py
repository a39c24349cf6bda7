"""Chains that are made to mislead a long-run method. Each method must be right, or refuse."""

import math

import circulations as c
import mpmath
import numpy as np
import pytest

import srn
from srn.estimate import ROUNDING
from srn.markov import Chain, linear
from srn.markov.cuts import balanced
from srn.markov.iteration import GaussSeidel
from srn.markov.multilevel import Multilevel
from srn.markov.rates import Rates
from srn.markov.solution import VectorEstimate

STAGES = {"sweeps": (GaussSeidel, 1, 0), "lumps": (Multilevel, 1, 0), "GTH": (None, 1e10, 0)}
CHAINS = {
    "couplings of 1e-9": lambda: c.blocks(600, 1e-9),
    "couplings of 1e-15": lambda: c.blocks(600, 1e-15, count=40),
    "a faint block": lambda: c.blocks(600, 1e-15, faint=60),
    "two wells": lambda: c.wells(600, 60),
    "a faint well": lambda: c.wells(600, 120, second=60),
    "a barrier of 1e-211": lambda: c.wells(3000, 700, slope=7),
    "a slow state": lambda: c.slow_state_and_well(600, 50),
    "a heavy tail": lambda: c.heavy_tail(1200, 2),
    "a steep heavy tail": lambda: c.heavy_tail(1200, 20),
    "periodic": lambda: c.torus(25),
}


@pytest.fixture(params=STAGES)
def method(request, monkeypatch):
    monkeypatch.setattr(linear, "_STAGES", [STAGES[request.param]])
    monkeypatch.setenv("SRN_KERNELS", "compiled")
    return request.param


def check(ask, wanted, may_refuse):
    try:
        value, error = ask()
    except srn.ToleranceError:
        assert may_refuse
    else:
        assert abs(value - wanted) <= error + 4 * ROUNDING * wanted
        assert error <= 1e-9 * wanted


@pytest.mark.parametrize("name", CHAINS)
@pytest.mark.parametrize("end", [1, -1])
def test_the_share_of_each_end(method, name, end):
    rates, exact = CHAINS[name]()
    reward = (np.arange(rates.size) < rates.size // 10)[::end]
    check(lambda: Chain(rates).steady(reward), math.fsum(exact[reward]), method == "sweeps")


def test_a_barrier_below_the_range_of_floats(method):
    rates, exact = c.wells(3000, 1000, slope=20)
    reward = np.arange(rates.size) < rates.size // 10
    check(lambda: Chain(rates).steady(reward), math.fsum(exact[reward]), method != "GTH")


@pytest.mark.parametrize("name", ["couplings of 1e-15", "two wells", "periodic"])
def test_a_mean_time_of_1e15(method, name):
    rates, wanted = c.with_rare_state(CHAINS[name](), 1e15)
    goal = np.arange(rates.size) == rates.size - 1
    check(lambda: Chain(rates).time_to(goal), wanted, method == "sweeps")


@pytest.mark.parametrize("tolerance", [1e-9, 2e-12])
@pytest.mark.parametrize("up", [3.0003, 3 + 2**-51])
def test_roundings_that_all_go_one_way(up, tolerance):
    """Every state of a long queue rounds alike, and negligible edges make the queue look short."""
    n, skip = 10_000, 100
    k = np.arange(n)
    sources, targets = np.r_[k[:-1], k[1:], k[:-skip]], np.r_[k[1:], k[:-1], k[skip:]]
    values = np.repeat([up, 3, 1e-40], [n - 1, n - 1, n - skip])
    chain = Chain(Rates.from_edges(n, sources, targets, values), tolerance=tolerance)
    with mpmath.workdps(50):
        ratio = mpmath.mpf(up) / 3
        wanted = float((1 - ratio) / (1 - ratio**n))
    check(lambda: chain.steady(k == 0), wanted, may_refuse=False)


@pytest.mark.kernels
@pytest.mark.parametrize("coupling", [1e-9, 1e-15])
def test_cuts_find_a_block_with_the_wrong_share(coupling):
    rates, exact = c.blocks(600, coupling)
    wrong = exact * np.where(np.arange(600) < 200, 1 + 1e-8, 1)
    assert balanced(rates, VectorEstimate(exact, 1e-14 * exact, ""))
    assert not balanced(rates, VectorEstimate(wrong, 1e-10 * exact, ""))
    assert balanced(rates, VectorEstimate(wrong, 2e-8 * exact, ""))
