"""Time against the number of independent parts, and what looking for them costs.

    python benchmarks/independent_parts.py

Each part is a duplex unit with its own repair. The exit status is 1 if looking for parts in a net
that has none takes 5% of the solve or more.
"""

import argparse
import sys
import time

from processes import print_header, print_row

import srn
from srn.reductions.parts.nets import parts_of

TARGET = 0.05
MEASURES = (
    "steady(lost >= 3)",
    "frequency(lost >= 3)",
    "accumulated(100, lost >= 3)",
    "time_to(lost > 0)",
)


def duplexes(count, alike):
    net = srn.Net()
    for k in range(count):
        good = net.place(f"good{k}", 2, capacity=2)
        net.timed(f"fail{k}", 1e-4 * (1 if alike else 1 + k / count) * good, inputs=good)
        net.timed(f"repair{k}", 0.1, outputs=good)
    net.formula("lost", " + ".join(f"(good{k} == 0)" for k in range(count)))
    return net


def chained(transitions):
    """Each unit's guard reads the one before, so that the last guard is the one that decides."""
    net, count = srn.Net(), transitions // 2
    for k in range(count):
        net.place(f"down{k}", capacity=1)
        before, after = (
            f"down{k - 1} > 0" if k else True,
            f"down{k + 1} == 0" if k + 1 < count else True,
        )
        net.timed(f"fail{k}", 1, outputs=f"down{k}", guard=before)
        net.timed(f"repair{k}", 1, inputs=f"down{k}", guard=after)
    net.measure("up", "steady(down0)")
    return net


def seconds(function, *arguments, **keys):
    began = time.process_time()
    function(*arguments, **keys)
    return time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", type=int, nargs="+", default=[30, 300, 1000])
    parser.add_argument("--transitions", type=int, nargs="+", default=[100, 10_000])
    options = parser.parse_args()
    seconds(srn.solve, duplexes(10, False), measures={"m": MEASURES[-1]})  # Imports.
    print_header("Parts", "Alike", *(f"`{measure}`, s" for measure in MEASURES))
    for count in options.parts:
        for alike in True, False:
            net = duplexes(count, alike)
            times = (seconds(srn.solve, net, measures={"m": measure}) for measure in MEASURES)
            print_row(count, "yes" if alike else "no", *(f"{t:.2f}" for t in times))
    print()
    print_header("Transitions", "Looking, s", "Solving, s", "Share")
    shares = []
    for count in options.transitions:
        net = chained(count)
        looking, solving = seconds(parts_of, net), seconds(srn.solve, net)
        shares.append(looking / solving)
        print_row(count, f"{looking:.4f}", f"{solving:.2f}", f"{shares[-1]:.1%}")
    return int(max(shares) >= TARGET)


if __name__ == "__main__":
    sys.exit(main())
