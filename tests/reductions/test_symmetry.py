"""Like parts against closed forms, at sizes that could never be explored."""

import math
from fractions import Fraction

import pytest

import srn


def unit():
    net = srn.Net()
    net.parameter("lam", 0.125)
    net.parameter("mu", 2)
    for place, tokens in {"up": 1, "waiting": 0, "fixing": 0, "crew": 0}.items():
        net.place(place, tokens)
    net.timed("fail", "lam", inputs="up", outputs="waiting")
    net.immediate("start", inputs=["waiting", "crew"], outputs="fixing")
    net.timed("mend", "mu", inputs="fixing", outputs=["up", "crew"])
    return net


def farm(n, part=None, **parameters):
    """`n` units with one crew: the machine repairman."""
    net = srn.Net()
    net.place("crew", 1)
    for i in range(n):
        net.include(part or unit(), f"u{i}", share={"crew": "crew"}, parameters=parameters)
    net.formula("down", f"{n} - " + " - ".join(f"u{i}.up" for i in range(n)))
    return net


def repairman(n, ratio):
    weights = [math.perm(n, k) * Fraction(ratio) ** k for k in range(n + 1)]
    return [weight / sum(weights) for weight in weights]


def assert_right(result, name, exact):
    assert abs(Fraction(result[name]) - exact) <= result.errors[name] <= 1e-9 * exact


def test_a_hundred_units_down_to_1e_30():
    measures = {"u": "1 - steady(down < 8)", "one": "1 - steady(u37.up)"}
    measures["two"] = "steady(u3.up + u90.up == 0)"
    result, p = srn.solve(farm(100, lam=2**-19), measures=measures), repairman(100, 2**-20)
    assert result.states == 1 + 100 * 2**99
    assert result._summary().startswith("6.3e31 markings as 101 classes; ")
    assert sum(p[8:]) < 1e-30
    assert_right(result, "u", sum(p[8:]))
    assert_right(result, "one", sum(k * x for k, x in enumerate(p)) / 100)
    assert_right(result, "two", sum(k * (k - 1) * x for k, x in enumerate(p)) / 9900)


def test_the_complement_of_one_copy_keeps_its_digits():
    result = srn.solve(farm(7, lam=2**-99), measures={"u": "0.1 - steady(0.1 * u3.up)"})
    assert_right(result, "u", sum(k * x for k, x in enumerate(repairman(7, 2**-100))) / 70)


def test_a_condition_on_one_copy_leaves_the_others_counted():
    result = srn.solve(farm(40), measures={"life": "time_to(u5.up == 0)"})
    assert_right(result, "life", 8)


def test_all_means_speak_of_the_net_as_written():
    result, p = srn.solve(farm(30), measures={"d": "steady(down)"}), repairman(30, 1 / 16)
    assert_right(result.mean_tokens, "u29.fixing", (1 - p[0]) / 30)
    assert_right(result.throughput, "u7.start", 2 * (1 - p[0]) / 30)
    assert len(result.throughput) == 90
    with pytest.raises(srn.LimitError, match=r"1\.6e10 markings are too many to list"):
        _ = result.distribution


def test_the_graph_and_the_distribution_are_those_of_the_whole():
    result = srn.solve(farm(5), measures={"d": "steady(down)"})
    assert result.solver["classes"] == 6
    assert result.generator.shape[0] == len(result.distribution) == result.states == 81
    marking = {f"u{i}.up": 1 for i in range(4)} | {"u4.fixing": 1}
    assert result.distribution[marking] == pytest.approx(repairman(5, 1 / 16)[1] / 5)


def test_copies_within_copies():
    """A lamp, which all the bulbs read and none heeds, keeps the net in one piece."""
    net = srn.Net()
    net.place("lamp", 1)
    for r in range(4):
        net.timed(f"trip{r}", "lamp", inputs=net.place(f"on{r}", 1))
        net.timed(f"reset{r}", "3 * lamp", outputs=f"on{r}", inhibitors=f"on{r}")
        for s in range(5):
            up = net.place(f"up{r}_{s}", 1)
            net.timed(f"fail{r}_{s}", f"lamp * (1 + 0 * on{r}) * (on{r} >= 0)", inputs=up)
            net.timed(f"mend{r}_{s}", "lamp", outputs=up, inhibitors=up)
    serving = " + ".join(f"on{r} * up{r}_{s}" for r in range(4) for s in range(5))
    result = srn.solve(net, measures={"all": f"steady({serving} == 20)", "one": "steady(up2_3)"})
    assert (result.states, result.solver["classes"]) == (2**24, math.comb(12 + 3, 4))
    assert_right(result, "all", Fraction(3, 4) ** 4 / 2**20)
    assert_right(result, "one", Fraction(1, 2))


