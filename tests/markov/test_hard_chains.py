"""Chains of 100,000 states and more that are hard to solve, with answers in closed form."""

import mpmath
import pytest
from mpmath import fprod, mpf
from products import ALL_DOWN, FAST, RARE, WEAK, check, down_at, mean, queues

import srn


@pytest.fixture(autouse=True)
def digits():
    with mpmath.workdps(60):
        yield


@pytest.mark.kernels
def test_couplings_of_1e_9():
    wanted = {
        "steady(q14)": mean(*WEAK[14]),
        "steady(q0 * q15 * q16)": fprod(mean(*WEAK[k]) for k in (0, 15, 16)),
    }
    assert check(queues(*WEAK), wanted, "multilevel").states == 2**17


def test_a_mean_time_across_a_weak_coupling():
    check(queues(*WEAK[4:]), {"time_to(q10)": 1 / mpf(1e-9)})


def test_probabilities_of_1e_30():
    steady = fprod(mean(*part) for part in RARE)
    assert steady < 1e-29
    early = fprod(down_at(3, *part) for part in RARE)
    check(queues(*RARE), {f"steady({ALL_DOWN})": steady, f"at(3, {ALL_DOWN})": early})


def test_a_mean_time_to_failure_past_1e15():
    step = total = 0
    for failed in range(14):
        step = (1 + failed * step) / ((17 - failed) * mpf(0.03))
        total += step
    assert total > 1e15
    check(queues(*[(0.03, 1)] * 17), {f"time_to({ALL_DOWN.replace('*', '+')} >= 14)": total})


@pytest.mark.parametrize(
    "parts",
    [
        [(1, 1, 300_000)],
        [(2, 1, 200_000)],
        [(1, 1, 320), (1, 1.01, 320)],
        [(1, 1, 5000), (1, 2, 4), (1e-9, 2e-9, 4)],
        [(1, 1, 46), (1e-9, 1.1e-9, 46), (1.05e-4, 1e-4, 46)],
    ],
    ids=["thin", "drifting", "grid", "strip", "three speeds"],
)
def test_products_of_queues(parts):
    check(queues(*parts), {f"steady(q{k})": mean(*part) for k, part in enumerate(parts)})


def test_a_long_walk_and_a_long_march():
    check(queues((1, 1, 200_000)), {"time_to(q0 == 200000)": 200_000 * 200_001 // 2})
    check(queues((1, 0, 200_000)), {"at(1e5, q0)": 1e5}, "uniformisation")


def test_two_wells_behind_a_barrier_of_1e_15000():
    net = srn.Net()
    place = net.place("q", 0, 100_000)
    net.timed("up", "1 if q < 50000 else 2", outputs=place)
    net.timed("down", "2 if q <= 50000 else 1", inputs=place)
    check(net, {"steady(q > 50000)": 0.5})


def test_two_wells_in_a_wide_chain():
    """Gauss-Seidel sits still here, with the wrong share in each well."""
    net = queues(*FAST[:11])
    place = net.place("q", 0, 60)
    net.timed("up", "1 if q < 30 else 3.1", outputs=place)
    net.timed("down", "3 if q <= 30 else 1", inputs=place)
    weights = [mpf(3) ** -min(k, 30) * mpf(3.1) ** max(k - 30, 0) for k in range(61)]
    check(net, {"steady(q > 30)": sum(weights[31:]) / sum(weights)}, "multilevel")


def test_30000_closed_classes():
    net = srn.Net()
    count, running, noise = net.place("count", 0, 30_000), net.place("on", 1), net.place("z", 0, 4)
    net.timed("step", 1, outputs=count, guard=running)
    net.timed("stop", 1e-3, inputs=running)
    net.timed("rise", 1, outputs=noise, inhibitors=running)
    net.timed("fall", 1, inputs=noise)
    check(net, {"steady(count)": (1 - (1 + mpf(1e-3)) ** -30_000) / 1e-3, "steady(z)": 2})


def test_half_a_million_vanishing_markings():
    net = srn.Net()
    coins, heads = net.place("coins", 1000), net.place("heads")
    net.immediate("head", 1, inputs=coins, outputs=heads)
    net.immediate("tail", 3, inputs=coins)
    check(net, {"steady(heads)": 250, "steady(heads == 100)": _binomial(1000, 100, mpf(1) / 4)})


def _binomial(n, k, p):
    return mpmath.binomial(n, k) * p**k * (1 - p) ** (n - k)


def test_a_gamblers_ruin_in_zero_time():
    net = srn.Net()
    purse = net.place("purse", 30_000)
    playing = (purse > 0) & (purse < 100_000)
    net.immediate("win", outputs=purse, guard=playing)
    net.immediate("lose", inputs=purse, guard=playing)
    net.timed("again", 1, inputs={purse: purse}, outputs={purse: 30_000})
    check(net, {"steady(purse > 0)": mpf(3) / 10, "steady(fires(win) + fires(lose))": 21e8})
