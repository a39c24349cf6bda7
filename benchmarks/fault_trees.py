"""The exact probability of each Open-PSA fault tree in a folder, by srn and by SCRAM.

    python benchmarks/fault_trees.py FOLDER [--limit SECONDS]

Each figure is the CPU time of one whole process. SCRAM (Debian's `scram`) runs with
`--bdd --probability true -l 1`. A run is stopped at the limit, and counts as far as it came.
"""

import argparse
import math
import os
import shutil
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from processes import SRN, measure, print_header, print_row

#: SCRAM prints six digits.
AGREEMENT = 1e-5


def timed(*command, limit):
    """A run or None, and the CPU seconds that it took."""
    before = os.times()
    run = measure(*command, limit=limit)
    after = os.times()
    return run, sum(after[2:4]) - sum(before[2:4])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--limit", type=float, default=50)
    options = parser.parse_args()
    if not (files := sorted(options.folder.glob("*.xml"))) or not shutil.which("scram"):
        sys.exit("this needs a folder of .xml files, and scram on the PATH")
    print_header("Tree", "Probability", "srn, s", "srn, MB", "SCRAM, s", "SCRAM, MB")
    totals = [0.0, 0.0]
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.xml")
        flags = "--bdd", "--probability", "true", "-l", 1, "-o", report
        for file in files:
            commands = (SRN, "solve", file, "--json"), ("scram", *flags, file)
            runs, cells = [timed(*command, limit=options.limit) for command in commands], []
            for k, (run, seconds) in enumerate(runs):
                totals[k] += seconds
                cells += (
                    (f"{seconds:.2f}", f"{run.megabytes:,.0f}") if run else (f"> {seconds:.0f}", "")
                )
            values = runs[0][0].data["measures"] if runs[0][0] else {}
            for top in ElementTree.parse(report).iter("sum-of-products") if runs[1][0] else ():
                theirs = float(top.get("probability"))
                if not math.isclose(values.get(top.get("name"), theirs), theirs, rel_tol=AGREEMENT):
                    sys.exit(f"{file.name}: SCRAM has {theirs}, and srn {values}")
            print_row(file.stem, ", ".join(f"{value:.6g}" for value in values.values()), *cells)
    print_row("all", "", f"{totals[0]:.1f}", "", f"{totals[1]:.1f}", "")


if __name__ == "__main__":
    main()
