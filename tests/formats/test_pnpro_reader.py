from xml.sax.saxutils import quoteattr

import pytest
from formats.samples import MEAN_DOWN, PNPRO

import srn
from srn.expressions.scalar import evaluate


def with_attribute(old, key, text):
    assert old in PNPRO
    return PNPRO.replace(old, f"{key}={quoteattr(text)}")


def test_rates_default_to_infinite_servers(read):
    net = read(PNPRO, "PNPRO")
    assert srn.solve(net).mean_tokens["down"] == pytest.approx(MEAN_DOWN, rel=1e-9)
    assert not net.notes


def test_servers_may_name_a_constant(read):
    net = read(PNPRO.replace('nservers="1"', 'nservers="N"'), "pnpro")
    assert srn.solve(net).mean_tokens["down"] == pytest.approx(2 * 0.5 / 2.5)


@pytest.mark.parametrize(("machines", "down", "warns"), [(2, 6 / 21, True), (1, 1 / 5, False)])
def test_a_compound_rate_has_one_server_and_warns_if_it_matters(read, machines, down, warns):
    net = read(PNPRO.replace('delay="lam"', 'delay="1/2"'), "pnpro", parameters={"N": machines})
    assert srn.solve(net).mean_tokens["down"] == pytest.approx(down)
    assert any("one server is taken for fail" in note for note in net.notes) == warns


def test_infinite_servers_without_an_input_are_one(read):
    net = read(PNPRO.replace('<arc kind="INPUT" tail="up" head="fail"/>', ""), "pnpro")
    assert str(net.transitions["fail"].servers) == "1"
    assert "fail" in net.notes[0]


@pytest.mark.parametrize(
    ("text", "real", "integer"),
    [
        ("7/2", 3.5, 3),
        ("#up/N*2", 7, 6),
        ("(N - #up)/2", -2.5, -2),
        ("Fract[#up, N]", 3.5, 3),
        ("Ceil[#up/2] + Floor[lam]", 4, 4),
        ("Round[2.5]", 3, 3),
        ("Mod[#up, 4]", 3, 3),
        ("Mod[-#up, 4]", -3, -3),
        ("Pow[N, 3] - Min[1, 2]", 7, 7),
        ("Pow[2, -1]", 0.5, 0),
        ("If[#up/2 == 3, 1, 0]", 1, 1),
        ("If[#up/2 == 3.5, 1, 0]", 1, 1),
        ("If[!#up < 3 && True || False, Abs[-4], 5]", 4, 4),
        ("If[#up > 9 -> False, 1, 0] + If[True <-> #up = 0, 2, 0]", 1, 1),
        ("when #up != 7 : 1; when N >= 2 : 9/2; ever 3;", 4.5, 4),
        ("Binomial[#up, 2] − 2 × 3", 15, 15),
        ("8 - 2 - 1", 5, 5),
        ("max(1, 2)", 2, 2),
    ],
)
def test_expressions_divide_by_their_position(read, text, real, integer):
    values = {"up": 7, "N": 2, "lam": 0.5}
    rate = read(with_attribute('delay="2.0e-0"', "delay", text), "pnpro").transitions["mend"].rate
    arcs = read(with_attribute('multiplicity="1"', "mult", text), "pnpro").transitions["mend"]
    assert (evaluate(rate, values), evaluate(arcs.inputs["down"], values)) == (real, integer)


def test_immediate_transitions_have_weight_and_priority(read):
    text = PNPRO.replace('type="EXP" delay="lam"', 'type="IMM" weight="1/3" priority="N + 1"')
    fail = read(text, "pnpro").transitions["fail"]
    assert (fail.immediate, evaluate(fail.rate, {}), fail.priority) == (True, 1 / 3, 3)


