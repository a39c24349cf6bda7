"""The simulator's side of the distributions, against the solver and closed forms."""

import math

import pytest

import srn


@pytest.fixture
def queue():
    net = srn.Net()
    jobs = net.place("jobs", 2, capacity=5)
    net.timed("arrive", 1, outputs=jobs)
    net.timed("serve", 1.5, inputs=jobs)
    return net


@pytest.mark.kernels
def test_every_form_agrees_with_the_solver(queue):
    quantities = (
        "time_to(jobs == 0)",
        "until(jobs == 0, jobs - 1)",
        "accumulated(4, jobs)",
        "accumulated(4, fires(serve))",
        "at(1, jobs)",
        "steady(jobs)",
        "passage(jobs == 3, jobs == 0)",
    )
    forms = "variance({})", "quantile(0.8, {})", "probability({} > 2)", "probability({} < 2)"
    texts = [quantities[-1], *(form.format(x) for x in quantities for form in forms)]
    measures = {text: text for text in texts}
    exact = srn.solve(queue, measures=measures)
    found = srn.simulate(queue, measures=measures, precision=0.1, confidence=0.999, events=1e6)
    for text, (low, high) in found.intervals.items():
        assert low <= exact[text] <= high and high - low < 2 * exact[text], text


def test_the_intervals_of_quantiles_cover(queue):
    measures = {
        "ranks": "quantile(0.9, time_to(jobs == 0))",
        "runs": "quantile(0.9, passage(jobs == 3, jobs == 0))",
    }
    exact, options = srn.solve(queue, measures=measures), {"replications": 40, "horizon": 100}
    runs = [
        srn.simulate(queue, measures=measures, seed=s, confidence=0.8, **options) for s in range(25)
    ]
    for name in measures:
        intervals = [run.intervals[name] for run in runs]
        assert 16 <= sum(low <= exact[name] <= high for low, high in intervals) < 25


def test_a_fixed_delay_is_not_above_itself():
    net = srn.Net()
    up, down = net.place("up", 1), net.place("down")
    net.timed("fail", 1, inputs=up, outputs=down)
    net.timed("mend", delay=0.3, inputs=down, outputs=up)
    measures = {
        "above": "probability(passage(down, up) > 0.3)",
        "from": "probability(passage(down, up) >= 0.3)",
        "median": "quantile(0.5, passage(down, up))",
        "level": "quantile(0.5, steady(up))",
    }
    found = srn.simulate(net, measures=measures, events=1e5)
    assert dict(found) == pytest.approx(
        {"above": 0, "from": 1, "median": 0.3, "level": 1}, rel=1e-3
    )
    assert "level=1 (1 to 1)" in repr(found)


def test_a_time_that_may_be_infinite():
    net = srn.Net()
    net.states({"start": {"good": 1, "bad": 3}, "good": {}, "bad": {}}, "start")
    measures = {
        "low": "quantile(0.125, time_to(good))",
        "high": "quantile(0.5, time_to(good))",
        "spread": "variance(time_to(good))",
    }
    found = srn.simulate(net, measures=measures, replications=4000, confidence=0.999)
    assert found.intervals["low"][0] < math.log(2) / 4 < found.intervals["low"][1] < 1
    assert found["high"] == found["spread"] == math.inf
