"""Our XML keeps to the rules of GreatSPN and PIPE, and is our net to a tool that skips the annex.

The rules were found by running those tools; docs/other-formats.md says which versions.
"""

import re
import warnings
import xml.etree.ElementTree as ET
from collections import Counter
from pathlib import Path

import pytest
from formats.samples import nets, solved_or_trapped, unit
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import srn
from srn.model import as_net
from srn.translators import load
from srn.translators.exporting import ExportWarning
from srn.translators.formats import render

SYSTEMS = sorted(Path(__file__).parents[2].glob("examples/systems/*.toml"))
REAL = r"\d+(\.\d+(e-?\d+)?)?"


def exported(model, to):
    """The text less our own copy of the net, and the notes."""
    with warnings.catch_warnings(record=True, action="always", category=ExportWarning) as caught:
        text = render(model, to)
    return re.sub(r"<\?srn-source .*\n", "", text), " ".join(str(each.message) for each in caught)


def nodes_of(text):
    return {node.get("name"): node.attrib for node in ET.fromstring(text).find("*/nodes")}


def assert_greatspn_solves(text, default=True):
    """The rules of the editor's Solve step, and of the `default` solver or else of DSPN-Tool."""
    root = ET.fromstring(text)
    kinds = {node.get("name"): node.get("consttype") for node in root.iter("constant")}

    def is_plain(value, kind):
        return re.fullmatch(REAL if kind == "REAL" else r"\d+", value) or kinds.get(value) == kind

    assert not {"agent", "S", "initial", "ID", "Rect", "Max", "in"} & nodes_of(text).keys()
    for node in root.iter("constant"):
        assert node.get("value") not in kinds
        assert is_plain(node.get("value"), node.get("consttype"))
    assert all(is_plain(node.get("marking", "0"), "INTEGER") for node in root.iter("place"))
    assert all({"fill-color", "text-color"} <= {*box.attrib} for box in root.iter("text-box"))
    assert "0" not in (arc.get("mult") for arc in root.iter("arc"))
    texts = [arc.get("mult", "1") for arc in root.iter("arc")]
    assert not default or all(is_plain(text, "INTEGER") for text in texts)
    for node in root.iter("transition"):
        assert re.fullmatch(r"Infinite|[1-9]\d*", node.get("nservers", "1"))
        rate = node.get("weight") or node.get("delay")
        assert not default or (is_plain(rate, "REAL") and rate != "0" and not node.get("guard"))
        texts += [node.get("guard", "")] + [rate] * (not is_plain(rate, "REAL"))
    assert not re.search(r"&&|\|\||!|Abs\[|Sqrt\[|Exp\[|\de-?\d", " ".join(texts))


def assert_pipe_reads(text, net):
    """The rules of PIPE 5. `net` is the file as read."""
    root = ET.fromstring(text)
    for value in (*root.iterfind(".//rate/value"), *root.iterfind(".//inscription/value")):
        rest = re.sub(r"#\([A-Za-z][A-Za-z0-9]*\)|floor\(|ceil\(|^Default,", "", value.text)
        assert re.fullmatch(r"[\d.+\-*/() ]*", rest)
    graph = srn.explore(net)
    for transition in net.transitions.values():
        assert {str(weight) for weight in transition.inhibitors.values()} <= {"1"}
        assert str(transition.servers) == "1" or not transition.inhibitors
        assert all((graph.evaluate(weight) > 0).all() for weight in transition.inputs.values())


def chain_of(net, places):
    """The total rate or weight between each two markings."""
    graph, rates = srn.explore(net), Counter()
    markings = list(zip(*(graph.tokens(place).tolist() for place in places), strict=True))
    for source, marking in enumerate(markings):
        for edge in graph.edges(source):
            rates[marking, markings[edge.target], bool(graph.vanishing[source])] += edge.rate
    return rates


