"""Stiff and large nets, against the derivatives of their closed forms."""

from math import prod

import mpmath
import pytest

import srn
from srn.markov.adjoints import poisson, potentials, transient


def check(found, measure, formula, rel=1e-7, floor=0.0):
    """Compare with `formula`. An elasticity under `floor` need only be within its error."""
    with mpmath.workdps(100):
        values = {name: mpmath.mpf(value) for name, value in found.parameters.items()}
        size = abs(formula(values))
        assert found.derivatives[measure]
        for name, slope in found.derivatives[measure].items():
            step = values[name] * mpmath.mpf(10) ** -25
            exact = (formula(values | {name: values[name] + step}) - formula(values)) / step
            error = found.derivative_errors[measure][name]
            assert abs(slope - exact) <= error + 1e-20 * abs(exact) + 1e-70 * size / values[name]
            assert error <= rel * abs(exact) + floor * size / values[name], name


def units(rates):
    """Independent units, each with its own two parameters."""
    net = srn.Net()
    for i, (lam, mu) in enumerate(rates):
        down = net.place(f"down{i}")
        net.timed(f"fail{i}", net.parameter(f"lam{i}", lam), outputs=down, inhibitors=down)
        net.timed(f"repair{i}", net.parameter(f"mu{i}", mu), inputs=down)
    return net


def down(p, i):
    return p[f"lam{i}"] / (p[f"lam{i}"] + p[f"mu{i}"])


def queue(room, load):
    net = srn.Net()
    jobs = net.place("jobs", 0, capacity=room)
    net.timed("arrive", net.parameter("lam", load), outputs=jobs)
    net.timed("serve", net.parameter("mu", 1), inputs=jobs)
    return net


@pytest.mark.parametrize("count", [3, 12])
def test_an_unavailability_of_1e_minus_30_and_its_availability(count):
    net = units([(10 ** (-30 / count) * (1 + i), 1 + i / 2) for i in range(count)])
    every = " and ".join(net.places)
    found = srn.sensitivity(net, measures={"u": f"steady({every})", "a": f"steady(not ({every}))"})
    check(found, "u", lambda p: prod(down(p, i) for i in range(count)))
    check(found, "a", lambda p: 1 - prod(down(p, i) for i in range(count)))


@pytest.mark.parametrize("count", [4, 9])
def test_rates_twelve_orders_apart(count):
    speeds = [10.0 ** (6 - 12 * (i % 4) / 3) for i in range(count)]
    net = units([(speed / (2 + i), speed) for i, speed in enumerate(speeds)])
    found = srn.sensitivity(net, measures={"a": f"steady(not ({' or '.join(net.places)}))"})
    check(found, "a", lambda p: prod(1 - down(p, i) for i in range(count)), 1e-6)


def test_where_no_adjoint_is_found_quotients_keep_a_tiny_complement(monkeypatch):
    monkeypatch.setattr(potentials, "MOST_DENSE", 0)
    monkeypatch.setattr(poisson, "_methods", lambda *_: [])
    net = units([(1e-15, 1), (2e-15, 3)])
    found = srn.sensitivity(net, measures={"a": "steady(not (down0 and down1))"})
    check(found, "a", lambda p: 1 - down(p, 0) * down(p, 1), 1e-6)
    assert "difference quotients" in found.notes[0]


@pytest.mark.parametrize("half", [100, 300, 1100])
def test_two_wells_that_hardly_meet(half):
    net = srn.Net()
    x = net.place("x", 0, capacity=2 * half)
    a, b = net.parameter("a", 0.5), net.parameter("b", 0.501)
    net.timed("right", srn.where(x < half, a, 1), outputs=x)
    net.timed("left", srn.where(x > half, b, 1), inputs=x)

    def far(p):
        near = sum(p["a"] ** i for i in range(half + 1))
        beyond = sum(p["a"] ** half / p["b"] ** i for i in range(1, half + 1))
        return beyond / (near + beyond)

    check(srn.sensitivity(net, measures={"far": srn.steady(x > half)}), "far", far, 1e-6)


