"""Random nets with every feature, against the exact solver."""

import math

import pytest
from exact import ExactNet, Trap, value
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import srn
from srn.translators import load, save
from srn.translators.net_reader import net_from_data

PLACES = ("a", "b", "c")
place = st.sampled_from(PLACES)
condition = st.one_of(
    st.builds(
        "{} {} {}".format, place, st.sampled_from(["<", ">=", "==", "!="]), st.integers(0, 2)
    ),
    st.builds("{} > 0 and not {} > 1 or {} == 2".format, place, place, place),
)
rate = st.one_of(
    st.sampled_from([1, 2, 0.25, 3, 2.0**-30, 2.0**10, 0]),
    st.builds("1 + {} / 4".format, place),
    st.builds("{} * max({}, 1)".format, place, place),
    st.builds("2 if {} else 0.5".format, condition),
)
multiplicity = st.one_of(
    st.just(1), st.integers(1, 2), place, st.builds("({} + 1) // 2".format, place)
)


@st.composite
def transitions(draw):
    immediate = draw(st.integers(0, 2)) == 0
    entry = {"weight" if immediate else "rate": draw(rate)}
    entry["inputs"] = draw(st.dictionaries(place, multiplicity, min_size=immediate, max_size=2))
    entry["outputs"] = draw(st.dictionaries(place, multiplicity, max_size=2))
    extras = {
        "inhibitors": st.dictionaries(place, st.integers(1, 2) | place, max_size=1),
        "guard": condition,
        "priority": st.integers(0, 2),
    }
    if not immediate:
        extras["servers"] = st.sampled_from([2, "inf"] if 1 in entry["inputs"].values() else [2])
    return entry | {k: draw(s) for k, s in extras.items() if draw(st.integers(0, 3)) == 0}


@st.composite
def nets(draw):
    places = {p: {"tokens": draw(st.integers(0, 1)), "capacity": 1 + (p != "c")} for p in PLACES}
    ring = {
        "in": {"rate": 1, "outputs": {"a": 1}},
        "on": {"rate": 2, "inputs": {"a": 1}, "outputs": {"b": 1}},
        "out": {"rate": 0.5, "inputs": {"b": 1}},
    }
    kept = {name: t for name, t in ring.items() if draw(st.integers(0, 5))}
    drawn = draw(st.lists(transitions(), min_size=2, max_size=5))
    return {"places": places, "transitions": kept | {f"t{k}": t for k, t in enumerate(drawn)}}


def compare(data, goal_text, time):
    exact, net = ExactNet(**data), net_from_data(data, "random")
    try:
        chain, fires = exact.eliminate()
    except Trap:
        with pytest.raises(srn.ModelError, match="fire for ever"):
            srn.solve(net)
        return
    assume(chain.n <= 12)
    goal = [value(goal_text, m) for m in exact.markings]
    reward = [m["a"] + 2 * f for m, f in zip(exact.markings, fires["t0"], strict=True)]
    enabled = [bool(exact.effect(data["transitions"]["t1"], m)) for m in exact.markings]
    text = "a + 2 * fires(t0)"
    wanted = {
        f"steady({text})": chain.steady(reward),
        "steady(enabled(t1))": chain.steady(enabled),
        f"frequency({goal_text})": chain.frequency(goal),
        f"at({time}, {text})": chain.at(time, reward),
        f"accumulated({time}, {text})": chain.at(time, reward, cumulative=True),
        f"reached({time}, {goal_text})": chain.reached(time, goal),
        f"reached(inf, {goal_text})": chain.reached(math.inf, goal),
        "time_to(dead())": chain.until(exact.dead, [1] * chain.n),
        f"until({goal_text}, {text})": chain.until(goal, reward),
    }
    result = srn.solve(net, measures={key: key for key in wanted})
    assert result.states == chain.n
    for key, number in wanted.items():
        assert result[key] == pytest.approx(float(number), rel=1e-9, abs=1e-60), key
        if number != math.inf:
            assert abs(result[key] - float(number)) <= result.errors[key] + 3e-16 * number + 1e-60
    for name, rates in fires.items():
        assert result.throughput[name] == pytest.approx(float(chain.steady(rates)), rel=1e-9, abs=0)


@settings(max_examples=80)
@given(nets(), condition, st.sampled_from([0.5, 7, 1e9]))
def test_every_operator_agrees_with_exact_arithmetic(data, goal, time):
    compare(data, goal, time)


@settings(max_examples=40)
@given(nets())
def test_machine_code_finds_the_graph_that_the_rules_give(data):
    exact = ExactNet(**data)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SRN_KERNELS", "compiled")
        graph = srn.explore(net_from_data(data, "random"))
    assert len(graph) == exact.size
    for i in range(len(graph)):
        found = [(e.transition, e.rate, dict(graph.marking(e.target))) for e in graph.edges(i)]
        assert found == exact.firings(dict(graph.marking(i)))


@settings(max_examples=40)
@given(nets())
def test_a_saved_net_loads_as_the_same_net(tmp_path_factory, data):
    net, path = net_from_data(data, "random"), tmp_path_factory.mktemp("net") / "saved.toml"
    save(net, path)
    assert load(path) == net
