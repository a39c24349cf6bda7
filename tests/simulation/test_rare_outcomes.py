"""Outcomes too rare to show in the samples: a run must cover the value or say that it may not."""

import math
import runpy
from pathlib import Path

import pytest
from scipy import stats

import srn
from srn.nets.delays import as_delay
from srn.simulation.variates import law_of, skewness_of

RARE = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "simulation_rare.py"))
machine, outcomes = RARE["machine"], RARE["outcomes"]
MODELS = {name: (net, exact) for name, net, exact in RARE["models"]()}
UNIT = {"up down": 1, "down up": 1}


def warnings(result):
    return [note for note in result.notes if "may miss the value" in note]


def assert_quiet(net, **options):
    """It stops at the precision, with no note."""
    result = srn.simulate(net, precision=0.05, events=1e7, **options)
    assert (result.converged, result.notes) == (True, ())
    assert result.solver["events"] < 1e6


def unbounded(net):
    """The same net with a counter, so that it cannot be explored."""
    net.timed("tick", 0.1, outputs=net.place("ticks"))
    return net


@pytest.mark.parametrize("name", MODELS)
def test_a_small_budget_never_misses_in_silence(name):
    # Ensembles settle some of them. Their intervals may miss by chance, so these are wide.
    *_, missed = outcomes(*MODELS[name], events=30_000, seeds=6, confidence=0.999)
    assert missed == 0


@pytest.mark.parametrize(
    "name",
    [
        "accumulated, timed transition",
        "accumulated, never enabled",
        "at, a state that is soon left",
        "time_to, branch of a delay",
        "until, timed transition",
    ],
)
def test_a_large_budget_is_spent_until_the_interval_holds(name):
    net, exact = MODELS[name]
    result = srn.simulate(net, precision=0.25, confidence=0.999, events=3e7)
    low, high = result.intervals["m"]
    assert low < exact < high
    assert (result.converged, result.notes) == (True, ())
    assert result.solver["events"] < 1.5e7


def test_an_uncovered_crash_is_named():
    rates = {"up choice": 0.01, "choice booting": 0.99999, "choice lost": 0.00001}
    net = machine(rates | {"booting up": 60, "lost up": 0.01}, "accumulated(8760, up == 0)")
    for seed in range(10):
        result = srn.simulate(net, events=2e5, seed=seed)
        assert "choice_to_lost" in warnings(result)[0]
        assert not result.converged


def test_firings_count_only_while_a_query_lasts():
    rates = UNIT | {"up lost": 1e-3, "lost up": 1}
    early = "accumulated(0.01, 1 + down + 1000 * lost)"
    net = machine(rates, early, late="accumulated(300, lost)")
    assert "interval of m may" in warnings(srn.simulate(net, replications=1000))[0]
    net = machine(rates, "time_to(down == 1)", late="time_to(lost == 1)")
    assert "interval of m may" in warnings(srn.simulate(net, replications=200))[0]


def test_a_slow_change_for_good_is_waited_out():
    net = machine(UNIT | {"up old": 3e-3, "old worn": 1.3, "worn old": 1}, "steady(up + old)")
    for seed in (5, 7, 21):
        result = srn.simulate(net, precision=0.05, confidence=0.999, events=1e6, seed=seed)
        low, high = result.intervals["m"]
        assert low < 1 / 2.3 < high or not result.converged


def test_clockwork_that_has_not_run_its_course_is_not_taken_as_exact():
    net = machine({"up down": "2000.5"}, "steady(up)")
    net.timed("tick", delay=1, inputs="up", outputs="up")
    assert "up_to_down" in warnings(srn.simulate(net, events=1e4))[0]
    assert srn.simulate(net).intervals["m"] == (0, 0)


def test_a_transition_that_was_never_enabled_counts_in_a_net_too_large_to_explore():
    net = unbounded(MODELS["accumulated, never enabled"][0].copy())
    assert "rebuild" in warnings(srn.simulate(net, replications=16))[0]


