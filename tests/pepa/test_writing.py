"""The PEPA and the net of one model agree, and the PEPA is what other tools read."""

import re
from pathlib import Path

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import srn
from srn.library import (
    CriticalState,
    InspectedStandby,
    SharedRepair,
    StandbyGroups,
    SuspendedSeries,
)
from srn.translators import load, save
from srn.translators.pepa.reader import net_from_text
from srn.translators.pepa.writer import write

SYSTEMS = sorted(Path(__file__).parents[2].glob("examples/systems/*.toml"))


def through_pepa(model, rates=None, only=None, **options):
    """The measures of `model`, as the comments of its PEPA file say to read them."""
    text = write(model, **options)
    assert_plain(text)
    measures = dict(re.findall(r"^//   (\w+) = (.*)$", text, re.MULTILINE))
    return srn.solve(net_from_text(text), rates, measures=measures, only=only)


def assert_plain(text):
    """The rules of the Eclipse plug-in."""
    *definitions, system = re.sub("//.*", "", text).split(";")
    cases = "".join("P" if part.strip()[0].isupper() else "r" for part in definitions)
    assert re.fullmatch("r*P+", cases), "rates come first, in lower case"
    assert system.strip().lstrip("(")[0].isupper()
    code = "".join(definitions) + system
    assert re.fullmatch(r"[\w\s=().,+\-*/<>|\[\]]*", code, re.ASCII)
    assert not re.search(r"\b[\d.]+[eE]|[=(,*/+]\s*-|\*\*|[a-z]\(", code), "no exponent or sign"
    assert not re.search(r"(?<![\w.])\d+\s*\*", code), "`2 *` starts a passive weight"
    assert not re.search(r"[<|\[]", "".join(definitions)), "a cooperation cannot have a name"
    assert not re.search(r"\b(tau|high|low|set_default_level|T)\b", code)


@pytest.mark.parametrize("path", SYSTEMS, ids=lambda path: path.name)
def test_every_example_keeps_to_the_rules_of_the_plug_in(path):
    assert_plain(write(load(path)))


def assert_same(model):
    direct = {name.replace(".", "_"): value for name, value in srn.solve(model).items()}
    assert dict(through_pepa(model)) == pytest.approx(direct, rel=1e-8, abs=1e-14)


def groups(k, facilities, *rows):
    keys = ("failure_rate", "standby_failure_rate", "repair_rate", "count")
    tables = [dict(zip(keys, row, strict=True)) for row in rows]
    return StandbyGroups(k=k, repair_facilities=facilities, groups=tables)


TABLE_IV = [
    (0.02, 0.01, 0.02, 2),
    (0.04, 0.02, 0.03, 2),
    (0.05, 0.01, 0.05, 2),
    (0.06, 0.01, 0.05, 2),
]


@pytest.mark.parametrize(
    ("spec", "availability"),
    [
        (groups(3, 2, (0.0007, 0.0007, 0.05, 2), (0.001, 0.0005, 0.03, 2)), 0.997579),
        (groups(3, 2, *TABLE_IV[:2]), 0.417786),
        (groups(3, 2, *TABLE_IV[:3]), 0.523521),
        (groups(3, 3, *TABLE_IV[:3]), 0.672647),
        (groups(3, 4, *TABLE_IV[:3]), 0.735954),
        (groups(3, 2, *TABLE_IV), 0.541030),
    ],
)
def test_standby_groups_give_the_papers_figures(spec, availability):
    result = through_pepa(spec, only=["availability"])
    assert result["availability"] == pytest.approx(availability, abs=5e-7)


@pytest.mark.parametrize(
    ("epsilon", "availability", "idle"), [(100, 0.874392, 0.091721), (1000, 0.874424, 0.091385)]
)
def test_one_out_of_five_gives_the_papers_figures(epsilon, availability, idle):
    result = through_pepa(groups(1, 1, (0.05, 0.02, 0.08, 5)), epsilon=epsilon)
    assert result["availability"] == pytest.approx(availability, abs=5e-7)
    assert result["repair_idle"] == pytest.approx(idle, abs=5e-7)


@pytest.mark.parametrize(
    "spec",
    [
        groups(2, 2, (0.3, 0.1, 1, 1), (0.5, 0, 0.7, 2), (0.2, 0.2, 0.4, 1)),
        groups(3, 5, (0.3, 0.1, 1, 1), (0.5, 0.1, 0.7, 2)),
        groups(1, 1, (0.3, 0.1, 1, 2), (0.5, 0.1, 0.7, 1)),
    ],
)
def test_standby_groups_approach_the_net_as_epsilon_grows(spec):
    exact = srn.solve(spec)
    for epsilon in (1e3, 1e7):
        assert dict(through_pepa(spec, epsilon=epsilon)) == pytest.approx(exact, rel=40 / epsilon)


