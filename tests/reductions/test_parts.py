"""Independent parts against closed forms, and against the whole net."""

import itertools
import math
import random
from dataclasses import replace
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import srn
from srn.analysis.checks.behaviour import Reading
from srn.analysis.checks.parts import by_parts
from srn.diagrams import builder
from srn.errors import LimitError, ModelError, ToleranceError
from srn.reductions.contract import Planner, Reduction
from srn.reductions.parts import reduction as parts
from srn.reductions.parts.nets import parts_of
from srn.reductions.parts.reduction import IndependentParts
from srn.solving import REDUCTIONS, Solver
from srn.statespace.survey import Surveyor


@pytest.fixture(autouse=True)
def even_small_nets(monkeypatch):
    monkeypatch.setattr(parts, "_SMALL", 0)


def whole(net):
    solver = Solver()
    solver.planner = Planner([kind for kind in REDUCTIONS if kind is not IndependentParts], None)
    return solver.solve(net)


def units(failures, repair=1, **measures):
    """Units u0, u1, ... that are up or down. DOWN counts those that are down."""
    net = srn.Net()
    for k, rate in enumerate(failures):
        up = net.place(f"u{k}", 1, capacity=1)
        net.timed(f"fail{k}", net.parameter(f"lam{k}", rate), inputs=up)
        if repair:
            net.timed(f"mend{k}", repair, outputs=up)
    net.formula("DOWN", " + ".join(f"(u{k} == 0)" for k in range(len(failures))))
    return net.with_measures(measures)


def assert_holds(result, **exact):
    """Each error is honest and small, and no parts were solved together."""
    assert "independent parts" in result.solver["summary"]
    assert "together" not in result.solver["summary"]
    for name, value in exact.items():
        assert abs(result[name] - value) <= result.errors[name] + 2e-16 * abs(value), name
        assert result.errors[name] <= 1e-9 * abs(value), name


def assert_agree(net, derivatives=False):
    try:
        expected = whole(net)
    except ModelError:
        with pytest.raises(ModelError):
            srn.solve(net)
        return None
    except ToleranceError:  # Terms that all but cancel.
        return None
    found = srn.solve(net)
    assert found.states == expected.states
    for name, value in expected.items():
        slack = found.errors[name] + expected.errors[name]
        assert found[name] == value or abs(found[name] - value) <= slack, net.measures[name]
    if derivatives:
        ours, theirs = found._solved.gradients(), expected._solved.gradients()
        for name, a in ours.items():
            b = theirs[name]
            assert a.undefined.keys() == b.undefined.keys(), net.measures[name]
            for p in net.parameters.keys() - a.undefined.keys():
                slack = a.errors.get(p, 0) + b.errors.get(p, 0) + 1e-13 * abs(found[name])
                difference = a.values.get(p, 0) - b.values.get(p, 0)
                assert abs(difference) <= slack, (net.measures[name], p)
    return found


def test_ten_in_parallel_keep_their_digits_at_1e_minus_30():
    rates = [Fraction(k + 10, 15000) for k in range(10)]
    net = units(
        [f"{k + 10} / 15000" for k in range(10)],
        down="steady(DOWN == 10)",
        complement="1 - steady(DOWN < 10)",
        outages="frequency(DOWN == 10)",
        returns="frequency(DOWN < 10)",
        product="steady(" + " * ".join(f"(1 - u{k})" for k in range(10)) + ")",
        soon="1 - at(2, DOWN < 10)",
        hours="5.1 - accumulated(5.1, DOWN < 10)",
    )
    down = math.prod(rate / (1 + rate) for rate in rates)
    with mpmath.workdps(30):
        exits = [1 + mpmath.mpf(rate.numerator) / rate.denominator for rate in rates]

        def share(t):
            return mpmath.fprod(-mpmath.expm1(-rate * t) for rate in exits)

        soon, hours = float(share(2)) * down, float(mpmath.quad(share, [0, 1, 5.1])) * down
    assert 1e-31 < down < 1e-29
    assert_holds(
        srn.solve(net),
        **dict.fromkeys(["down", "complement", "product"], down),
        **dict.fromkeys(["outages", "returns"], 10 * down),
        soon=soon,
        hours=hours,
    )


def test_a_thousand_like_copies_are_solved_once():
    solver, n, q = Solver(), 1000, Fraction(1, 10001)
    net = units([1e-4] * n, few="steady(DOWN >= 3)", often="frequency(DOWN >= 3)")
    result = solver.solve(net.with_measures({"life": "time_to(DOWN > 0)"}))
    exactly = [math.comb(n, k) * q**k * (1 - q) ** (n - k) for k in range(4)]
    assert_holds(result, few=1 - sum(exactly[:3]), often=3 * exactly[3], life=10)
    assert (result.states, solver.planner.explorations) == (2**n, 1)
    assert result.solver["summary"].startswith("1.1e301 markings as 1,000 independent parts")
    assert result.mean_tokens["u999"] == pytest.approx(float(1 - q), rel=1e-12)


