"""The event loop in Python, in machine code, and in machine code that checks its indices."""

import _thread
import threading

import pytest

import srn


def workshop(delay):
    """Every step of the loop: ties, paused clocks, priorities, impulses and a lost target."""
    net = srn.Net()
    jobs, taken = net.place("jobs", capacity=3), net.place("taken")
    net.timed("arrive", 2, outputs=jobs, guard="calm == 1")
    net.timed("serve", delay=delay, inputs=jobs, servers="1 + calm", resume=True)
    net.timed("storm", delay=2 if delay == 1 else "gamma(0.5, 4)", inputs=net.place("calm", 1))
    net.timed("clear", 1, outputs="calm", inhibitors="calm", priority=1)
    net.timed("borrow", 1, inputs=jobs, outputs=taken)
    net.immediate("give_back", 4, inputs=taken, outputs=jobs)
    net.immediate("lose", 1, inputs=taken)
    measures = ["steady(jobs)", "frequency(calm == 0)", "at(3, jobs)", "reached(1, jobs == 3)"]
    measures += ["accumulated(4, fires(lose))", "time_to(jobs == 3)", "reached(inf, jobs > 3)"]
    return net.with_measures({measure: measure for measure in measures})


def bounce():
    net = srn.Net()
    a, b = net.place("a"), net.place("b", 1)
    net.timed("go", 2, inputs=a, outputs=b)
    net.immediate("again", 3, inputs=b, outputs=b)
    net.immediate("back", 1, inputs=b, outputs=a)
    return net.with_measures({"m": "at(1, fires(again))"})


DELAYS = [1, "uniform(0, 1)", "weibull(2, 1)", "lognormal(-1, 1)", "hypoexponential(3, 4)"]


@pytest.mark.parametrize("net", [*map(workshop, DELAYS), bounce()], ids=[*map(str, DELAYS), "at"])
def test_every_mode_gives_the_same_result(net, monkeypatch):
    results = []
    for mode in ("compiled", "checked", "interpreted"):
        monkeypatch.setenv("SRN_KERNELS", mode)
        results.append(srn.simulate(net, replications=12, horizon=10, events=1e5, seed=3))
    first, *others = results
    for result in others:
        assert (result.solver, result.notes) == (first.solver, first.notes)
        for name, ends in first.intervals.items():
            assert result.intervals[name] == pytest.approx(ends, rel=1e-9)


@pytest.mark.parametrize("mode", ["compiled", "interpreted"])
def test_a_delay_that_overflows_is_named(mode, monkeypatch):
    monkeypatch.setenv("SRN_KERNELS", mode)
    net = srn.Net()
    net.timed("tick", 1)
    net.timed("wait", delay="lognormal(800, 1)")
    with pytest.raises(srn.ModelError, match=r"wait.delay: a delay came to more than"):
        srn.simulate(net, measures={"m": "accumulated(1, fires(wait))"})


def test_python_has_a_smaller_budget(monkeypatch):
    monkeypatch.setenv("SRN_KERNELS", "interpreted")
    # One replication may take 1/16 of the budget, which in machine code is 6,250,000 events.
    with pytest.raises(srn.LimitError, match=r"stopped after \d\d,\d\d\d events"):
        srn.simulate(bounce(), measures={"far": "at(1e9, a)"}, only="far")


@pytest.mark.parametrize("mode", ["compiled", "interpreted"])
def test_ctrl_c_stops_a_run_that_would_not_end(mode, monkeypatch):
    monkeypatch.setenv("SRN_KERNELS", mode)
    srn.simulate(bounce(), replications=2)  # So that the interrupt comes after any compiling.
    timer = threading.Timer(0.3, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        srn.simulate(bounce(), measures={"far": "at(1e15, a)"}, only="far", events=1e15)
