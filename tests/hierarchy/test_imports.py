"""Acyclic imports, nesting, names and errors."""

import pickle
from fractions import Fraction

import pytest

import srn
from srn.estimate import Effort
from srn.hierarchy.names import Link, links
from srn.library import CriticalState
from srn.solving import Solver


@pytest.fixture
def pair(unit):
    model = srn.Hierarchy("pair")
    mu = model.parameter("mu", 9)
    model.submodel("second", unit, {"mu": mu * (1 - model.formula("f", "first.busy"))})
    model.submodel("first", unit, {"mu": mu})
    model.measure("availability", model.series("both", ["first", "second"]))
    return model


def test_imports_are_solved_in_order_on_one_state_space(pair):
    result = srn.solve(pair)
    assert result["availability"] == pytest.approx(0.9 * 8.1 / 9.1, rel=1e-14)
    assert result.states == 4
    assert result.solver["fixed_points"] == []
    assert result.solver["state_spaces"] <= 2


def test_parameters_reach_the_hierarchy_and_its_submodels(pair):
    assert srn.solve(pair, {"mu": 1})["availability"] == pytest.approx(1 / 2 * 1 / 3)
    assert srn.solve(pair, {"second.lam": 8.1})["availability"] == pytest.approx(0.45)
    assert srn.solve(pair, {"second.mu": 1})["availability"] == pytest.approx(0.45)
    with pytest.raises(srn.ModelError, match=r"did you mean 'first\.lam'"):
        srn.solve(pair, {"frist.lam": 1})


def test_only_solves_what_it_needs(pair):
    result = srn.solve(pair, only=["first.mttf"])
    assert dict(result) == {"first.mttf": pytest.approx(1)}
    assert result.solver["submodels"] == 1


def test_without_measures_everything_is_reported(unit):
    model = srn.Hierarchy()
    model.series("line", model.submodel("a", unit), copies=2)
    expected = {"line": 0.81, "a.availability": 0.9, "a.busy": 0.1, "a.mttf": 1}
    assert dict(srn.solve(model)) == pytest.approx(expected)


def test_operators_read_a_submodel_with_the_hierarchys_values(pair):
    measures = {
        "cost": "steady(mu * second.down + fires(second.fail))",
        "t": "at(1 / mu, first.up)",
    }
    result = srn.solve(pair, measures=measures)
    assert result["cost"] == pytest.approx((9 + 8.1) / 9.1)
    assert result["t"] == pytest.approx(0.9 + 0.1 * 2.718281828459045 ** (-10 / 9))


def test_nested_hierarchies_keep_tiny_complements(pair):
    outer = srn.Hierarchy()
    inner = outer.submodel("site", pair, {"mu": outer.parameter("speed", 1e20)})
    sites = outer.parallel("sites", inner, copies=2)
    outer.measure("down", 1 - sites)
    outer.measure("failures", srn.frequency(sites))
    outer.measure("deep", "site.first.busy")
    expected = {"down": 4e-40, "failures": 8e-20, "deep": 1e-20}
    assert dict(srn.solve(outer)) == pytest.approx(expected, rel=1e-12, abs=0)
    changed = srn.solve(outer, {"site.first.lam": 3})
    assert changed["deep"] == pytest.approx(3e-20, rel=1e-12, abs=0)


@pytest.mark.parametrize("method", ["exact", "closed-form"])
def test_a_system_takes_its_shape_from_imports(method):
    spec = CriticalState(
        n=5, k=1, failure_rate=1, repair_rate=1, history_dependent=False, method=method
    )
    model = srn.Hierarchy()
    system = model.submodel("s", spec, {"n": model.parameter("n", 3), "failure_rate": 1e-10})
    model.measure("down", 1 - model.series("all", system))
    assert srn.solve(model)["down"] == pytest.approx(1e-30, rel=1e-8, abs=0)
    assert srn.solve(model, {"n": 2})["down"] == pytest.approx(1e-20, rel=1e-8, abs=0)


@pytest.mark.parametrize("method", ["exact", "closed-form"])
def test_a_system_gives_a_block_its_frequency_and_its_own_availability(method):
    spec = CriticalState(
        n=1, k=1, failure_rate=1, repair_rate=3, history_dependent=False, method=method
    )
    model = srn.Hierarchy()
    model.measure("f", srn.frequency(model.series("two", model.submodel("a", spec), copies=2)))
    derated = model.submodel("b", spec.with_measures({"availability": "0.5 - unavailability"}))
    model.measure("down", 1 - model.series("one", derated))
    assert dict(srn.solve(model)) == pytest.approx({"f": 2 * 0.75**2, "down": 0.75})


def test_a_second_solve_builds_no_state_space(pair):
    solver = Solver()
    solver.solve(pair)
    result = solver.solve(pair, {"mu": 1, "second.lam": 0.5})
    assert result["availability"] == pytest.approx(0.25)
    assert result.solver["state_spaces"] == 0


def test_like_submodels_of_different_sizes_each_build_once():
    queue = srn.Net()
    jobs = queue.place("jobs", 0, capacity=queue.parameter("room", 1))
    queue.timed("arrive", queue.parameter("load", 1), outputs=jobs)
    queue.timed("serve", 1, inputs=jobs)
    queue.measure("empty", srn.steady(jobs == 0))
    model = srn.Hierarchy()
    model.submodel("a", queue, {"room": 2, "load": "b.empty"})
    model.submodel("b", queue, {"room": 3, "load": "a.empty"})
    result = srn.solve(model)
    a, b = result["a.empty"], result["b.empty"]
    assert (a, b) == pytest.approx((1 / (1 + b + b**2), 1 / (1 + a + a**2 + a**3)), rel=1e-11)
    assert result.solver["state_spaces"] == 2


