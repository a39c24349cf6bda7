import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import srn
from srn.markov import operators, uniformisation
from srn.statespace.explorer import Explorer


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=0)


def swept(cli, *arguments, status=0):
    run = cli("sweep", *arguments, "--json")
    assert run.status == status, run.err
    return json.loads(run.out)["points"]


def column(points, name):
    return [point["measures"][name] for point in points]


def spy(monkeypatch, owner, name):
    """The arguments of each call of a function, which still does its work."""
    calls, function = [], getattr(owner, name)

    def recorded(*arguments):
        calls.append(arguments)
        return function(*arguments)

    monkeypatch.setattr(owner, name, recorded)
    return calls


def pools(count, size):
    """Independent pools of units, each of which works with probability 1 / (1 + lam)."""
    net = srn.Net()
    lam = net.parameter("lam", 1)
    for k in range(count):
        up, down = net.place(f"up{k}", size), net.place(f"down{k}")
        net.timed(f"fail{k}", lam * up, inputs=up, outputs=down)
        net.timed(f"repair{k}", down, inputs=down, outputs=up)
    return net


def test_every_combination_in_the_order_given(unit):
    sweep = srn.sweep(unit, {"lam": [1, 3], "n": "1..3"}, {"mu": 2})
    assert list(sweep) == ["lam", "n", "working"]
    assert sweep["lam"].tolist() == [1, 1, 1, 3, 3, 3]
    assert sweep["working"] == close([n * 2 / (lam + 2) for lam in (1, 3) for n in (1, 2, 3)])
    assert (sweep.errors["working"] < 1e-9).all()
    assert [point.result.states for point in sweep.points] == [2, 3, 4] * 2
    assert pickle.loads(pickle.dumps(sweep)) == sweep


@settings(max_examples=15)
@given(st.lists(st.sampled_from([0, 1e-30, 1e-3, 1, 1e6, -1]), min_size=1, max_size=5))
def test_a_point_does_not_depend_on_those_before_it(rates):
    measures = {"down": "at(t, down0)", "limit": "steady(down0)"}
    sweep = srn.sweep(pools(1, 2), {"t": [2, 0, 0.5], "lam": [*rates, 2]}, measures=measures)
    for point in sweep.points:
        t, lam = point.parameters.values()
        if lam < 0:
            assert "fail0" in point.failure
        else:
            limit = 2 * lam / (1 + lam)
            assert point.result["limit"] == close(limit)
            assert point.result["down"] == close(-limit * math.expm1(-(1 + lam) * t))


def test_one_state_space_for_each_structure_whatever_the_order(unit, monkeypatch):
    builds = spy(monkeypatch, Explorer, "run")
    srn.sweep(unit, {"lam": "log:0.1:10:3", "n": "1..6"})
    assert len(builds) == 6


def test_one_state_space_for_the_rates_of_a_system(monkeypatch):
    builds = spy(monkeypatch, Explorer, "run")
    group = {"count": 2, "failure_rate": 1, "repair_rate": 1}
    spec = srn.library.StandbyGroups(k=1, groups=[group])
    sweep = srn.sweep(spec, {"groups.1.failure_rate": [1, 2, 3]}, only="mttff")
    assert sweep["mttff"] == close([(2 * lam + 1) / lam**2 for lam in (1, 2, 3)])
    assert len(builds) == 1


def test_each_solve_starts_from_the_last(monkeypatch):
    calls = spy(monkeypatch, operators.LongRun, "distribution")
    sweep = srn.sweep(pools(2, 3), {"lam": [1, 2, 3]}, measures={"up": "steady(up0)"})
    assert sweep["up"] == close([3 / 2, 3 / 3, 3 / 4])
    starts = [call[-1] for call in calls]
    assert starts[0] is None
    assert [start[0] for start in starts[1:]] == close([2.0**-6, 3.0**-6])


