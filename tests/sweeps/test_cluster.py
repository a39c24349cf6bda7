"""A real Dask scheduler and its workers, each a process that the test starts on loopback."""

import socket
import subprocess
import sys

import pytest

import srn
from srn.progress import listening
from srn.workers import Workers, cluster

SCHEDULER = """
import asyncio, distributed
async def main():
    async with distributed.Scheduler(
        host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0"
    ) as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()
asyncio.run(main())
"""
WORKER = """
import asyncio, distributed, os, sys
async def main():
    async with distributed.Worker(
        sys.argv[1], host="127.0.0.1", nthreads=1, local_directory=sys.argv[2],
        dashboard=False, dashboard_address="127.0.0.1:0",
    ) as worker:
        print(os.getpid(), flush=True)
        await worker.finished()
asyncio.run(main())
"""


@pytest.fixture
def start():
    pytest.importorskip("distributed")
    started = []

    def process(code, *arguments):
        command = [sys.executable, "-c", code, *arguments]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        return started[-1]

    yield process
    for each in started:
        each.kill()
        each.communicate()


@pytest.fixture
def nowhere():
    """The address of a port that is ours, and on which nothing listens."""
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{port.getsockname()[1]}"


def test_a_cluster_through_its_life(start, unit, unit_file, cli, tmp_path, monkeypatch):
    scheduler = start(SCHEDULER)
    address = scheduler.stdout.readline().strip()
    with monkeypatch.context() as patch, pytest.raises(srn.SrnError, match="has had no worker"):
        patch.setattr(cluster, "WORKERLESS_SECONDS", 0)
        srn.sweep(unit, {"lam": [1]}, scheduler=address)

    pair = [start(WORKER, address, tmp_path) for _ in range(2)]
    pids = [int(worker.stdout.readline()) for worker in pair]  # On Windows .pid is a launcher's.

    def killing(victim, after):
        def listen(status):
            done = status.split()[0]
            if done.isdecimal() and int(done) >= after:
                victim.kill()
                victim.wait()

        return listening(listen)

    def working(marking):
        import os
        import time

        (tmp_path / f"worker{os.getpid()}").touch()
        for _ in range(600):  # Or one worker may finish the sweep while the other is starting.
            if len(list(tmp_path.glob("worker[0-9]*"))) > 1:
                break
            time.sleep(0.05)
        else:
            (tmp_path / "worker0").touch()
        return marking["up"]

    net = unit.with_measures({"working": srn.steady(working)})
    vary = {"n": "1..4", "lam": "log:0.01:100:50"}
    with killing(pair[0], after=100):
        sweep = srn.sweep(net, vary, scheduler=address)
    assert [worker.poll() is None for worker in pair] == [False, True]
    assert all((tmp_path / f"worker{pid}").exists() for pid in pids)
    assert sweep["working"] == pytest.approx(sweep["n"] * 9 / (sweep["lam"] + 9), rel=1e-9)
    # This process may have compiled kernels by now, and they round differently in the last bit.
    assert sweep == srn.sweep(net, vary, jobs=2)

    command = "sweep", unit_file, "--vary", "lam=1,-1,2", "--csv"
    assert cli(*command, "--scheduler", address) == cli(*command)

    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 3)
    with killing(scheduler, after=5), pytest.raises(srn.SrnError, match=r"cluster at .* failed"):
        srn.sweep(unit, vary, scheduler=address)
    assert srn.sweep(unit, vary).solver["resumed"] >= 5


def test_a_scheduler_that_does_not_answer(cli, unit_file, nowhere, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    run = cli("sweep", unit_file, "--vary", "lam=1,2", "--scheduler", nowhere)
    assert (run.status, run.out) == (1, "")
    assert f"cannot reach a Dask scheduler at {nowhere}" in run.err


def test_a_server_that_listens_and_says_nothing(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(srn.SrnError, match="cannot reach"):
            Workers(abs, scheduler=address)


def test_a_malformed_address_ends_the_program_cleanly(unit_file):
    pytest.importorskip("distributed")
    program = [sys.executable, "-c", "from srn.cli.main import main; main()"]
    command = ["sweep", unit_file, "--vary", "lam=1", "--scheduler", "nonsense://"]
    run = subprocess.run([*program, *command], capture_output=True, text=True)
    assert run.returncode == 1
    assert "cannot reach" in run.stderr
    assert "Traceback" not in run.stderr


def test_the_extra_is_named_when_it_is_missing(unit, nowhere, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(srn.SrnError, match=r"srn-toolkit\[cluster\]"):
        srn.sweep(unit, {"lam": [1]}, scheduler=nowhere)


def test_jobs_and_a_scheduler_do_not_go_together(cli, unit_file, nowhere):
    run = cli("sweep", unit_file, "--vary", "lam=1", "--scheduler", nowhere, "--jobs", 2)
    assert run.status == 2
    assert "either jobs or a scheduler" in run.err
