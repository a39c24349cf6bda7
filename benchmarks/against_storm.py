"""srn and Storm as whole processes on the same models, in turn: time, memory and true error."""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

import prism_models as prism
from processes import SRN, fastest, measure, print_header, print_row

# The file, its setting, the measure, the PRISM model, and a reference value from outside srn:
# the last two by a closed form and by iteration in extended precision.
ROWS = [
    ("kanban", "cards=5", "throughput", prism.kanban(5), 0.3071247592682),
    ("cluster", "n=128", "below_premium", prism.cluster(128, "below_premium"), 0.002062108906506),
    ("cluster", "n=128", "hours_below_minimum", prism.cluster(128, "hours"), 0.0002005076872002),
    ("fms", "n=6", "productivity", prism.fms(6), 88.85191357436),
    ("tandem", "c=511", "customers", prism.tandem(511), 511.8289923574),
    ("series_10", "", "availability", prism.series(), 0.8259371962294407),
    ("pressure_plain", "lines=5", "unavailability", prism.pressure(5), 1.688574851343705e-8),
]
STORM = Path(__file__).with_name("run_storm.py")


def compare(file, setting, name, model, right, repeats, same_file):
    command = [SRN, "solve", prism.MODELS / f"{file}.toml", "--only", name, "--json"]
    command += ["--set", setting] if setting else []
    ours, plain = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.prism")
        path.write_text(model[0])
        if same_file:
            path.with_suffix(".props").write_text(f'"{name}": {model[1]}')
            command = [SRN, "solve", path, "--json"]
        measure(*command)  # Kernels are compiled once, on first use.
        for _ in range(repeats):
            ours.append(measure(*command))
            plain.append(measure(sys.executable, STORM, path, model[1], "plain"))
        # Only the faster mode counts, so the sound one is stopped once it has lost.
        limit = 1.1 * fastest(plain).seconds
        sound = measure(sys.executable, STORM, path, model[1], "sound", limit=limit)
    ours, storm = fastest(ours), fastest([*plain, sound])
    assert ours.data["states"] == storm.data["states"], "the two models differ"
    print_row(
        ", ".join(filter(None, (file, setting, name))),
        f"{ours.data['states']:,}",
        f"{ours.seconds:.2f}",
        f"{fastest(plain).seconds:.1f}",
        f"{sound.seconds:.1f}" if sound else f"> {limit:.0f}",
        f"{storm.seconds / ours.seconds:.1f}",
        f"{ours.megabytes:,.0f}",
        f"{storm.megabytes:,.0f}",
        f"{abs(ours.data['measures'][name] / right - 1):.0e}",
        f"{ours.data['errors'][name] / right:.0e}",
        f"{abs(storm.data['value'] / right - 1):.0e}",
    )
    return storm.seconds / ours.seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help="only these, such as kanban")
    parser.add_argument("--repeats", type=int, default=2, help="the fastest run counts")
    parser.add_argument("--prism", action="store_true", help="srn reads the PRISM file too")
    options = parser.parse_args()
    rows = [row for row in ROWS if row[0] in options.models or not options.models]
    if not rows:
        parser.error(f"choose from {', '.join(dict.fromkeys(row[0] for row in ROWS))}")
    print_header(
        *("Model", "States", "srn, s", "Storm plain, s", "Storm sound, s", "Speed-up"),
        *("srn, MB", "Storm, MB", "srn error", "srn estimate", "Storm error"),
    )
    ratios = [compare(*row, options.repeats, options.prism) for row in rows]
    print(f"\nGeometric mean of the speed-ups: {statistics.geometric_mean(ratios):.1f}")


if __name__ == "__main__":
    main()
