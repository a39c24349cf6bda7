"""Subnets against closed forms, and against the same nets written out by hand."""

import math
import pickle
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import srn
from srn.expressions.tree import as_expr, walk
from srn.model import as_net
from srn.translators import load, save

HERE = Path(__file__).parent


def units(n=3, lam=0.5, mu=2):
    """Independent units. Each is down with the probability lam / (lam + mu)."""
    net = srn.Net()
    unit = net.subnet("unit", copies=net.parameter("n", n))
    up = unit.place("up", 1)
    unit.timed("fail", unit.parameter("lam", lam), inputs=up)
    unit.timed("mend", unit.parameter("mu", mu), outputs=up, inhibitors=up)
    net.measure("down", srn.steady(srn.sum_of(unit["up"] == 0)))
    return net


def hosts_by_hand(n):
    net = srn.Net()
    crew, ups = net.place("crew", 2), []
    for k in range(n):
        up = net.place(f"up{k}", 1)
        waiting, fixing, booting = (net.place(f"{name}{k}") for name in "wfb")
        net.timed(f"fail{k}", 1 / 2000, inputs=up, outputs=waiting)
        net.timed(f"crash{k}", 1 / 300, inputs=up, outputs=booting)
        net.immediate(f"start{k}", inputs=[waiting, crew], outputs=fixing)
        net.timed(f"repair{k}", 1 / 8, inputs=fixing, outputs=[booting, crew])
        net.timed(f"boot{k}", 6, inputs=booting, outputs=up)
        ups.append(up)
    net.measure("unavailability", srn.steady(sum(ups) < n - 3))
    net.measure("mttf", srn.time_to(sum(ups) < n - 3))
    net.measure("first_down", srn.steady(ups[0] == 0))
    return net


def racks_by_hand(racks, servers, needed):
    net, jobs, serving = srn.Net(), [], []
    for r in range(racks):
        on, off = net.place(f"on{r}", 1), net.place(f"off{r}")
        net.timed(f"trip{r}", 1e-4, inputs=on, outputs=off)
        net.timed(f"reset{r}", "0.5 / jobs", inputs=off, outputs=on)
        jobs.append(off)
        for s in range(servers):
            up, down = net.place(f"up{r}_{s}", 1), net.place(f"down{r}_{s}")
            net.timed(f"fail{r}_{s}", 1e-3, guard=on == 1, inputs=up, outputs=down)
            net.timed(f"repair{r}_{s}", "0.25 / jobs", inputs=down, outputs=up)
            jobs.append(down)
            serving.append(on * up)
    net.formula("jobs", sum(jobs))
    net.measure("unavailability", srn.steady(sum(serving) < needed))
    net.measure("mttf", srn.time_to(sum(serving) < needed))
    return net


@pytest.mark.parametrize(
    ("file", "values", "by_hand"),
    [
        ("hosts.toml", {"n": 4}, hosts_by_hand),
        ("racks.toml", {"racks": 2, "servers": 3, "needed": 4}, racks_by_hand),
    ],
)
def test_as_written_by_hand(file, values, by_hand):
    found, expected = srn.solve(load(HERE / file), values), srn.solve(by_hand(**values))
    assert found.states == expected.states
    assert dict(found) == approx(dict(expected), rel=1e-9, abs=0)


@settings(max_examples=10)
@given(st.integers(0, 4), st.floats(0.01, 10), st.floats(0.01, 10))
def test_independent_units_are_binomial(n, lam, mu):
    q = lam / (lam + mu)
    measures = {
        "any": srn.steady(srn.any_of("unit.up == 0")),
        "all": srn.steady(srn.all_of("unit.up")),
        "failures": "steady(sum(fires(unit.fail)))",
        "outside": "sum(steady(unit.lam * unit.up))",
    }
    result = srn.solve(units(n, lam, mu), measures=measures)
    flow = n * lam * (1 - q)
    expected = [n * q, 1 - (1 - q) ** n, (1 - q) ** n, flow, flow]
    assert (list(result.values()), result.states) == (approx(expected), 2**n)


