"""Rare events: ensembles must hold the exact value, or say that they may not."""

import math
import os
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import srn
from srn.simulation.rare import selection, switch
from srn.simulation.rare.hazards import delays_of, hazard_at, hazard_within, time_for
from srn.statespace.rule import Rule

HERE = Path(__file__).parent
MODELS = runpy.run_path(str(HERE.parents[1] / "benchmarks" / "simulation_ensembles.py"))
machine, units, queue, mean_time = map(MODELS.get, ("machine", "units", "queue", "mean_time"))
workshop = runpy.run_path(str(HERE / "test_modes.py"))["workshop"]
TRIPLE = [(1e-6, 1)] * 3
RACE = {"up down": 1, "down up": "lognormal(0, 0.5)"}
BUSY = {"up busy": 1, "busy up": 1, "up lost": 1e-12}


def assert_holds(net, exact, events=1e6, precision=0.15):
    result = srn.simulate(net, precision=precision, confidence=0.999, events=events)
    low, high = result.intervals["m"]
    assert low < exact < high < 2 * low
    assert result.solver["rare"] == ["m"]


@pytest.mark.parametrize("name", MODELS["COVERAGE"])
def test_each_kind_of_model(name):
    model, events = MODELS["COVERAGE"][name]
    assert_holds(*model(), events)


@pytest.mark.parametrize(
    ("measure", "exact"),
    [
        ("1 - steady(down < 3)", 1e-18),
        ("frequency(down < 3)", 3e-18),
        ("steady(down == 3) / frequency(down == 3)", 1 / 3),
        ("1e5 - accumulated(1e5, down < 3)", 1e-13),
        ("at(1, down == 3)", (1e-6 * -math.expm1(-1)) ** 3),
        ("until(down == 3, down)", 1e12),
        ("reached(inf, down == 3, down0 == 0 and down1 + down2 > 0)", None),
    ],
)
def test_each_operator(measure, exact):
    net = units(TRIPLE, measure)
    assert_holds(net, exact or srn.solve(net)["m"], 2e6)


def test_the_firings_of_a_rare_immediate_transition():
    moves = {"up choice": 1, "lost up": 1}
    net = machine(moves, "steady(fires(crash))")
    net.immediate("crash", 1e-15, inputs="choice", outputs="lost")
    net.immediate("recover", 1, inputs="choice", outputs="up")
    assert_holds(net, 1e-15)


@pytest.mark.parametrize("deadline", ["20", "uniform(20, 30)"])
def test_a_repair_that_overruns_its_deadline(deadline):
    survival = stats.lognorm(0.5).sf
    chance = (
        survival(20) if deadline == "20" else integrate.quad(survival, 20, 30, epsabs=0)[0] / 10
    )
    net = machine(RACE | {"down lost": deadline}, "time_to(lost == 1)")
    assert_holds(net, (1 + math.exp(0.125)) / chance)


def test_a_slow_branch_of_a_delay_is_not_passed_over():
    laws = [(1e-9, "hyperexponential(0.999999, 1, 1e-6, 1e-6)"), (1e-9, 1)]
    assert_holds(units(laws, "steady(down == 2)"), 2e-18, 2e6)


def test_a_rare_state_that_lasts_for_many_events_elsewhere():
    assert_holds(machine(BUSY | {"lost up": 1e-5}, "steady(lost)"), 0.5e-7)


def test_a_net_too_large_to_explore_with_a_misleading_short_way(monkeypatch):
    monkeypatch.setattr(switch, "explored", lambda *_: None)
    laws = [(1e-3, 1)] * 4 + [(1e-15, 1)]
    net = units(laws, "steady(down4 == 1 or down0 + down1 + down2 + down3 == 4)")
    assert_holds(net, 1e-15 + 1001.0**-4, 2e6)


def test_a_start_near_the_target_does_not_hide_later_visits():
    net = MODELS["worn"](1e3)[0].copy()
    early = srn.Net()
    for name in net.places:
        early.place(name, int(name.startswith("down")))
    for t in net.transitions.values():
        early.timed(t.name, delay=t.delay, inputs=t.inputs, outputs=t.outputs)
    early.measure("m", "steady(down0 + down1 + down2 == 3)")
    assert_holds(early, MODELS["worn"](1e3)[1], 2e6)


@pytest.mark.parametrize("explored", [True, False])
@pytest.mark.parametrize("measure", ["time_to(lost == 1)", "steady(lost)"])
@pytest.mark.parametrize("after", [{}, {"old older": 1, "older old": 1, "old lost": 1e-11}])
def test_a_slow_change_for_good_is_never_passed_over(after, measure, explored, monkeypatch):
    if not explored:
        monkeypatch.setattr(switch, "explored", lambda *_: None)
    net = machine(BUSY | {"lost busy": 1, "up old": 1e-9} | after, measure)
    if after:
        net.timed("scrap", 1e-10, inputs="busy")
    try:
        result = srn.simulate(net, precision=0.1, events=3e5)
    except srn.LimitError as error:
        assert "its target was not reached" in str(error)
    else:
        assert any("may miss" in note for note in result.notes)
        assert not result.converged


def test_a_change_too_slow_to_settle_is_named():
    moves = {"up old": 1e-9, "old older": 1, "older old": 1, "old lost": 1e-6, "old up": 1e-9}
    result = srn.simulate(machine(BUSY | moves, "time_to(lost == 1)"), precision=0.1, events=1e6)
    assert any("old" in note and "too slowly" in note for note in result.notes)
    assert not result.converged


def test_heavy_weights_are_named():
    # All three must fail in the last hour or so of 100,000, which nothing here steers towards.
    net = units([(1e-4, 1)] * 3, "at(1e5, down == 3)")
    result = srn.simulate(net, precision=0.1, events=1e6)
    assert any("a few heavy weights" in note for note in result.notes)
    assert not result.converged


