import re

import pytest
from formats.samples import MEAN_DOWN, PIPE, PM4PY

import srn
from srn.expressions.scalar import evaluate

PROM = '<toolspecific tool="StochasticPetriNet"><property key="executionPolicy">{}</property>'


def distributed(kind, parameters, policy=None):
    text = PM4PY.replace("EXPONENTIAL", kind).replace(">4<", f">{parameters}<")
    return text.replace("</net>", PROM.format(policy) + "</toolspecific></net>") if policy else text


def with_arc(text, attributes, inside):
    return text.replace("</net>", f'<arc id="z" {attributes}>{inside}</arc></net>')


def test_pipe_has_rate_parameters_servers_and_no_timed_priorities(read):
    assert srn.solve(read(PIPE, "xml")).mean_tokens["down"] == pytest.approx(MEAN_DOWN, rel=1e-9)
    faster = read(PIPE, "xml", parameters={"lam": "1"})
    assert srn.solve(faster).mean_tokens["down"] == pytest.approx(2 / 2.5)


@pytest.mark.parametrize("rate", ["#(P0)/2", "#(up, Default) * 0.5", "#(P0@Default)/2 + cap(P0)"])
def test_pipe_rates_read_the_marking(read, rate):
    text = PIPE.replace('expression="0.5"', f'expression="{rate}"')
    text = text.replace("<infiniteServer><value>true", "<infiniteServer><value>false")
    assert srn.solve(read(text, "xml")).mean_tokens["down"] == pytest.approx(MEAN_DOWN)


def test_a_pipe_transition_is_immediate_unless_timed(read):
    mend = read(PIPE.replace("<timed><value>true</value></timed>", ""), "xml").transitions["mend"]
    assert (mend.immediate, str(mend.rate), mend.priority) == (True, "2", 5)


@pytest.mark.parametrize("marking", ["2", "Red,0,Default,2", " Default , 2 , Red , "])
def test_markings_list_their_classes_in_any_order(read, marking):
    assert str(read(PIPE.replace("Default,2", marking), "xml").places["up"].tokens) == "2"


def test_a_capacity_blocks(read):
    text = PIPE.replace(
        "<value></value></initialMarking>", "</initialMarking><capacity>1</capacity>"
    )
    assert srn.solve(read(text, "xml")).states == 2


@pytest.mark.parametrize("kind", ["inhibitor", "inhibition"])
@pytest.mark.parametrize(("weight", "states"), [("", 2), ("0", 2), ("1", 2), ("2", 3)])
def test_an_inhibitor_disables_from_its_weight_up(read, kind, weight, states):
    inside = f'<inscription><value>Default,{weight}</value></inscription><type value="{kind}"/>'
    text = with_arc(PIPE.replace("Default,2", "Default,5"), 'source="P1" target="T0"', inside)
    result = srn.solve(read(text, "xml"))
    assert result.states == states
    assert any("PIPE 5" in note for note in result.notes) == ((kind, weight) == ("inhibitor", "2"))


def test_a_module_and_regular_arcs_are_ordinary(read):
    text = PIPE.replace("<pnml>", "<pnml><module>").replace("</pnml>", "</module></pnml>")
    net = read(text.replace('"normal"', '"regular"'), "xml")
    assert srn.solve(net).mean_tokens["down"] == pytest.approx(MEAN_DOWN)


def inside(start, addition):
    return PIPE.replace(start, start + addition)


@pytest.mark.parametrize(
    "block",
    [
        '<toolspecific tool="ProM" version="6.4" activity="$invisible$" localNodeID="7"/>',
        '<toolspecific tool="WoPeD"><time>0</time><timeUnit>1</timeUnit></toolspecific>',
        '<toolspecific tool="Any"><FillColor><value>red</value></FillColor></toolspecific>',
        "<description><text>a comment</text></description>",
    ],
)
def test_what_only_draws_or_describes_is_passed_over(read, block):
    assert read(inside('<transition id="T1">', block), "xml") == read(PIPE, "xml")


@pytest.mark.parametrize(
    ("start", "addition", "named"),
    [
        ('<transition id="T1">', '<toolspecific tool="X"><law mean="2"/></toolspecific>', "<law>"),
        ('<transition id="T1">', '<toolspecific tool="X"><immediate/></toolspecific>', 'tool="X"'),
        ('<transition id="T1">', '<toolspecific tool="X" rate="2"/>', "rate="),
        ('<transition id="T1">', '<toolspecific tool="X">exp(2)</toolspecific>', "the text"),
        (
            '<transition id="T1">',
            '<toolspecific tool="WoPeD"><time>5</time></toolspecific>',
            "time",
        ),
        ('<transition id="T1">', "<firingRate><text>2</text></firingRate>", "<firingRate>"),
        ('<transition id="T1"', ' type="immediate"', "type="),
        ('<place id="P1">', '<toolspecific tool="X"><bound>1</bound></toolspecific>', "<bound>"),
        ('<place id="P1">', "<initalMarking/>", "did you mean 'initialMarking'"),
        ('<type value="normal"/>', '<toolspecific tool="X"><reset/></toolspecific>', "arc 'b'"),
        ("<inscription>", '<toolspecific tool="X"><law/></toolspecific>', "<law>"),
        ('type="P/T net">', '<toolspecific tool="X"><rates/></toolspecific>', "<rates>"),
        ('type="P/T net">', PROM.replace("executionPolicy", "speed") + "</toolspecific>", "speed"),
        ("<pnml>", '<module><instance ref="m"/></module>', "<instance>"),
    ],
    ids=lambda value: value[-16:],
)
def test_what_may_carry_meaning_is_refused_by_name(read, start, addition, named):
    with pytest.raises(srn.ModelError, match=named):
        read(inside(start, addition), "xml")


