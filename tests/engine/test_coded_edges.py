"""Large explorations keep an edge in one word. Small ones are made to do so here."""

import math
from dataclasses import replace

import numpy as np
import pytest

import srn
from srn.markov.rates import CodedRates
from srn.statespace import coding, explorer
from srn.statespace.rule import Rule
from srn.statespace.space import StateSpace, counted_rates


def queues(size=14, vanishing=False):
    """Three independent queues with infinite servers, cut at `size`. New rates keep appearing."""
    net = srn.Net()
    net.parameter("load", 3)
    for name in "abc":
        net.place(name, 0, size)
        net.timed(f"{name}_in", "load", outputs=name)
        net.timed(f"{name}_out", name, inputs=name)
    if vanishing:
        net.place("checked", 0)
        net.timed("check", 1, outputs="checked")
        net.immediate("passes", 3, inputs="checked")
        net.immediate("fails", 1, inputs="checked")
    return net


def explored(net, stop=lambda _: False):
    return explorer.Explorer(Rule(net), {"load": 3}).run(stop)


def same(found, plain):
    ours, theirs = ((*f.edges.arrays, f.fired, f.vanishing) for f in (found, plain))
    return all(map(np.array_equal, ours, theirs))


@pytest.mark.kernels
@pytest.mark.parametrize("vanishing", [False, True])
def test_words_hold_the_same_edges(monkeypatch, vanishing):
    plain = explored(net := queues(vanishing=vanishing))
    monkeypatch.setattr(explorer, "_WORTH_CODING", 0)
    found = explored(net)
    assert isinstance(found.edges, CodedRates)
    assert same(found, plain)
    assert same(found.with_values({"load": 2}), plain.with_values({"load": 2}))
    assert found.with_values({"load": 3}).edges is found.edges


@pytest.mark.parametrize(("limit", "bits"), [("_WORD_BITS", 15), ("_MOST_CODE_BITS", 5)])
def test_edges_are_written_out_when_a_word_is_full(monkeypatch, limit, bits):
    plain, coded = explored(queues()), []
    monkeypatch.setenv("SRN_KERNELS", "interpreted")  # Machine code has the limits built in.
    monkeypatch.setattr(explorer, "_WORTH_CODING", 0)
    monkeypatch.setattr(coding, limit, bits)
    assert same(explored(queues(), lambda so_far: coded.append(so_far.coded)), plain)
    assert any(coded)
    assert not coded[-1]


def test_coded_edges_may_be_replaced(monkeypatch):
    plain, counted = explored(queues()), np.arange(6) == 3
    monkeypatch.setattr(explorer, "_WORTH_CODING", 0)
    found = explored(queues())
    doubled = replace(found, edges=replace(found.edges, values=2 * found.edges.values))
    assert np.array_equal(doubled.edges.totals, 2 * plain.edges.totals)
    assert np.array_equal(counted_rates(doubled, counted), 2 * counted_rates(plain, counted))


def test_a_paused_exploration_keeps_its_edges(monkeypatch):
    monkeypatch.setattr(explorer, "_WORTH_CODING", 0)
    search = explorer.Explorer(Rule(queues()), {"load": 3})
    early, whole = search.run(lambda so_far: so_far.done > 20), search.run(lambda _: False)
    assert early.edges.words.bits < whole.edges.words.bits
    assert np.array_equal(early.edges.targets, whole.edges.targets[: early.edges.edges])
    assert np.array_equal(early.edges.values, whole.edges.values[: early.edges.edges])


@pytest.mark.parametrize("vanishing", [False, True])
def test_the_long_run_is_solved_from_the_words_alone(monkeypatch, vanishing):
    def written_out(*_):
        raise AssertionError("the edges were written out")

    monkeypatch.setenv("SRN_REDUCTIONS", "off")
    monkeypatch.setattr(CodedRates, "decoded", written_out)
    net, weights = queues(40, vanishing), [3**k / math.factorial(k) for k in range(41)]
    result = srn.solve(net, measures={"full": "steady(a == 20)", "served": "steady(fires(b_out))"})
    assert result["full"] == pytest.approx(weights[20] / sum(weights), rel=1e-9, abs=0)
    assert result["served"] == pytest.approx(3, rel=1e-9)
    assert StateSpace(explored(net)).exploration.edges.words.bits
