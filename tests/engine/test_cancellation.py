"""A model's own arithmetic keeps its digits, wherever it stands."""

import mpmath
import pytest
from mpmath import mpf

import srn

FUNCTIONS = {name: getattr(mpmath, name) for name in ("exp", "expm1", "log", "log1p", "sqrt")}
PARAMETERS = {"x": "1e-13", "q": "exp(-x)", "c": "0.99999999999999", "tiny": "1e-40"}
RATES = [
    "1 - exp(-x * 0.001)",
    "1 - q",
    "1 - c",
    "1 - exp(-1e-20)",
    "1 - exp(-x * n)",
    "1 - exp(-tiny * n)",
    "1 - exp(-1e-20) ** n",
    "n - n * q",
    "1 - (1 - x) ** n",
    "1 - c ** n",
    "log(1 + x * n)",
    "-log(q ** n)",
    "log1p(x * n)",
    "-expm1(-x * n)",
    "sqrt(n * n + x) - n",
    "(1 + x) ** (1e12 * n)",
    "1 / (1 / q - 1 + n * tiny)",
    "(n + x) % 1",
    "2 * (n if n > 9 else 1 - q ** n)",
]


def truth(text, n):
    """Python's own arithmetic, on numbers of 120 digits."""
    names = {**FUNCTIONS, "n": mpf(n), "x": mpf("1e-13"), "tiny": mpf("1e-40")}
    names |= {"q": mpmath.exp(-names["x"]), "c": mpf(PARAMETERS["c"])}
    return eval(text.replace("0.001", "(n / n / 1000)").replace("1e-20", "x * x * 10**6"), names)


def countdown(rate):
    net = srn.Net()
    for name, value in PARAMETERS.items():
        net.parameter(name, value)
    net.timed("step", rate, inputs=net.place("n", 3))
    return net


@pytest.mark.parametrize("mode", ["interpreted", "compiled"])
@pytest.mark.parametrize("text", RATES)
def test_rates_and_rewards_that_cancel(text, mode, monkeypatch):
    monkeypatch.setenv("SRN_KERNELS", mode)
    measures = {"time": "time_to(n == 0)", "first": f"at(0, ({text}) if n else 0)"}
    result = srn.solve(countdown(text), measures=measures)
    with mpmath.workdps(120):
        wanted = {"time": sum(1 / truth(text, n) for n in (1, 2, 3)), "first": truth(text, 3)}
        for name, value in wanted.items():
            assert abs(result[name] - value) <= result.errors[name] + 4e-16 * value
            assert result.errors[name] < 1e-12 * value


def test_a_measure_reads_a_parameter_with_all_its_digits():
    result = srn.solve(countdown(1), measures={"loss": "1 - q", "gap": "1 - c", "same": "c"})
    assert result["loss"] == pytest.approx(1e-13 - 5e-27, rel=1e-15, abs=0)
    assert (result["gap"], result["same"], result.errors["same"]) == (1e-14, 0.99999999999999, 0)


def test_a_float_that_was_not_typed_is_taken_as_it_is():
    assert srn.solve(countdown(1), {"c": 1 - 2.0**-45}, measures={"m": "1 - c"})["m"] == 2.0**-45


def test_a_simulation_sees_a_rate_that_floats_would_round_to_zero():
    net = countdown("1 - exp(-tiny * n)")
    result = srn.simulate(net, measures={"time": "time_to(n == 0)"})
    assert result["time"] == pytest.approx(1e40 * 11 / 6, rel=0.03)


def test_the_python_spellings():
    measure = srn.expm1(1e-20) + srn.log1p(1e-20) * srn.log10(1000)
    assert srn.solve(countdown(1), measures={"m": measure})["m"] == 4e-20


def test_an_interval_unavailability_does_not_show_the_rounding_of_its_time():
    net = srn.Net()
    net.timed("fail", 1e-30, inputs=net.place("up", 1))
    result = srn.solve(net, measures={"u": "1 - accumulated(0.1, up) / 0.1"})
    assert result["u"] == pytest.approx(5e-32, rel=1e-9, abs=0)
