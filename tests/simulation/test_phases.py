"""Solving phase-type delays, and fitting others, against closed forms."""

import json
import math
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import srn
from srn.solving import Solver

EXAMPLE = Path(__file__).parents[2] / "examples" / "wear_and_repair.toml"
COXIAN = {"distribution": "phase_type", "initial": [1, 0], "generator": [[-1, 0.5], [0, -0.1]]}
MEAN_SIX = ["erlang(3, 0.5)", "hypoexponential(1, 0.2)", "hyperexponential(0.5, 1, 0.5, 1 / 11)"]
MEAN_SIX += ["gamma(2, 3)", "weibull(1, 6)", "exponential(1 / 6)", COXIAN]


def unit(delay, **options):
    net = srn.Net()
    up, down = net.place("up", 1), net.place("down")
    net.timed("fail", 1 / 60, inputs=up, outputs=down)
    net.timed("repair", delay=delay, inputs=down, outputs=up, **options)
    net.measure("availability", srn.steady(up))
    return net


def job(delay, **options):
    net = srn.Net()
    net.timed("work", delay=delay, inputs=net.place("job", 1), **options)
    net.measure("mean", "time_to(job == 0)")
    return net


@pytest.mark.parametrize("delay", MEAN_SIX, ids=str)
@pytest.mark.parametrize("servers", [1, 2])
def test_results_speak_of_the_original_net(delay, servers):
    measures = {
        "busy": "steady(enabled(repair))",
        "repairs": "steady(fires(repair))",
        "stuck": "steady(dead())",
        "tokens": srn.steady(lambda marking: sum(marking.values())),
    }
    result = srn.solve(unit(delay, servers=servers), measures=measures)
    expected = {"availability": 10 / 11, "busy": 1 / 11, "repairs": 1 / 66, "stuck": 0, "tokens": 1}
    assert dict(result) == approx(expected, rel=1e-9)
    assert dict(result.mean_tokens) == approx({"up": 10 / 11, "down": 1 / 11})
    assert dict(result.throughput) == approx({"fail": 1 / 66, "repair": 1 / 66})
    assert len(result.distribution) == 2
    assert result.distribution[{"down": 1}] == approx(1 / 11)


def test_erlang_beats_a_rate_as_the_phases_change():
    net = srn.Net()
    net.parameter("k", 1)
    start, won = net.place("start", 1), net.place("won")
    net.timed("slow", delay="erlang(k, k)", inputs=start, outputs=won)
    net.timed("rival", 1, inputs=start)
    net.measure("wins", srn.reached(math.inf, won == 1))
    solver = Solver()
    for k in (1, 2, 7, 2, 500):
        assert solver.solve(net, {"k": k})["wins"] == approx((k / (k + 1)) ** k, rel=1e-9)


def test_the_whole_distribution_is_kept():
    measures = {"done": "reached(2, job == 0)", "density": "at(2, fires(work))"}
    result = srn.solve(job("erlang(4, 3)"), measures=measures)
    assert result["done"] == approx(stats.gamma.cdf(2, 4, scale=1 / 3), rel=1e-9)
    assert result["density"] == approx(stats.gamma.pdf(2, 4, scale=1 / 3), rel=1e-9)


@pytest.mark.parametrize("servers", [1, 2])
@pytest.mark.parametrize(
    ("how", "mean"),
    [
        # Work of mean 1, breakdowns at rate 1 that last 1/2. Restarting takes (1 / L(1) - 1) times
        # the mean cycle, where L is the work's Laplace transform.
        ("restart", (9 / 4 - 1) * 1.5),
        ("resume", 1.5),
        ("outranked", 1.5),
    ],
)
def test_interruptions(how, mean, servers):
    guard = "true" if how == "outranked" else "broken == 0"
    net = job("erlang(2, 2)", guard=guard, resume=how == "resume", servers=servers)
    broken = net.place("broken")
    net.timed("breaks", 1, outputs=broken, inhibitors=broken)
    net.timed("mend", 2, inputs=broken, priority=int(how == "outranked"))
    assert srn.solve(net)["mean"] == approx(mean, rel=1e-9)