@pytest.mark.parametrize(
    ("text", "flat"),
    [
        ("sum(rack.server.up)", "{a}.1.up + {a}.2.up + {b}.1.up + {b}.2.up"),
        ("sum(rack.2.server.up)", "{b}.1.up + {b}.2.up"),
        ("any(rack.server.2.up)", "{a}.2.up or {b}.2.up"),
        ("any(all(rack.server.up))", "{a}.1.up and {a}.2.up or {b}.1.up and {b}.2.up"),
        (
            "sum(rack.dark * sum(rack.server.up))",
            "rack.1.dark * ({a}.1.up + {a}.2.up) + rack.2.dark * ({b}.1.up + {b}.2.up)",
        ),
        ("sum(rack.dark + 1)", "rack.1.dark + 1 + rack.2.dark + 1"),
    ],
)
def test_what_an_aggregate_goes_over(text, flat):
    net = load(HERE / "racks.toml", parameters={"racks": 2, "servers": 2})
    net.formula("x", text)
    assert as_net(net).formulas["x"] is as_expr(flat.format(a="rack.1.server", b="rack.2.server"))


def test_the_flat_net_grows_in_proportion():
    def nodes(racks):
        flat = as_net(load(HERE / "racks.toml"), {"racks": racks})
        exprs = [*flat.formulas.values(), *(t.rate for t in flat.transitions.values())]
        return sum(1 + len(node.args) for expr in exprs for node in walk(expr))

    assert nodes(40) <= 4 * nodes(10)


def test_a_copy_may_sum_over_its_own_subnet():
    net = units()
    net.subnets["unit"].formula("others", "sum(unit.up) - up")
    assert str(as_net(net).formulas["unit.2.others"]) == (
        "unit.1.up + unit.2.up + unit.3.up - unit.2.up"
    )


def test_parameters_of_all_copies_and_of_one():
    result = srn.solve(units(), {"unit.lam": 2, "unit.3.lam": "3 * unit.lam"})
    assert result["down"] == approx(0.5 + 0.5 + 0.75)
    found = srn.sensitivity(units(), {"unit.3.lam": 2})
    slopes = found.derivatives["down"]
    assert slopes["unit.1.lam"] == approx(2 / 2.5**2)
    assert slopes["unit.lam"] == approx(2 * 2 / 2.5**2)
    assert slopes["unit.3.lam"] == approx(2 / 4**2)
    assert found.not_differentiable["down"] == {"n": "it is a number of parts"}


def test_a_derived_parameter_follows_its_copy_and_its_subnet():
    net = units(lam="1 / life")
    net.subnets["unit"].parameter("life", 2)
    assert srn.solve(net, {"unit.2.life": 0.5})["down"] == approx(0.2 + 0.5 + 0.2)
    assert srn.solve(net, {"unit.2.life": 0.5, "unit.lam": 6})["down"] == approx(3 * 0.75)
    slopes = srn.sensitivity(net).derivatives["down"]
    assert slopes["unit.lam"] == approx(3 * 0.32)
    assert slopes["unit.life"] == approx(-3 * 0.32 / 4)
    assert slopes["unit.2.life"] == approx(-0.32 / 4)


def test_nested_copies_follow_their_own_enclosing_copy():
    net = srn.Net()
    rack = net.subnet("rack", copies=2)
    heat, size = rack.parameter("heat", 1), rack.parameter("size", 1)
    rack.subnet("bay", units(), parameters={"unit.lam": 2 * heat, "n": size})
    net.measure("down", "sum(rack.bay.down)")
    result = srn.solve(net, {"rack.2.heat": 3, "rack.2.size": 2})
    assert dict(result) == approx({"down": 0.5 + 2 * 0.75})
    assert srn.solve(net, {"rack.bay.unit.lam": 6})["down"] == approx(1.5)
    assert srn.solve(net, only="rack.2.bay.down")["rack.2.bay.down"] == approx(0.5)


def test_measures_of_copies_are_reported_where_the_net_has_none():
    net = srn.Net()
    net.subnet("bay", units(1), copies=2)
    assert dict(srn.solve(net)) == approx({"bay.1.down": 0.2, "bay.2.down": 0.2})


