"""A check on classes of markings, or part by part, finds what the whole graph shows."""

import pytest
from like_parts import like_parts

import srn
from srn.analysis.checks import check
from srn.reductions.symmetry import quotient


def assert_same_findings(net, reach, monkeypatch):
    whole, graph = srn.check(net, reach=reach), srn.explore(net)
    monkeypatch.setattr(check, "_QUICK", 0)
    monkeypatch.setattr(quotient, "LEAST_GAIN", 1.001)
    monkeypatch.setattr(check, "Reading", None)  # The whole graph must not be read.
    monkeypatch.setattr(check, "by_parts", lambda *_: None)
    reduced = srn.check(net, reach=reach)
    keys = "complete states vanishing bounds never_fire closed_class_count transient dead_markings"
    for key in keys.split():
        assert getattr(reduced, key) == getattr(whole, key), key
    assert reduced.closed_classes[0][:2] == whole.closed_classes[0][:2]
    ways = [
        (report.to_dead, report.closed_classes[0].way_in, *report.reach.values())
        for report in (reduced, whole)
    ]
    for one, other in zip(*ways, strict=True):
        assert (one is None) == (other is None)
        if one:
            assert len(one.firings) == len(other.firings)
            at = 0
            for name in one.firings:
                (at,) = (e.target for e in graph.edges(at) if e.transition == name)
            assert graph.markings[at] == one.marking
    return reduced


@pytest.mark.parametrize("features", ["crew pairs", "pool reset", "barrier erlang", "odd start"])
def test_classes(features, monkeypatch):
    net = like_parts(3, 4, {features, *features.split()})
    net.timed("never", 1, inputs={"crew": 5})
    reach = ["a0 + a1 + a2 + a3 == 0", "c1 > 0 and jobs < 3", "a1 > 1"]
    assert assert_same_findings(net, reach, monkeypatch).reach[reach[1]].marking["c1"] == 1


def test_dead_classes(monkeypatch):
    net = srn.Net()
    net.place("shots", 2)
    for i in range(5):
        net.timed(f"hit{i}", 1, inputs=[net.place(f"up{i}", 1), "shots"])
    assert assert_same_findings(net, [], monkeypatch).dead_markings == 10
