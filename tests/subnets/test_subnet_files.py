"""Subnets in files and on the command line."""

import json
from pathlib import Path

import pytest
from pytest import approx

import srn
from srn.translators import load, save

HERE = Path(__file__).parent
UNIT = """
parameters = { lam = 1, mu = 1 }
places = { up = 1, fixing = 0, crew = 5 }
[transitions]
fail = { rate = "lam", inputs = ["up", "crew"], outputs = "fixing" }
mend = { rate = "mu", inputs = "fixing", outputs = ["up", "crew"] }
"""
FARM = """
parameters = { lam = 4, mu = 1 }
places = { team = 1, crew = 1 }
measures = { busy = "steady(sum(unit.fixing))" }
[subnets.unit]
file = "unit.toml"
copies = 2
parameters = { lam = "mu", mu = "lam" }
"""
HOST = """parameters = { n = 3 }
[subnets.host]
copies = "n"
parameters = { lam = 1 }
places = { up = 1 }
"""


@pytest.mark.parametrize(
    ("share", "busy"),
    [("", 0.4), ('share = ["crew"]', 1 / 3), ('share = { crew = "team" }', 1 / 3)],
)
def test_a_subnet_from_a_file(write, tmp_path, share, busy):
    write(UNIT, "unit.toml")
    net = load(write(FARM + share))
    assert srn.solve(net)["busy"] == approx(busy)
    save(net, tmp_path / "saved.toml")
    (tmp_path / "unit.toml").unlink()
    assert load(tmp_path / "saved.toml") == net


def test_a_saved_net_keeps_its_subnets(tmp_path):
    net = load(HERE / "racks.toml", parameters={"racks": 2, "servers": 1, "needed": 2})
    net.subnet("empty")
    whole = srn.Hierarchy()
    whole.submodel("racks", net)
    for model in (net, whole):
        save(model, path := tmp_path / "saved.toml")
        assert "subnets.rack.subnets.server]" in path.read_text()
        assert load(path) == model


def test_the_actions_of_a_translated_subnet(write, tmp_path):
    write("Up = (fail, 1).Down; Down = (mend, 3).Up; Up", "unit.pepa")
    text = 'measures.x = "steady(sum(fires(a.fail)))"\nsubnets.a = {file = "unit.pepa", copies = 2}'
    save(net := load(write(text)), tmp_path / "saved.toml")
    assert srn.solve(net)["x"] == srn.solve(load(tmp_path / "saved.toml"))["x"] == approx(1.5)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (
            'transitions.t = { rate = "lamm", inputs = "up" }',
            ":6: subnets.host.transitions.t.rate: unknown name 'lamm'; did you mean 'lam'?",
        ),
        ('transitions.t = { rate = 1, inputs = "upp" }', "t.inputs: unknown place 'upp'"),
        ("transitions.t = { rate = 1, input = 1 }", "t.input: unknown key; did you mean 'inputs'"),
        ('formulas.f = "f"', ":6: subnets.host.formulas.f: defined in terms of itself"),
        ('measures.m = "up"', ":6: subnets.host.measures.m: 'host.up' changes with the marking"),
        ("copy = 2", ":6: subnets.host.copy: unknown key; did you mean 'copies'"),
        ('share = ["up"]', "share.up: the enclosing net has no place 'up'"),
        ('share = { up = "host.1.up" }', "share.up: the enclosing net has no place"),
        ('subnets.a.parameters.x = "y"', "subnets.host.subnets.a.parameters.x: unknown name 'y'"),
        ("subnets.a.copies = 1.5", ":6: subnets.host.subnets.a.copies: the number of copies must"),
        ("subnets.a.copies = 1e30", "from 0 to 100,000, not 1e+30"),
        ("subnets.a.copies = 50000", "may have 100,000 copies of subnets"),
        ('subnets.a.copies = "up"', "'host.up' is no parameter"),
        ("subnets.a." * 30 + "copies = 1", "subnets may nest 20 deep"),
        ("subnets.a = 3", "subnets.a: expected a table"),
        ('subnets.a.file = "net.toml"', "a file cannot be a subnet of itself"),
        ('subnets.a.file = "none.toml"', "no such file"),
        ('[formulas]\nf = "host.up"', ":7: formulas.f: 'host.up' is in each copy of 'host'"),
        ('[formulas]\nf = "host.4.up"', "there is no 'host.4.up': 'host' has 3 copies"),
        ('[formulas]\nf = "host.0.up"', "counted from 1"),
        ('[formulas]\nf = "sum(host.upp)"', "unknown name 'host.upp'; did you mean 'host.up'"),
        ('[formulas]\nf = "sum(host.1.up)"', "names no subnet"),
        ('[formulas]\nf = "sum(n)"', "names no subnet"),
        ('[formulas]\nf = "sum(sum(host.up))"', "names no subnet"),
        ('[formulas]\nf = "sum(host.up * sum(host.up))"', "already goes over the copies"),
        ('[subnets.b]\ncopies = 2\nplaces.x = 1\nformulas.f = "sum(b.x + host.up)"', "of both"),
        ('[places]\n"host.x" = 1', "declare it in the subnet 'host'"),
        ('[transitions]\nt = { rate = 1, inputs = "host.up" }', "give the number of one copy"),
    ],
)
def test_each_fault_is_reported_once_where_it_was_written(write, more, message):
    with pytest.raises(srn.ModelError) as caught:
        load(write(HOST + more))
    (fault,) = caught.value.faults
    assert message in str(fault)


