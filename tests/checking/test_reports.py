"""What `check` says of behaviour, against a plain search and nets that are easy to follow."""

import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import srn
from srn.statespace import survey
from srn.translators import load, save

EXAMPLES = Path(__file__).parents[2] / "examples"
DUPLEX = EXAMPLES / "duplex.toml"


def machine(edges, size, immediate=()):
    """One token that moves along `edges`."""
    net = srn.Net()
    for k in range(size):
        net.place(f"s{k}", int(k == 0))
    for number, (a, b) in enumerate(edges):
        declare = net.immediate if a in immediate else net.timed
        declare(f"t{number}", 1, inputs=f"s{a}", outputs=f"s{b}")
    return net


def distances(edges, start):
    found, queue = {start: 0}, [start]
    for state in queue:
        for b in (b for a, b in edges if a == state and b not in found):
            found[b] = found[state] + 1
            queue.append(b)
    return found


@settings(max_examples=80)
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), max_size=10))
def test_behaviour_agrees_with_a_plain_search(edges):
    report = srn.check(machine(edges, 6), reach=[f"s{k}" for k in range(6)])
    near = distances(edges, 0)
    futures = {k: frozenset(distances(edges, k)) for k in near}
    closed = {f for k, f in futures.items() if all(k in futures[j] for j in f)}
    dead = [k for k in near if all(a != k for a, _ in edges)]
    assert report.never_fire == tuple(f"t{n}" for n, (a, _) in enumerate(edges) if a not in near)
    assert sorted(part.states for part in report.closed_classes) == sorted(map(len, closed))
    assert report.transient == len(near) - sum(map(len, closed))
    assert report.dead_markings == len(dead)
    assert (report.to_dead and len(report.to_dead.firings)) == min(
        map(near.get, dead), default=None
    )
    for k in range(6):
        way = report.reach[f"s{k}"]
        assert (way and len(way.firings)) == near.get(k)
        assert report.bounds[f"s{k}"].most == (k in near)
        state = 0
        for name in way.firings if way else ():
            source, target = edges[int(name[1:])]
            assert source == state
            state = target
        assert not way or (state == k and way.marking[f"s{k}"] == 1)


def test_the_duplex(cli):
    run = cli("check", DUPLEX, "--reach", "up == 0", "--reach", "down == 2", "--json")
    data = json.loads(run.out)
    assert (run.status, data["states"], data["vanishing"], data["complete"]) == (0, 3, 1, True)
    assert data["p_invariants"] == [
        {"weights": {"up": 1, "down": 1, "fixing": 1}, "total": 2},
        {"weights": {"crew": 1, "fixing": 1}, "total": 1},
    ]
    assert data["bounds"]["down"] == {"least": 0, "most": 1, "limit": 1}
    assert data["reach"]["up == 0"]["firings"] == ["fail", "start", "fail"]
    assert data["reach"]["down == 2"] is None


def test_a_condition_is_sought_in_tangible_markings_first():
    report = srn.check(load(DUPLEX), reach=["down == 1", "down == 1 and crew == 1"])
    tangible, passing = report.reach.values()
    assert (len(tangible.firings), tangible.vanishing) == (3, False)
    assert (passing.firings, passing.vanishing) == (("fail",), True)
    assert "only in passing" in str(report)


def test_a_rate_of_zero_stops_a_transition(cli):
    out = cli("check", DUPLEX, "--set", "lam=0").out
    assert "never fire: fail, start, repair" in out
    assert "nearest: the start, {up=2, crew=1}" in out


def test_a_timeless_trap_is_reported_and_fails_the_command(cli, tmp_path):
    save(machine([(0, 1), (1, 2), (2, 1)], 3, immediate=(1, 2)), tmp_path / "trap.toml")
    run = cli("check", tmp_path / "trap.toml")
    assert "a timeless trap, with t1, t2: t0 -> {s1=1}" in run.out
    assert run.status == 1
    assert "t1, t2 fire for ever in zero time" in run.err


def queue():
    net = srn.Net()
    net.place("waiting"), net.place("idle", 2), net.place("busy"), net.place("stuck")
    net.timed("arrive", 1, outputs="waiting")
    net.timed("jam", 1, inputs="idle", outputs="busy", guard="waiting > 1e6")
    return net


