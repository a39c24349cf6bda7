"""Nets that are unbounded or will not fit, against closed forms. Each error must hold the truth."""

import json
import math
import runpy
from fractions import Fraction
from itertools import accumulate
from operator import mul

import pytest
from checkout import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

import srn
from srn.nets.definitions import parameter_values
from srn.reductions.cuts import reduction, truncation
from srn.statespace import stopping
from srn.statespace.rule import Rule
from srn.statespace.walks import Walker
from srn.translators import load, save


def queue(arrival=1, service=2, start=0, **more):
    net = srn.Net()
    net.timed("arrive", arrival, outputs=net.place("jobs", start), **more)
    net.timed("serve", service, inputs="jobs")
    return net


def mean_of_queue(service, room):
    """The mean length with arrivals at rate 1, by detailed balance in exact arithmetic."""
    weights = list(accumulate((1 / Fraction(service(n)) for n in range(1, room)), mul, initial=1))
    return float(sum(n * weight for n, weight in enumerate(weights)) / sum(weights))


def solved(net, measure, wanted, tolerance=1e-9, bound=None):
    result = srn.solve(net, measures={"m": measure}, only="m", tolerance=tolerance)
    assert abs(result["m"] - wanted) <= result.errors["m"] + 1e-14 * wanted
    assert result.errors["m"] <= tolerance * wanted
    assert any("counts only the markings that were explored" in note for note in result.notes)
    if bound is not None:
        assert any("an estimate, not a bound" in note for note in result.notes) != bound
    return result


def crew(units):
    """Unlike units that share a crew equally. The long run has a product form."""
    net, loads = srn.Net(), [1e-4 * (1 + k / units) for k in range(units)]
    failed = net.formula("failed", sum(net.place(f"down{k}") for k in range(units)))
    for k, own in enumerate(loads):
        net.timed(f"fail{k}", own * (k + 1), outputs=f"down{k}", inhibitors=f"down{k}")
        net.timed(f"repair{k}", (k + 1) / failed, inputs=f"down{k}")
    sums = [1.0]
    for own in loads:
        sums = [a + own * b for a, b in zip([*sums, 0], [0, *sums], strict=True)]
    return net, [math.factorial(k) * total for k, total in enumerate(sums)]


@pytest.fixture
def little_room(monkeypatch):
    monkeypatch.setattr(stopping, "_FORESIGHT_MARKINGS", 1000)
    monkeypatch.setattr("srn.limits.STATES", 100_000)


def test_a_place_that_only_counts_is_left_out():
    net = srn.Net()
    net.timed("fail", 0.25, inputs=net.place("up", 1), outputs=["down", net.place("failures")])
    net.timed("repair", 1, inputs=net.place("down"), outputs="up")
    result = solved(net, "steady(up)", 0.8, bound=True)
    assert result.states == 2
    assert "left out" in result.solver["summary"]
    assert dict(result.mean_tokens) == pytest.approx({"up": 0.8, "failures": math.inf, "down": 0.2})
    assert solved(net, "time_to(failures >= 5)", 24, bound=True).states == 10
    with pytest.raises(srn.LimitError, match=r"unbounded.*failures"):
        _ = result.distribution


def test_a_transition_of_higher_priority_is_kept_though_it_changes_nothing_measured():
    net = queue()
    net.timed("pause", 1, outputs=net.place("paused"), inhibitors="paused")
    net.timed("resume", 3, inputs="paused", priority=1)
    solved(net, "steady(fires(arrive))", 0.75)


def test_a_target_in_a_vanishing_marking_stops_nothing():
    net = srn.Net()
    net.timed("arrive", 2, outputs={net.place("jobs"): 3})
    net.immediate("drop", inputs={"jobs": 2}, guard="jobs == 3")
    solved(net, "time_to(jobs >= 3)", 1)


