"""Budgets, seeds, workers, runs that cannot end, and the command."""

import doctest
import json
import math
import pickle
from pathlib import Path

import pytest

import srn
from srn.translators import load

EXAMPLES = Path(__file__).parents[2] / "examples"
EXAMPLE = EXAMPLES / "wear_and_repair.toml"


def walk(rate=1):
    net = srn.Net()
    net.timed("step", rate, outputs=net.place("steps"))
    net.measure("ten", "time_to(steps == 10)")
    return net


def test_a_seed_gives_one_result_on_any_workers():
    net = load(EXAMPLE).with_measures({"idle": srn.steady(lambda m: m["broken"] == 0)})
    options = {"only": ["unavailability", "mean_down_time", "mttf"], "seed": 5}
    alone = srn.simulate(net, **options)
    shared = srn.simulate(net, jobs=2, **options)
    assert (alone.intervals, alone.solver) == (shared.intervals, shared.solver)
    assert alone["mttf"] != srn.simulate(net, only="mttf", seed=6)["mttf"]
    assert pickle.loads(pickle.dumps(alone)).intervals == alone.intervals


def test_a_dask_cluster_gives_that_result_too():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "processes": False, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(protocol="tcp", scheduler_port=0, **options) as cluster:
        shared = srn.simulate(walk(), scheduler=cluster.scheduler_address)
    assert shared.intervals == srn.simulate(walk()).intervals


def test_it_runs_to_a_precision_or_a_budget():
    precise = srn.simulate(walk(), precision=0.002)
    assert precise.converged
    assert 0.001 < precise.errors["ten"] / 10 < 0.0021
    poor = srn.simulate(walk(), precision=0.002, events=20_000)
    assert 15_000 < poor.solver["events"] <= 20_000
    assert not poor.converged
    assert "budget of 20,000 events" in poor.notes[0]
    assert srn.simulate(walk(), replications=1234).solver["replications"] == 1234


def test_a_given_window_is_the_one_measured():
    result = srn.simulate(walk(), measures={"m": "steady(steps)"}, warm_up=10, horizon=20)
    assert result["m"] == pytest.approx(20, rel=0.03)
    assert "had not settled" in result.notes[0]


def test_python_functions_work_and_their_faults_are_named():
    net = walk(lambda m: 2 if m["steps"] < 5 else 1)
    assert srn.simulate(net, precision=0.03)["ten"] == pytest.approx(7.5, rel=0.08)
    with pytest.raises(srn.ModelError, match=r"step: a function raised ZeroDiv.*\{steps=3\}"):
        srn.simulate(walk(lambda m: 1 / (3 - m["steps"])))


def test_ctrl_c_passes_through_the_kernel():
    def interrupted(marking):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        srn.simulate(walk(interrupted))


@pytest.mark.parametrize("measure", ["steady(steps)", "at(1e9, steps)"])
@pytest.mark.parametrize("timed", [False, True])
def test_a_loop_in_no_time_is_named(measure, timed):
    net = walk()
    options = {"inputs": "steps", "outputs": "steps"}
    net.timed("spin", delay=0, **options) if timed else net.immediate("spin", **options)
    with pytest.raises(srn.ModelError, match=r"time stands still .* spin fired"):
        srn.simulate(net, measures={"m": measure}, only="m", events=1e5)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ("time_to(steps < 0)", "measures.m: .*target was not reached"),
        ("reached(inf, steps < 0)", "target was not reached"),
        ("at(1e30, steps)", "time was still ahead"),
        ("at(-1, steps)", "time of 0 or more"),
        ("at(1, 1 / steps)", r"is inf in the marking \{\}"),
        ("at(0, steps) / at(0, steps)", "undefined"),
    ],
)
def test_measures_that_cannot_be_had(measure, message):
    with pytest.raises(srn.ModelError, match=message):
        srn.simulate(walk(), measures={"m": measure}, events=1e5)


def test_explosions_stop():
    net = walk("(1 + steps) ** 2")
    with pytest.raises(srn.LimitError, match="was stopped"):
        srn.simulate(net, measures={"m": "at(100, steps)"}, events=1e5)
    net = srn.Net()
    net.timed("double", 1, outputs={net.place("cells", 1): "cells"})
    with pytest.raises(srn.LimitError, match="too large to count"):
        srn.simulate(net)


def test_a_dead_net_is_exact():
    net = srn.Net()
    net.place("stones", 3)
    result = srn.simulate(net, measures={"s": "steady(stones)", "t": "time_to(stones == 0)"})
    assert (dict(result), dict(result.errors)) == ({"s": 3, "t": math.inf}, {"s": 0, "t": 0})


@pytest.mark.parametrize(
    "options",
    [{"precision": 5}, {"events": 0}, {"replications": 1}, {"horizon": 0}, {"seed": -1}],
    ids=str,
)
def test_bad_options(options):
    with pytest.raises(srn.SrnError, match=next(iter(options))):
        srn.simulate(walk(), **options)


def test_a_hierarchy_is_refused_with_its_submodels_named():
    plant = srn.Hierarchy()
    plant.submodel("walker", walk())
    with pytest.raises(srn.ModelError, match=r"\(walker\) with --net"):
        srn.simulate(plant)


def test_the_command_prints_json(cli):
    run = cli("simulate", EXAMPLE, "--json", "--all", "--only", "mttf", "--precision", 0.05)
    data = json.loads(run.out)
    low, high = data["intervals"]["mttf"]
    assert low < data["measures"]["mttf"] < high
    assert data["errors"]["mttf"] >= (high - low) / 2
    assert sum(data["mean_tokens"].values()) == pytest.approx(2)
    assert set(data["throughput_intervals"]) == {"wear", "repair"}
    assert (data["converged"], data["solver"]["seed"]) == (True, 0)


def test_the_command_takes_a_system_too_large_to_explore(cli):
    file = EXAMPLES / "systems" / "suspended_series.toml"
    run = cli("simulate", file, "--only", "availability", "--confidence", 0.9999, "--events", "1e6")
    name, _, low, _, high = run.out.splitlines()[1].split()
    assert name == "availability"
    assert float(low) < 0.825937196229 < float(high) < float(low) + 0.02


@pytest.mark.parametrize("flags", ["--precision 5", "--events 1.5", "--warm-up -1", "--seed -1"])
def test_a_wrong_command_line(cli, flags):
    assert cli("simulate", EXAMPLE, *flags.split()).status == 2


def test_the_example_in_the_docstring():
    (example,) = doctest.DocTestFinder().find(srn.simulate, globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