def test_being_disabled_for_no_time_restarts_a_delay():
    net = job("erlang(2, 2)", inhibitors="blink")
    net.timed("flash", 1, outputs=net.place("blink"))
    net.immediate("clear", inputs="blink", priority=7)
    assert srn.solve(net)["mean"] == approx(9 / 4 - 1)


@pytest.mark.parametrize("delay", MEAN_SIX[:3] + MEAN_SIX[-1:], ids=str)
def test_erlangs_loss_formula_holds_for_any_service(delay):
    net = srn.Net()
    calls = net.place("calls", capacity=3)
    net.timed("arrive", 1 / 3, outputs=calls)
    net.timed("serve", delay=delay, inputs=calls, servers="inf")
    net.measure("lost", srn.steady(calls == 3))
    assert srn.solve(net)["lost"] == approx((8 / 6) / (1 + 2 + 2 + 8 / 6), rel=1e-9)


def test_a_rounded_row_sum_is_no_way_out():
    rows = [[-0.3, 0.1, 0.2], [0, -1, 0], [0, 0, -1]]
    delay = {"distribution": "phase_type", "initial": [1, 0, 0], "generator": rows}
    result = srn.solve(job(delay), measures={"at_once": "at(0, fires(work))"})
    assert (result["mean"], result["at_once"]) == (approx(1 / 0.3 + 1), 0)


def test_the_names_of_phases_avoid_the_users_own():
    net = unit("erlang(3, 0.5)")
    net.place("repair.phase", 4)
    net.timed("repair.advance", 0)
    assert srn.solve(net).mean_tokens["repair.phase"] == 4


@settings(max_examples=15)
@given(shape=st.floats(0.3, 4), kind=st.sampled_from(["weibull", "gamma", "lognormal", "uniform"]))
def test_a_fit_keeps_the_mean_and_the_variance(shape, kind):
    delay, law = {
        "weibull": (f"weibull({shape}, 2)", stats.weibull_min(shape, scale=2)),
        "gamma": (f"gamma({shape}, 2)", stats.gamma(shape, scale=2)),
        "lognormal": (f"lognormal(1, {shape / 2})", stats.lognorm(shape / 2, scale=math.e)),
        "uniform": (f"uniform({shape / 4}, 5)", stats.uniform(shape / 4, 5 - shape / 4)),
    }[kind]
    # The chance of beating a slow rival is the Laplace transform, which gives the second moment.
    slow = 1e-7 * law.mean() / law.moment(2)
    net = job(delay)
    mean = srn.solve(net, fit=50)["mean"]
    net.timed("rival", slow, inputs="job")
    second = 2 * (mean - srn.solve(net, fit=50)["mean"]) / slow
    assert (mean, second) == (approx(law.mean(), rel=1e-9), approx(law.moment(2), rel=1e-4))


@pytest.mark.parametrize("rate", [0.1, 1, 3, 6])
def test_the_error_of_a_fit_covers_the_truth(rate):
    """A fixed delay beats a rival with the chance exp(-rate). Twenty phases miss that."""
    net = job("deterministic(1)")
    net.timed("rival", rate, inputs="job", outputs=net.place("lost"))
    result = srn.solve(net, measures={"wins": "steady(lost == 0)"}, only="wins", fit=20)
    missed = abs(result["wins"] - math.exp(-rate))
    assert missed <= result.errors["wins"] <= 5 * missed


def test_a_fit_is_labelled(cli):
    assert cli("solve", EXAMPLE).status == 1
    run = cli("solve", EXAMPLE, "--fit", 10, "--json")
    assert json.loads(run.out)["solver"]["approximate"] is True
    assert "approximate: the delay weibull(2, life) of 'wear'" in run.err
    assert "approximate" not in srn.solve(unit("erlang(2, 1)"), fit=10).solver


def test_submodels_have_delays_and_fits_too():
    pump = unit("2 * half")
    pump.parameter("half", 1)
    plant = srn.Hierarchy()
    plant.measure("both", plant.submodel("pump", pump, {"half": 3})["availability"] ** 2)
    result = srn.solve(plant, fit=5)
    assert result["both"] == approx((10 / 11) ** 2, rel=1e-9)
    assert result.solver["approximate"]
