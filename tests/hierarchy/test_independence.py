"""A unit is one thing however it is spelt. Parts whose dependence is unknown are refused."""

from itertools import combinations
from math import exp

import pytest

import srn
from srn.library import CriticalState

SAME = ["a", "a.availability", "1 - a.busy", "steady(a.down == 0)", "alias", "not a.busy", "one"]
APART = [
    "a",
    "at(5, a.up)",
    "at(6, a.up)",
    "1 - reached(5, a.down > 0)",
    "1 - reached(5, a.down > 1)",
    "exp(-1 / a.mttf)",
    "derated",
    "either * b.availability",
    "1 - frequency(one)",
]


@pytest.fixture
def plant(unit):
    model = srn.Hierarchy()
    model.parameter("p", 0.5)
    model.submodel("a", unit)
    model.submodel("b", unit, {"mu": "10 * a.availability"})
    model.formula("derated", "p * a.availability")
    model.formula("alias", "a.availability")
    model.parallel("either", ["a", "p"])
    model.series("one", "a")
    return model


def either_or_half(model, parts):
    model.parallel("top", [parts[0], model.series("branch", [parts[1], 0.5])])
    return srn.solve(model, only="top")["top"]


@pytest.mark.parametrize("parts", [*combinations(SAME, 2)], ids=str)
def test_two_spellings_of_one_part_are_one_part(plant, parts):
    assert either_or_half(plant, parts) == pytest.approx(0.9, rel=1e-13)


@pytest.mark.parametrize(
    ("parts", "value"),
    [
        (["at(0.1, a.up)", "1 - at(p / 5, a.down)"], 0.9 + 0.1 * exp(-1)),
        (["1 - reached(1, a.down > 0)", "1 - reached(2 * p, a.down > 0)"], exp(-1)),
        (["derated", "derated"], 0.45),
        (["either", "a"], 0.95),
    ],
    ids=str,
)
def test_one_operator_at_one_time_is_one_part(plant, parts, value):
    assert either_or_half(plant, parts) == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("parts", [*combinations(APART, 2)], ids=str)
def test_parts_that_depend_in_an_unknown_way_are_refused(plant, parts):
    with pytest.raises(srn.ModelError, match=r"blocks\.\w+: .* rest on 'a', and how they depend"):
        either_or_half(plant, parts)


@pytest.fixture
def outer(plant):
    model = srn.Hierarchy()
    model.submodel("site", plant)
    keys = {"n": 2, "k": 1, "failure_rate": 1, "repair_rate": 1, "history_dependent": False}
    model.submodel("closed", CriticalState(**keys, method="closed-form"))
    model.parallel("numbers", [0.5, 0.5])
    model.parallel("twins", "site.a", copies=2)
    model.parallel("mixed", ["site.a", "site.either"], copies=2)
    model.formula("r", "exp(-1)")
    return model


@pytest.mark.parametrize(
    "parts",
    [
        ["site.a", "site.either"],
        ["site.one", "1 - site.a.busy"],
        ["closed", "1 - closed.unavailability"],
        ["numbers", "numbers"],
        ["twins", "twins"],
    ],
    ids=str,
)
def test_a_unit_is_found_at_any_depth_and_without_places(outer, parts):
    result = srn.solve(outer, only=[outer.series("top", parts), outer.series("first", parts[0])])
    assert result["top"] == pytest.approx(result["first"], rel=1e-13)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (["site.a", "site.derated"], "rest on 'site.a'"),
        (["site.either", "at(1, site.a.up)"], "rest on 'site.a'"),
        (["numbers", "0.5 * numbers"], "rests on 'numbers'"),
        (["r", "r"], r"declare it in \[events\]"),
        (["twins", "site.a"], "copies are independent"),
        (["mixed"], "copies are independent"),
    ],
    ids=str,
)
def test_a_dependence_is_found_at_any_depth(outer, parts, message):
    with pytest.raises(srn.ModelError, match=message):
        srn.solve(outer, only=outer.series("top", parts))


def test_a_number_twice_is_two_parts_and_gets_a_note(plant):
    plant.series("top", ["p", "either"])
    plant.series("shared", ["p", "either", "a"])
    for name, value in {"top": 0.5 * 0.95, "shared": 0.5 * 0.9}.items():
        result = srn.solve(plant, only=name)
        assert result[name] == pytest.approx(value)
        assert "'p' more than once" in result.notes[0] and "[events]" in result.notes[0]
    assert not srn.solve(plant, only=plant.series("once", ["either", "either"])).notes


def test_events_take_only_a_number_from_a_submodel(plant):
    plant.gate("top", "and", [plant.event(name, "a.busy") for name in ("x", "y")])
    result = srn.solve(plant, only="top")
    assert result["top"] == pytest.approx(0.01)
    assert "from 'a' more than once" in result.notes[0]


@pytest.mark.parametrize(
    ("parts", "value"),
    [
        (["site.a", "site.b"], 0.81),
        (["site.a", "twin.a"], 0.81),
        (["site.either", "twin.either"], 0.95**2),
        (["site.a", "site.a.lam / 2", "site.p", 0.5, 0.5], 0.9 / 16),
        (["site.a", "steady(site.b.up * site.derated)"], 0.81 * 0.45),
        (["site.a", "site.a.share"], 0.09),
        (["x", "y"], 0.125),
        (["site.b", "site.derated * site.one"], 0.81 * 0.45),
    ],
    ids=str,
)
def test_sound_diagrams_are_solved(unit, parts, value):
    site = srn.Hierarchy()
    site.submodel("a", unit.with_measures({"share": "lam / 10"}))
    site.submodel("b", unit, {"mu": "10 * a.availability"})
    site.formula("derated", site.parameter("p", 0.5) * site["a.availability"])
    site.parallel("either", ["a", "p"])
    site.series("one", "a")
    model = srn.Hierarchy()
    model.submodel("twin", model.submodel("site", site))
    half = model.formula("half", "1 / 2")
    model.formula("x", half * half)
    model.formula("y", 1 - half)
    model.series("top", parts)
    assert srn.solve(model, only="top")["top"] == pytest.approx(value)