@pytest.mark.parametrize(("room", "load"), [(30, 0.1), (1000, 0.93), (5000, 0.9999)])
def test_a_long_queue_and_its_huge_mean_time(room, load):
    measures = {"full": f"steady(jobs == {room})", "wait": f"time_to(jobs == {room})"}
    found = srn.sensitivity(queue(room, load), measures=measures)

    def full(p):
        rho = p["lam"] / p["mu"]
        return rho**room * (1 - rho) / (1 - rho ** (room + 1))

    def wait(p):
        r = p["mu"] / p["lam"]
        return (r * (r**room - 1) / (r - 1) - room) / (p["mu"] - p["lam"])

    check(found, "full", full)
    check(found, "wait", wait)


@pytest.mark.parametrize("stake", [10, 600])
def test_the_gamblers_ruin(stake):
    net = srn.Net()
    money = net.place("money", 3)
    playing = (money > 0) & (money < stake)
    net.timed("win", net.parameter("win", 1), outputs=money, guard=playing)
    net.timed("lose", net.parameter("lose", 1.1), inputs=money, guard=playing)
    measures = {"rich": f"reached(inf, money == {stake})", "ruined": "steady(money == 0)"}
    found = srn.sensitivity(net, measures=measures)

    def rich(p):
        r = p["lose"] / p["win"]
        return (r**3 - 1) / (r**stake - 1)

    check(found, "rich", rich)
    check(found, "ruined", lambda p: 1 - rich(p))


@pytest.mark.parametrize("time", [1e-3, 1e5, 1e9])
def test_stiff_transients(time):
    net = units([(1e-9, 1e-8), (1e3, 1e6), (1e-12, 1)])
    net.parameter("t", time)
    found = srn.sensitivity(net, measures={"all": "at(t, down0 and down1 and down2)"})

    def every(p):
        speeds = (p[f"lam{i}"] + p[f"mu{i}"] for i in range(3))
        return prod(down(p, i) * -mpmath.expm1(-s * p["t"]) for i, s in enumerate(speeds))

    check(found, "all", every, floor=1e-7 if time < 1e9 else 1e-6)


@pytest.mark.parametrize("exact", [True, False])
def test_transients_of_a_large_chain(monkeypatch, exact):
    if not exact:
        monkeypatch.setattr(transient, "_MOST_SECONDS", 0)
    count = 10 if exact else 2
    net = units([(1e-3 * (i + 1), 1) for i in range(count)])
    net.parameter("t", 20)
    up = "not (" + " or ".join(net.places) + ")"
    found = srn.sensitivity(net, measures={"r": f"1 - reached(2 * t, not {up})"})
    total = lambda p: sum(p[f"lam{i}"] for i in range(count))  # noqa: E731
    check(found, "r", lambda p: mpmath.exp(-2 * p["t"] * total(p)), 1e-6, 1e-7)
    assert any("difference quotients" in note for note in found.notes) != exact


def test_derived_parameters_and_arithmetic_on_measures():
    net = units([("1 / mttf", "speed ** 2 * lam0")])
    net.parameter("mttf", 1e10)
    net.parameter("speed", 1e9)
    net.measure("availability", "steady(down0 == 0)")
    net.measure("nines", "-log(1 - availability) / log(10) + speed / 1e9")
    found = srn.sensitivity(net)
    elasticities = found.elasticities["nines"]
    per_nine = 1 / mpmath.log(10) / 19
    assert elasticities["speed"] == pytest.approx(float(2 * per_nine) + 1 / 19, rel=1e-12)
    assert elasticities["mu0"] == pytest.approx(float(per_nine), rel=1e-12)
    assert found.derivatives["nines"]["lam0"] == found.derivatives["nines"]["mttf"] == 0
    assert list(elasticities)[:2] == ["speed", "mu0"]


def test_a_python_function_that_reads_a_parameter():
    net = srn.Net()
    net.parameter("base", 0.5)
    net.parameter("lam", "2 * base")
    down = net.place("down")
    net.timed("fail", lambda m: m["lam"] ** 2 * (1 - m["down"]), outputs=down)
    net.timed("repair", net.parameter("mu", 3) * (lambda m: m["down"]), inputs=down)
    found = srn.sensitivity(net, measures={"u": srn.steady(lambda m: m["down"])})
    expected = {"lam": 3 / 8, "base": 3 / 4, "mu": -1 / 16}
    assert dict(found.derivatives["u"]) == pytest.approx(expected, rel=1e-9)
    assert "by base, lam are difference quotients" in found.notes[0]
