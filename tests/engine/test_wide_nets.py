"""Wide nets, whose rule is run in pieces: the results must be those of the whole rule."""

import random

import numpy as np
import pytest

import srn
from srn.expressions import scalar
from srn.nets.firing import Commands
from srn.statespace import rule
from srn.statespace.explorer import Explorer
from srn.statespace.rule import Rule


def ring(size, rate=lambda k: 1 + k % 7):
    net = srn.Net()
    for k in range(size):
        net.place(f"p{k}", int(k == 0))
    for k in range(size):
        net.timed(f"t{k}", rate(k), inputs=f"p{k}", outputs=f"p{(k + 1) % size}")
    return net


def tangle(seed, size=70):
    """Two tokens in a ring of several words, with every feature that the rule has."""
    draw, net = random.Random(seed), ring(size)
    net.parameter("speed", 2)
    net.place("extra", 1)
    net.timed("enter", 1, inputs="extra", outputs="p3")
    net.formula("low", " + ".join(f"p{k}" for k in range(size // 2)))
    net.formula("nested", " + ".join(f"low * p{k}" for k in range(0, size, 5)))
    for k in range(40):
        first = draw.randrange(size - 1)
        a, b, c = f"p{first}", f"p{draw.randrange(first + 1, size)}", f"p{draw.randrange(size)}"
        rates = [f"speed * {c}", "1 / (1 + low)", "nested", f"1 - exp(-1e-9 * {c})"]
        rate = draw.choice([*rates, lambda m, c=c: 1 + m[c]])
        moved = draw.choice([1, a])
        options = {"inputs": {a: moved}, "outputs": {b: moved}, "priority": draw.randrange(2)}
        options["guard"] = f"{a} > 0 and " + draw.choice(["low < 2", f"{c} == 0", "nested != 1"])
        (net.timed if k % 4 else net.immediate)(f"jump{k}", rate, **options)
    return net


def both_ways(monkeypatch, work):
    monkeypatch.setattr(rule, "_DISTURBED", np.inf)
    for least in (np.inf, 1):
        monkeypatch.setattr(rule, "_WIDE", least)
        yield work()


@pytest.mark.parametrize(("seed", "mode"), [(0, "interpreted"), (1, "compiled"), (2, "compiled")])
def test_pieces_give_the_same_graph(monkeypatch, seed, mode):
    monkeypatch.setenv("SRN_KERNELS", mode)

    def explored():
        explorer = Explorer(Rule(tangle(seed)), {"speed": 2})
        found = explorer.run(lambda so_far: mode == "interpreted" and so_far.done > 300)
        again = found.with_values({"speed": 3}) if found.complete else found
        assert found.vanishing.any()
        assert found.markings.layout.width > 1
        return found.markings.words, found.fired, *found.edges.arrays, again.edges.values

    for whole, pieces in zip(*both_ways(monkeypatch, explored), strict=True):
        assert np.array_equal(whole, pieces)


@pytest.mark.kernels
def test_a_seed_gives_the_same_numbers_in_pieces(monkeypatch):
    def simulated():
        measures = {"m": "accumulated(30, low + fires(jump1))"}
        return srn.simulate(tangle(3), measures=measures, replications=50, events=1e7)["m"]

    whole, pieces = both_ways(monkeypatch, simulated)
    assert whole == pieces > 0


@pytest.mark.parametrize("mode", ["interpreted", "compiled"])
def test_a_program_in_pieces_still_runs_whole(monkeypatch, mode):
    import ctypes

    def results():
        net_rule, draw = Rule(tangle(4)), np.random.default_rng(0)
        (registers, out), program, seen = net_rule.buffers({"speed": 2}), net_rule.program, []
        native = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)
        for _ in range(40):
            registers[:71] = draw.random(71) < 0.05
            if mode == "compiled":
                count = native(program.address)(registers.ctypes.data, out.ctypes.data)
            else:
                count = program.interpreted(registers.data, out.data)
            seen.append(out[: 2 * count].tolist())
        return seen

    whole, pieces = both_ways(monkeypatch, results)
    assert whole == pieces
    assert any(whole)


def test_a_long_ring_spends_its_time_in_step_with_its_means():
    net = ring(1500)
    assert Rule(net).program.in_pieces
    expected = 1 / sum(1 / (1 + k % 7) for k in range(1500))
    assert srn.solve(net, measures={"m": "steady(p0)"})["m"] == pytest.approx(expected, rel=1e-9)


def test_a_fault_counts_only_where_nothing_outranks_it():
    net = ring(300)
    net.timed("hidden", "p5 - 2", inputs="p5", outputs="p6")
    net.immediate("first", inputs="p5", outputs="p6")
    assert srn.solve(net).states == 299
    net.timed("faulty", "p250 - 2", inputs="p250", outputs="p6")
    with pytest.raises(srn.ModelError, match=r"faulty.*rate is -1 in the marking \{p250=1\}"):
        srn.solve(net)


def test_a_formula_is_simplified_once(monkeypatch):
    net, sizes, reduced = ring(100, lambda k: f"{k + 2} / busy"), [], scalar.reduced
    net.formula("busy", " + ".join(f"p{k}" for k in range(100)))
    monkeypatch.setattr(
        scalar, "reduced", lambda op, args: sizes.append(len(args)) or reduced(op, args)
    )
    Commands(net)
    assert sizes.count(100) == 1
