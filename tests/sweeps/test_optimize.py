"""The best setting, against closed forms and a search in exact arithmetic."""

import json
import math
from fractions import Fraction

import pytest

import srn
from srn.analysis.optima import search

MODEL = """
parameters = { n = 1, crews = 1, lam = 0.01, mu = 1 }
places = { good = "n", failed = 0 }
transitions.fail = { rate = "lam * good", inputs = "good", outputs = "failed" }
transitions.repair = { rate = "mu", servers = "crews", inputs = "failed", outputs = "good" }
measures = { up = "steady(good > 0)", cost = "3 * n + 2 * crews" }
"""


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "model.toml").write_text(MODEL)
    return path


@pytest.fixture
def net(path):
    return srn.translators.load(path)


def down(n, crews):
    weights = [Fraction(1)]
    for k in range(1, n + 1):
        weights.append(weights[-1] * (n - k + 1) / 100 / min(k, crews))
    return weights[-1] / sum(weights)


@pytest.mark.parametrize("nines", [5, 9, 20])
def test_the_cheapest_spares_and_crews(cli, path, nines):
    ranges = "--over", "n=1..15", "--over", "crews=1..6"
    goal = "--minimize", "cost", "--subject-to", f"1 - up <= 1e-{nines}"
    data = json.loads(cli("optimize", path, *ranges, *goal, "--json").out)
    good = [(n, c) for n in range(1, 16) for c in range(1, 7) if down(n, c) * 10**nines <= 1]
    assert tuple(data["parameters"].values()) in good
    assert data["measures"]["cost"] == min(3 * n + 2 * c for n, c in good)
    assert data["solver"]["tried"] < 90


def test_too_many_settings_are_evolved(net, monkeypatch):
    monkeypatch.setattr(search, "_MOST_SETTINGS", 10)
    over = {"n": range(1, 7), "crews": "1..4"}
    best = srn.optimize(net, over, maximize="up", subject_to="cost <= 16")
    assert dict(best.parameters) == {"n": 4, "crews": 2}
    assert "too many whole values" in best.notes[-1]


@pytest.mark.parametrize("lam", [1e-2, 1e-22])
def test_a_real_optimum_keeps_its_digits_beside_one(net, lam):
    """lam / (lam + mu) + c mu is least where (lam + mu)^2 is lam / c."""
    best = srn.optimize(net, {"mu": "0.01:100"}, {"lam": lam}, maximize="up - lam * mu / 9")
    assert abs(best.parameters["mu"] - (3 - lam)) <= best.resolution["mu"] <= 1e-4
    assert not best.notes


def test_two_real_parameters_on_a_constraint(net):
    over = {"mu": (0.01, 10), "lam": (1e-6, 0.1)}
    best = srn.optimize(net, over, minimize="mu + 1e-4 / lam", subject_to=["up >= 0.9999"])
    assert best["objective"] == pytest.approx(2 * math.sqrt(0.9999), rel=1e-8)
    assert best.parameters["mu"] == pytest.approx(math.sqrt(0.9999), rel=1e-5)
    assert best["up"] >= 0.9999


def test_whole_and_real_together(net):
    best = srn.optimize(
        net, {"n": "1..3", "mu": "0.1:100"}, minimize="n + mu", subject_to="up > 0.9999"
    )
    assert best.parameters["n"] == 3
    assert 1 - best["up"] == pytest.approx(1e-4, rel=1e-6)


def test_a_key_of_a_system_goes_by_difference_quotients():
    system = srn.translators.load("examples/systems/standby_groups.toml")
    best = srn.optimize(
        system, {"groups.1.failure_rate": "1e-5:1e-1"}, minimize="(steady(not up) - 0.01) ** 2"
    )
    assert best["objective"] < 1e-14


def test_notes_on_bounds_minima_flatness_and_failures(net):
    def notes(over, goal):
        return " ".join(srn.optimize(net, over, minimize=goal).notes)

    assert "the best mu is at the upper end" in notes({"mu": "1:2"}, "1 - up")
    assert "others: mu=0.9" in notes(
        {"mu": "0.5:4"}, "((mu - 1) * (mu - 3)) ** 2 + up / 9 - mu / 1e9 - (mu > 2)"
    )
    assert "a change of 1% in lam is no worse" in notes({"lam": "1:2"}, "cost")
    assert "could not be solved" in notes({"mu": "-1:1"}, "1 - up")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("--minimize cost --over n=1..2 --subject-to up>=1", 1, "the nearest is n=2"),
        ("--minimize cost --over n=1..2 --subject-to up", 1, "a constraint compares two values"),
        ("--minimize cots --over n=1..2", 1, "did you mean 'cost'"),
        ("--minimize cost --over m=1..2", 1, "no parameter 'm'"),
        ("--minimize cost --over n=2:1", 2, "the lower one first"),
        ("--minimize cost --over n=1,2", 2, "write LOW:HIGH"),
        ("--minimize cost --over n=1..2 --set n=1", 2, "both set and to be chosen"),
        ("--over n=1..2", 2, "to minimize or to maximize"),
    ],
)
def test_slips(cli, path, arguments, status, message):
    run = cli("optimize", path, *arguments.split())
    assert run.status == status
    assert message in " ".join(run.err.split())
