"""How often `srn.simulate` misses the exact value with no warning, where something rare matters.

Each model has an event with a chance near 1 in 10,000 that makes up much of the measure. The small
budget is too small to see it often, and the large one is enough. Runs stop at a precision of 5%.

    python benchmarks/simulation_rare.py [--seeds 200]
"""

import argparse
import math

import numpy as np
from scipy.linalg import expm

import srn

RARE = 1e-4
BUDGETS = 100_000, 5_000_000


def machine(rates, measure, **more):
    """One token that starts in `up`, and moves between places at these rates or delays."""
    net = srn.Net()
    for place in dict.fromkeys(place for move in rates for place in move.split()):
        net.place(place, int(place == "up"))
    for move, law in rates.items():
        source, target = move.split()
        name, arcs = f"{source}_to_{target}", {"inputs": source, "outputs": target}
        if source == "choice":
            net.immediate(name, law, **arcs)
        else:
            net.timed(name, **{"delay" if isinstance(law, str) else "rate": law}, **arcs)
    return net.with_measures({"m": measure, **more})


def transient(rates, time, rewards):
    """The reward rate at `time`, and the reward up to it, by a matrix exponential."""
    places = list(dict.fromkeys(place for move in rates for place in move.split()))
    matrix = np.zeros((len(places) + 1, len(places) + 1))
    for move, rate in rates.items():
        source, target = map(places.index, move.split())
        matrix[source, [source, target]] += -rate, rate
    matrix[:-1, -1] = [rewards.get(place, 0) for place in places]
    row = expm(matrix * time)[places.index("up")]
    return row @ matrix[:, -1], row[-1]


def models():
    """Each model's name, net and exact value. The measure is `m`."""
    back = {"booting up": 100, "lost up": 0.01}
    timed = {"up booting": 1 - RARE, "up lost": RARE} | back
    branch = {"up choice": 1, "choice booting": 1 - RARE, "choice lost": RARE} | back
    mixed = {"up down": 1, "down up": f"hyperexponential({1 - RARE}, 100, {RARE}, 0.01)"}
    downtime = "accumulated(100, up == 0)"
    exact = transient(timed, 100, {"booting": 1, "lost": 1})[1]
    yield "accumulated, immediate branch", machine(branch, downtime), exact
    yield "accumulated, timed transition", machine(timed, downtime), exact
    yield "accumulated, branch of a delay", machine(mixed, downtime), exact

    cost, rewards = "at(1, up + 2000 * lost)", {"up": 1, "lost": 2000}
    slow = timed | {"booting up": 1}
    yield "at, timed transition", machine(slow, cost), transient(slow, 1, rewards)[0]
    brief = {"up booting": 1, "booting up": 1, "up lost": 0.1, "lost up": 0.1 / RARE}
    late = machine(brief, "at(2, up + 2000 * lost)")
    yield "at, a state that is soon left", late, transient(brief, 2, rewards)[0]

    detour = {"up choice": 1, "choice done": 1 - RARE, "choice lost": RARE, "lost done": RARE}
    yield "time_to, immediate branch", machine(detour, "time_to(done == 1)"), 2
    detour = {"up done": 1 - RARE, "up lost": RARE, "lost done": 1}
    yield "until, timed transition", machine(detour, f"until(done == 1, up + lost / {RARE})"), 2
    for name, delay, mean in (
        ("branch of a delay", f"hyperexponential({1 - RARE}, 1, {RARE}, {RARE})", 2 - RARE),
        ("lognormal(0, 2)", "lognormal(0, 2)", math.exp(2)),
        ("lognormal(0, 4)", "lognormal(0, 4)", math.exp(8)),
    ):
        yield f"time_to, {name}", machine({"up done": delay}, "time_to(done == 1)"), mean

    # Every transition that is enabled fires often, until both units are down at once.
    pair = srn.Net()
    up, down = pair.place("up", 2), pair.place("down")
    pair.timed("fail", up / 2, inputs=up, outputs=down)
    pair.timed("reboot", 0.5 / RARE, inputs=down, outputs=up, guard=up > 0)
    pair.timed("rebuild", 0.5, inputs={down: 2}, outputs={up: 2})
    chain = {"up one": 1, "one up": 0.5 / RARE, "one none": 0.5, "none up": 0.5}
    exact = transient(chain, 100, {"one": 1, "none": 1})[1]
    yield "accumulated, never enabled", pair.with_measures({"m": "accumulated(100, up < 2)"}), exact

    down = (1 - RARE) / 100 + RARE / 0.01
    yield "steady, immediate branch", machine(branch, "steady(up == 0)"), down / (1 + down)
    yield "steady, branch of a delay", machine(mixed, "steady(up == 0)"), down / (1 + down)


def outcomes(net, exact, events, seeds, confidence=0.95):
    """How many runs held `exact` and converged, did not converge, and missed with no warning."""
    counts = [0, 0, 0]
    for seed in range(seeds):
        result = srn.simulate(net, precision=0.05, confidence=confidence, events=events, seed=seed)
        low, high = result.intervals["m"]
        counts[
            1 if result.notes and not result.converged else 0 if low <= exact <= high else 2
        ] += 1
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=200)
    seeds = parser.parse_args().seeds
    print("Percent covered, warned and missed in silence, with budgets of", *BUDGETS)
    for name, net, exact in models():
        counts = (count for events in BUDGETS for count in outcomes(net, exact, events, seeds))
        print(f"{name:34}", *(f"{100 * count / seeds:6.1f}" for count in counts), flush=True)


if __name__ == "__main__":
    main()