@pytest.mark.parametrize("kind", ["", "UNDEFINED"])
def test_a_block_with_no_distribution_is_no_timing(read, kind):
    net = read(distributed(kind, ""), "pnml")
    assert (str(net.transitions["work"].rate), "rate 1" in net.notes[0]) == ("1", True)


@pytest.mark.parametrize(
    ("kind", "parameters", "note"),
    [("NORMAL", "1;2", "drawn again"), ("GAUSSIAN_KERNEL", "1;2;2", "not smoothed")],
)
def test_a_note_says_how_a_mined_delay_was_changed(read, kind, parameters, note):
    assert note in read(distributed(kind, parameters), "pnml").notes[0]


def test_ids_stand_in_where_names_repeat(read):
    net = read(PIPE.replace(">down<", ">up<"), "xml")
    assert (list(net.places), list(net.transitions)) == (["P0", "P1"], ["fail", "mend"])


def test_an_iso_net_gets_rate_one_and_says_so(read):
    net = read(re.sub("(?s)<toolspecific.*</toolspecific>", "", PM4PY), "pnml")
    result = srn.solve(net, measures={"t": "time_to(q == 3)"})
    assert (list(net.places), result["t"]) == (["p", "q"], pytest.approx(1))
    assert "rate 1" in result.notes[0]


@pytest.mark.parametrize(("policy", "mean"), [(None, 0.25), ("race (enabling memory)", 4)])
def test_pm4py_gives_a_rate_and_prom_a_mean(read, policy, mean):
    net = read(distributed("EXPONENTIAL", 4, policy), "pnml")
    assert srn.solve(net, measures={"t": "time_to(q == 3)"})["t"] == pytest.approx(mean)


@pytest.mark.parametrize(
    ("kind", "parameters", "policy", "delay"),
    [
        ("DETERMINISTIC", "2.5", None, "deterministic(2.5)"),
        ("UNIFORM", "2;3", None, "uniform(2, 5)"),
        ("UNIFORM", "2;3", "race (age memory)", "uniform(2, 3)"),
        ("GAMMA", "1.5;0;2", None, "gamma(1.5, 2)"),
        ("NORMAL", "3;0.5", None, "normal(3, 0.5)"),
        ("NORMAL", "3;0", None, "deterministic(3)"),
        ("HISTOGRAM", "3;1;3", None, "empirical(3, 1, 3)"),
        ("GAMMA", "3;0;2", None, "erlang(3, 0.5)"),
        ("LOGNORMAL", "0.5;0.0;1", None, "lognormal(0, 0.5)"),
        ("LOGNORMAL", "1;0.5", "race (enabling memory)", "lognormal(1, 0.5)"),
    ],
)
def test_distributions_become_delays(read, kind, parameters, policy, delay):
    work = read(distributed(kind, parameters, policy), "pnml").transitions["work"]
    assert (str(work.delay), work.resume) == (delay, policy == "race (age memory)")


def test_pm4py_immediates_and_special_arcs(read):
    text = distributed("IMMEDIATE", "").replace(">1.0<", ">0.25<").replace(">0<", ">2<")
    text = with_arc(text, 'source="q" target="work"', "<arctype><text>reset</text></arctype>")
    work = read(text, "pnml").transitions["work"]
    assert (work.immediate, str(work.rate), work.priority) == (True, "0.25", 2)
    assert evaluate(work.inputs["q"], {"q": 6}) == 6


def test_one_of_several_nets_is_chosen(read):
    text = PM4PY.replace("</pnml>", '<net id="m"><place id="only"/></net></pnml>')
    assert list(read(text, "pnml", net="m").places) == ["only"]
    with pytest.raises(srn.ModelError, match="'n', 'm'"):
        read(text, "pnml")


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        (PIPE.replace("Default,2", "Default,2,Red,1"), 6, "coloured"),
        (PIPE.replace("Default,1", "Red,1"), 31, "coloured"),
        (PIPE.replace("Default,2", "2,5"), 6, "not '2,5'"),
        (PIPE.replace("2.0e-0", "2,5"), 22, "with a point"),
        (PIPE.replace("2.0e-0", "#(P7)"), 22, "unknown place 'P7'"),
        (PIPE.replace(">true<", ">yes<"), 15, "true or false"),
        (PIPE.replace('="lam"/>', '="lamb"/>'), 15, "did you mean 'lam'"),
        (PIPE.replace('rateDefinition="lam"', 'externalClass="a.B"'), 20, "external class"),
        (PIPE.replace('"normal"', '"transport"'), 29, "'transport'"),
        (PIPE.replace('"normal"', '"inhibitor"'), 29, "from a place"),
        (PIPE.replace('target="T1"', 'target="P0"'), 30, "two places"),
        (PIPE.replace('place id="P1"', 'place id="P0"'), 11, "taken on line 6"),
        (PM4PY.replace("pnmlcoremodel", "symmetricnet"), 2, "coloured"),
        (PM4PY.replace('ref="work"', 'ref="again"'), 17, "back to itself"),
        (PM4PY.replace('id="work"', 'id="work" guard="x &gt; 1"'), 5, "guard"),
        (distributed("BETA", "1;2"), 5, "BETA"),
        (distributed("", "4"), 5, "no distributionType"),
        (distributed("GAMMA", "1;0.5;2"), 5, "shifted by 0.5"),
        (distributed("UNIFORM", "1"), 5, "not the parameters"),
        (distributed("EXPONENTIAL", "1", "global preselection"), 2, "preselection"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_faults_name_their_line(read, text, line, message):
    with pytest.raises(srn.ModelError) as caught:
        read(text, "pnml")
    assert message in str(caught.value)
    assert caught.value.faults[0].line == line
