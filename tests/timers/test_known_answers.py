"""Fixed and general delays against closed forms. Each error must hold, as well as each value."""

import json
import math
from pathlib import Path

import mpmath as mp
import pytest

import srn
from srn.translators import load

MODELS = Path(__file__).with_name("models")
EXPECTED = json.loads((MODELS / "expected.json").read_text())


@pytest.fixture(autouse=True)
def digits():
    with mp.workdps(60):
        yield


def check(net, measure, right, tolerance=1e-9):
    result = srn.solve(net, measures={"x": measure}, only=["x"], tolerance=tolerance)
    assert abs(result["x"] - right) <= result.errors["x"] + 4e-16 * abs(right)
    assert result.errors["x"] <= max(tolerance * abs(right), 1e-250)


def unit(fail, repair):
    net = srn.Net()
    up, down = net.place("up", 1), net.place("down")
    net.timed("fail", delay=fail, inputs=up, outputs=down)
    net.timed("repair", delay=repair, inputs=down, outputs=up)
    return net


def job(length=2, mend="exponential(4)", resume=True):
    net = srn.Net()
    left, broken = net.place("job", 1), net.place("broken")
    net.timed("work", delay=length, inputs=left, inhibitors=broken, resume=resume)
    net.timed("breakdown", 1, outputs=broken, inhibitors=broken)
    net.timed("mend", delay=mend, inputs=broken)
    return net


def two_tests(partial, full):
    net = srn.Net()
    for name, rate, period in (("a", 1e-4, partial), ("b", 2e-5, full)):
        bad = net.place(name)
        net.timed(f"fail_{name}", rate, outputs=bad, inhibitors=bad)
        net.timed(f"test_{name}", delay=period, inputs={bad: bad})
    net.timed("look", "1 + a * b")  # This ties the two parts together.
    return net


def poisson(k, mean):
    return mp.exp(-mean) * mp.mpf(mean) ** k / mp.factorial(k)


def gamma_below(shape, x):
    return mp.gammainc(shape, 0, x, regularized=True) if shape else 1


@pytest.mark.parametrize("file", EXPECTED)
def test_the_models_of_the_literature(file):
    assert dict(srn.solve(load(MODELS / file))) == pytest.approx(EXPECTED[file], rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("fail", "repair", "up", "down"),
    [
        ("weibull(0.5, 3)", "uniform(1, 2)", 6, 1.5),
        ("weibull(0.2, 3)", "lognormal(0, 3)", 360, math.exp(4.5)),
        ("weibull(200, 3)", "lognormal(0, 1e-5)", 3 * math.gamma(1.005), math.exp(5e-11)),
        ("gamma(5000.5, 3)", "uniform(1000, 1000.001)", 15001.5, 1000.0005),
        ("normal(0, 2)", "empirical(0, 1, 1, 4)", math.sqrt(8 / math.pi), 1.5),
        ("exponential(1e-30)", "uniform(2, 2)", 1e30, 2),
    ],
)
def test_the_long_run_of_a_unit_needs_only_the_means(fail, repair, up, down):
    check(unit(fail, repair), "steady(down)", down / (up + down))


@pytest.mark.parametrize(
    ("rate", "length", "time"),
    [
        *((1 / 60, 6, time) for time in (1e-5, 5.999, 6, 6.2, 12, 1e4)),
        (1e-20, 6, 10),
        (3600, 8760, 17520),  # At a corner, with a jump just after it.
        (40, 1, 250.3),  # Nearly periodic, with more cycles than the first series can see.
    ],
)
def test_a_fixed_repair_in_time(rate, length, time):
    cycles = range(int(time / length) + 1)
    up = mp.fsum(poisson(k, rate * (mp.mpf(time) - k * length)) for k in cycles)
    check(unit(f"exponential({rate})", length), f"at({time}, down)", 1 - up, 1e-7)


@pytest.mark.parametrize(("a", "b", "time"), [(0.5, 1.3, 2), (30.5, 1.3, 1)])
def test_two_gamma_delays_in_time(a, b, time):
    ends = ((k * (a + b) + a, (k + 1) * (a + b)) for k in range(40))
    right = mp.fsum(gamma_below(x, time) - gamma_below(y, time) for x, y in ends)
    check(unit(f"gamma({a}, 1)", f"gamma({b}, 1)"), f"at({time}, down)", right)


def test_a_job_that_resumes():
    def done(time):
        return mp.fsum(poisson(k, 2) * gamma_below(k, 4 * (time - 2)) for k in range(90))

    check(job(), "time_to(job == 0)", 2.5)
    check(job(), "reached(1.5, job == 0)", 0)
    check(job(), "reached(2, job == 0)", math.exp(-2))
    check(job(), "reached(3, job == 0)", done(3))
    check(job(), "reached(3, job == 0, broken)", math.exp(-2))
    check(job(), "1 - reached(inf, broken, job == 0)", math.exp(-2))
    check(job(), "1 - reached(20, job == 0)", 1 - done(20))


def test_a_fixed_repair_while_a_fixed_job_stands_still():
    check(job(mend=0.3), "time_to(job == 0)", 2.6)
    check(job(mend=0.3), "until(job == 0, fires(mend))", 2)
    check(job(mend=0.3), "reached(3.05, job == 0)", sum(poisson(k, 2) for k in range(4)), 1e-6)


