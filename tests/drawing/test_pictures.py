"""Nets and hierarchies, the output formats, and Jupyter."""

from xml.etree import ElementTree

import pytest

import srn
from srn.drawing import layout, limits, rendering
from srn.drawing.notebook import model_bundle
from srn.translators import load

ODD = ['say "hi"', "<b>x</b>", "a\\N\\n\\", "=1+1", "&lt;&#65;", "λ→μ", "]; x -> y [", "a:b"]


def texts(svg):
    return [node.text for node in ElementTree.fromstring(svg).iterfind(".//{*}text")]


def test_the_notation(parsed):
    net = srn.Net()
    net.place("a", 3, capacity=5), net.place("b", 12), net.place("c")
    net.timed("t", "2 * a", inputs={"a": 2, "c": 1}, outputs="c", inhibitors="b", servers="inf")
    net.immediate("i", 3, inputs="b", guard="a > 1", priority=2)
    net.timed("d", delay=4, outputs={"b": "a"})
    picture = srn.draw(net)
    expected = ["≤ 5", "12", "2 * a", "∞ servers", "weight 3", "priority 2", "[a > 1]"]
    assert {*expected, "deterministic(4)"} <= set(texts(picture.render("svg")))
    graph = parsed(picture).graph
    assert graph.get_node("p0").attr["label"].count("●") == 3
    assert graph.get_edge("p0", "t0").attr["label"].strip() == "2"
    assert graph.get_edge("p1", "t0").attr["arrowhead"] == "odot"
    assert graph.get_edge("p2", "t0").attr["dir"] == "both"
    assert graph.has_edge("t2", "p1")
    timed, immediate = (graph.get_node(node).attr for node in ("t0", "t1"))
    assert float(immediate["width"]) < float(timed["width"])
    assert immediate["fillcolor"] != timed["fillcolor"]


def test_included_nets_are_nested_frames(duplex, parsed):
    site, world = srn.Net(), srn.Net()
    crew = site.place("crew", 1)
    for prefix in "ab":
        site.include(duplex, prefix, share={"crew": crew})
    world.include(site, "north")
    picture = parsed(srn.draw(world))
    (north,) = picture.graph.subgraphs()
    assert (north.graph_attr["label"], len(north)) == ("north", 13)
    assert {f.graph_attr["label"]: len(f) for f in north.subgraphs()} == {"a": 6, "b": 6}
    assert texts(srn.draw(world).render()).count("lam * up") == 2


@pytest.mark.parametrize("vertical", [False, True])
def test_labels_cover_no_arc(duplex, vertical):
    assert layout.labelled(srn.draw(duplex, vertical=vertical).dot)[0] == 0


def test_a_hierarchy_shows_what_flows_where(examples, parsed):
    edges = parsed(srn.draw(load(examples / "data_centre.toml"), imports=True)).edges
    assert edges["power 2 places", "servers 2 places"] == "busy → repair_rate"
    assert ("network 2 in parallel", "service series") in edges


def odd_net():
    net = srn.Net(ODD[0])
    for name in ODD:
        place = net.place(name, int(name == ODD[0]))
        net.timed(name, 1, inputs=srn.expressions.tree.Name(ODD[0]), outputs={place: 1})
    return net


def test_odd_names_stay_text_in_a_net():
    net = odd_net()
    for name in ODD:
        net.place(f"{name}.x"), net.place(f"{name}.y")
    net.place("bell\a\n\ufffe")
    found = texts(srn.draw(net).render("svg"))
    assert [found.count(name) for name in ODD] == [3] * len(ODD)
    assert "bell\\x07\\n\\ufffe" in found


def test_odd_names_stay_text_in_a_graph():
    found = [text.strip() for text in texts(srn.draw(odd_net(), graph=True).render("svg"))]
    for name in ODD:
        assert f"`{name}`=1" in found
        assert f"{name}: 1" in found


def test_odd_names_stay_text_in_a_hierarchy_and_a_result(duplex):
    whole = srn.Hierarchy()
    for name in ODD:
        whole.measure(f"{name}!", whole.submodel(name, duplex)["mttf"])
    assert {*ODD, *(f"{name}!" for name in ODD)} <= set(texts(srn.draw(whole).render("svg")))
    table = ElementTree.fromstring(srn.solve(whole)._repr_html_())
    rows = [[cell.text for cell in row][:2] for row in table.iterfind(".//tbody/tr")]
    assert rows == [[f"{name}!", "251500"] for name in ODD]


