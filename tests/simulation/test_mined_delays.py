"""The delays of nets that are mined from event logs: normal and empirical."""

import math

import pytest
from scipy import stats

import srn
from srn.simulation.variates import EMPIRICAL, skewness_of


def job(delay):
    net = srn.Net()
    net.timed("work", delay=delay, inputs=net.place("job", 1))
    return net.with_measures({"mean": "time_to(job == 0)", "early": "reached(1, job == 0)"})


def assert_simulated(net, **expected):
    result = srn.simulate(net, seed=1, replications=4000)
    for name, value in expected.items():
        assert abs(result[name] - value) < 2 * result.errors[name] < 0.15 * value


def test_a_normal_delay_draws_negative_times_again():
    kept, density = (1 + math.erf(0.5 / math.sqrt(2))) / 2, math.exp(-1 / 8) / math.sqrt(math.tau)
    mean = 1 + 2 * density / kept
    assert_simulated(job("normal(1, 2)"), mean=mean, early=(kept - 0.5) / kept)
    assert srn.solve(job("normal(1, 2)"), fit=10)["mean"] == pytest.approx(mean)


def test_an_empirical_delay_takes_each_time_as_often():
    assert_simulated(job("empirical(0.5, 4, 1, 4)"), mean=9.5 / 4, early=0.5)
    with pytest.raises(srn.ModelError, match="srn simulate"):
        srn.solve(job("empirical(1, 2)"), fit=10)


def test_empirical_times_tie_despite_rounding():
    net = srn.Net()
    net.place("race", 1)
    net.timed("lead", delay="empirical(0.1)", inputs=net.place("start", 1), outputs=net.place("on"))
    net.timed("late", delay="empirical(0.2)", inputs=["on", "race"], outputs=net.place("won"))
    net.timed("other", delay="empirical(0.3)", inputs="race")
    assert_simulated(net.with_measures({"won": "at(1, won)"}), won=0.5)


def test_the_skewness_of_an_empirical_delay_is_that_of_its_times():
    times = [1, 1, 2, 3, 50]
    assert skewness_of([EMPIRICAL, 50, 5, *times], 100) == pytest.approx(stats.skew(times))
