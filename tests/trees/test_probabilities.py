"""Fault trees and diagrams with shared parts, against truth tables and closed forms."""

from fractions import Fraction
from itertools import combinations
from math import comb, exp

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth_tables import chance, gates, model_of, occurs, states, trees

import srn
from srn.diagrams import compilation
from srn.native import memory
from srn.translators import load, save


def holds(result, name, exact):
    """The value has its digits, and its error covers what it lacks."""
    gap = abs(Fraction(result[name]) - exact)
    return gap <= result.errors[name] + 1.2e-16 * exact and gap <= 1e-9 * exact


def unit(lam=1, mu=9):
    net = srn.Net()
    up, down = net.place("up", 1), net.place("down")
    net.timed("fail", net.parameter("lam", lam), inputs=up, outputs=down)
    net.timed("repair", net.parameter("mu", mu), inputs=down, outputs=up)
    net.measure("availability", srn.steady(up))
    return net


def bridge(part, net):
    model = srn.Hierarchy()
    model.parameter("lam", 1)
    for name in "abcde":
        model.submodel(name, net, {"lam": "lam"})
    paths = [model.series(path, map(part.format, path)) for path in ("ac", "bd", "aed", "bec")]
    model.parallel("bridge", paths)
    return model


def bridge_law(p):
    return 2 * p**2 + 2 * p**3 - 5 * p**4 + 2 * p**5


def bridge_slope(p):
    return 4 * p + 6 * p**2 - 20 * p**3 + 10 * p**4


@settings(max_examples=150)
@given(trees())
def test_random_trees_agree_with_their_truth_tables(tree):
    result = srn.solve(model_of(*tree), measures={"yes": "top", "no": "1 - top"})
    exact = chance(*tree)
    assert holds(result, "yes", exact) and holds(result, "no", 1 - exact)


@settings(max_examples=25)
@given(trees())
def test_derivatives_by_events(tree):
    events, table = tree
    found = srn.sensitivity(model_of(*tree), only="top")
    for name, slope in found.derivatives["top"].items():
        exact = chance(events | {name: 1}, table) - chance(events | {name: 0}, table)
        assert abs(Fraction(slope) - exact) <= found.derivative_errors["top"][name] + 3e-16 * abs(
            exact
        )


@settings(max_examples=25)
@given(gates("abcd"), st.lists(st.sampled_from([1, 3, 2**-40, 2**-90]), min_size=4, max_size=4))
def test_frequencies_agree_with_the_flows_between_states(table, rates):
    rates = dict(zip("abcd", map(Fraction, rates), strict=True))
    model = model_of({}, table)
    for name, rate in rates.items():
        model.submodel(f"net_{name}", unit(float(rate), 1))
        model.gate(name, "not", f"net_{name}")
    exact = sum(
        p * (1 if name in down else rate)
        for down, p in states({name: r / (1 + r) for name, r in rates.items()}).items()
        for name, rate in rates.items()
        if occurs(table, down ^ {name}) > occurs(table, down)
    )
    assert holds(srn.solve(model, measures={"f": "frequency(top)"}), "f", exact)


def ring(size):
    """One token that goes round, so that it is at place k with a chance in step with k + 1."""
    net = srn.Net()
    places = [net.place(f"p{k}", int(k == 0)) for k in range(size)]
    for k, place in enumerate(places):
        net.timed(f"t{k}", f"1 / {k + 1}", inputs=place, outputs=places[(k + 1) % size])
    return net


@settings(max_examples=25)
@given(gates(["x", "y", "z", "e", "f"]))
def test_conditions_of_one_net_are_joint(table):
    where, events = {"x": {0, 1}, "y": {1, 2}, "z": {3}}, {"e": "0.25", "f": "1e-20"}
    model = model_of(events, table)
    model.submodel("ring", ring(4))
    for name, places in where.items():
        model.formula(name, f"steady({' + '.join(f'ring.p{k}' for k in places)})")
    exact = sum(
        Fraction(k + 1, 10) * p
        for k in range(4)
        for true, p in states(events).items()
        if occurs(table, true | {name for name in where if k in where[name]})
    )
    assert holds(srn.solve(model, only="top"), "top", exact)


def test_many_conditions_of_one_net_are_gathered():
    model = srn.Hierarchy()
    model.submodel("ring", ring(12))
    parts = [f"steady(ring.p{k})" for k in range(12)]
    low = model.gate("low", "or", [*parts[:6], model.event("e", 0.5)])
    model.gate("top", "and", [model.gate("high", 1, parts[3:]), low])
    assert srn.solve(model)["top"] == pytest.approx((15 + 57 / 2) / 78, rel=1e-12)
    model.gate("vote", 2, [*parts, "e"])
    with pytest.raises(srn.LimitError, match="8 joint conditions"):
        srn.solve(model, only="vote")


