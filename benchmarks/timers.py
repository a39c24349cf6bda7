"""srn and GreatSPN's DSPN-Tool on a line of three stations, one with a fixed service time."""

import argparse
import resource
import tempfile
from pathlib import Path

from processes import SRN, measure, print_header, print_row

PLACES = ["a", "b", "c", "room_a", "room_b", "room_c"]
# Each transition's name, its rate or fixed delay, its inputs and its outputs.
TRANSITIONS = [
    ("arrive", "rate", 0.7, ["room_a"], ["a"]),
    ("first", "rate", 1.1, ["a", "room_b"], ["room_a", "b"]),
    ("second", "delay", 1.0, ["b", "room_c"], ["room_b", "c"]),
    ("third", "rate", 1.2, ["c"], ["room_c"]),
]
METHODS = ["-gmres", "-bicgstab", "-i-power"]


def write_ours(path, room):
    lines = ["[places]", *(f"{p} = {room * p.startswith('room')}" for p in PLACES), "[transitions]"]
    for name, key, value, inputs, outputs in TRANSITIONS:
        lines.append(f"{name} = {{ {key} = {value}, inputs = {inputs}, outputs = {outputs} }}")
    path.write_text("\n".join([*lines, "[measures]", 'waiting = "steady(b)"', ""]))


def write_theirs(path, room):
    """The .net and .def files. A transition of kind 127 is deterministic."""
    lines = ["|0|", "|", f"f 0 {len(PLACES)} 0 {len(TRANSITIONS)} 0 0 0"]
    lines += [f"{place} {room * place.startswith('room')} 1 1 1 1 0" for place in PLACES]
    for name, key, value, inputs, outputs in TRANSITIONS:
        kind = "0 127" if key == "delay" else "1 0"
        lines.append(f"{name} {value} {kind} {len(inputs)} 1 1 1 1 1 1 1 0")
        lines += [f"   1 {PLACES.index(place) + 1} 0 0" for place in inputs]
        lines.append(f"   {len(outputs)}")
        lines += [*(f"   1 {PLACES.index(place) + 1} 0 0" for place in outputs), "   0"]
    path.with_suffix(".net").write_text("\n".join([*lines, ""]))
    path.with_suffix(".def").write_text("|256\n%\n|\n")


def timed(*command, **options):
    """A run, and the CPU seconds that it took."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run = measure(*command, **options)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return run, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "tool", type=Path, help="the path of DSPN-Tool, with alphaFactory beside it"
    )
    parser.add_argument("--room", type=int, default=46, help="the jobs that a station can hold")
    parser.add_argument("--limit", type=float, default=300, help="the most seconds for a run")
    options = parser.parse_args()
    tool = options.tool.resolve()
    print_header("Solver", "CPU, s", "MB", "Mean jobs at the second station")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "line.toml")
        write_ours(path, options.room)
        write_theirs(path, options.room)
        measure(SRN, "solve", path, "--json")  # Kernels are compiled once, on first use.
        run, seconds = timed(SRN, "solve", path, "--json")
        value, error = run.data["measures"]["waiting"], run.data["errors"]["waiting"]
        label = f"srn, {run.data['states']:,} states"
        print_row(label, f"{seconds:.1f}", f"{run.megabytes:.0f}", f"{value:.10f} ± {error:.0e}")
        for method in METHODS:
            run, seconds = timed(
                *(tool, "-load", path.with_suffix(""), "-epsilon", "1e-9", "-max-iters", "100000"),
                *("-i", method, "-s", "-all-measures"),
                limit=options.limit,
                GREATSPN_INSTALLDIR=str(tool.parent.parent),
            )
            lines = run.output.splitlines() if run else []
            found = [line.split()[-1] for line in lines if line.startswith("E{b}")] or ["none"]
            shown = (f"{seconds:.1f}", f"{run.megabytes:.0f}") if run else (f"> {seconds:.0f}", "")
            print_row(f"DSPN-Tool -i {method}", *shown, found[0])


if __name__ == "__main__":
    main()