def test_a_shared_pool_bounds_the_copies():
    """Ten like queues in a closed network: every marking is as likely as every other."""
    net = srn.Net()
    net.place("pool", 10)
    for i in range(10):
        net.timed(f"take{i}", 1, inputs="pool", outputs=net.place(f"q{i}"))
        net.timed(f"serve{i}", 1, inputs=f"q{i}", outputs="pool")
    result = srn.solve(net, measures={"full": "steady(q4 == 10)"})
    assert (result.states, result.solver["classes"]) == (math.comb(20, 10), 139)
    assert_right(result, "full", Fraction(1, math.comb(20, 10)))


def test_derivatives_by_one_copy():
    found = srn.sensitivity(farm(20), measures={"first": "time_to(down > 0)"})
    assert found.derivatives["first"]["u13.lam"] == pytest.approx(-1 / 2.5**2, rel=1e-9)
    found = srn.sensitivity(farm(20), measures={"own": "at(1, u2.up) + time_to(u13.up == 0)"})
    assert found.derivatives["own"]["u13.lam"] < -63
    assert found.derivatives["own"]["u4.lam"] == found.derivatives["own"]["u5.lam"] > -1


def test_a_corner_between_the_parameters_of_copies_is_seen():
    net = farm(5)
    net.timed("shock", f"max({', '.join(f'u{i}.lam' for i in range(5))})", inputs=net.place("x", 1))
    found = srn.sensitivity(net, measures={"life": "time_to(x == 0 or down > 4)"})
    assert "u0.lam" in found.not_differentiable["life"] or "under six digits" in found.notes[-1]


def test_a_sweep_follows_a_copy_that_leaves_the_others():
    values = [0.125, 0.25, 0.125, 0.1250001]
    found = srn.sweep(farm(20), {"u3.lam": values}, measures={"first": "time_to(down > 0)"})
    assert list(found["first"]) == pytest.approx([1 / (19 / 8 + v) for v in values], rel=1e-12)


def test_python_functions_are_never_merged():
    part = unit()
    part.timed("shock", lambda marking: 1.0, inputs="up", outputs="waiting")
    result = srn.solve(farm(5, part), measures={"first": "time_to(down > 0)"})
    assert "classes" not in result.solver
    measure = srn.steady(lambda marking: marking["u0.up"])
    assert_right(
        srn.solve(farm(5), measures={"up": measure}),
        "up",
        1 - sum(k * x for k, x in enumerate(repairman(5, 1 / 16))) / 5,
    )


def test_a_ring_is_not_counted():
    net = srn.Net()
    for i in range(6):
        down = net.place(f"d{i}")
        net.timed(f"f{i}", f"1 + d{(i + 1) % 6} + d{(i - 1) % 6}", outputs=down, inhibitors=down)
        net.timed(f"r{i}", 1, inputs=down)
    assert "classes" not in srn.solve(net, measures={"d": "steady(d0)"}).solver


def test_a_fault_is_told_in_the_words_of_the_author():
    net = farm(30)
    net.timed("odd", "1 - down", inputs=net.place("x", 1))
    with pytest.raises(srn.ModelError, match=r"odd\.rate: the rate is -1 .*u0\.fixing=1, u1\.wait"):
        srn.solve(net, measures={"d": "steady(down)"})


def test_a_count_of_more_than_4300_digits_is_printed(cli, monkeypatch, tmp_path):
    monkeypatch.setattr("srn.measures.chain.ChainSolution.states", 10**5000)
    (path := tmp_path / "net.toml").write_text('places = { p = 1 }\nmeasures.m = "steady(p)"')
    assert "1.0e5000 states" in cli("solve", path).out
    assert "1" + "0" * 5000 in cli("solve", path, "--json").out