def test_a_job_that_restarts_may_take_very_long():
    check(job(60, resume=False), "time_to(job == 0)", 1.25 * mp.expm1(60))
    with pytest.raises(srn.ToleranceError, match="out of range"):
        check(job(2000, resume=False), "time_to(job == 0)", 0)


def test_block_replacement_outlasts_the_wear():
    net = srn.Net()
    broken = net.place("broken")
    net.timed("wear", delay="weibull(2.5, 1000)", outputs=broken, inhibitors=[broken, "new"])
    net.timed("due", delay=400, outputs=net.place("new"))
    net.immediate("replace", inputs={"new": 1, broken: broken})

    def failed(t):
        return -mp.expm1(-((mp.mpf(t) / 1000) ** 2.5))

    check(net, "steady(broken)", mp.quad(failed, [0, 400]) / 400)
    check(net, "at(400e6 + 100, broken)", failed(100))
    check(net, "accumulated(900, fires(wear))", 2 * failed(400) + failed(100))


def test_a_yearly_timer_beside_reboots_in_seconds():
    net = srn.Net()
    down, off = net.place("down"), net.place("off")
    net.timed("crash", 1e-3, outputs=down, inhibitors=[down, off])
    net.timed("reboot", 3600, inputs=down)
    net.timed("due", delay=8760, inputs={down: down}, outputs=off, inhibitors=off)
    net.timed("restart", 1200, inputs=off)
    rate = mp.mpf(3600) + 1e-3
    hours = 1e-3 / rate * (8760 - 1 / rate)
    check(net, "steady(down)", hours / (8760 + mp.mpf(1) / 1200))
    check(net, "at(17520, down)", 1e-3 / rate, 1e-6)
    check(net, "at(8760, off)", 1)


@pytest.mark.parametrize(("partial", "full", "cycle"), [(168, 720, 5040), (1 / 3, 0.5, 1)])
def test_timers_with_any_rational_ratio(partial, full, cycle):
    def both(t):
        ages = mp.fmod(t, partial), mp.fmod(t, full)
        return mp.expm1(-1e-4 * ages[0]) * mp.expm1(-2e-5 * ages[1])

    ticks = sorted({k * p for p in (partial, full) for k in range(round(cycle / p) + 1)})
    mean = mp.quad(both, ticks, method="gauss-legendre", maxdegree=3) / cycle
    result = srn.solve(two_tests(partial, full), measures={"x": "steady(a * b)"})
    assert result["x"] == pytest.approx(float(mean), rel=1e-12, abs=0)


def test_timers_that_never_tick_together_have_measures_in_time():
    right = math.expm1(-1e-4 * (100 % math.pi)) * math.expm1(-2e-5 * (100 % 7))
    result = srn.solve(two_tests(math.pi, 7), measures={"x": "at(100, a * b)"})
    assert result["x"] == pytest.approx(right, rel=1e-12, abs=0)


def test_a_repair_that_stops_the_timer_shifts_later_tests():
    net = srn.Net()
    bad, due, mending = net.place("bad"), net.place("due"), net.place("mending")
    net.timed("fail", 1e-3, outputs=bad, inhibitors=[bad, mending])
    net.timed("test", delay=720, outputs=due, inhibitors=mending)
    net.immediate("find", inputs=[due, bad], outputs=mending)
    net.immediate("find_none", inputs=due, inhibitors=bad)
    net.timed("repair", delay=24, inputs=mending)
    found = -mp.expm1(-0.72)
    check(net, "at(1450, mending)", found * (1 - found))
    for measure in ("steady(mending)", "at(1e9 + 3, mending)"):
        check(net, measure, 24 * found / (720 + 24 * found))


def test_fixed_instants_at_any_horizon():
    net = unit(0.1, 0.2)
    check(net, "at(0.3, down)", 0)
    check(net, "at(3e7 + 0.15, down)", 1)
    check(net, "accumulated(3e7, fires(repair))", 1e8)


def test_ties_fire_by_lot_and_conditions_do_not_see_between_them():
    net = srn.Net()
    token, a, b, c = net.place("token", 1), net.place("a"), net.place("b"), net.place("c")
    net.timed("first", delay=0.1, outputs=c, inhibitors=c)
    net.timed("left", delay=0.2, inputs=token, outputs=a, guard=c > 0)
    net.timed("right", delay=0.3, inputs=token, outputs=b)
    net.timed("clear", delay=0, inputs=b)
    check(net, "reached(0.3, a)", 0.5)
    check(net, "reached(inf, b)", 0)
    check(net, "accumulated(0.3, fires(clear))", 0.5)
    check(unit("exponential(2)", 0), "frequency(down)", 0)


def test_derivatives_by_a_timer_s_length():
    net = srn.Net()
    bad, period = net.place("bad"), net.parameter("period", 100)
    net.timed("fail", net.parameter("lam", 1e-3), outputs=bad, inhibitors=bad)
    net.timed("test", delay=period, inputs={bad: bad})
    found = srn.sensitivity(
        net, measures={"pfd": "steady(bad)", "late": "at(250, bad)"}
    ).derivatives
    slope = mp.diff(lambda x: 1 + mp.expm1(-x) / x, 0.1)
    assert found["pfd"]["period"] == pytest.approx(float(slope * 1e-3), rel=1e-7)
    assert found["pfd"]["lam"] == pytest.approx(float(slope * 100), rel=1e-7)
    assert found["late"]["period"] == pytest.approx(-2e-3 * math.exp(-0.05), rel=1e-7)
