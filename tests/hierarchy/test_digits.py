"""A probability within 1e-30 of one keeps the digits of its complement, wherever it goes."""

import mpmath
import pytest

import srn

FORMS = {
    "1 - p**2": lambda a: 1 - a**2,
    "-log(p)": lambda a: -mpmath.log(a),
    "1 / p - 1": lambda a: 1 / a - 1,
}


@pytest.fixture(autouse=True)
def _digits():
    with mpmath.workdps(100):
        yield


def check(result, name, exact):
    assert abs(result[name] - exact) <= result.errors[name] <= 1e-9 * exact


@pytest.mark.parametrize("text", FORMS)
def test_in_measures_imports_nets_and_blocks(unit, meter, text):
    model = srn.Hierarchy()
    model.submodel("a", unit.with_parameters({"lam": 1e-30, "mu": 1}))
    model.formula("p", "a.availability")
    model.submodel("outside", meter(), {"p": model.formula("f", text)})
    model.submodel("inside", meter(text), {"p": "p"})
    model.parallel("pair", "1 - f", copies=2)
    measures = {"m": text, "x": "outside.x", "y": "inside.x", "z": "sqrt(1 - pair)"}
    found, small = srn.sensitivity(model, measures=measures), mpmath.mpf("1e-30")
    exact = FORMS[text](1 / (1 + small))
    for name in measures:
        check(found.measures, name, exact)
        slope, error = found.derivatives[name]["a.lam"], found.derivative_errors[name]["a.lam"]
        assert abs(slope - exact / small) <= error + 1e-29 <= 1e-9


@pytest.mark.parametrize("start", [0.5, 1])
@pytest.mark.parametrize("slope", ["0.5", "0.999"])
def test_round_a_cycle(meter, slope, start):
    model = srn.Hierarchy()
    model.submodel("a", meter(f"1e-30 + {slope} * (1 / p - 1)", p=start), {"p": "a.up"})
    odds = mpmath.mpf("1e-30") / (1 - mpmath.mpf(slope))
    check(srn.solve(model, measures={"m": "-log(a.up)"}), "m", mpmath.log1p(odds))


def test_a_cycle_may_end_at_exactly_one(meter):
    model = srn.Hierarchy()
    model.submodel("a", meter("0.9 * (1 / p - 1)"), {"p": "a.up"})
    assert dict(srn.solve(model)) == {"a.up": 1, "a.x": 0}


def test_parameters_keep_their_digits_at_every_level(meter):
    inner, outer = srn.Hierarchy(), srn.Hierarchy()
    inner.submodel("a", meter("1 - p"), {"p": inner.parameter("r", 0.5)})
    outer.submodel("h", inner, {"r": outer.parameter("r", "exp(-1e-40)")})
    check(srn.solve(outer, only="h.a.x"), "h.a.x", mpmath.mpf("1e-40"))


def test_a_comparison_sees_the_complement(unit, meter):
    model = srn.Hierarchy()
    model.submodel("a", unit, {"lam": 1e-30})
    model.submodel("b", meter(), {"p": "1 if a.availability < 1 else 2"})
    check(srn.solve(model), "b.x", 1)


def test_a_part_that_is_conditioned_on_loses_nothing(unit):
    model = srn.Hierarchy()
    for name, lam in {"psu": 1e-10, "main": 1e-30, "spare": 1e-12}.items():
        model.submodel(name, unit, {"lam": lam, "mu": 1})
    up = "psu.availability * main.availability + (1 - psu.availability) * spare.availability"
    psu, main, spare = (1 / (1 + mpmath.mpf(10) ** n) for n in (10, 30, 12))
    result = srn.solve(model, measures={"down": f"1 - ({up})"})
    check(result, "down", (1 - psu) * main + psu * spare)


def test_a_ratio_of_blocks_past_the_precise_digits_is_refused(unit):
    model = srn.Hierarchy()
    farm = model.parallel("farm", model.submodel("a", unit, {"lam": 1e-25, "mu": 1}), copies=13)
    with pytest.raises(srn.ToleranceError):
        srn.solve(model, measures={"repair": (1 - farm) / srn.frequency(farm)})


def test_a_sum_past_the_precise_digits_is_not_taken_for_exact(unit):
    model = srn.Hierarchy()
    model.submodel("a", unit, {"lam": 1e-25, "mu": 1})
    model.formula("up", "1 - a.busy**14")
    with pytest.raises(srn.ToleranceError):
        srn.solve(model, measures={"one": "(1 - up) / a.busy**14"})