def test_an_expression_of_exponential_length_is_left_out():
    net = srn.Net()
    rate = net.place("a", 1)
    for _ in range(60):
        rate = srn.sqrt(rate * rate)
    net.timed("t", rate, inputs="a")
    assert len(srn.draw(net).dot) < 2000


@pytest.mark.parametrize(
    ("name", "magic"),
    [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml"), ("a.gv", b"digraph")],
)
def test_formats_need_no_dot_program(cli, examples, tmp_path, monkeypatch, name, magic):
    monkeypatch.setenv("PATH", "")
    assert cli("draw", examples / "duplex.toml", "-o", tmp_path / name).status == 0
    assert (tmp_path / name).read_bytes().startswith(magic)


def test_fonts_are_lent_to_a_machine_with_none(duplex, tmp_path, monkeypatch):
    monkeypatch.setattr(rendering, "_SYSTEM_FONTS", tmp_path / "missing")
    assert srn.draw(duplex).render("pdf").startswith(b"%PDF")


@pytest.mark.parametrize("options", [("-o", "a.jpg"), ("-o", "a"), ("--to", "gif")])
def test_an_unknown_format_is_a_wrong_command_line(cli, examples, options):
    run = cli("graph", examples / "duplex.toml", *options)
    assert run.status == 2
    assert "svg, png, pdf" in run.err


def test_the_input_is_never_overwritten(cli, examples, tmp_path):
    file, text = tmp_path / "a.toml", (examples / "duplex.toml").read_text()
    file.write_text(text)
    assert cli("draw", file, "--to", "dot", "-o", file).status == 2
    assert file.read_text() == text


def test_a_slow_layout_is_stopped_and_leaves_the_old_file(duplex, tmp_path, monkeypatch):
    (tmp_path / "slow.py").write_text("import time; time.sleep(600)")
    (tmp_path / "a.svg").write_text("old")
    monkeypatch.setattr(rendering, "_PROGRAM", tmp_path / "slow.py")
    monkeypatch.setattr(limits, "LAYOUT_SECONDS", 0.1)
    with pytest.raises(srn.LimitError, match=r"stopped after 0\.1 s.*--around"):
        srn.draw(duplex, tmp_path / "a.svg", graph=True)
    assert (tmp_path / "a.svg").read_text() == "old"


def test_a_crash_in_graphviz_is_an_error(duplex, tmp_path, monkeypatch):
    (tmp_path / "crash.py").write_text("raise SystemExit('lost an edge')")
    monkeypatch.setattr(rendering, "_PROGRAM", tmp_path / "crash.py")
    with pytest.raises(srn.SrnError, match="lost an edge"):
        srn.draw(duplex).render()


def test_springs_take_over_where_ranks_fail(duplex, tmp_path, monkeypatch):
    (tmp_path / "half.py").write_text(
        "import runpy, sys\nassert sys.argv[2] != 'dot'\n"
        f"runpy.run_path({layout.__file__!r}, run_name='__main__')"
    )
    monkeypatch.setattr(rendering, "_PROGRAM", tmp_path / "half.py")
    assert {"up", "repair", "lam * up"} <= set(texts(srn.draw(duplex).render()))


def test_a_huge_net_is_refused():
    net = srn.Net()
    for k in range(limits.NODES + 1):
        net.place(f"p{k}")
    with pytest.raises(srn.LimitError, match="1,001 places and transitions"):
        srn.draw(net)


def test_notebooks_show_pictures(duplex, monkeypatch):
    monkeypatch.setattr(limits, "NOTEBOOK_SECONDS", 120)
    for shown in (duplex, srn.explore(duplex), srn.draw(duplex, tangible=True)):
        assert any("repair" in text for text in texts(shown._repr_mimebundle_()["image/svg+xml"]))
    assert "image/svg+xml" in model_bundle(srn.Net())


def test_notebooks_show_a_half_built_net_as_text(duplex):
    duplex.timed("later", "unknown")
    bundle = duplex._repr_mimebundle_()
    assert list(bundle) == ["text/plain"]
    assert "unknown" in bundle["text/plain"]
