"""`srn` as a whole process."""

import json
import os
import signal
import subprocess
import sysconfig
from pathlib import Path

import pytest

from srn.tables import right_digits

ROOT = Path(__file__).parents[2]
DUPLEX, KANBAN = ROOT / "examples/duplex.toml", ROOT / "benchmarks/models/kanban.toml"
SRN = Path(sysconfig.get_path("scripts"), "srn")


def imported_by(*arguments):
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    run = subprocess.run([SRN, *arguments], capture_output=True, env=environment, check=True)
    return {line.rpartition("|")[2].strip() for line in run.stderr.decode().splitlines()}


def test_help_and_small_models_import_nothing_heavy():
    assert not imported_by("--help") & {"numpy", "scipy", "matplotlib", "graphviz"}
    modules = imported_by("solve", DUPLEX)
    assert "numpy" in modules
    assert not modules & {"numba", "llvmlite.binding", "scipy", "matplotlib"}


def test_json_has_the_promised_keys(cli):
    data = json.loads(cli("solve", DUPLEX, "--json", "--all", "-m", "never=time_to(up > 2)").out)
    assert {"states", "measures", "errors", "solver", "mean_tokens", "throughput"} == set(data)
    assert data["measures"]["never"] == "inf"
    assert data["throughput"]["start"] == pytest.approx(data["throughput"]["fail"])
    assert list(json.loads(cli("solve", DUPLEX, "--json", "--only", "mttf").out)["errors"]) == [
        "mttf"
    ]


@pytest.mark.parametrize(
    ("arguments", "status", "text"),
    [
        (["--set", "lam"], 2, "NAME=VALUE"),
        (["--tolerance", "0"], 2, "between 0 and 1"),
        (["--set", "lamb=1"], 1, "did you mean 'lam'"),
        (["--only", "mtf"], 1, "did you mean 'mttf'"),
        (["--tolerance", "1e-17"], 1, "could not be computed"),
        (["--max-states", "2"], 1, "--max-states"),
    ],
)
def test_exit_status(cli, arguments, status, text):
    run = cli("solve", DUPLEX, *arguments)
    assert (run.status, run.out) == (status, "")
    assert text in run.err


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [(0.123456789, 3e-5, "0.1235"), (1.23456e-30, 4e-33, "1.23e-30"), (2, 0, "2")],
)
def test_only_right_digits_are_shown(value, error, shown):
    assert right_digits(value, error) == shown


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_long_run_shows_progress_and_stops_cleanly():
    ours, theirs = os.openpty()
    process = subprocess.Popen(
        [SRN, "solve", KANBAN, "--set", "cards=7"],
        stdout=subprocess.PIPE,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    os.close(theirs)
    shown = b""
    with process, open(ours, "rb", buffering=0) as terminal:
        while b"exploring" not in shown:
            shown += terminal.read(4096)
        process.send_signal(signal.SIGINT)
        while b"interrupted" not in shown:
            shown += terminal.read(4096)
        assert (process.wait(30), process.stdout.read()) == (130, b"")
    assert b"Traceback" not in shown


def test_it_solves_with_nowhere_to_cache(tmp_path):
    (tmp_path / "file").touch()
    environment = os.environ | {"SRN_CACHE_DIR": str(tmp_path / "file" / "cache")}
    command = [SRN, "solve", KANBAN, "--set", "cards=2", "--json"]
    run = subprocess.run(command, capture_output=True, env=environment, check=True)
    assert json.loads(run.stdout)["measures"]["throughput"] == pytest.approx(0.1738717061778)
