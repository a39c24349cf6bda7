"""The promise that every file stored with version 0.1.0 opens whole.

That version wrote what is in files/. Never change those files to make a test pass.
"""

import json
import shutil
from pathlib import Path

import pytest

FILES = Path(__file__).with_name("files")
CASES = json.loads((FILES / "expected.json").read_bytes())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_model_gives_its_results(cli, case):
    run = cli("solve", FILES / case["file"], "--json")
    assert run.status == 0, run.err
    found = json.loads(run.out)
    assert found["states"] == case["states"]
    for section in case.keys() - {"file", "states"}:
        assert found[section] == pytest.approx(case[section], rel=1e-8, abs=0)


def test_no_model_is_left_out():
    models = {file.name for file in FILES.glob("[!.]*") if file.suffix not in (".json", ".points")}
    assert models == {case["file"] for case in CASES}


def test_a_sweeps_checkpoint_is_taken_up_and_loses_nothing(cli, tmp_path):
    """Its points may be solved again, since a result is reused only by the version that made it."""
    stored = (FILES / "duplex.points").read_bytes()
    measures = [json.loads(line.partition(b" ")[2])[1] for line in stored.splitlines()[1:]]
    checkpoint = shutil.copy(FILES / "duplex.points", tmp_path)
    command = "sweep", FILES / "saved_duplex.toml", "--vary", "lam=0.001,0.01,0.1,1", "--json"
    first, second = (json.loads(cli(*command, "--checkpoint", checkpoint).out) for _ in range(2))
    assert [point["measures"] for point in first["points"][:3]] == list(
        map(pytest.approx, measures)
    )
    assert (second["points"], second["solver"]["resumed"]) == (first["points"], 4)
    assert Path(checkpoint).read_bytes().startswith(stored)
