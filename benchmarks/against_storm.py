"""srn and Storm as whole processes on the same models, in turn: time, memory and true error.

With --folder, both read PRISM files of the Quantitative Verification Benchmark Set instead.
"""

import argparse
import re
import statistics
import sys
import tempfile
from pathlib import Path

import prism_models as prism
from processes import SRN, compile_bytecode, fastest, measure, print_header, print_row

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
# A file of the folder, its constants, and the name of a property in the .props file beside it.
SHORT_ROWS = [
    ("cluster", "N=16 T=2000", "qos1"),
    ("cluster", "N=16 T=2000", "below_min"),
    ("embedded", "MAX_COUNT=8 T=12", "failure_T"),
    ("fms", "n=4", "productivity"),
    ("kanban", "t=3", "throughput"),
    ("polling.8", "T=16", "s1"),
    ("tandem", "c=31 T=1000", "network"),
]
FOLDER_ROWS = [
    *SHORT_ROWS,
    ("cluster", "N=64 T=2000", "qos1"),
    ("cluster", "N=64 t=20", "operational"),
    ("cluster", "N=64", "premium_steady"),
    ("cluster", "N=128", "premium_steady"),
    ("embedded", "MAX_COUNT=8 T=12", "up_T"),
    ("embedded", "MAX_COUNT=8 T=720", "down_T"),
    ("embedded", "MAX_COUNT=8", "up_time"),
    ("fms", "n=6", "productivity"),
    ("kanban", "t=4", "throughput"),
    ("majority", "T=2100", "change_state"),
    ("polling.3", "T=16", "waiting"),
    ("polling.8", "T=16", "waiting"),
    ("polling.8", "", "s1_before_s2"),
    ("tandem", "c=127 T=100", "customers_T"),
]
# If the folder has no tandem queue, ours stands in.
TANDEM = """
"network": P=? [F<=T first=c & second=c & late];
"customers_T": R{"customers"}=? [I=T];
"""
LONG = 4  # A run of so many seconds is not repeated.
AGREED = 1e-3  # Storm's plain mode is not sound, but a larger difference means another question.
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


def properties_of(text):
    """The named properties of a .props file."""
    return dict(re.findall(r'"(\w+)"\s*:([^;\n]+)', re.sub(r"//.*", "", text)))


def folder_rows(folder, short):
    """The title, model and property of each row, with the constants written in.

    A model that the table above does not know gets a row for each property that needs no constant.
    """
    models = {path.stem: path for path in sorted(folder.glob("*.prism"))}
    texts = {
        stem: (path.read_text(), properties_of(path.with_suffix(".props").read_text()))
        for stem, path in models.items()
        if path.with_suffix(".props").exists()
    }
    rows = sorted(SHORT_ROWS if short else FOLDER_ROWS, key=lambda row: row[0])
    for stem in sorted(models.keys() - {row[0] for row in FOLDER_ROWS}):
        if stem not in texts or re.search(
            r"(?m)^\s*const [^=;]*;",
            "".join(
                path.read_text() for path in (models[stem], models[stem].with_suffix(".props"))
            ),
        ):
            print(f"{stem} is left out: it needs constants, or a .props file", file=sys.stderr)
        elif not short:
            rows += [(stem, "", name) for name in texts[stem][1]]
    for stem, setting, name in rows:
        constants = dict(pair.split("=") for pair in setting.split())
        if stem in texts:
            model, query = texts[stem][0], texts[stem][1][name]
        elif stem == "tandem":
            model, query = prism.tandem(int(constants["c"]))[0], properties_of(TANDEM)[name]
        else:
            continue
        for constant, value in constants.items():
            model = re.sub(rf"(const\s+\w+\s+{constant})\s*;", rf"\1 = {value};", model)
            query = re.sub(rf"\b{constant}\b", value, query)
        yield ", ".join(filter(None, (stem, setting, name))), model, query