@pytest.mark.kernels
@pytest.mark.parametrize(
    ("net", "measure", "wanted", "tolerance", "bound"),
    [
        (queue(), "steady(jobs >= 100)", 2.0**-100, 1e-9, True),
        (queue(), "1 - steady(jobs < 80)", 2.0**-80, 1e-9, True),
        (queue(), "frequency(jobs >= 50)", 2.0**-50, 1e-9, True),
        (queue(0.99, 1), "steady(jobs)", 99, 1e-2, True),
        (queue(0.9, 1), "steady(jobs ** 2)", 171, 1e-3, True),
        (queue(50, "jobs / 2"), "at(2, jobs == 0)", math.exp(100 * math.expm1(-1)), 1e-9, True),
        (queue(50, "jobs / 2"), "at(2, jobs)", -100 * math.expm1(-1), 1e-4, False),
        (queue(2, 0), "accumulated(30, jobs)", 900, 1e-2, False),
        (queue("jobs", 0, 1), "at(3, jobs)", math.exp(3), 1e-3, False),
        (queue(0.9, 1, 5), "time_to(jobs == 0)", 50, 1e-2, False),
        (queue(start=1), "until(jobs == 0, jobs)", 2, 1e-9, False),
        (queue(start=5), "reached(inf, jobs == 0)", 1, 1e-9, True),
        (queue(start=1), "reached(inf, jobs == 0, jobs == 3)", 6 / 7, 1e-9, True),
        (queue("jobs + 1", "jobs + 5"), "steady(jobs)", 1 / 3, 1e-2, False),
        (queue(), "steady(1.9 ** jobs)", 10, 1e-2, False),
        (queue(), "steady(jobs + 1e80 * (jobs >= 200))", 1e80 * 2.0**-200, 1e-9, True),
        (queue(1, "0 if jobs == 500 else 2"), "steady(jobs)", 501, 1e-9, False),
    ],
)
def test_queues_with_no_bound(net, measure, wanted, tolerance, bound):
    solved(net, measure, wanted, tolerance, bound)


@pytest.mark.parametrize(("first", "last", "slow"), [(300, 600, 0.25), (70, 130, 0.5)])
def test_a_second_well_far_beyond_the_first(first, last, slow):
    wanted = mean_of_queue(lambda n: slow if first <= n < last else 2, 800)
    solved(queue(1, f"{slow} if jobs >= {first} and jobs < {last} else 2"), "steady(jobs)", wanted)


@pytest.mark.parametrize(
    ("net", "measure"),
    [
        (queue(1.0001, 1), "steady(jobs)"),
        (queue(1, 1), "steady(jobs == 0)"),
        (queue(1, "2 if jobs < 1e6 else 0.5"), "steady(jobs)"),
        (queue("1 + jobs / 5000"), "steady(jobs)"),
        (queue(1, "2 if jobs < 300 else 1 + 0.5 / jobs"), "steady(jobs)"),
        (queue(1, "0 if jobs == 12345678 else 2"), "steady(jobs)"),
        (queue(1, "2 if jobs < 300 else 0.5", 5), "time_to(jobs == 0)"),
    ],
)
def test_what_does_not_come_back_is_refused(net, measure):
    with pytest.raises(srn.LimitError, match=r"unstable.*jobs"):
        srn.solve(net, measures={"m": measure})


def test_a_reward_with_no_mean_is_refused():
    with pytest.raises(srn.ModelError, match="is inf in the marking"):
        srn.solve(queue(), measures={"m": "steady(jobs + 1e-30 * 2 ** jobs)"})


def test_a_fault_beyond_the_set_is_reported():
    with pytest.raises(srn.ModelError, match=r"serve.*-1 in the marking \{jobs=3001\}"):
        srn.solve(queue(1, "min(2, 3000 - jobs)"), measures={"m": "steady(jobs)"})


def test_a_rare_change_for_good_decides_the_long_run():
    def ageing(service):
        net = queue(1, service)
        net.timed("age", 1e-40, inputs=net.place("young", 1))
        return net

    solved(ageing("1.5 + young"), "steady(jobs)", 2)
    with pytest.raises(srn.LimitError, match="grow for ever in jobs"):
        srn.solve(ageing("2 * young"), measures={"m": "steady(jobs)"})


def test_a_rare_and_long_way_out(monkeypatch):
    monkeypatch.setattr(truncation.Drift, "find", lambda *args: None)
    net, fail, mend = queue(0.8, "up"), 1e-13, 1e-2
    net.timed("fail", fail, inputs=net.place("up", 1))
    net.timed("mend", mend, outputs="up", inhibitors="up")
    down = fail / (fail + mend)
    solved(net, "steady(jobs)", 0.8 * (1 + down / (fail + mend)) / (0.2 - down), bound=False)


