"""Reachability graphs, read back from their DOT."""

import pytest

import srn
from srn.drawing import excerpts, limits, style
from srn.statespace import survey
from srn.translators import save

BOTH, PASSING, ONE, NONE = "up=2 crew=1", "up=1 down=1 crew=1", "up=1 fixing=1", "down=1 fixing=1"


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setattr(survey, "SEARCH_MARKINGS", 1000)
    monkeypatch.setattr(excerpts, "LOOKED_AT", 50)


def queue(capacity=None):
    net = srn.Net()
    net.place("n", capacity=capacity)
    net.timed("arrive", 2, outputs="n")
    net.timed("serve", "3 * n", inputs="n")
    return net


def retrying():
    """It starts vanishing, and loops: a and b are reached with probabilities 1/4 and 3/4."""
    net = srn.Net()
    net.place("v", 1), net.place("w"), net.place("a"), net.place("b")
    net.immediate("to_a", 1, inputs="v", outputs="a")
    net.immediate("on", 4, inputs="v", outputs="w")
    net.immediate("back", 1, inputs="w", outputs="v")
    net.immediate("to_b", 3, inputs="w", outputs="b")
    net.timed("again", 8, inputs="a", outputs="v")
    return net


def test_markings_rates_and_the_start(duplex, parsed):
    picture = parsed(srn.draw(duplex, graph=True))
    assert picture.edges == {
        ("", BOTH): "",
        (BOTH, PASSING): "fail: 0.002",
        (PASSING, ONE): "start",
        (ONE, NONE): "fail: 0.001",
        (ONE, BOTH): "repair: 0.5",
        (NONE, PASSING): "repair: 0.5",
    }
    assert [m for m, look in picture.nodes.items() if "dashed" in look["style"]] == [PASSING]
    assert srn.draw(srn.explore(duplex)).dot == srn.draw(duplex, graph=True).dot


def test_weights_become_probabilities_and_dead_markings_stand_out(parsed):
    picture = parsed(srn.draw(retrying(), graph=True))
    assert picture.edges["v=1", "w=1"] == "on: 0.8"
    assert [m for m, look in picture.nodes.items() if look["peripheries"]] == ["b=1"]


def test_the_tangible_chain_passes_through_loops(parsed):
    edges = parsed(srn.draw(retrying(), tangible=True)).edges
    assert edges == {("", "a=1"): "0.25", ("", "b=1"): "0.75", ("a=1", "b=1"): "again: 6"}


def test_the_tangible_chain_has_the_rates_of_the_generator(examples, parsed):
    graph = srn.explore(srn.translators.load(examples / "systems" / "inspected_standby.toml"))
    generator, state = graph.chain().generator.toarray(), list(graph.tangible).index
    picture = parsed(srn.draw(graph, tangible=True))
    for edge in picture.graph.edges():
        if edge[0] != "start":
            i, j = (state(int(end[1:])) for end in edge)
            rates = [float(line.split(":")[1]) for line in edge.attr["label"].split("\\n")]
            assert sum(rates) == pytest.approx(generator[i, j], rel=1e-5)
            generator[i, j] = 0
    assert (generator <= 0).all()


def test_a_timeless_trap_has_a_graph_but_no_chain(parsed):
    net = srn.Net()
    net.immediate("spin", inputs=net.place("a", 1), outputs="a")
    assert parsed(srn.draw(net, graph=True)).edges["a=1", "a=1"] == "spin"
    with pytest.raises(srn.ModelError, match="spin fire for ever"):
        srn.draw(net, tangible=True)


@pytest.mark.parametrize("condition", ["up == 0", lambda m: m["up"] == 0, "not enabled(fail)"])
def test_shading_by_a_condition(duplex, parsed, condition):
    picture = parsed(srn.draw(duplex, shade=condition))
    nodes = picture.nodes
    assert [m for m, look in nodes.items() if look["fillcolor"] == style.SHADE] == [NONE]


def test_shading_by_probability(parsed):
    # A Poisson law of mean 2/3, cut at 2: the weights are 9, 6 and 2.
    picture = parsed(srn.draw(queue(2), probability=True))
    nodes = picture.nodes
    assert list(nodes) == ["empty p = 0.5294", "n=1 p = 0.3529", "n=2 p = 0.1176"]
    shades = [look["fillcolor"] for look in nodes.values()]
    assert shades == sorted(set(shades))


