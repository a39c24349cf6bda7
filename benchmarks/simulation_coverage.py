"""How often the 95% intervals of `srn.simulate` hold the exact value, over many seeds.

Each run stops by itself at a precision of 5%, and finds its own warm-up and horizon.

    python benchmarks/simulation_coverage.py [--seeds 1000]
"""

import argparse
import math
from collections import Counter

import srn


def duplex():
    """Two units and one crew, whose repair works four times in five. Exact values by solving."""
    net = srn.Net()
    up, down, tried = net.place("up", 2), net.place("down"), net.place("tried")
    net.timed("fail", 0.3 * up, inputs=up, outputs=down)
    net.timed("repair", delay="erlang(2, 2)", inputs=down, outputs=tried)
    net.immediate("mended", 4, inputs=tried, outputs=up)
    net.immediate("botched", 1, inputs=tried, outputs=down)
    for expression in (
        "steady(up == 0)",
        "frequency(up == 0)",
        "at(2, up == 2)",
        "at(2, down)",
        "accumulated(5, down)",
        "reached(5, up == 0)",
        "time_to(up == 0)",
        "until(up == 0, down)",
        "steady(fires(botched))",
        "steady(up == 0) / frequency(up == 0)",
        "time_to(up == 0) * frequency(up == 0)",
    ):
        net.measure(expression, expression)
    return net, dict(srn.solve(net))


def queue():
    """M/G/1 at a load of 0.8 with lognormal service, against Pollaczek and Khinchine."""
    net = srn.Net()
    jobs = net.place("jobs")
    net.timed("arrive", 0.8, outputs=jobs)
    net.timed("serve", delay="lognormal(-0.5, 1)", inputs=jobs)
    name = "steady(jobs), M/G/1 at load 0.8"
    net.measure(name, srn.steady(jobs))
    return net, {name: 0.8 + 0.8**2 * math.e / (2 * 0.2)}


def two_classes():
    """A net that ends up in one of two closed classes."""
    net = srn.Net()
    start, a, b, c = net.place("start", 1), net.place("a"), net.place("b"), net.place("c")
    net.timed("left", 1, inputs=start, outputs=a)
    net.timed("right", 1, inputs=start, outputs=c)
    net.timed("ab", 1, inputs=a, outputs=b)
    net.timed("ba", 3, inputs=b, outputs=a)
    exact = {"steady(a), two closed classes": 3 / 8, "reached(inf, c)": 1 / 2}
    for name in exact:
        net.measure(name, name.removesuffix(", two closed classes"))
    return net, exact


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=1000)
    most = parser.parse_args().seeds
    fewer = max(most // 5, 1)  # These two take several times as long.
    for (net, exact), seeds in ((duplex(), most), (queue(), fewer), (two_classes(), fewer)):
        print(f"{seeds} seeds: chance alone gives 95 +- {196 * (0.0475 / seeds) ** 0.5:.1f}%")
        covered = Counter()
        for seed in range(seeds):
            intervals = srn.simulate(net, precision=0.05, seed=seed).intervals
            covered.update(name for name, (a, b) in intervals.items() if a <= exact[name] <= b)
        for name in exact:
            print(f"{name:42}{100 * covered[name] / seeds:5.1f}%", flush=True)


if __name__ == "__main__":
    main()