def test_joint_parts_have_a_frequency_and_must_be_conditions():
    model = srn.Hierarchy()
    model.submodel("ring", ring(4))
    model.parallel("odd", ["steady(ring.p1)", "steady(ring.p3)"])
    assert srn.solve(model, measures={"f": "frequency(odd)"})["f"] == pytest.approx(0.2)
    model.parallel("shares", ["steady(ring.p1 / 2)", "steady(ring.p3)"])
    with pytest.raises(srn.ModelError, match="not always 0 or 1"):
        srn.solve(model, only="shares")


@pytest.mark.parametrize("part", ["{}", "{}.up", "not {}.down", "{}.down == 0"])
def test_the_operators_apply_to_a_bridge(part):
    measures = {"s": "steady(bridge)", "f": "frequency(bridge)", "t": "at(0.1, bridge)"}
    assert dict(srn.solve(bridge(part, unit()).with_measures(measures), only=measures)) == {
        "s": pytest.approx(bridge_law(0.9), rel=1e-9),
        "f": pytest.approx(bridge_slope(0.9) * 0.9, rel=1e-9),
        "t": pytest.approx(bridge_law(0.9 + 0.1 * exp(-1)), rel=1e-9),
    }
    measures = {"mttf": "time_to(not bridge)", "r": "1 - reached(2, not bridge)"}
    found = srn.sensitivity(bridge(part, unit(mu=0)), measures=measures)
    assert found.measures["mttf"] == pytest.approx(49 / 60, rel=1e-9)
    assert found.measures["r"] == pytest.approx(bridge_law(exp(-2)), rel=1e-9)
    assert found.derivatives["mttf"]["lam"] == pytest.approx(-49 / 60, rel=1e-7)


def test_copies_and_events_in_an_operator():
    model = srn.Hierarchy()
    model.submodel("a", unit(2, 5))
    model.parallel("pair", "a", copies=2)
    model.series("all", ["pair", model.event("switch", 0.75)])
    found = srn.sensitivity(model, measures={"mttf": "time_to(not pair)"})
    assert found.measures["mttf"] == pytest.approx((3 * 2 + 5) / (2 * 2**2))
    assert dict(found.derivatives["mttf"]) == pytest.approx({"a.lam": -1, "a.mu": 1 / 8})
    model.series("spared", ["pair", model.parameter("spares", 1) > 0])
    assert srn.solve(model, measures={"m": "time_to(not spared)"})["m"] == pytest.approx(11 / 8)
    model.parallel("always", ["pair", "not pair"])
    assert srn.solve(model, measures={"m": "at(1, always)"})["m"] == 1
    result = srn.solve(model, measures={"m": "steady(all)", "n": "all"})
    assert result["m"] == pytest.approx(0.75 * (1 - (2 / 7) ** 2)) == result["n"]


@pytest.mark.parametrize(
    ("parts", "measure", "message"),
    [
        (["a.up", "b.up"], "top", r"is a condition on markings.*steady\(top\)"),
        (["a", 0.5], "time_to(not top)", "'0.5' is only a probability"),
        (["a", "at(1, b.up)"], "at(1, top)", r"'at\(1, b.up\)' is only a probability"),
        (["a", "steady(b.up / 2)"], "time_to(not top)", "not always 0 or 1"),
        (["a", "twins"], "time_to(not top)", "copies are independent"),
        (["twins"], "time_to(not top or a.down)", "copies are independent"),
        ([0.5, "e"], "steady(top)", "needs a diagram with a submodel"),
        (["e", "a"], "frequency(top)", "'e' has none"),
        (["e"], "not e", "write 1 - e"),
        (["0.9 * a.up"], "steady(top)", "is no condition"),
        (["a and 0.9"], "top", "is a number"),
        (["a.upp"], "top", "no measure 'upp'"),
        (["bad"], "top", r"events\.bad: .*'1\.5' is 1\.5"),
    ],
)
def test_what_cannot_be_worked_out_is_refused(parts, measure, message):
    model = srn.Hierarchy()
    model.submodel("b", model.submodel("a", unit()))
    model.parallel("twins", "a", copies=2)
    model.event("e", 0.5), model.event("bad", 1.5), model.series("top", parts)
    with pytest.raises(srn.ModelError, match=message):
        srn.solve(model, measures={"m": measure})


def test_a_tiny_unavailability_and_its_frequency_and_derivatives():
    measures = {"down": "1 - bridge", "f": "frequency(bridge)"}
    found = srn.sensitivity(bridge("{}", unit(mu=1)), {"lam": 1e-15}, measures=measures)
    assert dict(found.measures) == pytest.approx({"down": 2e-30, "f": 4e-30}, rel=1e-12, abs=0)
    assert [found.elasticities[name]["lam"] for name in measures] == pytest.approx([2, 2])


