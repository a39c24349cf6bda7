"""Attempts to make a hierarchy's errors lie. Each must end in a true error, or a refusal."""

from contextlib import suppress
from pathlib import Path

import mpmath
import pytest
from mpmath import mpf

import srn
from srn.expressions.tree import total
from srn.translators import load


@pytest.fixture(autouse=True)
def _digits():
    with mpmath.workdps(60):
        yield


def check(model, exact, tolerance=1e-9):
    result = srn.solve(model, tolerance=tolerance)
    assert abs(result["m"] - exact) <= result.errors["m"] <= tolerance * abs(exact)
    return result


@pytest.fixture
def loop(meter):
    def make(function, start):
        model = srn.Hierarchy()
        model.submodel("s", meter(p=start), {"p": function})
        model.measure("m", model.formula("X", "s.x"))
        return model

    return make


@pytest.fixture
def fed(unit, meter):
    """Makes a hierarchy whose measure is a rate of p = 0.1 and q = 0.2, both from other nets."""

    def make(rate):
        model = srn.Hierarchy()
        model.submodel("a", unit)
        model.submodel("b", unit, {"mu": 4})
        model.submodel("c", meter(rate, q=0), {"p": "a.busy", "q": "b.busy"})
        model.measure("m", "c.x")
        return model

    return make


@pytest.mark.parametrize(
    ("function", "start", "exact"),
    [
        ("X + (3 - X) * 1e-6", 1, "3"),  # The slope is all but 1.
        ("X - (X - 2)**2 + 1e-10", 2.5, "2.00001"),  # It is all but tangent.
        ("X - (X - 2) * (X - 3) * (X - 4) / 4", 2.99, "2"),  # There are three.
        ("X - (X - 2) * (X - 3) * (X - 4) / 4", 3.01, "4"),
        ("2 - 1e9 * (X - 2)", 2 + 1e-10, "2"),
        ("2 - (X - 2) / 2 + 1e9 * (X - 2)**2", 2 + 1e-11, "2"),
        ("X + 1e-3 * (2 - X) / (1 + 1e12 * (X - 2)**2)", 2.0001, "2"),  # It is flat but for a dip.
        ("2 + sqrt(abs(X - 2)) / 1000", 3, "2.000001"),
        ("0.002 + 0.999 * X if X < 2 + 1e-9 else 1", 1, "2"),  # A jump lies just past it.
        ("6 - 2 * X if X < 2 + 1e-10 else 1", 1.9, "2"),
        ("min(2, 1 + X / 2)", 1, "2"),
        ("4 / X", 1, "2"),  # Substitution swings for ever.
        ("ceil(X / 3 + 0.1) + 1", 1, "2"),
    ],
)
def test_hard_fixed_points_have_true_errors(loop, function, start, exact):
    check(loop(function, start), mpf(exact), 1e-7)


@pytest.mark.parametrize(
    ("function", "start"),
    [
        ("X - (X - 2)**2", 2.5),  # The least error in the net would leave no fixed point.
        ("X - (X - 2)**2 - 1e-20", 2.5),
        ("2 - 3 * abs(X - 2)", 2.01),
        ("1 + X / 2 if X < 2 - 1e-14 else 1", 1),  # The residual gets tiny, and there is none.
        ("X + 1e-15 + max(0, 2 - X) / 1000", 1),
    ],
)
def test_a_fixed_point_that_may_not_exist_is_refused(loop, function, start):
    with pytest.raises(srn.ToleranceError, match="do not pin down"):
        srn.solve(loop(function, start), tolerance=1e-3)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-7, 1e-9])
def test_a_resting_place_before_a_jump_is_not_taken_for_the_fixed_point(loop, tolerance):
    # Rounding decides whether the iteration gets past 2, or stops there and is refused.
    with suppress(srn.ToleranceError):
        check(loop("1 + X / 2 if X < 2 - 1e-14 else 5", 1), 5, tolerance)


def test_a_jump_inside_a_net_of_a_cycle_is_seen(meter):
    model = srn.Hierarchy()
    model.submodel("s", meter("1 + p / 2 if p < 2 - 1e-15 else 1.999"), {"p": "s.x"})
    with pytest.raises(srn.ToleranceError):
        srn.solve(model)


def test_a_cycle_that_turns_as_it_contracts(meter):
    model = srn.Hierarchy()
    model.submodel("a", meter(p=1.9), {"p": "2 + 0.6 * (a.x - 2) - 0.799 * (b.x - 3)"})
    model.submodel("b", meter(p=2.9), {"p": "3 + 0.799 * (a.x - 2) + 0.6 * (b.x - 3)"})
    model.measure("m", "a.x * b.x")
    check(model, 6)


@pytest.mark.parametrize("slope", [0.3, 0.999, -3])
def test_many_cuts(meter, slope):
    model, count, net = srn.Hierarchy(), 67, meter("p**2 / 2", p=2.01)
    mean = model.formula("mean", total(f"sqrt(2 * u{i}.x)" for i in range(count)) / count)
    for i in range(count):
        imports = {"p": 2 + (i - 33) / 128 + slope * (mean - 2)}
        net = model.submodel(f"u{i}", net, imports)
    model.measure("m", mean)
    check(model, 2)


