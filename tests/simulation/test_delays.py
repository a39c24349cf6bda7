"""How delays are written, and what is refused."""

import pytest

import srn
from srn.nets.delays import as_delay
from srn.translators import load, save

TABLE = {"distribution": "phase_type", "initial": [1, 0], "generator": [[-2, 1], [0, "-mu"]]}


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (2.5, "deterministic(2.5)"),
        ("2 * mttr", "deterministic(2 * mttr)"),
        ("max(a, 1)", "deterministic(max(a, 1))"),
        ("Weibull(2, life)", "weibull(2, life)"),
        ({"distribution": "gamma", "scale": "s", "shape": 2}, "gamma(2, s)"),
        ({"distribution": "hypoexponential", "rates": [1, 2, 3]}, "hypoexponential(1, 2, 3)"),
        (
            {"distribution": "hyperexponential", "probabilities": [0.25, 0.75], "rates": [1, 2]},
            "hyperexponential(0.25, 1, 0.75, 2)",
        ),
        ({"distribution": "normal", "mu": 2, "sigma": "s"}, "normal(2, s)"),
        ({"distribution": "empirical", "times": [2, 0.5]}, "empirical(2, 0.5)"),
        ({"distribution": "empirical", "times": [7] * 3000}, "empirical(7, ... 3,000 times)"),
        (TABLE, "phase_type([1, 0], [[-2, 1], [0, -mu]])"),
    ],
)
def test_spellings(written, meant):
    delay = as_delay(written)
    assert str(delay) == str(as_delay(delay.to_data())) == meant


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("weibul(1, 2)", "did you mean 'weibull'"),
        ("fixed(2)", "did you mean 'deterministic'"),
        ("exp(2)", "ambiguous"),
        ("weibull(2)", r"write weibull\(shape, scale\)"),
        ("weibull(scale=100, shape=2)", "distribution = "),
        ("hyperexponential(1, 2, 3)", "probability1, rate1"),
        ("hyperexponential(0.5, 1, 0.6, 2)", "add up to 1, not 1.1"),
        ("phase_type(1, -1)", "as a table"),
        (-1, "must not be negative"),
        ("inf", "finite"),
        ("uniform(3, 2)", "between 0 and high"),
        ("erlang(2.5, 1)", "whole number"),
        ("erlang(1e9, 1)", "10,000"),
        ("gamma(0, 1)", "above 0"),
        ("lognormal(0, -1)", "sigma"),
        ("normal(-1, 1)", "mu must not be negative"),
        ("normal(1, 0)", "sigma must be above 0"),
        ("empirical(1, -1)", "must not be negative"),
        ({"distribution": "empirical", "times": []}, "needs a list"),
        ({"shape": 1}, "name the distribution"),
        ({"distribution": "gamma", "shape": 1, "rate": 2}, "unknown key 'rate'"),
        ({"distribution": "gamma", "shape": 1}, "needs scale"),
        ({"distribution": "hypoexponential", "rates": [1] * 201}, "200 phases"),
        (TABLE | {"generator": [[-2, 1]]}, "2 entries"),
        (TABLE | {"generator": [[-2, 3], [0, -1]]}, "row 1 must add up to 0 or less"),
        (TABLE | {"generator": [[2, 1], [0, -1]]}, "negative on the diagonal"),
        (TABLE | {"generator": [[-1, 1], [1, -1]]}, "never end"),
    ],
)
def test_refusals(written, message):
    with pytest.raises(srn.ModelError, match=message):
        as_delay(written)


def test_a_table_survives_a_file(tmp_path):
    net = srn.Net()
    net.parameter("mu", 3)
    net.timed("work", delay=TABLE, inputs=net.place("job", 1), resume=True)
    net.measure("mean", "time_to(job == 0)")
    save(net, tmp_path / "a.toml")
    again = load(tmp_path / "a.toml")
    assert again == net
    assert srn.solve(again)["mean"] == pytest.approx(1 / 2 + 1 / 6)


@pytest.mark.parametrize("run", [srn.solve, srn.simulate])
def test_a_parameter_that_spoils_a_delay_names_the_transition(run):
    net = srn.Net()
    net.parameter("k", 2)
    net.timed("work", delay="erlang(k, 1)", inputs=net.place("job", 1))
    with pytest.raises(srn.ModelError, match=r"work.delay: in erlang\(0.5, 1\)"):
        run(net, {"k": 0.5})
