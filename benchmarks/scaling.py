"""How time and memory grow with size and width, and what start-up and Python functions cost."""

import argparse
import tempfile
import time

from prism_models import MODELS
from processes import SRN, fastest, measure, print_header, print_row

import srn

SIZES = [
    ("kanban", "throughput", ["cards=4", "cards=5", "cards=6"]),
    ("pressure_plain", "unavailability", ["lines=5", "lines=6"]),
]
WARM_UP = {file: settings[0] for file, _, settings in SIZES}


def sizes(chosen=SIZES):
    print_header(
        "Model", "States", "Edges", "Seconds", "MB", "ns an edge", "Bytes an edge", "Value"
    )
    for file, name, settings in chosen:
        command = SRN, "solve", MODELS / f"{file}.toml", "--only", name, "--json", "--set"
        measure(*command, WARM_UP[file])  # Kernels are compiled once, on first use.
        for setting in settings:
            run = measure(*command, setting)
            edges = run.data["solver"]["edges"]
            print_row(
                f"{file}, {setting}",
                f"{run.data['states']:,}",
                f"{edges:,}",
                f"{run.seconds:.1f}",
                f"{run.megabytes:,.0f}",
                f"{run.seconds / edges * 1e9:.0f}",
                f"{run.megabytes / edges * 1e6:.0f}",
                f"{run.data['measures'][name]:.10g}",
            )


def largest():
    sizes([("kanban", "throughput", ["cards=7"])])


def widths():
    def ring(size):
        net = srn.Net()
        for k in range(size):
            net.place(f"p{k}", int(k == 0))
        for k in range(size):
            net.timed(f"t{k}", 1 + k % 7, inputs=f"p{k}", outputs=f"p{(k + 1) % size}")
        return net

    def timed(work, net, measure, **options):
        began = time.process_time()
        result = work(net, measures={"m": measure}, **options)
        return time.process_time() - began, result

    def row(size):
        solving, _ = timed(srn.solve, net := ring(size), "steady(p0)")
        seconds, result = timed(
            srn.simulate, net, "accumulated(1e6, p0)", replications=8, events=1e9
        )
        return f"{size:,}", f"{solving:.2f}", f"{seconds:.2f}", f"{result.solver['events']:,}"

    row(1000)  # Kernels are compiled once, on first use.
    print_header("Transitions in a ring", "Solving, CPU s", "Simulating, CPU s", "Events")
    for size in (30, 300, 3000, 30_000):
        print_row(*row(size))


def start_up():
    small = SRN, "solve", MODELS / "tandem.toml", "--set", "c=1"
    print_header("Whole process", "Seconds")
    for label, command in (("`srn --help`", (SRN, "--help")), ("a model of six states", small)):
        print_row(label, f"{fastest(measure(*command) for _ in range(5)).seconds:.2f}")
    medium = SRN, "solve", MODELS / "kanban.toml", "--set", "cards=3"
    with tempfile.TemporaryDirectory() as empty:
        for label, command in (
            ("the same, with an empty cache", small),
            ("58,400 states, with an empty cache", medium),
            ("the same again", medium),
        ):
            print_row(label, f"{measure(*command, SRN_CACHE_DIR=empty).seconds:.2f}")


def functions():
    def explore(rate_of):
        net = srn.Net()
        for name in "abc":
            net.place(name, 0, 59)
            net.timed(f"{name}_in", 1, outputs=name)
            net.timed(f"{name}_out", rate_of(name), inputs=name)
        began = time.perf_counter()
        srn.explore(net)
        return time.perf_counter() - began

    print_header("Exploring 216,000 states, with three rates as", "Seconds")
    for label, rate_of in (
        ("expressions", lambda name: f"2 * {name}"),
        ("Python functions", lambda name: lambda m: 2 * m[name]),
    ):
        print_row(label, f"{min(explore(rate_of) for _ in range(3)):.2f}")


if __name__ == "__main__":
    parts = {"start-up": start_up, "functions": functions, "sizes": sizes, "widths": widths}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=[*parts, "largest"], help="only this table")
    chosen = parser.parse_args().part
    for part in [chosen] if chosen else parts:
        parts.get(part, largest)()
        print()
