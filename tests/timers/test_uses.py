"""General delays in reports, sweeps, hierarchies and independent parts, and the refusals."""

import math

import pytest

import srn
from srn.statespace import periods
from srn.translators import load

UNIT = """
parameters = { mttr = 6 }
places = { up = 1, down = 0 }
transitions.fail = { rate = 0.25, inputs = "up", outputs = "down" }
transitions.repair = { delay = "mttr", inputs = "down", outputs = "up" }
measures.a = "steady(up)"
"""


@pytest.fixture
def unit(tmp_path):
    (path := tmp_path / "unit.toml").write_text(UNIT)
    return load(path)


def test_reports_speak_of_the_net_as_written(unit):
    result = srn.solve(unit)
    assert result.states == 2
    assert result.distribution[{"down": 1}] == pytest.approx(0.6)
    assert dict(result.mean_tokens) == pytest.approx({"up": 0.4, "down": 0.6})
    assert dict(result.throughput) == pytest.approx({"fail": 0.1, "repair": 0.1})
    with pytest.raises(srn.ModelError, match="no Markov chain"):
        _ = result.generator


def test_a_sweep_over_the_length(unit):
    assert list(srn.sweep(unit, {"mttr": [0, 1, 12]})["a"]) == pytest.approx([1, 0.8, 0.25])


def test_a_submodel(unit, tmp_path):
    (path := tmp_path / "top.toml").write_text(
        'submodels.unit = { file = "unit.toml" }\nmeasures.both = "unit.a ** 2"\n'
    )
    assert srn.solve(load(path))["both"] == pytest.approx(0.16)


def repairs(coupled):
    net = srn.Net()
    a, b = net.place("a"), net.place("b")
    for place, length in ((a, 1), (b, 3)):
        net.timed(f"fail_{place}", 1 + a * b if coupled else 1, outputs=place, inhibitors=place)
        net.timed(f"mend_{place}", delay=length, inputs=place)
    return net


def test_independent_parts_have_a_timer_each():
    result = srn.solve(repairs(False), measures={"x": "steady(a and b)", "y": "at(0.5, a and b)"})
    assert dict(result) == pytest.approx({"x": 3 / 8, "y": math.expm1(-0.5) ** 2})


def test_an_overlap_is_refused_with_both_delays_and_a_marking():
    with pytest.raises(srn.ModelError) as refusal:
        srn.solve(repairs(True), measures={"x": "steady(a)"})
    for part in ("'mend_a'", "'mend_b'", "{a=1, b=1}", "srn simulate", "--fit"):
        assert part in str(refusal.value)
    assert srn.solve(repairs(True), measures={"x": "steady(a)"}, fit=2).solver["approximate"]


def test_an_overlap_beyond_the_goal_does_no_harm():
    assert srn.solve(repairs(True), measures={"x": "time_to(a or b)"})["x"] == pytest.approx(0.5)


def test_servers_may_be_many_while_one_at_most_is_busy():
    def queue(room):
        net = srn.Net()
        jobs = net.place("jobs", capacity=room)
        net.timed("arrive", 1, outputs=jobs)
        net.timed("serve", delay=3, inputs=jobs, servers="inf")
        return srn.solve(net, measures={"x": "steady(jobs)"})["x"]

    assert queue(1) == pytest.approx(0.75)
    with pytest.raises(srn.ModelError, match=r"'serve' overlaps itself in the marking \{jobs=2\}"):
        queue(2)


def test_timers_that_never_repeat_have_no_long_run(monkeypatch):
    monkeypatch.setattr(periods, "_MOST_AGES", 600)
    net = srn.Net()
    bad = net.place("bad")
    net.timed("fail", 1, outputs=bad, inhibitors=bad)
    for name, period in (("one", 1), ("other", math.pi)):
        net.timed(name, delay=period, inputs={bad: bad})
    with pytest.raises(srn.ModelError, match=r"'one' and 'other' .* do not repeat"):
        srn.solve(net, measures={"x": "steady(bad)"})


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ("at(1, fires(repair))", "accumulated"),
        ("steady(fires(repair) ** 2)", "only be a factor"),
        ("time_to(2 * fires(repair))", "condition"),
        ("at(-1, up)", "0 or more"),
    ],
)
def test_measures_that_mean_nothing_are_refused(unit, measure, words):
    with pytest.raises(srn.ModelError, match=words):
        srn.solve(unit, measures={"x": measure})


def test_delays_of_no_length_may_not_loop():
    net = srn.Net()
    net.timed("spin", delay=0, inputs=net.place("p", 1), outputs="p")
    with pytest.raises(srn.ModelError, match=r"spin.* for ever in zero time"):
        srn.solve(net, measures={"x": "steady(p)"})
