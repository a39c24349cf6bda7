"""The three ways to run a kernel, its cache, and what the machine allows."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import srn
from srn.native import cache, clock, memory, threads
from srn.native.arguments import Floats
from srn.native.kernel import Kernel, shifted, two_product, two_sum
from srn.statespace import search

MODES = ["interpreted", "compiled", "checked"]
ROOT = Path(__file__).parents[2]


class Terms(NamedTuple):
    count: int
    values: Floats
    factor: float


@Kernel
def add_up(terms: Terms, lost: Floats, at: int) -> float:
    total = 0.0
    for i in range(terms.count):
        term, rest = two_product(terms.values[i], terms.factor)
        total, rounding = two_sum(total, term)
        lost[at] += rounding + rest
    return total


@Kernel
def shift(a: int, bits: int) -> int:
    return shifted(a, bits)


@pytest.mark.parametrize("mode", MODES)
def test_each_mode_keeps_what_rounding_takes(mode, monkeypatch):
    monkeypatch.setenv("SRN_KERNELS", mode)
    lost = np.zeros(1)
    total = add_up(Terms(3, np.array([3, 2.0**-70, 2.0**-80]), 0.1), lost, 0)
    exact = Fraction(0.1) * (3 + Fraction(1, 2**70) + Fraction(1, 2**80))
    assert total == 3 * 0.1
    assert lost[0] == pytest.approx(float(exact - Fraction(total)), rel=1e-15, abs=0)
    assert shift(7, 62) == -(2**62)


@pytest.mark.parametrize(("count", "at"), [(4, 0), (3, -1), (3, 1)])
def test_the_checked_mode_stops_at_an_index_outside(count, at, monkeypatch):
    monkeypatch.setenv("SRN_KERNELS", "checked")
    with pytest.raises(IndexError, match="add_up"):
        add_up(Terms(count, np.ones(3), 1), np.zeros(1), at)


def test_an_unknown_mode_is_refused(monkeypatch):
    monkeypatch.setenv("SRN_KERNELS", "fast")
    with pytest.raises(srn.SrnError, match="SRN_KERNELS is 'fast'"):
        shift(1, 1)


@pytest.mark.parametrize("constant", ["srn.limits.TOKENS", "srn.statespace.search._MIXER"])
def test_the_cache_key_sees_constants_from_elsewhere(constant, monkeypatch):
    key = cache.version.__wrapped__
    before = key(search.search.function)
    assert key(search.search.function) == before
    monkeypatch.setattr(constant, 12345)
    assert key(search.search.function) != before


def test_deadlines_leave_out_compiling():
    before = clock.seconds() - time.monotonic()
    with clock.compiling():
        time.sleep(0.2)
    assert clock.seconds() - time.monotonic() < before - 0.1


@pytest.mark.parametrize(
    ("line", "folder", "limit_file", "key"),
    [
        ("0::/slurm/job/step", "", "memory.max", "anon"),
        ("4:cpu,memory:/slurm/job/step", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_the_limit_of_an_enclosing_group_counts(line, folder, limit_file, key, tmp_path):
    (tmp_path / "cgroup").write_text(line + "\n")
    for path, limit in (("slurm", 9000), ("slurm/job", 1000), ("slurm/job/step", "max")):
        (group := tmp_path / folder / path).mkdir(parents=True)
        (group / limit_file).write_text(f"{limit}\n")
        (group / "memory.stat").write_text(f"file 7\n{key} 300\n")
    assert min(memory.room_in_groups(tmp_path / "cgroup", tmp_path)) == 700


def run(code, *arguments, **environment):
    inherited = {k: v for k, v in os.environ.items() if k not in threads.SETTINGS}
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments],
        env=inherited | environment,
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    if done.returncode == 77:
        pytest.skip("this kernel cannot deny executable memory")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


MAIN = "from srn.cli.main import main; main()"
# What systemd's MemoryDenyWriteExecute asks of Linux: prctl(PR_SET_MDWE, REFUSE_EXEC_GAIN).
DENIED = f"""import ctypes, sys
if sys.platform != "linux" or ctypes.CDLL(None).prctl(65, 1, 0, 0, 0): sys.exit(77)
{MAIN}"""


@pytest.mark.parametrize("command", [["solve"], ["simulate", "--events", "1e4"]])
@pytest.mark.parametrize(("code", "setting"), [(MAIN, "1"), (DENIED, "0")], ids=["numba", "system"])
def test_without_machine_code_it_interprets_and_says_so(command, code, setting):
    arguments = *command, "examples/duplex.toml", "-m", "x=steady(up)", "--only", "x", "--json"
    result = run(code, *arguments, NUMBA_DISABLE_JIT=setting, SRN_KERNELS="compiled")
    assert result["measures"]["x"] == pytest.approx(1.996, rel=1e-3)
    assert any("run in Python" in note for note in result["notes"])


@pytest.mark.parametrize("first", ["srn, numpy", "numpy, srn"])
def test_one_thread_holds_for_blas_too(first):
    code = f"""import {first}, threadpoolctl
from srn.translators import load
seen = set()
def watch(marking):
    seen.update(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
    return 1
srn.solve(load("examples/duplex.toml"), measures={{"x": srn.steady(watch)}})
print(max(seen, default=1))"""
    assert run(code, SRN_THREADS="1") == 1