def test_a_subnet_is_checked_even_with_no_copies(write):
    with pytest.raises(srn.ModelError, match="unknown name 'x'"):
        load(write(HOST + 'formulas.f = "x"'), parameters={"n": 0})


def test_a_wrong_value_for_a_file_is_blamed_on_its_line(write):
    write(UNIT, "unit.toml")
    with pytest.raises(srn.ModelError, match=r":8: subnets.unit.parameters.lam: unknown name 'nu'"):
        load(write(FARM.replace('lam = "mu"', 'lam = "nu"')))


def test_files_that_multiply_are_refused(write):
    write("places.up = 1", "0.toml")
    for level in range(1, 9):
        lines = (f'subnets.s{k}.file = "{level - 1}.toml"' for k in range(10))
        path = write("\n".join(lines), f"{level}.toml")
    with pytest.raises(srn.LimitError, match="2,000 subnets"):
        load(path)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("host.lamm=1", "did you mean 'host.lam'"),
        ("host.4.lam=1", "--set host.4.lam: there is no 'host.4.lam'"),
        ("n=-1", "with --set n=-1, the number of copies"),
    ],
)
def test_wrong_settings(cli, write, setting, message):
    run = cli("solve", write(HOST), "--set", setting)
    assert run.status and message in run.err


def test_commands(cli):
    hosts = HERE / "hosts.toml", "--set", "n=2"
    more = "-m", "one=steady(fires(host.2.fail))", "-m", "both=steady(sum(fires(host.fail)))"
    data = json.loads(cli("solve", *hosts, *more, "--all", "--json").out)
    rate = data["mean_tokens"]["host.1.up"] / 2000
    assert data["measures"]["one"] == approx(rate) == data["throughput"]["host.2.fail"]
    assert data["measures"]["both"] == approx(2 * rate)
    assert "host.2.crash" in cli("check", *hosts, "--reach", "all(host.booting)").out
    assert "names no subnet" in cli("check", *hosts, "--reach", "all(host.1.up)").err
    assert cli("graph", *hosts, "--shade", "sum(host.up) == 0").status == 0
    assert "host_2_up" in cli("convert", *hosts, "--to", "prism").out
    assert "SubnetFile" in json.loads(cli("schema").out)["$defs"]
    assert cli("sweep", hosts[0], "--vary", "n=1..3").status == 0


def test_a_drawing_shows_one_copy_with_its_count():
    net = load(HERE / "racks.toml", parameters={"servers": 200})
    net.timed("kick", 1, inputs="rack.2.dark")
    dot = srn.draw(net).dot
    assert "rack × 5 (racks)" in dot and "server × 200 (servers)" in dot
    assert dot.count("shape=circle") == 5 and "2.dark" in dot


def test_a_submodel_that_is_picked_keeps_its_subnets(write):
    write(HOST, "hosts.toml")
    whole = write('parameters.k = 2\nsubmodels.a = { file = "hosts.toml", imports.n = "k" }')
    assert len(srn.explore(load(whole, net="a")).places) == 2
    graph = srn.explore(load(whole, net="a", parameters={"n": 5}))
    assert len(graph.places) == 5
    with pytest.raises(srn.ModelError, match="already flat"):
        srn.explore(graph.net, {"n": 6})
