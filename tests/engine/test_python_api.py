import gc
import math
import pickle
import weakref

import numpy as np
import pytest

import srn
from srn.solving import Solver


def duplex(rate=None, reward=None):
    unit = srn.Net("duplex")
    lam = unit.parameter("lam", 1e-3)
    up, down, crew = unit.place("up", 2), unit.place("down"), unit.place("crew", 1)
    fixing = unit.place("fixing")
    unit.timed("fail", rate=rate or lam * up, inputs=up, outputs=down)
    unit.immediate("start", inputs=[down, crew], outputs=fixing)
    unit.timed("repair", rate=0.5, inputs=fixing, outputs=[up, crew])
    unit.measure("availability", srn.steady(reward or (lambda m: m[up] >= 1)))
    unit.measure("mttf", srn.time_to(up == 0))
    return unit


def unavailability(lam, mu=0.5):
    r = lam / mu
    return 2 * r * r / (1 + 2 * r + 2 * r * r)


def queue(capacity, **arrival):
    net = srn.Net()
    jobs = net.place("jobs", 0, capacity)
    net.timed("arrive", **({"rate": 1} | arrival), outputs=jobs)
    net.timed("serve", 2, inputs=jobs)
    return net


def test_the_duplex_matches_its_closed_forms():
    result = srn.solve(duplex(), parameters={"lam": 1e-4})
    assert result.states == 3
    assert result["availability"] == pytest.approx(1 - unavailability(1e-4), abs=1e-15)
    assert result["mttf"] == pytest.approx((3e-4 + 0.5) / 2e-8, rel=1e-13)


def test_included_nets_share_a_place_and_keep_their_functions():
    plant = srn.Net("plant")
    crew = plant.place("crew", 2)
    unit = duplex(rate=lambda m: m["lam"] * m["up"])
    a = plant.include(unit, "a", share={"crew": crew})
    plant.include(unit, "b", share={"crew": crew}, parameters={"lam": 2e-3})
    plant.measure("busy", "steady(a.fixing > 0) + steady(b.fixing > 0)")
    plant.measure("a_fails", srn.steady(srn.fires(a.transitions["fail"])))
    result = srn.solve(plant)
    assert set(plant.places) >= {"a.up", "b.up", "crew"}
    assert "a.crew" not in plant.places
    # Flow balance: failures equal repairs, whoever makes them.
    assert result["a_fails"] + result.throughput["b.fail"] == pytest.approx(0.5 * result["busy"])
    assert result["b.availability"] < result["a.availability"] < 1


def test_one_minus_a_product_of_availabilities_keeps_its_digits():
    measures = {"u": "1 - availability ** 2", "later": "1 - at(1e3, up >= 1)"}
    result = srn.solve(duplex(), {"lam": 1e-16}, measures=measures)
    assert result["u"] == pytest.approx(2 * unavailability(1e-16), rel=1e-12, abs=0)
    assert result["later"] == pytest.approx(unavailability(1e-16), rel=1e-12, abs=0)


def test_a_difference_that_cancels_is_zero_with_a_note():
    result = srn.solve(duplex(), measures={"d": "steady(fires(fail) - fires(repair))"})
    assert result["d"] == 0
    assert 0 < result.errors["d"] < 1e-15
    assert "cancels" in result.notes[0]


def test_a_result_out_of_range_is_zero_with_a_note():
    result = srn.solve(queue(2000), measures={"full": "steady(jobs == 2000)"})
    assert (result["full"], result.errors["full"] > 0) == (0, True)
    assert "below 1e-250" in result.notes[0]


@pytest.mark.parametrize(
    ("measure", "error", "text"),
    [
        ("time_to(jobs == 2000)", srn.ToleranceError, "out of range"),
        ("1 / steady(fires(arrive) - fires(serve))", srn.ToleranceError, "no digit"),
        ("steady(1 / jobs)", srn.ModelError, r"measures.m: '1 / jobs' is inf in the marking \{\}"),
        ("9 ** 9 ** 9", srn.ModelError, "too large"),
        ("-comb(1e9, 5e8)", srn.ModelError, "too large"),
        ("at(-1, jobs)", srn.ModelError, "time of 0 or more"),
        ("steady(0) / steady(0)", srn.ModelError, "undefined"),
    ],
)
def test_what_has_no_number_is_refused(measure, error, text):
    with pytest.raises(error, match=text):
        srn.solve(queue(2000), measures={"m": measure})


