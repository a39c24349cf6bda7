"""Every operator on random stiff nets, against differences in 120-digit arithmetic."""

import mpmath
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import srn
from srn.markov.adjoints import potentials
from srn.markov.adjoints import transient as in_time

DIGITS = 120


@st.composite
def walks(draw, exponents):
    """One token that moves among places. In the last few it moves by immediate transitions."""
    tangible, vanishing = draw(st.integers(2, 4)), draw(st.integers(0, 2))
    size = tangible + vanishing
    anywhere = st.integers(0, size - 1)
    pairs = draw(st.lists(st.tuples(anywhere, anywhere), min_size=2, max_size=5))
    pairs += [(v, draw(st.integers(0, tangible - 1))) for v in range(tangible, size)]
    if draw(st.booleans()):
        pairs += [(i, (i + 1) % tangible) for i in range(tangible)]
    rates = [
        draw(st.sampled_from([1, 1.7, 3.1]))
        * 10.0 ** draw(exponents if i < tangible else st.integers(-3, 3))
        for i, _ in pairs
    ]
    return tangible, size, pairs, rates, draw(anywhere), draw(st.integers(0, len(pairs) - 1))


def net_of(walk, time):
    _, size, pairs, rates, start, _ = walk
    net = srn.Net()
    places = [net.place(f"p{i}", int(i == start)) for i in range(size)]
    for e, (i, j) in enumerate(pairs):
        declare = net.timed if i < walk[0] else net.immediate
        declare(f"t{e}", net.parameter(f"r{e}", rates[e]), inputs=places[i], outputs=places[j])
    net.parameter("time", time)
    return net


def reference(walk, values, transient):
    """The measures, with `p1 > 0` as the condition. A leak of 1e-60 stands for the long run."""
    n, size, pairs, _, start, counted = walk
    *rates, time = values
    moves, counts = mpmath.zeros(size), mpmath.zeros(size, 1)
    for (i, j), rate in zip(pairs, rates, strict=True):
        moves[i, j] += rate
    counts[pairs[counted][0]] = rates[counted]
    initial = mpmath.zeros(1, size)
    initial[start] = 1
    for v in range(size - 1, n - 1, -1):
        out = sum(moves[v, j] for j in range(v))
        for j in range(v):
            initial[j] += initial[v] * moves[v, j] / out
        for i in range(v):
            counts[i] += moves[i, v] * counts[v] / out
            for j in range(v):
                moves[i, j] += moves[i, v] * moves[v, j] / out
    q, initial, counts = moves[:n, :n], initial[:, :n], counts[:n, :]
    for i in range(n):
        q[i, i] -= sum(q[i, j] for j in range(n))
    stopped = q.copy()
    stopped[1, :] = mpmath.zeros(1, n)
    if transient:
        joined = mpmath.zeros(n + 1)
        joined[:n, :n], joined[:n, n] = q, counts
        grown = mpmath.expm(joined * time)
        return {
            "at(time, p1)": (initial * grown[:n, :n])[1],
            "at(time, 1 - p1)": 1 - (initial * grown[:n, :n])[1],
            f"accumulated(time, fires(t{counted}))": (initial * grown[:n, n])[0],
            "1 - reached(time, p1 > 0)": 1 - (initial * mpmath.expm(stopped * time))[1],
        }
    leak = mpmath.mpf(10) ** -90
    limit = leak * initial * (leak * mpmath.eye(n) - q) ** -1
    stay = initial * (leak * mpmath.eye(n) - stopped) ** -1
    found = {
        "steady(p1)": limit[1],
        "steady(p1 == 0)": 1 - limit[1],
        f"steady(fires(t{counted}))": (limit * counts)[0],
        f"steady(r0 * p0 * fires(t{counted}) ** 2)": rates[0] * limit[0] * counts[0] ** 2,
        "frequency(p1 > 0)": sum(limit[i] * q[i, 1] for i in range(n) if i != 1),
        "reached(inf, p1 > 0)": leak * stay[1],
    }
    if (wait := sum(stay[i] for i in range(n) if i != 1)) < 1e50:
        found["time_to(p1 > 0)"] = wait
        found[f"until(p1 > 0, fires(t{counted}))"] = (stay * counts)[0] - stay[1] * counts[1]
    return found


def compare(walk, time, transient, noise):
    with mpmath.workdps(DIGITS if transient else 2 * DIGITS):
        values = [mpmath.mpf(value) for value in (*walk[3], time)]
        exact = reference(walk, values, transient)
        found = srn.sensitivity(net_of(walk, time), measures={text: text for text in exact})
        for index, name in enumerate(found.parameters):
            step = values[index] * mpmath.mpf(10) ** -30
            moved = [value + step * (i == index) for i, value in enumerate(values)]
            for text, other in reference(walk, moved, transient).items():
                slope = (other - exact[text]) / step
                miss = abs(found.derivatives[text][name] - slope)
                error = found.derivative_errors[text][name]
                assert miss <= error + 1e-25 * abs(slope) + 1e-45, (text, name)
                # Where an elasticity is next to nothing, only its smallness can be known.
                size = min(abs(exact[text]), abs(1 - exact[text]) or 1) / values[index]
                assert miss <= 1e-6 * abs(slope) + noise * size + 1e-45, (text, name)


@settings(max_examples=60)
@given(walks(st.integers(-9, 3)))
def test_long_run_operators(walk):
    compare(walk, 1, transient=False, noise=1e-11)


@settings(max_examples=15)
@given(walks(st.integers(-9, 3)), st.sampled_from([1e-3, 1, 1e4, 1e9]))
@example((3, 3, [(0, 1), (2, 2), (1, 0), (1, 2)], [3.1e-9, 1e-7, 3.1e-9, 3.1e-3], 0, 1), 1e9)
def test_transient_operators(walk, time):
    compare(walk, time, transient=True, noise=1e-11)


@settings(max_examples=30)
@given(walks(st.integers(-6, 2)))
def test_long_run_operators_by_the_method_for_large_chains(walk):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(potentials, "MOST_DENSE", 0)
        compare(walk, 1, transient=False, noise=1e-8)


@settings(max_examples=10)
@given(walks(st.integers(-6, 0)), st.sampled_from([1e-3, 1, 30]))
def test_transient_operators_by_the_method_for_large_chains(walk, time):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(in_time, "MOST_DENSE", 0)
        compare(walk, time, transient=True, noise=1e-9)


def test_transient_operators_by_implicit_steps(monkeypatch):
    monkeypatch.setattr(in_time, "MOST_DENSE", 0)
    monkeypatch.setattr(in_time, "_SECONDS_A_JUMP", 0.5)
    pairs = [(0, 3), (3, 1), (3, 2), (2, 0), (1, 0)]
    compare((3, 4, pairs, [1e-3, 1, 3.1, 1.7, 1e-2], 3, 2), 300, transient=True, noise=1e-9)