@pytest.mark.parametrize("how", ["guard", "function", "priority"])
def test_influence_is_followed_back(how):
    net = machine({"fine odd": 1e-7, "odd fine": 1, "up fine": 1e3}, "accumulated(1e3, busy)")
    options = {"guard": {"guard": "odd == 0"}, "function": {"guard": lambda m: m["odd"] == 0}}
    net.timed("start", 1, outputs=net.place("busy"), inhibitors="busy", **options.get(how, {}))
    net.timed("stop", 1e3, inputs="busy")
    if how == "priority":
        net.timed("hog", 1, guard="odd == 1", priority=1)
    assert "fine_to_odd" in warnings(srn.simulate(net, replications=30))[0]


@pytest.mark.parametrize("measure", ["steady(up)", "accumulated(5, up)", "time_to(down == 1)"])
def test_no_alarm_for_a_transition_that_cannot_affect_the_measure(measure):
    net = machine(UNIT, measure)
    net.timed("log", 1e-5, guard="up == 1", outputs=net.place("entries"))
    assert_quiet(net)


@pytest.mark.parametrize("measure", ["reached(1, lost == 0 and down == 1)", "at(1, lost == 0)"])
def test_no_alarm_for_a_binomial_interval(measure):
    for seed in range(5):
        assert_quiet(machine(UNIT | {"up lost": 2e-3}, measure), seed=seed)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("measure", ["accumulated(50, up == 0)", "at(2, up + 2 * down)"])
def test_no_alarm_where_the_most_that_it_could_do_is_too_little(measure, large):
    net = machine({"up down": 1, "down up": 20, "up lost": 1e-9, "lost up": 1e-3}, measure)
    assert_quiet(unbounded(net) if large else net)


def test_an_effect_counts_where_larger_ones_cancel():
    net = machine(UNIT | {"up lost": 1e-6}, "accumulated(10, up + down / 1e4 + lost)")
    net.measure("plain", "accumulated(10, up)")
    net.measure("gap", "m - plain")
    assert not warnings(srn.simulate(net, only=["m", "plain"], replications=100, seed=1))
    assert warnings(srn.simulate(net, only="gap", replications=100, seed=1))


def test_no_alarm_for_a_rare_short_cut_to_the_target():
    assert_quiet(machine({"up down": 1, "down lost": 1, "up lost": 1e-8}, "time_to(lost == 1)"))


def test_no_alarm_for_what_comes_after_the_target():
    rates = UNIT | {"down lost": 1, "lost tested": 1, "tested up": 1}
    assert_quiet(unbounded(machine(rates, "time_to(lost == 1)")))
    net = srn.Net()
    net.timed("arrive", 1, outputs=net.place("jobs", capacity=9))
    net.timed("flush", 1, inputs={"jobs": 9})
    assert_quiet(net, measures={"m": "time_to(jobs == 3)"})


def test_no_alarm_for_what_can_never_fire():
    net = machine(UNIT | {"spare up": 1}, "steady(up)")
    assert_quiet(unbounded(net.copy()))
    net.timed("clash", 1, inputs=["up", "down"])
    assert_quiet(net)
    assert_quiet(machine(UNIT | {"up lost": "1000"}, "accumulated(5, fires(down_to_up) + 3 * up)"))


def test_no_alarm_for_a_tail_beyond_the_time_asked_for():
    assert_quiet(machine({"up down": 1, "down up": "lognormal(0, 4)"}, "accumulated(5, down)"))


@pytest.mark.parametrize(
    ("delay", "time", "skewness"),
    [
        ("lognormal(3, 2)", math.inf, stats.lognorm(2).stats("s")),
        ("weibull(0.2, 7)", math.inf, stats.weibull_min(0.2).stats("s")),
        ("gamma(0.01, 7)", math.inf, stats.gamma(0.01).stats("s")),
        ("hypoexponential(2, 2, 2)", math.inf, stats.gamma(3).stats("s")),
        # Its moments are 2, 2e6 and 6e12, to six digits.
        ("hyperexponential(0.999999, 1, 1e-6, 1e-6)", math.inf, 6e12 / 2e6**1.5),
        ("lognormal(50, 1)", 1, 0),
    ],
)
def test_the_skewness_of_a_delay(delay, time, skewness):
    delay = as_delay(delay)
    law = law_of(delay, delay.numbers({}), {})
    assert skewness_of(law, time) == pytest.approx(skewness, rel=1e-4)