@pytest.mark.parametrize(
    ("rate", "exact"),
    [
        ("exp(1e11 * (p - 0.1))", 1),
        ("1 / (abs(p - 0.1) + 1e-12)", 10**12),
        ("1 + 1e-24 / ((p - 0.1 - 1e-12)**2 + 1e-24)", 1.5),
        ("1 + (p - 0.1) / (abs(p - 0.1) + 1e-13) / 2", 1),
        ("1 + 1e-7 * (p > 0.1)", 1),
        ("1 + 1e-7 * (p >= 0.1)", 1 + 1e-7),
        ("1 + 1e-7 * (p == 0.1)", 1 + 1e-7),
        ("1 + 1e-7 * (p > 0.1 and q < 0.2)", 1),
    ],
)
def test_a_net_that_is_very_sensitive_to_an_import(fed, rate, exact):
    check(fed(rate), exact, 1e-2)
    with pytest.raises(srn.ToleranceError):
        srn.solve(fed(rate))


def test_a_jump_that_the_errors_cannot_reach_does_no_harm(fed):
    check(fed("1 + (p > 0.1 - 1e-11) + (q > 0.2 + 1e-11)"), 2)


@pytest.mark.parametrize(
    "rate", ["p + 1e-7 * (p >= 0.1)", "p + 1e-3 * (p - 0.1) / (abs(p - 0.1) + 1e-13)"]
)
def test_like_nets_do_not_hide_the_one_that_is_sensitive(unit, meter, rate):
    model, net = srn.Hierarchy(), meter(rate)
    model.submodel("a", unit)
    for i in range(70):
        net = model.submodel(f"u{i}", net, {"p": f"a.busy + {i - 35} * 1e-5"})
    model.measure("m", total(f"u{i}.x" for i in range(70)))
    model.measure("on_the_step", "u35.x")
    with pytest.raises(srn.ToleranceError):
        srn.solve(model)


def test_imports_too_small_for_a_net_are_not_taken_for_exact(unit):
    model = srn.Hierarchy()
    model.submodel("a", unit, {"lam": 1e-140})
    model.submodel("b", unit, {"lam": "a.busy**2", "mu": "a.busy**2"})
    with pytest.raises(srn.ToleranceError):
        srn.solve(model, only="b.availability")


def test_errors_that_cancel_along_a_chain_do_not_grow(meter):
    model, net, x = srn.Hierarchy(), meter(), mpf(1)
    model.formula("x0", 1)
    for i in range(40):
        net = model.submodel(f"u{i}", net, {"p": f"x{i}"})
        model.formula(f"x{i + 1}", f"x{i} + 0.875 * (u{i}.up - x{i})")
        x += 0.875 * (1 / (1 + x) - x)
    model.measure("m", "x40")
    assert check(model, x).errors["m"] < 1e-13


def test_terms_that_cancel_give_zero_with_a_note(unit):
    model = srn.Hierarchy()
    model.submodel("a", unit)
    result = srn.solve(model, measures={"balance": "9 * a.busy - a.availability"})
    assert result["balance"] == 0 < result.errors["balance"] < 1e-13
    assert "cancels to zero" in result.notes[0]


@pytest.mark.parametrize(
    ("rate", "slope"),
    [
        ("1 + 1e12 * (p - 0.1 - 1e-13)**2", -0.2),
        ("exp(1e9 * (p - 0.1))", 1e9),
        ("1 + 1e6 * (p - 0.1)**2", 0),
    ],
)
def test_a_derivative_counts_the_curvature_of_a_net(fed, rate, slope):
    found = srn.sensitivity(fed(rate), tolerance=1e-5)
    error = found.derivative_errors["m"]["a.lam"]
    assert abs(found.derivatives["m"]["a.lam"] - 0.09 * slope) <= error <= 1e-2 * abs(slope) + 1e-8


def test_a_corner_within_the_error_of_an_import_has_no_derivative(fed):
    assert "corner" in srn.sensitivity(fed("1 + max(p, 0.1)")).not_differentiable["m"]["a.lam"]


@pytest.mark.parametrize(
    ("function", "value", "exact"),
    [
        ("X - (X - 2)**2 + c", 1e-10, 50_000),
        ("2 + c * (X - 2.000001)", 0.99999, -10_000),
        ("2 + c * (X - 3)", -0.999, -1 / mpf("1.999") ** 2),
    ],
)
def test_derivatives_at_hard_fixed_points(loop, function, value, exact):
    model = loop(function, 2.5)
    model.parameter("c", value)
    found = srn.sensitivity(model, tolerance=1e-5)
    error = found.derivative_errors["m"]["c"]
    assert abs(found.derivatives["m"]["c"] - exact) <= error + 1e-15 <= 1e-3 * abs(exact)


def test_the_derivatives_of_a_block_that_all_but_never_fails_are_sharp():
    spec = load(Path(__file__).parents[2] / "examples/systems/shared_repair_plain.toml")
    keys = {"method": "nearly-independent", "lines": 30}
    found = srn.sensitivity(spec, parameters=keys, only="unavailability")
    slopes, errors = found.derivatives["unavailability"], found.derivative_errors["unavailability"]
    assert all(errors[name] < 1e-10 * abs(slope) for name, slope in slopes.items())
    # Speeding up every rate alike changes no probability.
    assert abs(sum(found.elasticities["unavailability"].values())) < 1e-9
    assert not any("quotients" in note for note in found.notes)