def test_symmetry_applies_inside_each_part():
    net = srn.Net()
    rack = net.subnet("rack", copies=3)
    host = rack.subnet("host", copies=40)
    host.timed("fail", 0.125, inputs=host.place("up", 1, capacity=1))
    host.timed("mend", "1 / (40 - sum(host.up))", outputs="up")  # They share one crew.
    result = srn.solve(net, measures={"full": "steady(sum(sum(rack.host.up) >= 39) >= 2)"})
    weights = [Fraction(math.perm(40, down), 8**down) for down in range(41)]
    p = sum(weights[:2]) / sum(weights)
    assert_holds(result, full=3 * p**2 - 2 * p**3)
    assert result.states == 2**120


@pytest.mark.parametrize("rates", [(1, 2, 3), (1e4, 1, 1e-9)])
def test_parts_that_never_recover(rates):
    a, b, c = map(Fraction, rates)
    net = units(rates, 0, two="time_to(DOWN >= 2)", by="reached(1e-13, DOWN == 3)")
    two = 1 / (a + b) + 1 / (a + c) + 1 / (b + c) - 2 / (a + b + c)
    by = math.prod(-math.expm1(-rate * 1e-13) for rate in rates)
    result = srn.solve(net)
    assert_holds(result, two=two)
    assert result["by"] == pytest.approx(by, rel=1e-13, abs=0)


def test_a_life_that_may_never_end_is_infinite():
    net = units([1, 0, 0], 0, both="time_to(DOWN >= 2)", either="time_to(not (u1 and u2))")
    assert dict(srn.solve(net)) == {"both": math.inf, "either": math.inf}


def test_a_series_of_repairable_pairs_solves_each_pair_together():
    down = " or ".join(f"(u{k} + u{k + 1} == 0)" for k in range(0, 60, 2))
    result = srn.solve(units([0.01] * 60, by=f"reached(100, {down})"))
    pair = whole(units([0.01] * 2, by="reached(100, DOWN == 2)"))
    assert result["by"] == pytest.approx(1 - (1 - pair["by"]) ** 30, rel=1e-12)


def test_an_integral_sees_a_peak_far_quicker_than_its_horizon():
    net = srn.Net()
    for name, rate in ("a", 1e9), ("b", 3e9):
        net.timed(f"{name}1", rate, inputs=net.place(f"{name}0", 1), outputs=net.place(name))
        net.timed(f"{name}2", rate, inputs=name)
    result = srn.solve(net, measures={"both": "accumulated(1e3, a > 0 and b > 0)"})
    assert_holds(result, both=2 * 3e18 / 4e9**3)


def test_a_rare_slow_tail_counts_in_a_mean_life():
    net = srn.Net()
    for name in "ab":
        start, slow = net.place(name, 1), net.place(f"{name}.slow")
        net.timed(f"{name}.quick", 1, inputs=start)
        net.timed(f"{name}.stick", 1e-12, inputs=start, outputs=slow)
        net.timed(f"{name}.end", 1e-24, inputs=slow)
    result = srn.solve(net, measures={"life": "time_to(a + a.slow == 0 or b + b.slow == 0)"})
    assert result["life"] == pytest.approx(1, rel=1e-9)  # Half of it is from the slow pair.


def test_an_integral_sees_a_narrow_peak_between_its_points():
    net, phases = srn.Net(), 4000
    clock = net.place("clock", capacity=phases + 1)
    net.timed(
        "tick", f"{phases} / 1.3 * (clock < {phases}) + 1e3 * (clock == {phases})", outputs=clock
    )
    net.timed("end", 1, inputs=net.place("up", 1))
    result = srn.solve(net, measures={"m": f"accumulated(4, up and clock == {phases})"})
    assert_holds(result, m=math.exp(-phases * math.log1p(1.3 / phases)) / 1001)


def test_a_sum_with_unlike_fractional_weights_against_a_bound():
    rng = random.Random(1)
    weights = [rng.uniform(1, 2) for _ in range(24)]
    output = " + ".join(f"{weight} * u{k}" for k, weight in enumerate(weights))
    result = srn.solve(units([1] * 24, short=f"steady({output} < 18)"))
    first, second = (
        np.sort(np.array([*itertools.product((0, 1), repeat=12)]) @ half)
        for half in (weights[:12], weights[12:])
    )
    assert_holds(result, short=np.searchsorted(second, 18 - first).sum() / 2**24)


