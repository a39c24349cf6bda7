"""Plain Markov chains, by named states."""

import json

import pytest

import srn
from srn.translators import load, save

PAIR = """initial = "both"
parameters = { lam = 1e-3, mu = 0.5 }
[states]
both = { one = "2 * lam" }
one = { both = "mu", none = "lam" }
none = {}
[measures]
mttf = "time_to(none)"
"""


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "pair.toml").write_text(PAIR)
    return path


def test_a_file_and_python_give_one_net_which_saves_as_states(file, tmp_path):
    net = srn.Net("pair")
    lam, mu = net.parameter("lam", 1e-3), net.parameter("mu", 0.5)
    net.states({"both": {"one": 2 * lam}, "one": {"both": mu, "none": lam}, "none": {}}, "both")
    net.measure("mttf", srn.time_to(net["none"]))
    assert net == load(file) and srn.solve(net)["mttf"] == pytest.approx(251500, rel=1e-12)
    save(net, saved := tmp_path / "saved.toml")
    assert "[states]" in saved.read_text() and load(saved) == net
    net.timed("renew", 1, inputs="none", outputs="both")
    save(net, saved)
    assert "[states]" not in saved.read_text() and load(saved) == net


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        (["check"], "3 tangible"),
        (["draw"], '" 2 * lam "'),
        (["graph"], "label=both "),
        (["sweep", "--vary", "lam=1e-3,1e-2"], "251500"),
        (["sensitivity"], "lam"),
        (["simulate", "--set", "lam=1", "--precision", "0.1"], "mttf"),
        *((["convert", "--to", to], "none") for to in ("pepa", "pnml", "pnpro", "prism")),
    ],
)
def test_every_command_takes_it(cli, file, arguments, shown):
    run = cli(arguments[0], file, *arguments[1:])
    assert run.status == 0 and shown in run.out, run.err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('initial = "both"', "", "initial: name the state to start in; the states are both,"),
        ('initial = "both"', 'initial = "boht"', "pair.toml:1: initial: unknown state 'boht'; did"),
        ("none = {}", "", ":5: states.one.none: unknown state 'none'"),
        ('none = "lam"', 'none = "lamb"', ":5: states.one.none: unknown name 'lamb'"),
        ('none = "lam"', 'none = "lam +"', ":5: states.one.none: expected a number"),
        ('none = "lam"', "none = -1", "the rate is -1"),
        ("none = {}", "none = 0", ":6: states.none"),
        ("none = {}", "none = {}\nmu = {}", "states.mu: there is already a parameter"),
        ("[measures]", "[places]\nx = 1\n[measures]", "a chain with [states] has no places"),
        ("[states]", "[state]", "did you mean 'states'"),
        ("none = {}", 'none = {}\ninitial = "both"', "states.initial"),
    ],
)
def test_faults(cli, file, old, new, message):
    file.write_text(PAIR.replace(old, new))
    run = cli("solve", file)
    assert run.status == 1 and message in run.err


def test_states_that_are_numbers_get_a_note(cli, file):
    file.write_text('initial = 1\n[states]\n1 = { 0 = 4 }\n0 = {}\n[measures]\nx = "time_to(`0`)"')
    found = json.loads(cli("solve", file, "--json").out)
    assert found["measures"]["x"] == 0.25 and "backticks" in found["notes"][0]


@pytest.mark.parametrize("table", ["subnets", "submodels"])
def test_a_chain_may_be_a_part(tmp_path, table):
    (path := tmp_path / "whole.toml").write_text(
        f'[{table}.a]\ninitial = "up"\nstates = {{ up.down = 1, down.up = 3 }}\n'
        '[measures]\nx = "steady(a.up)"'
    )
    save(model := load(path), path)
    assert "states]" in path.read_text() and srn.solve(load(path))["x"] == 0.75
    assert load(path) == model and srn.draw(model).dot
