"""Parts that rest on one unit are refused, however they are spelt. Sound diagrams are not."""

from itertools import combinations_with_replacement

import pytest

import srn
from srn.library import CriticalState

SPELLINGS = [
    "a",
    "1 - a.busy",
    "at(5, a.up)",
    "1 - reached(5, a.down > 0)",
    "exp(-1 / a.mttf)",
    "derated",
    "either",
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
    model.parallel("either", ["a", "p"])
    model.series("one", "a")
    return model


@pytest.mark.parametrize("parts", [*combinations_with_replacement(SPELLINGS, 2)], ids=str)
def test_two_spellings_of_one_submodel_are_refused(plant, parts):
    plant.parallel("top", [parts[0], plant.series("branch", [parts[1], 0.5])])
    with pytest.raises(srn.ModelError, match=r"blocks\.top: '\w+' is in this block twice"):
        plant.validate()


@pytest.mark.parametrize(
    "parts",
    [
        ["site.a", "site.derated"],
        ["site.either", "at(1, site.a.up)"],
        ["site.a.busy", "site.one"],
        ["closed", "1 - closed.unavailability"],
        ["numbers", "1 - numbers"],
        ["r", "r"],
    ],
    ids=str,
)
def test_a_unit_is_found_at_any_depth_and_without_places(plant, parts):
    model = srn.Hierarchy()
    model.submodel("site", plant)
    keys = {"n": 2, "k": 1, "failure_rate": 1, "repair_rate": 1, "history_dependent": False}
    model.submodel("closed", CriticalState(**keys, method="closed-form"))
    model.parallel("numbers", [0.5, 0.5])
    model.formula("r", "exp(-1)")
    model.series("top", parts)
    with pytest.raises(srn.ModelError, match="twice"):
        model.validate()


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


@pytest.mark.parametrize(
    "measure",
    ["time_to(not one)", "reached(5, not one)", "accumulated(5, one)", "until(not a, 1)"],
)
def test_no_hint_leads_to_a_block_of_times(plant, measure):
    with pytest.raises(srn.ModelError, match="does not follow from that of its parts"):
        srn.solve(plant, measures={"m": measure})
