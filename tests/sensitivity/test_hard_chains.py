"""Chains made to mislead the adjoints. No difference quotient may come to their aid."""

from math import prod

import mpmath
import pytest

import srn
from srn.markov.adjoints import transient
from srn.measures import differentiation
from tests.products import FAST
from tests.sensitivity.test_closed_forms import check, down, units

STIFF = [(1e-4 * (1 + i / 4), (0.125, 360, 6)[i % 3]) for i in range(10)]


@pytest.fixture(autouse=True)
def no_time_for_quotients(monkeypatch):
    monkeypatch.setattr(differentiation, "_MOST_SECONDS", 0)


def derivatives(net, measure, time=1):
    net.parameter("t", time)
    return srn.sensitivity(net, measures={"m": measure})


def down_at(p, i):
    return down(p, i) * -mpmath.expm1(-(p[f"lam{i}"] + p[f"mu{i}"]) * p["t"])


def test_a_year_with_reboots_in_seconds():
    net = units(STIFF)
    found = derivatives(net, f"at(t, {' or '.join(net.places)})", 8760)
    check(found, "m", lambda p: 1 - prod(1 - down_at(p, i) for i in range(10)), floor=1e-7)


def test_the_complement_of_a_chance_of_1e_minus_40(monkeypatch):
    monkeypatch.setattr(transient, "MOST_DENSE", 0)
    net = units([(lam * 1e-6, mu) for lam, mu in STIFF[:4]])
    found = derivatives(net, f"at(t, not ({' and '.join(net.places)}))", 20)
    check(found, "m", lambda p: 1 - prod(down_at(p, i) for i in range(4)), floor=1e-48)


@pytest.mark.kernels
def test_a_slow_mode_that_the_start_does_not_hold(monkeypatch):
    """Two like units keep their symmetry until the rate of one of them moves."""
    monkeypatch.setattr(transient, "MOST_DENSE", 0)
    net = units([(1e-4, 2e-4), (1e-4, 2e-4), (1, 300)])
    found = derivatives(net, "at(t, down0 - down1 + 100 * down2)", 8760)
    check(found, "m", lambda p: down_at(p, 0) - down_at(p, 1) + 100 * down_at(p, 2), floor=1e-5)


@pytest.mark.parametrize(("dense", "fast"), [(700, 1e6), (0, 1e4), (0, 1)])
def test_a_ring_that_is_still_turning(monkeypatch, dense, fast):
    monkeypatch.setattr(transient, "MOST_DENSE", dense)
    net = units([(1e-3, fast)])
    x, rate = net.place("x"), net.parameter("rate", 1)
    net.timed("on", rate, outputs=x, guard=x < 39)
    net.timed("round", rate, inputs={x: 39})

    def at_the_start(p):
        mean = p["rate"] * p["t"]
        return sum(mean**k / mpmath.factorial(k) for k in range(0, 1200, 40)) / mpmath.exp(mean)

    check(derivatives(net, "at(t, x == 0)", 250), "m", at_the_start, floor=1e-7)


@pytest.mark.parametrize("slow", [(1e-9, 3e-9), (1e-14, 3e-14), (1e-25, 1e-12)])
def test_a_slow_unit_that_hardly_shows_in_the_residual(slow):
    found = derivatives(units([*FAST[:11], slow]), "steady(down0 + 1e-11 * down11)")
    check(found, "m", lambda p: down(p, 0) + 1e-11 * down(p, 11), floor=1e-7)


def test_what_would_take_too_long_is_refused(monkeypatch):
    monkeypatch.setattr(transient, "_MOST_SECONDS", 1e-6)
    found = derivatives(units(STIFF[:3]), "at(t, down0)", 8760)
    assert not found.derivatives["m"]
    assert "too long" in found.not_differentiable["m"]["lam0"]