@pytest.mark.parametrize("to", ["pnpro", "pnml"])
@pytest.mark.parametrize("path", SYSTEMS, ids=lambda path: path.stem)
def test_the_examples_keep_their_chains(read, path, to):
    spec = load(path)
    for key in ("subsystems", "groups"):
        if len(getattr(spec, key, ())) > 4:
            spec = type(spec)(**{**dict(spec), key: getattr(spec, key)[:3]})
    net, (text, _) = as_net(spec), exported(spec, to)
    twin = read(text, to)
    assert_greatspn_solves(text) if to == "pnpro" else assert_pipe_reads(text, twin)
    assert chain_of(twin, net.places) == pytest.approx(chain_of(net, net.places), rel=1e-14)


@pytest.mark.parametrize("way", ["pnpro", "pnml", "unsplit"])
@settings(max_examples=12)
@given(data=st.data())
def test_random_nets_keep_their_measures(read, request, way, data):
    net = data.draw(nets("full"))
    assume((before := solved_or_trapped(net)) is not None)
    if way == "unsplit":
        request.getfixturevalue("no_splitting")
    to = "pnml" if way == "pnml" else "pnpro"
    text, notes = exported(net, to)
    twin = read(text, to)
    assert_pipe_reads(text, twin) if to == "pnml" else assert_greatspn_solves(text, way == "pnpro")
    names = ["long run", "up", "flow", "idle"] if "by chance" in notes else list(before)
    after = srn.solve(twin, only=names)
    assert dict(after) == pytest.approx({name: before[name] for name in names}, 1e-8, 1e-13)


def test_greatspn_gets_numbers_for_what_is_derived():
    net = unit(servers="crews").with_parameters({"lam": "1 / mttf", "n": "size - 1"})
    for name, value in {"mttf": 1000, "crews": 2, "size": 4}.items():
        net.parameter(name, value)
    for name in ("λ.état", "agent", "S", "initial"):
        net.place(name)
    text, notes = exported(net, "pnpro")
    assert_greatspn_solves(text)
    nodes = nodes_of(text)
    assert (nodes["lam"]["value"], nodes["n"]["value"], nodes["mend"]["nservers"]) == (
        "0.001",
        "3",
        "2",
    )
    assert (nodes["fail"]["delay"], nodes["up"]["marking"], notes) == ("lam", "n", "")
    assert not {"mttf", "crews", "size"} & nodes.keys(), "to change these would change nothing"
    assert "lambda_etat" in nodes
    assert len({(node["x"], node["y"]) for node in nodes.values()}) == len(nodes)


@pytest.mark.parametrize(
    ("options", "constants"),
    [
        ({"rate": "2 * lam"}, {"n"}),
        ({"rate": "n"}, {"lam"}),
        ({"guard": "down >= n"}, {"lam"}),
        ({"capacity": "n"}, {"lam"}),
        ({"rate": "lam * down ** 2"}, set()),
        ({"rate": "lam * down"}, {"n", "lam"}),
    ],
)
def test_no_constant_is_offered_that_would_change_the_net_in_part(options, constants):
    assert {"n", "lam"} & nodes_of(exported(unit(**options), "pnpro")[0]).keys() == constants


@pytest.mark.parametrize(
    ("rate", "servers"), [("down / 4", "Infinite"), ("0.25 * min(down, 3)", "3")]
)
def test_servers_stand_for_a_rate_that_counts_tokens(rate, servers):
    mend = nodes_of(exported(unit(rate=rate), "pnpro")[0])["mend"]
    assert (mend["delay"], mend["nservers"]) == ("0.25", servers)


def test_a_guard_becomes_arcs_that_hold_for_any_marking(read):
    net = unit(guard="down >= 1000 or up + down < 3 or up == 5")
    text, _ = exported(net, "pnpro")
    for n in (2, 6):
        twin, same = read(text, "pnpro", parameters={"n": n}), net.with_parameters({"n": n})
        assert chain_of(twin, net.places) == chain_of(same, net.places)