def test_a_curve_over_time_shares_one_transient_run(monkeypatch):
    runs = spy(monkeypatch, uniformisation.Uniformisation, "__init__")
    vary = {"t": "lin:0.1:1:10", "lam": [1, 2]}
    sweep = srn.sweep(pools(3, 9), vary, measures={"up": "at(t, up0)"})
    t, lam = sweep["t"], sweep["lam"]
    assert sweep["up"] == close(9 * (1 + lam * np.exp(-(1 + lam) * t)) / (1 + lam))
    assert len(runs) == 2


def test_a_submodels_curve_shares_one_transient_run(monkeypatch):
    runs = spy(monkeypatch, uniformisation.Uniformisation, "__init__")
    net, plant = pools(3, 9), srn.Hierarchy()
    net.measure("up", srn.at(net.parameter("t", 1), net["up0"]))
    plant.submodel("a", net, {"t": plant.parameter("hours", 1) / 10})
    sweep = srn.sweep(plant, {"hours": "1..5", "a.lam": [0.5, 1.5]})
    t, lam = sweep["hours"] / 10, sweep["a.lam"]
    assert sweep["a.up"] == close(9 * (1 + lam * np.exp(-(1 + lam) * t)) / (1 + lam))
    assert len(runs) == 2


def test_a_failed_point_is_reported_and_the_rest_are_kept(cli, unit_file):
    run = cli("sweep", unit_file, "--vary", "n=1,2.5,50,2", "--max-states", 10)
    assert run.status == 1
    rows = [line.split()[:2] for line in run.out.splitlines()[1:5]]
    assert rows == [["1", "0.9"], ["2.5", "failed"], ["50", "failed"], ["2", "1.8"]]
    assert "2 of 4 points failed" in run.err
    assert "at n=2.5: places.up" in run.err


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--vary", "lamm=1,2"], 1, "did you mean 'lam'"),
        (["--vary", "up=1,2"], 1, "no parameter 'up'"),
        (["--vary", "t=1,2"], 1, "no parameter 't'"),
        (["--vary", "lam=1..9", "-m", "a=steady(upp)"], 1, "did you mean 'up'"),
        (["--vary", "lam=1..9", "--only", "workin"], 1, "did you mean 'working'"),
        (["--vary", "lam=1..9", "-o", "a.xlsx"], 1, ".csv"),
        (["--vary", "lam=1..9", "-o", "no/such/a.csv"], 1, "no folder"),
        (["--vary", "lam=1..30", "--vary", "mu=1..30", "-o", "a.png"], 1, "24 lines"),
        (["--vary", "lam"], 2, "NAME=VALUE"),
        (["--vary", "lam=0:1:5"], 2, "lin:FIRST"),
        (["--vary", "lam=1", "--vary", "lam=2"], 2, "twice"),
        (["--vary", "lam=1", "--set", "lam=2"], 2, "both set and varied"),
        (["--vary", "lam=1", "--csv", "--json"], 2, "print one"),
        (["--vary", "lam=1", "--jobs", "5000"], 2, "1,024"),
        ([], 2, "--vary"),
    ],
)
def test_slips_are_refused_before_any_solve(cli, unit_file, solves, arguments, status, message):
    run = cli("sweep", unit_file, *arguments)
    assert (run.status, run.out, solves.count) == (status, "", 0)
    assert message in run.err


def test_a_fault_at_every_point_is_an_error(unit):
    with pytest.raises(srn.ModelError, match="undefined"):
        srn.sweep(unit, {"lam": [1, 2]}, measures={"odd": "steady(0 * up) / steady(0 * down)"})


def test_a_system_with_a_choice_and_an_undeclared_time(cli, tmp_path):
    file = tmp_path / "system.toml"
    file.write_text(
        'system = "shared-repair"\n'
        'subsystems = [{ name = "pump", failure_rate = 1, repair_rate = 3 }]\n'
    )
    points = swept(cli, file, "--vary", "method=exact,nearly-independent,guess", status=1)
    assert column(points[:2], "availability") == close([0.75, 0.75])
    assert "method" in points[2]["failure"]
    points = swept(cli, file, "--vary", "t=0..2", "-m", "R=1-reached(t, not up)")
    assert column(points, "R") == close([1, math.exp(-1), math.exp(-2)])
    assert "no key or parameter" in cli("sweep", file, "--vary", "t=1").err