def test_a_tolerance_that_cannot_be_met_is_an_error():
    with pytest.raises(srn.ToleranceError, match="--tolerance 1e-1"):
        srn.solve(duplex(), tolerance=1e-17)


def test_the_distribution_and_the_generator_agree():
    result = srn.solve(duplex())
    assert result.distribution[{"up": 2, "crew": 1}] == pytest.approx(1 / (1 + 4e-3 + 8e-6))
    probabilities = np.array(list(result.distribution.values()))
    assert abs(probabilities @ result.generator).max() < 1e-18
    assert result.generator[0, 0] == -2e-3
    with pytest.raises(KeyError, match="not a tangible marking"):
        result.distribution[{"up": 1, "down": 1, "crew": 1}]


def test_results_are_immutable_and_travel():
    result = srn.solve(duplex())
    with pytest.raises(TypeError):
        result.measures["mttf"] = 0
    assert dict(pickle.loads(pickle.dumps(result))) == dict(result)


def test_the_graph_shows_vanishing_markings():
    graph = srn.explore(duplex())
    assert (len(graph), graph.states) == (4, 3)
    assert graph.edges(0) == [(0, 1, "fail", 2e-3)]
    assert graph.vanishing.tolist() == [False, True, False, False]
    assert graph.evaluate("up + fires(start)").tolist() == [2.002, 1, 1, 0.5]


def test_an_expression_is_no_boolean():
    with pytest.raises(srn.SrnError, match="Write &"):
        bool(duplex()["up"] > 0)


@pytest.mark.parametrize(
    ("slip", "hint"),
    [
        (lambda up: up >= 2 & (up > 0), "parentheses"),
        (lambda up: up ^ 2, r"\*\*"),
        (lambda up: math.exp(up), "srn.exp"),
        (lambda up: srn.solve(duplex(), measures=[up]), "by name"),
    ],
)
def test_slips_in_python_get_a_hint(slip, hint):
    with pytest.raises(srn.SrnError, match=hint):
        slip(duplex()["up"])


def test_functions_work_in_machine_code_and_their_faults_are_named():
    net = queue(None, guard=lambda m: m["jobs"] < 30_000, rate=lambda m: 2)
    assert srn.solve(net).mean_tokens["jobs"] == pytest.approx(15_000, rel=1e-10)
    with pytest.raises(srn.ModelError, match=r"arrive.*ZeroDivisionError.*jobs=20000"):
        srn.solve(queue(None, rate=lambda m: 1 / (20_000 - m["jobs"])))


def test_only_a_change_of_shape_explores_again():
    net = srn.Net()
    jobs = net.place("jobs", 0, net.parameter("room", 1))
    net.timed("arrive", net.parameter("load", 1), outputs=jobs)
    net.timed("serve", 1, inputs=jobs)
    net.measure("idle", srn.steady(jobs == 0))
    net.measure("then", srn.at(net.parameter("t", 1), jobs * net.parameter("price", 1)))
    solver = Solver()
    assert solver.solve(net, {"load": 3})["idle"] == pytest.approx(1 / 4)
    assert solver.solve(net, {"load": 3, "t": 2})["then"] == pytest.approx(0.75 * -math.expm1(-8))
    assert solver.solve(net, {"load": 3, "price": 2})["then"] == pytest.approx(
        1.5 * -math.expm1(-4)
    )
    assert solver.planner.explorations == 1
    assert solver.solve(net, {"room": 2})["idle"] == pytest.approx(1 / 3)
    assert solver.solve(net, {"load": 0})["idle"] == 1
    assert solver.planner.explorations == 3


