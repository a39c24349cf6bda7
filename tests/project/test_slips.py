"""What a new user types by mistake, and what the command line answers."""

import json
import math
import subprocess
import sys
from pathlib import Path

import pytest

UNIT = """\
parameters = { lam = 0.001, mu = 0.1, n = 1 }
places = { up = "n", down = 0 }
transitions.fail = { rate = "lam", inputs = "up", outputs = "down" }
transitions.repair = { rate = "mu", inputs = "down", outputs = "up" }
measures = { availability = "steady(up)" }
"""
SYSTEM = """\
system = "standby-groups"
k = 1
groups = [{ count = 1, failure_rate = 0.001, repair_rate = 0.1 }]
"""


def around(file):
    return f'submodels.s.file = "{file}"\nmeasures.availability = "s.availability"\n'


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"unit": UNIT, "system": SYSTEM, "site": around("unit.toml")}.items():
        Path(f"{name}.toml").write_text(text)


@pytest.mark.parametrize("values", ["0,001", "1,000", "0.5,0,05"])
def test_a_decimal_comma_is_not_a_list(cli, values):
    run = cli("sweep", "unit.toml", "--vary", f"lam={values}")
    assert (run.status, run.out) == (2, "")
    assert "with a point" in run.err


def test_a_list_may_hold_zero_and_fractions(cli):
    assert "3 points" in cli("sweep", "unit.toml", "--vary", "lam=1,0,0.5").out


@pytest.mark.parametrize(
    ("command", "flag", "pair"),
    [
        ("solve", "--set", "lam=1e-3,mu=4"),
        ("solve", "--measure", "a=at(1, up); b=steady(up)"),
        ("sweep", "--vary", "lam=1,2,mu=4"),
    ],
)
def test_two_names_in_one_option(cli, command, flag, pair):
    run = cli(command, "unit.toml", flag, pair)
    assert run.status == 2
    assert f"repeat {flag}" in run.err


@pytest.mark.parametrize(
    ("file", "name"),
    [("unit.toml", "lam"), ("site.toml", "s.lam"), ("system.toml", "groups.1.failure_rate")],
)
def test_a_fault_in_a_setting_names_it_and_no_line(cli, file, name):
    run = cli("solve", file, "--set", f"{name}=0,001")
    assert run.err.startswith(f"error: {file}: --set {name}: ")


def test_a_line_that_a_setting_spoils_names_the_setting(cli):
    assert "with --set n=-1, " in cli("solve", "unit.toml", "--set", "n=-1").err


def test_a_fault_of_the_file_is_not_put_on_a_setting(cli):
    Path("unit.toml").write_text(UNIT.replace("0.001", '"0,001"'))
    run = cli("solve", "unit.toml", "--set", "lam=1")
    assert run.err.startswith("error: unit.toml:1: parameters.lam: ")


@pytest.mark.parametrize(
    ("file", "measure", "expected"),
    [
        ("unit.toml", "1 - reached(t, down)", math.exp(-0.1)),
        ("system.toml", "1 - reached(t, not up)", math.exp(-0.1)),
        ("site.toml", "t * availability", 100 / 1.01),
    ],
)
def test_a_setting_that_only_an_added_measure_uses(cli, file, measure, expected):
    run = cli("solve", file, "-m", f"R={measure}", "--set", "t=100", "--json")
    assert json.loads(run.out)["measures"]["R"] == pytest.approx(expected)
    misspelt = cli("solve", file, "-m", f"R={measure}", "--set", "t=100", "--set", "lamb=1")
    assert "'lamb'" in misspelt.err


def test_a_sweep_takes_such_a_setting_too(cli):
    options = "-m", "R=1 - reached(t, down)", "--only", "R", "--csv"
    run = cli("sweep", "unit.toml", "--vary", "lam=0.01,0.02", "--set", "t=100", *options)
    found = [float(line.split(",")[1]) for line in run.out.splitlines()[1:]]
    assert found == pytest.approx([math.exp(-1), math.exp(-2)])


def test_a_place_cannot_be_set_through_a_measure(cli):
    run = cli("solve", "unit.toml", "-m", "d=steady(down)", "--set", "down=1")
    assert (run.status, run.out) == (1, "")
    assert "no parameter 'down'" in run.err


def test_all_on_a_hierarchy_points_to_net(cli):
    assert "--net" in cli("solve", "site.toml", "--all").err
    assert not cli("solve", "site.toml", "--all", "--net", "s").err


@pytest.mark.parametrize(("most", "status"), [("1e6", 0), ("1", 1), ("0", 2), ("2.5", 2)])
def test_max_states_is_any_whole_number(cli, most, status):
    assert cli("solve", "unit.toml", "--max-states", most).status == status


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("unit", "did you mean 'unit.toml'"),
        ("u", "did you mean 'u.toml'"),
        ("unit.tml", "did you mean 'unit.toml'"),
        ("unit.props", "--properties"),
        ("unit.py", "run it with python"),
    ],
)
def test_a_file_that_is_no_model(cli, name, hint):
    for other in ("unit.png", "unit.props", "unit.py", "u.toml"):
        Path(other).write_text("x")
    assert hint in cli("solve", name).err


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("arguments", [["solve", "unit.toml"], ["schema"]], ids=["short", "long"])
def test_a_full_disk_is_one_line(arguments):
    with Path("/dev/full").open("w") as full:
        command = [Path(sys.executable).with_name("srn"), *arguments]
        run = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert run.returncode == 1
    (line,) = run.stderr.splitlines()
    assert line.startswith("error: cannot write the output: ")


def test_a_long_chain_of_files_is_cut_in_the_middle(cli):
    Path("h0.toml").write_text(UNIT.replace('rate = "mu"', 'rate = "nu"'))
    for level in range(1, 11):
        Path(f"h{level}.toml").write_text(around(f"h{level - 1}.toml"))
    steps = cli("solve", "h10.toml").err.split(": ")
    files = [step.partition(".")[0] for step in steps if ".toml" in step]
    assert files == ["h10", "h9", "h1", "h0"]
    assert "(7 more files)" in steps


def test_submodel_for_submodels(cli):
    Path("site.toml").write_text('[submodel.x]\nfile = "unit.toml"\n')
    assert "submodel: unknown key; did you mean 'submodels'" in cli("solve", "site.toml").err