def test_the_text_format(cli, tmp_path):
    file = tmp_path / "groups.txt"
    file.write_text("1\n1\n0.5, 0, 2, 2\n")
    assert column(swept(cli, file, "--vary", "k=1,2"), "mttff") == close([12, 1])


def test_a_hierarchy_and_one_of_its_submodels(cli, unit_file):
    file = unit_file.with_name("plant.toml")
    file.write_text(
        "parameters = { mttr = 1 }\n"
        'submodels.a = { file = "unit.toml", imports = { mu = "1 / mttr" } }\n'
        'measures = { both = "a.working ** 2" }\n'
    )
    points = swept(cli, file, "--vary", "mttr=1,0.25", "--vary", "a.lam=1,4")
    assert column(points, "both") == close([0.25, 0.04, 0.64, 0.25])
    points = swept(cli, file, "--net", "a", "--vary", "mttr=1,0.25", "--vary", "lam=1,4")
    assert column(points, "working") == close([0.5, 0.2, 0.8, 0.5])
    points = swept(cli, file, "--vary", "k=1,3", "-m", "all=a.working ** k")
    assert column(points, "all") == close([0.5, 0.125])


def test_pepa_with_a_rate_and_a_number_of_copies(cli, tmp_path):
    file = tmp_path / "units.pepa"
    file.write_text(
        "r = 1; n = 2;\nUp = (fail, r).Down;\nDown = (repair, 3).Up;\nUp[n][fail, repair]\n"
    )
    points = swept(cli, file, "--vary", "r=1,3", "--vary", "n=1..3")
    expected = [n * 3 / (r + 3) for r in (1, 3) for n in (1, 2, 3)]
    assert column(points, "mean_tokens.Up") == close(expected)


def test_greatspn_with_an_unbound_template_that_is_a_priority(cli, tmp_path):
    file = tmp_path / "race.pnpro"
    file.write_text("""<project name="race" version="121"><gspn name="race"><nodes>
      <template name="P" type="INTEGER"/>
      <place name="start" marking="1"/><place name="won"/>
      <transition name="win" type="IMM" priority="P"/>
      <transition name="lose" type="IMM" priority="2"/></nodes><edges>
      <arc kind="INPUT" tail="start" head="win"/><arc kind="OUTPUT" tail="win" head="won"/>
      <arc kind="INPUT" tail="start" head="lose"/></edges></gspn></project>""")
    points = swept(cli, file, "--vary", "P=1..3", "--vary", "t=1", "-m", "p=at(t, won)")
    assert column(points, "p") == close([0, 0.5, 1])


@pytest.mark.parametrize("extension", ["pnml", "pnpro"])
def test_exchange_formats(cli, unit_file, tmp_path, extension):
    unit_file.write_text(unit_file.read_text().replace("lam * up", "lam"))
    unit = srn.translators.load(unit_file)
    srn.translators.save(unit, file := tmp_path / f"unit.{extension}")
    points = swept(cli, file, "--vary", "lam=1,3", "--checkpoint", tmp_path / "points")
    assert column(points, "working") == close([0.9, 0.75])


def test_a_fitted_delay_is_marked_approximate():
    net = srn.Net()
    wait = net.place("wait", 1)
    net.parameter("d", 1)
    net.timed("go", delay="deterministic(d)", inputs=wait)
    sweep = srn.sweep(net, {"d": [1, 2]}, measures={"mean": "time_to(wait == 0)"}, fit=4)
    assert sweep["mean"] == close([1, 2])
    assert "approximate" in sweep.solver["summary"]
