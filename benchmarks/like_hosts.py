"""Time against the number of like hosts, beside Storm; and the cost of looking for structure."""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from timeit import timeit

import prism_models as prism
from against_storm import STORM
from processes import SRN, measure, print_header, print_row

import srn
from srn.nets.definitions import parameter_values
from srn.solving import Solver
from srn.tables import count_text
from srn.translators import load, save

#: Storm is given up once a run takes this long, or would by the look of the last.
STORM_SECONDS, GROWTH = 60, 8


def flat_hosts(n):
    """The hosts written out one by one, so that nothing says that they are alike."""
    net = srn.Net("hosts")
    net.place("crew", 2)
    for i in range(n):
        up, waiting, fixing, booting = (
            net.place(f"{name}{i}", int(name == "up"))
            for name in ("up", "waiting", "fixing", "booting")
        )
        net.timed(f"fail{i}", "1 / 2000", inputs=up, outputs=waiting)
        net.timed(f"crash{i}", "1 / 300", inputs=up, outputs=booting)
        net.immediate(f"start{i}", inputs=[waiting, "crew"], outputs=fixing)
        net.timed(f"repair{i}", "1 / 8", inputs=fixing, outputs=[booting, "crew"])
        net.timed(f"boot{i}", 6, inputs=booting, outputs=up)
    net.measure("short", f"steady({' + '.join(f'up{i}' for i in range(n))} < {n - 3})")
    return net


def against_storm(folder):
    print_header("Hosts", "Markings", "Classes", "srn, s", "srn, MB", "Storm, s", "Storm, MB")
    ours, theirs, in_reach = Path(folder, "hosts.toml"), Path(folder, "hosts.prism"), True
    for n in (6, 8, 10, 12, 20, 50, 200, 500):
        save(flat_hosts(n), ours)
        measure(SRN, "solve", ours, "--json")  # Kernels are compiled once, on first use.
        run, storm = measure(SRN, "solve", ours, "--json"), None
        if in_reach:
            text, question = prism.hosts(n, 2)
            theirs.write_text(text)
            storm = measure(sys.executable, STORM, theirs, question, "plain", limit=STORM_SECONDS)
            in_reach = storm and GROWTH * storm.seconds < STORM_SECONDS
        if storm:
            assert storm.data["states"] == run.data["states"], "the two models differ"
        print_row(
            *(f"{n:,}", count_text(run.data["states"]), f"{run.data['solver']['classes']:,}"),
            *(f"{run.seconds:.2f}", f"{run.megabytes:,.0f}"),
            *((f"{storm.seconds:.2f}", f"{storm.megabytes:,.0f}") if storm else ("", "")),
        )


def ring(size, rate):
    net = srn.Net()
    places = [net.place(f"p{k}", int(k == 0)) for k in range(size)]
    for k in range(size):
        net.timed(f"t{k}", rate(k), inputs=places[k], outputs=places[(k + 1) % size])
    return net.with_measures({"lap": "frequency(p0)"})


def looking():
    nets = {
        "kanban, cards=3": load(prism.MODELS / "kanban.toml").with_parameters({"cards": 3}),
        "a ring of 10,000 like transitions": ring(10_000, lambda k: 1),
        "a ring of 10,000 unlike transitions": ring(10_000, lambda k: 1 + k),
    }
    print_header("Net with nothing to find", "Looking, s", "Solving, s", "Share")
    for name, net in nets.items():
        srn.solve(net)
        began = time.perf_counter()
        srn.solve(net)
        solving, planner = time.perf_counter() - began, Solver().planner
        problem, values = planner.plan(net).problem, parameter_values(net.parameters)
        kinds = [kind for kind in planner.kinds if kind.optional]
        assert not any(kind.find(problem, values) for kind in kinds)
        # timeit holds off the garbage collector, whose pauses are for what solving left behind.
        seconds = sum(timeit(partial(kind.find, problem, values), number=3) for kind in kinds) / 3
        print_row(name, f"{seconds:.3f}", f"{solving:.2f}", f"{seconds / solving:.1%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        against_storm(scratch)
    print()
    looking()