def race(title, model, query, options):
    """Print a row, and give the seconds of Storm, and of srn with reductions and without."""

    def seconds(run):
        return run.cpu_seconds if options.cpu else run.seconds

    def best(*command, **environment):
        runs = [measure(*command, **environment)]
        while len(runs) < options.repeats and seconds(runs[0]) < LONG:
            runs.append(measure(*command, **environment))
        return min(runs, key=seconds)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.prism")
        path.write_text(model)
        path.with_suffix(".props").write_text(f'"answer": {query}')
        command = SRN, "solve", path, "--json"
        measure(*command)  # Kernels are compiled once, on first use.
        on, off = (best(*command, SRN_REDUCTIONS=setting) for setting in ("on", "off"))
        storm = best(sys.executable, STORM, path, query, "plain")
        if not options.cpu:
            sound = measure(sys.executable, STORM, path, query, "sound", limit=storm.seconds)
            storm = fastest([storm, sound])
    value, error = on.data["measures"]["answer"], on.data["errors"]["answer"]
    assert abs(off.data["measures"]["answer"] - value) <= error + off.data["errors"]["answer"]
    difference = abs(storm.data["value"] - value) / (abs(value) or 1)
    times = [seconds(run) for run in (storm, on, off)]
    print_row(
        *(title, f"{on.data['states']:,}", *(f"{time:.2f}" for time in times)),
        *(f"{times[0] / time:.1f}" for time in times[1:]),
        *(f"{run.megabytes:,.0f}" for run in (storm, on)),
        f"{error / (abs(value) or 1):.0e}",
        f"{difference:.0e}" + " (they disagree)" * (difference > AGREED),
    )
    return times


def summarise(what, ratios):
    if ratios:
        mean, worst = statistics.geometric_mean(ratios.values()), min(ratios, key=ratios.get)
        print(f"{what}: geometric mean {mean:.1f}; worst {ratios[worst]:.1f} ({worst})")


def race_folder(parser, options):
    if not any(options.folder.glob("*.prism")):
        parser.error(f"{options.folder} holds no .prism files")
    rows = list(folder_rows(options.folder, options.short))
    rows = chosen(parser, rows, options.models)
    print_header(
        *("Model", "States", "Storm, s", "srn, s", "No reductions, s", "Speed-up"),
        *("With no reductions", "Storm, MB", "srn, MB", "srn estimate", "Difference"),
    )
    times = {row[0]: race(*row, options) for row in rows}
    print()
    for k, name in enumerate(("Speed-up", "With no reductions"), 1):
        summarise(name, {title: row[0] / row[k] for title, row in times.items()})
        slow = {title: row[0] / row[k] for title, row in times.items() if row[0] >= 1}
        summarise(f"{name}, where Storm needs a second or more", slow)


def chosen(parser, rows, models):
    names = [row[0].split(",")[0] for row in rows]
    if not set(models) <= set(names):
        parser.error(f"choose from {', '.join(dict.fromkeys(names))}")
    return [row for row, name in zip(rows, names, strict=True) if name in models or not models]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help="only these, such as kanban")
    parser.add_argument("--repeats", type=int, default=2, help="the fastest run counts")
    parser.add_argument("--prism", action="store_true", help="srn reads the PRISM file too")
    parser.add_argument("--folder", type=Path, help="race on the .prism and .props files there")
    parser.add_argument("--short", action="store_true", help="only a few quick rows of the folder")
    parser.add_argument(
        "--cpu",
        action="store_true",
        help="for the folder on a busy machine: count CPU seconds, and skip Storm's sound mode",
    )
    options = parser.parse_args()
    compile_bytecode()
    if options.folder:
        return race_folder(parser, options)
    if options.short or options.cpu:
        parser.error("--short and --cpu need --folder")
    rows = chosen(parser, ROWS, options.models)
    print_header(
        *("Model", "States", "srn, s", "Storm plain, s", "Storm sound, s", "Speed-up"),
        *("srn, MB", "Storm, MB", "srn error", "srn estimate", "Storm error"),
    )
    ratios = {f"{row[0]}, {row[2]}": compare(*row, options.repeats, options.prism) for row in rows}
    print()
    return summarise("Speed-up", ratios)


if __name__ == "__main__":
    main()
