import json

import pytest
from formats.samples import MEAN_DOWN, PNPRO


@pytest.fixture
def project(tmp_path):
    (path := tmp_path / "shop.pnpro").write_text(PNPRO)
    return path


@pytest.mark.parametrize("name", ["a.toml", "a.PNPRO", "a.pnml", "a.xml"])
def test_the_extension_gives_the_format(cli, project, name):
    out = project.with_name(name)
    project.write_text(PNPRO.replace('guard="#down &gt; 0"', "").replace('"2"', '"5"'))
    run = cli(
        "convert", project, "-o", out, "--set", "N=2", "--net", "Shop", "-m", "d=steady(down)"
    )
    assert (run.status, run.out, run.err) == (0, "", "")
    assert json.loads(cli("solve", out, "--json").out)["measures"] == {
        "d": pytest.approx(MEAN_DOWN)
    }


def test_without_a_file_the_text_goes_to_standard_output(cli, project):
    project.write_text(PNPRO.replace('delay="lam"', 'delay="2 * lam"'))
    run = cli("convert", project, "--to", "prism")
    assert run.status == 0
    assert "\nctmc\n" in run.out
    assert run.err.startswith("note: one server")


def test_to_overrides_the_extension(cli, project):
    out = project.with_name("a.toml")
    assert cli("convert", project, "-o", out, "--to", "pnpro").status == 0
    assert "<project" in out.read_text()


def test_epsilon_reaches_the_pepa_writer(cli, tmp_path):
    (path := tmp_path / "a.toml").write_text(
        'system = "standby-groups"\nk = 1\nrepair_facilities = 1\n'
        "groups = [{ count = 2, failure_rate = 0.1, repair_rate = 1 }]\n"
    )
    assert "12345" in cli("convert", path, "--to", "pepa", "--epsilon", "12345").out


def test_the_input_is_never_overwritten(cli, project):
    try:
        (link := project.with_name("link.pnpro")).symlink_to(project)
    except OSError:
        pytest.skip("Windows lets only some users make links")
    for out in (project, link):
        run = cli("convert", project, "-o", out)
        assert (run.status, "overwrite the input" in run.err) == (2, True)
    assert project.read_text() == PNPRO


def test_a_refusal_leaves_the_old_output(cli, project):
    (out := project.with_name("old.pnml")).write_text("old")
    run = cli("convert", project, "-o", out, "--dialect", "iso")
    assert (run.status, "transitions.fail" in run.err, out.read_text()) == (1, True, "old")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "name a format"),
        (("--to", "prsm"), "did you mean 'prism'"),
        (("-o", "a.docx"), "cannot write the format"),
        (("--to", "prism", "--epsilon", "5"), "applies to pepa"),
        (("--to", "pnpro", "--dialect", "iso"), "applies to pnml"),
    ],
)
def test_wrong_command_lines(cli, project, arguments, message):
    run = cli("convert", project, *arguments)
    assert (run.status, message in run.err) == (2, True)
