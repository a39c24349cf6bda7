"""Distributions with closed forms: in the tail, stiff, large, and under each reduction."""

import math
import re

import mpmath
import pytest
from exact_laws import agrees, chain, downtime_above, solved

import srn
from srn.markov import accumulation, transform


def unit(fail, repair):
    return chain({"up": {"down": fail}, "down": {"up": repair}})


def queue(size, arrivals, services):
    net = srn.Net()
    jobs = net.place("jobs", 0, capacity=size)
    net.timed("arrive", arrivals, outputs=jobs)
    net.timed("serve", services, inputs=jobs)
    return net


def poisson_above(mean, count):
    return float(mpmath.gammainc(count + 1, 0, mean, regularized=True))


@pytest.mark.kernels
@pytest.mark.parametrize(
    ("fail", "repair", "level"),
    [(1e-3, 0.5, 20), (1e-3, 0.5, 250), (1e-30, 0.5, 20), (1e-2, 3600, 0.05), (1e-4, 1e6, 5e-5)],
)
def test_the_downtime_of_a_year(fail, repair, level):
    net, exact = unit(fail, repair), downtime_above(fail, repair, 8760, level)
    agrees(net, f"probability(accumulated(8760, down) > {level})", exact)
    agrees(net, f"probability(accumulated(8760, up) / 8760 < 1 - {level} / 8760)", exact)
    value, error = solved(net, f"quantile(1 - {exact!r}, accumulated(8760, down))")
    assert abs(value - level) <= error + 1e-14 * level


@pytest.mark.parametrize("level", [3400])
def test_a_year_of_fast_switching(level):
    exact = downtime_above(1, 2, 8760, level)
    agrees(unit(1, 2), f"probability(accumulated(8760, down) > {level})", exact)


def test_both_sides_may_be_stiff():
    """Each side is two states that swap a million times an hour, and behave as one."""
    swaps = {"a": "b", "b": "a", "c": "d", "d": "c"}
    rates = {s: {t: 1e6} | ({"c": 1e-3} if s in "ab" else {"a": 0.5}) for s, t in swaps.items()}
    for level in (1, 20, 250):
        exact = downtime_above(1e-3, 0.5, 8760, level)
        agrees(chain(rates), f"probability(accumulated(8760, c + d) > {level})", exact)


def test_the_ends_of_a_total_have_chances_of_their_own():
    net, total = unit(1e-3, 0.5), "accumulated(0.7, 0.1 * 3 * up)"
    agrees(net, f"probability({total} >= 0.21)", math.exp(-7e-4))
    agrees(net, f"probability({total} < 0.21)", -math.expm1(-7e-4))
    agrees(net, f"probability({total} == 0.21)", math.exp(-7e-4))
    agrees(net, f"probability({total} > 0.21)", 0)
    agrees(net, "quantile(0.9, accumulated(10, down))", 0)
    agrees(net, "quantile(0.1, accumulated(10, up) / 10)", 1)


@pytest.mark.kernels
def test_a_middle_reward_has_its_own_chance():
    net = chain({"mid": {"low": 1, "high": 1}, "low": {}, "high": {}}, r="mid + 2 * high")
    agrees(net, "probability(accumulated(1, r) > 1)", -math.expm1(-2) / 2)
    agrees(net, "probability(accumulated(1, r) >= 1)", (1 + math.exp(-2)) / 2)
    agrees(net, "quantile(0.5, accumulated(1, r))", 1)


def test_a_hundred_thousand_states():
    births, n = queue(99_999, 1, 0), 99_999
    agrees(births, f"variance(time_to(jobs == {n}))", n)
    agrees(births, "variance(at(50, jobs))", 50)
    agrees(births, "variance(accumulated(50, jobs))", 50**3 / 3)
    agrees(births, "probability(accumulated(50, jobs >= 60) > 20)", poisson_above(30, 59))
    agrees(queue(n, 0.9, 1), "quantile(0.999, steady(jobs))", 65)


def test_two_layers_give_the_variance_that_squaring_does(monkeypatch):
    net, measure = queue(300, 1, 3), "variance(accumulated(20, jobs))"
    value, error = solved(net, measure)
    monkeypatch.setattr(transform, "variance_seconds", lambda *_: math.inf)
    other, other_error = solved(net, measure)
    assert 0 < abs(value - other) <= error + other_error


def test_a_variance_keeps_its_digits_beside_a_large_mean():
    agrees(unit(1e-30, 0.5), "variance(steady(1000 + up))", 2e-30)
    agrees(unit(100, 200), "variance(accumulated(8760, down))", 4 / 2700 * 8760 - 7 / 9 / 300**2)


def test_a_total_that_is_out_of_reach_is_refused(monkeypatch):
    monkeypatch.setattr(transform, "seconds", lambda *_: math.inf)
    with pytest.raises(srn.LimitError, match=r"would take too long.*srn simulate"):
        solved(unit(1e6, 1e6), "probability(accumulated(8760, down) > 4380)")
    monkeypatch.setattr(accumulation, "_MOST_SECONDS", 1e9)
    with pytest.raises(srn.ToleranceError, match="use --tolerance"):
        solved(unit(1, 2), "probability(accumulated(100, down) > 30)", tolerance=1e-15)


