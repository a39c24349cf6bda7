"""Importance factors and minimal cut sets, against truth tables and closed forms."""

import json
import math
from fractions import Fraction
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth_tables import chance, minimal_cut_sets, model_of, states, trees

import srn
from srn.analysis.failures import factors
from srn.translators import load

COOLING = Path(__file__).parents[2] / "examples" / "cooling.toml"


def exact_factors(events, table, name):
    top, p = chance(events, table), Fraction(events[name])
    given, without = (chance(events | {name: value}, table) for value in (1, 0))
    sets = minimal_cut_sets(events, table)

    def union(family):
        return sum(q for true, q in states(events).items() if any(s <= true for s in family))

    return {
        "birnbaum": given - without,
        "criticality": (given - without) * p / top,
        "fussell_vesely": union([s for s in sets if name in s]) / union(sets),
        "raw": given / top,
        "rrw": top / without if without else math.inf,
    }


def check_factors(tree, digits):
    if chance(*tree):
        found = srn.importance(model_of(*tree))
        for name, own in found.factors.items():
            for key, exact in exact_factors(*tree, name).items():
                if math.isinf(exact):
                    assert own[key] == exact
                    continue
                gap = abs(Fraction(own[key]) - exact)
                assert gap <= found.errors[name][key] + 1.2e-16 * abs(exact), (name, key)
                assert not digits or gap <= 1e-8 * abs(exact), (name, key)


@settings(max_examples=30)
@given(trees(kinds=("and", "or", "vote")))
def test_every_factor_of_a_coherent_tree_has_its_digits(tree):
    check_factors(tree, digits=True)


@settings(max_examples=30)
@given(trees())
def test_the_errors_hold_with_negations(tree):
    check_factors(tree, digits=False)


@pytest.mark.parametrize("steps", [0, 40])
@settings(max_examples=15)
@given(tree=trees())
def test_the_errors_hold_where_exact_work_would_take_too_long(steps, tree):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(factors, "_EXTRA_STEPS", steps)
        check_factors(tree, digits=False)


@settings(max_examples=80)
@given(trees(), st.none() | st.integers(0, 3), st.sampled_from([1, 3, 100]))
def test_cut_sets_agree_with_the_truth_table(tree, order, limit):
    found = srn.cut_sets(model_of(*tree), order=order, limit=limit)
    sets = minimal_cut_sets(*tree)
    chances = {
        s: math.prod(Fraction(tree[0][e]) for e in s)
        for s in sets
        if order is None or len(s) <= order
    }
    assert (found.count, found.count_within) == (len(sets), len(chances))
    assert len({each.parts for each in found.sets}) == len(found.sets)
    likeliest = pytest.approx(
        [*map(float, sorted(chances.values())[::-1][:limit])], rel=1e-8, abs=0
    )
    assert [each.probability for each in found.sets] == likeliest
    assert [chances[frozenset(each.parts)] for each in found.sets] == likeliest


def test_a_count_of_many_digits_is_exact():
    model = srn.Hierarchy()
    rows = [[model.event(f"e{i}_{j}", 0.1 / (j + 1)) for j in range(7)] for i in range(30)]
    power = model.event("power", 1e-40)
    model.gate("top", "and", [model.gate(f"g{i}", "or", [*r, power]) for i, r in enumerate(rows)])
    found = srn.cut_sets(model, limit=32)
    assert found.count == 7**30 + 1
    assert [s.probability / 1e-30 for s in found.sets] == pytest.approx([1, *[0.5] * 30, 1 / 3])
    assert [s.parts for s in srn.cut_sets(model, order=29).sets] == [("power",)]


@pytest.fixture
def crew():
    """Two units and one repairer, who takes x first."""
    net = srn.Net()
    x, y = net.place("x"), net.place("y")
    net.timed("x_fails", 1, outputs=x, inhibitors=x)
    net.timed("y_fails", 1, outputs=y, inhibitors=y)
    net.timed("x_mends", 4, inputs=x)
    net.timed("y_mends", 4, inputs=y, inhibitors=x)
    model = srn.Hierarchy()
    model.submodel("crew", net)
    return model