def test_a_sweep_over_the_copies():
    found = srn.sweep(units(), {"unit.lam": [0.5, 2], "n": "0..3"})
    assert list(found["down"]) == approx([n * q for q in (0.2, 0.5) for n in range(4)])


def test_a_python_function_reads_its_own_copy():
    net = srn.Net()
    net.parameter("speed", 2)
    job = net.subnet("job", copies=2)
    job.timed("end", lambda m: m["speed"] * m["left"], inputs=job.place("left", 2))
    life = srn.solve(net, measures={"life": "time_to(sum(job.left) == 0)"})["life"]
    assert life == approx(25 / 24)  # The greatest of four exponentials of rate 2.


def test_delays_in_subnets_are_fitted():
    net = srn.Net()
    job = net.subnet("job", copies=2)
    job.timed("end", delay="uniform(1, 3)", inputs=job.place("left", 1))
    net.measure("first", "time_to(job.1.left == 0)")
    whole = srn.Hierarchy()
    whole.submodel("jobs", net)
    for model in (net, whole):
        result = srn.solve(model, fit=2)
        assert list(result.values()) == approx([2])
        assert sum("approximate" in note for note in result.notes) == 1


def test_an_included_net_keeps_its_subnets():
    net = srn.Net()
    part = net.include(units(), "a", parameters={"n": net.parameter("size", 1) + 1})
    net.measure("up", srn.steady(srn.sum_of(part["unit.up"])))
    net.measure("rate", srn.steady(srn.fires(part.transitions["unit.1.fail"])))
    expected = {"up": 3.2, "rate": 0.4, "a.down": 0.8}
    assert dict(srn.solve(net, {"size": 3})) == approx(expected)


def test_as_a_submodel():
    whole = srn.Hierarchy()
    whole.submodel("one", units(1))
    imports = {"n": whole.parameter("size", 2), "unit.lam": "10 * one.down"}
    whole.submodel("farm", units(), imports)
    whole.measure("down", "farm.down")
    whole.measure("up", "steady(sum(farm.unit.up) + farm.unit.1.up)")
    assert dict(srn.solve(whole, {"size": 4})) == approx({"down": 2, "up": 2.5})
    assert srn.solve(whole, {"farm.unit.2.mu": 6})["down"] == approx(0.75)
    found = srn.sensitivity(whole, only="down")
    assert found.derivatives["down"]["farm.unit.mu"] == approx(-2 * 2 / 16)
    assert "size" in found.not_differentiable["down"]
    whole.submodel("late", units(), {"n": "floor(10.5 * one.down)"})
    with pytest.raises(srn.ModelError, match="cannot come from a submodel's results"):
        srn.solve(whole, only="late.down")


def test_an_import_replaces_a_derived_parameter_in_every_copy():
    net = units(2, lam="1 / life")
    net.subnets["unit"].parameter("life", 2)
    whole = srn.Hierarchy()
    whole.submodel("one", units(1))
    whole.submodel("farm", net.with_parameters({"unit.1.life": 9}), {"unit.lam": "10 * one.down"})
    assert srn.solve(whole)["farm.down"] == approx(1)


def test_copies_and_pickles_are_apart_from_the_original():
    net = units()
    twin = net.copy()
    assert net == twin == pickle.loads(pickle.dumps(net))
    twin.subnets["unit"].place("spare")
    assert net != twin


@pytest.mark.parametrize("extension", ["pnml", "pnpro", "pepa"])
def test_other_formats_hold_the_flat_net(tmp_path, extension):
    save(units(2), path := tmp_path / f"net.{extension}")
    result = srn.solve(load(path))
    assert result.states == 4
    assert sorted(result.distribution.probabilities) == approx([0.04, 0.16, 0.16, 0.64])


def test_simulation():
    result = srn.simulate(units(), seed=1, precision=0.02)
    assert math.isclose(result["down"], 0.6, rel_tol=0.06)
    net = srn.Net()
    net.subnet("bay", units(), copies=2)
    net.measure("other", 1)
    result = srn.simulate(net, only="bay.2.down", seed=1, precision=0.02)
    assert math.isclose(result["bay.2.down"], 0.6, rel_tol=0.06)