def test_two_recurrent_classes():
    net = queue(1, "3 * fast + 1.5 * slow")
    net.timed("hire_fast", 1, inputs=net.place("open", 1), outputs=net.place("fast"))
    net.timed("hire_slow", 3, inputs="open", outputs=net.place("slow"))
    solved(net, "steady(jobs)", 0.25 * 0.5 + 0.75 * 2, 1e-6)


def test_erlang_service_follows_pollaczek_and_khinchine():
    net = srn.Net()
    net.timed("arrive", 0.8, outputs=net.place("jobs"))
    net.timed("serve", delay="erlang(4, 4)", inputs="jobs")
    solved(net, "steady(jobs)", 0.8 + 0.64 * 1.25 / 0.4, 1e-5, bound=False)


def test_a_fork_and_join_keeps_its_invariant_in_leaps():
    net = srn.Net()
    a, b, c, d = map(net.place, "abcd")
    net.timed("fork", 1, outputs=[a, b])
    net.timed("first", 3, inputs=a, outputs=c)
    net.timed("second", 3, inputs=b, outputs=d)
    net.immediate("join", inputs=[c, d])
    solved(net, "steady(a + c)", (12 - 1 / 3) / 16, 1e-5)  # Nelson and Tantawi.


def test_a_network_is_unstable_though_no_station_is_overloaded():
    """Lu and Kumar's: each station is busy 65% of the time, and their priorities starve both."""
    net = srn.Net()
    a, b, c, d = map(net.place, "abcd")
    net.timed("arrive", 1, outputs=a)
    net.timed("first", 20, inputs=a, outputs=b, guard=d == 0)
    net.timed("second", 1 / 0.6, inputs=b, outputs=c)
    net.timed("third", 20, inputs=c, outputs=d, guard=b == 0)
    net.timed("fourth", 1 / 0.6, inputs=d)
    with pytest.raises(srn.LimitError, match="grow for ever"):
        srn.solve(net, measures={"m": "steady(a)"})


def test_independent_queues_are_cut_one_by_one():
    net = srn.Net()
    for k in range(10):
        net.include(queue(), f"q{k}")
    result = solved(net, f"steady({' and '.join(f'q{k}.jobs >= 3' for k in range(10))})", 8.0**-10)
    assert result.states < 1000


def test_like_queues_that_share_a_server():
    net = srn.Net()
    jobs = [net.place(f"jobs{k}") for k in range(3)]
    for k, own in enumerate(jobs):
        net.timed(f"arrive{k}", 0.1, outputs=own)
        net.timed(f"serve{k}", 2 * own / sum(jobs), inputs=own)
    solved(net, "steady(jobs0)", 0.05 / 0.85, 1e-2)


@pytest.mark.kernels
def test_forty_unlike_units(little_room):
    net, weights = crew(40)
    result = solved(net, "steady(failed >= 1)", 1 - 1 / math.fsum(weights), 1e-3, bound=False)
    assert result.states < 10_000
    assert solved(net, "reached(1, failed > 0)", -math.expm1(-0.1353), bound=True).states == 41


def test_a_tolerance_out_of_reach_is_answered_with_one_within_it(monkeypatch):
    monkeypatch.setattr(truncation, "_USUAL_MARKINGS", 128)
    with pytest.raises(srn.ToleranceError, match="use --tolerance") as refusal:
        srn.solve(queue(0.8, 1), measures={"m": "steady(jobs)"}, tolerance=1e-12)
    solved(queue(0.8, 1), "steady(jobs)", 4, float(str(refusal.value).split()[-1]))


def test_max_states_is_a_limit_on_the_whole_and_on_a_truncation():
    with pytest.raises(srn.LimitError, match="more than 100 states"):
        srn.solve(queue(), measures={"m": "steady(jobs)"}, max_states=100)
    with pytest.raises(srn.LimitError, match=r"likeliest 2,000 states.*--max-states"):
        srn.solve(queue(2, 0), measures={"m": "at(5000, jobs)"}, max_states=2000)