def test_joint_parts_are_weighed_by_conditional_probabilities(crew):
    names = {"x": "steady(crew.x)", "y": "steady(crew.y)", "both": "steady(crew.x and crew.y)"}
    x, y, both = srn.solve(crew, measures=names).values()
    parts = [crew.formula(name, names[name]) for name in "xy"]
    crew.gate("top", "or", [crew.gate("pair", "and", parts), crew.event("e", 0.07)])
    found = srn.importance(crew).factors["x"]
    assert found["birnbaum"] == pytest.approx(0.93 * both / x)
    assert found["fussell_vesely"] == pytest.approx(both / (0.07 + 0.93 * both))
    assert x * y < 0.07 < both
    assert srn.cut_sets(crew, limit=1).sets[0][:2] == (("x", "y"), pytest.approx(both))


def test_two_spellings_are_one_part_and_a_switch_is_none(crew):
    crew.series("line", ["1 - steady(crew.x)", "steady(crew.x == 0)", crew.event("on", True)])
    assert [s.parts for s in srn.cut_sets(crew).sets] == [("1 - steady(crew.x)",)]


def test_a_block_of_conditions_and_copies_at_a_time(crew):
    crew.k_of_n("vote", 2, "crew.x == 0", copies=3)
    with pytest.raises(srn.ModelError, match="say when"):
        srn.importance(crew)
    q = 0.2 * (1 - math.exp(-0.5))
    found = srn.importance(crew.with_measures({"up": "at(0.1, vote)"}))
    assert list(found.factors) == [f"crew.x == 0 #{k}" for k in (1, 2, 3)]
    assert found.factors["crew.x == 0 #2"]["birnbaum"] == pytest.approx(2 * q * (1 - q))
    assert srn.cut_sets(crew, of="steady(vote)").sets[0].probability == pytest.approx(0.04)


def test_the_commands(cli, tmp_path):
    data = json.loads(cli("importance", COOLING, "--by", "RAW", "--limit", 2, "--json").out)
    assert list(data["importance"]) == ["grid.blackout", "pump_a"]
    assert data["probability"] == pytest.approx(srn.solve(load(COOLING))["risk"])
    data = json.loads(cli("cutsets", COOLING, "--of", "support", "--order", 1, "--json").out)
    assert (data["count"], data["cut_sets"][0]["parts"]) == (4, ["grid.blackout"])
    assert cli("importance", COOLING, "-o", tmp_path / "plot.svg").status == 0
    assert "Fussell-Vesely" in (tmp_path / "plot.svg").read_text()
    assert "no block or gate" in cli("cutsets", COOLING, "--of", "hours").err
    assert "did you mean 'birnbaum'" in cli("importance", COOLING, "--by", "birnbam").err
    assert "needs a hierarchy" in cli("cutsets", COOLING.with_name("duplex.toml")).err


def texts(picture):
    return [e.text for e in ElementTree.fromstring(picture.render("svg")).iterfind(".//{*}text")]


def test_a_tree_is_drawn_with_each_gate_opened_once():
    found = texts(srn.draw(load(COOLING)))
    assert [found.count(text) for text in ("support", "gauge_1", "2/3", "0.001")] == [2, 1, 1, 2]
    assert "pump_a" not in srn.draw(load(COOLING), of="support").dot


def test_blocks_are_drawn_in_series_and_in_parallel():
    model = srn.Hierarchy()
    a, b, c = (model.event(name, 0.5) for name in ("<a>", "b\\n", "c&amp;"))
    model.series("line", [a, model.parallel("pair", [b, c])])
    svg = ElementTree.fromstring(srn.draw(model).render("svg"))
    at = {e.text: (float(e.get("x")), float(e.get("y"))) for e in svg.iterfind(".//{*}text")}
    a, b, c = (at[event.name] for event in (a, b, c))
    assert a[0] < b[0] == c[0] and b[1] < a[1] < c[1]