def test_delays_label_their_edges_and_count_in_probabilities(parsed):
    net = srn.Net()
    net.parameter("mu", 4)
    net.timed("fail", 0.5, inputs=net.place("up", 1), outputs=net.place("down"))
    net.timed("fix", delay="erlang(2, mu)", inputs="down", outputs="up")
    edges = parsed(srn.draw(net, probability=True)).edges
    assert edges["down=1 p = 0.2", "up=1 p = 0.8"] == "fix: erlang(2, 4)"


@pytest.mark.parametrize("around", ["n=200", "{n=200}", "`n` = 200", {"n": 200}, "n >= 200"])
def test_a_neighbourhood_in_an_unbounded_net(parsed, around):
    picture = srn.draw(queue(), around=around, radius=1)
    graph = parsed(picture)
    assert set(graph.nodes) == {"n=199 (to 1 more)", "n=200", "n=201 (to 1 more)"}
    assert graph.edges["n=200", "n=199 (to 1 more)"] == "serve: 600"
    assert graph.nodes["n=200"]["penwidth"]
    assert "sought in the first" in picture.notes[0]


def test_a_marking_too_far_to_find_is_explored_from_itself(parsed):
    picture = srn.draw(queue(), around="n=5000000", radius=1)
    assert parsed(picture).edges["n=5000000", "n=4999999 (to 1 more)"] == "serve: 1.5e+07"
    assert "may not be reachable" in picture.notes[-1]
    assert "start" not in picture.dot


def test_a_neighbourhood_holds_what_leads_in(duplex, parsed):
    assert len(parsed(srn.draw(duplex, around="start", radius=1)).nodes) == 3
    chain = parsed(srn.draw(duplex, around="up=0", radius=1, tangible=True))
    assert set(chain.nodes) == {NONE, ONE + " (to 1 more)"}


def test_the_default_radius_shrinks_to_fit(monkeypatch):
    monkeypatch.setattr(limits, "MARKINGS", 4)
    assert "the radius is 1" in srn.draw(queue(20), around="n=9").notes[0]
    with pytest.raises(srn.LimitError, match="smaller --radius"):
        srn.draw(queue(20), around="n=9", radius=2)


@pytest.mark.parametrize("capacity", [None, limits.MARKINGS])
def test_a_large_graph_is_refused_with_an_offer(cli, tmp_path, capacity):
    save(queue(capacity), tmp_path / "queue.toml")
    run = cli("graph", tmp_path / "queue.toml", "-o", tmp_path / "queue.svg")
    assert run.status == 1
    assert "a picture may have 300" in run.err
    assert "--around start" in run.err
    assert not (tmp_path / "queue.svg").exists()
    assert cli("graph", tmp_path / "queue.toml", "--around", "start").status == 0


def test_a_graph_at_the_limit_is_drawn(parsed):
    assert len(parsed(srn.draw(queue(limits.MARKINGS - 1), graph=True)).nodes) == limits.MARKINGS


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"around": "upp=1"}, "did you mean 'up'"),
        ({"around": "up=7"}, "no reachable marking has up == 7"),
        ({"shade": "dwn > 0"}, "did you mean 'down'"),
        ({"around": {"up": "two"}}, "are a number"),
        ({"radius": -1}, "0 or more"),
    ],
)
def test_wrong_options_are_explained(duplex, options, words):
    with pytest.raises(srn.ModelError, match=words):
        srn.draw(duplex, **options)


def test_a_hierarchy_shows_each_graph_with_its_imported_rates(cli, examples, parsed):
    picture = parsed(cli("graph", examples / "data_centre.toml").out)
    frames = {frame.graph_attr["label"] for frame in picture.graph.subgraphs()}
    assert frames == {"power", "servers", "link"}
    idle = 1 / (1 + 2e-4 * 8 + 2e-4 * 1e-4 * 64)
    assert picture.edges["good=2 failed=1", "good=3"] == f"repair: {idle / 8:.6g}"


def test_numbered_pepa_states_are_drawn_by_name(cli, tmp_path, monkeypatch, parsed):
    monkeypatch.setattr("srn.translators.pepa.translation.PLAIN_SIZE", 0)
    (tmp_path / "a.pepa").write_text("P = (go, 1).Q; Q = (go, 2).P;\nP")
    edges = parsed(cli("graph", tmp_path / "a.pepa").out).edges
    assert edges == {("", "P"): "", ("P", "Q"): "go: 1", ("Q", "P"): "go: 2"}


def test_what_never_changes_moves_to_the_caption(duplex, parsed):
    for k in range(8):
        duplex.place(f"still{k}", 1)
    picture = parsed(srn.draw(duplex, graph=True))
    assert BOTH in picture.nodes
    assert "still7=1" in picture.graph.graph_attr["label"]
