import xml.etree.ElementTree as ET

import pytest
from formats.samples import nets, solved_or_trapped, unit
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import srn
from srn.translators.formats import render

pytestmark = pytest.mark.filterwarnings("ignore::srn.translators.exporting.ExportWarning")
TARGETS = {"full": ("pnpro", {}), "pipe": ("pnml", {}), "pm4py": ("pnml", {"dialect": "pm4py"})}


@pytest.mark.parametrize("level", TARGETS)
@settings(max_examples=12)
@given(data=st.data())
def test_every_measure_and_name_survives(read, level, data):
    net = data.draw(nets(level))
    assume((before := solved_or_trapped(net)) is not None)
    to, options = TARGETS[level]
    twin = read(render(net, to, **options), to)
    after = srn.solve(twin)
    assert (twin.name, twin.description, twin.notes) == (net.name, net.description, [])
    assert after.states == before.states
    assert dict(after) == pytest.approx(dict(before), rel=1e-8, abs=1e-13)
    assert dict(after.mean_tokens) == pytest.approx(dict(before.mean_tokens), rel=1e-8)
    assert dict(after.throughput) == pytest.approx(dict(before.throughput), rel=1e-8)


def test_pipe_keeps_only_the_parameters_that_it_can_change(read):
    text = render(unit(), "pnml")
    assert ET.fromstring(text).find("*/definition").get("expression") == f"0.{'0' * 29}1"
    assert str(read(text, "pnml", parameters={"lam": 3}).parameters["lam"]) == "3"
    with pytest.raises(srn.ModelError, match="no parameter 'n'"):
        read(text, "pnml", parameters={"n": 3})


def test_an_untimed_net_is_plain_iso(read):
    text = render(unit(rate=1).with_parameters({"lam": 1}), "pnml", dialect="iso")
    assert len(ET.fromstring(text).findall("{*}net/{*}page/{*}place")) == 2
    assert srn.solve(read(text, "pnml")).mean_tokens["up"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("to", "delay"),
    [
        *(("pnpro", d) for d in ("deterministic(2.35)", "uniform(lam, n)", "erlang(3, 0.5)")),
        *(("pnml", d) for d in ("deterministic(2.35)", "uniform(1, 3)", "erlang(3, 0.5)")),
        *(("pnml", d) for d in ("gamma(1.5, 2)", "lognormal(0, 0.5)", "normal(9, 1)")),
    ],
)
def test_delays_survive(read, to, delay):
    assert str(read(render(unit(delay=delay), to), to).transitions["mend"].delay) == delay


@pytest.mark.parametrize(
    ("to", "dialect", "options", "message"),
    [
        ("pnpro", None, {"delay": "weibull(3, 2)"}, "mend.delay: .*weibull"),
        ("pnpro", None, {"delay": "uniform(1, 2)", "resume": True}, "mend.delay: .*resume"),
        ("pnpro", None, {"delay": 1, "priority": -1}, "mend.delay: .*higher priority"),
        ("pnpro", None, {"rate": "log(2 + up)"}, r"mend.rate: .*log\(\)"),
        ("pnpro", None, {"rate": lambda m: 1}, "mend.rate: a Python function"),
        ("pnml", None, {"guard": "up < down"}, "mend.guard: .*up < down"),
        ("pnml", None, {"rate": "min(up, 2)"}, r"mend.rate: .*min\(\)"),
        ("pnml", None, {"servers": 2}, "mend: .*2 servers"),
        ("pnml", None, {"priority": 1}, "mend: .*priority"),
        ("pnml", "pm4py", {"inhibitors": {"up": 2}}, "mend.inhibitors.up: .*multiplicity 2"),
        ("pnml", None, {"delay": "weibull(1, 2)"}, "mend: .*weibull"),
        ("pnml", None, {"delay": "normal(1, 2)"}, "mend: .*normal"),
        ("pnml", "pipe", {"delay": "uniform(1, 2)"}, "mend: .*uniform"),
        ("pnml", "pm4py", {"rate": "down"}, "mend: .*depends on the marking"),
        ("pnml", "pm4py", {"capacity": 1}, "down: .*capacity"),
        ("pnml", "pm4py", {"rate": "0 / 0"}, "mend: .*undefined rate"),
        ("pnml", "iso", {}, "mend: .*rate 1"),
        ("pnml", "pip", {}, "did you mean 'pipe'"),
        ("prism", None, {"delay": "uniform(1, 2)"}, "mend.delay: .*uniform"),
        ("prism", None, {"rate": "1 + comb(up, down)"}, "mend: .*comb"),
    ],
)
def test_what_a_format_lacks_is_refused_by_name(no_splitting, to, dialect, options, message):
    with pytest.raises(srn.ModelError, match=message):
        render(unit(**options), to, **({"dialect": dialect} if dialect else {}))


def test_formulas_that_double_at_each_step_are_refused(no_splitting):
    net = unit(rate="f60")
    net.formula("f0", "up + 1")
    for level in range(60):
        net.formula(f"f{level + 1}", f"max(f{level}, 1) / f{level}")
    with pytest.raises(srn.LimitError, match="mend"):
        render(net, "pnpro")
