"""Random nets with thousands of wide markings, in each mode of the kernels, against two peers."""

import functools
import json
import os

import pytest
from peers.plain_solver import PlainNet
from peers.wide_nets import SERVICE, wide_net

import srn

#: Set SRN_TEST_SEEDS for a longer hunt.
SEEDS = range(int(os.environ.get("SRN_TEST_SEEDS", "4")))
CHECKED = [pytest.mark.kernels, pytest.mark.checked]
CASES = [
    *(pytest.param(seed, "checked", marks=CHECKED) for seed in SEEDS),
    *((seed, "compiled") for seed in SEEDS),
    *((seed, "auto") for seed in SEEDS[1::4]),
    *((seed, "interpreted") for seed in SEEDS[::4]),  # Each takes seconds.
]
REWARD, GOAL, TIME = "1 + buffer + 2 * a0", "buffer > 2", 1.5
STEADY, TIME_TO, AT = f"steady({REWARD})", f"time_to({GOAL})", f"at({TIME}, {REWARD})"
#: The relative error that each peer may have.
PLAIN, STORM = 1e-11, 1e-5


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)


@functools.cache
def by_plain_solver(seed, service=SERVICE):
    net = PlainNet(**wide_net(seed, service))
    reward, goal = net.reward(REWARD), net.reward(GOAL)
    times = net.sojourn(goal == 0)
    return net, {
        STEADY: net.limit @ reward,
        f"frequency({GOAL})": (net.limit * (1 - goal)) @ net.generator @ goal,
        TIME_TO: times.sum(),
        f"until({GOAL}, {REWARD})": times @ reward,
        AT: net.at(TIME) @ reward,
        f"reached({TIME}, {GOAL})": net.at(TIME, stopped=goal) @ goal,
    }


@functools.cache
def by_storm(seed):
    pytest.importorskip("stormpy", minversion="2.0")
    from peers import storm_solver

    return storm_solver.solve(**wide_net(seed), reward=REWARD, goal=GOAL)


@pytest.fixture
def net(seed, mode, tmp_path, monkeypatch):
    monkeypatch.setenv("SRN_KERNELS", mode)
    tables = wide_net(seed, "service") | {"parameters": {"service": SERVICE}}
    path = tmp_path / "net.toml"
    path.write_text("".join(f"{key} = {toml(table)}\n" for key, table in tables.items()))
    return srn.translators.load(path).with_measures({key: key for key in by_plain_solver(seed)[1]})


@pytest.mark.parametrize(("seed", "mode"), CASES)
def test_against_a_plain_solver(net, seed):
    (plain, wanted), result = by_plain_solver(seed), srn.solve(net)
    assert plain.size > 2000
    assert len(net.places) > 64
    assert (len(result.graph), result.states) == (plain.size, len(plain.markings))
    for key, number in wanted.items():
        assert result.errors[key] <= 1e-9 * number, key
        assert abs(result[key] - number) <= result.errors[key] + PLAIN * number, key
    close = functools.partial(pytest.approx, rel=1e-8, abs=1e-13)
    assert [result.distribution[m] for m in plain.markings[::20]] == close(plain.limit[::20])
    assert list(result.throughput.values()) == close(plain.fires @ plain.limit)
    tokens = [list(marking.values()) for marking in plain.markings]
    assert list(result.mean_tokens.values()) == close(plain.limit @ tokens)


@pytest.mark.parametrize(("seed", "mode"), CASES)
def test_against_storm(net, seed):
    size, wanted = by_storm(seed)
    result = srn.solve(net, only=list(wanted))
    assert len(result.graph) == size
    assert dict(result) == pytest.approx(wanted, rel=STORM)


@pytest.mark.parametrize(
    ("seed", "mode"), [pytest.param(seed, "checked", marks=CHECKED) for seed in SEEDS[::3]]
)
class TestOtherAnalyses:
    STEP = 1e-4
    AROUND = (SERVICE - STEP, SERVICE + STEP)

    def test_a_sweep(self, net, seed):
        sweep = srn.sweep(net, {"service": self.AROUND})
        for point, service in zip(sweep.points, self.AROUND, strict=True):
            assert dict(point.result) == pytest.approx(by_plain_solver(seed, service)[1], rel=2e-9)

    def test_derivatives(self, net, seed):
        below, above = (by_plain_solver(seed, service)[1] for service in self.AROUND)
        found = srn.sensitivity(net).derivatives
        for key in below:
            quotient = (above[key] - below[key]) / (2 * self.STEP)
            assert found[key]["service"] == pytest.approx(quotient, rel=1e-6), key

    def test_simulation(self, net, seed):
        wanted = by_plain_solver(seed)[1]
        result = srn.simulate(net, only=[TIME_TO, AT], precision=0.03, confidence=0.9999, seed=seed)
        assert result.converged
        for key in (TIME_TO, AT):
            low, high = result.intervals[key]
            assert low < wanted[key] < high, key
