"""The time that distributions take on a stiff year, and on large chains.

python benchmarks/distributions.py
"""

import argparse
import time

from processes import print_header, print_row

import srn

MEASURES = (
    "probability(accumulated(8760, down) > 20)",
    "quantile(0.999, accumulated(8760, down))",
    "variance(accumulated(8760, down))",
    "quantile(0.1, time_to(down))",
    "quantile(0.99, passage(down, not down))",
)


def failover():
    """A switch takes a second, and a repair takes hours."""
    net = srn.Net()
    rates = {
        "both": {"switching": 2e-3, "none": 1e-6},
        "switching": {"one": 3564, "booting": 36},
        "booting": {"one": 12},
        "one": {"both": 0.25, "none": 1e-3},
        "none": {"one": 0.125},
    }
    net.states(rates, "both")
    net.formula("down", "switching or booting or none")
    return net


def queue(size):
    net = srn.Net()
    jobs = net.place("jobs", capacity=size - 1)
    net.timed("arrive", 0.8, outputs=jobs)
    net.timed("serve", 1, inputs=jobs)
    net.formula("down", jobs > 25)
    return net


def units(count):
    """No two are alike, and they share a crew. So no reduction applies."""
    net = srn.Net()
    broken = [net.place(f"broken{k}", capacity=1) for k in range(count)]
    for k, place in enumerate(broken):
        net.timed(f"fail{k}", 1e-3 * (1 + k / 10), outputs=place)
        net.timed(f"repair{k}", (0.5 + k / 50) / sum(broken), inputs=place)
    net.formula("down", sum(broken) >= 3)
    return net


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--queue", type=int, default=100_000)
    parser.add_argument("--units", type=int, default=17)
    options = parser.parse_args()
    srn.solve(failover(), measures={"m": MEASURES[1]})  # Imports.
    print_header("Model", "States", *(f"`{measure}`, s" for measure in MEASURES))
    nets = {"failover": failover(), "queue": queue(options.queue), "units": units(options.units)}
    for name, net in nets.items():
        cells = []
        for measure in MEASURES:
            began = time.process_time()
            states = srn.solve(net, measures={"m": measure}).states
            cells.append(f"{time.process_time() - began:.2f}")
        print_row(name, f"{states:,}", *cells)


if __name__ == "__main__":
    main()
