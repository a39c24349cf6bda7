"""Random nets with general delays, against their phases and against the simulator."""

import random

import pytest

import srn
from srn.markov.regenerative import iteration, longrun, sparse, ticks

LONG_RUN = {
    "mean": "steady(p1)",
    "entries": "frequency(p2 > 0)",
    "fees": "steady(fires(d0) * (1 + flag) + fires(back))",
    "wait": "time_to(p2 == 2)",
    "cost": "until(p2 == 2, fires(d0) + p0)",
}
IN_TIME = {"now": "at(2.5, p1)", "sum": "accumulated(3, fires(d0))", "hit": "reached(3, p2 == 2)"}


def random_net(seed, *delays):
    """Two tokens in a ring, with vanishing markings, priorities, guards and resuming delays."""
    rng, net = random.Random(seed), srn.Net()
    net.parameter("two", 2)
    places = [net.place(f"p{k}", 2 * (k == 0)) for k in range(3)]
    flag, passing = net.place("flag"), net.place("passing")
    for k in range(3):
        net.timed(f"t{k}", rng.choice([0.3, 1, 2.5]), inputs=places[k], outputs=places[k - 2])
    net.timed("set", rng.choice([0.4, 1.5]) + places[0], outputs=flag, inhibitors=flag)
    net.timed("clear", 2, inputs=flag, priority=rng.choice([0, 1]))
    a, b = rng.sample(places, 2)
    net.timed("kick", 0.7, inputs=a, outputs=passing)
    net.immediate("back", 2, inputs=passing, outputs=a)
    net.immediate("on", 1, inputs=passing, outputs=b)
    for k, delay in enumerate(delays):
        a, b = rng.sample(places, 2)
        guard = f"flag == {k}" if len(delays) > 1 else rng.choice(["1", "flag == 0"])
        resume, target = not k and rng.random() < 0.5, rng.choice([a, b, b, b])
        net.timed(
            f"d{k}", delay=delay, inputs=a, outputs=target, guard=guard, resume=resume, priority=k
        )
    return net


def agree(ours, theirs):
    for name, value in theirs.items():
        assert abs(ours[name] - value) <= ours.errors[name] + theirs.errors[name], name


def against_phases(seed, count, measures):
    """A gamma delay has phases only if its shape is written as a number."""
    nets = (random_net(seed, *[f"gamma({shape}, 0.4)"] * count) for shape in ("two", 2))
    ours, theirs = (srn.solve(net, measures=measures) for net in nets)
    assert "regenerative" in ours.solver["summary"]
    assert "regenerative" not in theirs.solver["summary"]
    agree(ours, theirs)
    return ours


@pytest.fixture
def large(monkeypatch):
    """Take the methods for large periods."""

    def force():
        for module in (longrun, ticks):
            monkeypatch.setattr(module, "is_dense", lambda *_: False)

    return force


@pytest.mark.parametrize("seed", range(10))
def test_a_gamma_delay_agrees_with_its_phases(seed):
    against_phases(seed, 1 + seed % 2, LONG_RUN | (IN_TIME if seed in (1, 2) else {}))


@pytest.mark.parametrize("seed", range(6))
def test_one_general_delay_agrees_with_the_simulator(seed):
    delays = [0.7, "uniform(0.2, 1)", "weibull(1.5, 1)", 1.1, "lognormal(0, 1)", "empirical(0, 1)"]
    net, measures = random_net(seed, delays[seed]), LONG_RUN | (IN_TIME if seed % 5 == 0 else {})
    exact = srn.solve(net, measures=measures, tolerance=1e-6)
    runs = srn.simulate(net, measures=measures, precision=0.04, confidence=0.9999, seed=seed)
    for name, (low, high) in runs.intervals.items():
        assert low <= exact[name] <= high, name


@pytest.mark.parametrize("seed", range(4))
def test_the_methods_for_large_periods(seed, large):
    large()
    assert "iteration" in against_phases(seed, 1, LONG_RUN).solver["summary"]


@pytest.mark.parametrize("delay", [30, "weibull(1.5, 20)"])
def test_implicit_steps_agree_with_squaring(delay, large, monkeypatch):
    net = srn.Net()
    jobs = net.place("jobs", capacity=4)
    net.timed("arrive", 0.01, outputs=jobs)
    net.timed("leave", "50 * jobs", inputs=jobs, guard=jobs > 1)
    net.timed("flush", delay=delay, inputs={jobs: jobs})
    measures = {"full": "steady(jobs == 4)"} | (
        {"late": "at(70, jobs == 4)"} if delay == 30 else {}
    )
    dense = srn.solve(net, measures=measures)
    large()
    monkeypatch.setattr(sparse, "MOST_JUMPS", 100)
    stepped = srn.solve(net, measures=measures)
    assert "implicit steps" in stepped.solver["summary"]
    agree(stepped, dense)


@pytest.mark.parametrize("thorough", [False, True])
def test_weak_coupling_does_not_fool_the_iteration(thorough, large, monkeypatch):
    net = srn.Net()
    jobs, mode = net.place("jobs", capacity=70), net.place("mode", capacity=1)
    net.timed("arrive", "0.4 + 0.3 * mode", outputs=jobs)
    net.timed("serve", delay=1, inputs=jobs)
    net.timed("worsen", "1e-13 * (1 + jobs)", outputs=mode)
    net.timed("improve", 3e-13, inputs=mode)
    measures = {"mode": "steady(mode)", "full": "steady(jobs == 70)"}
    dense = srn.solve(net, measures=measures)
    large()
    if thorough:
        monkeypatch.setattr(iteration, "_ELIMINATION", (0, 0))
    agree(srn.solve(net, measures=measures), dense)