def test_an_error_is_carried_through_a_submodel(unit):
    # The difference keeps about seven digits, and so does the rate that it becomes.
    model = srn.Hierarchy()
    model.submodel("a", unit, {"mu": 2})
    model.submodel("b", unit, {"mu": 2 + 2**-26})
    model.submodel("c", unit, {"mu": "a.busy - b.busy"})
    model.measure("up", "c.availability")
    with pytest.raises(srn.ToleranceError, match="up could not be computed"):
        srn.solve(model)
    result = srn.solve(model, tolerance=1e-4)
    gap = Fraction(1, 3) - 1 / (3 + Fraction(1, 2**26))
    assert 0 < abs(Fraction(result["up"]) - gap / (1 + gap)) <= result.errors["up"]


@pytest.mark.parametrize("text", ["a.busy > 0.1", "floor(10 * a.busy)", "a.busy == 0.1"])
def test_a_near_tie_is_not_decided(unit, text):
    model = srn.Hierarchy()
    model.submodel("a", unit)
    model.measure("side", text)
    with pytest.raises(srn.ToleranceError):
        srn.solve(model)
    assert srn.solve(model, {"a.mu": 99})["side"] == 0


def test_a_count_can_come_from_a_result_once_it_is_rounded(unit):
    stock = srn.Net()
    stock.measure("held", srn.steady(stock.place("spares", stock.parameter("n", 1))))
    model = srn.Hierarchy()
    model.submodel("a", unit)
    model.submodel("stock", stock, {"n": "2 * ceil(25 * a.busy)"})
    assert srn.solve(model)["stock.held"] == 6


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ("first.availabilty", r"did you mean 'first\.availability'"),
        ("frist.busy", r"did you mean 'first\.busy'"),
        ("first", "is a submodel"),
        ("first.up", r"steady\(first\.up\)"),
        ("steady(1)", "must read a block, a gate or a submodel's places"),
        ("steady(fires(first.fial))", "did you mean 'fail'"),
        ("m + 1", "in terms of itself"),
        ("(first.busy - first.busy) / 0", "undefined"),
    ],
)
def test_faulty_measures_are_refused(pair, measure, message):
    with pytest.raises(srn.ModelError, match=f"measures.m: .*{message}"):
        srn.solve(pair, measures={"m": measure})


def test_a_fault_inside_a_submodel_names_it(pair):
    with pytest.raises(srn.ModelError, match=r"submodels\.first\.transitions\.repair\.rate.*-1"):
        srn.solve(pair, {"mu": -1})


def test_depth_and_size_are_limited(unit):
    def nested(levels, width):
        model = unit
        for _ in range(levels):
            inner, model = model, srn.Hierarchy()
            parts = [model.submodel(f"p{i}", inner) for i in range(width)]
            model.measure("availability", model.series("all", parts))
        return model

    assert srn.solve(nested(32, 1))["availability"] == pytest.approx(0.9)
    with pytest.raises(srn.LimitError, match="32 deep"):
        nested(33, 1)
    with pytest.raises(srn.LimitError, match="100,000 submodels"):
        nested(20, 2)


def test_a_submodel_is_a_copy(unit):
    net, model = unit.copy(), srn.Hierarchy()
    model.submodel("a", net)
    net.measure("later", "1")
    assert "a.later" not in srn.solve(model)


def test_a_hierarchy_travels_between_processes(pair):
    assert pickle.loads(pickle.dumps(pair)) == pair != pair.with_parameters({"first.lam": 2})


def test_links_give_the_import_graph(pair):
    assert set(links(pair)) == {
        Link("first", "busy", "f", ""),
        Link("f", "", "second", "mu"),
        Link("first", "availability", "both", ""),
        Link("second", "availability", "both", ""),
        Link("both", "", "availability", ""),
    }


def test_the_notes_of_nets_are_passed_on(unit):
    net = unit.with_measures({"often": "accumulated(10, down) > 20", "stuck": "time_to(brief > 0)"})
    net.timed("blink", 1, outputs=net.place("brief"))
    net.immediate("pass", inputs="brief")
    model = srn.Hierarchy()
    model.submodel("b", model.submodel("a", net))
    first, second = srn.solve(model).notes
    assert first.startswith("in submodel a, b, often compares a mean")
    assert "vanishing markings only" in second
    (own,) = srn.solve(model, measures={"m": "accumulated(10, a.down) > 20"}).notes
    assert own.startswith("m compares a mean")


def test_the_error_of_a_fit_passes_through_imports(unit):
    timer = srn.Net()
    timer.timed("end", delay="uniform(0, 2)", inputs=timer.place("running", 1))
    timer.measure("late", "at(1.5, running)")
    model = srn.Hierarchy()
    model.submodel("timer", timer)
    model.submodel("a", unit, {"lam": "timer.late", "mu": 1})
    result = srn.solve(model, only="a.busy", fit=5)
    assert 1e-3 < abs(result["a.busy"] - 0.2) <= result.errors["a.busy"] < 0.2


def test_a_solution_keeps_its_nets_and_answers_new_measures(pair):
    result = srn.solve(pair)  # It keeps the planner alive.
    solution = result._solved.solution
    solves, effort = solution.account()["solves"], Effort(1e-12, complements=True)
    solution.enclose({"again": pair["availability"]}, effort)
    assert solution.account()["solves"] == solves
    low, high = solution.enclose({"new": 2 * pair["first.busy"]}, effort)["new"]
    assert 0.2 - 1e-12 < low < Fraction(1, 5) < high < 0.2 + 1e-12
