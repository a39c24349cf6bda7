"""Sweeps over a list of points, and simulated ones."""

import json

import pytest

import srn

MODEL = """
parameters = { n = 2, lam = 1.0 }
places = { up = "n" }
transitions.fail = { rate = "lam", inputs = "up" }
measures = { life = "time_to(up == 0)" }
"""


@pytest.fixture
def model(tmp_path):
    (path := tmp_path / "model.toml").write_text(MODEL)
    return path


def test_points_keep_their_order_and_share_state_spaces(model, monkeypatch):
    points = [{"lam": 1 + k, "n": 1 + k % 7} for k in range(21)]
    runs, run = [], srn.statespace.explorer.Explorer.run
    monkeypatch.setattr(
        "srn.statespace.explorer.Explorer.run", lambda *a: runs.append(1) or run(*a)
    )
    found = srn.sweep(srn.translators.load(model), points)
    assert list(found["life"]) == pytest.approx([p["n"] / p["lam"] for p in points])
    assert len(runs) == 7


@pytest.mark.parametrize(
    "content",
    [
        b"n,lam\n2,0.5\n3,1.25\n",
        b"\xef\xbb\xbfn;lam;\r\n2;0,5;\r\n;;\r\n3;1,250;\r\n",
        "sep=;\r\n n ; lam \r\n2;50%\r\n3,0;1,25E+00".encode("utf-16"),
        b'"n","lam"\n"2","0,5"\n"3","1,25"\n',
        b"n\tlam\n2\t1/2\n3\t1.250\n",
    ],
)
def test_a_file_as_a_spreadsheet_saves_it(cli, model, content):
    (points := model.with_name("points.csv")).write_bytes(content)
    data = json.loads(cli("sweep", model, "--points", points, "--json").out)
    assert [point["measures"]["life"] for point in data["points"]] == pytest.approx([4, 2.4])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n;lam\n2;1,000\n", "points.csv:2: lam: '1,000' could be"),
        ("n;lam\n1.000;0,5\n", "points.csv:2: n: '1.000' could be"),
        ("n,lam\n2,1\n3,\n", "points.csv:3: lam: the value is missing"),
        ("n,lam\n2,0,5\n", "points.csv:1: the first row"),
        ("n,lam\n2,1/2/2024\n", "looks like a date"),
        ("My designs\nn,lam\n2,1\n", "no parameter 'My designs'"),
        ("n,lam\n", "a row of values"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(cli, model, text, message):
    (points := model.with_name("points.csv")).write_text(text)
    run = cli("sweep", model, "--points", points)
    assert run.status == 1
    assert message in run.err


def test_points_with_other_names_are_refused(model):
    with pytest.raises(srn.ModelError, match="point 2: all points need the same names"):
        srn.sweep(srn.translators.load(model), [{"n": 1}, {"lam": 2}])


def test_simulated_points_have_intervals_and_a_checkpoint_of_their_own(model, cli):
    net, kept = srn.translators.load(model), model.with_name("kept")
    srn.sweep(net, {"n": [1, 4]}, checkpoint=kept)
    found = srn.sweep(net, {"n": [1, 4]}, checkpoint=kept, simulate={"precision": 0.05})
    assert found.solver["resumed"] == 0
    assert (abs(found["life"] - [1, 4]) <= 1.5 * found.errors["life"]).all()
    assert 0.02 < max(found.errors["life"] / found["life"]) <= 0.06
    assert "±" in cli("sweep", model, "--vary", "n=1", "--simulate", "--precision", 0.2).out
    assert cli("sweep", model, "--vary", "n=1", "--precision", 0.2).status == 2
