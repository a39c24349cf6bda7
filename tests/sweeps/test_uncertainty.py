"""Uncertain parameters, against the closed forms of lognormal products."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import srn
from srn.analysis.uncertainties.draws import drawn
from srn.analysis.uncertainties.statistics import share, summary

LAWS = {"a": "lognormal(0, 0.4)", "b": "lognormal(median=2, error_factor=exp(0.3 * 1.644853627))"}
PRODUCT = stats.lognorm(0.5, scale=2)
EXACT = {"mean": PRODUCT.mean(), "spread": PRODUCT.std()}
EXACT |= {f"{p}%": PRODUCT.ppf(p / 100) for p in (5, 50, 95)}
#: The correlation ratio of the ranks of normal variables with a squared correlation r.
SHARES = {
    name: 6 / math.pi * math.asin(r / 2) for name, r in {"a": 0.64, "b": 0.36, "c": 0}.items()
}
MODEL = """
parameters = { a = 1, b = 1, c = 1 }
places = { up = 1 }
transitions.fail = { rate = "1 / (a * b)", inputs = "up" }
measures = { life = "time_to(up == 0)", fixed = "steady(1 - up)", never = "time_to(up > 1)" }
"""


@pytest.fixture
def model(tmp_path):
    (path := tmp_path / "model.toml").write_text(MODEL)
    return path


def test_the_sampling_errors_cover_as_often_as_they_claim():
    covered = dict.fromkeys([*EXACT, *SHARES], 0)
    for seed in range(60):
        columns = drawn(LAWS | {"c": "uniform(0, 1)"}, 512, seed, ()).axes
        values = np.multiply(columns["a"], columns["b"])
        found = summary(values, 0 * values) | {
            p: share(np.array(columns[p]), values) for p in SHARES
        }
        for key, (value, error) in found.items():
            covered[key] += abs(value - (EXACT | SHARES)[key]) <= error
            assert error < 0.4 * max(value, 1)
    assert min(covered.values()) >= 52, covered


def test_a_model_from_the_command_line(cli, model):
    draws = [word for name, law in LAWS.items() for word in ("--draw", f"{name}={law}")]
    picture = model.with_name("spread.svg")
    data = json.loads(
        cli("uncertainty", model, *draws, "--draws", 250, "--json", "-o", picture).out
    )
    assert data["draws"] == sum(data["histograms"]["life"]["counts"]) == 256
    for key, exact in EXACT.items():
        assert abs(data["measures"]["life"][key] - exact) <= 1.5 * data["errors"]["life"][key]
    assert list(data["shares"]["life"]) == ["a", "b"]
    assert (data["measures"]["fixed"]["spread"], data["shares"]["fixed"]) == (0, {})
    assert data["measures"]["never"]["mean"] == data["measures"]["never"]["50%"] == "inf"
    assert "95%" in picture.read_text()


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        ("uniform(1, 3)", 2),
        ("loguniform(1, 10)", 9 / math.log(10)),
        ("triangular(high=6, low=1, mode=2)", 3),
        ("normal(5, 1)", 5),
        ("beta(2, 6)", 0.25),
        ("gamma(2, 3)", 6),
        ("weibull(2, 3)", 1.5 * math.sqrt(math.pi)),
        ("exponential(1 / 4)", 4),
        (stats.randint(1, 4), 2),
    ],
)
def test_each_distribution_has_its_mean(law, mean):
    assert np.mean(drawn({"x": law}, 4096, 0, ()).axes["x"]) == pytest.approx(mean, rel=3e-3)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ("lognorm(0, 1)", "did you mean 'lognormal'"),
        ("lognormal(median=1, sigma=2)", "error_factor"),
        ("lognormal(median=1, error_factor=1)", "above 1"),
        ("uniform(2, 1)", "low must be below high"),
        ("lognormal(0, 1000)", "too large"),
        ("normal(1, 1)", "biased"),
        (3, "expected a distribution"),
    ],
)
def test_bad_distributions_are_refused(model, law, message):
    with pytest.raises(srn.ModelError, match=message):
        srn.uncertainty(srn.translators.load(model), {"a": law}, draws=128, only="life")


def test_a_heavy_tail_gets_a_note(model):
    found = srn.uncertainty(srn.translators.load(model), {"a": "lognormal(0, 3)"}, draws=128)
    assert "the mean and the spread of life rest on a few large draws" in found.notes[0]