class TimersAsRates(Reduction):
    """It stands in for a solver of fixed delays, to show which nets are asked."""

    @classmethod
    def find(cls, problem, values):
        found, net = cls(), problem.net.copy()
        net._transitions = {n: replace(t, delay=None) for n, t in net.transitions.items()}
        found.problems = [replace(problem, model=net)]
        return found

    def invert(self, values, solutions):
        return solutions[0]


@pytest.mark.parametrize(
    ("periodic", "measure", "together"),
    [
        (2, "steady(u0 * u1)", True),
        (2, "at(inf, u0 and u1)", True),
        (2, "frequency(u0 and u1)", True),
        (2, "steady(u0 + u1)", False),
        (2, "at(5, u0 * u1)", False),
        (2, "accumulated(5, u0 * u1)", False),
        (1, "steady(u0 * u1)", False),
        (0, "frequency(u0 and u1)", False),
    ],
)
def test_periodic_timers_are_not_independent_in_the_long_run(periodic, measure, together):
    net, solver = srn.Net(), Solver()
    for k in range(2):
        timing = {"delay": 1} if k < periodic else {"rate": 1}
        net.timed(f"off{k}", inputs=net.place(f"u{k}", 1, capacity=1), **timing)
        net.timed(f"on{k}", outputs=f"u{k}", delay=2)
    solver.planner = Planner([IndependentParts, TimersAsRates, REDUCTIONS[-1]], None)
    summary = solver.solve(net.with_measures({"m": measure})).solver["summary"]
    assert ("together" in summary) == together


def test_derivatives_by_one_copy_and_by_parameters_of_the_measure():
    net = units(
        [0.5, 0.5, 0.5],
        mixed="steady((u1 + lam0 * u2) ** 2 + lam0 * lam2 * u1 * u1)",
        often="frequency(DOWN == 1)",
        corner="steady(DOWN >= need)",
        timed="at(lam0, u1 * lam2 + (DOWN > 1))",
        hours="accumulated(lam1, min(DOWN, lam0))",
        life="time_to(u0 + u1 < 2)",
        fees="steady(fires(mend1) if DOWN > 1 else 0)",
    )
    net.parameter("need", 2)
    assert_agree(net, derivatives=True)


def test_a_sweep_reuses_the_parts_and_notices_when_they_cease_to_be_alike():
    solver, net = Solver(), units([1, 1], both="steady(DOWN == 2)")
    found = [solver.solve(net, {"lam1": rate})["both"] for rate in (1, 3, 7, 1)]
    assert found == pytest.approx([1 / 4, 3 / 8, 7 / 16, 1 / 4], rel=1e-14)
    assert solver.planner.explorations == 3


def test_the_large_results_are_those_of_the_whole_net():
    net = units([1, 3], both="steady(DOWN == 2)")
    result, expected = srn.solve(net), whole(net)
    assert (result.generator != expected.generator).nnz == 0
    assert result.distribution == expected.distribution
    assert dict(result.throughput) == pytest.approx(dict(expected.throughput))


@pytest.mark.parametrize(
    "coupling",
    [
        {"priority": 1},
        {"guard": "u1 > 0"},
        {"guard": "DOWN < 2"},
        {"guard": lambda marking: marking["u1"] > 0},
        {"servers": "u1"},
        {"inhibitors": {"u0": "u1 + 1"}},
    ],
)
def test_what_couples_parts_without_a_shared_place(coupling):
    net = units([1, 2], both="steady(DOWN == 2)")
    assert len(parts_of(net)) == 2
    net.timed("also", 5, inputs="u0", **coupling)
    assert not parts_of(net)


def test_a_python_function_in_a_measure_sees_the_whole_net():
    net = units([1, 3])
    net.measure("both", srn.steady(lambda marking: marking["u0"] + marking["u1"] == 0))
    assert srn.solve(net)["both"] == pytest.approx(3 / 8)


def test_a_timeless_trap_in_a_part_that_no_measure_reads_is_a_fault():
    net = units([1, 2], up="steady(u0)")
    net.immediate("spin", inputs=net.place("p", 1), outputs="p")
    with pytest.raises(ModelError, match="spin"):
        srn.solve(net)


@pytest.mark.parametrize("reward", ["1 / u1 + u0", "1 / (u0 + u1)", "u0 / u1"])
def test_an_undefined_reward_names_its_measure(reward):
    with pytest.raises(ModelError, match=r"^measures\.bad: .*a if condition else b"):
        srn.solve(units([1, 2], good="steady(u1)", bad=f"steady({reward})", fine="steady(u0)"))


def test_a_diagram_that_is_too_large_falls_back_or_is_refused(monkeypatch):
    monkeypatch.setattr(builder, "_MOST_STEPS", 50)
    net = units([1, 2, 3, 4, 5, 6], half="steady(DOWN >= 3)")
    assert "together" in assert_agree(net).solver["summary"]
    with pytest.raises(LimitError, match=r"together, since its decision diagram.*20 states"):
        srn.solve(net, max_states=20)