def test_what_cannot_happen_keeps_its_plain_bound():
    result = srn.simulate(queue(5, "reached(3, jobs == 6)"), events=1e5)
    assert result["m"] == 0
    assert "rare" not in result.solver


def test_plain_runs_are_kept_if_they_see_enough_or_are_counted():
    assert "rare" not in srn.simulate(units([(1e-4, 1)], "reached(1, down)"), precision=0.3).solver
    assert (
        "rare"
        not in srn.simulate(units(TRIPLE, "steady(down == 3)"), replications=50, events=1e5).solver
    )


def test_a_seed_gives_the_same_bits_on_two_workers():
    net = queue(25, "time_to(jobs == 25)", delay="gamma(2, 0.5)")
    net.measure("mean", "steady(jobs)")
    one, two = (srn.simulate(net, precision=0.2, events=3e6, seed=4, jobs=n) for n in (1, 2))
    assert one.solver["rare"] == ["m"]
    assert (one.intervals, one.solver, one.notes) == (two.intervals, two.solver, two.notes)


@pytest.fixture
def always(monkeypatch):
    """Every query goes over, rare or not."""
    monkeypatch.setattr(switch.Switch, "_rare", lambda *_: True)
    monkeypatch.setattr(switch, "_LEAST_REPLICATIONS", 1)
    monkeypatch.setattr(switch, "_HOPELESS", -1)
    for name in ("_FIRST_SHARE", "_GAIN", "_LONG"):
        monkeypatch.setattr(switch, name, 0)


@pytest.mark.parametrize("delay", ["weibull(2, 1)", "empirical(0.5, 1, 2)"])
def test_ensembles_agree_with_plain_runs(delay, request):
    """Ties, paused clocks, priorities, servers, immediate transitions and impulses."""
    net = workshop(delay)
    only = [name for name in net.measures if "inf" not in name]
    plain = srn.simulate(net, only=only, confidence=0.999, precision=0.03)
    request.getfixturevalue("always")
    result = srn.simulate(net, only=only, confidence=0.999, precision=0.05, events=4e6)
    assert result.solver["rare"] == only
    for name in only:
        assert abs(result[name] - plain[name]) < math.hypot(result.errors[name], plain.errors[name])


@pytest.mark.kernels
@pytest.mark.parametrize("measure", ["time_to(jobs == 3)", "reached(0.01, jobs == 3)"])
def test_python_and_machine_code_agree(measure, always, monkeypatch):
    net, found = queue(3, measure, 1e-4, delay="lognormal(0, 1)"), []
    for mode in (os.environ.get("SRN_KERNELS", "compiled"), "interpreted"):
        monkeypatch.setenv("SRN_KERNELS", mode)
        found.append(srn.simulate(net, precision=0.5, events=1e4))
    assert found[0].solver["rare"] == ["m"]
    assert found[0].intervals["m"] == pytest.approx(found[1].intervals["m"], rel=1e-6)


@pytest.mark.parametrize(
    ("delay", "law"),
    [
        ("weibull(0.4, 3)", stats.weibull_min(0.4, scale=3)),
        ("lognormal(1, 2)", stats.lognorm(2, scale=math.e)),
        ("gamma(0.3, 2)", stats.gamma(0.3, scale=2)),
        ("erlang(50, 2)", stats.gamma(50, scale=0.5)),
        ("hypoexponential(2, 2, 2)", stats.gamma(3, scale=0.5)),
        ("normal(3, 2)", stats.truncnorm(-1.5, math.inf, 3, 2)),
        ("uniform(2, 5)", stats.uniform(2, 3)),
    ],
)
def test_the_hazard_of_a_delay(delay, law):
    hazards = delays_of(Rule(machine({"up down": delay}, "steady(up)")), {}).hazards
    for time in (*law.ppf([1e-9, 0.3]), law.isf(1e-4)):
        past, brief = hazard_at(hazards, 0, time), time * 1e-14
        assert past == pytest.approx(-math.log1p(-law.cdf(time)), rel=1e-4)
        assert time_for(hazards, 0, 0.0, 0.0, past) == pytest.approx(time, rel=1e-9)
        gain = hazard_within(hazards, 0, time, past, brief)
        assert gain == pytest.approx(law.pdf(time) / law.sf(time) * brief, rel=0.05, abs=0)


@settings(max_examples=25, deadline=None)
@given(st.integers(0, 2**32))
def test_selection_keeps_the_weight_and_every_class(seed):
    rng, count, size = np.random.default_rng(seed), 60, 40
    branches = np.zeros((count, selection.BRANCH))
    branches[:, selection.PARENT] = branches[:, selection.CLASSES] = np.arange(count) % 5
    weights = 10.0 ** (-4 * branches[:, selection.CLASSES] - 1) * rng.uniform(0.1, 1, count)
    branches[:, selection.WEIGHT] = branches[:, selection.MASS] = weights
    particles = np.zeros((2 * size, selection.PARTICLE))
    room = np.zeros(4 * selection.BUCKETS), np.zeros(selection.BUCKETS, int)
    classes = np.zeros(5), np.zeros(5), np.zeros(5, int)
    population = selection.Population(
        size, 1, 0, particles.ravel(), branches.ravel(), *classes, *room
    )
    chosen = particles[
        : selection.select(population, rng.integers(2**62, size=4).tolist(), count, 1)
    ]
    totals = np.bincount(chosen[:, selection.PARENT].astype(int), chosen[:, selection.WEIGHT])
    assert totals == pytest.approx(weights.reshape(-1, 5).sum(axis=0), rel=1e-12, abs=0)
