"""Measures so late that the long-run limit is proved to give them, and some that only seem so."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpmath import expm1, fprod, mpf
from products import FAST, RARE, check, down_at, mean, queues

import srn
from srn.markov.rates import Rates
from srn.markov.settling import METHOD, Settling


@pytest.fixture(autouse=True)
def whole(monkeypatch):
    monkeypatch.setenv("SRN_REDUCTIONS", "off")
    with mpmath.workdps(60):
        yield


def settling(matrix, reward):
    rates = Rates.from_edges(len(matrix), *matrix.nonzero(), matrix[matrix > 0])
    return Settling(rates, np.eye(1, len(matrix))[0], np.array(reward, float)[:, None])


@pytest.mark.kernels
@pytest.mark.parametrize("time", [1e6, 1e308])
def test_a_tiny_probability_long_after_the_chain_has_settled(time):
    text = " * ".join(f"q{k}" for k in range(11))
    check(queues(*RARE[:11]), {f"at({time}, {text})": fprod(mean(*p) for p in RARE[:11])}, METHOD)


def test_a_total_keeps_what_the_start_adds():
    (birth, death), parts = (1e-3, 2e-3), RARE[:10]
    total = mean(birth, death) * (10**6 + expm1(-3000) / (mpf(birth) + death))
    check(queues((birth, death), *parts), {"accumulated(1e6, q0)": total}, METHOD)


def test_a_slow_part_has_not_settled():
    result = check(queues((1e-6, 3e-6), *RARE[:9]), {"at(4e6, q0)": down_at(4e6, 1e-6, 3e-6)})
    assert METHOD not in result.solver["summary"]


@pytest.mark.parametrize("parts", [FAST[:2], FAST[:9]], ids=["squared", "in steps"])
def test_the_latest_time_with_an_absorbing_state(parts):
    net = queues(*parts, (2, 0))
    last = f"q{len(parts)}"
    wanted = {f"at(1e308, q0 * {last})": mean(*parts[0]), f"reached(1e308, {last})": 1}
    check(net, wanted)


def test_a_ring_is_settled_only_after_many_turns():
    size = 60
    ring = settling(np.roll(np.eye(size), 1, axis=1), np.eye(1, size)[0])
    assert ring.means(20 * size, False, 1e-9) is None
    ((value, error),) = ring.means(1e5, False, 1e-9)
    assert abs(value - 1 / size) <= error < 1e-11
    assert 0.1 < ring._gap / (1 - math.cos(2 * math.pi / size)) <= 1


def test_a_sweep_over_late_times_solves_once(monkeypatch):
    calls, least_gap = [], Settling._least_gap
    monkeypatch.setattr(Settling, "_least_gap", lambda *a: calls.append(a) or least_gap(*a))
    result = srn.solve(queues(*RARE[:10]), measures={f"m{k}": f"at({k}e6, q0)" for k in (1, 2, 3)})
    assert len(calls) == 1 and result["m3"] == pytest.approx(float(mean(*RARE[0])), rel=1e-9)


rate = st.sampled_from([0, 0, 0, 1, 3, 2.0**-8, 2.0**-20, 2.0**20])


@settings(max_examples=40)
@given(st.lists(rate, min_size=20, max_size=20), st.booleans())
def test_the_earliest_time_that_passes_holds_the_exact_value(values, cumulative):
    matrix, reward = np.array(values[:16], float).reshape(4, 4), [0, 1, 0, 5]
    matrix += np.roll(np.diag(np.maximum(values[16:], 2.0**-12)), 1, axis=1)
    np.fill_diagonal(matrix, 0)
    chain = settling(matrix, reward)
    times = (2.0**k for k in range(-20, 40))
    time, ((value, error),) = next((t, m) for t in times if (m := chain.means(t, cumulative, 1e-3)))
    whole = mpmath.matrix(np.pad(np.column_stack((matrix, reward)), ((0, 1), (0, 0))).tolist())
    for i in range(4):
        whole[i, i] = -mpmath.fsum(matrix[i].tolist())
    row = mpmath.expm(whole * time)[0, :]
    exact = row[4] / time if cumulative else mpmath.fdot(row[:4], reward)
    assert abs(value - exact) <= error <= 1e-3 * exact