def test_a_tie_gives_the_least_value_and_a_note():
    result = srn.solve(queue(3, 1, 1), measures={"median": "quantile(0.5, steady(jobs))"})
    assert result["median"] == 1 and "equals the chance asked for" in result.notes[0]


def test_a_time_that_may_be_infinite():
    net = chain({"start": {"good": 1, "bad": 3}, "good": {}, "bad": {}})
    agrees(net, "quantile(0.125, time_to(good))", math.log(2) / 4)
    agrees(net, "quantile(0.5, time_to(good))", math.inf)
    agrees(net, "variance(time_to(good))", math.inf)
    agrees(net, "probability(time_to(good) < inf)", 0.25)
    agrees(net, "probability(time_to(good) > -1)", 1)
    agrees(net, "variance(accumulated(inf, -start))", 1 / 16)
    agrees(net, "quantile(0.25, accumulated(inf, -start))", -math.log(4) / 4)


@pytest.mark.parametrize("vanishing", [False, True])
def test_firings_are_counted_and_not_averaged(vanishing):
    net = srn.Net()
    net.timed("arrive", 3, outputs=net.place("waiting") if vanishing else None)
    if vanishing:
        net.immediate("keep", 2, inputs="waiting")
        net.immediate("drop", 1, inputs="waiting")
    net.timed("end", 1, inputs=net.place("on", 1))
    name, rate = ("keep", 2) if vanishing else ("arrive", 3)
    agrees(net, f"variance(accumulated(5, 10 * fires({name})))", 100 * 5 * rate)
    agrees(
        net, f"probability(accumulated(5, 0.1 * fires({name})) > 6)", poisson_above(5 * rate, 60)
    )
    median = next(k for k in range(99) if poisson_above(5 * rate, k) <= 0.5)
    agrees(net, f"quantile(0.5, accumulated(5, fires({name})))", median)
    agrees(net, f"probability(until(not on, fires({name})) >= 4)", (rate / (rate + 1)) ** 4)
    agrees(net, f"variance(until(not on, 2 + fires({name})))", (2 + rate) ** 2 + rate)
    with pytest.raises(srn.ModelError, match="only the variance"):
        solved(net, f"quantile(0.5, accumulated(5, on + fires({name})))")


def copies(count, crew):
    net = srn.Net()
    host = net.subnet("host", copies=count)
    up = host.place("up", 1, capacity=1)
    host.timed("fail", 0.25, inputs=up)
    host.timed("twin", 0.25, inputs=up)
    host.timed("mend", f"1 / {crew}", outputs=up)
    net.formula("broken", "sum(1 - host.up)")
    return net


@pytest.mark.parametrize(("count", "crew", "done"), [(5, "broken", "classes"), (10, 1, "parts")])
def test_no_reduction_takes_a_quantity_for_a_mean(monkeypatch, count, crew, done):
    measures = [
        "variance(steady(host.1.up))",
        "variance(at(1, host.1.up + 2 * host.2.up))",
        "quantile(0.3, steady(broken))",
        "probability(accumulated(2, host.1.up) > 1)",
        "variance(accumulated(2, host.1.up + host.2.up))",
        "variance(accumulated(1, fires(host.1.fail)))",
        "variance(accumulated(1, sum(fires(host.fail))))",
        "passage(broken > 1, host.1.up)",
        "quantile(0.5, time_to(broken > 1))",
    ]
    net = copies(count, crew).with_measures({text: text for text in measures})
    reduced = srn.solve(net)
    monkeypatch.setenv("SRN_REDUCTIONS", "off")
    assert done in reduced.solver["summary"]
    assert dict(reduced) == pytest.approx(dict(srn.solve(net)), rel=2e-9)


def test_a_fixed_delay_has_what_means_give_and_refuses_the_rest_by_name():
    net = srn.Net()
    up, down = net.place("up", 1), net.place("down")
    net.timed("fail", 1, inputs=up, outputs=down)
    net.timed("mend", delay=3, inputs=down, outputs=up)
    agrees(net, "variance(steady(up))", 3 / 16)
    agrees(net, "probability(time_to(down) > 2)", math.exp(-2))
    for measure in ("variance(time_to(down))", "passage(down, up)"):
        with pytest.raises(srn.ModelError, match=re.escape(f"{measure} is solved only where")):
            solved(net, measure)


def test_an_unbounded_net_has_what_exact_cuts_and_means_give():
    net = queue(None, 1, 2)
    agrees(net, "variance(steady(jobs))", 2)
    agrees(net, "quantile(0.5, time_to(jobs == 1))", math.log(2))
    with pytest.raises(srn.LimitError, match=r"passage\(.* cannot be found from a truncation"):
        solved(net, "passage(jobs == 1, jobs == 0)")


def test_phases_and_derivatives():
    net = srn.Net()
    net.parameter("mu", 2)
    up, down = net.place("up", 1), net.place("down")
    net.timed("fail", 1, inputs=up, outputs=down)
    net.timed("mend", delay="erlang(3, mu)", inputs=down, outputs=up)
    mean = solved(net, "passage(down, up)")[0]
    agrees(net, "variance(passage(down, up))", mean**2 / 3)
    found = srn.sensitivity(net, measures={"q": "quantile(0.9, passage(down, up))"})
    assert found.derivatives["q"]["mu"] == pytest.approx(-found.measures["q"] / 2, rel=1e-5)