SERIES = [
    {"n": 3, "k": 1, "failure_rate": 0.2, "standby_failure_rate": 0.1, "repair_rate": 1},
    {"n": 2, "k": 2, "failure_rate": 1e-7, "repair_rate": 0.5},
    {"n": 4, "k": 2, "failure_rate": 0.3, "repair_rate": 2},
]
RATES = {"failure_rate": 0.2, "repair_rate": 1.5}
PRESSURE = [
    {"name": "pump", "structure": "warm-standby", "dormancy": 0.9, **RATES},
    {"name": "valve", "structure": "reconfiguration", "reconfiguration_rate": 3, **RATES},
    {"name": "sensor", "structure": "k-of-n", "n": 3, "k": 2, **RATES},
    {"name": "logic", "structure": "coverage", "coverage": 0.9, **RATES},
    {"name": "pipe", **RATES},
]
INSPECTED = {
    **{"operating": 3, "standbys": 2, "k": 2, "repairers": 1, "pressure": 0.7, **RATES},
    **{"standby_failure_rate": 0.1, "inspection_rate": 2, "detection_probability": 0.8},
    **{"common_cause_rate": 0.01, "common_cause_repair_rate": 0.3},
}


@pytest.mark.parametrize(
    "spec",
    [
        SuspendedSeries(subsystems=SERIES, mission_time=4),
        SuspendedSeries(subsystems=SERIES, suspended=False),
        SuspendedSeries(subsystems=SERIES[:1], measures={"good": "steady(subsystem1.good)"}),
        SuspendedSeries(subsystems=[SERIES[0], SERIES[2] | {"failure_rate": 0}]),
        SharedRepair(subsystems=PRESSURE),
        SharedRepair(subsystems=PRESSURE[:4], travel_rate=2),
        SharedRepair(subsystems=PRESSURE[1:3], repair="independent"),
        SharedRepair(subsystems=PRESSURE[1:4], repair="independent", travel_rate=2),
        SharedRepair(subsystems=PRESSURE[3:], lines=3),
        SharedRepair(subsystems=PRESSURE[:2], lines=2, travel_rate=2),
        SharedRepair(subsystems=[PRESSURE[3] | {"coverage": 1}], travel_rate=2),
        CriticalState(n=10, k=6, mission_time=2, **RATES),
        CriticalState(n=3, k=1, history_dependent=False, **RATES),
        InspectedStandby(**INSPECTED),
        InspectedStandby(**INSPECTED, initial_undetected=1, mission_time=3),
    ],
)
def test_the_other_kinds_are_exact(spec):
    assert_same(spec)


@pytest.mark.parametrize(
    ("spec", "key", "rate"),
    [
        (SharedRepair(subsystems=PRESSURE[3:]), "subsystems.logic.coverage", "logic_coverage"),
        (InspectedStandby(**INSPECTED), "repair_rate", "repair_rate"),
    ],
)
def test_a_named_rate_can_be_changed_in_the_file(spec, key, rate):
    changed = through_pepa(spec, {rate: 0.6})["availability"]
    assert changed == pytest.approx(srn.solve(spec, {key: 0.6})["availability"], rel=1e-9)
    assert changed != pytest.approx(srn.solve(spec)["availability"], rel=1e-3)


@pytest.mark.parametrize(
    ("spec", "rate"),
    [
        (SharedRepair(subsystems=[PRESSURE[3] | {"coverage": 1}]), "logic_coverage"),
        (InspectedStandby(**INSPECTED), "detection_probability"),
        (InspectedStandby(**INSPECTED), "pressure"),
        (InspectedStandby(**INSPECTED | {"inspection_rate": 0}), "inspection_rate"),
    ],
)
def test_what_shaped_the_file_is_not_offered_as_a_rate(spec, rate):
    assert rate not in net_from_text(write(spec)).parameters


@pytest.mark.parametrize(
    "spec", [SharedRepair(subsystems=PRESSURE[3:], lines=2), CriticalState(n=3, k=2, **RATES)]
)
def test_one_rate_slows_every_loop(spec):
    """The plug-in's iterative solvers are right only if loops are too slow to matter."""
    text = write(spec)
    loops = re.findall(r"^(\w+) = ([^;]*)", text, re.MULTILINE)
    rates = [r for name, body in loops for r in re.findall(rf"\(\w+, ([^()]*)\)\.{name}\b", body)]
    assert {rate.split()[0] for rate in rates} - {"infty"} == {"loop_rate"}
    loop = re.search("throughput[^']*'(\\w+)'", text)[1]
    slowed = srn.solve(net_from_text(text), {"loop_rate": 1e-20}).throughput[loop]
    assert slowed * 1e20 == pytest.approx(srn.solve(spec)["availability"])


def test_a_subsystem_is_one_component_however_many_states_the_system_has():
    net = net_from_text(write(SuspendedSeries(subsystems=SERIES * 5)))
    assert len(net.places) == 15