@pytest.mark.parametrize(
    "arrival",
    [{}, {"rate": "1 / (1 + jobs)"}, {"guard": "jobs >= 0 or jobs < 5"}, {"priority": 1}],
)
def test_an_unbounded_net_is_proved_so(arrival):
    with pytest.raises(srn.LimitError, match=r"unbounded.*arrive.*jobs"):
        srn.explore(queue(None, **arrival))


def test_a_distant_bound_is_not_taken_for_none():
    assert srn.explore(queue(None, guard="jobs != 50000")).states == 50_001


def test_growth_without_proof_is_stopped_and_named(monkeypatch):
    monkeypatch.setattr("srn.statespace.stopping._PATIENCE_SECONDS", 0.2)
    with pytest.raises(srn.LimitError, match=r"still growing: jobs.*--max-states"):
        srn.explore(queue(None, guard=lambda m: True))


def test_a_model_too_big_for_memory_is_pointed_elsewhere(monkeypatch):
    monkeypatch.setattr("srn.native.memory.available", lambda: 50 * 2**20)
    with pytest.raises(srn.LimitError, match=r"memory.*hierarchy.*srn simulate"):
        _ = srn.solve(queue(10**8)).distribution


def test_max_states_counts_tangible_markings():
    assert srn.solve(duplex(), max_states=3).states == 3
    with pytest.raises(srn.LimitError, match="more than 2 states"):
        srn.solve(duplex(), max_states=2)


def test_wide_markings_grow_without_declared_bounds():
    net = srn.Net()
    stages = [net.place(f"s{k}", 1000 * (k == 0)) for k in range(90)]
    for k in range(89):
        net.timed(f"t{k}", 1, inputs={stages[k]: 1000 + k}, outputs={stages[k + 1]: 1001 + k})
    result = srn.solve(net, measures={"last": "steady(s89)", "time": "time_to(dead())"})
    assert (result.states, result["last"], result["time"]) == (90, 1089, pytest.approx(89))


def test_a_guard_over_2000_places_and_10000_transitions():
    net = srn.Net()
    places = [net.place(f"p{k}", int(k == 0)) for k in range(2000)]
    net.formula("all", " + ".join(map(str, places)))
    for k in range(10_000):
        guard = "all == 1" if k % 7 == 0 else True
        net.timed(f"t{k}", 1, inputs=places[k % 2000], outputs=places[(k + 1) % 2000], guard=guard)
    result = srn.solve(net, measures={"lap": "frequency(p0)"})
    assert (result.states, result["lap"]) == (2000, pytest.approx(5 / 2000))


def test_a_state_space_is_freed_with_its_result():
    gc.disable()
    try:
        result = srn.solve(duplex())
        space = weakref.ref(result._solved.solution.space())
        del result
        assert space() is None
    finally:
        gc.enable()


@pytest.mark.parametrize("idle", range(54, 64))
def test_one_firing_fills_several_places_of_a_wide_marking(idle):
    net = srn.Net()
    net.timed("fill", 2, inputs=net.place("go", 1), outputs={net.place("a"): 9, net.place("b"): 9})
    for k in range(idle):
        net.place(f"idle{k}")
    result = srn.solve(net, measures={"time": "time_to(a + b == 18)"})
    assert (result.states, result["time"]) == (2, 0.5)


def test_measures_that_mislead_get_a_note():
    net = srn.Net()
    net.timed("fail", 1, inputs=net.place("up", 1), outputs=net.place("down"))
    net.immediate("reset", inputs="down", outputs="up")
    result = srn.solve(net, measures={"life": "time_to(down > 0)"})
    assert result["life"] == math.inf
    assert "holds in vanishing markings only" in result.notes[0]
    assert "mean" in srn.solve(net, measures={"m": "accumulated(9, up) > 20"}).notes[0]
    assert not srn.solve(net, measures={"m": "accumulated(9, up > 20)"}).notes
    assert not srn.solve(net, measures={"m": "1 / steady(up) if steady(up) > 0 else 0"}).notes