def test_phase_type_delays_become_phases(read):
    net = unit(delay="erlang(3, 6)").with_parameters({"n": 1, "lam": 1})
    assert_greatspn_solves(text := exported(net, "pnpro")[0])
    assert srn.solve(read(text, "pnpro")).mean_tokens["up"] == pytest.approx(2 / 3)


@pytest.mark.parametrize("rivals", [1, 2])
def test_greatspn_starts_in_a_tangible_marking(read, rivals):
    net = unit()
    net.place("coin", 1)
    for place in ("up", "down")[:rivals]:
        net.immediate(f"to_{place}", inputs="coin", outputs=place)
    text, notes = exported(net, "pnpro")
    graph = srn.explore(read(text, "pnpro"))
    assert (graph.vanishing[0], "by chance" in notes) == (False, rivals == 2)
    assert graph.marking(0)["up"] == 4 - rivals


def with_immediates(*moves, weight=1):
    net = unit(outputs="a")
    for place in "ab":
        net.place(place)
    for source, target in moves:
        net.immediate(f"{source}_{target}", weight, inputs=source, outputs=target)
    return net


@pytest.mark.parametrize(
    ("net", "note"),
    [
        (unit().with_parameters({"n": 255}), "254 tokens.*up, down"),
        (unit(outputs=None), "no steady state"),
        (unit(delay=2), "default solver cannot.*delays in mend"),
        (with_immediates("ab", "ba", ("b", "up")), "loop of immediate transitions, as in a_b, b_a"),
        (unit(rate="1 + up * down"), "default solver cannot.*affects mend"),
        (unit(guard="sqrt(up) < down"), "cannot read a comparison of reals in mend"),
        (unit(rate="ceil(down / 1.5)"), "cannot read .*rounding of a real in mend"),
        (with_immediates(("a", "up"), weight="1 + up"), "cannot read a weight .* in a_up"),
    ],
)
def test_a_note_says_what_greatspn_will_not_solve(no_splitting, net, note):
    text, notes = exported(net, "pnpro")
    assert re.search(note, notes)
    assert ET.fromstring(text).find(".//text-box") is not None


def test_an_unbounded_net_keeps_its_expressions_for_dspn_tool(monkeypatch):
    monkeypatch.setattr("srn.translators.splitting.MOST_MARKINGS", 50)
    monkeypatch.setattr("srn.translators.pnpro.solvers._MOST_MARKINGS", 50)
    net = unit(rate="1e-5 * up * down", guard="up != 3 or down / 2 > 2.25", outputs={"up": 2})
    text, notes = exported(net, "pnpro")
    assert_greatspn_solves(text, default=False)
    assert ("use DSPN-Tool" in notes, "." in nodes_of(text)["mend"]["guard"]) == (True, False)


def test_a_note_says_what_pipe_will_misread(no_splitting):
    assert "not fire mend" in exported(unit(rate="up"), "pnml")[1]


def test_the_command_prints_the_notes(cli, tmp_path):
    srn.translators.save(unit(delay=2), path := tmp_path / "unit.toml")
    run = cli("convert", path, "--to", "pnpro")
    assert (run.status, run.err.startswith("note: GreatSPN's default solver")) == (0, True)


@pytest.mark.parametrize("to", ["pnpro", "pnml"])
def test_our_spelling_is_read_back_unless_the_file_was_edited(read, to):
    net = unit(rate="7 * min(down, n)")
    text = render(net, to)
    assert read(text.replace("\n", "\r\n").replace("  <", "\t<"), to) == net
    twin = read(re.sub(r'(delay="|<value>)7\b', r"\g<1>9", text), to)
    assert "edited" in twin.notes[0]
    assert "9" in {str(transition.rate) for transition in twin.transitions.values()}


@pytest.mark.parametrize("word", ["minmax", "Pmaxmin", "Rminmin", "array"])
def test_prism_gets_none_of_its_keywords_for_a_name(word):
    net = unit()
    net.place(word, 1)
    assert f"  {word}_1 : [" in render(net, "prism")
