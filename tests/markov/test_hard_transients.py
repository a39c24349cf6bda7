"""Stiff, periodic and nearly decomposable chains in time, past the sizes that squaring takes."""

import mpmath
import numpy as np
import pytest
from mpmath import exp, expm1, fprod, mpf
from products import ALL_DOWN, FAST, RARE, check, down_at, mean, queues

import srn
from srn.markov import resolvent
from srn.markov.rates import Rates

STEPS = "implicit steps"


@pytest.fixture(autouse=True)
def digits():
    with mpmath.workdps(60):
        yield


@pytest.fixture(autouse=True)
def whole_and_in_steps(monkeypatch):
    """These nets have independent parts, and some have settled: neither may spare the steps."""
    monkeypatch.setenv("SRN_REDUCTIONS", "off")
    monkeypatch.setattr("srn.markov.settling.Settling.possible", lambda *_: False)


@pytest.fixture
def no_squaring(monkeypatch):
    monkeypatch.setattr("srn.markov.squaring.seconds", lambda *_: 1e9)


def with_reboots(net, reboot=360):
    """Add a controller whose reboots take seconds, and which the rest never notices."""
    booting = net.place("booting", 0, 1)
    net.timed("crash", 1 / 720, outputs=booting)
    net.timed("reboot", reboot, inputs=booting)
    return net


def poisson_tail(count, events):
    return mpmath.gammainc(count, 0, events, regularized=True)


@pytest.mark.parametrize("time", [1e6, 1e9, 1e200])
def test_a_probability_of_1e_21_long_after_the_chain_has_settled(time):
    text = ALL_DOWN[: ALL_DOWN.index(" * q12")]
    wanted = {f"at({time}, {text})": fprod(mean(*part) for part in RARE[:12])}
    check(queues(*RARE[:12]), wanted, STEPS)


def test_slow_and_fast_parts_at_a_horizon_of_1e9():
    parts = [(1, 2, 999), (1e-9, 3e-9), (2e-9, 1e-9), (1e-6, 5e-6)]
    wanted = {
        "at(1e9, q1 * q2 * q3)": fprod(down_at(1e9, *part) for part in parts[1:]),
        "accumulated(1e9, q1)": (1e9 + expm1(-4) / mpf(4e-9)) / 4,
        "reached(1e9, q2)": -expm1(-2),
    }
    check(queues(*parts), wanted, STEPS)


@pytest.mark.parametrize("budgets", [resolvent._BUDGETS, [(0, 0)] * 3], ids=["any", "iterations"])
def test_weak_couplings_beside_fast_cycles(budgets, monkeypatch, no_squaring):
    monkeypatch.setattr(resolvent, "_BUDGETS", budgets)
    parts = [*FAST[:7], (1e-9, 3e-9), (2e-9, 1e-9), (1e-6, 5e-6)]
    wanted = {"at(3e8, q0 * q7 * q9)": fprod(down_at(3e8, *parts[k]) for k in (0, 7, 9))}
    check(queues(*parts), wanted, STEPS)


@pytest.mark.kernels
def test_a_step_by_aggregation_agrees_with_a_dense_solve(monkeypatch):
    monkeypatch.setattr(resolvent, "_BUDGETS", [(0, 0)] * 3)
    chain = srn.explore(queues(*[(1.0, 3.0)] * 6, (1e-4, 3e-4), (2e-4, 1e-4))).chain()
    generator, start, shift = chain.generator.toarray(), np.full(256, 1 / 256), 2.0**-13
    sources, targets = np.nonzero(generator > 0)
    step = resolvent.Resolvent(Rates.from_edges(256, sources, targets, generator[generator > 0]))
    step._stage = 1
    step.prepare(shift, start)
    exact = np.linalg.solve((shift * np.eye(256) - generator).T, shift * start)
    assert step(start, 1.0, 1e-10).values == pytest.approx(exact, rel=1e-8, abs=1e-11)
    assert step._cycle


def test_a_survival_of_2e_22_over_a_stiff_horizon(no_squaring):
    check(queues(*FAST[:6], (1e-7, 0)), {"1 - reached(5e8, q6)": exp(-5e8 * mpf("1e-7"))}, STEPS)


def test_ten_years_of_units_that_are_never_repaired(no_squaring):
    rates = [mpf(3 + k) / 10**5 for k in range(9)]
    net = with_reboots(queues(*((float(rate), 0) for rate in rates)))
    lost = " + ".join(f"q{k}" for k in range(9))
    wanted = {
        f"at(87600, {lost} == 0)": exp(-87600 * sum(rates)),
        f"reached(87600, {lost} == 9)": fprod(-expm1(-87600 * rate) for rate in rates),
    }
    check(net, wanted, STEPS)


@pytest.mark.parametrize("time", [6500, 8760])
def test_wear_in_many_stages_and_its_early_tail(time):
    net = with_reboots(queues((1000 / 8760, 0, 1000)), 720)
    check(net, {f"reached({time}, q0 == 1000)": poisson_tail(1000, time * mpf(1000 / 8760))}, STEPS)


def test_a_nearly_periodic_chain_is_not_taken_for_settled(no_squaring):
    """A token goes round a ring, and after twenty turns its position is still far from even."""
    size, rate, time = 400, 2.5, 3208
    net = with_reboots(srn.Net(), 36000)
    place = net.place("position")
    net.timed("step", rate, inputs={place: place}, outputs={place: (place + 1) % size})
    roots = mpmath.unitroots(size)
    chance = sum(exp(rate * time * (w - 1)) * sum(w**-k for k in range(40)) for w in roots) / size
    assert abs(chance.real - 0.1) > 0.02
    check(net, {f"at({time}, position < 40)": chance.real}, STEPS)


def test_a_heavy_tail_of_ever_slower_phases(no_squaring):
    net, rates = with_reboots(queues(*FAST[:3])), [mpf(10) ** -k for k in range(9)]
    branches = ", ".join(f"{(k < 8) * 0.9 * 10.0**-k or 1e-8:.1e}, 1e-{k}" for k in range(9))
    net.timed("work", delay=f"hyperexponential({branches})", inputs=net.place("job", 1))
    chances = [mpf("0.9") * rate for rate in rates[:-1]] + [rates[-1]]
    survival = sum(p * exp(-rate * 10**7) for p, rate in zip(chances, rates, strict=True))
    check(net, {"at(1e7, job)": survival}, STEPS)


def test_one_measure_does_not_spoil_another():
    net = srn.Net()
    up, struck, down = net.place("up", 2), net.place("struck"), net.place("down")
    net.timed("fail", 1e-6 * up, inputs=up, outputs=struck)
    net.immediate("covered", 0.999, inputs=struck, outputs=down)
    net.immediate("missed", 0.001, inputs={struck: 1, up: up}, outputs={down: up + 1})
    net.timed("repair", 0.25, guard=up > 0, inputs=down, outputs=up)
    measures = {"misses": "accumulated(10, fires(missed))", "lost": "1 - at(10, not dead())"}
    wanted = {"misses": 1.9999949223846645e-08, "lost": 2.0050474407643026e-08}
    assert dict(srn.solve(net, measures=measures)) == pytest.approx(wanted, rel=1e-9, abs=0)
