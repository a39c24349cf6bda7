"""What 10,000 draws cost on a model of 50 states, beside one `srn solve` process for each."""

import tempfile
from pathlib import Path

from processes import SRN, measure, print_header, print_row

MODEL = """
parameters = { lam = 1e-3, mu = 0.5 }
places = { up = 49, down = 0 }
transitions.fail = { rate = "lam * up", inputs = "up", outputs = "down" }
transitions.repair = { rate = "mu", inputs = "down", outputs = "up" }
measures = { unavailability = "steady(down > 3)" }
"""
DRAWS = "--draw", "lam=lognormal(median=1e-3, error_factor=2)", "--draw", "mu=uniform(0.4, 0.6)"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        (model := Path(folder, "model.toml")).write_text(MODEL)
        measure(SRN, "uncertainty", model, *DRAWS)  # Kernels are compiled once, on first use.
        one = measure(SRN, "solve", model).seconds
        print_header("Draws", "Jobs", "Seconds", "Times as fast as separate runs")
        for jobs in (1, 2):
            run = measure(SRN, "uncertainty", model, *DRAWS, "--draws", 10_000, "--jobs", jobs)
            print_row("10,000", jobs, f"{run.seconds:.1f}", f"{10_000 * one / run.seconds:.0f}")