def test_a_small_net_stays_whole(monkeypatch):
    monkeypatch.undo()
    assert "parts" not in srn.solve(units([1, 2], both="steady(DOWN == 2)")).solver["summary"]


def random_net(rng):
    """Two or three parts, which may be alike or be coupled, with measures of every kind."""
    net, count = srn.Net(), rng.randint(2, 3)
    net.parameter("c", 1.5)
    seeds = [rng.randrange(10**6) for _ in range(count)]
    for k in range(count):
        own = random.Random(seeds[rng.choice([0, k])])
        a, b = net.place(f"a{k}", own.randint(1, 2), capacity=2), net.place(f"b{k}", capacity=1)
        lam = net.parameter(f"lam{k}", own.choice([0.5, 2, 1e-4]) * rng.choice([1, 1, 1, 1.00001]))
        guard = rng.choice([True] * 12 + ["a0 > 0"])
        net.timed(f"t{k}", lam * a, inputs=a, outputs=own.choice([b, None]), guard=guard)
        if own.random() < 0.6:
            timing = own.choice([{"rate": "c"}, {"rate": 30}, {"delay": "erlang(2, c)"}])
            net.timed(f"r{k}", outputs=a, priority=rng.random() < 0.04, **timing)
        if own.random() < 0.6:
            net.timed(f"s{k}", 0.25, inputs=b)
        if own.random() < 0.3:
            for name, target in ("i", a), ("j", None):
                net.immediate(f"{name}{k}", inputs=b, outputs=target, priority=own.randint(1, 2))

    def number(depth):
        k = rng.randrange(count)
        if not depth:
            return rng.choice([f"a{k}", f"a{k}", f"b{k}", f"(a{k} == 0)", f"0.3 * a{k}"])
        x, y, z = number(depth - 1), number(rng.randrange(depth)), condition(depth - 1)
        forms = f"{x} + {y}", f"{x} - {y}", f"{x} * {y}", f"min({x}, {y})", f"{x} if {z} else {y}"
        return f"({rng.choice([*forms, f'c * {x} + {y}', f'{x} / (1 + abs({y}))', z])})"

    def condition(depth):
        k = rng.randrange(count)
        if not depth:
            return rng.choice([f"(a{k} == 0)", f"(a{k} < 2)", f"(b{k} > 0)", f"enabled(t{k})"])
        x, y = condition(depth - 1), condition(rng.randrange(depth))
        test = f"{number(depth)} {rng.choice(['<', '>=', '==', '!='])} {rng.choice([0, 1, 2, 0.6])}"
        forms = f"{x} and {y}", f"{x} or {y}", f"not {x}", f"{x} + {y} > 0", f"dead() or {x}"
        return f"({rng.choice([*forms, test, test])})"

    def reward():
        fires = rng.choice(["fires(t0)", "(fires(t0) + c * fires(t1))"])
        forms = (
            number(2),
            condition(2),
            f"{fires} * {number(1)}",
            f"{fires} if {condition(1)} else 1",
        )
        return rng.choice(forms)

    time = rng.choice(["c", "40", "0.01"])
    return net.with_measures(
        {
            "steady": f"steady({reward()})",
            "frequency": f"frequency({condition(2)})",
            "at": f"at({time}, {reward()})",
            "accumulated": f"accumulated({time}, {reward()})",
            "reached": f"reached({rng.choice([time, 'inf'])}, {condition(2)})",
            "time_to": f"time_to({condition(2)})",
            "race": f"reached({time}, {condition(1)}, {condition(1)})",
            "until": f"until({condition(1)}, {number(1)})",
        }
    )


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_random_nets_agree_with_the_whole(seed):
    assert_agree(random_net(random.Random(seed)))


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_the_check_of_parts_agrees_with_that_of_the_whole(seed):
    def behaviour(net):
        return Reading(Surveyor(net, None).whole()).behaviour({})

    net = random_net(random.Random(seed))
    assume(found := by_parts(net, behaviour))
    expected, paths = behaviour(net), {"closed": (), "to_dead": None}
    assert found._replace(**paths) == expected._replace(**paths)
    assert len((found.to_dead or [()])[0]) == len((expected.to_dead or [()])[0])
    if expected.closed_count <= len(expected.closed):
        assert {trap[:2] for trap in found.closed} == {trap[:2] for trap in expected.closed}


def test_a_check_counts_every_marking_of_unlike_parts():
    report = srn.check(units(range(1, 41), 0), reach="DOWN == 2")
    assert (report.complete, report.states, report.dead_markings) == (True, 2**40, 1)
    assert (len(report.to_dead.firings), len(report.reach["DOWN == 2"].firings)) == (40, 2)