@pytest.mark.parametrize(("cards", "states"), [(2, 4600), (7, 41_644_800)])
def test_a_net_that_fits_is_never_foreseen_not_to(cards, states):
    net = load(ROOT / "benchmarks/models/kanban.toml").with_parameters({"cards": cards})
    walker = Walker(Rule(net), parameter_values(net.parameters))
    assert not any(stopping._scatters_past(states, walker, n) for n in stopping._WALK_LENGTHS)
    assert stopping._scatters_past(states // 1000, walker, stopping._WALK_LENGTHS[-1])


def test_a_distant_bound_is_foreseen_only_if_it_is_too_far(little_room):
    assert not srn.solve(queue(guard="jobs != 50000")).notes
    assert solved(queue(guard="jobs != 5000000"), "steady(jobs)", 1).states < 1000


def test_sweeps_derivatives_hierarchies_and_every_mean(cli, tmp_path):
    net = queue("load", 1)
    net.parameter("load", 0.5)
    net.measure("length", "steady(jobs)")
    save(net, file := tmp_path / "queue.toml")
    swept = cli("sweep", file, "--vary", "load=0.2,0.9,1.5", "--csv").out.splitlines()
    assert [float(row.split(",")[1]) for row in swept[1:3]] == pytest.approx([0.25, 9], rel=1e-9)
    assert "grow for ever" in swept[3]
    found = srn.sensitivity(net)
    error = found.derivative_errors["length"]["load"]
    assert abs(found.derivatives["length"]["load"] - 4) <= error < 1e-5
    report = json.loads(cli("solve", file, "--all", "--json").out)
    assert report["throughput"] == pytest.approx({"arrive": 0.5, "serve": 0.5}, rel=1e-9)
    (plant := tmp_path / "plant.toml").write_text(
        'submodels.a = { file = "queue.toml" }\n'
        'submodels.b = { like = "a", imports = { load = "a.length * 0.8" } }\n'
        'measures.length = "b.length"\n'
    )
    assert srn.solve(load(plant))["length"] == pytest.approx(4, rel=1e-9)


@st.composite
def small_nets(draw):
    net, places = srn.Net(), ["a", "b", "c"]
    rate, place = st.sampled_from([1e-3, 0.1, 1.0]), st.sampled_from(places)
    for name in places:
        net.place(name, draw(st.integers(0, 1)), draw(st.sampled_from([1, 4, 12])))
        net.timed(f"in_{name}", draw(rate), outputs=name, guard=f"{draw(place)} < 9")
        slowing = f"5 if {draw(place)} < {draw(st.integers(2, 12))} else {draw(rate)}"
        net.timed(f"out_{name}", slowing, inputs=name, priority=draw(st.sampled_from([0, 0, 1])))
    if draw(st.booleans()):
        net.immediate("move", inputs={"a": 3}, outputs="b")
    else:
        net.timed("move", draw(rate), inputs="a", outputs={"c": 2})
    condition = f"{draw(place)} + {draw(place)} >= {draw(st.integers(2, 5))}"
    asked = ["steady({})", "frequency({})", "at(3, {})", "reached(4, {}, b > 2)", "until({}, b)"]
    asked += ["steady(fires(move))", "accumulated(2, c + enabled(out_a))"]
    return net.with_measures({f"m{k}": text.format(condition) for k, text in enumerate(asked)})


@settings(max_examples=5)
@given(small_nets(), st.sampled_from([1e-2, 1e-6]))
def test_cuts_agree_with_the_whole_net(net, tolerance):
    whole = srn.solve(net)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reduction, "_obstacle", lambda solution: srn.LimitError("no room"))
        cut = srn.solve(net, tolerance=tolerance)
    for name, value in whole.items():
        assert cut[name] == value or abs(cut[name] - value) <= cut.errors[name] + whole.errors[name]


def test_the_recursion_for_many_lines_agrees_with_their_net():
    exact = runpy.run_path(str(ROOT / "examples/shared_repair_lines.py"))["unavailability"]
    system = load(ROOT / "examples/systems/shared_repair_plain.toml")
    units = [(part.failure_rate, part.repair_rate) for part in system.subsystems]
    for lines in (1, 2, 3):
        found = srn.solve(system, {"lines": lines}, only="unavailability")["unavailability"]
        assert exact(units, lines) == pytest.approx(found, rel=1e-9)
    page = (ROOT / "docs/systems/shared-repair.md").read_text(encoding="utf-8")
    assert all(f"{exact(units, lines):.3e}" in page for lines in (10, 20))