@pytest.mark.parametrize(
    ("density", "delay"),
    [
        ("I[2.35]", "deterministic(2.35)"),
        ("Uniform[lam, 3]", "uniform(lam, 3)"),
        ("Erlang[1.75, 4]", "erlang(4, 1.75)"),
    ],
)
def test_general_transitions_become_delays(read, density, delay):
    net = read(PNPRO.replace('"EXP" delay="lam"', f'"GEN" delay="{density}"'), "pnpro")
    assert str(net.transitions["fail"].delay) == delay


def test_a_template_takes_the_setting_then_its_binding(read):
    unbound = PNPRO.replace('last-binding="2"', "")
    assert srn.solve(read(unbound, "pnpro", parameters={"N": "4"})).states == 5
    assert srn.solve(read(PNPRO, "pnpro", parameters={"N": "3"})).states == 4
    with pytest.raises(srn.ModelError, match="--set N=VALUE"):
        read(unbound, "pnpro")
    with pytest.raises(srn.ModelError, match=r"INTEGER, so it cannot be 2\.5"):
        read(PNPRO, "pnpro", parameters={"N": "2.5"})


def test_pages_are_chosen_and_refused_one_by_one(read):
    other = '<gspn name="Hues"><nodes><place name="p" domain="C"/></nodes></gspn><measures/>'
    text = PNPRO.replace("</project>", other + "</project>")
    assert list(read(text, "pnpro", net="Shop").places) == ["up", "down"]
    for page, message in [(None, "--net: 'Shop', 'Hues'"), ("Hues", "colour"), ("shp", "'Shop'")]:
        with pytest.raises(srn.ModelError, match=message):
            read(text, "pnpro", net=page)


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ('"EXP" delay="lam"', '"CONT"', 7, "fluid"),
        ('"EXP" delay="lam"', '"GEN" delay="2.35"', 7, "write I[2.35]"),
        ('"EXP" delay="lam"', '"GEN" delay="TruncatedExp[1, 2]"', 7, "TruncatedExp"),
        ('"EXP" delay="lam"', '"GEN" delay="I[1] + I[2]"', 7, "cannot be imported"),
        ('"EXP" delay="lam"', '"GEN" delay="Uniform[3, 1]"', 7, "uniform(3, 1)"),
        ('"EXP" delay="lam"', '"IMM" priority="#up"', 7, "depends on the marking"),
        ('delay="lam"', 'delay="lamb"', 7, "did you mean 'lam'"),
        ('delay="lam"', 'delay="0,5"', 7, "with a point"),
        ('delay="lam"', 'delay="Sin[1]"', 7, "'Sin'"),
        ('marking="N"', 'marking="-1"', 5, "whole number"),
        ('name="down"', 'name="up"', 6, "already a place"),
        ('tail="up"', 'tail="upp"', 13, "did you mean 'up'"),
        ('kind="INPUT"', 'kind="FLOW"', 13, "FLOW"),
        ("<constant", "<constnat", 9, "did you mean 'constant'"),
    ],
)
def test_faults_name_their_line(read, old, new, line, message):
    with pytest.raises(srn.ModelError) as caught:
        read(PNPRO.replace(old, new), "pnpro")
    assert message in str(caught.value)
    assert caught.value.faults[0].line == line


def test_long_sums_work_and_deep_nesting_is_refused(read):
    long = read(with_attribute('multiplicity="1"', "mult", "+".join(["#up"] * 2000)), "pnpro")
    assert evaluate(long.transitions["mend"].inputs["down"], {"up": 2}) == 4000
    for opening in ("(", "-", "Abs[", "when True : 1; ever "):
        with pytest.raises(srn.LimitError, match="nest"):
            read(with_attribute('delay="lam"', "delay", opening * 5000), "pnpro")


def test_log_is_the_natural_logarithm(read):
    net = read(PNPRO.replace('delay="2.0e-0"', 'delay="Log[Exp[2.0]]"'), "pnpro")
    assert srn.solve(net).mean_tokens["down"] == pytest.approx(MEAN_DOWN)
