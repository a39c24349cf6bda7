"""Open-PSA files, against closed forms."""

from math import exp

import pytest

import srn
from srn.translators import load, save


def tag(name, *content, **attributes):
    keys = "".join(f' {key}="{value}"' for key, value in attributes.items() if key != "called")
    keys += f' name="{attributes["called"]}"' if "called" in attributes else ""
    inner = (f'<float value="{c}"/>' if isinstance(c, float | int) else c for c in content)
    return f"<{name}{keys}>{''.join(inner)}</{name}>"


def event(name, *value, **attributes):
    return tag("define-basic-event", *value, called=name, **attributes)


def gate(name, formula, **attributes):
    return tag("define-gate", formula, called=name, **attributes)


A, B, C = (tag("basic-event", called=name) for name in "abc")
EVENTS = event("a", 0.5), event("b", 0.25), event("c", 0.125)
TIME = "<system-mission-time/>"


@pytest.fixture
def read(tmp_path):
    def call(*definitions, **options):
        lines = "\n".join(definitions)
        (tmp_path / "t.xml").write_text(
            tag("opsa-mef", tag("define-fault-tree", lines, called="t"))
        )
        return load(tmp_path / "t.xml", **options)

    return call


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        (A, 0.5),
        (tag("or", A, tag("and", A, B), tag("and", tag("not", A), C)), 0.5625),
        (tag("nand", A, B), 0.875),
        (tag("nor", A, B), 0.375),
        (tag("xor", B, C), 0.3125),
        (tag("iff", B, C), 0.6875),
        (tag("imply", B, C), 0.78125),
        (tag("atleast", A, B, C, min=2), 0.1875),
        (tag("cardinality", A, B, C, min=1, max=2), 1 - 0.328125 - 0.015625),
        (tag("cardinality", A, B, C, min=0, max=3), 1),
        (tag("and", tag("event", called="t.b"), tag("constant", value="true")), 0.25),
    ],
)
def test_formulas(read, formula, value):
    assert dict(srn.solve(read(gate("top", formula), *EVENTS))) == {"top": value}


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        (tag("exponential", 1e-30, TIME), 2.5e-28),
        (tag("GLM", 0.1, 0.002, 0.006, TIME), 0.25 - 0.15 * exp(-2)),
        (tag("Weibull", 400, 2, 50, TIME), 1 - exp(-0.25)),
        (tag("periodic-test", 0.01, 100, 20, TIME), 1 - exp(-0.3)),
        (tag("periodic-test", 0.01, 100, 50, TIME), 1 - exp(-1)),
        (tag("periodic-test", 0.01, 100, 300, TIME), 1 - exp(-2.5)),
        (tag("div", tag("sub", TIME, 100, 50), 10, tag("parameter", called="a")), 0.5),
        (tag("ite", tag("lt", TIME, 300), tag("mean", 0.1, 0.3), 1), 0.2),
    ],
)
def test_probabilities(read, expression, value):
    parts = gate("top", A), event("a", expression), tag("define-parameter", 20, called="a")
    model = read(*parts, parameters={"mission_time": 250})
    assert srn.solve(model)["top"] == pytest.approx(value, rel=1e-13, abs=0)
    assert "mission_time" in read(*parts).notes[0]


@pytest.mark.parametrize(
    ("model", "factors", "shares"),
    [
        ("beta-factor", [0.2], (0.8, 0, 0.2)),
        ("MGL", [0.2, 0.25], (0.8, 0.075, 0.05)),
        ("alpha-factor", [0.7, 0.2, 0.1], (0.5, 1 / 7, 3 / 14)),
        ("phi-factor", [0.7, 0.2, 0.1], (0.7, 0.2, 0.1)),
    ],
)
def test_common_causes(read, model, factors, shares):
    content = tag("members", A, B, C), tag("distribution", 0.1)
    factors = tag("factors", *(tag("factor", factor) for factor in factors))
    group = tag("define-CCF-group", *content, factors, called="pumps", model=model)
    one, two, three = (1 - 0.1 * share for share in shares)
    result = srn.solve(read(gate("top", tag("and", A, B)), group))
    assert result["top"] == pytest.approx(1 - two * three * (1 - (1 - one * two) ** 2))


def test_private_names_house_events_and_conversion(read, tmp_path):
    inner = gate("g-1", tag("and", A, tag("house-event", called="h")), role="public")
    house = tag("define-house-event", tag("label", "off"), called="h")
    model = read(
        tag("define-component", inner, event("a", 0.75), called="x", role="private"), house, *EVENTS
    )
    assert srn.solve(model)["g-1"] == 0
    assert srn.solve(model, {"h": "true"})["g-1"] == 0.75
    save(model, tmp_path / "t.toml")
    assert load(tmp_path / "t.toml") == model


@pytest.mark.parametrize(
    ("definition", "message"),
    [
        (tag("define-event-tree", called="x"), "<define-event-tree>"),
        (tag("define-substitution"), "<define-substitution>"),
        (event("x", tag("lognormal-deviate", 1, 2, 0.9)), "<lognormal-deviate>"),
        (event("x", tag("periodic-test", 1, 2, 3, 4, 5)), "<periodic-test> with 4 arguments"),
        (event("x", '<float value="0,5"/>'), "not '0,5'"),
        (event("x"), "'x' needs one probability"),
        (event("a", 0.5), "already defined"),
        (gate("x", tag("gate", called="a")), "'a' is a basic-event"),
        (gate("x", tag("basic-event", called="aa")), "did you mean 'a'"),
        (gate("x", tag("gate", called="x")), "in terms of itself"),
        (gate("x", tag("atleast", A, B, min=3)), "from 1 to 2"),
        (gate("x", tag("xor", A, B, C)), "two arguments"),
        (gate("x", tag("or")), "at least one part"),
    ],
)
def test_what_cannot_be_represented_is_refused_at_its_line(read, definition, message):
    with pytest.raises(srn.ModelError, match=f"t.xml:5: .*{message}"):
        read(gate("top", A), *EVENTS, definition)
