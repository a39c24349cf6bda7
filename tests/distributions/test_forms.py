"""The ways to write a distribution, their faults, and the commands that take them."""

import math

import numpy as np
import pytest
from exact_laws import agrees, chain, solved

import srn
from srn.markov import Chain, snapshots
from srn.translators import load, save


@pytest.fixture
def net():
    net = chain({"up": {"down": "lam"}, "down": {"up": 3}})
    net.parameter("lam", 2)
    net.parameter("minus", -2)
    net.measure("life", "time_to(down)")
    return net


@pytest.mark.parametrize(
    ("measure", "exact"),
    [
        ("probability(life > 1)", math.exp(-2)),
        ("probability(1 >= life)", -math.expm1(-2)),
        ("probability(life < 1e-30)", 2e-30),
        ("probability(not life <= 30)", math.exp(-60)),
        ("probability(life > minus)", 1),
        ("probability(1 + life * minus < -1)", math.exp(-2)),
        ("probability(1 < life <= 2)", math.exp(-2) - math.exp(-4)),
        ("probability(1e-20 < life <= 3e-20)", 4e-20),
        ("probability(life < 1 or life > 2)", 1 - math.exp(-2) + math.exp(-4)),
        ("probability(life > 1 and -life < -2)", math.exp(-4)),
        ("probability(life != 1 or life > 2)", None),
        ("variance(3 - life / minus)", 1 / 16),
        ("quantile(0.25, 1 + minus * life)", 1 - math.log(4)),
        ("quantile(1 - 1e-40, life)", 20 * math.log(10)),
        ("probability(sqrt(steady(4 * up)) == 2)", 0.6),
        ("variance(reached(1, down))", math.exp(-2) * -math.expm1(-2)),
        ("passage(down, down)", 0),
        ("quantile(0.5, passage(down, down))", 0),
        ("variance(accumulated(0, up))", 0),
        ("quantile(0.5, accumulated(2, 3))", 6),
    ],
)
def test_forms(net, measure, exact):
    if exact is None:
        with pytest.raises(srn.ModelError, match="one level, or with two"):
            solved(net, measure)
    else:
        agrees(net, measure, exact)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ("probability(life)", "needs a comparison"),
        ("probability(up > 0)", "put it in an operator"),
        ("variance(lam)", "needs an operator"),
        ("quantile(life, 0.9)", "the chance first"),
        ("quantile(life)", r"write quantile\(chance, operator\)"),
        ("quantile(95, life)", "write 95% as 0.95"),
        ("probability(life >= 0 / 0)", "undefined"),
        ("probability(time_to(down) > life)", "room for one"),
        ("variance(steady(up) + steady(down))", "room for one"),
        ("variance(life ** 2)", "another way"),
        ("variance(frequency(up))", "not random"),
        ("variance(probability(steady(up) > 0))", "cannot hold"),
        ("steady(variance(up))", "only be used in a measure"),
        ("passage(true, up)", "never entered"),
        ("variance(accumulated(-1, up))", "a time of 0 or more"),
        ("variance(accumulated(1, fires(`up -> down`) > 1))", "can only be a factor"),
    ],
)
def test_faults(net, measure, message):
    with pytest.raises(srn.ModelError, match=message) as caught:
        solved(net, measure)
    assert caught.value.faults[0].key == ("measures", "x")


def test_a_compared_mean_points_to_probability(net):
    (note,) = srn.solve(net, measures={"x": "life > 1"}).notes
    assert "write probability(time_to(down) > 1)" in note
    assert not srn.solve(net, measures={"x": "probability(life > 1)"}).notes


def test_they_are_saved_as_they_were_written(net, tmp_path):
    net.measure("x", srn.probability(net["life"] > 1))
    net.measure("y", srn.quantile(0.5, srn.passage("down", "up")) / srn.variance("life"))
    save(net, tmp_path / "net.toml")
    assert '"probability(life > 1)"' in (tmp_path / "net.toml").read_text()
    assert load(tmp_path / "net.toml") == net
    with pytest.raises(srn.ModelError, match=r"cannot express quantile\(0.5, passage\(down, up"):
        save(net, tmp_path / "net.prism")


def test_hierarchies_and_sweeps(net):
    net.measure("spread", "variance(life)")
    whole = srn.Hierarchy()
    whole.submodel("unit", net)
    whole.parameter("p", 0.75)
    agrees(whole, "unit.spread", 0.25)
    agrees(whole, "quantile(p, time_to(unit.down))", math.log(2))
    whole.submodel("other", net.copy())
    whole.series("both", ["unit.up", "other.up"])
    agrees(whole, "variance(time_to(not both))", 1 / 16)
    agrees(whole, "probability(steady(both) > 0)", 0.36)
    agrees(whole, "quantile(0.5, passage(both, not both))", math.log(2) / 4)
    with pytest.raises(srn.ModelError, match="needs an operator"):
        solved(whole, "variance(unit.life)")
    found = srn.sweep(net, {"lam": [1, 4]}, only="spread")
    assert list(found["spread"]) == pytest.approx([1, 1 / 16])


@pytest.mark.parametrize("method", ["squaring", "uniformisation", "steps"])
def test_the_whole_distribution_at_some_times(monkeypatch, method):
    from scipy.stats import binom

    if method != "squaring":
        monkeypatch.setattr(snapshots.squaring, "seconds", lambda *_: math.inf)
    if method == "steps":
        monkeypatch.setattr(snapshots, "_STEPS_AN_EDGE", 10)
    k, times = np.arange(13), np.array([0, 0.01, 2, 0.01, math.inf])
    units = Chain(np.diag(1e-2 * (12 - k[:-1]), 1) + np.diag(k[1:], -1))
    down = -np.expm1(-1.01 * times) / 101
    exact = binom.pmf(k, 12, down[:, None])
    assert units.distribution(times) == pytest.approx(exact, rel=1e-9, abs=1e-30)
    assert [mean.value for mean in units.at(times, k)] == pytest.approx(12 * down, rel=1e-9)
    assert units.reached([1], k > 0) == [units.reached(1, k > 0)] and units.at([], k) == []
    with pytest.raises(srn.ModelError, match="a time of 0 or more"):
        units.distribution(-1)


def test_a_result_sums_its_distribution_over_phases():
    net = srn.Net()
    net.timed("wear", delay="erlang(2, 1)", inputs=net.place("up", 1))
    result = srn.solve(net, measures={"x": "at(0.5, up)"})
    found = result.distribution_at(0.5)
    assert len(found) == 2 and found[{"up": 1}] == pytest.approx(result["x"], rel=1e-12)
