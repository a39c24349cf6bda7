"""Distributions in fractions and mpmath, by formulas that the engine does not use."""

import math
from fractions import Fraction

import mpmath
from exact import ExactChain, _mp, solve_linear

import srn


def chain(rates, **formulas):
    net = srn.Net()
    net.states(rates, next(iter(rates)))
    for name, formula in formulas.items():
        net.formula(name, formula)
    return net


def solved(net, measure, **options):
    result = srn.solve(net, measures={"x": measure}, only="x", **options)
    return result["x"], result.errors["x"]


def agrees(net, measure, exact, **options):
    """Assert that the measure is within its own error of `exact`."""
    value, error = solved(net, measure, **options)
    assert value == exact or abs(value - exact) <= error + 4e-16 * abs(exact), (measure, exact)


def downtime_above(fail, repair, time, level):
    """Takacs (1957): more failures in the time up than there are repairs in the time down."""
    with mpmath.workdps(60):
        a, b = mpmath.mpf(fail) * (time - mpmath.mpf(level)), mpmath.mpf(repair) * level
        first = max(1, int(a - 30 * mpmath.sqrt(a)))
        fewer = mpmath.gammainc(first, b, regularized=True) if first < 1000 else 0
        failures, repairs = (mpmath.exp(first * mpmath.log(m) - m) for m in (a, b))
        failures, repairs = (p / mpmath.factorial(first) for p in (failures, repairs))
        total = 0
        for k in range(first + 1, int(a + 30 * mpmath.sqrt(a) + mpmath.sqrt(a * b) ** 0.5) + 400):
            total, fewer = total + failures * fewer, fewer + repairs
            failures, repairs = failures * a / k, repairs * b / k
        return float(total)


def on_entry(exact, entry):
    limit, states = exact.limit(), range(exact.n)
    flows = [
        sum(limit[i] * exact.rates[i][j] for i in states if not entry[i]) * entry[j] for j in states
    ]
    return ExactChain(exact.rates, [f / sum(flows) for f in flows]) if any(flows) else None


def variance_until(exact, goal, reward):
    if (mean := exact.until(goal, reward)) == math.inf:
        return math.inf
    states = list(exact.stopped(goal).sojourn()[0])
    matrix = [[-exact.generator(i, j) for j in states] for i in states]
    first = solve_linear(matrix, [[Fraction(reward[i])] for i in states])
    second = solve_linear(
        matrix, [[2 * reward[i] * m] for i, (m,) in zip(states, first, strict=True)]
    )
    return sum(exact.start[i] * m for i, (m,) in zip(states, second, strict=True)) - mean**2


def at_most_until(exact, goal, reward, level):
    """States that earn nothing run 1e40 times faster, which errs far below what is tested."""
    stopped = exact.stopped(goal)
    live = [i for i in range(exact.n) if reward[i] and not goal[i]]
    over = [not stopped.reach([i]) & set(live) for i in range(exact.n)]
    speeds = [Fraction(r) or Fraction(1, 10**40) for r in reward]
    rates = [
        [rate / speed for rate in row] for row, speed in zip(stopped.rates, speeds, strict=True)
    ]
    return ExactChain(rates, exact.start).reached(Fraction(level), over)


def variance_by(exact, time, reward):
    """From the Laplace transform's second difference, in 90 digits."""
    with mpmath.workdps(90):
        n, step = exact.n, mpmath.mpf(10) ** -30
        logarithms = []
        for s in (step, -step):
            matrix = mpmath.matrix(
                [[_mp(exact.generator(i, j)) for j in range(n)] for i in range(n)]
            )
            power = mpmath.expm((matrix + s * mpmath.diag([*map(_mp, reward)])) * _mp(time))
            total = sum(_mp(exact.start[i]) * power[i, j] for i in range(n) for j in range(n))
            logarithms.append(mpmath.log(total))
        return float(sum(logarithms) / step**2)
