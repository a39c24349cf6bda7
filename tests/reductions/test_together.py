"""Reductions on top of each other: like parts, independent parts, cuts and fixed delays."""

import math

import pytest
from scipy.optimize import brentq

import srn


def hosts(n, crews):
    net = srn.Net()
    net.place("crew", crews)
    host = net.subnet("host", copies=n)
    for place, tokens in {"up": 1, "waiting": 0, "fixing": 0}.items():
        host.place(place, tokens)
    host.timed("fail", 0.01, inputs="up", outputs="waiting")
    host.immediate("start", inputs=["waiting", "crew"], outputs="fixing")
    host.timed("repair", delay=1, inputs="fixing", outputs=["up", "crew"])
    return net.with_measures({"idle": "steady(crew)"})


def test_fifty_hosts_with_a_fixed_repair_time():
    """Takács's formula for the machine repairman with any repair time."""
    n, products = 50, [1.0]
    for i in range(1, n):
        products.append(products[-1] * math.expm1(0.01 * i))
    idle = 1 / (1 + 0.01 * n * sum(math.comb(n - 1, k) * c for k, c in enumerate(products)))
    result = srn.solve(hosts(n, 1))
    assert (result.states, result.solver["classes"]) == (1 + n * 2 ** (n - 1), n + 1)
    assert abs(result["idle"] - idle) <= result.errors["idle"] + 1e-14


@pytest.mark.parametrize("n", [5, 50])
def test_two_fixed_repairs_at_once_are_refused_by_name(n):
    with pytest.raises(srn.ModelError, match=r"host\.\d+\.repair.*host\.\d+\.repair"):
        srn.solve(hosts(n, 2))


def unit_with_a_timer(net, period):
    up, down = net.place("up", 1), net.place("down")
    net.timed("fail", 0.001, inputs=up, outputs=down)
    net.timed("test", delay=period, inputs={down: down}, outputs={up: down})


def test_a_counter_beside_a_timer_is_cut():
    net = srn.Net()
    unit_with_a_timer(net, 100)
    net.timed("demand", "down", outputs=net.place("missed"))
    result = srn.solve(net, measures={"down": "steady(down)"})
    assert result["down"] == pytest.approx(1 + math.expm1(-0.1) / 0.1, rel=1e-9)
    assert "it was cut" in result.notes[0]


def test_parts_that_are_tested_together_stay_in_step():
    net = srn.Net()
    unit_with_a_timer(net.subnet("valve", copies=2), 100)
    measures = {"both": "steady(all(valve.down))", "late": "at(250, all(valve.down))"}
    result = srn.solve(net, measures=measures)
    both = 1 + 2 * math.expm1(-0.1) / 0.1 - math.expm1(-0.2) / 0.2
    assert result["both"] == pytest.approx(both, rel=1e-9)
    assert result["late"] == pytest.approx(math.expm1(-0.05) ** 2, rel=1e-9)


def test_the_best_interval_of_rejuvenation():
    """By renewal, the down time over the up time is least where its derivative is zero."""
    a, b, crash, restart = 1 / 240, 1 / 2160, 0.5, 1 / 6
    net = srn.Net()
    for place in ("fresh", "aged", "crashed", "restarting"):
        net.place(place, int(place == "fresh"))
    net.timed("age", a, inputs="fresh", outputs="aged")
    net.timed("crash", b, inputs="aged", outputs="crashed")
    net.timed("recover", 1 / net.parameter("recovery", crash), inputs="crashed", outputs="fresh")
    running = {"fresh": "fresh", "aged": "aged"}
    interval = net.parameter("interval", 1)
    net.timed("timer", delay=interval, guard="fresh + aged", inputs=running, outputs="restarting")
    net.timed("restart", 1 / restart, inputs="restarting", outputs="fresh")

    def slope(t, crash=5):
        survival = (a * math.exp(-b * t) - b * math.exp(-a * t)) / (a - b)
        density = a * b * (math.exp(-b * t) - math.exp(-a * t)) / (a - b)
        up = (b / a * math.expm1(-a * t) - a / b * math.expm1(-b * t)) / (a - b)
        return (crash - restart) * density * up - (crash - (crash - restart) * survival) * survival

    down = "steady(crashed + restarting)"
    best = srn.optimize(net, {"interval": (10, 5000)}, {"recovery": 5}, minimize=down)
    miss = abs(best.parameters["interval"] - brentq(slope, 10, 5000))
    assert miss <= best.resolution["interval"] < 0.1
    assert "upper end" in srn.optimize(net, {"interval": (10, 5000)}, minimize=down).notes[0]


def test_totals_over_a_part_with_a_timer_and_one_without():
    """The first unit is down for 5 after each failure; the second stays up with exp(-t)."""
    net = srn.Net()
    net.timed("fail", 0.5, inputs=net.place("u", 1))
    net.timed("mend", delay=5, outputs="u", inhibitors="u")
    net.timed("wear", 1, inputs=net.place("v", 1))
    measures = {"up": "accumulated(4, u and v)", "mends": "accumulated(9, fires(mend) * v)"}
    result = srn.solve(net, measures=measures, tolerance=1e-7)
    assert result["up"] == pytest.approx(-math.expm1(-6) / 1.5, rel=1e-7)
    assert result["mends"] == pytest.approx(math.exp(-5) * -math.expm1(-6) / 3, rel=1e-7)