def test_odd_names_stay_text(tmp_path):
    net = srn.Net("two\nlines */", "P = (a, 1).P;\r\u2028")
    rates = [net.parameter(name, 2) for name in ("λ", "lambda", "T", "S0", "infty", "3 é")]
    up, down = net.place("up\nS1 = S0;", 1), net.place("down")
    net.timed("tau", rates[0] * rates[1] - rates[2] + 1e-20, inputs=up, outputs=down)
    net.timed("(x, y)", rates[3] + rates[4] / -rates[5] * -4, inputs=down, outputs=up)
    save(net, tmp_path / "odd.pepa")
    assert_plain((tmp_path / "odd.pepa").read_text(encoding="utf-8"))
    assert srn.solve(load(tmp_path / "odd.pepa")).mean_tokens["S0"] == pytest.approx(0.75)


def test_python_functions_are_written_as_their_values():
    net = srn.Net()
    up, down = net.place("up", 2), net.place("down")
    net.timed("fail", lambda m: m["up"] ** 2, inputs=up, outputs=down)
    net.timed("mend", 4, inputs=down, outputs=up)
    net.measure("full", srn.steady(lambda m: m["up"] == 2))
    assert through_pepa(net)["full"] == pytest.approx(4 / 9)


def test_a_start_left_to_chance_takes_one_fast_step():
    net = srn.Net()
    net.place("coin", 1)
    for side, weight in (("heads", 1), ("tails", 3)):
        net.immediate(f"to_{side}", weight, inputs="coin", outputs=net.place(side))
    net.measure("heads", "steady(heads)")
    net.measure("over", "time_to(dead())")
    assert dict(through_pepa(net, epsilon=50)) == pytest.approx({"heads": 0.25, "over": 0.02})


def test_a_phase_type_delay_becomes_its_phases():
    net = srn.Net()
    up, down = net.place("up", 1), net.place("down")
    net.timed("wear", delay="erlang(3, 3)", inputs=up, outputs=down)
    net.timed("service", 1, inputs=up, outputs=down)
    net.timed("mend", 2, inputs=down, outputs=up)
    net.measure("worn", "steady(fires(wear)) / steady(fires(mend))")
    assert through_pepa(net)["worn"] == pytest.approx((3 / 4) ** 3)


def test_pepa_converts_to_pepa():
    net = net_from_text("P = (a, 1).Q; Q = (b, 3).P; P[2] <a> P")
    assert_same(net.with_measures({"a": "steady(fires(a))", "q": "steady(Q)"}))


def test_what_pepa_cannot_hold_is_refused_by_name():
    net = srn.Net()
    net.timed("grow", 1, outputs=net.place("heap"))
    with pytest.raises(srn.LimitError, match="20,000 markings"):
        write(net)
    net.timed("clear", delay="deterministic(2)", inputs="heap")
    with pytest.raises(srn.ModelError, match=r"clear.*rates or phases"):
        write(net)
    with pytest.raises(srn.LimitError, match="activities"):
        write(groups(3, 2, *TABLE_IV * 10))
    with pytest.raises(srn.ModelError, match="epsilon"):
        write(groups(3, 2, *TABLE_IV), epsilon=0)


PLACES = ["p", "q", "r"]
transitions = st.fixed_dictionaries(
    {
        "immediate": st.sampled_from([False, False, True]),
        "rate": st.sampled_from(["a", "b * (1 + p)", "a / (3 - b)", "a ** q", "max(b, r)", "0.7"]),
        "arc": st.tuples(st.sampled_from(PLACES), st.sampled_from(PLACES), st.integers(1, 2)),
        "guard": st.sampled_from(["true", "true", "q < n", "p != 1"]),
        "priority": st.sampled_from([1, 1, 1, 2]),
        "servers": st.sampled_from([1, "n", "inf"]),
    }
)


@settings(max_examples=40)
@given(st.lists(transitions, min_size=2, max_size=6))
def test_a_round_trip_keeps_every_measure(rows):
    net = srn.Net()
    for name, value in {"a": 1.5, "b": "a / 3", "n": 2, "cost": -4}.items():
        net.parameter(name, value)
    for place, tokens in zip(PLACES, ("n", 1, 0), strict=True):
        net.place(place, tokens)
    for i, row in enumerate(rows):
        source, target, count = row["arc"]
        common = {"inputs": {source: count}, "outputs": {target: count}}
        common |= {"guard": row["guard"], "priority": row["priority"]}
        if row["immediate"]:
            net.immediate(f"t{i}", row["rate"], **common)
        else:
            net.timed(f"t{i}", row["rate"], servers=row["servers"], **common)
    net.formula("low", "p < n")
    for i, measure in enumerate(
        [
            "steady(cost * p + r - 1)",
            "steady(a * fires(t0) + fires(t1))",
            "frequency(low)",
            "at(b, enabled(t1) or dead())",
            "accumulated(2, q - r)",
            "reached(1, not low and r > 0)",
            "time_to(r == 1)",
            "until(q == 0, p) + m0",
        ]
    ):
        net.measure(f"m{i}", measure)
    try:
        starts = srn.explore(net).chain().initial
    except srn.ModelError:
        starts = []
    assume(sum(chance > 0 for chance in starts) == 1)
    assert_same(net)