def test_an_unbounded_net_is_reported_as_far_as_it_goes(monkeypatch):
    monkeypatch.setattr(survey, "SEARCH_MARKINGS", 2000)
    report = srn.check(queue(), reach=["waiting == 1500", "busy > 0"])
    assert not report.complete
    assert "unbounded" in report.notes[0]
    assert (report.bounds["waiting"].limit, report.bounds["busy"]) == (None, (0, 0, 2))
    assert (report.dead_markings, report.closed_class_count) == (0, 0)
    text = str(report)
    assert "arrive (1,500 times) -> {waiting=1500, idle=2}" in text
    assert "not seen to fire: jam" in text
    assert "reach busy > 0: not among those explored" in text
    assert "never fire" not in text


def test_max_states_cuts_the_report_short():
    report = srn.check(queue(), max_states=10, reach="busy > 0")
    assert not report.complete
    assert report.states < 100


@pytest.mark.parametrize(
    ("condition", "words"),
    [("upp > 0", "did you mean 'up'"), ("0 / down > 0", "undefined in the marking {up=2, crew=1}")],
)
def test_a_faulty_condition_is_explained(cli, condition, words):
    run = cli("check", DUPLEX, "--reach", condition)
    assert (run.status, run.out) == (1, "")
    assert words in run.err


def test_a_hierarchy_is_checked_with_the_values_that_it_imports():
    source, pool = machine([(0, 1), (1, 0)], 2), srn.Net()
    source.measure("half", "steady(s0)")
    pool.place("units", pool.parameter("n", 1))
    whole = srn.Hierarchy()
    whole.submodel("source", source)
    whole.submodel("pool", pool, {"n": "ceil(13 * source.half)"})
    outer = srn.Hierarchy()
    outer.submodel("site", whole)
    reports = srn.check(outer)
    assert list(reports) == ["site.source", "site.pool"]
    assert reports["site.pool"].bounds["units"].most == 7
    with pytest.raises(srn.ModelError, match="--net"):
        srn.check(whole, reach="units > 0")


def test_a_hierarchy_that_cannot_be_solved_is_still_checked():
    broken, user = machine([(0, 1), (1, 0)], 2, immediate=(0, 1)), srn.Net()
    broken.measure("m", "steady(s0)")
    user.parameter("x", 1)
    whole = srn.Hierarchy()
    whole.submodel("broken", broken)
    whole.submodel("user", user, {"x": "broken.m"})
    reports = srn.check(whole)
    assert "own values" in reports.notes[0]
    assert str(reports.faults[0]).startswith("broken: the immediate transitions t0, t1")


@pytest.mark.parametrize("plain_size", [400, 0])
def test_pepa_is_reported_by_its_actions_and_states(cli, tmp_path, monkeypatch, plain_size):
    monkeypatch.setattr("srn.translators.pepa.translation.PLAIN_SIZE", plain_size)
    (tmp_path / "a.pepa").write_text(
        "P = (go, 1).Q; Q = (go, 1).R; R = (halt, 1).P; S = (other, 1).S;\nP <halt> S"
    )
    out = cli("check", tmp_path / "a.pepa", "--reach", "R == 1").out
    assert "never fire: halt\n" in out
    assert "go (2 times) -> {R" in out


@pytest.mark.parametrize("extension", ["pnml", "pnpro"])
def test_imported_nets(cli, tmp_path, extension):
    save(machine([(0, 1), (1, 2), (0, 2)], 3), tmp_path / f"a.{extension}")
    assert "nearest: t2 -> {s2=1}" in cli("check", tmp_path / f"a.{extension}").out


def test_a_closed_form_is_checked_by_its_net(cli):
    file = EXAMPLES / "systems" / "critical_state.toml"
    closed_form = cli("check", file, "--set", "method=closed-form").out
    assert "good + failed == 10" in closed_form


def test_fixed_delays_are_said_to_be_ignored():
    net = machine([(0, 1)], 2)
    net.timed("back", delay=5, inputs="s1", outputs="s0")
    report = srn.check(net)
    assert (report.states, report.transient) == (2, 0)
    assert "any order" in report.notes[0]


def test_odd_names_stay_text(cli, tmp_path):
    name, net = '=a"<b>\\n\x1b[31m', srn.Net()
    net.timed(name, 1, inputs=net.place(name, 1))
    save(net, tmp_path / "odd.toml")
    out = cli("check", tmp_path / "odd.toml").out
    assert '`=a"<b>\\n\\x1b[31m`: 0 to 1' in out
    data = json.loads(cli("check", tmp_path / "odd.toml", "--json").out)
    assert (list(data["bounds"]), data["to_dead"]["firings"]) == ([name], [name])