def test_a_fixed_point_runs_through_a_diagram():
    """Two of three, written with shared parts: x = 3 p^2 - 2 p^3, and p = x / (x + lam)."""
    model = srn.Hierarchy()
    lam = model.parameter("lam", Fraction(27, 32) / 3)
    for name in "abc":
        model.submodel(name, unit(), {"lam": lam, "mu": "vote"})
    model.parallel("vote", [model.series("".join(two), two) for two in combinations("abc", 2)])
    found = srn.sensitivity(model, only="vote")
    assert holds(found.measures, "vote", Fraction(27, 32))
    # With g = dx/dp = 9/8 and s = x + lam = 9/8: dx = g (lam dx - x dlam) / s^2.
    assert found.derivatives["vote"]["lam"] == pytest.approx(-1, rel=1e-7)


def test_a_sweep_builds_its_diagram_once(monkeypatch):
    orders, calls = compilation._orders, []
    monkeypatch.setattr(compilation, "_orders", lambda f: calls.append(f) or orders(f))
    model = srn.Hierarchy()
    events = [model.event(name, 0.5) for name in "abc"]
    model.gate(
        "top", "or", [model.gate(f"{x}{y}", "and", [x, y]) for x, y in combinations(events, 2)]
    )
    found = srn.sweep(model, {"a": [0, 0.25, 1]})
    assert list(found["top"]) == pytest.approx([0.25, 0.375, 0.75])
    assert len(calls) == 1


def grid(size, p=0.25):
    """Some row and some column of a square have failed throughout."""
    model = srn.Hierarchy()
    cells = [[model.event(f"e{i}_{j}", p) for j in range(size)] for i in range(size)]
    for name, lines in {"row": cells, "column": zip(*cells, strict=True)}.items():
        model.gate(name, "or", [model.gate(f"{name}{k}", "and", x) for k, x in enumerate(lines)])
    model.gate("top", "and", ["row", "column"])
    return model


@pytest.mark.kernels
@pytest.mark.parametrize("race", [10**9, 300])
def test_a_diagram_that_grows_and_is_raced(monkeypatch, race):
    monkeypatch.setattr(compilation, "_HEAD_START", 101)
    monkeypatch.setattr(compilation, "_RACE", race)
    n, p = 6, Fraction(1, 4)
    exact = sum(
        (-1) ** (i + j) * comb(n, i) * comb(n, j) * p ** (n * (i + j) - i * j)
        for i in range(1, n + 1)
        for j in range(1, n + 1)
    )
    assert holds(srn.solve(grid(n)), "top", exact)
    assert srn.cut_sets(grid(n)).count == n * n


def test_a_diagram_that_will_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "fits", lambda size: size < 50_000)
    with pytest.raises(srn.LimitError, match=r"gates\.top: .* does not fit"):
        srn.solve(grid(12))


def test_a_long_chain_of_gates_needs_no_recursion():
    model = srn.Hierarchy()
    last = power = model.event("power", 0.5)
    for k in range(1200):
        last = model.gate(f"g{k}", "or", [last, model.event(f"e{k}", 1e-3), power])
    assert srn.solve(model)["g1199"] == pytest.approx(1 - 0.5 * 0.999**1200, rel=1e-12)


def test_a_file_comes_back_the_same_and_reports_its_top_gates(tmp_path):
    (tmp_path / "tree.toml").write_text(
        'events = { a = 0.5, b = "p", c = 0.125 }\nparameters = { p = 0.25, k = 2 }\n[gates]\n'
        'x = { xor = ["a", "b"] }\nn = { not = "c" }\nv = { k = "k", of = ["x", "n", "a"] }\n'
        'both = { and = ["a", "not b"] }\nany = { or = "both" }\n'
    )
    save(model := load(tmp_path / "tree.toml"), tmp_path / "again.toml")
    assert load(tmp_path / "again.toml") == model
    assert dict(srn.solve(model)) == pytest.approx({"v": 0.375 + 0.25 * 0.875, "any": 0.375})


@pytest.mark.parametrize(
    ("gate", "message"),
    [
        ('{ xor = ["a"] }', "takes two parts"),
        ('{ not = ["a", "a"] }', "takes one part"),
        ('{ and = "a", or = "a" }', "write one of"),
        ("{ k = 1 }", "write one of"),
        ('{ k = "or", of = "a" }', r"gates\.g\.k"),
        ('{ k = 2, of = ["a"] }', "from 1 to 1"),
        ("{ or = [] }", "at least one part"),
        ('{ or = ["a", "g"] }', "in terms of itself"),
        ('{ or = ["aa"] }', "did you mean 'a'"),
        ('{ nor = ["a"] }', "did you mean 'or'"),
    ],
)
def test_faulty_gates_are_refused(tmp_path, gate, message):
    (tmp_path / "tree.toml").write_text(f"events.a = 0.5\ngates.g = {gate}\n")
    with pytest.raises(srn.ModelError, match=message):
        srn.solve(load(tmp_path / "tree.toml"))
